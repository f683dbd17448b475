"""From probabilities to what is measured: labels, volumes, thickness, parcels and lesions."""

"""BIDS out: names, sidecars, records."""

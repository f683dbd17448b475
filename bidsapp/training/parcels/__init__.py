"""Training the network that divides the cortex into parcels, from label maps alone."""

"""Scans that are not in BIDS: finding them, naming their subjects, and making a dataset of them."""

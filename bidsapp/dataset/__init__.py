"""BIDS in and out: finding scans, ages, output names, sidecars and templates."""

"""BIDS in: finding scans, their ages and masks, and templates."""

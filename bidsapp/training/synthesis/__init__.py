"""Scans synthesised from label maps, which the shipped models learn from."""

"""Model files, and running them on a scan."""

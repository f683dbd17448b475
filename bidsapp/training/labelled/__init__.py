"""Training any of the networks on a lab's own labelled scans."""

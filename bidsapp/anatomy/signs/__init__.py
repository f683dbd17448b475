"""Signs that a result is spoilt, whatever the cause. `qc/signs.py` holds their limits."""

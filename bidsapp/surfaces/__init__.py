"""Meshes of the cortex. `reconstruction.py` runs the stages in order."""

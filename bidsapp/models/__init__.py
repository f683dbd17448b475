"""The model file, and running one: devices, tiles, windows."""

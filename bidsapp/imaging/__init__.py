"""Pure functions on images. World coordinates are RAS+ millimetres throughout."""

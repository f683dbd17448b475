"""Aligning images to each other and to MNI space, and the brain regions that guide it."""

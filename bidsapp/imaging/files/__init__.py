"""Reading and writing images, masks and transforms."""

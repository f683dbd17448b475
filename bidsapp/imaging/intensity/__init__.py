"""Intensities: cleaning them, correcting their bias, and measuring their quality."""

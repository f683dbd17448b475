"""Thin Nipype wrappers: files in, files out."""

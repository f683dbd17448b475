"""Slow measurements; each is a make target. docs/development.md lists them."""

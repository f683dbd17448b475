"""Scoring label maps against references, for anatseg-evaluate."""

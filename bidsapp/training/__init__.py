"""Recipes, synthesis, sampling, losses and the training loop."""

"""The schemas of recipes, and reading them."""

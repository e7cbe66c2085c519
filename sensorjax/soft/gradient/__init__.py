"""The `Gradient` method, and its relaxation of each family."""

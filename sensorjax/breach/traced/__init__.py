"""Tabu search in JAX, for traced input."""

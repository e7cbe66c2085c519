"""Tabu search over swaps: in Numba for concrete input, and in JAX for traced input."""

"""Compiling sequential code with Numba, and keeping it on disk."""

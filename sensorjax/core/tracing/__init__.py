"""Batching, loops and host calls for code under `jit` and `vmap`."""

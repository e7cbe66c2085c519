"""What every layer builds on: base classes, bit sets, and the tools for JAX, Numba and HiGHS."""

"""The set-cover engine that the families share. It takes concrete input, and runs in Numba."""

"""The sequential searches on a concrete network, compiled by Numba."""

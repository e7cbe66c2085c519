"""Walls: the filter, and the tests of lines of sight for concrete and for traced points."""

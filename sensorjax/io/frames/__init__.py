"""Coordinate systems: declared, guessed and brought together."""

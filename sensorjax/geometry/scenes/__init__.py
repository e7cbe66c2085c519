"""Targets that are lines or weighted polygons, or that sensors see in shapes other than discs."""

"""Terrain: the filter, the elevation model, its viewsheds, and its cells as targets."""

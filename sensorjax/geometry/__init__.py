"""Distances and masks, on the plane, in space and on the Earth; it all ends in `Field`."""

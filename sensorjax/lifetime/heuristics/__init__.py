"""Building a schedule one slot at a time."""

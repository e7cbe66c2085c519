"""What stops a pair that is in range. `base.py` has the interface, and the rest are filters."""

"""How far a target is from a site. `base.py` has the interface, and each other file a metric."""

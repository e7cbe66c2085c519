"""Points, lines and areas as targets. `base.py` has the interface that they share."""

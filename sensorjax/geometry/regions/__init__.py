"""Polygons as targets: their faces, grids and candidate sites."""

import lazy_loader

# The package exports this module by name, so it must load when it is first asked for.
__getattr__, _, _ = lazy_loader.attach(__name__, submodules=["grid_counts"])

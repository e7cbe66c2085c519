"""A polygon as a target, of which each sensor sees a whole disc.

`region`, `plane` and `density` lay shapes out in a plane, and `patches` says what sensors see of
them. `scenes/` builds on those four too. `discs`, `arcs`, `arrangement` and `faces` cut a polygon
by circles, in that order. The other files make grids, candidate sites and first plans.
"""

import lazy_loader

# The package exports this module by name, so it must load when it is first asked for.
__getattr__, _, _ = lazy_loader.attach(__name__, submodules=["grid_counts"])

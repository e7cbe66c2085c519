"""The check of footprints."""

import numpy as np
import shapely

from sensorjax.geometry.pairs import PairMask, PairsToCheck
from sensorjax.geometry.shapes import Shapes


def inside(pairs: PairsToCheck, footprints: Shapes, tolerance: float) -> PairMask:
    """Whether each target is in its site's footprint, or within `tolerance` of it."""
    shapely.prepare(footprints)
    x, y = pairs.target_points.T
    found = np.zeros(len(x), bool)
    for turn in pairs.space.longitude_turns:
        found |= shapely.intersects_xy(footprints[pairs.site], x + turn, y)
    for turn in pairs.space.longitude_turns:
        rest = np.flatnonzero(~found)
        points = shapely.points(x[rest] + turn, y[rest])
        found[rest] = shapely.dwithin(footprints[pairs.site[rest]], points, tolerance)
    return found

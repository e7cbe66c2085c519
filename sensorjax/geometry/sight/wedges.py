"""Fields of view."""

import numpy as np

from sensorjax.core.arrays import TOLERANCE, AnyArray, Scalar, namespace


def in_wedge(
    east: AnyArray, north: AnyArray, azimuth: AnyArray, fov: AnyArray, margin: Scalar = 0
) -> AnyArray:
    """Whether each vector is in its wedge, on its edge, or within `margin` of that."""
    xp = namespace(east, north, azimuth, fov)
    facing = xp.radians(azimuth)
    half = xp.radians(fov) / 2
    ahead = east * xp.sin(facing) + north * xp.cos(facing)
    aside = abs(east * xp.cos(facing) - north * xp.sin(facing))
    slack = max(TOLERANCE / 2, 2 * float(np.finfo(ahead.dtype).eps)) * (abs(ahead) + aside)
    return ahead * xp.sin(half) - aside * xp.cos(half) >= -(slack + margin)

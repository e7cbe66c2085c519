"""A camera's field of view."""

import numpy as np
from jaxtyping import Bool, Float

from sensorjax.core.arrays import TOLERANCE, AnyArray, Scalar, namespace
from sensorjax.geometry.filters.base import Filter
from sensorjax.geometry.pairs import AllPairs, PairMask, Pairs, PairsToCheck
from sensorjax.geometry.verify import wedge as wedge_check


class Wedge(Filter):
    """The filter of one type of sensor, which points one way. Angles are in degrees."""

    azimuth: Float[AnyArray, " *#sites"]
    fov: Float[AnyArray, " *#sites"]

    def mask(self, pairs: Pairs) -> PairMask:
        return np.asarray(self._holds(pairs))

    def traced_mask(self, pairs: AllPairs) -> Bool[AnyArray, "targets sites"]:
        return self._holds(pairs)

    def _holds(self, pairs: Pairs | AllPairs) -> AnyArray:
        east, north = pairs.headings
        return in_wedge(east, north, pairs.at_sites(self.azimuth), pairs.at_sites(self.fov))

    def check_mask(self, pairs: PairsToCheck) -> PairMask:
        return wedge_check.in_view(pairs, np.asarray(self.azimuth), np.asarray(self.fov))


def in_wedge(
    east: AnyArray, north: AnyArray, azimuth: AnyArray, fov: AnyArray, margin: Scalar = 0
) -> AnyArray:
    """Whether each vector is in its wedge, on its edge, or within `margin` of that."""
    xp = namespace(east, north, azimuth, fov)
    facing = xp.radians(azimuth)
    half_angle = xp.radians(fov) / 2
    ahead = east * xp.sin(facing) + north * xp.cos(facing)
    aside = abs(east * xp.cos(facing) - north * xp.sin(facing))

    # The signed distance from the line of the wedge's nearer edge, which is positive inside.
    inside_by = ahead * xp.sin(half_angle) - aside * xp.cos(half_angle)
    rounding = max(TOLERANCE / 2, 2 * float(np.finfo(ahead.dtype).eps))
    slack = rounding * (abs(ahead) + aside)
    return inside_by >= -(slack + margin)

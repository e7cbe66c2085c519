"""The distinct discs that a field's sensors would see, in the plane of its region."""

import numpy as np
from jaxtyping import Bool
from scipy import sparse
from scipy.spatial import KDTree

from sensorjax.geometry.arrays import Points
from sensorjax.geometry.neighbours import matrix_within
from sensorjax.geometry.regions.patches import (
    PATCHES_FOR_ESTIMATE,
    Overlaps,
    Patches,
    sensors_in_reach,
)
from sensorjax.geometry.regions.region import PlanarShapes
from sensorjax.geometry.sensor import SensorArrays
from sensorjax.geometry.space import Space

_CROSSING_PER_HOLDING = 3
"""About one in so many of the discs that cross a circle holds any one point of it."""


class Discs(Patches):
    """The discs of those `usable` sensors that reach the region.

    Duplicates share a disc, and so do all the sensors that see the whole region. Discs that are
    `weighted` serve to measure a plan, and the others to cover the region fully.
    """

    def __init__(
        self,
        region: PlanarShapes,
        sensors: SensorArrays,
        usable: Bool[np.ndarray, "sites types"] | None = None,
        *,
        weighted: bool = False,
    ) -> None:
        sites = region.to_plane(sensors.sites)
        in_reach = sensors_in_reach(region, sites, sensors.ranges, usable, weighted=weighted)
        circles, patch_of = in_reach.merged(np.column_stack([in_reach.centres, in_reach.radii]))
        super().__init__(circles[:, :2], circles[:, 2], patch_of)
        self.region = region

    def holders(self, points: Points) -> sparse.csr_array:
        return matrix_within(Space(), points, self.centres, self.radii)

    def overlaps(self) -> Overlaps:
        if not self.count:
            return Overlaps(0.0, 0.0)
        stride = max(self.count // PATCHES_FOR_ESTIMATE, 1)
        crossing = KDTree(self.centres).query_ball_point(
            self.centres[::stride], 2 * self.radii[::stride], return_length=True
        )
        mean = float(crossing.mean())
        return Overlaps(arcs=2.0 * self.count * mean, depth=mean / _CROSSING_PER_HOLDING)

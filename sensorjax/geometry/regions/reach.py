"""The least radius at which given sites cover a region."""

import math

import numpy as np
from scipy.spatial import KDTree

from sensorjax.geometry.arrays import Points, Values
from sensorjax.geometry.regions.grid import TO_CORNERS
from sensorjax.geometry.regions.region import PlanarShapes
from sensorjax.geometry.shapes import are_near, nearest_in

_PRECISION = 1e-6
"""`covering_radius` may be too long by this share."""
_MOST_SQUARES = 2**16
"""The search settles for less precision at so many squares, as where a long ridge is farthest."""
_MOST_POINTS = 256
"""`farthest_points` gives at most so many."""


def covering_radius(region: PlanarShapes, sites: Points, q: int) -> float:
    """A radius, barely more than the least, at which `q` of the sites see each point."""
    radius, _ = farthest_points(region, sites, q, _PRECISION)
    return radius


def farthest_points(
    region: PlanarShapes, sites: Points, q: int, precision: float
) -> tuple[float, Points]:
    """The covering radius to a relative `precision`, and points that need nearly all of it.

    The points are in the region's plane, and the farthest comes first.

    It is a branch and bound on squares. The distance to the q-th nearest site changes no faster
    than the point moves. So a square whose centre is well short of the greatest distance so far can
    be dropped, and the others are quartered.
    """
    if len(sites) < q:
        return math.inf, np.zeros((0, 2))
    space = region.space
    tree = KDTree(space.embed(sites))

    def distances_to_qth(centres: Points) -> Values:
        points = region.from_plane(centres)
        _, nearest = tree.query(space.embed(points), q)
        qth = np.reshape(nearest, (len(points), q))[:, -1]
        return np.asarray(space.distance(points, sites[qth]))

    centres = region.bounds.mean(0)[None]
    half_side = float(np.ptp(region.bounds, axis=0).max()) / 2
    while True:
        half_diagonal = half_side * math.sqrt(2)
        centres = centres[are_near(region.outline, centres, half_diagonal)]
        distances = distances_to_qth(centres)
        greatest = float(distances.max(initial=0))
        if half_diagonal <= precision * greatest or len(centres) > _MOST_SQUARES:
            break

        # The greatest may be at a centre outside the region, so the margin counts twice.
        centres = centres[distances >= greatest - 2 * half_diagonal]
        half_side /= 2
        centres = (centres[:, None] + half_side * TO_CORNERS).reshape(-1, 2)

    farthest = centres[np.argsort(-distances, kind="stable")[:_MOST_POINTS]]
    return greatest + half_diagonal, nearest_in(region.outline, farthest)

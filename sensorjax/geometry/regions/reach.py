"""The least radius at which given sites cover a region."""

import math

import numpy as np
import shapely
from scipy.spatial import KDTree

from sensorjax.geometry.regions.region import PlanarRegion, Points

_PRECISION = 1e-6
_MOST_SQUARES = 2**16
_MOST_POINTS = 256
_QUARTERS = np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]])


def covering_radius(region: PlanarRegion, sites: Points, q: int) -> float:
    """A radius, barely more than the least, at which `q` of the sites see each point."""
    return farthest_points(region, sites, q, _PRECISION)[0]


def farthest_points(
    region: PlanarRegion, sites: Points, q: int, precision: float
) -> tuple[float, Points]:
    """The same to a relative `precision`, and points of the region's plane that need nearly all of
    it, the farthest first.

    The distance to the q-th nearest site changes no faster than the point moves, so a square whose
    centre is well short of the greatest so far can be dropped, and the others quartered.
    """
    if len(sites) < q:
        return math.inf, np.zeros((0, 2))
    space = region.space
    tree = KDTree(region.space.embed(sites))
    centres = region.bounds.mean(0)[None]
    half = float(np.ptp(region.bounds, axis=0).max()) / 2
    while True:
        slack = half * math.sqrt(2)
        centres = centres[shapely.dwithin(region.outline, shapely.points(centres), slack)]
        points = region.from_plane(centres)
        nearest = np.asarray(tree.query(space.embed(points), q)[1]).reshape(len(points), q)[:, -1]
        needed = np.asarray(space.distance(points, sites[nearest]))
        most = float(needed.max(initial=0))
        if slack <= precision * most or len(centres) > _MOST_SQUARES:
            farthest = shapely.points(centres[np.argsort(-needed, kind="stable")[:_MOST_POINTS]])
            inside = shapely.get_point(shapely.shortest_line(region.outline, farthest), 0)
            return most + slack, shapely.get_coordinates(inside)
        half /= 2
        centres = (centres[needed >= most - 2 * slack, None] + half * _QUARTERS).reshape(-1, 2)

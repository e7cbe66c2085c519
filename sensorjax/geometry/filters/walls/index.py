"""Which lines of sight walls block, for concrete points.

A line of sight meets only the walls that fill its direction, so the work grows with the pairs, and
not with pairs × walls.
"""

import threading
from typing import NamedTuple

import numpy as np
import shapely
from jaxtyping import Bool
from shapely.geometry.base import BaseGeometry

from sensorjax.geometry.joins import Indices, Values, in_sectors, keys
from sensorjax.geometry.shapes import lines_of, pairs_near, segments_of
from sensorjax.geometry.vectors import Points, Segments, angle_of, cross, dot, norm, subtended

Mask = Bool[np.ndarray, " n"]
_PREPARED = threading.Lock()  # a prepared geometry serves one thread at a time


class _Contacts(NamedTuple):
    """Where walls touch lines of sight without crossing them, as distances from the site."""

    pair: Indices
    wall: Indices
    near: Values
    far: Values
    side: Indices
    """Where the rest of the wall is: 1 on the left, -1 on the right, and 0 along the line."""


class WallIndex:
    """Thin walls, and the polygons of `solid`. What is within `tolerance` of a wall is on it."""

    def __init__(self, thin: Segments, solid: BaseGeometry | None, tolerance: float) -> None:
        self.thin = thin[(thin[:, 0] != thin[:, 1]).any(1)]
        self.solid = solid or shapely.Polygon()
        self.tolerance = tolerance
        self.segments = np.concatenate([self.thin, segments_of(self.solid)[0]])
        self.tree = shapely.STRtree(lines_of(self.segments))
        self._rim = self.solid.boundary
        shapely.prepare(np.array([self.solid, self._rim]))

    def inside(self, points: Points) -> Mask:
        """Whether each point is in a polygon, and not on its boundary."""
        with _PREPARED:
            inside = shapely.contains_xy(self.solid, *points.T)
            near = shapely.dwithin(self._rim, shapely.points(points[inside]), self.tolerance)
        inside[inside] = ~near
        return inside

    def blocked(self, sites: Points, site: Indices, targets: Points) -> Mask:
        """Whether the line from each `sites[site]` to its target is blocked."""
        used = np.bincount(site, minlength=len(sites)) > 0
        sites = sites[used]
        site = (used.cumsum() - 1)[site]
        offset = targets - np.take(sites, site, 0)
        length = norm(offset)
        unit = offset / length.clip(1e-300)[:, None]
        blocked, contacts = self._crossings(sites, site, unit, length)
        thin = contacts.wall < len(self.thin)
        blocked[self._passing_through(_Contacts(*(part[thin] for part in contacts)))] = True

        # Between one corner and the next, a line is all inside a polygon or all outside.
        corners = ~thin & (contacts.side != 0) & ~blocked[contacts.pair]
        with _PREPARED:
            touching = shapely.dwithin(self.solid, shapely.points(sites), self.tolerance)
        doubtful = np.asarray(touching)[site]
        doubtful[contacts.pair[corners]] = True
        pairs = np.flatnonzero(doubtful & ~blocked)
        ends = keys(np.r_[pairs, pairs], np.r_[0 * length[pairs], length[pairs]])
        stops = np.sort(np.r_[ends, keys(contacts.pair[corners], contacts.near[corners])])
        middles = (stops[1:] + stops[:-1])[np.diff(np.real(stops)) == 0] / 2
        pair = middles.real.astype(int)
        blocked[pair[self.inside(sites[site[pair]] + middles.imag[:, None] * unit[pair])]] = True
        return blocked

    def _crossings(
        self, sites: Points, site: Indices, unit: Points, length: Values
    ) -> tuple[Mask, _Contacts]:
        """Which lines cross a wall outright, and where the others touch one."""
        tolerance = self.tolerance
        reach = np.zeros(len(sites))
        np.maximum.at(reach, site, length)
        places = shapely.points(sites)
        owner, wall = pairs_near(self.tree, places, reach + tolerance)
        a, b = (self.segments[wall] - sites[owner, None]).transpose(1, 0, 2)
        tangent = (b - a) / norm(b - a).clip(1e-300)[:, None]
        height = cross(a, tangent)  # of the site, to the left of the wall
        nearest = np.hypot(height, np.clip(0, dot(a, tangent), dot(b, tangent))) - tolerance
        start, width = subtended(a, b)
        margin = 4 * tolerance / np.minimum(norm(a), norm(b)).clip(tolerance) + 1e-12

        blocked = np.zeros(len(site), bool)
        found = []
        sectors = in_sectors(owner, start - margin, width + 2 * margin, site, angle_of(unit))
        for k, pair in sectors:
            reached = (length[pair] > nearest[k].clip(0)) & ~blocked[pair]
            k = k[reached]
            pair = pair[reached]
            ray, first, second = (np.take(v, i, 0) for v, i in ((unit, pair), (a, k), (b, k)))
            side_a = self._side(cross(ray, first))
            side_b = self._side(cross(ray, second))
            beyond = height[k] + length[pair] * cross(np.take(tangent, k, 0), ray)
            crosses = (side_a * side_b < 0) & (self._side(height[k]) * self._side(beyond) < 0)
            blocked[pair[crosses]] = True

            on = np.flatnonzero(side_a * side_b == 0)
            at_a = dot(ray[on], first[on])
            at_b = dot(ray[on], second[on])
            at = np.where(side_a[on], at_b, at_a), np.where(side_b[on], at_a, at_b)
            near = np.minimum(*at)
            far = np.maximum(*at)
            touches = pair[on], wall[k[on]], near, far, (side_a + side_b)[on]
            between = (far > tolerance) & (near < length[pair[on]] - tolerance)
            found.append([part[between] for part in touches])
        return blocked, _Contacts(*map(np.concatenate, zip(*found, strict=True)))

    def _side(self, offset: Values) -> Indices:
        return (offset > self.tolerance).astype(np.int8) - (offset < -self.tolerance)

    def _passing_through(self, contacts: _Contacts) -> Indices:
        """The lines that cross thin walls at a joint, or along a shared stretch: one unbroken
        contact has walls that leave it on both sides."""
        order = np.lexsort((contacts.near, contacts.pair))
        pair, _, near, far, side = (part[order] for part in contacts)
        reached = np.maximum.accumulate(keys(pair, far + 2 * self.tolerance))
        stretch = np.r_[0, np.cumsum(keys(pair, near)[1:] > reached[:-1])][: len(pair)]
        return pair[(side > 0) & np.isin(stretch, stretch[side < 0])]

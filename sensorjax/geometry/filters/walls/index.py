"""Which lines of sight walls block, for concrete points.

A line may graze a wall, and may start or end on one. It is blocked in three ways:

1. It crosses a wall outright.
2. It passes through thin walls where they join, or along a stretch that it shares with them.
3. It enters a solid wall at a corner, or from a site on the wall's face.

A line meets only the walls that fill its direction, so the work grows with the pairs, and not with
pairs × walls.
"""

import functools
import threading
from typing import NamedTuple

import numpy as np
import shapely
from jaxtyping import Float, Int
from shapely.geometry.base import BaseGeometry

from sensorjax.geometry.arrays import Indices, Mask, Points, Segments, Values
from sensorjax.geometry.joins import between, in_sectors, sort_keys
from sensorjax.geometry.shapes import (
    Shapes,
    are_near,
    boxes_between,
    lines_of,
    of_dimension,
    pairs_near,
    segments_of,
)
from sensorjax.geometry.vectors import TINY, angle_of, cross, dot, norm, subtended

_MARGIN_IN_TOLERANCES = 4
_LEAST_MARGIN = 1e-12
"""A wall is tried with lines that pass so many tolerances, and so many radians, beyond its ends."""

_FEW_POLYGONS = 1000
"""Up to so many, testing bare coordinates against them all is faster than making a shape of each
point for the tree."""

_PREPARED = threading.Lock()
"""A prepared geometry serves one thread at a time."""


class _SightLines(NamedTuple):
    """Each starts at `sites[site]`, and runs for its `length` along the vector `unit`."""

    sites: Float[np.ndarray, "sites 2"]
    site: Int[np.ndarray, " lines"]
    unit: Float[np.ndarray, "lines 2"]
    length: Float[np.ndarray, " lines"]


class _WallsInReach(NamedTuple):
    """Each wall that a site's lines may reach, as measured from that site."""

    site: Int[np.ndarray, " walls"]
    wall: Int[np.ndarray, " walls"]
    start: Float[np.ndarray, "walls 2"]
    end: Float[np.ndarray, "walls 2"]
    unit: Float[np.ndarray, "walls 2"]
    """The direction from its start to its end."""
    site_offset: Float[np.ndarray, " walls"]
    """How far to the left of the wall the site is."""
    clear_length: Float[np.ndarray, " walls"]
    """A line that is no longer than this stays clear of the wall."""


class _Contacts(NamedTuple):
    """Where walls touch lines of sight without crossing them, as distances from the site."""

    line: Int[np.ndarray, " contacts"]
    wall: Int[np.ndarray, " contacts"]
    near: Float[np.ndarray, " contacts"]
    far: Float[np.ndarray, " contacts"]
    side: Int[np.ndarray, " contacts"]
    """Where the rest of the wall is: 1 on the left, -1 on the right, and 0 along the line."""

    def take(self, chosen: Indices | Mask) -> "_Contacts":
        return _Contacts(*(column[chosen] for column in self))


class WallIndex:
    """Thin walls, and the polygons of `solid`. What is within `tolerance` of a wall is on it."""

    def __init__(self, thin: Segments, solid: BaseGeometry | None, tolerance: float) -> None:
        has_length = (thin[:, 0] != thin[:, 1]).any(1)
        self.thin = thin[has_length]
        self.solid = solid or shapely.Polygon()
        self.tolerance = tolerance
        self._polygons = shapely.STRtree(of_dimension(self.solid, 2))

    @functools.cached_property
    def segments(self) -> Segments:
        """The thin walls, and then the edges of the polygons."""
        faces, _ = segments_of(self.solid)
        return np.concatenate([self.thin, faces])

    @functools.cached_property
    def tree(self) -> shapely.STRtree:
        """A spatial index of the `segments`."""
        return shapely.STRtree(lines_of(self.segments))

    @functools.cached_property
    def _boundaries(self) -> Shapes:
        return np.asarray(shapely.boundary(self._polygons.geometries))

    def inside(self, points: Points) -> Mask:
        """Whether each point is in a polygon, and not on its boundary."""
        if len(self._polygons.geometries) > _FEW_POLYGONS:
            return self._inside_by_tree(points)

        with _PREPARED:
            shapely.prepare(self.solid)
            is_inside = shapely.contains_xy(self.solid, *points.T)
        is_inside[is_inside] = self._inside_by_tree(points[is_inside])
        return is_inside

    def _inside_by_tree(self, points: Points) -> Mask:
        shapes = np.asarray(shapely.points(points))
        point, polygon = self._polygons.query(shapes)
        polygons = self._polygons.geometries[polygon]
        with _PREPARED:
            shapely.prepare(polygons)
            holds = shapely.contains_xy(polygons, *points[point].T)
            point = point[holds]
            boundaries = self._boundaries[polygon[holds]]
            shapely.prepare(boundaries)
            is_on_boundary = shapely.dwithin(boundaries, shapes[point], self.tolerance)
        is_inside = np.zeros(len(points), bool)
        is_inside[point[~is_on_boundary]] = True
        return is_inside

    def _touch_solid(self, points: Points) -> Mask:
        """Whether each point is in a polygon, or on its boundary."""
        boxes = boxes_between(points - self.tolerance, points + self.tolerance)
        point, polygon = self._polygons.query(boxes)
        polygons = self._polygons.geometries[polygon]
        with _PREPARED:
            shapely.prepare(polygons)
            touches = are_near(polygons, points[point], self.tolerance)
        return np.bincount(point[touches], minlength=len(points)) > 0

    def blocked(self, sites: Points, site: Indices, targets: Points) -> Mask:
        """Whether the line from each `sites[site]` to its target is blocked."""
        lines = _sight_lines(sites, site, targets)
        is_blocked, contacts = self._crossings(lines)
        is_thin = contacts.wall < len(self.thin)
        is_blocked[self._passing_through(contacts.take(is_thin))] = True

        corners = contacts.take(~is_thin & (contacts.side != 0) & ~is_blocked[contacts.line])
        is_blocked[self._entering(lines, corners, ~is_blocked)] = True
        return is_blocked

    def _crossings(self, lines: _SightLines) -> tuple[Mask, _Contacts]:
        """Which lines cross a wall outright, and where the others touch one."""
        walls = self._walls_in_reach(lines)
        first_angle, width = subtended(walls.start, walls.end)
        to_nearer_end = np.minimum(norm(walls.start), norm(walls.end)).clip(self.tolerance)
        margin = _MARGIN_IN_TOLERANCES * self.tolerance / to_nearer_end + _LEAST_MARGIN
        in_direction = in_sectors(
            walls.site, first_angle - margin, width + 2 * margin, lines.site, angle_of(lines.unit)
        )

        is_blocked = np.zeros(len(lines.site), bool)
        batches = []
        for wall, line in in_direction:
            may_meet = (lines.length[line] > walls.clear_length[wall]) & ~is_blocked[line]
            crossing, contacts = self._meetings(lines, line[may_meet], walls, wall[may_meet])
            is_blocked[crossing] = True
            batches.append(contacts)
        return is_blocked, _Contacts(*map(np.concatenate, zip(*batches, strict=True)))

    def _walls_in_reach(self, lines: _SightLines) -> _WallsInReach:
        longest = np.zeros(len(lines.sites))
        np.maximum.at(longest, lines.site, lines.length)
        site, wall = pairs_near(self.tree, shapely.points(lines.sites), longest + self.tolerance)
        start = self.segments[wall, 0] - lines.sites[site]
        end = self.segments[wall, 1] - lines.sites[site]
        unit = (end - start) / norm(end - start).clip(TINY)[:, None]

        # The wall's nearest point is the foot of the perpendicular from the site, or else an end.
        site_offset = cross(start, unit)
        from_foot = np.clip(0, dot(start, unit), dot(end, unit))
        clear_length = (np.hypot(site_offset, from_foot) - self.tolerance).clip(0)
        return _WallsInReach(site, wall, start, end, unit, site_offset, clear_length)

    def _meetings(
        self, lines: _SightLines, line: Indices, walls: _WallsInReach, wall: Indices
    ) -> tuple[Indices, _Contacts]:
        """For pairs of a line and a wall: the lines that cross outright, and the contacts."""
        # For rows of an array, `np.take` is faster than indexing.
        ray = np.take(lines.unit, line, 0)
        start = np.take(walls.start, wall, 0)
        end = np.take(walls.end, wall, 0)
        length = lines.length[line]

        # Two segments cross if each has the other's ends on opposite sides.
        start_side = self._side(cross(ray, start))
        end_side = self._side(cross(ray, end))
        site_offset = walls.site_offset[wall]
        target_offset = site_offset + length * cross(np.take(walls.unit, wall, 0), ray)
        line_parts_ends = start_side * end_side < 0
        wall_parts_ends = self._side(site_offset) * self._side(target_offset) < 0
        crossing = line[line_parts_ends & wall_parts_ends]

        # A contact runs between those ends of the wall that are on the line.
        touching = np.flatnonzero((start_side == 0) | (end_side == 0))
        start_side = start_side[touching]
        end_side = end_side[touching]
        to_start = dot(ray[touching], start[touching])
        to_end = dot(ray[touching], end[touching])
        one_end = np.where(start_side == 0, to_start, to_end)
        other_end = np.where(end_side == 0, to_end, to_start)
        near = np.minimum(one_end, other_end)
        far = np.maximum(one_end, other_end)

        side = start_side + end_side
        contacts = _Contacts(line[touching], walls.wall[wall[touching]], near, far, side)
        is_between_ends = (far > self.tolerance) & (near < length[touching] - self.tolerance)
        return crossing, contacts.take(is_between_ends)

    def _side(self, offset: Values) -> Indices:
        """1 for an offset to the left, -1 for one to the right, and 0 within the tolerance."""
        is_left = offset > self.tolerance
        is_right = offset < -self.tolerance
        return is_left.astype(np.int8) - is_right.astype(np.int8)

    def _passing_through(self, contacts: _Contacts) -> Indices:
        """The lines where one unbroken stretch of contacts has walls leaving on both sides."""
        contacts = contacts.take(np.lexsort((contacts.near, contacts.line)))
        starts = sort_keys(contacts.line, contacts.near)
        reached = np.maximum.accumulate(sort_keys(contacts.line, contacts.far + 2 * self.tolerance))
        follows_gap = np.zeros(len(starts), bool)
        follows_gap[1:] = starts[1:] > reached[:-1]
        stretch = follows_gap.cumsum()

        has_wall_on_right = np.isin(stretch, stretch[contacts.side < 0])
        return contacts.line[(contacts.side > 0) & has_wall_on_right]

    def _entering(self, lines: _SightLines, corners: _Contacts, among: Mask) -> Indices:
        """The lines, `among` those that cross no wall, that go inside a polygon.

        Between one of the `corners` that it touches and the next, a line is all inside or all
        outside. One that touches no corner can be inside only if its site is in or on a polygon.
        """
        is_in_doubt = self._touch_solid(lines.sites)[lines.site]
        is_in_doubt[corners.line] = True
        in_doubt = np.flatnonzero(is_in_doubt & among)

        cuts = [
            sort_keys(in_doubt, 0),
            sort_keys(in_doubt, lines.length[in_doubt]),
            sort_keys(corners.line, corners.near),
        ]
        line, near, far = between(np.sort(np.concatenate(cuts)))
        middles = lines.sites[lines.site[line]] + ((near + far) / 2)[:, None] * lines.unit[line]
        return line[self.inside(middles)]


def _sight_lines(sites: Points, site: Indices, targets: Points) -> _SightLines:
    """The lines from each `sites[site]` to its target. Sites that have none are dropped."""
    is_used = np.bincount(site, minlength=len(sites)) > 0
    new_index = is_used.cumsum() - 1
    offset = targets - np.take(sites, site, 0)
    length = norm(offset)
    unit = offset / length.clip(TINY)[:, None]
    return _SightLines(sites[is_used], new_index[site], unit, length)

"""Visibility polygons: all that a point, the *eye*, sees among walls within a sector.

Rays through the walls' ends cut the sector into *slices*. Walls do not cross, so in each slice one
wall is nearest throughout. Neighbouring slices with the same wall make one side of the polygon.

Points are measured from the eye, and angles anticlockwise from the start of its sector.
"""

from typing import NamedTuple

import numpy as np
import shapely
from jaxtyping import Float, Int

from sensorjax.core.memory import require_memory
from sensorjax.geometry.arrays import Indices, Points, Values
from sensorjax.geometry.filters.walls.index import WallIndex
from sensorjax.geometry.joins import Intervals, between, distinct, in_intervals, sort_keys
from sensorjax.geometry.overlays import without
from sensorjax.geometry.scenes.edges import Rings
from sensorjax.geometry.shapes import Shapes, noded_tree, pairs_near
from sensorjax.geometry.vectors import QUARTER_TURN, TINY, TURN, angle_of, cross, direction, norm

_NARROWEST = 1e-14
"""A slice of fewer radians is only rounding."""
_SMALL_DIVISOR = 1e-150
"""It takes the place of 0, and an area that is divided by it does not overflow."""
_BYTES_PER_WALL = 400.0


class Sectors(NamedTuple):
    """Each runs anticlockwise from `start`, in radians from +x, and matters as far as `reach`."""

    eyes: Float[np.ndarray, "sectors 2"]
    reach: Float[np.ndarray, " sectors"]
    start: Float[np.ndarray, " sectors"]
    width: Float[np.ndarray, " sectors"]

    def take(self, index: Indices) -> "Sectors":
        return Sectors(*(column[index] for column in self))

    def rays(self, sector: Indices, angle: Values) -> Points:
        """The unit vector at each angle from the start of its sector."""
        return direction(self.start[sector] + angle)


class _NearWalls(NamedTuple):
    """The walls in reach of each sector. Each runs anticlockwise round the eye."""

    sector: Int[np.ndarray, " walls"]
    start: Float[np.ndarray, "walls 2"]
    step: Float[np.ndarray, "walls 2"]
    start_angle: Float[np.ndarray, " walls"]
    end_angle: Float[np.ndarray, " walls"]
    area: Float[np.ndarray, " walls"]
    """Twice the area of the triangle between the eye and the wall."""


def visibility_polygons(sectors: Sectors, walls: shapely.STRtree, tolerance: float) -> Rings:
    """An anticlockwise ring for each sector, among `walls` that are segments and do not cross."""
    near = _near_walls(sectors, walls, tolerance)
    slices = _slices(sectors, near)
    nearest = _nearest_walls(sectors, slices, near)
    corners, sector = _sides(sectors, slices, nearest, near)

    # A wedge has one more corner, at the eye.
    wedges = np.flatnonzero(sectors.width < TURN)
    first_corner = np.searchsorted(sector, wedges)
    sector = np.insert(sector, first_corner, wedges)
    corners = np.insert(corners, first_corner, 0, axis=0)
    return Rings(corners + sectors.eyes[sector], sector)


def _near_walls(sectors: Sectors, walls: shapely.STRtree, tolerance: float) -> _NearWalls:
    """The walls in reach of each eye, without those that it sees edge on."""
    sector, wall = pairs_near(walls, shapely.points(sectors.eyes), sectors.reach)
    what = "The walls in range of each site"
    require_memory(_BYTES_PER_WALL * len(wall), what, "shorten the radius")
    segments = shapely.get_coordinates(walls.geometries).reshape(-1, 2, 2)
    ends = segments[wall] - sectors.eyes[sector, None]

    signed_area = cross(ends[:, 0], ends[:, 1])
    is_clockwise = signed_area < 0
    ends[is_clockwise] = ends[is_clockwise, ::-1]
    area = np.abs(signed_area)
    faces_eye = area > tolerance * norm(ends[:, 1] - ends[:, 0])

    sector = sector[faces_eye]
    start = ends[faces_eye, 0]
    end = ends[faces_eye, 1]
    start_angle = (angle_of(start) - sectors.start[sector]) % TURN
    end_angle = (angle_of(end) - sectors.start[sector]) % TURN
    return _NearWalls(sector, start, end - start, start_angle, end_angle, area[faces_eye])


def _slices(sectors: Sectors, near: _NearWalls) -> Intervals:
    """Each sector, cut at the ends of its walls and at every quarter turn."""
    count = len(sectors.eyes)
    quarters = np.arange(5) * QUARTER_TURN
    sector = np.concatenate([np.arange(count).repeat(len(quarters)), near.sector, near.sector])
    angle = np.concatenate([np.tile(quarters, count), near.start_angle, near.end_angle])
    slices = between(distinct(sort_keys(sector, np.minimum(angle, sectors.width[sector]))))
    return slices.where(slices.high - slices.low > _NARROWEST)


def _nearest_walls(sectors: Sectors, slices: Intervals, near: _NearWalls) -> Indices:
    """The first wall that the middle ray of each slice meets.

    If there is none, it is a negative number that differs from one quarter turn to the next.
    """
    middle = (slices.low + slices.high) / 2
    rays = sectors.rays(slices.group, middle)
    nearest = -1 - (middle // QUARTER_TURN).astype(int)
    least_distance = np.full(len(middle), np.inf)

    filled, filled_by = _angles_filled(near)
    for interval, ray in in_intervals(filled, slices.group, middle):
        wall = filled_by[interval]
        distance = near.area[wall] / cross(rays[ray], near.step[wall]).clip(_SMALL_DIVISOR)
        np.minimum.at(least_distance, ray, distance)
        is_nearest = distance == least_distance[ray]
        nearest[ray[is_nearest]] = wall[is_nearest]
    return nearest


def _angles_filled(near: _NearWalls) -> tuple[Intervals, Indices]:
    """The intervals of angle that the walls fill, and the wall of each.

    A wall that passes the start of its sector fills two. Its end is then at least half a turn
    before its start, whereas rounding can only put the end of a narrow wall just before.
    """
    wrapping = np.flatnonzero(near.start_angle - near.end_angle > QUARTER_TURN)
    wall = np.concatenate([np.arange(len(near.sector)), wrapping])
    low = np.concatenate([near.start_angle, near.start_angle[wrapping] - TURN])
    high = near.end_angle[wall]
    high[wrapping] += TURN
    return Intervals(near.sector[wall], low, high), wall


def _sides(
    sectors: Sectors, slices: Intervals, nearest: Indices, near: _NearWalls
) -> tuple[Points, Indices]:
    """The two corners of each run of slices that have one nearest wall, and their sector."""
    is_break = np.ones(len(nearest) + 1, bool)
    is_break[1:-1] = (np.diff(slices.group) != 0) | (np.diff(nearest) != 0)
    is_first = is_break[:-1]
    is_last = is_break[1:]
    angle = np.column_stack([slices.low[is_first], slices.high[is_last]]).ravel()
    sector = slices.group[is_first].repeat(2)
    wall = nearest[is_first].repeat(2)
    rays = sectors.rays(sector, angle)

    # With no wall, go so far that even the chord of a quarter turn stays out of reach.
    corners = 2 * sectors.reach[sector, None] * rays
    has_wall = wall >= 0
    wall = wall[has_wall]
    corners[has_wall] = _where_rays_meet(rays[has_wall], near.start[wall], near.step[wall])
    return corners, sector


def _where_rays_meet(rays: Points, start: Points, step: Points) -> Points:
    """The point of each wall that is on its ray. Rounding never puts it beyond the wall's ends."""
    across_ray = cross(rays, step).clip(TINY)
    short_of_ray = -cross(rays, start)
    share = short_of_ray.clip(0, across_ray) / across_ray
    return start + share[:, None] * step


def within_sectors(rings: Rings, sectors: Sectors) -> Rings:
    """What each sector holds of its ring. Wherever a ring is outside, it goes by way of the eye."""
    if (sectors.width >= TURN).all():
        return rings
    for angle in (np.zeros_like(sectors.width), sectors.width):
        rays = sectors.rays(rings.ring, angle[rings.ring])
        offset = cross(rays, rings.corners - sectors.eyes[rings.ring])
        next_offset = offset[rings.next_corner()]
        side = np.flatnonzero((offset * next_offset < 0) & (sectors.width[rings.ring] < TURN))
        rings = rings.cut(side, offset[side] / (offset - next_offset)[side])

    sector = rings.ring
    eyes = sectors.eyes[sector]
    middles = (rings.corners + rings.following()) / 2 - eyes
    is_inside = (angle_of(middles) - sectors.start[sector]) % TURN <= sectors.width[sector]
    was_inside = np.zeros_like(is_inside)
    was_inside[rings.next_corner()] = is_inside

    # A side that is outside gives way to the eye. Its start stays if the side before was inside.
    is_used = np.column_stack([is_inside | was_inside, ~is_inside])
    side, _ = np.nonzero(is_used)
    return Rings(np.stack([rings.corners, eyes], 1)[is_used], sector[side])


def seen_among_walls(walls: WallIndex, eyes: Points, outlines: Shapes) -> Shapes:
    """What each eye sees in every direction, at least as far as its outline goes."""
    tolerance = walls.tolerance
    eye_shapes = shapely.points(eyes)
    reach = np.nan_to_num(shapely.hausdorff_distance(outlines, eye_shapes), nan=tolerance)
    all_round = Sectors(eyes, reach, start=np.zeros(len(eyes)), width=np.full(len(eyes), TURN))
    polygons = visibility_polygons(all_round, noded_tree(walls.segments), tolerance).as_polygons()

    # An eye on a wall's face sees no wall in that direction, but cannot look into it.
    is_on_wall = shapely.dwithin(walls.solid, eye_shapes, tolerance)
    polygons[is_on_wall] = without(polygons[is_on_wall], walls.solid)
    return polygons

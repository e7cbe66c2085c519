"""Visibility polygons: all that a point sees among walls, within a sector."""

import numpy as np
import shapely

from sensorjax.core.memory import require_memory
from sensorjax.geometry.filters.walls.index import WallIndex
from sensorjax.geometry.joins import TURN, Indices, Values, in_intervals, keys
from sensorjax.geometry.shapes import Shapes, noded_tree, pairs_near, repaired
from sensorjax.geometry.vectors import Points, angle_of, cross, direction, norm

_QUARTER = TURN / 4
_NARROWEST = 1e-14  # radians


def visibility_polygons(
    eyes: Points,
    reach: Values,
    start: Values,
    width: Values,
    walls: shapely.STRtree,
    tolerance: float,
) -> tuple[Points, Indices]:
    """The corners of each eye's polygon, anticlockwise, and their eyes. They are right as far as
    `reach`. Sectors run anticlockwise from `start`, and `walls` are segments that do not cross.

    Rays through the walls' ends cut the sector into parts, in each of which one wall is nearest.
    """
    owner, wall = pairs_near(walls, shapely.points(eyes), reach)
    require_memory(400.0 * len(wall), "The walls in range of each site", "shorten the radius")
    ends = shapely.get_coordinates(walls.geometries).reshape(-1, 2, 2)[wall] - eyes[owner, None]
    area = cross(ends[:, 0], ends[:, 1])
    ends[area < 0] = ends[area < 0, ::-1]
    facing = np.abs(area) > tolerance * norm(ends[:, 1] - ends[:, 0])  # others are seen edge on
    owner = owner[facing]
    area = np.abs(area[facing])
    (a, b) = ends[facing].transpose(1, 0, 2)
    low, high = ((angle_of(end) - start[owner]) % TURN for end in (a, b))

    every = np.arange(len(eyes))
    eye = np.r_[every.repeat(5), owner, owner]
    angles = np.r_[np.tile(np.arange(5) * _QUARTER, len(eyes)), low, high]
    cuts = np.unique(keys(eye, np.minimum(angles, width[eye])))
    part = np.flatnonzero((np.diff(np.real(cuts)) == 0) & (np.diff(np.imag(cuts)) > _NARROWEST))
    eye = np.real(cuts)[part].astype(int)
    first = np.imag(cuts)[part]
    last = np.imag(cuts)[part + 1]
    middle = (first + last) / 2
    rays = direction(start[eye] + middle)

    wraps = np.flatnonzero(low - high > _QUARTER)
    which = np.r_[: len(low), wraps]
    low = np.r_[low, low[wraps] - TURN]
    high = np.r_[high, high[wraps]]
    high[wraps] += TURN
    distance = np.full(len(eye), np.inf)
    nearest = -1 - (middle // _QUARTER).astype(int)
    for interval, part in in_intervals(owner[which], low, high, eye, middle):
        k = which[interval]
        away = area[k] / cross(rays[part], b[k] - a[k]).clip(1e-150)
        np.minimum.at(distance, part, away)
        best = away == distance[part]
        nearest[part[best]] = k[best]

    changes = np.ones(len(eye) + 1, bool)
    changes[1:-1] = (np.diff(eye) != 0) | (np.diff(nearest) != 0)
    angle = np.stack([first[changes[:-1]], last[changes[1:]]], 1).ravel()
    eye = eye[changes[:-1]].repeat(2)
    nearest = nearest[changes[:-1]].repeat(2)
    rays = direction(start[eye] + angle)
    corners = 2 * reach[eye, None] * rays  # the chord of a quarter turn then stays out of reach
    k = nearest[nearest >= 0]
    ray = rays[nearest >= 0]
    share = (-cross(ray, a[k])).clip(0, slope := cross(ray, b[k] - a[k]).clip(1e-300)) / slope
    corners[nearest >= 0] = a[k] + share[:, None] * (b[k] - a[k])

    apex = np.flatnonzero(width < TURN)
    at = np.searchsorted(eye, apex)
    eye = np.insert(eye, at, apex)
    return np.insert(corners, at, 0, axis=0) + eyes[eye], eye


def as_polygons(corners: Points, eye: Indices) -> Shapes:
    """The result of `visibility_polygons`, as valid Shapely polygons."""
    return repaired(np.asarray(shapely.polygons(shapely.linearrings(corners, indices=eye))))


def seen_among_walls(walls: WallIndex, eyes: Points, outlines: Shapes) -> Shapes:
    """What each eye sees in every direction, at least as far as its outline goes."""
    tolerance = walls.tolerance
    places = shapely.points(eyes)
    reach = np.nan_to_num(shapely.hausdorff_distance(outlines, places), nan=tolerance)
    start = np.zeros(len(eyes))
    width = np.full(len(eyes), TURN)
    noded = noded_tree(walls.segments)
    polygons = as_polygons(*visibility_polygons(eyes, reach, start, width, noded, tolerance))
    # An eye on a wall's face sees no wall in that direction, but cannot look into it.
    on_a_wall = shapely.dwithin(walls.solid, places, tolerance)
    polygons[on_a_wall] = shapely.difference(polygons[on_a_wall], walls.solid)
    return polygons

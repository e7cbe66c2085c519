"""Putting targets, sites, walls and footprints into one plane, so that what touched still does."""

from typing import NamedTuple

import numpy as np
import shapely
from jaxtyping import Float, Int
from shapely.geometry.base import BaseGeometry

from sensorjax.geometry.arrays import Points, Segments
from sensorjax.geometry.filters.base import Obstacles
from sensorjax.geometry.filters.walls.index import WallIndex
from sensorjax.geometry.regions.plane import ROUNDING_METRES, LocalPlane
from sensorjax.geometry.shapes import (
    Shapes,
    lines_between,
    lines_of,
    pairs_near,
    point_tree,
    repaired,
    segments_of,
)
from sensorjax.geometry.vectors import QUARTER_TURN, TINY, cross, dot, norm, tolerance_for

_STRAIGHT_EDGES_ARE_FINER = 100
"""Straight edges do not bend at all, so their tolerance is this many times smaller."""
_BENDS_TO_SNAP = 1.5
"""A point was on an edge if it is within so many times the edge's bend of the edge's chord."""
_SNAPPING_ROUNDS = 40
"""Snapping is repeated so often, because an edge's own ends may have been snapped to others."""


class Projected(NamedTuple):
    """A field's shapes and sites, in the plane."""

    targets: Shapes
    sites: Float[np.ndarray, "sites 2"]
    north: Float[np.ndarray, " sites"]
    walls: WallIndex | None
    footprints: Shapes | None
    tolerance: float


def projected(
    plane: LocalPlane, whole: BaseGeometry, targets: Shapes, sites: Points, obstacles: Obstacles
) -> Projected:
    """Project all of these together. `whole` is the union of the targets."""
    has_walls = obstacles.segments is not None
    layers = _stacked(targets, obstacles)
    site_points = plane.to_plane(sites)

    if not plane.space.geographic or whole.is_empty:
        layers = shapely.transform(layers, plane.to_plane)
        north = np.full(len(sites), QUARTER_TURN)
        tolerance = tolerance_for(shapely.get_coordinates(targets))
    else:
        allowed_bend = plane.allowed_bend("targets", whole)
        north = plane.north_at(sites)
        if has_walls:  # a bent wall would hide slivers from a sensor at its end
            layers, site_points = _with_straight_edges(plane, layers, sites)
            tolerance = max(allowed_bend / _STRAIGHT_EDGES_ARE_FINER, ROUNDING_METRES)
        else:
            layers = plane.in_short_edges(layers, allowed_bend)
            tolerance = allowed_bend

    is_broken = (shapely.get_dimensions(layers) == 2) & ~shapely.is_valid(layers)
    layers[is_broken] = repaired(layers[is_broken])

    count = len(targets)
    thin, solid = layers[count : count + 2]
    walls = None
    if has_walls:
        segments, _ = segments_of(thin)
        walls = WallIndex(segments, solid, tolerance)
    footprints = None if obstacles.footprints is None else layers[count + 2 :]
    return Projected(layers[:count], site_points, north, walls, footprints, tolerance)


def _stacked(targets: Shapes, obstacles: Obstacles) -> Shapes:
    """The targets, one shape for the thin walls, one for the solid walls, and the footprints."""
    segments = np.zeros((0, 2, 2)) if obstacles.segments is None else obstacles.segments
    thin = shapely.multilinestrings(lines_of(np.asarray(segments)))
    walls = np.array([thin, obstacles.solid])
    return np.concatenate([targets, walls, shapely.get_parts(obstacles.footprints)])


def _with_straight_edges(plane: LocalPlane, shapes: Shapes, sites: Points) -> tuple[Shapes, Points]:
    """Shapes and sites on the Earth, in the plane, with each edge replaced by its chord.

    A point that was on an edge is put back on it. For 100 m, it moves by under a millimetre.
    """
    corners = shapely.get_coordinates(shapes)
    edges, _ = segments_of(shapes)
    listed = np.vstack([corners, sites, edges.reshape(-1, 2)])
    distinct, index = np.unique(listed, axis=0, return_inverse=True)
    of_corners, of_sites, of_ends = np.split(index, [len(corners), len(corners) + len(sites)])

    points = plane.to_plane(distinct)
    point, ends = _points_on_edges(plane, points, edges, of_ends.reshape(-1, 2))
    for _ in range(_SNAPPING_ROUNDS):
        start = points[ends[:, 0]]
        chord = points[ends[:, 1]] - start
        share = dot(points[point] - start, chord) / dot(chord, chord)
        points[point] = start + share[:, None] * chord
    return shapely.set_coordinates(shapes.copy(), points[of_corners]), points[of_sites]


def _points_on_edges(
    plane: LocalPlane, points: Points, edges: Segments, ends: Int[np.ndarray, "edges 2"]
) -> tuple[Int[np.ndarray, " found"], Int[np.ndarray, "found 2"]]:
    """Each point that lay on an edge, away from its ends, and the ends of the longest such edge.

    `points` are in the plane, and `edges` in degrees. `ends` says which points each edge joins.
    """
    start = points[ends[:, 0]]
    end = points[ends[:, 1]]
    length = norm(end - start).clip(TINY)
    true_middle = plane.to_plane(edges.mean(1))
    bend = np.abs(cross(true_middle - start, end - start)) / length

    reach = _BENDS_TO_SNAP * bend + ROUNDING_METRES
    edge, point = pairs_near(point_tree(points), lines_between(start, end), reach)
    from_ends = np.minimum(norm(points[point] - start[edge]), norm(points[point] - end[edge]))
    is_between_ends = from_ends > 2 * (bend[edge] + ROUNDING_METRES)
    edge = edge[is_between_ends]
    point = point[is_between_ends]

    longest_first = np.argsort(-length[edge], kind="stable")
    point, first = np.unique(point[longest_first], return_index=True)
    return point, ends[edge[longest_first[first]]]

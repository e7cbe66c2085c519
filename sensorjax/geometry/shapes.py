"""Shapely's lines and polygons: reading and checking them, taking them apart, and searching."""

from typing import Any, TypeVar, cast

import numpy as np
import shapely
from jaxtyping import Float, Int, Shaped
from shapely.geometry.base import BaseGeometry

from sensorjax.core import checks
from sensorjax.geometry.arrays import Indices, Mask, Points, Segments, Values
from sensorjax.geometry.space import Space

Shapes = Shaped[np.ndarray, " _"]
"""An array of Shapely geometries."""
ShapesT = TypeVar("ShapesT", BaseGeometry, np.ndarray)


def shapes_in(name: str, value: Any, space: Space) -> Shapes:
    """The checked shapes of an argument, which messages call `name`.

    It may be a geometry, a sequence of them, or anything that has those as its `geometry`.
    """
    value = getattr(value, "geometry", value)
    listed = [value] if isinstance(value, BaseGeometry) else list(value)
    for index, shape in enumerate(listed):
        if not isinstance(shape, BaseGeometry):
            raise ValueError(f"{name}[{index}] is {shape!r:.40}: give a Shapely geometry.")

    shapes = np.asarray(shapely.force_2d(np.array(listed, object)))
    space.points(f"{name}.coordinates", shapely.get_coordinates(shapes))
    return shapes


def polygons_in(name: str, value: object, space: Space) -> Shapes:
    """The checked shapes of an argument that may hold only valid polygons."""
    shapes = shapes_in(name, value, space)
    for index, shape in enumerate(shapes):
        place = f"{name}[{index}]" if len(shapes) > 1 else name
        if not isinstance(shape, shapely.Polygon | shapely.MultiPolygon):
            raise ValueError(f"{place} is a {shape.geom_type}: give a Polygon or a MultiPolygon.")
        require_valid(place, shape)
    return shapes


def require_valid(name: str, polygon: BaseGeometry) -> None:
    """Refuse a polygon that crosses itself or is otherwise invalid, and say where."""
    if polygon.is_valid:
        return
    reason = str(shapely.is_valid_reason(polygon))  # such as "Self-intersection[1 2]"
    cause, _, place = reason.rstrip("]").partition("[")
    raise checks.argument_error(
        name,
        f"is not a valid polygon: {cause.lower()} at ({place.replace(' ', ', ')}). "
        "Fix it there, or with shapely.make_valid.",
    )


def single_parts(shapes: Shapes | BaseGeometry) -> tuple[Shapes, Indices]:
    """Each point, line and polygon that is not empty, and the shape that it is part of."""
    parts = np.atleast_1d(np.asarray(shapes, object))
    owner = np.flatnonzero(~shapely.is_missing(parts))
    parts = parts[owner]
    while (shapely.get_type_id(parts) >= shapely.GeometryType.MULTIPOINT).any():
        parts, collection = shapely.get_parts(parts, return_index=True)
        owner = owner[collection]
    is_filled = ~shapely.is_empty(parts)
    return parts[is_filled], owner[is_filled]


def of_dimension(shapes: Shapes | BaseGeometry, dimension: int) -> Shapes:
    """The single parts that are points (0), lines (1) or polygons (2)."""
    parts, _ = single_parts(shapes)
    return parts[shapely.get_dimensions(parts) == dimension]


def has_lines(shapes: Shapes) -> bool:
    return bool((shapely.get_dimensions(shapes) == 1).any())


def segments_of(shapes: Shapes | BaseGeometry) -> tuple[Segments, Indices]:
    """Each straight piece of the lines and of the polygons' rings, and the shape that it is on."""
    parts, owner = single_parts(shapes)
    rings, ring_part = shapely.get_rings(parts, return_index=True)
    line_part = np.flatnonzero(shapely.get_dimensions(parts) == 1)
    paths = np.concatenate([rings, parts[line_part]])
    path_owner = owner[np.concatenate([ring_part, line_part])]

    corners, path = shapely.get_coordinates(paths, return_index=True)
    is_segment = (path[1:] == path[:-1]) & (corners[1:] != corners[:-1]).any(1)
    segments = np.stack([corners[:-1], corners[1:]], 1)[is_segment]
    return segments, path_owner[path[1:][is_segment]]


def segmentized(shapes: ShapesT, longest: Values | float) -> ShapesT:
    """The shapes, with no edge longer than `longest`. GEOS fails on a line that has no length."""
    whole = np.array(shapes, object)
    flat = whole.reshape(-1)
    parts, owner = single_parts(flat)
    is_dot = (shapely.get_dimensions(parts) == 1) & (shapely.length(parts) == 0)
    for index in np.unique(owner[is_dot]):
        flat[index] = shapely.MultiLineString(list(parts[(owner == index) & ~is_dot]))
    return cast("ShapesT", shapely.segmentize(whole, cast("Any", longest)))


def lines_of(segments: Segments) -> Shapes:
    """A Shapely line for each segment."""
    if not len(segments):
        return np.zeros(0, object)
    return np.asarray(shapely.linestrings(segments))


def chain_starts(segments: Segments, length: int) -> Indices:
    """The first segment of each *chain*, and then the number of segments.

    A chain has up to `length` segments, each of which starts where the last one ends. An index of
    chains is far quicker to build than one of segments, each of which would be a Python object.
    """
    is_first = np.arange(len(segments)) % length == 0
    is_first[1:] |= (segments[1:, 0] != segments[:-1, 1]).any(1)
    return np.append(np.flatnonzero(is_first), len(segments))


def chain_bounds(segments: Segments, starts: Indices) -> tuple[Points, Points]:
    """The lower left and the upper right corner of a box round each chain."""
    start, end = segments[:, 0], segments[:, 1]
    low = np.minimum.reduceat(np.minimum(start, end), starts[:-1])
    high = np.maximum.reduceat(np.maximum(start, end), starts[:-1])
    return low, high


def lines_between(starts: Points, ends: Points) -> Shapes:
    """A Shapely line from each start to its end."""
    return lines_of(np.stack([starts, ends], 1))


def points_along(segments: Segments, share: Values) -> Points:
    """The point at a share of the way along each segment. It is exact at both ends."""
    start, end = segments[:, 0], segments[:, 1]
    return np.where(share[:, None] == 1, end, start + share[:, None] * (end - start))


def boxes_between(low: Points, high: Points) -> Shapes:
    """A rectangle from each lower left corner to its upper right corner."""
    return np.asarray(shapely.box(low[:, 0], low[:, 1], high[:, 0], high[:, 1]))


def repaired(polygons: Shapes) -> Shapes:
    """The polygons made valid, without any parts that have collapsed to lines."""
    return np.asarray(shapely.make_valid(polygons, method="structure", keep_collapsed=False))


def translated(
    shapes: Shaped[np.ndarray, " shapes"], offsets: Float[np.ndarray, "shapes 2"]
) -> Shaped[np.ndarray, " shapes"]:
    """Each shape, moved by its own offset."""
    if not offsets.any():
        return shapes
    corners, owner = shapely.get_coordinates(shapes, return_index=True)
    return shapely.set_coordinates(shapes.copy(), corners + offsets[owner])


def inner_points(polygons: Shapes) -> Points:
    """A point inside each polygon."""
    empty = np.flatnonzero(shapely.is_empty(polygons))
    if len(empty):
        raise ValueError(f"polygons[{empty[0]}] is empty: drop it, or give the sites too.")
    return shapely.get_coordinates(shapely.point_on_surface(polygons))


def nearest_in(shapes: Shapes | BaseGeometry, points: Points) -> Points:
    """The point of each shape, or of the one shape, that is nearest to each of `points`."""
    links = shapely.shortest_line(shapes, shapely.points(points))
    return shapely.get_coordinates(links)[::2]


def point_tree(points: Points) -> shapely.STRtree:
    """A spatial index of points."""
    return shapely.STRtree(np.asarray(shapely.points(points)))


def noded_tree(segments: Segments) -> shapely.STRtree:
    """A spatial index of the segments, which are first cut where they cross."""
    pieces, _ = segments_of(shapely.union_all(lines_of(segments)))
    return shapely.STRtree(lines_of(pieces))


def pairs_near(
    tree: shapely.STRtree, shapes: Shapes | BaseGeometry, reach: Values | float
) -> Int[np.ndarray, "2 pairs"]:
    """Pairs of indices: one of `shapes`, and one of the tree's that is within its reach."""
    # Shapely's stubs allow only one distance.
    return tree.query(np.asarray(shapes), "dwithin", cast("Any", reach))


def are_near(shapes: Shapes | BaseGeometry, points: Points, reach: Values | float) -> Mask:
    """Whether each point is within its reach of its own shape, or of the one shape."""
    return np.asarray(shapely.dwithin(shapes, shapely.points(points), cast("Any", reach)))

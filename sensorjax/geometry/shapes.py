"""Shapely's lines and polygons, as a field takes them."""

from typing import Any, cast

import numpy as np
import shapely
from jaxtyping import Bool, Float, Shaped
from shapely.geometry.base import BaseGeometry

from sensorjax.geometry.joins import Indices, Values
from sensorjax.geometry.space import Space
from sensorjax.geometry.vectors import Points, Segments

Shapes = Shaped[np.ndarray, " shapes"]
"""An array of Shapely geometries."""


def shapes_in(name: str, value: Any, space: Space) -> Shapes:
    """From a geometry, a sequence of them, or anything that has those as its `geometry`."""
    value = getattr(value, "geometry", value)
    listed = [value] if isinstance(value, BaseGeometry) else list(value)
    for index, shape in enumerate(listed):
        if not isinstance(shape, BaseGeometry):
            raise ValueError(f"{name}[{index}] is {shape!r:.40}: give a Shapely geometry.")
    shapes = np.asarray(shapely.force_2d(np.array(listed, object)))
    space.points(f"{name}.coordinates", shapely.get_coordinates(shapes))
    return shapes


def single_parts(shapes: Shapes | BaseGeometry) -> tuple[Shapes, Indices]:
    """Each point, line and polygon that is not empty, and the shape that it is part of."""
    parts, owner = shapely.get_parts(shapes, return_index=True)
    while (shapely.get_type_id(parts) >= shapely.GeometryType.MULTIPOINT).any():
        parts, index = shapely.get_parts(parts, return_index=True)
        owner = owner[index]
    filled = ~shapely.is_empty(parts)
    return parts[filled], owner[filled]


def of_dimension(shape: Shapes | BaseGeometry, dimension: int) -> Shapes:
    parts = single_parts(shape)[0]
    return parts[shapely.get_dimensions(parts) == dimension]


def segments_of(shapes: Shapes | BaseGeometry) -> tuple[Segments, Indices]:
    """Each straight piece of the lines and of the polygons' rings, and its shape."""
    parts, owner = single_parts(shapes)
    rings, polygon = shapely.get_rings(parts, return_index=True)
    lines = np.flatnonzero(shapely.get_dimensions(parts) == 1)
    corners, path = shapely.get_coordinates(np.r_[rings, parts[lines]], return_index=True)
    real = (path[1:] == path[:-1]) & (corners[1:] != corners[:-1]).any(1)
    segments = np.stack([corners[:-1], corners[1:]], 1)[real]
    return segments, owner[np.r_[polygon, lines][path[1:][real]]]


def lines_of(segments: Segments) -> Shapes:
    return np.asarray(shapely.linestrings(segments)) if len(segments) else np.zeros(0, object)


def repaired(polygons: Shapes) -> Shapes:
    return np.asarray(shapely.make_valid(polygons, method="structure", keep_collapsed=False))


def translated(shapes: Shapes, offsets: Float[np.ndarray, "shapes 2"]) -> Shapes:
    """Each shape, moved by its own offset."""
    if not offsets.any():
        return shapes
    corners, owner = shapely.get_coordinates(shapes, return_index=True)
    return shapely.set_coordinates(shapes.copy(), corners + offsets[owner])


def require_valid(name: str, polygon: BaseGeometry) -> None:
    if not polygon.is_valid:
        cause, _, place = str(shapely.is_valid_reason(polygon)).rstrip("]").partition("[")
        raise ValueError(
            f"{name} is not a valid polygon: {cause.lower()} at ({place.replace(' ', ', ')}). "
            "Fix it there, or with shapely.make_valid."
        )


def polygons_in(name: str, value: object, space: Space) -> Shapes:
    shapes = shapes_in(name, value, space)
    for index, shape in enumerate(shapes):
        place = f"{name}[{index}]" if len(shapes) > 1 else name
        if not isinstance(shape, shapely.Polygon | shapely.MultiPolygon):
            raise ValueError(f"{place} is a {shape.geom_type}: give a Polygon or a MultiPolygon.")
        require_valid(place, shape)
    return shapes


def inner_points(polygons: Shapes) -> Points:
    """A point inside each."""
    if len(empty := np.flatnonzero(shapely.is_empty(polygons))):
        raise ValueError(f"polygons[{empty[0]}] is empty: drop it, or give the sites too.")
    return shapely.get_coordinates(shapely.point_on_surface(polygons))


def pairs_near(tree: shapely.STRtree, shapes: Shapes | BaseGeometry, reach: Values) -> Indices:
    """Each of `shapes`, and each of the tree's that is within its reach."""
    # Shapely's stubs allow only one distance.
    return tree.query(np.asarray(shapes), "dwithin", cast("Any", reach))


def are_near(shape: BaseGeometry, points: Points, reach: Values) -> Bool[np.ndarray, " n"]:
    return np.asarray(shapely.dwithin(shape, shapely.points(points), cast("Any", reach)))


def noded_tree(segments: Segments) -> shapely.STRtree:
    """Of the segments, cut where they cross."""
    return shapely.STRtree(lines_of(segments_of(shapely.union_all(lines_of(segments)))[0]))

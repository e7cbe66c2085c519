"""Shapely's buffers and overlays, in time that grows with the shapes and not with their square.

GEOS compares each ring of a buffer with all the others, and goes through the whole of both shapes
in each overlay. So it is given one polygon, or only the polygons that matter, at a time.
"""

from typing import Literal

import numpy as np
import shapely
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from shapely.geometry.base import BaseGeometry

from sensorjax.geometry.arrays import Indices
from sensorjax.geometry.shapes import Shapes, of_dimension, single_parts

Joins = Literal["round", "mitre"]

_FEW_RINGS = 1000
"""GEOS is quick with so many polygons, or so many holes in one."""


def shrunken(polygons: Shapes, depth: float, joins: Joins = "round") -> Shapes:
    """What lies deeper than `depth` in each of some valid polygons or multipolygons."""
    parts, owner = single_parts(polygons)
    cores, part = single_parts(_buffered(parts, -depth, joins))
    return _gathered(cores, owner[part], len(polygons))


def grown(area: BaseGeometry, margin: float, joins: Joins) -> BaseGeometry:
    """All that lies within `margin` of a valid polygon or multipolygon."""
    parts = of_dimension(area, 2)
    if len(shapely.get_rings(parts)) <= _FEW_RINGS:
        return area.buffer(margin, join_style=joins)
    return union_of(_buffered(parts, margin, joins))


def union_of(polygons: Shapes) -> BaseGeometry:
    """The union of valid polygons. Each group of those that meet is joined by itself."""
    if len(polygons) <= _FEW_RINGS:
        return shapely.union_all(polygons)
    first, second = shapely.STRtree(polygons).query(polygons)
    are_near = sparse.coo_array((np.ones(len(first), bool), (first, second)), (len(polygons),) * 2)
    _, group = connected_components(are_near, directed=False)

    is_alone = np.bincount(group)[group] == 1
    grouped = np.flatnonzero(~is_alone)
    grouped = grouped[np.argsort(group[grouped], kind="stable")]
    groups = np.split(polygons[grouped], np.flatnonzero(np.diff(group[grouped])) + 1)
    unions = np.array([shapely.union_all(members) for members in groups], object)
    parts = of_dimension(np.concatenate([polygons[is_alone], unions]), 2)
    return parts[0] if len(parts) == 1 else shapely.MultiPolygon(list(parts))


def without(polygons: Shapes, area: BaseGeometry) -> Shapes:
    """What is left of each polygon, once a valid polygon or multipolygon is taken away."""
    parts = of_dimension(area, 2)
    if len(parts) <= _FEW_RINGS:
        return np.asarray(shapely.difference(polygons, area))
    polygon, part = shapely.STRtree(parts).query(polygons)
    return np.asarray(shapely.difference(polygons, _gathered(parts[part], polygon, len(polygons))))


def _buffered(parts: Shapes, distance: float, joins: Joins) -> Shapes:
    """The buffer of each single polygon."""
    has_many_holes = shapely.get_num_interior_rings(parts) > _FEW_RINGS
    buffers = parts.copy()
    buffers[~has_many_holes] = shapely.buffer(parts[~has_many_holes], distance, join_style=joins)
    for part in np.flatnonzero(has_many_holes):
        filled = np.asarray(shapely.polygons(shapely.get_rings(parts[part])))
        shell = shapely.buffer(filled[0], distance, join_style=joins)
        holes = np.asarray(shapely.buffer(filled[1:], -distance, join_style=joins))
        buffers[part] = shell.difference(union_of(holes))
    return buffers


def _gathered(parts: Shapes, owner: Indices, count: int) -> Shapes:
    """For each of so many owners, its parts as one shape. They are in order of `owner`."""
    gathered = np.full(count, shapely.Polygon())
    if len(parts):
        shapely.multipolygons(parts, indices=owner, out=gathered)
    return gathered

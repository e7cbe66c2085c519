"""Shapely's buffers and overlays, in time that grows with the shapes and not with their square.

GEOS compares each ring of a buffer with all the others, and goes through the whole of both shapes
in each overlay. So it is given one polygon, or only the polygons that matter, at a time.
"""

from typing import Literal

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from sensorjax.geometry.shapes import Shapes, single_parts

Joins = Literal["round", "mitre"]

_MOST_HOLES = 1000
"""A polygon with more holes is buffered one ring at a time."""


def shrunken(polygons: Shapes, depth: float, joins: Joins = "round") -> Shapes:
    """What lies deeper than `depth` in each of some valid polygons or multipolygons."""
    parts, owner = single_parts(polygons)
    has_many_holes = shapely.get_num_interior_rings(parts) > _MOST_HOLES
    parts[~has_many_holes] = shapely.buffer(parts[~has_many_holes], -depth, join_style=joins)
    for part in np.flatnonzero(has_many_holes):
        parts[part] = _shrunken_by_ring(parts[part], depth, joins)

    cores, part = single_parts(parts)
    gathered = np.full(len(polygons), shapely.Polygon())
    if len(cores):
        shapely.multipolygons(cores, indices=owner[part], out=gathered)
    return gathered


def _shrunken_by_ring(polygon: BaseGeometry, depth: float, joins: Joins) -> BaseGeometry:
    filled = np.asarray(shapely.polygons(shapely.get_rings(polygon)))
    holes = shapely.buffer(filled[1:], depth, join_style=joins)
    shell = shapely.buffer(filled[0], -depth, join_style=joins)
    return shell.difference(shapely.disjoint_subset_union_all(holes))

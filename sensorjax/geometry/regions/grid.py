"""From a region to a grid of points.

It follows Section IV of Xu, Sahni and Rao, "Minimum Cost Sensor Coverage of Planar Regions". The
region is tiled with squares, and each square is replaced by one point. All points here are in the
region's plane.
"""

import math

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from sensorjax.core.arrays import is_traced
from sensorjax.core.memory import require_memory
from sensorjax.geometry.arguments import checked_spacing
from sensorjax.geometry.arrays import Mask, Points, Values
from sensorjax.geometry.regions.region import PlanarShapes
from sensorjax.geometry.sensor import UNNAMED, Sensor, Sensors
from sensorjax.geometry.shapes import Shapes, boxes_between, nearest_in
from sensorjax.geometry.vectors import norm

TO_CORNERS = np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]])
"""The steps from the centre of a square of side 2 to its corners."""

_ROUNDING = 1e-12
"""Two lengths that differ by this share are equal."""
_LEAST_PIECE = 1e-13
"""A piece with under this share of a square's area is where the region only touches the square."""
_BYTES_PER_TILE = 500
"""Each tile may become a Shapely polygon."""


def steps_across(lengths: Values, spacing: float) -> Values:
    """How many steps of `spacing` span each length. Rounding adds none to an exact multiple."""
    return np.ceil(lengths / spacing * (1 - _ROUNDING))


def tile_centres(region: PlanarShapes, spacing: float, rings: int = 0) -> Points:
    """The centres of the squares that tile the region's bounding box from its lower left corner.

    So many `rings` of squares are added around those.
    """
    low, high = region.bounds
    shape = steps_across(high - low, spacing) + 2 * rings
    what = f"A grid of spacing {spacing:g}"
    require_memory(_BYTES_PER_TILE * shape.prod(), what, "check its units, or widen it")
    column_and_row = np.indices(shape.astype(int).tolist()).reshape(2, -1).T
    return low + (column_and_row + 0.5 - rings) * spacing


def grid_points(region: PlanarShapes, spacing: float) -> Points:
    """Points of the region, with all of it within `spacing` / √2 of one of them.

    A square whose centre is in the region is replaced by that. In any other square that holds a
    piece of the region, the centre moves to the nearest point of the piece.
    """
    spacing = checked_spacing(spacing)
    outline = region.outline
    centres = tile_centres(region, spacing)
    is_kept = shapely.intersects_xy(outline, *centres.T)

    outside = np.flatnonzero(~is_kept)
    touching = outside[shapely.intersects(outline, _squares(centres[outside], spacing))]
    pieces, has_piece = _pieces_in_squares(outline, centres[touching], spacing)
    on_rim = touching[has_piece]
    moved = nearest_in(pieces, centres[on_rim])

    # The paper's move can strand the rest of a piece that is not convex.
    is_stranded = _reaches_beyond(pieces, moved, spacing / math.sqrt(2))
    replacements = _in_quarters(pieces[is_stranded], centres[on_rim[is_stranded]], spacing)
    centres[on_rim] = moved
    is_kept[on_rim] = ~is_stranded
    return np.vstack([centres[is_kept], replacements])


def _reaches_beyond(pieces: Shapes, points: Points, distance: float) -> Mask:
    """Whether some of each piece is further than `distance` from its point."""
    corners, piece = shapely.get_coordinates(pieces, return_index=True)
    is_too_far = norm(corners - points[piece]) > distance * (1 + _ROUNDING)
    return np.bincount(piece[is_too_far], minlength=len(pieces)) > 0


def _in_quarters(pieces: Shapes, centres: Points, spacing: float) -> Points:
    """A point of each piece in each quarter of its square that holds some of it.

    Any point of a quarter will do for all of that quarter, whose diagonal is `spacing` / √2.
    """
    offsets = TO_CORNERS * spacing / 4
    quarters = (centres[:, None] + offsets[None]).reshape(-1, 2)
    parts, has_part = _pieces_in_squares(pieces.repeat(4), quarters, spacing / 2)
    return nearest_in(parts, quarters[has_part])


def _pieces_in_squares(
    shapes: Shapes | BaseGeometry, centres: Points, side: float
) -> tuple[Shapes, Mask]:
    """What each square holds of `shapes`, for those that hold some area, and which those are."""
    pieces = np.asarray(shapely.intersection(np.asarray(shapes), _squares(centres, side)))
    has_piece = shapely.area(pieces) > _LEAST_PIECE * side**2
    return pieces[has_piece], has_piece


def _squares(centres: Points, side: float) -> Shapes:
    return boxes_between(centres - side / 2, centres + side / 2)


def shrunken(sensors: Sensors, spacing: float) -> Sensors:
    """The sensors with `spacing` / √2 taken off each range, as in the paper's Lemma 2."""
    loss = checked_spacing(spacing) / math.sqrt(2)
    shorter = []
    for sensor in sensors:
        by_modality = {}
        for modality, radius in zip(sensor.modalities, sensor.ranges, strict=True):
            if not is_traced(radius) and np.any(radius <= loss):
                least = float(np.min(radius))
                raise ValueError(
                    f"spacing is {spacing:g}, which leaves nothing of a radius of {least:g}: give "
                    f"a spacing under radius × √2, which is {least * math.sqrt(2):g}."
                )
            by_modality[modality] = radius - loss
        radius = by_modality.get(UNNAMED, by_modality)
        shorter.append(Sensor(radius=radius, cost=sensor.cost, name=sensor.name))
    return tuple(shorter)

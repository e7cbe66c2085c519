"""From a region to a grid of points: Xu, Sahni and Rao's Section IV."""

import math

import numpy as np
import shapely
from jaxtyping import Float, Shaped

from sensorjax.core import checks
from sensorjax.core.arrays import is_traced
from sensorjax.core.memory import require_memory
from sensorjax.geometry.regions.region import PlanarRegion, Points
from sensorjax.geometry.sensor import UNNAMED, Sensor

_BYTES_PER_TILE = 500  # each may become a Shapely polygon


def checked_spacing(spacing: float) -> float:
    if is_traced(spacing):
        raise ValueError("spacing sets a shape, so it cannot be traced: pass a Python number.")
    if not checks.amounts("spacing", spacing) > 0:
        raise ValueError("spacing is 0: give the distance between neighbouring points.")
    return float(spacing)


def tile_centres(region: PlanarRegion, spacing: float, rings: int = 0) -> Points:
    """Of the squares that tile the region's bounding box from its lower left corner, and of so
    many `rings` of squares around them. In the plane."""
    low, high = region.bounds
    shape = np.ceil((high - low) / spacing * (1 - 1e-12)) + 2 * rings
    what = f"A grid of spacing {spacing:g}"
    require_memory(_BYTES_PER_TILE * shape.prod(), what, "check its units, or widen it")
    return low + (np.indices(shape.astype(int)).reshape(2, -1).T + 0.5 - rings) * spacing


def grid_points(region: PlanarRegion, spacing: float) -> Points:
    """Points of the region, in the plane, with all of it within `spacing` / √2 of one of them."""
    spacing = checked_spacing(spacing)
    outline = region.outline
    centres = tile_centres(region, spacing)
    kept = shapely.intersects_xy(outline, *centres.T)
    near = np.flatnonzero(~kept)
    near = near[shapely.intersects(outline, _squares(centres[near], spacing))]
    pieces, real = _pieces(outline, centres[near], spacing)
    near = near[real]
    moved = _nearest(pieces, centres[near])
    corners, piece = shapely.get_coordinates(pieces, return_index=True)
    too_far = np.hypot(*(corners - moved[piece]).T) > spacing / math.sqrt(2) * (1 + 1e-12)
    split = np.bincount(piece[too_far], minlength=len(near)) > 0
    # The paper's move to the boundary can strand the rest of a piece that is not convex. Every
    # point of a quarter tile will do for all of that quarter, whose diagonal is spacing / √2.
    offsets = np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]]) * spacing / 4
    quarters = (centres[near[split], None] + offsets[None]).reshape(-1, 2)
    parts, real = _pieces(pieces[split].repeat(4), quarters, spacing / 2)
    centres[near] = moved
    kept[near] = ~split
    return np.vstack([centres[kept], _nearest(parts, quarters[real])])


def shrunken(sensors: tuple[Sensor, ...], spacing: float) -> tuple[Sensor, ...]:
    """The sensors with `spacing` / √2 taken off each range, as in Lemma 2."""
    loss = checked_spacing(spacing) / math.sqrt(2)
    result = []
    for sensor in sensors:
        for radius in sensor.ranges:
            if not is_traced(radius) and np.any(radius <= loss):
                least = float(np.min(radius))
                raise ValueError(
                    f"spacing is {spacing:g}, which leaves nothing of a radius of {least:g}: give "
                    f"a spacing under radius × √2, which is {least * math.sqrt(2):g}."
                )
        ranges = {m: r - loss for m, r in zip(sensor.modalities, sensor.ranges, strict=True)}
        radius = ranges.get(UNNAMED, ranges)
        result.append(Sensor(radius=radius, cost=sensor.cost, name=sensor.name))
    return tuple(result)


def _squares(centres: Points, side: float) -> Shaped[np.ndarray, " n"]:
    return np.asarray(shapely.box(*(centres - side / 2).T, *(centres + side / 2).T))


def _pieces(shapes: object, centres: Points, side: float) -> tuple[np.ndarray, np.ndarray]:
    """What each square holds of `shapes`, for those that hold some area, and which those are."""
    pieces = np.asarray(shapely.intersection(np.asarray(shapes), _squares(centres, side)))
    real = shapely.area(pieces) > 1e-13 * side**2
    return pieces[real], real


def _nearest(pieces: np.ndarray, centres: Points) -> Float[np.ndarray, "n 2"]:
    return shapely.get_coordinates(shapely.shortest_line(pieces, shapely.points(centres)))[::2]

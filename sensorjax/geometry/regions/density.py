"""How weight is spread over a region."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import shapely
from jaxtyping import Float
from shapely.geometry.base import BaseGeometry

from sensorjax.core import checks
from sensorjax.core.arrays import Numbers, is_traced
from sensorjax.core.text import place_text
from sensorjax.geometry.arguments import Weights
from sensorjax.geometry.arrays import Bounds, Indices, Points, Values
from sensorjax.geometry.regions.plane import LocalPlane, bounds_of
from sensorjax.geometry.shapes import boxes_between, nearest_in

_CELLS_FOR_FUNCTION = 256
"""A density that is a function is read at so many cells along the region's longer side."""
_CELLS_PER_RADIAN = 3000
"""On the Earth even a constant needs cells, about 2 km wide, since the projection swells areas."""
_MOST_CELLS_FOR_CONSTANT = 64
_BAND_DIGITS = 3
"""The values within one band differ by at most so many powers of ten."""
_MOST_BANDS = 12


class Density(NamedTuple):
    """Weight per unit of the plane's area: constant in each cell between the lines `xs`, `ys`."""

    xs: Float[np.ndarray, " columns+1"]
    ys: Float[np.ndarray, " rows+1"]
    values: Float[np.ndarray, "columns rows"]

    @staticmethod
    def unit(bounds: Bounds) -> "Density":
        """A density of 1, in a single cell."""
        xs, ys = bounds.T
        return Density(xs, ys, np.ones((1, 1)))

    @property
    def inner_xs(self) -> Values:
        """The lines between columns."""
        return self.xs[1:-1]

    @property
    def inner_ys(self) -> Values:
        """The lines between rows."""
        return self.ys[1:-1]

    def cells(self, points: Points) -> tuple[Indices, Indices]:
        """The column and the row of each point. A point outside gets the nearest cell."""
        x, y = points.T
        return np.searchsorted(self.inner_xs, x), np.searchsorted(self.inner_ys, y)

    def at(self, points: Points) -> Values:
        return self.values[self.cells(points)]

    def bands(self) -> Iterator[Float[np.ndarray, "columns rows"]]:
        """Arrays that add up to `values`, each of which holds numbers of a similar size."""
        is_positive = self.values > 0
        positive = self.values[is_positive]
        digits = np.log10(positive)
        below_largest = digits.max(initial=-np.inf) - digits
        band = np.minimum(below_largest // _BAND_DIGITS, _MOST_BANDS - 1)
        for index in np.unique(band):
            values = np.zeros_like(self.values)
            values[is_positive] = np.where(band == index, positive, 0)
            yield values


def density_over(outline: BaseGeometry, plane: LocalPlane, weights: Weights) -> Density:
    """A field's `weights`, a number or a function, on a grid over an outline in the plane."""
    low, high = bounds_of(outline)
    sides = high - low
    width = sides.max() or 1.0
    shape = np.ceil(sides / width * _cells_across(width, plane, weights)).clip(1).astype(int)
    xs = np.linspace(low[0], high[0], shape[0] + 1)
    ys = np.linspace(low[1], high[1], shape[1] + 1)
    x, y = np.meshgrid((xs[1:] + xs[:-1]) / 2, (ys[1:] + ys[:-1]) / 2, indexing="ij")
    centres = np.column_stack([x.ravel(), y.ravel()])

    if callable(weights):
        on_ground = _in_cells(weights, outline, plane, centres, sides / shape)
    else:
        on_ground = _constant(weights)
    values = on_ground / plane.stretch(centres) ** 2
    return Density(xs, ys, values.reshape(shape))


def _cells_across(width: float, plane: LocalPlane, weights: Weights) -> int:
    if callable(weights):
        return _CELLS_FOR_FUNCTION
    if plane.space.earth_radius is None:
        return 1
    cells = np.ceil(_CELLS_PER_RADIAN * width / plane.space.earth_radius)
    return int(np.clip(cells, 1, _MOST_CELLS_FOR_CONSTANT))


def _constant(weights: Numbers) -> float:
    if is_traced(weights) or checks.as_floats("weights", weights).ndim:
        raise ValueError(
            "weights on a region is a density: give a single number, or a function from an "
            "array of points, shape (n, 2), to their n densities."
        )
    return float(checks.amounts("weights", weights))


def _in_cells(
    function: Callable[[Points], Numbers],
    outline: BaseGeometry,
    plane: LocalPlane,
    centres: Float[np.ndarray, "cells 2"],
    cell_size: Float[np.ndarray, " 2"],
) -> Float[np.ndarray, " cells"]:
    """The function's value in each cell that the outline meets, and 0 in the others.

    It may mean nothing outside the outline, so a centre that is outside moves to the nearest point.
    """
    half = cell_size / 2
    is_met = shapely.intersects(outline, boxes_between(centres - half, centres + half))
    points = centres[is_met]
    is_outside = ~shapely.intersects_xy(outline, *points.T)
    points[is_outside] = nearest_in(outline, points[is_outside])

    values = np.zeros(len(centres))
    values[is_met] = _checked_call(function, plane.from_plane(points))
    return values


def _checked_call(function: Callable[[Points], Numbers], points: Points) -> Values:
    values = checks.as_floats("weights(points)", function(points))
    if values.shape not in ((), (len(points),)):
        raise ValueError(
            f"weights returned shape {values.shape} for points of shape {points.shape}: "
            "return one density for each point."
        )
    values = np.broadcast_to(values, len(points))
    bad = np.flatnonzero(~np.isfinite(values) | (values < 0))
    if len(bad):
        raise ValueError(
            f"weights is {values[bad[0]]:g} at {place_text(points[bad[0]])}: a density must "
            "be a finite number, 0 or more."
        )
    return values

"""Lines and polygons over terrain, as the cells of its grid.

Shapes here are on the grid: x is the row and y the column, and a cell is a unit square. Cells are
*numbered* row by row.
"""

from typing import NamedTuple

import numpy as np
import shapely
from jaxtyping import Bool, Float, Int
from shapely.geometry.base import BaseGeometry

from sensorjax.core import checks
from sensorjax.core.memory import require_memory
from sensorjax.geometry.arguments import Weights
from sensorjax.geometry.arrays import Indices, Mask, Points, Segments, Values
from sensorjax.geometry.filters.terrain.model import Cell, Terrain
from sensorjax.geometry.joins import runs
from sensorjax.geometry.part import SightWarning
from sensorjax.geometry.shapes import Shapes, has_lines, lines_of, segmentized, segments_of
from sensorjax.geometry.space import Space

_PIECES = 256
"""An edge that is straight in degrees is curved on a projected grid. So each shape is first cut
into at least so many pieces."""
_SHORTEST_PIECE_DEGREES = 1e-9
_BLOCK = 32
"""A polygon is tested against square blocks of so many cells a side, before any single cell."""
_BLOCK_INSET = 0.4
"""A block is shrunk by this share of a cell, which just keeps the centres of its outer cells."""
_LEAST_SHARE = 1e-12
"""A smaller share of a segment is only rounding, where it passes through the corner of a cell."""
_BYTES_PER_CELL = 200.0


class _Amounts(NamedTuple):
    """How much of a shape is in each of some cells. A cell may be listed more than once."""

    number: Int[np.ndarray, " cells"]
    amount: Float[np.ndarray, " cells"]


def cell_targets(
    terrain: Terrain, space: Space, shapes: Shapes, weights: Weights, totals: Values | None
) -> tuple[Float[np.ndarray, "cells 2"], Float[np.ndarray, " *weights"]]:
    """The centres of the cells that the shapes hold or cross, row by row, and their weights.

    A cell of a polygon weighs 1, and a cell of a line its length there, times `weights`. If there
    are `totals`, each is shared among the cells of its shape.
    """
    linear = has_lines(shapes)
    shapes = _on_grid(terrain, shapes)
    number, amount = _amounts(terrain, space, shapes, totals, linear)
    cells = np.array(np.divmod(number, terrain.shape[1])).T

    has_height = ~np.isnan(terrain.ground(cells))
    if not has_height.any():
        raise ValueError(
            f"The targets hold no cell with a height in {terrain.describe()}: check their "
            "coordinate system."
        )
    if not (has_height.all() and shapely.covers(_around_grid(terrain), shapes).all()):
        message = f"{terrain.source} has no heights for part of the targets, which is left out."
        SightWarning(message).warn()
        cells = cells[has_height]
        amount = amount[has_height]

    points = terrain.from_grid(cells + 0.5)
    if totals is not None:
        return points, amount
    given = weights(points) if callable(weights) else weights
    density = np.asarray(checks.as_floats("weights", given))
    if linear:
        return points, density * amount
    return points, density


def _on_grid(terrain: Terrain, shapes: Shapes) -> Shapes:
    if terrain.frame == "degrees":
        longest = (shapely.length(shapes) / _PIECES).clip(_SHORTEST_PIECE_DEGREES)
        shapes = segmentized(shapes, longest)
    return shapely.transform(shapes, terrain.to_grid)


def _around_grid(terrain: Terrain) -> BaseGeometry:
    """The grid, with a border of half a cell."""
    rows, columns = terrain.shape
    return shapely.box(-0.5, -0.5, rows + 0.5, columns + 0.5)


def _amounts(
    terrain: Terrain, space: Space, shapes: Shapes, totals: Values | None, linear: bool
) -> _Amounts:
    """The amount of all the shapes in each cell that has any, in order of number."""
    numbers = []
    amounts = []
    for index, shape in enumerate(shapes):
        number, amount = _crossed(terrain, space, shape) if linear else _held(terrain, shape)
        if totals is not None:
            amount = amount * totals[index] / (amount.sum() or 1)
        numbers.append(number)
        amounts.append(amount)

    if len(shapes) == 1 and not linear:  # one polygon lists each cell once, and in order
        return _Amounts(numbers[0], amounts[0])
    distinct, cell = np.unique(np.concatenate(numbers), return_inverse=True)
    return _Amounts(distinct, np.bincount(cell, np.concatenate(amounts), len(distinct)))


def _held(terrain: Terrain, polygon: BaseGeometry) -> _Amounts:
    """The cells whose centres a polygon holds or, if it is too small for any, the one it is in."""
    if polygon.is_empty or not np.isfinite(polygon.bounds).all():
        return _Amounts(np.zeros(0, int), np.zeros(0))
    corners = np.round(np.reshape(polygon.bounds, (2, 2)))
    low, high = corners.clip(0, np.array([terrain.shape])).astype(int)
    size = _BYTES_PER_CELL * np.prod(high - low, dtype=float)
    require_memory(size, "The cells of the targets", "use a coarser model, or a smaller area")

    rows = np.arange(low[0], high[0])[:, None]
    columns = np.arange(low[1], high[1])[None]
    number = (rows * terrain.shape[1] + columns)[_centres_inside(polygon, low, high)]
    if not len(number):
        number, _ = _numbered(terrain, shapely.get_coordinates(polygon.point_on_surface()))
    return _Amounts(number, np.ones(len(number)))


def _centres_inside(
    polygon: BaseGeometry, low: Cell, high: Cell
) -> Bool[np.ndarray, "rows columns"]:
    """Whether a polygon holds the centre of each cell from `low` up to, but without, `high`.

    Only the cells of blocks that its boundary meets are tested one by one.
    """
    top, left = low
    bottom, right = high
    block_top = np.arange(top, bottom, _BLOCK)[:, None]
    block_left = np.arange(left, right, _BLOCK)[None]
    blocks = shapely.box(
        block_top + _BLOCK_INSET,
        block_left + _BLOCK_INSET,
        np.minimum(block_top + _BLOCK, bottom) - _BLOCK_INSET,
        np.minimum(block_left + _BLOCK, right) - _BLOCK_INSET,
    )

    def by_cell(by_block: np.ndarray) -> np.ndarray:
        return by_block.repeat(_BLOCK, 1).repeat(_BLOCK, 0)

    shapely.prepare(polygon)
    is_covered = np.asarray(shapely.covers(polygon, blocks))
    is_on_boundary = np.asarray(shapely.intersects(polygon, blocks)) & ~is_covered
    is_inside = by_cell(is_covered)
    row, column = np.unravel_index(np.flatnonzero(by_cell(is_on_boundary)), is_inside.shape)
    is_inside[row, column] = shapely.intersects_xy(polygon, row + top + 0.5, column + left + 0.5)
    return is_inside[: bottom - top, : right - left]


def _crossed(terrain: Terrain, space: Space, lines: BaseGeometry) -> _Amounts:
    """The cell and the length of each piece into which the grid cuts some lines."""
    # Each segment is clipped by itself, since an overlay would merge a street that is drawn twice.
    segments, _ = segments_of(lines)
    segments, _ = segments_of(shapely.intersection(lines_of(segments), _around_grid(terrain)))
    segment, share = _grid_cuts(segments)
    start, end = segments[segment, 0], segments[segment, 1]
    cuts = start + share[:, None] * (end - start)

    # Piece `k` runs from cut `k` to the next.
    piece = np.flatnonzero((np.diff(segment) == 0) & (np.diff(share) > _LEAST_SHARE))
    number, is_on_grid = _numbered(terrain, (cuts[piece] + cuts[piece + 1]) / 2)
    piece = piece[is_on_grid]
    points = terrain.from_grid(cuts)
    return _Amounts(number, np.asarray(space.distance(points[piece], points[piece + 1])))


def _grid_cuts(segments: Segments) -> tuple[Indices, Values]:
    """In order: a segment, and a share of it at which it starts, crosses the grid, or ends."""
    every = np.arange(len(segments))
    cut_segments = [every, every]
    shares = [np.zeros(len(segments)), np.ones(len(segments))]
    for axis in (0, 1):
        start, end = segments[:, 0, axis], segments[:, 1, axis]
        first_line = np.ceil(np.minimum(start, end)).astype(int)
        stop_line = np.ceil(np.maximum(start, end)).astype(int)
        segment, line = runs(first_line, stop_line)
        cut_segments.append(segment)
        shares.append((line - start[segment]) / (end - start)[segment])

    segment = np.concatenate(cut_segments)
    share = np.concatenate(shares)
    order = np.lexsort((share, segment))
    return segment[order], share[order]


def _numbered(terrain: Terrain, points: Points) -> tuple[Indices, Mask]:
    """The numbers of the cells of those points that are on the grid, and which those are."""
    cells = np.floor(points).astype(int)
    is_on_grid = terrain.holds(cells)
    row, column = cells[is_on_grid].T
    return row * terrain.shape[1] + column, is_on_grid

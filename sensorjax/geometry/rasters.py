"""Polygons from grids of true and false, for outlines that have no exact form."""

from collections.abc import Callable

import numpy as np
import shapely
from jaxtyping import Bool, Float
from shapely.geometry.base import BaseGeometry

from sensorjax.geometry.part import Viewpoints
from sensorjax.geometry.shapes import Shapes

Sees = Callable[[int, np.ndarray, np.ndarray], np.ndarray]
"""Given an outline's index, and its site and a point for each pair: which points are seen."""

_CELLS_ACROSS = 128
"""The side of the grid on which an outline is drawn."""
_MOST_ZOOMS = 4
"""How many times the grid may close in on what is seen."""
_WORTH_ZOOMING = 0.6
"""The grid closes in if all that is seen lies within this share of its side."""


def polygon_of_cells(cells: Bool[np.ndarray, "rows columns"]) -> BaseGeometry:
    """The union of the true cells, as unit squares with the row as x and the column as y."""
    row, column = np.nonzero(np.diff(cells.astype(np.int8), prepend=0, append=0))
    # In each row, the changes take turns to start and to end a run of true cells.
    runs = shapely.box(row[::2], column[::2], row[::2] + 1, column[1::2])
    return shapely.simplify(shapely.union_all(np.asarray(runs)), 0)


def outlines_where(sees: Sees, outlines: Shapes, viewpoints: Viewpoints) -> Shapes:
    """The part of each outline that is seen, judged at the cells of a grid over it."""
    clipped = outlines.copy()
    for index in np.flatnonzero(~shapely.is_empty(outlines)).tolist():
        seen = _seen_polygon(sees, index, viewpoints.points[index], outlines[index])
        clipped[index] = outlines[index].intersection(seen)
    return clipped


def _seen_polygon(
    sees: Sees, index: int, site: Float[np.ndarray, " dimensions"], outline: BaseGeometry
) -> BaseGeometry:
    """What one site sees within the bounds of its outline. In 3-D, that is at its own height."""
    cells = np.indices((_CELLS_ACROSS, _CELLS_ACROSS)).reshape(2, -1).T
    sites = np.tile(site, (len(cells), 1))
    low, high = np.reshape(outline.bounds, (2, 2))
    zooms = 0
    while True:
        cell_size = (high - low) / _CELLS_ACROSS
        points = sites.copy()
        points[:, :2] = low + (cells + 0.5) * cell_size
        seen = sees(index, sites, points)

        # What is too small to hold a cell's centre is most likely to be at the site.
        found = np.vstack([points[seen, :2], site[None, :2]])
        closer_low = np.maximum(found.min(0) - 2 * cell_size, low)
        closer_high = np.minimum(found.max(0) + 2 * cell_size, high)
        is_small = np.all(closer_high - closer_low < _WORTH_ZOOMING * (high - low))
        if zooms == _MOST_ZOOMS or not is_small or np.any(closer_high <= closer_low):
            break
        low, high = closer_low, closer_high
        zooms += 1

    steps = polygon_of_cells(seen.reshape(_CELLS_ACROSS, _CELLS_ACROSS))
    smooth = shapely.simplify(steps, 1)  # a slanted edge is then a line, and no staircase
    return shapely.transform(smooth, lambda on_grid: low + on_grid * cell_size)

"""An elevation model, and where points lie on it."""

from __future__ import annotations

import dataclasses
import functools
import logging
from typing import TYPE_CHECKING, Literal, Protocol

import numpy as np
from jaxtyping import Float, Int

from sensorjax.core.memory import require_memory
from sensorjax.core.text import place_text
from sensorjax.geometry.arrays import Mask, Points, Values
from sensorjax.geometry.vectors import norm

if TYPE_CHECKING:  # pyproj is slow to load
    from pyproj import CRS, Transformer

Cell = Int[np.ndarray, " 2"]
"""A row and a column."""
Cells = Int[np.ndarray, "_ 2"]

MOST_CELLS_AT_ONCE = 2**25
"""No larger window of a model is read, if smaller ones will do."""
_TILE = 1024
"""The heights of scattered cells are read in square tiles of so many cells a side."""
_BEYOND_ANY_GRID = 2**31
_BYTES_PER_CELL = 24.0
_DEGREES = "OGC:CRS84"


class Grid(Protocol):
    """Heights in metres, with NaN where there are no data. It may be read only when sliced."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, window: tuple[slice, slice], /) -> Float[np.ndarray, "rows columns"]: ...


@dataclasses.dataclass(frozen=True, eq=False)
class Terrain:
    """The height of the ground in each cell of a grid. `io.read_terrain` makes one."""

    grid: Grid = dataclasses.field(repr=False)
    transform: Float[np.ndarray, "2 3"] = dataclasses.field(repr=False)
    """From (column, row, 1) to x and y in `crs`."""
    crs: CRS | None = dataclasses.field(default=None, repr=False)
    source: str = "the terrain"
    frame: Literal["own", "metres", "degrees"] = "own"
    """How points are given: in `crs`, in `crs` converted to metres, or in degrees."""
    unit: float | None = None
    """If there is no `crs`: the metres in a unit of x and y. They count as metres if it is None."""
    _loaded: list[tuple[Cell, np.ndarray]] = dataclasses.field(default_factory=list, repr=False)
    """The first cell and the heights of the last window that was read. Copies share it."""

    @property
    def shape(self) -> tuple[int, int]:
        """The number of rows and of columns."""
        return self.grid.shape[0], self.grid.shape[1]

    @property
    def geographic(self) -> bool:
        """Whether points are given as longitude and latitude."""
        return self.frame == "degrees" or self._is_in_degrees

    @property
    def _is_in_degrees(self) -> bool:
        return self.crs is not None and self.crs.is_geographic

    def for_sites(self, sites: Points, geographic: bool) -> Terrain:
        """This terrain, set to read points in the frame in which these sites lie on it."""
        if geographic and self.crs is None:
            raise ValueError(
                f"{self.source} has no coordinate system, so it cannot be matched with degrees: "
                "give it one, or give the sites in its own x and y."
            )
        if geographic:
            return dataclasses.replace(self, frame="degrees")
        if self.crs is None or self.geographic or self.holds(self.cells(sites)).any():
            return self

        for frame in ("metres", "degrees"):
            other = dataclasses.replace(self, frame=frame)
            if len(sites) and other.holds(other.cells(sites)).all():
                logging.getLogger("sensorjax.io").warning(
                    "The sites lie on %s only if they are in %s, so they are read so.",
                    self.source,
                    frame,
                )
                return other
        return self

    def in_unit(self, metres: float) -> Terrain:
        """This terrain with no `crs`, set to read x and y in a unit of so many `metres`."""
        scale = 1 if self.unit is None else self.unit / metres
        return dataclasses.replace(self, transform=self.transform * scale, unit=metres)

    def to_grid(self, points: Points) -> Points:
        """The row and the column of each point, with fractions. A cell's centre is at a half."""
        x, y = self._into_crs(points).T - self.transform[:, 2:]
        x_by_column, x_by_row = self.transform[0, :2]
        y_by_column, y_by_row = self.transform[1, :2]
        if self._is_in_degrees:  # count longitudes from the model's middle, across the date line
            middle = x_by_column * self.shape[1] / 2
            x = x - 360 * np.round((x - middle) / 360)

        # Invert the transform by Cramer's rule.
        determinant = x_by_column * y_by_row - x_by_row * y_by_column
        row = (x_by_column * y - y_by_column * x) / determinant
        column = (y_by_row * x - x_by_row * y) / determinant
        return np.array([row, column]).T

    def from_grid(self, positions: Points) -> Points:
        """The point at each row and column, which may have fractions."""
        return self._out_of_crs(self._grid_to_crs(positions))

    def cells(self, points: Points) -> Cells:
        """The cell of each point. A point on the model's far edge is in its last cell."""
        with np.errstate(invalid="ignore"):  # a point that PROJ cannot place is infinite
            positions = np.fmin(np.fmax(self.to_grid(points), -1), _BEYOND_ANY_GRID)
        cells = np.floor(positions).astype(int)
        cells[positions == np.array([self.shape])] -= 1
        return cells

    def holds(self, cells: Cells) -> Mask:
        """Whether each cell is on the model."""
        row, column = cells.T
        return (row >= 0) & (row < self.shape[0]) & (column >= 0) & (column < self.shape[1])

    def cells_of(self, name: str, points: Points) -> Cells:
        """The cells of points that must be on the model. Messages call them `name`."""
        cells = self.cells(points)
        off = np.flatnonzero(~self.holds(cells))
        if len(off):
            raise ValueError(
                f"{len(off):,} of the {name}, such as the one at {place_text(points[off[0]])}, lie "
                f"outside {self.describe()}: drop them, or check their coordinate system."
            )
        return cells

    def describe(self) -> str:
        """The model's name and extent, for messages."""
        corners = self.from_grid(np.array([[0, 0], self.shape], float))
        low, high = np.sort(corners, axis=0)
        return f"{self.source}, which runs from {place_text(low)} to {place_text(high)}"

    def cell_sizes(self, cells: Cells) -> Float[np.ndarray, "cells 2"]:
        """The metres on the ground from one row to the next, and from one column to the next."""
        crs = self.crs
        if crs is None:
            column_step, row_step, _ = self.transform.T
            steps = norm(np.array([row_step, column_step]))
            return np.broadcast_to(steps * (self.unit or 1), cells.shape)
        import pyproj

        def in_degrees(positions: Points) -> list[list[float]]:
            return _transformed(self._grid_to_crs(positions), crs, _DEGREES).T.tolist()

        earth = pyproj.Geod(ellps="WGS84")
        lon, lat = in_degrees(cells + 0.5)
        sizes = []
        for step in np.eye(2):
            next_lon, next_lat = in_degrees(cells + 0.5 + step[None])
            _, _, metres = earth.inv(lon, lat, next_lon, next_lat)
            sizes.append(metres)
        return np.column_stack(sizes)

    def heights(self, low: Cell, high: Cell) -> Float[np.ndarray, "rows columns"]:
        """The heights of the window from the cell `low` up to, but without, `high`."""
        for first_cell, block in self._loaded.copy():  # another thread may replace it
            if (first_cell <= low).all() and (high <= first_cell + block.shape).all():
                top, left = low - first_cell
                bottom, right = high - first_cell
                return block[top:bottom, left:right]

        size = _BYTES_PER_CELL * np.prod(high - low, dtype=float)
        require_memory(size, f"This window of {self.source}", "use a coarser model")
        block = np.asarray(self.grid[low[0] : high[0], low[1] : high[1]], np.float64)
        self._loaded[:] = [(low, block)]
        return block

    def ground(self, cells: Cells) -> Values:
        """The height of each cell."""
        if not len(cells):
            return np.zeros(0)
        low, high = window_of(cells)
        if np.prod(high - low, dtype=float) <= MOST_CELLS_AT_ONCE:
            return self.heights(low, high)[cells[:, 0] - low[0], cells[:, 1] - low[1]]

        tiles, tile = np.unique(cells // _TILE, axis=0, return_inverse=True)
        ground = np.zeros(len(cells))
        for index in range(len(tiles)):
            is_in_tile = tile == index
            ground[is_in_tile] = self.ground(cells[is_in_tile])
        return ground

    def _grid_to_crs(self, positions: Points) -> Points:
        row, column = positions.T
        axes = []
        for by_column, by_row, origin in self.transform:
            axes.append(by_column * column + by_row * row + origin)
        return np.column_stack(axes)

    def _into_crs(self, points: Points) -> Points:
        if self.frame == "own" or self.crs is None:
            return points
        if self.frame == "metres":
            return points / _metres_per_unit(self.crs)
        return _transformed(points, _DEGREES, self.crs)

    def _out_of_crs(self, points: Points) -> Points:
        if self.frame == "own" or self.crs is None:
            return points
        if self.frame == "metres":
            return points * _metres_per_unit(self.crs)
        return _transformed(points, self.crs, _DEGREES)


def window_of(cells: Cells) -> tuple[Cell, Cell]:
    """The `low` and the `high` of the smallest window that holds these cells."""
    row, column = cells.T
    return np.array([row.min(), column.min()]), np.array([row.max(), column.max()]) + 1


def _metres_per_unit(crs: CRS) -> float:
    return crs.axis_info[0].unit_conversion_factor


def _transformed(points: Points, source: CRS | str, target: CRS | str) -> Points:
    # pyproj mistakes an array of one element for a scalar.
    axes = points.T.tolist() if len(points) < 2 else points.T
    return np.column_stack(_transformer(source, target).transform(*axes))


@functools.lru_cache(maxsize=8)
def _transformer(source: CRS | str, target: CRS | str) -> Transformer:
    import pyproj

    return pyproj.Transformer.from_crs(source, target, always_xy=True)

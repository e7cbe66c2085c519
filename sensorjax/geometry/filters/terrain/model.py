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
from sensorjax.geometry.vectors import Points, norm

if TYPE_CHECKING:
    from pyproj import CRS, Transformer

Cells = Int[np.ndarray, "n 2"]
"""The row and the column of each."""
Corner = Int[np.ndarray, " 2"]

MOST_CELLS_AT_ONCE = 2**25
_TILE = 1024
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
    _loaded: list[tuple[Corner, np.ndarray]] = dataclasses.field(default_factory=list, repr=False)

    @property
    def shape(self) -> tuple[int, int]:
        """Rows and columns."""
        return self.grid.shape[0], self.grid.shape[1]

    @property
    def geographic(self) -> bool:
        """Whether points are given as longitude and latitude."""
        return self.frame == "degrees" or (self.crs is not None and self.crs.is_geographic)

    def for_sites(self, sites: Points, geographic: bool) -> Terrain:
        """The same, for points in the frame in which these sites lie on it."""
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

    def to_grid(self, points: Points) -> Points:
        """Row and column, with fractions. A cell's centre is at a half."""
        x, y = self._converted(points, inward=True).T - self.transform[:, 2:]
        (a, b), (d, e) = self.transform[:, :2]
        if self.crs is not None and self.crs.is_geographic:
            x = x - 360 * np.round((x - a * self.shape[1] / 2) / 360)
        return (np.array([a * y - d * x, e * x - b * y]) / (a * e - b * d)).T

    def from_grid(self, places: Points) -> Points:
        return self._converted(self._own(places), inward=False)

    def cells(self, points: Points) -> Cells:
        """A point on the model's far edge is in its last cell."""
        with np.errstate(invalid="ignore"):  # a point that PROJ cannot place is infinite
            places = np.fmin(np.fmax(self.to_grid(points), -1), 2**31)
        return np.floor(places).astype(int) - (places == np.array([self.shape]))

    def holds(self, cells: Cells) -> np.ndarray:
        rows, columns = cells.T
        return (rows >= 0) & (rows < self.shape[0]) & (columns >= 0) & (columns < self.shape[1])

    def cells_of(self, name: str, points: Points) -> Cells:
        """As `cells`, but a point off the model is an error."""
        cells = self.cells(points)
        if len(off := np.flatnonzero(~self.holds(cells))):
            raise ValueError(
                f"{len(off):,} of the {name}, such as the one at {place_text(points[off[0]])}, lie "
                f"outside {self.describe()}: drop them, or check their coordinate system."
            )
        return cells

    def describe(self) -> str:
        low, high = np.sort(self.from_grid(np.array([[0, 0], self.shape], float)), axis=0)
        return f"{self.source}, which runs from {place_text(low)} to {place_text(high)}"

    def cell_sizes(self, cells: Cells) -> Points:
        """The metres on the ground from one row to the next, and from one column to the next."""
        if self.crs is None:
            return np.broadcast_to(norm(self.transform.T[1::-1]), cells.shape)
        import pyproj

        ends = [self._own(cells + 0.5 + step) for step in np.array([[[0, 0]], [[1, 0]], [[0, 1]]])]
        start, *others = (_transformed(end, self.crs, _DEGREES).T.tolist() for end in ends)
        earth = pyproj.Geod(ellps="WGS84")
        return np.column_stack([earth.inv(*start, *end)[2] for end in others])

    def heights(self, low: Corner, high: Corner) -> Float[np.ndarray, "rows columns"]:
        """From the cell `low` up to, but without, `high`. The last window read is kept."""
        for corner, block in self._loaded[:]:
            if (corner <= low).all() and (high <= corner + block.shape).all():
                (top, left) = low - corner
                (bottom, right) = high - corner
                return block[top:bottom, left:right]
        size = 24.0 * np.prod(high - low, dtype=float)
        require_memory(size, f"This window of {self.source}", "use a coarser model")
        block = np.asarray(self.grid[low[0] : high[0], low[1] : high[1]], np.float64)
        self._loaded[:] = [(low, block)]
        return block

    def ground(self, cells: Cells) -> Float[np.ndarray, " n"]:
        if not len(cells):
            return np.zeros(0)
        low, high = window_of(cells)
        if np.prod(high - low, dtype=float) <= MOST_CELLS_AT_ONCE:
            return self.heights(low, high)[cells[:, 0] - low[0], cells[:, 1] - low[1]]
        tile = np.unique(cells // _TILE, axis=0, return_inverse=True)[1]
        ground = np.zeros(len(cells))
        for index in range(tile.max() + 1):
            ground[tile == index] = self.ground(cells[tile == index])
        return ground

    def _own(self, places: Points) -> Points:
        rows, columns = places.T
        return np.column_stack([a * columns + b * rows + c for a, b, c in self.transform])

    def _converted(self, points: Points, *, inward: bool) -> Points:
        """Into `crs`, or out of it."""
        if self.frame == "own" or self.crs is None:
            return points
        if self.frame == "metres":
            unit = self.crs.axis_info[0].unit_conversion_factor
            return points / unit if inward else points * unit
        return _transformed(points, *(_DEGREES, self.crs)[:: 1 if inward else -1])


def window_of(cells: Cells) -> tuple[Corner, Corner]:
    rows, columns = cells.T
    return np.array([rows.min(), columns.min()]), np.array([rows.max(), columns.max()]) + 1


def _transformed(points: Points, source: CRS | str, target: CRS | str) -> Points:
    # pyproj mistakes an array of one element for a scalar.
    axes = points.T.tolist() if len(points) < 2 else points.T
    return np.column_stack(_transformer(source, target).transform(*axes))


@functools.lru_cache(maxsize=8)
def _transformer(source: CRS | str, target: CRS | str) -> Transformer:
    import pyproj

    return pyproj.Transformer.from_crs(source, target, always_xy=True)

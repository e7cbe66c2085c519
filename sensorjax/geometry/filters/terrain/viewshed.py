"""Which targets each of many towers sees over the ground.

Towers that stand close together share one *window* of the model, and are swept in batches by
`rings.py`. Each cell has a 64-bit word, with a bit for each tower of the batch that sees it.

A tower has four lanes, in this order: down the rows, up them, right along the columns, and left.
"""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Float64, Int, Int32, Int64, UInt8

from sensorjax.core.arrays import host_precision
from sensorjax.core.kernels.compiled import kernel
from sensorjax.core.kernels.intrinsics import lowest_bit
from sensorjax.core.memory import require_memory
from sensorjax.core.threads import in_parallel
from sensorjax.geometry.arrays import Indices, Values
from sensorjax.geometry.filters.terrain.model import (
    MOST_CELLS_AT_ONCE,
    Cell,
    Cells,
    Terrain,
    window_of,
)
from sensorjax.geometry.filters.terrain.rings import RINGS_AT_ONCE, Lanes, next_rings

SeenPairs = Int32[np.ndarray, "2 _"]
"""Targets in the first row, and the numbers of towers that see them in the second."""

_LANES = 4
_SMALL_BATCH = 8
_LARGE_BATCH = 48
"""A batch has one of two sizes, so that few shapes are compiled. Neither may exceed 64."""
_TOWERS_FOR_LARGE_BATCH = 3 * _SMALL_BATCH
_CELLS_FOR_LARGE_BATCH = MOST_CELLS_AT_ONCE // 4
"""Large batches are for more than so many towers, in a window of no more than so many cells."""
_SMALL_WINDOW = 2**20
"""A window of so few cells is never worth cutting in two."""
_REACH_MARGIN = 1.02
_REACH_MARGIN_IN_CELLS = 1.5
"""A sweep goes this much beyond a tower's reach, since a point is not at its cell's centre."""
_MOST_RINGS = 2**30
_LEAST_HALF_WIDTH = 64
_LEAST_FLAT_LENGTH = 2**16
"""Lanes, and the flat array of heights, are padded to at least these sizes."""
_NO_HORIZON = -1e9
"""The horizon where there has been no ground. It is finite, so it can be weighted."""
_BYTES_PER_CELL = 64.0
_BYTES_PER_PAIR = 24.0


class Towers(NamedTuple):
    """Sensors on masts. One is in range of a target whose point is within `reach` of its own."""

    numbers: Int32[np.ndarray, " towers"]
    cells: Int64[np.ndarray, "towers 2"]
    points: Float64[np.ndarray, "towers axes"]
    """Cartesian coordinates, as `Space.embed` gives them."""
    reach: Float64[np.ndarray, " towers"]


class _Sweeps(NamedTuple):
    """What is swept for each tower. Lengths are in metres."""

    mast: Float[np.ndarray, " towers"]
    reach: Float[np.ndarray, " towers"]
    cell_size: Float[np.ndarray, "towers 2"]
    low: Int[np.ndarray, "towers 2"]
    high: Int[np.ndarray, "towers 2"]
    """The cells from `low` up to, but without, `high` hold the tower and all its targets."""


class _TargetsByCell(NamedTuple):
    """The targets in cell `c` of a window are `order[before[c]:before[c + 1]]`."""

    before: Int32[np.ndarray, " cells+1"]
    order: Int32[np.ndarray, " inside"]
    points: Float64[np.ndarray, "targets axes"]
    columns: int
    """The width of the window, whose cells are numbered row by row."""


def visible_targets(
    terrain: Terrain,
    towers: Towers,
    masts: Values,
    reach_in_metres: Values,
    target_cells: Cells,
    target_points: Float[np.ndarray, "targets axes"],
    target_height: float,
) -> SeenPairs:
    """The targets that towers see within range. `reach_in_metres` need only be about right."""
    found: list[SeenPairs] = [np.zeros((2, 0), np.int32)]
    if not (len(masts) and len(target_cells)):
        return found[0]
    sweeps = _sweeps_for(terrain, towers.cells, masts, reach_in_metres, target_cells)

    for group in _compact_groups(np.arange(len(masts)), sweeps, at_once=None):
        low = sweeps.low[group].min(0)
        high = sweeps.high[group].max(0)
        ground = terrain.heights(low, high)
        window = _Window(ground, low, target_cells, target_points, target_height)
        found += window.seen_by(towers, sweeps, group)
    return np.concatenate(found, axis=1)


def _sweeps_for(
    terrain: Terrain, cells: Cells, masts: Values, reach: Values, target_cells: Cells
) -> _Sweeps:
    """Each sweep stops at its tower's reach, or where the targets do."""
    cell_size = terrain.cell_sizes(cells)
    reach = _REACH_MARGIN * reach + _REACH_MARGIN_IN_CELLS * cell_size.max(1)
    rings = np.ceil((reach[:, None] / cell_size).clip(0, _MOST_RINGS)).astype(int)
    targets_low, targets_high = window_of(target_cells)
    low = np.clip(targets_low[None], cells - rings, cells)
    high = np.clip(targets_high[None], cells + 1, cells + rings + 1)
    return _Sweeps(masts, reach, cell_size, low, high)


def _compact_groups(towers: Indices, sweeps: _Sweeps, at_once: int | None) -> list[Indices]:
    """Halve some towers until one window serves each group with little to spare.

    If they will be swept so many `at_once`, that holds for each such batch.
    """
    low = sweeps.low[towers]
    high = sweeps.high[towers]
    sides = high.max(0) - low.min(0)
    mean_cells = np.prod(high - low, axis=1, dtype=float).mean()
    cells_if_apart = mean_cells * (at_once or len(towers))
    allowed = np.clip(cells_if_apart, _SMALL_WINDOW, MOST_CELLS_AT_ONCE)
    if len(towers) <= (at_once or 1) or np.prod(sides, dtype=float) <= allowed:
        return [towers]

    along_longer_side = towers[np.argsort((low + high)[:, sides.argmax()], kind="stable")]
    first, second = np.array_split(along_longer_side, 2)
    return _compact_groups(first, sweeps, at_once) + _compact_groups(second, sweeps, at_once)


class _Window:
    """The `ground` of a part of the model, from the cell `low` on, and the targets in it."""

    def __init__(
        self,
        ground: Float[np.ndarray, "rows columns"],
        low: Cell,
        target_cells: Cells,
        target_points: Float[np.ndarray, "targets axes"],
        target_height: float,
    ) -> None:
        require_memory(_BYTES_PER_CELL * ground.size, "These viewsheds", "shorten the radius")
        self.ground = ground
        self.low = low
        self.target_height = target_height
        self.padding = _half_width_for(max(ground.shape))
        with host_precision():
            self.flat_heights = jax.device_put(_flattened(ground, self.padding), may_alias=True)

        rows, columns = ground.shape
        row, column = (target_cells - low[None]).T
        inside = np.flatnonzero((row >= 0) & (row < rows) & (column >= 0) & (column < columns))
        cell = (row * columns + column)[inside]
        counts = np.bincount(cell, minlength=ground.size)
        self.target_counts = counts.astype(np.int32).reshape(ground.shape)

        before = np.zeros(ground.size + 1, np.int32)
        counts.cumsum(out=before[1:])
        order = inside[np.argsort(cell, kind="stable")].astype(np.int32)
        points = np.require(target_points, float, ["C_CONTIGUOUS", "WRITEABLE"])
        self.targets = _TargetsByCell(before, order, points, columns)

    def seen_by(self, towers: Towers, sweeps: _Sweeps, group: Indices) -> list[SeenPairs]:
        """What a `group` of the towers see, batch by batch."""
        batch_size = _SMALL_BATCH
        if len(group) > _TOWERS_FOR_LARGE_BATCH and self.ground.size <= _CELLS_FOR_LARGE_BATCH:
            batch_size = _LARGE_BATCH
        batches = []
        for near in _compact_groups(group, sweeps, at_once=batch_size):
            batches += np.split(near, range(batch_size, len(near), batch_size))

        def seen_by_batch(batch: Indices) -> SeenPairs:
            own_towers = Towers(*(column[batch] for column in towers))
            own_sweeps = _Sweeps(*(column[batch] for column in sweeps))
            words = self._swept(own_towers.cells, own_sweeps, batch_size)
            return self._pairs(words, own_sweeps.low.min(0) - self.low, own_towers)

        return in_parallel(seen_by_batch, batches)

    def _swept(
        self, cells: Cells, sweeps: _Sweeps, batch_size: int
    ) -> Int64[np.ndarray, "rows columns"]:
        """The word of each cell in the smallest window that holds these towers' sweeps."""
        row, column = (cells - self.low[None]).T
        eyes = self.ground[row, column] + sweeps.mast
        lanes = self._lanes(row, column, eyes, sweeps.cell_size, batch_size)

        # How many rings matter in each lane, and how many cells to either side of it.
        down, right = (sweeps.high - 1 - cells).T
        up, left = (cells - sweeps.low).T
        rings = _by_lane(batch_size, down, up, right, left)
        across_rows = np.maximum(right, left)
        across_columns = np.maximum(down, up)
        beside = _by_lane(batch_size, across_rows, across_rows, across_columns, across_columns)
        reach = np.resize(sweeps.reach.repeat(_LANES), len(rings))

        low = sweeps.low.min(0)
        cells = cells - low[None]
        rows, columns = sweeps.high.max(0) - low
        by_row = np.zeros((rows, columns), np.int64)
        by_column = np.zeros((columns, rows), np.int64)
        slopes = np.full((len(rings), 1), _NO_HORIZON)
        last = max(int(rings.max()), 1)
        for done in range(0, last, RINGS_AT_ONCE):
            # A lane need be no wider than the range's chord, the targets, or the last of the rings.
            half_chord = np.sqrt((reach**2 - (done * lanes.outward) ** 2).clip(0)) / lanes.sideways
            needed = np.minimum(half_chord, beside)[rings > done].max(initial=0)
            slopes = _resized(slopes, _half_width_for(min(needed, done + RINGS_AT_ONCE)))
            with host_precision():
                slopes, seen = next_rings(
                    self.flat_heights, lanes, slopes, done, last, self.target_height
                )
            slopes = np.asarray(slopes)
            _mark(np.array(seen).view(np.uint8), done, cells, by_row, by_column)
        by_row |= by_column.T

        # A tower sees its own cell, unless there is no ground there.
        standing = np.flatnonzero(~np.isnan(eyes))
        np.bitwise_or.at(by_row, (cells[standing, 0], cells[standing, 1]), 1 << standing)
        return by_row

    def _lanes(
        self,
        row: Indices,
        column: Indices,
        eyes: Values,
        cell_size: Float[np.ndarray, "towers 2"],
        batch_size: int,
    ) -> Lanes:
        """The lanes of towers in these cells of the window."""
        rows, columns = self.ground.shape
        in_ground = self.padding + row * columns + column
        in_transpose = self.padding + self.ground.size + column * rows + row
        row_step, column_step = cell_size.T
        return Lanes(
            origin=_by_lane(batch_size, in_ground, in_ground, in_transpose, in_transpose),
            stride=np.tile([columns, -columns, rows, -rows], batch_size),
            eye=_by_lane(batch_size, eyes, eyes, eyes, eyes),
            outward=_by_lane(batch_size, row_step, row_step, column_step, column_step),
            sideways=_by_lane(batch_size, column_step, column_step, row_step, row_step),
        )

    def _pairs(
        self, words: Int64[np.ndarray, "rows columns"], first_cell: Cell, towers: Towers
    ) -> SeenPairs:
        """The pairs in range that these words show. They start at `first_cell` of the window."""
        top, left = first_cell
        bottom, right = first_cell + words.shape
        most = (np.bitwise_count(words) * self.target_counts[top:bottom, left:right]).sum()
        require_memory(_BYTES_PER_PAIR * most, "These viewsheds", "shorten the radius")
        pairs = np.empty((2, most + 1), np.int32)
        count = _list_pairs(words, first_cell, towers, self.targets, pairs)
        return pairs[:, :count]


def _flattened(ground: Float[np.ndarray, "rows columns"], padding: int) -> Values:
    """The ground and then its transpose in one array, with at least so much padding at each end.

    Its length is a power of two, so that few shapes are compiled.
    """
    needed = 2 * (ground.size + padding)
    flat = np.zeros(max(2 ** needed.bit_length(), _LEAST_FLAT_LENGTH))
    both = flat[padding : padding + 2 * ground.size]
    both[: ground.size] = ground.ravel()
    both[ground.size :].reshape(ground.T.shape)[:] = ground.T
    return flat


def _by_lane(
    batch_size: int, down: np.ndarray, up: np.ndarray, right: np.ndarray, left: np.ndarray
) -> np.ndarray:
    """A value for each lane of each tower. Towers are repeated to fill the batch."""
    return np.resize(np.column_stack([down, up, right, left]), _LANES * batch_size)


def _half_width_for(cells: float) -> int:
    """At least so many cells, from a short list of lengths: two or so for each doubling."""
    step = max(_LEAST_HALF_WIDTH, 2 ** int(cells).bit_length() // 4)
    return step * max(int(np.ceil(cells / step)), 1)


def _resized(
    slopes: Float[np.ndarray, "lanes _"], half_width: int
) -> Float[np.ndarray, "lanes width"]:
    """The slopes, cut or padded to so many columns on each side of the middle one."""
    surplus = slopes.shape[1] // 2 - half_width
    if surplus > 0:
        return slopes[:, surplus:-surplus]
    if surplus < 0:
        return np.pad(slopes, ((0, 0), (-surplus, -surplus)), constant_values=_NO_HORIZON)
    return slopes


@kernel
def _mark(
    seen: UInt8[np.ndarray, "rings lanes width"],
    done: int,
    tower_cells: Int64[np.ndarray, "towers 2"],
    by_row: Int64[np.ndarray, "rows columns"],
    by_column: Int64[np.ndarray, "columns rows"],
) -> None:
    """Set each tower's bit in the cells that it sees in the rings that follow those `done`.

    Each lane's cells run along a row of one of the two grids, so the inner loop is vectorised.
    """
    half_width = seen.shape[2] // 2
    for lane in range(_LANES * len(tower_cells)):
        tower = lane // _LANES
        axis = lane % _LANES // 2
        way = 1 if lane % 2 == 0 else -1
        grid = by_row if axis == 0 else by_column
        middle = tower_cells[tower, 1 - axis]

        for index in range(len(seen)):
            ring = done + 1 + index
            line = tower_cells[tower, axis] + way * ring
            if line < 0 or line >= len(grid):
                break

            # A ring's corners belong to the lanes that go down and up.
            half_side = min(ring if axis == 0 else ring - 1, half_width)
            first = max(-half_side, -middle)
            stop = min(half_side + 1, grid.shape[1] - middle)
            flags = seen[index, lane, half_width + first :]
            words = grid[line, middle + first :]
            for cell in range(stop - first):
                words[cell] |= np.int64(flags[cell]) << tower


@kernel
def _list_pairs(
    words: Int64[np.ndarray, "rows columns"],
    first_cell: Int64[np.ndarray, " 2"],
    towers: Towers,
    targets: _TargetsByCell,
    pairs: Int32[np.ndarray, "2 most"],
) -> int:
    """Fill `pairs` with each target and each tower in range whose bit its cell has, and count them.

    `words` starts at `first_cell` of the targets' window. `pairs` needs one column to spare.
    """
    count = np.uint64(0)
    has_z = targets.points.shape[1] > 2
    for row in range(len(words)):
        before = targets.before[(first_cell[0] + row) * targets.columns + first_cell[1] :]
        for column in range(words.shape[1]):
            for position in range(before[column], before[column + 1]):
                target = targets.order[position]
                x = targets.points[target, 0]
                y = targets.points[target, 1]
                z = targets.points[target, -1]

                word = words[row, column]
                while word:
                    tower = np.uint64(lowest_bit(word))
                    word &= word - 1
                    squared_distance = (x - towers.points[tower, 0]) ** 2
                    squared_distance += (y - towers.points[tower, 1]) ** 2
                    if has_z:
                        squared_distance += (z - towers.points[tower, 2]) ** 2

                    # A branch would often be mispredicted. A pair out of range is written over.
                    pairs[0, count] = target
                    pairs[1, count] = towers.numbers[tower]
                    count += np.uint64(squared_distance <= towers.reach[tower] ** 2)
    return int(count)

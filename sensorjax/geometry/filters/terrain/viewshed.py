"""Viewsheds, by the reference planes of Wang, Robinson and White, as GDAL computes them.

The cells about a tower are visited ring by ring. The horizon at a cell is interpolated between the
two cells of the last ring that its line of sight passes, so each cell takes constant time. A ring's
four sides do not depend on each other, and each is a *lane*: a run of cells in the model, or in its
transpose. A cell depends only on those in the rectangle between it and the tower, so whatever a
lane reads beyond the model's edge does no harm.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Float64, Int, Int32, Int64, UInt8

from sensorjax.core.arrays import AnyArray, host_precision
from sensorjax.core.kernels.compiled import kernel
from sensorjax.core.kernels.intrinsics import lowest_bit
from sensorjax.core.memory import require_memory
from sensorjax.core.threads import in_parallel
from sensorjax.geometry.filters.terrain.model import MOST_CELLS_AT_ONCE, Cells, Terrain, window_of
from sensorjax.geometry.joins import Indices, Values

CURVATURE = 0.85714 / (2 * 6_378_137)
"""The ground drops by this times the squared distance. Refraction takes a seventh off."""
GRAZING = 1e-6
"""In metres. A target so little below the horizon is on it."""

Pairs = Int32[np.ndarray, "2 pairs"]

# A batch of towers has a bit for each in one 64-bit word.
_FEW_TOWERS = 8
_MANY_TOWERS = 48
_RINGS_AT_ONCE = 16
_LEAST_WIDTH = 64
_LOWEST = -1e9  # the horizon where there has been no ground. It is finite, so it can be weighted.


class Lanes(NamedTuple):
    origin: Int[AnyArray, " lanes"]
    """The tower's cell among the flat heights."""
    stride: Int[AnyArray, " lanes"]
    """From one ring to the next."""
    eye: Float[AnyArray, " lanes"]
    outward: Float[AnyArray, " lanes"]
    sideways: Float[AnyArray, " lanes"]
    """The size of a cell along each axis, in metres."""


@jax.jit
def next_rings(
    heights: Float[Array, " cells"],
    lanes: Lanes,
    slopes: Float[Array, "lanes width"],
    done: Int[Array, ""],
    last: Int[Array, ""],
    target_height: Float[Array, ""],
) -> tuple[Float[Array, "lanes width"], Bool[Array, "rings lanes width"]]:
    """From the horizon's `slopes` after `done` rings: those after some more, up to `last`, and what
    they see. The tower is in the middle column. Columns beyond a ring's corners mean nothing."""
    width = slopes.shape[1]
    across = (jnp.arange(width, dtype=slopes.dtype) - width // 2)[None]
    level = lanes.eye[:, None] + CURVATURE * jnp.square(lanes.sideways[:, None] * across)
    drop = CURVATURE * jnp.square(lanes.outward[:, None])

    def line(start: AnyArray) -> Array:
        return lax.dynamic_slice(heights, (start,), (width,), allow_negative_indices=False)

    def advance(padded: Array, ground: Array, k: Array) -> tuple[Array, Array]:
        slope = (ground - level - drop * k**2) * (1 / k)
        share = jnp.minimum(abs(across) * (1 / k), 1)
        inner = jnp.where(across > 0, padded[:, :-2], padded[:, 2:])
        horizon = share * inner + (1 - share) * padded[:, 1:-1]
        seen = slope + (target_height + GRAZING) * (1 / k) >= horizon
        return jnp.where(slope > horizon, slope, horizon), seen  # NaN neither blocks nor is seen

    def skip(padded: Array, ground: Array, k: Array) -> tuple[Array, Array]:
        return padded[:, 1:-1], jnp.zeros(slopes.shape, bool)

    def ring(padded: Array, k: Array) -> tuple[Array, Array]:
        ground = jax.vmap(line)(lanes.origin + k * lanes.stride - width // 2)
        # The branch also keeps copying apart from arithmetic, which XLA can then vectorise.
        highest, seen = lax.cond(k <= last, advance, skip, padded, ground, k.astype(slopes.dtype))
        return lax.dynamic_update_slice(padded, highest, (0, 1)), seen

    padded = jnp.pad(slopes, ((0, 0), (1, 1)))
    padded, seen = lax.scan(ring, padded, done + jnp.arange(1, _RINGS_AT_ONCE + 1))
    return padded[:, 1:-1], seen


class Towers(NamedTuple):
    numbers: Int32[np.ndarray, " towers"]
    cells: Int64[np.ndarray, "towers 2"]
    places: Float64[np.ndarray, "towers axes"]
    reach: Float64[np.ndarray, " towers"]
    """A target is in range if its place is at most this far from the tower's."""


class _Targets(NamedTuple):
    """Those in cell `c` of a window are `order[before[c]:before[c + 1]]`."""

    before: Int32[np.ndarray, " cells+1"]
    order: Int32[np.ndarray, " some"]
    places: Float64[np.ndarray, "targets axes"]
    columns: int


@kernel
def _mark(
    seen: UInt8[np.ndarray, "rings lanes width"],
    done: int,
    towers: Int64[np.ndarray, "towers 2"],
    by_row: Int64[np.ndarray, "rows columns"],
    by_column: Int64[np.ndarray, "columns rows"],
) -> None:
    """Set each tower's bit in the cells that these rings see. Each lane runs along a row of one of
    the two grids, so that the inner loop is vectorised."""
    half = seen.shape[2] // 2
    for lane in range(4 * len(towers)):
        tower = lane // 4
        upright = lane % 4 // 2
        way = 1 - 2 * (lane % 2)
        grid = by_column if upright else by_row
        middle = towers[tower, 1 - upright]
        for k in range(done + 1, done + len(seen) + 1):
            line = towers[tower, upright] + way * k
            most = min(k - upright, half)
            if line < 0 or line >= len(grid):
                break
            first = max(-most, -middle)
            stop = min(most + 1, grid.shape[1] - middle)
            flags = seen[k - done - 1, lane, half + first :]
            words = grid[line, middle + first :]
            for j in range(stop - first):
                words[j] |= np.int64(flags[j]) << tower


@kernel
def _list_pairs(
    words: Int64[np.ndarray, "rows columns"],
    corner: Int64[np.ndarray, " 2"],
    towers: Towers,
    targets: _Targets,
    pairs: Int32[np.ndarray, "2 most"],
) -> int:
    """Each target, and each tower in range whose bit its cell has. `words` starts at `corner` of
    the targets' window. Gives the number of pairs."""
    count = np.uint64(0)
    places = targets.places
    solid = targets.places.shape[1] > 2
    for row in range(len(words)):
        before = targets.before[(corner[0] + row) * targets.columns + corner[1] :]
        for column in range(words.shape[1]):
            for position in range(before[column], before[column + 1]):
                target = targets.order[position]
                word = words[row, column]
                x = places[target, 0]
                y = places[target, 1]
                z = places[target, -1]
                while word:
                    tower = np.uint64(lowest_bit(word))
                    word = word & (word - 1)
                    squared = (x - towers.places[tower, 0]) ** 2 + (
                        y - towers.places[tower, 1]
                    ) ** 2
                    squared += (z - towers.places[tower, 2]) ** 2 if solid else 0.0
                    pairs[0, count] = target
                    pairs[1, count] = towers.numbers[tower]
                    count += np.uint64(squared <= towers.reach[tower] ** 2)
    return int(count)


def visible_targets(
    terrain: Terrain,
    towers: Towers,
    masts: Values,
    metres: Values,
    cells: Cells,
    places: Float[np.ndarray, "targets axes"],
    target_height: float,
) -> Pairs:
    """The targets that towers see within range, and those towers' numbers. The targets are in these
    `cells`, at these `places`, and `metres` is about the towers' reach on the ground."""
    found: list[Pairs] = [np.zeros((2, 0), np.int32)]
    if not (len(masts) and len(cells)):
        return found[0]
    sizes = terrain.cell_sizes(towers.cells)
    (low, high) = window_of(cells)
    at = towers.cells
    metres = 1.02 * metres + 1.5 * sizes.max(1)  # a point is not at its cell's centre
    rings = np.ceil((metres[:, None] / sizes).clip(0, 2**30)).astype(int)
    lows = np.maximum(np.minimum(low[None], at), at - rings)
    highs = np.minimum(np.maximum(high[None], at + 1), at + rings + 1)
    for group in _neighbours(np.arange(len(at)), lows, highs):
        low, high = lows[group].min(0), highs[group].max(0)
        window = _Window(
            terrain.heights(low, high), cells - low[None], places, target_height, len(group)
        )
        local = towers._replace(cells=at - low[None])

        def work(batch: Indices, window: _Window = window, local: Towers = local) -> Pairs:
            some = Towers(*(part[batch] for part in local))
            extent = np.stack([highs - 1 - at, at - lows], -1)[batch]
            return window.look(some, masts[batch], metres[batch], sizes[batch], extent)

        size = window.batch
        near = _neighbours(group, lows, highs, window.batch)
        found += in_parallel(work, [n[i : i + size] for n in near for i in range(0, len(n), size)])
    return np.concatenate(found, axis=1)


def _neighbours(towers: Indices, lows: Cells, highs: Cells, batch: int = 0) -> list[Indices]:
    """Groups of towers, each of which is served by one window with little to spare. If they are
    taken a `batch` at a time, that holds for each batch."""
    sides = highs[towers].max(0) - lows[towers].min(0)
    needed = np.prod((highs - lows)[towers], axis=1, dtype=float).mean() * (batch or len(towers))
    allowed = np.clip(needed, 2**20, MOST_CELLS_AT_ONCE)
    if len(towers) <= max(batch, 1) or np.prod(sides, dtype=float) <= allowed:
        return [towers]
    order = towers[np.argsort((lows + highs)[towers, sides.argmax()], kind="stable")]
    halves = np.array_split(order, 2)
    return [group for half in halves for group in _neighbours(half, lows, highs, batch)]


class _Window:
    """A part of the model, and the targets in it."""

    def __init__(
        self,
        ground: np.ndarray,
        cells: Cells,
        places: np.ndarray,
        target_height: float,
        towers: int,
    ) -> None:
        self.ground = ground
        self.target_height = target_height
        (rows, columns) = ground.shape
        require_memory(64.0 * ground.size, "These viewsheds", "shorten the radius")
        many = towers > 3 * _FEW_TOWERS and ground.size <= MOST_CELLS_AT_ONCE // 4
        self.batch = _MANY_TOWERS if many else _FEW_TOWERS
        self.margin = _width_for(max(rows, columns))
        # Lengths are rounded up, so that few shapes are compiled.
        flat = np.zeros(max(2 ** (2 * (ground.size + self.margin)).bit_length(), 2**16))
        both = flat[self.margin : self.margin + 2 * ground.size]
        both[: ground.size] = ground.ravel()
        both[ground.size :].reshape(columns, rows)[:] = ground.T
        with host_precision():
            self.heights = jax.device_put(flat, may_alias=True)
        row, column = cells.T
        inside = np.flatnonzero((row >= 0) & (row < rows) & (column >= 0) & (column < columns))
        number = (row * columns + column)[inside]
        before = np.zeros(ground.size + 1, np.int32)
        in_cell = np.bincount(number, minlength=ground.size)
        in_cell.cumsum(out=before[1:])
        self.in_cell = in_cell.astype(np.int32).reshape(ground.shape)
        order = inside[np.argsort(number, kind="stable")].astype(np.int32)
        self.targets = _Targets(before, order, np.require(places, float, ["C", "W"]), columns)

    def look(
        self,
        towers: Towers,
        masts: Values,
        metres: Values,
        sizes: Float[np.ndarray, "towers 2"],
        extent: Int[np.ndarray, "towers 2 2"],
    ) -> Pairs:
        """`extent` is how many rings matter on each side: down, up, right and left."""
        (row, column) = towers.cells.T
        (rows, columns) = self.ground.shape
        origins = np.c_[row * columns + column, self.ground.size + column * rows + row]
        eyes = self.ground[row, column] + masts
        by_lane = [(origins + self.margin).repeat(2), np.array([columns, -columns, rows, -rows])]
        by_lane += [eyes.repeat(4), sizes.repeat(2), sizes[:, ::-1].repeat(2)]
        lanes = Lanes(*(np.resize(values, 4 * self.batch) for values in by_lane))
        reach, rings = (np.resize(v, len(lanes.eye)) for v in (metres.repeat(4), extent.ravel()))
        beside = np.resize(extent.max(2)[:, ::-1].repeat(2), len(rings))

        low = (towers.cells - extent[..., 1]).min(0)
        high = (towers.cells + extent[..., 0]).max(0) + 1
        words = np.zeros(high - low, np.int64)
        by_column = np.zeros((high - low)[::-1], np.int64)
        at = towers.cells - low[None]
        slopes = np.full((len(rings), 1), _LOWEST)
        for done in range(0, last := max(int(rings.max()), 1), _RINGS_AT_ONCE):
            chord = np.sqrt((reach**2 - (done * lanes.outward) ** 2).clip(0)) / lanes.sideways
            needed = np.minimum(chord, beside)[rings > done].max(initial=0)
            slopes = _resized(slopes, _width_for(min(needed, done + _RINGS_AT_ONCE)))
            with host_precision():
                results = next_rings(self.heights, lanes, slopes, done, last, self.target_height)
            slopes = np.asarray(results[0])
            _mark(np.array(results[1]).view(np.uint8), done, at, words, by_column)
        words |= by_column.T
        # A tower sees its own cell, unless there is no ground there.
        np.bitwise_or.at(words, tuple(at.T), ~np.isnan(eyes) << np.arange(len(eyes)))
        most = np.bitwise_count(words) * self.in_cell[low[0] : high[0], low[1] : high[1]]
        require_memory(24.0 * most.sum(), "These viewsheds", "shorten the radius")
        pairs = np.empty((2, most.sum() + 1), np.int32)
        return pairs[:, : _list_pairs(words, low, towers, self.targets, pairs)]


def _width_for(cells: float) -> int:
    """At least so many cells, from a short list of lengths."""
    step = max(_LEAST_WIDTH, 2 ** int(cells).bit_length() // 4)
    return step * max(int(np.ceil(cells / step)), 1)


def _resized(slopes: np.ndarray, half: int) -> np.ndarray:
    """With `half` columns on each side of the middle one."""
    more = half - slopes.shape[1] // 2
    if more < 0:
        return slopes[:, -more:more]
    return np.pad(slopes, ((0, 0), (more, more)), constant_values=_LOWEST) if more else slopes

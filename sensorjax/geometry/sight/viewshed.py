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
from jaxtyping import Array, Bool, Float, Float64, Int, Int32, Int64, UInt8, UInt32

from sensorjax.core.arrays import AnyArray, host_precision
from sensorjax.core.kernels.compiled import kernel
from sensorjax.core.memory import require_memory
from sensorjax.core.threads import in_parallel
from sensorjax.geometry.joins import Indices, Values
from sensorjax.geometry.sight.terrain import MOST_CELLS_AT_ONCE, Cells, Terrain, window_of

CURVATURE = 0.85714 / (2 * 6_378_137)
"""The ground drops by this times the squared distance. Refraction takes a seventh off."""
GRAZING = 1e-6
"""In metres. A target so little below the horizon is on it."""

_FEW_TOWERS, _MANY_TOWERS, _RINGS_AT_ONCE, _LEAST_WIDTH = 8, 48, 16, 64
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
        slope, share = (
            (ground - level - drop * k**2) * (1 / k),
            jnp.minimum(abs(across) * (1 / k), 1),
        )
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
    cells: Int64[np.ndarray, "towers 2"]
    places: Float64[np.ndarray, "towers axes"]
    reach: Float64[np.ndarray, " towers"]
    """A target is in range if its place is at most this far from the tower's."""


class _Targets(NamedTuple):
    """Those in cell `c` of a window are `order[before[c]:before[c + 1]]`."""

    before: Int32[np.ndarray, " cells+1"]
    order: Int32[np.ndarray, " some"]
    places: Float64[np.ndarray, "targets axes"]
    rows: int
    columns: int


@kernel
def _collect(
    seen: UInt8[np.ndarray, "rings lanes width"],
    done: int,
    towers: Towers,
    targets: _Targets,
    cells: UInt32[np.ndarray, " width"],
    found: Int32[np.ndarray, "towers most"],
    counts: Int64[np.ndarray, " towers"],
) -> None:
    """Add the targets in range that these rings see. The first rings bring the towers' own cells.
    `cells` is scratch. Unsigned indices spare a check of their sign."""
    half, one = seen.shape[2] // 2, np.uint64(1)
    for lane in range(4 * len(counts)):
        tower, upright, way = np.uint64(lane // 4), lane % 4 // 2, 1 - 2 * (lane % 2)
        lines, length, line_step, step = targets.rows, targets.columns, targets.columns, 1
        if upright:
            lines, length, line_step, step = length, lines, step, line_step
        middle, count = towers.cells[tower, 1 - upright], np.uint64(counts[tower])
        limit = towers.reach[tower] * towers.reach[tower]
        for k in range(0 if done == 0 and lane % 4 == 0 else done + 1, done + len(seen) + 1):
            line, most = towers.cells[tower, upright] + way * k, min(k - upright, half)
            if line < 0 or line >= lines:
                break
            flags, first = seen[max(k - done - 1, 0), lane], line * line_step + middle * step
            listed = np.uint64(0)
            for j in range(max(-most, -middle), min(most + 1, length - middle)):
                cells[listed] = first + j * step
                listed += np.uint64(flags[np.uint64(half + j)])
            for index in range(listed if k else one):
                cell = np.uint64(cells[index])
                for position in range(targets.before[cell], targets.before[cell + one]):
                    target, squared = np.uint64(targets.order[np.uint64(position)]), 0.0
                    for axis in range(targets.places.shape[1]):
                        offset = targets.places[target, axis] - towers.places[tower, axis]
                        squared += offset * offset
                    if squared <= limit:
                        found[tower, count] = target
                        count += one
        counts[tower] = count


def visible_targets(
    terrain: Terrain,
    towers: Towers,
    masts: Values,
    metres: Values,
    cells: Cells,
    places: Float[np.ndarray, "targets axes"],
    target_height: float,
) -> list[Indices]:
    """For each tower, the targets in range that it sees. They are in these `cells`, at these
    `places`, and `metres` is about the towers' reach on the ground."""
    seen: list[Indices] = [np.zeros(0, np.int32)] * len(masts)
    if not (len(masts) and len(cells)):
        return seen
    sizes, (low, high), at = terrain.cell_sizes(towers.cells), window_of(cells), towers.cells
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

        def work(batch: Indices, window: _Window = window, local: Towers = local) -> None:
            some = Towers(*(part[batch] for part in local))
            extent = np.stack([highs - 1 - at, at - lows], -1)[batch]
            found = window.look(some, masts[batch], metres[batch], sizes[batch], extent)
            for tower, targets in zip(batch, found, strict=True):
                seen[tower] = targets

        in_parallel(work, np.split(group, range(window.batch, len(group), window.batch)))
    return seen


def _neighbours(towers: Indices, lows: Cells, highs: Cells) -> list[Indices]:
    """Groups of towers, each of which is served by one window with little to spare."""
    sides = highs[towers].max(0) - lows[towers].min(0)
    needed = np.prod((highs - lows)[towers], axis=1, dtype=float).sum()
    if len(towers) == 1 or np.prod(sides, dtype=float) <= np.clip(
        needed, 2**20, MOST_CELLS_AT_ONCE
    ):
        return [towers]
    order = towers[np.argsort((lows + highs)[towers, sides.argmax()], kind="stable")]
    return [group for half in np.array_split(order, 2) for group in _neighbours(half, lows, highs)]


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
        self.ground, self.target_height, (rows, columns) = ground, target_height, ground.shape
        require_memory(64.0 * ground.size, "These viewsheds", "shorten the radius")
        many = towers > 3 * _FEW_TOWERS and ground.size <= MOST_CELLS_AT_ONCE // 4
        self.batch = _MANY_TOWERS if many else _FEW_TOWERS
        self.margin = _width_for(max(rows, columns))
        # Lengths are rounded up, so that few shapes are compiled.
        flat = np.zeros(max(2 ** (2 * (ground.size + self.margin)).bit_length(), 2**16))
        both = flat[self.margin : self.margin + 2 * ground.size]
        both[: ground.size], both[ground.size :].reshape(columns, rows)[:] = (
            ground.ravel(),
            ground.T,
        )
        with host_precision():
            self.heights = jax.device_put(flat, may_alias=True)
        row, column = cells.T
        inside = np.flatnonzero((row >= 0) & (row < rows) & (column >= 0) & (column < columns))
        number, before = (row * columns + column)[inside], np.zeros(ground.size + 1, np.int32)
        in_cell = np.bincount(number, minlength=ground.size)
        in_cell.cumsum(out=before[1:])
        self.most_in_cell = int(in_cell.max())
        order = inside[np.argsort(number, kind="stable")].astype(np.int32)
        self.targets = _Targets(before, order, np.require(places, float, ["C", "W"]), rows, columns)

    def look(
        self,
        towers: Towers,
        masts: Values,
        metres: Values,
        sizes: Float[np.ndarray, "towers 2"],
        extent: Int[np.ndarray, "towers 2 2"],
    ) -> list[Indices]:
        """`extent` is how many rings matter on each side: down, up, right and left."""
        (row, column), (rows, columns) = towers.cells.T, self.ground.shape
        origins = np.c_[row * columns + column, self.ground.size + column * rows + row]
        eyes = self.ground[row, column] + masts
        by_lane = [(origins + self.margin).repeat(2), np.array([columns, -columns, rows, -rows])]
        by_lane += [eyes.repeat(4), sizes.repeat(2), sizes[:, ::-1].repeat(2)]
        lanes = Lanes(*(np.resize(values, 4 * self.batch) for values in by_lane))
        reach, rings = (np.resize(v, len(lanes.eye)) for v in (metres.repeat(4), extent.ravel()))
        beside = np.resize(extent.max(2)[:, ::-1].repeat(2), len(rings))

        found = np.empty((len(masts), 0), np.int32)
        counts, slopes = np.zeros(len(masts), np.int64), np.full((len(rings), 1), _LOWEST)
        for done in range(0, last := max(int(rings.max()), 1), _RINGS_AT_ONCE):
            chord = np.sqrt((reach**2 - (done * lanes.outward) ** 2).clip(0)) / lanes.sideways
            needed = np.minimum(chord, beside)[rings > done].max(initial=0)
            slopes = _resized(slopes, _width_for(min(needed, done + _RINGS_AT_ONCE)))
            with host_precision():
                results = next_rings(self.heights, lanes, slopes, done, last, self.target_height)
            slopes = np.asarray(results[0])
            flags, scratch = (
                np.array(results[1]).view(np.uint8),
                np.empty(slopes.shape[1], np.uint32),
            )
            more = self.most_in_cell * (flags.size // self.batch + 1)
            if (room := min(counts.max() + more, len(self.targets.order))) > found.shape[1]:
                found, before = np.empty((len(masts), 3 * room), np.int32), found[:, : counts.max()]
                found[:, : counts.max()] = before
            _collect(flags, done, towers, self.targets, scratch, found, counts)
        # Nothing is seen where there is no ground, even in a tower's own cell.
        return [some[:n].copy() for some, n in zip(found, counts * ~np.isnan(eyes), strict=True)]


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

"""Which points lie within a length of which: by spatial index if concrete, in JAX if traced."""

import itertools
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int, UInt32
from scipy import sparse
from scipy.spatial import KDTree

from sensorjax.core import bits
from sensorjax.core.arrays import TOLERANCE, AnyArray, Csr, Scalar, is_traced
from sensorjax.core.memory import memory_limit, require_memory
from sensorjax.core.relation import (
    Merged,
    Packed,
    Relation,
    Sparse,
    from_pairs,
    packed_width,
    relation,
)
from sensorjax.core.threads import core_count, in_parallel
from sensorjax.core.tracing.loops import native_on_cpu
from sensorjax.geometry.space import Space

Comparison = Callable[[Any, Any], AnyArray]
"""`<` or `<=`, element by element."""

_BYTES_PER_PAIR = 64  # the peak while a field is built and solved
_FEW_PAIRS = 2**20
_SITES_PER_QUERY = 2**14
_TARGETS_PER_BLOCK = 2**15
_MERGING_RATIO = 20  # with so many targets to a site, most are seen by the same sites as some other


def coverage_mask(space: Space, targets: AnyArray, sites: AnyArray, radius: AnyArray) -> Relation:
    """Targets × sites: the target is at most the site's radius away."""
    reach = radius * (1 + TOLERANCE)
    shape = (len(targets), len(sites))
    if is_traced(targets, sites, radius):
        return Packed(_packed_within(space, targets, sites, reach, lax.le), shape)
    if shape[0] * shape[1] > _FEW_PAIRS and np.isinf(radius).all():  # all rows are the same
        row = Sparse.from_scipy(sparse.csr_array(np.ones((1, len(sites)), bool)))
        return Merged(row, np.zeros(len(targets), np.int32))
    if not _is_crowded(*shape):
        return from_pairs(*pairs_within(space, targets, sites, reach, np.less_equal), shape)
    return in_blocks(lambda part: matrix_within(space, part, sites, reach), targets, len(sites))


def in_blocks(matrix: Callable[[Any], Csr], targets: AnyArray, columns: int) -> Relation:
    """The relation that `matrix` gives for any targets. If they are many, equal rows are merged
    block by block, so that the whole is never stored."""
    if not _is_crowded(len(targets), columns):
        return relation(matrix(targets))
    size = max(_TARGETS_PER_BLOCK, 4 * columns)
    parts = [targets[i : i + size] for i in range(0, len(targets), size)]
    cores = core_count()
    rounds = (in_parallel(matrix, parts[i : i + cores]) for i in range(0, len(parts), cores))
    blocks = itertools.chain.from_iterable(rounds)
    return Merged.from_blocks(blocks, columns)


def _is_crowded(targets: int, columns: int) -> bool:
    return columns > 0 and targets > max(_TARGETS_PER_BLOCK, _MERGING_RATIO * columns)


def matrix_within(
    space: Space, rows: AnyArray, columns: AnyArray, reach: Scalar
) -> sparse.csr_array:
    """Rows × columns, for concrete points: the row is at most the column's reach away."""
    pairs = pairs_within(space, rows, columns, reach, np.less_equal)
    return matrix_of(*pairs, (len(rows), len(columns)))


def matrix_of(
    row: Int[np.ndarray, " pairs"], column: Int[np.ndarray, " pairs"], shape: tuple[int, int]
) -> sparse.csr_array:
    """The boolean matrix that holds these pairs."""
    return sparse.csr_array((np.ones(len(row), bool), (row, column)), shape=shape)


def conflict_mask(space: Space, sites: AnyArray, separation: Float[AnyArray, ""]) -> Relation:
    """Sites × sites: the two are distinct, and closer than the separation."""
    reach = separation * (1 - TOLERANCE)
    count = len(sites)
    if is_traced(sites, separation):
        words = _packed_within(space, sites, sites, reach, lax.lt)
        index = jnp.arange(words.shape[1], dtype=jnp.uint32)[None, :]
        own_word = jnp.arange(len(words), dtype=jnp.uint32)[:, None] == index >> 5
        itself = jnp.where(own_word, jnp.uint32(1) << (index & 31), 0)
        return Packed(words & ~itself, (count, count))
    first, second = pairs_within(space, sites, sites, reach, np.less)
    return from_pairs(first[first != second], second[first != second], (count, count))


def _packed_within(
    space: Space, rows: AnyArray, columns: AnyArray, reach: AnyArray, within: Comparison
) -> UInt32[Array, "words width"]:
    words = bits.word_count(len(rows))
    width = packed_width(len(columns))
    what = f"A traced field of {len(rows):,} × {len(columns):,}"
    require_memory(4 * words * width, what, "build it outside jit, where it stays sparse")
    rows, columns = _local(space, rows, columns)
    dtype = jnp.result_type(rows, columns)
    limit = jnp.square(jnp.asarray(space.chord(reach), dtype))
    limit = bits.pad_to(limit, width)[None, :] if limit.ndim else limit
    packed = jnp.zeros((words, width), jnp.uint32)
    if not len(rows) or not len(columns):
        return packed
    points = lax.stop_gradient((jnp.asarray(rows, dtype), jnp.asarray(columns, dtype)))
    # A kernel of its own, or XLA folds these copies into the loop below and cannot vectorise it.
    by_bit, lines = native_on_cpu(_staged)(*points)
    for bit in range(bits.WORD):  # unrolled: one fused pass, and no matrix of distances
        offsets = [by_bit[:, bit, axis, None] - line[None, :] for axis, line in enumerate(lines)]
        squared = sum((offset * offset for offset in offsets[1:]), offsets[0] * offsets[0])
        packed |= jnp.where(within(squared, limit), np.uint32(1 << bit), np.uint32(0))
    return packed


def _local(space: Space, rows: AnyArray, columns: AnyArray) -> tuple[AnyArray, AnyArray]:
    """Cartesian coordinates about one of the points, so that float32 keeps their differences."""
    if not len(rows) or not len(columns):
        return rows, columns
    if known := [points for points in (rows, columns) if not is_traced(points)]:
        # Concrete points move while still in float64, and traced ones must move by just as much.
        origin = np.asarray(known[0][0], np.float32 if len(known) == 1 else np.float64)
    elif space.geographic:
        origin = columns[0]
    else:
        return rows, columns
    return space.embed_near(origin, rows), space.embed_near(origin, columns)


def _staged(rows: Array, columns: Array) -> tuple[Float[Array, "words 32 axes"], list[Array]]:
    """The rows by word and bit, and the columns by axis. Padding is NaN, near to nothing."""
    words = bits.word_count(len(rows))
    axes = rows.shape[1]

    def padded(values: Array, length: int) -> Array:
        return lax.dynamic_update_slice(jnp.full(length, np.nan, values.dtype), values, (0,))

    by_bit = padded(rows.reshape(-1), words * bits.WORD * axes).reshape(words, bits.WORD, axes)
    return by_bit, [padded(columns[:, axis], packed_width(len(columns))) for axis in range(axes)]


def pairs_within(
    space: Space, rows: AnyArray, columns: AnyArray, reach: Scalar, within: Comparison
) -> tuple[Int[np.ndarray, " pairs"], Int[np.ndarray, " pairs"]]:
    """Each row and column for which `within(distance, the column's reach)` holds."""
    found = [np.zeros((2, 0), np.int32)]
    if len(rows) and len(columns):
        reach = np.broadcast_to(reach, len(columns))
        tree = KDTree(
            space.embed(rows), balanced_tree=False
        )  # it is used once, and quicker to build
        embedded = np.asarray(space.embed(columns))
        # The index only proposes pairs, with a margin for its rounding; true distances decide.
        chord = np.asarray(space.chord(reach)) * (1 + 1e-12) + 1e-14 * (space.earth_radius or 0)
        _require_room(tree, embedded, chord)
        for part in _similar_sites(chord):
            near = tree.sparse_distance_matrix(
                KDTree(embedded[part]), chord[part].max(), output_type="ndarray"
            )
            row = near["i"]
            column = part[near["j"]]
            length = near["v"]
            if space.geographic:
                length = space.distance(rows[row], columns[column])
            found.append(np.stack([row, column]).astype(np.int32)[:, within(length, reach[column])])
    first, second = np.concatenate(found, axis=1)
    return first, second


def _similar_sites(chord: Float[np.ndarray, " sites"]) -> list[Int[np.ndarray, " some"]]:
    """Sites in groups whose ranges differ by under a factor of 2: a query takes the longest."""
    octave = np.where(np.isfinite(chord), np.frexp(chord)[1], 2**15)
    octave[chord == 0] = -(2**15)
    groups = [np.flatnonzero(octave == value) for value in np.unique(octave)]
    return [
        group[start : start + _SITES_PER_QUERY]
        for group in groups
        for start in range(0, len(group), _SITES_PER_QUERY)
    ]


def _require_room(tree: KDTree, centres: np.ndarray, chord: np.ndarray) -> None:
    if _BYTES_PER_PAIR * tree.n * len(centres) <= memory_limit():
        return
    stride = max(len(centres) // 1024, 1)
    sample = tree.query_ball_point(centres[::stride], chord[::stride], return_length=True)
    require_room_for(float(np.mean(sample)) * len(centres))


def require_room_for(pairs: float) -> None:
    """Refuse so many pairs within reach, if they would not fit in memory."""
    require_memory(
        _BYTES_PER_PAIR * pairs,
        f"About {pairs:,.0f} pairs of points are within reach of each other, and they",
        "check the units of the radius and the separation, or use fewer points",
    )

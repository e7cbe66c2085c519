"""Which points lie within a length of which: by spatial index if concrete, in JAX if traced."""

from collections.abc import Callable, Iterator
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
from sensorjax.geometry.arrays import Indices
from sensorjax.geometry.space import Space

Comparison = Callable[[Any, Any], AnyArray]
"""`<` or `<=`, element by element."""

BYTES_PER_PAIR = 64
"""The peak memory for each pair in range, while a field is built and solved."""

_FEW_PAIRS = 2**20
"""So many pairs are simply listed, even if every site sees every target."""
_COLUMNS_PER_QUERY = 2**14
"""The spatial index is asked about so many points at a time, which bounds its memory."""
_TARGETS_PER_BLOCK = 2**15
"""In a crowded field, equal rows are merged for at least so many targets at a time."""
_BLOCK_TARGETS_PER_COLUMN = 4
"""Every block has to index all the columns, so it has at least so many targets for each."""
_MERGING_RATIO = 20
"""With so many targets to a site, most are seen by the same sites as some other."""
_POINTS_FOR_ESTIMATE = 1024
"""The number of pairs in range is estimated from about so many points."""
_INDEX_ROUNDING = 1e-12
"""The spatial index may be wrong by this share of a distance."""
_EMBEDDING_ROUNDING = 1e-14
"""A point of the Earth may move by this share of its radius on being embedded."""
_BEYOND_ANY_EXPONENT = 2**15


def coverage_mask(
    space: Space,
    targets: Float[AnyArray, "targets dimensions"],
    sites: Float[AnyArray, "sites dimensions"],
    radius: Float[AnyArray, " *radii"],
) -> Relation:
    """Targets × sites: the target is at most the site's radius away."""
    reach = radius * (1 + TOLERANCE)
    shape = (len(targets), len(sites))
    if is_traced(targets, sites, radius):
        return Packed(_packed_within(space, targets, sites, reach, lax.le), shape)

    if len(targets) * len(sites) > _FEW_PAIRS and np.isinf(radius).all():
        only_row = Sparse.from_scipy(sparse.csr_array(np.ones((1, len(sites)), bool)))
        return Merged(only_row, np.zeros(len(targets), np.int32))
    if _is_crowded(len(targets), len(sites)):
        return in_blocks(lambda some: matrix_within(space, some, sites, reach), targets, len(sites))
    target, site = pairs_within(space, targets, sites, reach, np.less_equal)
    return from_pairs(target, site, shape)


def conflict_mask(
    space: Space, sites: Float[AnyArray, "sites dimensions"], separation: Float[AnyArray, ""]
) -> Relation:
    """Sites × sites: the two are distinct, and closer than the separation."""
    reach = separation * (1 - TOLERANCE)
    shape = (len(sites), len(sites))
    if is_traced(sites, separation):
        words = _packed_within(space, sites, sites, reach, lax.lt)
        return Packed(_without_diagonal(words), shape)

    first, second = pairs_within(space, sites, sites, reach, np.less)
    are_distinct = first != second
    return from_pairs(first[are_distinct], second[are_distinct], shape)


# Concrete points.


def in_blocks(
    matrix_for: Callable[[Any], Csr], targets: Float[AnyArray, "targets dimensions"], columns: int
) -> Relation:
    """The relation whose rows `matrix_for` gives for any of the targets.

    If those are many, equal rows are merged block by block, so that the whole is never stored.
    """
    if not _is_crowded(len(targets), columns):
        return relation(matrix_for(targets))
    size = max(_TARGETS_PER_BLOCK, _BLOCK_TARGETS_PER_COLUMN * columns)
    blocks = [targets[start : start + size] for start in range(0, len(targets), size)]

    def matrices() -> Iterator[Csr]:
        cores = core_count()
        for start in range(0, len(blocks), cores):
            yield from in_parallel(matrix_for, blocks[start : start + cores])

    return Merged.from_blocks(matrices(), columns)


def _is_crowded(targets: int, columns: int) -> bool:
    return columns > 0 and targets > max(_TARGETS_PER_BLOCK, _MERGING_RATIO * columns)


def matrix_within(
    space: Space,
    rows: Float[AnyArray, "rows dimensions"],
    columns: Float[AnyArray, "columns dimensions"],
    reach: Scalar,
) -> sparse.csr_array:
    """Rows × columns: the row's point is at most the column's reach from the column's point."""
    row, column = pairs_within(space, rows, columns, reach, np.less_equal)
    return matrix_of(row, column, (len(rows), len(columns)))


def matrix_of(
    row: Int[np.ndarray, " pairs"], column: Int[np.ndarray, " pairs"], shape: tuple[int, int]
) -> sparse.csr_array:
    """The boolean matrix that holds these pairs."""
    return sparse.csr_array((np.ones(len(row), bool), (row, column)), shape=shape)


def pairs_within(
    space: Space,
    rows: Float[AnyArray, "rows _"],
    columns: Float[AnyArray, "columns _"],
    reach: Scalar,
    within: Comparison,
) -> tuple[Int[np.ndarray, " pairs"], Int[np.ndarray, " pairs"]]:
    """Each row and column for which `within(distance, the column's reach)` holds."""
    if not (len(rows) and len(columns)):
        return np.zeros(0, np.int32), np.zeros(0, np.int32)
    reach = np.broadcast_to(reach, len(columns))
    tree = KDTree(space.embed(rows), balanced_tree=False)  # it is used once, and quicker to build
    centres = np.asarray(space.embed(columns))
    radii = search_radius(space, reach)
    _require_room(tree, centres, radii)

    # The index only proposes pairs. True distances decide.
    found = []
    for group in _similar_columns(radii):
        group_tree = KDTree(centres[group])
        near = tree.sparse_distance_matrix(group_tree, radii[group].max(), output_type="ndarray")
        row = near["i"]
        column = group[near["j"]]
        distance = near["v"]
        if space.geographic:
            distance = space.distance(rows[row], columns[column])
        is_within = within(distance, reach[column])
        found.append(np.stack([row, column]).astype(np.int32)[:, is_within])

    row, column = np.concatenate(found, axis=1)
    return row, column


def search_radius(
    space: Space, reach: Float[np.ndarray, " *points"]
) -> Float[np.ndarray, " *points"]:
    """How far to search an index of embedded points, so that rounding loses none within reach."""
    radius = np.asarray(space.chord(reach)) * (1 + _INDEX_ROUNDING)
    if space.earth_radius is None:
        return radius
    return radius + _EMBEDDING_ROUNDING * space.earth_radius


def _similar_columns(radii: Float[np.ndarray, " columns"]) -> Iterator[Indices]:
    """Groups of columns whose radii differ by under a factor of 2: a query takes the longest."""
    _, exponent = np.frexp(radii)
    exponent[~np.isfinite(radii)] = _BEYOND_ANY_EXPONENT
    exponent[radii == 0] = -_BEYOND_ANY_EXPONENT
    for value in np.unique(exponent):
        group = np.flatnonzero(exponent == value)
        for start in range(0, len(group), _COLUMNS_PER_QUERY):
            yield group[start : start + _COLUMNS_PER_QUERY]


def _require_room(
    tree: KDTree, centres: Float[np.ndarray, "columns axes"], radii: Float[np.ndarray, " columns"]
) -> None:
    """Refuse a search whose pairs, as estimated from a sample, would not fit in memory."""
    if BYTES_PER_PAIR * tree.n * len(centres) <= memory_limit():
        return
    stride = max(len(centres) // _POINTS_FOR_ESTIMATE, 1)
    counts = tree.query_ball_point(centres[::stride], radii[::stride], return_length=True)
    require_room_for(float(np.mean(counts)) * len(centres))


def require_room_for(pairs: float) -> None:
    """Refuse so many pairs within reach, if they would not fit in memory."""
    require_memory(
        BYTES_PER_PAIR * pairs,
        f"About {pairs:,.0f} pairs of points are within reach of each other, and they",
        "check the units of the radius and the separation, or use fewer points",
    )


# Traced points.


def _packed_within(
    space: Space,
    rows: Float[AnyArray, "rows dimensions"],
    columns: Float[AnyArray, "columns dimensions"],
    reach: AnyArray,
    within: Comparison,
) -> UInt32[Array, "words width"]:
    """For each column, a bit for each row that is `within` its reach."""
    words = bits.word_count(len(rows))
    width = packed_width(len(columns))
    what = f"A traced field of {len(rows):,} × {len(columns):,}"
    require_memory(4 * words * width, what, "build it outside jit, where it stays sparse")
    packed = jnp.zeros((words, width), jnp.uint32)
    if not (len(rows) and len(columns)):
        return packed

    rows, columns = _about_one_point(space, rows, columns)
    dtype = jnp.result_type(rows, columns)
    squared_reach = jnp.square(jnp.asarray(space.chord(reach), dtype))
    if squared_reach.ndim:
        squared_reach = bits.pad_to(squared_reach, width)[None, :]
    rows = lax.stop_gradient(jnp.asarray(rows, dtype))
    columns = lax.stop_gradient(jnp.asarray(columns, dtype))

    # A kernel of its own, or XLA folds these copies into the loop below and cannot vectorise it.
    rows_by_bit, columns_by_axis = native_on_cpu(_rearranged)(rows, columns)
    for bit in range(bits.WORD):  # unrolled: one fused pass, and no matrix of distances
        squares = []
        for axis, coordinates in enumerate(columns_by_axis):
            offset = rows_by_bit[:, bit, axis, None] - coordinates[None, :]
            squares.append(offset * offset)
        squared_distance = sum(squares[1:], start=squares[0])
        is_within = within(squared_distance, squared_reach)
        packed |= jnp.where(is_within, np.uint32(1 << bit), np.uint32(0))
    return packed


def _about_one_point(
    space: Space,
    rows: Float[AnyArray, "rows dimensions"],
    columns: Float[AnyArray, "columns dimensions"],
) -> tuple[Float[AnyArray, "rows axes"], Float[AnyArray, "columns axes"]]:
    """Cartesian coordinates about one of the points, so that float32 keeps their differences."""
    concrete = [points for points in (rows, columns) if not is_traced(points)]
    if len(concrete) == 2:
        origin = np.asarray(rows[0], np.float64)
    elif concrete:
        # Concrete points move while still in float64, and traced ones must move by just as much.
        origin = np.asarray(concrete[0][0], np.float32)
    elif space.geographic:
        origin = columns[0]
    else:
        return rows, columns
    return space.embed_near(origin, rows), space.embed_near(origin, columns)


def _rearranged(
    rows: Float[Array, "rows axes"], columns: Float[Array, "columns axes"]
) -> tuple[Float[Array, "words 32 axes"], list[Float[Array, " width"]]]:
    """The rows by word and bit, and the columns by axis. Padding is NaN, near to nothing."""
    words = bits.word_count(len(rows))
    width = packed_width(len(columns))
    axes = rows.shape[1]

    def padded(values: Array, length: int) -> Array:
        return lax.dynamic_update_slice(jnp.full(length, np.nan, values.dtype), values, (0,))

    flat_rows = padded(rows.reshape(-1), words * bits.WORD * axes)
    rows_by_bit = flat_rows.reshape(words, bits.WORD, axes)
    return rows_by_bit, [padded(columns[:, axis], width) for axis in range(axes)]


def _without_diagonal(words: UInt32[Array, "words width"]) -> UInt32[Array, "words width"]:
    """Clear, in each column, the bit of the row with the same index."""
    word = jnp.arange(words.shape[0], dtype=jnp.uint32)[:, None]
    column = jnp.arange(words.shape[1], dtype=jnp.uint32)[None, :]
    own_word, own_bit = divmod(column, bits.WORD)
    diagonal = jnp.where(word == own_word, jnp.uint32(1) << own_bit, 0)
    return words & ~diagonal

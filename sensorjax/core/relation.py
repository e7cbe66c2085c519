"""Boolean matrices, such as who sees what.

A relation is `Packed` if it is traced or small, and otherwise `Sparse`, or `Merged` if many of its
rows are equal. The three forms share these methods, which work on traced arguments too:

- `count(chosen)` and `any(chosen)`: for each row, how many of the chosen columns hold it, and
  whether any does.
- `row_sums(values)` and `column_sums(values)`: the products `matrix @ values` and
  `values @ matrix`.
- `row(index)` and `column(index)`: one line of the matrix, as a boolean vector.
- `to_dense()`, `to_scipy()` and `to_packed()`: the same matrix in another form.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, Shaped, UInt32
from scipy import sparse

from sensorjax.core import bits
from sensorjax.core.arrays import AnyArray, Csr, ceil_div, is_traced, namespace
from sensorjax.core.memory import require_memory
from sensorjax.core.tracing.loops import get
from sensorjax.core.tracing.segments import segment_sum

_VECTOR_WORDS = 16
"""XLA's CPU loops run four times faster when the last axis is a whole number of such vectors."""

_MOST_PACKED_CELLS = 2**20
"""A concrete matrix with more cells than this is stored sparse."""


def packed_width(columns: int) -> int:
    """Return how many columns a `Packed` relation stores, with its padding."""
    vectors = max(ceil_div(columns, _VECTOR_WORDS), 1)
    return vectors * _VECTOR_WORDS


class Packed(eqx.Module):
    """A bit set of rows for each column. Columns past `shape[1]` are empty padding."""

    words: UInt32[AnyArray, "words width"]
    shape: tuple[int, int] = eqx.field(static=True)

    @staticmethod
    def from_dense(matrix: Bool[AnyArray, "rows columns"]) -> "Packed":
        rows, columns = matrix.shape
        words = bits.pad_to(bits.pack(matrix), packed_width(columns), axis=1)
        return Packed(words, (rows, columns))

    def to_dense(self) -> Bool[AnyArray, "rows columns"]:
        rows, columns = self.shape
        return bits.unpack(self.words, rows)[:, :columns]

    def to_scipy(self) -> sparse.csr_array:
        # SciPy's own conversion goes through coordinates, which is slow for a small matrix.
        dense = np.asarray(self.to_dense())
        _, columns = dense.nonzero()
        starts = np.zeros(len(dense) + 1, np.int32)
        dense.sum(axis=1).cumsum(out=starts[1:])
        return _csr_from_lists(starts, columns.astype(np.int32), self.shape)

    def to_packed(self) -> "Packed":
        return self

    def count(self, chosen: Bool[AnyArray, " columns"]) -> Int[AnyArray, " rows"]:
        held = bits.unpack(self.words, self.shape[0]) & self._padded(chosen)[None, :]
        return held.sum(axis=1, dtype=np.int32)

    def any(self, chosen: Bool[AnyArray, " columns"]) -> Bool[AnyArray, " rows"]:
        held = bits.union(self.words, self._padded(chosen))
        return bits.unpack(held, self.shape[0])

    def row_sums(self, values: Shaped[AnyArray, " columns"]) -> Float[Array, " rows"]:
        terms = jnp.where(self.to_dense(), values[None, :], 0)
        return terms.sum(axis=1, dtype=values.dtype)

    def column_sums(self, values: Shaped[AnyArray, " rows"]) -> Float[Array, " columns"]:
        terms = jnp.where(self.to_dense(), values[:, None], 0)
        return terms.sum(axis=0, dtype=values.dtype)

    def column_counts(self, rows: Bool[Array, " rows"]) -> Int[Array, " width"]:
        """Count the marked `rows` that each column holds."""
        return bits.overlap(self.words, bits.pack(rows))

    def column(self, index: Int[Array, ""]) -> Bool[AnyArray, " rows"]:
        return bits.unpack(get(self.words, index, axis=1), self.shape[0])

    def row(self, index: Int[Array, ""]) -> Bool[Array, " width"]:
        word, bit = bits.locate(index)
        return ((get(self.words, word) >> bit) & 1) != 0

    def _padded(self, chosen: Bool[AnyArray, " columns"]) -> Bool[AnyArray, " width"]:
        return bits.pad_to(chosen, self.words.shape[1])


class Sparse(eqx.Module):
    """A list of columns for each row. Those of row `i` are `items[starts[i]:starts[i + 1]]`."""

    starts: Int[AnyArray, " rows+1"]
    items: Int[AnyArray, " entries"]
    shape: tuple[int, int] = eqx.field(static=True)

    @staticmethod
    def from_scipy(matrix: Csr) -> "Sparse":
        """Take over a matrix in compressed rows, which the caller must not use again."""
        matrix.sum_duplicates()
        starts = np.asarray(matrix.indptr, np.int32)
        items = np.asarray(matrix.indices, np.int32)
        return Sparse(starts, items, matrix.shape)

    def to_dense(self) -> Bool[AnyArray, "rows columns"]:
        if is_traced(self):
            return self.to_packed().to_dense()
        return self.to_scipy().toarray()

    def to_scipy(self) -> sparse.csr_array:
        return _csr_from_lists(np.asarray(self.starts), np.asarray(self.items), self.shape)

    def to_packed(self) -> Packed:
        _require_room_to_pack(self.shape)
        rows, columns = self.entries()
        word, bit = bits.locate(rows)

        # No entry repeats, so adding its bit sets it.
        empty = jnp.zeros(_packed_shape(self.shape), jnp.uint32)
        words = empty.at[word, columns].add(jnp.uint32(1) << bit)
        return Packed(words, self.shape)

    def entries(self) -> tuple[Int[Array, " entries"], Int[Array, " entries"]]:
        """Return each entry's row and column."""
        columns = jnp.asarray(self.items)
        # An entry's row is the number of rows that end at or before it.
        ends = self.starts[1:]
        rows_ending = jnp.zeros(len(columns), jnp.int32).at[ends].add(1, mode="drop")
        return jnp.cumsum(rows_ending), columns

    def count(self, chosen: Bool[AnyArray, " columns"]) -> Int[AnyArray, " rows"]:
        return self.row_sums(chosen.astype(np.int32))

    def any(self, chosen: Bool[AnyArray, " columns"]) -> Bool[AnyArray, " rows"]:
        return self.count(chosen) > 0

    def row_sums(self, values: Shaped[AnyArray, " columns"]) -> Shaped[AnyArray, " rows"]:
        if not is_traced(self, values):
            return self.to_scipy() @ np.asarray(values)
        rows, columns = self.entries()
        return segment_sum(jnp.asarray(values)[columns], rows, self.shape[0])

    def column_sums(self, values: Shaped[AnyArray, " rows"]) -> Shaped[AnyArray, " columns"]:
        if not is_traced(self, values):
            return np.asarray(values) @ self.to_scipy()
        rows, columns = self.entries()
        return segment_sum(jnp.asarray(values)[rows], columns, self.shape[1])

    def column_counts(self, rows: Bool[AnyArray, " rows"]) -> Int[AnyArray, " columns"]:
        """Count the marked `rows` that each column holds."""
        return self.column_sums(rows.astype(np.int32))

    def column(self, index: Int[Array, ""]) -> Bool[AnyArray, " rows"]:
        only_this_column = jnp.arange(self.shape[1]) == index
        return self.any(only_this_column)

    def row(self, index: Int[Array, ""]) -> Bool[AnyArray, " columns"]:
        only_this_row = jnp.arange(self.shape[0]) == index
        return self.column_counts(only_this_row) > 0


class Merged(eqx.Module):
    """Many rows of few kinds, each kind stored once. Row `i` is row `index[i]` of `distinct`."""

    distinct: Sparse
    index: Int[AnyArray, " rows"]

    @staticmethod
    def from_blocks(blocks: Iterable[sparse.csr_array], columns: int) -> "Merged":
        """Build it from runs of rows, keeping only the new kinds of each run.

        A row's hash is the sum of 64 random bits for each of its columns. Among a million kinds,
        two have the same hash once in 30 million fields, and `verify` reads none of this.
        """
        column_tags = np.random.default_rng(0).integers(2**64, size=columns, dtype=np.uint64)
        kind_hashes = np.zeros(0, np.uint64)
        kind_rows = []
        row_hashes = []
        for block in blocks:
            hashes = block @ column_tags
            row_hashes.append(hashes)

            unique_hashes, first_rows = np.unique(hashes, return_index=True)
            is_new = ~np.isin(unique_hashes, kind_hashes, assume_unique=True)
            kind_hashes = np.concatenate([kind_hashes, unique_hashes[is_new]])
            kind_rows.append(block[first_rows[is_new]])

        # Look each row's hash up among those of the kinds.
        order = np.argsort(kind_hashes)
        index = np.searchsorted(kind_hashes[order], np.concatenate(row_hashes))
        index = order[index].astype(np.int32)
        return Merged(Sparse.from_scipy(sparse.vstack(kind_rows, "csr")), index)

    @property
    def shape(self) -> tuple[int, int]:
        return self.index.shape[-1], self.distinct.shape[1]

    def to_dense(self) -> Bool[AnyArray, "rows columns"]:
        return self._per_row(self.distinct.to_dense())

    def to_scipy(self) -> sparse.csr_array:
        return self.distinct.to_scipy()[np.asarray(self.index)]

    def to_packed(self) -> Packed:
        _require_room_to_pack(self.shape)
        return Packed.from_dense(self.to_dense())

    def count(self, chosen: Bool[AnyArray, " columns"]) -> Int[AnyArray, " rows"]:
        return self._per_row(self.distinct.count(chosen))

    def any(self, chosen: Bool[AnyArray, " columns"]) -> Bool[AnyArray, " rows"]:
        return self._per_row(self.distinct.any(chosen))

    def row_sums(self, values: Shaped[AnyArray, " columns"]) -> Shaped[AnyArray, " rows"]:
        return self._per_row(self.distinct.row_sums(values))

    def column_sums(self, values: Shaped[AnyArray, " rows"]) -> Shaped[AnyArray, " columns"]:
        kinds = self.distinct.shape[0]
        if is_traced(self, values):
            per_kind = segment_sum(values, self.index, kinds)
        else:
            per_kind = np.bincount(self.index, values, kinds).astype(values.dtype)
        return self.distinct.column_sums(per_kind)

    def column(self, index: Int[Array, ""]) -> Bool[AnyArray, " rows"]:
        return self._per_row(self.distinct.column(index))

    def row(self, index: Int[Array, ""]) -> Bool[AnyArray, " columns"]:
        return self.distinct.row(get(self.index, index))

    def _per_row(self, per_kind: Shaped[AnyArray, "kinds *rest"]) -> Shaped[AnyArray, "rows *rest"]:
        return namespace(self, per_kind).asarray(per_kind)[self.index]


Relation = Packed | Sparse | Merged


def relation(matrix: Any) -> Relation:
    """Store a boolean matrix, dense or SciPy sparse, in the form that suits it."""
    if is_traced(matrix):
        return Packed.from_dense(matrix)

    rows, columns = matrix.shape
    if rows * columns > _MOST_PACKED_CELLS:
        return Sparse.from_scipy(sparse.csr_array(matrix))

    if sparse.issparse(matrix):
        matrix = matrix.toarray()
    return Packed.from_dense(np.asarray(matrix) != 0)


def from_pairs(
    rows: Int[AnyArray, " pairs"], columns: Int[AnyArray, " pairs"], shape: tuple[int, int]
) -> Relation:
    """Make the relation that holds these pairs. Traced pairs outside the shape are dropped."""
    if not is_traced(rows, columns):
        return relation(_csr_from_pairs(rows, columns, shape))

    empty = jnp.zeros(shape, bool)
    return relation(empty.at[rows, columns].set(True, mode="drop", wrap_negative_indices=False))


def either(first: Relation, second: Relation) -> Relation:
    """Return the union of two relations of one shape."""
    if is_traced(first, second):
        words = first.to_packed().words | second.to_packed().words
        return Packed(words, first.shape)
    return relation(first.to_scipy() + second.to_scipy())


def stacked_rows(parts: Sequence[Relation]) -> Relation:
    """Put relations one below another."""
    if is_traced(parts):
        return relation(jnp.concatenate([part.to_dense() for part in parts]))
    return relation(sparse.vstack([part.to_scipy() for part in parts], "csr"))


def take(source: Relation, rows: AnyArray | slice, columns: AnyArray | slice) -> Relation:
    """Return the given rows and columns, which may repeat. `slice(None)` keeps all."""
    if is_traced(source):
        matrix = source.to_dense()
    elif isinstance(source, Merged):
        distinct = Sparse.from_scipy(source.distinct.to_scipy()[:, columns])
        return Merged(distinct, source.index[rows])
    else:
        matrix = source.to_scipy()
    return relation(matrix[rows, :][:, columns])


def interleave(blocks: Sequence[Sequence[Relation]]) -> Relation:
    """Make one relation from M × K blocks of equal shape.

    Block (m, k) fills the rows `m::M` and the columns `k::K`.
    """
    all_blocks = [block for line in blocks for block in line]
    if len(all_blocks) == 1:
        return all_blocks[0]

    if is_traced(blocks):
        return _interleave_traced(blocks)
    if any(isinstance(block, Merged) for block in all_blocks):
        return _interleave_merged(blocks)
    return relation(_interleave_scipy([[block.to_scipy() for block in line] for line in blocks]))


def _interleave_traced(blocks: Sequence[Sequence[Relation]]) -> Relation:
    lines = [jnp.stack([block.to_dense() for block in line], axis=-1) for line in blocks]
    cells = jnp.stack(lines, axis=1)
    rows, row_stride, columns, column_stride = cells.shape
    return relation(cells.reshape(rows * row_stride, columns * column_stride))


def _interleave_merged(blocks: Sequence[Sequence[Relation]]) -> Merged:
    """Interleave one example of each kind of row, and let the other rows point to it."""
    examples, kinds = _joint_kinds([block for line in blocks for block in line])
    distinct = _interleave_scipy(
        [[take(block, examples, slice(None)).to_scipy() for block in line] for line in blocks]
    )

    row_stride = len(blocks)
    index = kinds[:, None] * row_stride + np.arange(row_stride)
    return Merged(Sparse.from_scipy(distinct), index.astype(np.int32).ravel())


def _joint_kinds(
    blocks: Sequence[Relation],
) -> tuple[Int[np.ndarray, " kinds"], Int[np.ndarray, " rows"]]:
    """Return the first row of each kind, and each row's kind.

    Rows are of one kind if they are in every block.
    """
    rows = blocks[0].shape[0]
    kinds = np.zeros(rows, np.int64)
    examples = kinds[:1]
    for block in blocks:
        if isinstance(block, Merged):
            pairs_of_kinds = kinds * block.distinct.shape[0] + block.index
            _, examples, kinds = np.unique(pairs_of_kinds, return_index=True, return_inverse=True)
        elif block.to_scipy().nnz:
            # Nothing says which rows of this block are equal, so each is a kind of its own.
            every_row = np.arange(rows)
            return every_row, every_row
    return examples, kinds


def _interleave_scipy(blocks: Sequence[Sequence[Csr]]) -> sparse.csr_array:
    row_stride = len(blocks)
    column_stride = len(blocks[0])

    rows = []
    columns = []
    for row_offset, line in enumerate(blocks):
        for column_offset, block in enumerate(line):
            block_rows, block_columns = block.nonzero()
            rows.append(block_rows.astype(np.int64) * row_stride + row_offset)
            columns.append(block_columns.astype(np.int64) * column_stride + column_offset)

    height, width = blocks[0][0].shape
    shape = (height * row_stride, width * column_stride)
    return _csr_from_pairs(np.concatenate(rows), np.concatenate(columns), shape)


def _csr_from_pairs(
    rows: Int[AnyArray, " pairs"], columns: Int[AnyArray, " pairs"], shape: tuple[int, int]
) -> sparse.csr_array:
    ones = np.ones(len(rows), bool)
    return sparse.csr_array((ones, (rows, columns)), shape=shape)


def _csr_from_lists(
    starts: Int[np.ndarray, " rows+1"], items: Int[np.ndarray, " entries"], shape: tuple[int, int]
) -> sparse.csr_array:
    ones = np.ones(len(items), bool)
    return sparse.csr_array((ones, items, starts), shape=shape)


def _packed_shape(shape: tuple[int, int]) -> tuple[int, int]:
    rows, columns = shape
    return bits.word_count(rows), packed_width(columns)


def _require_room_to_pack(shape: tuple[int, int]) -> None:
    words, width = _packed_shape(shape)
    size = words * width * np.dtype(np.uint32).itemsize
    require_memory(size, "A traced field of this size", "solve it outside jit")

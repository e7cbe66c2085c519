"""Boolean matrices, such as who sees what: bit-packed if traced or small, and otherwise sparse.

All three forms have the same methods, which work on traced arguments too.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, Shaped, UInt32
from scipy import sparse

from sensorjax.core import bits
from sensorjax.core.arrays import AnyArray, Csr, is_traced, namespace
from sensorjax.core.memory import require_memory
from sensorjax.core.tracing.loops import get
from sensorjax.core.tracing.segments import segment_sum

# XLA's CPU loops run four times faster when the last axis is a whole number of vectors.
_LANES = 16
_MOST_PACKED_CELLS = 2**20


def packed_width(columns: int) -> int:
    return max(-(-columns // _LANES), 1) * _LANES


class Packed(eqx.Module):
    """A bit set of rows for each column. Columns past `shape[1]` are empty padding."""

    words: UInt32[AnyArray, "words width"]
    shape: tuple[int, int] = eqx.field(static=True)

    @staticmethod
    def from_dense(matrix: Bool[AnyArray, "rows columns"]) -> "Packed":
        rows, columns = matrix.shape
        return Packed(
            bits.pad_to(bits.pack(matrix), packed_width(columns), axis=1), (rows, columns)
        )

    def to_dense(self) -> Bool[AnyArray, "rows columns"]:
        return bits.unpack(self.words, self.shape[0])[:, : self.shape[1]]

    def to_scipy(self) -> sparse.csr_array:
        dense = np.asarray(self.to_dense())
        # SciPy's own conversion goes through coordinates, which is slow for a small matrix.
        columns = dense.nonzero()[1].astype(np.int32)
        ends = np.zeros(len(dense) + 1, np.int32)
        dense.sum(1).cumsum(out=ends[1:])
        return sparse.csr_array((np.ones(len(columns), bool), columns, ends), shape=self.shape)

    def to_packed(self) -> "Packed":
        return self

    def _padded(self, chosen: Bool[AnyArray, " columns"]) -> Bool[AnyArray, " width"]:
        return bits.pad_to(chosen, self.words.shape[1])

    def count(self, chosen: Bool[AnyArray, " columns"]) -> Int[AnyArray, " rows"]:
        """How many of the chosen columns hold each row."""
        flags = bits.unpack(self.words, self.shape[0]) & self._padded(chosen)[None, :]
        return flags.sum(1, dtype=np.int32)

    def any(self, chosen: Bool[AnyArray, " columns"]) -> Bool[AnyArray, " rows"]:
        return bits.unpack(bits.union(self.words, self._padded(chosen)), self.shape[0])

    def row_sums(self, values: Shaped[AnyArray, " columns"]) -> Float[Array, " rows"]:
        return jnp.where(self.to_dense(), values[None, :], 0).sum(1, dtype=values.dtype)

    def column_sums(self, values: Shaped[AnyArray, " rows"]) -> Float[Array, " columns"]:
        return jnp.where(self.to_dense(), values[:, None], 0).sum(0, dtype=values.dtype)

    def column_counts(self, rows: Bool[Array, " rows"]) -> Int[Array, " width"]:
        return bits.overlap(self.words, bits.pack(rows))

    def column(self, index: Int[Array, ""]) -> Bool[AnyArray, " rows"]:
        return bits.unpack(get(self.words, index, axis=1), self.shape[0])

    def row(self, index: Int[Array, ""]) -> Bool[Array, " width"]:
        return (get(self.words, index >> 5) >> (index & 31).astype(jnp.uint32)) & 1 != 0


class Sparse(eqx.Module):
    """The columns of row `i` are `items[starts[i]:starts[i + 1]]`."""

    starts: Int[AnyArray, " rows+1"]
    items: Int[AnyArray, " entries"]
    shape: tuple[int, int] = eqx.field(static=True)

    @staticmethod
    def from_scipy(matrix: Csr) -> "Sparse":
        """`matrix` is in compressed rows, and is not used again."""
        matrix.sum_duplicates()
        starts, items = (np.asarray(part, np.int32) for part in (matrix.indptr, matrix.indices))
        return Sparse(starts, items, matrix.shape)

    def to_scipy(self) -> sparse.csr_array:
        parts = np.ones(len(self.items), bool), np.asarray(self.items), np.asarray(self.starts)
        return sparse.csr_array(parts, shape=self.shape)

    def entries(self) -> tuple[Int[Array, " entries"], Int[Array, " entries"]]:
        """Each entry's row and column."""
        items = jnp.asarray(self.items)
        firsts = jnp.zeros(len(items), jnp.int32).at[self.starts[1:]].add(1, mode="drop")
        return jnp.cumsum(firsts), items

    def to_packed(self) -> Packed:
        words = _room_to_pack(self.shape)
        rows, columns = self.entries()
        bit = jnp.uint32(1) << (rows & 31).astype(jnp.uint32)
        return Packed(jnp.zeros(words, jnp.uint32).at[rows >> 5, columns].add(bit), self.shape)

    def to_dense(self) -> Bool[AnyArray, "rows columns"]:
        return self.to_packed().to_dense() if is_traced(self) else self.to_scipy().toarray()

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
        return self.column_sums(rows.astype(np.int32))

    def column(self, index: Int[Array, ""]) -> Bool[AnyArray, " rows"]:
        return self.any(jnp.arange(self.shape[1]) == index)

    def row(self, index: Int[Array, ""]) -> Bool[AnyArray, " columns"]:
        return self.column_counts(jnp.arange(self.shape[0]) == index) > 0


class Merged(eqx.Module):
    """Many rows of few kinds: row `i` is row `index[i]` of `distinct`."""

    distinct: Sparse
    index: Int[AnyArray, " rows"]

    @staticmethod
    def from_blocks(blocks: Iterable[sparse.csr_array], columns: int) -> "Merged":
        """From runs of rows, of which only the new kinds are kept.

        A row is known by the sum of 64 random bits for each of its columns. Among a million kinds,
        two have the same sum once in 30 million fields, and `verify` reads none of this.
        """
        tags = np.random.default_rng(0).integers(2**64, size=columns, dtype=np.uint64)
        known = np.zeros(0, np.uint64)
        kept = []
        sums = []
        for block in blocks:
            sums.append(block @ tags)
            kinds, first = np.unique(sums[-1], return_index=True)
            new = ~np.isin(kinds, known, assume_unique=True)
            known = np.r_[known, kinds[new]]
            kept.append(block[first[new]])
        order = np.argsort(known)
        index = order[np.searchsorted(known[order], np.concatenate(sums))].astype(np.int32)
        return Merged(Sparse.from_scipy(sparse.vstack(kept, "csr")), index)

    @property
    def shape(self) -> tuple[int, int]:
        return self.index.shape[-1], self.distinct.shape[1]

    def _spread(self, values: Shaped[AnyArray, "kinds *rest"]) -> Shaped[AnyArray, "rows *rest"]:
        return namespace(self, values).asarray(values)[self.index]

    def to_scipy(self) -> sparse.csr_array:
        return self.distinct.to_scipy()[np.asarray(self.index)]

    def to_packed(self) -> Packed:
        _room_to_pack(self.shape)
        return Packed.from_dense(self.to_dense())

    def to_dense(self) -> Bool[AnyArray, "rows columns"]:
        return self._spread(self.distinct.to_dense())

    def count(self, chosen: Bool[AnyArray, " columns"]) -> Int[AnyArray, " rows"]:
        return self._spread(self.distinct.count(chosen))

    def any(self, chosen: Bool[AnyArray, " columns"]) -> Bool[AnyArray, " rows"]:
        return self._spread(self.distinct.any(chosen))

    def row_sums(self, values: Shaped[AnyArray, " columns"]) -> Shaped[AnyArray, " rows"]:
        return self._spread(self.distinct.row_sums(values))

    def column_sums(self, values: Shaped[AnyArray, " rows"]) -> Shaped[AnyArray, " columns"]:
        kinds = self.distinct.shape[0]
        if is_traced(self, values):
            return self.distinct.column_sums(segment_sum(values, self.index, kinds))
        return self.distinct.column_sums(
            np.bincount(self.index, values, kinds).astype(values.dtype)
        )

    def column(self, index: Int[Array, ""]) -> Bool[AnyArray, " rows"]:
        return self._spread(self.distinct.column(index))

    def row(self, index: Int[Array, ""]) -> Bool[AnyArray, " columns"]:
        return self.distinct.row(get(self.index, index))


Relation = Packed | Sparse | Merged


def _room_to_pack(shape: tuple[int, int]) -> tuple[int, int]:
    words = bits.word_count(shape[0])
    width = packed_width(shape[1])
    require_memory(4 * words * width, "A traced field of this size", "solve it outside jit")
    return words, width


def relation(matrix: Any) -> Relation:
    """Store a boolean matrix, dense or SciPy sparse, in the form that suits it."""
    if is_traced(matrix):
        return Packed.from_dense(matrix)
    if matrix.shape[0] * matrix.shape[1] <= _MOST_PACKED_CELLS:
        dense = matrix.toarray() if sparse.issparse(matrix) else np.asarray(matrix)
        return Packed.from_dense(dense != 0)
    return Sparse.from_scipy(sparse.csr_array(matrix))


def from_pairs(rows: AnyArray, columns: AnyArray, shape: tuple[int, int]) -> Relation:
    if is_traced(rows, columns):
        flags = jnp.zeros(shape, bool)
        return relation(flags.at[rows, columns].set(True, mode="drop", wrap_negative_indices=False))
    return relation(sparse.csr_array((np.ones(len(rows), bool), (rows, columns)), shape=shape))


def either(first: Relation, second: Relation) -> Relation:
    if is_traced(first, second):
        return Packed(first.to_packed().words | second.to_packed().words, first.shape)
    return relation(first.to_scipy() + second.to_scipy())


def stacked_rows(parts: Sequence[Relation]) -> Relation:
    """Relations, one below another."""
    if is_traced(parts):
        return relation(jnp.concatenate([part.to_dense() for part in parts]))
    return relation(sparse.vstack([part.to_scipy() for part in parts], "csr"))


def take(source: Relation, rows: AnyArray | slice, columns: AnyArray | slice) -> Relation:
    """The given rows and columns, which may repeat; `slice(None)` keeps all."""
    if isinstance(source, Merged) and not is_traced(source):
        distinct = Sparse.from_scipy(source.distinct.to_scipy()[:, columns])
        return Merged(distinct, source.index[rows])
    matrix = source.to_dense() if is_traced(source) else source.to_scipy()
    return relation(matrix[rows, :][:, columns])


def interleave(blocks: Sequence[Sequence[Relation]]) -> Relation:
    """One relation from M × K of equal shape: block (m, k) fills rows `m::M`, columns `k::K`."""
    high = len(blocks)
    wide = len(blocks[0])
    if high == wide == 1:
        return blocks[0][0]
    rows, columns = blocks[0][0].shape
    shape = (rows * high, columns * wide)
    if is_traced(blocks):
        dense = [jnp.stack([block.to_dense() for block in line], -1) for line in blocks]
        return relation(jnp.stack(dense, 1).reshape(shape))
    merged = [block for line in blocks for block in line if isinstance(block, Merged)]
    if not merged:
        return relation(_interleaved([[block.to_scipy() for block in line] for line in blocks]))
    # Rows are of one kind if they are in every block.
    kind = np.zeros(rows, np.int64)
    first = kind[:1]
    for block in merged:
        joint = kind * block.distinct.shape[0] + block.index
        _, first, kind = np.unique(joint, return_index=True, return_inverse=True)
    if any(len(b.to_scipy().data) for line in blocks for b in line if not isinstance(b, Merged)):
        first = kind = np.arange(rows)
    examples = [[take(block, first, slice(None)).to_scipy() for block in line] for line in blocks]
    index = (kind[:, None] * high + np.arange(high)).astype(np.int32).ravel()
    return Merged(Sparse.from_scipy(_interleaved(examples)), index)


def _interleaved(blocks: Sequence[Sequence[Csr]]) -> sparse.csr_array:
    (rows, columns) = blocks[0][0].shape
    high = len(blocks)
    wide = len(blocks[0])
    pairs = [
        np.stack(block.nonzero()) * [[high], [wide]] + [[m], [k]]
        for m, line in enumerate(blocks)
        for k, block in enumerate(line)
    ]
    row, column = np.concatenate(pairs, axis=1)
    entries = np.ones(len(row), bool), (row, column)
    return sparse.csr_array(entries, shape=(rows * high, columns * wide))

"""A relation as a linear map that `grad` can go through."""

import math

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float, Int
from scipy import sparse

from sensorjax.core import bits
from sensorjax.core.arrays import AnyArray
from sensorjax.core.relation import Merged, Packed, Relation
from sensorjax.core.tracing.segments import gather, segment_sum
from sensorjax.core.tracing.xla import matmul

_CELLS_PER_ENTRY = 64
"""A matrix product gets through so many cells in the time of one gather."""
_FEW_CELLS = 2**16
"""A matrix of no more cells than this is dense, however few its entries."""
_MOST_DENSE_CELLS = 2**26
_LEAST_PADDED_SIZE = 64


class DenseMap(eqx.Module):
    """A matrix of zeros and ones, held whole."""

    matrix: Float[AnyArray, "rows columns"]

    def __call__(self, x: Float[Array, " columns"]) -> Float[Array, " rows"]:
        return matmul(self.matrix.astype(x.dtype), x)


class SparseMap(eqx.Module):
    """The places of the ones in a matrix. Padding has a row past the last."""

    row: Int[AnyArray, " entries"]
    column: Int[AnyArray, " entries"]
    rows: int = eqx.field(static=True)

    def __call__(self, x: Float[Array, " columns"]) -> Float[Array, " rows"]:
        return segment_sum(gather(x, self.column), self.row, self.rows)


class RepeatedMap(eqx.Module):
    """A matrix, each of whose rows is one of a few distinct ones."""

    distinct: "Linear"
    index: Int[AnyArray, " rows"]

    def __call__(self, x: Float[Array, " columns"]) -> Float[Array, " rows"]:
        return gather(self.distinct(x), self.index)


Linear = DenseMap | SparseMap | RepeatedMap


def linear(relation: Relation) -> Linear:
    """The map that multiplies by a relation, in the form in which that is stored."""
    if isinstance(relation, Packed):
        return DenseMap(relation.to_dense().astype(np.float32))
    if isinstance(relation, Merged):
        return RepeatedMap(linear(relation.distinct), relation.index)
    return SparseMap(*relation.entries(), relation.shape[0])


def padded_linear(matrix: sparse.csr_array, shape: tuple[int, int]) -> Linear:
    """The faster map for a SciPy matrix of ones, which is grown to `shape`."""
    cells = shape[0] * shape[1]
    is_faster_dense = cells <= max(_CELLS_PER_ENTRY * matrix.nnz, _FEW_CELLS)
    if is_faster_dense and cells <= _MOST_DENSE_CELLS:
        dense = np.zeros(shape, np.float32)
        dense[matrix.nonzero()] = 1
        return DenseMap(dense)
    row, column = (index.astype(np.int32) for index in sparse.csr_array(matrix).nonzero())
    size = padded_size(len(row))
    return SparseMap(bits.pad_to(row, size, shape[0]), bits.pad_to(column, size), shape[0])


def padded_size(size: int) -> int:
    """Round a size up to one of two in each octave, so that similar problems share a kernel."""
    half_octave = 2 ** size.bit_length() // 4
    step = max(half_octave, _LEAST_PADDED_SIZE)
    return max(math.ceil(size / step), 1) * step

"""The check of tables, which reads them as they were given."""

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from sensorjax.geometry.matrices import GivenMatrix, SparseMatrix
from sensorjax.geometry.pairs import PairIndices


def entries_of(
    table: GivenMatrix, sites: Int[np.ndarray, " chosen"], *, absent: float
) -> tuple[PairIndices, PairIndices, Float[np.ndarray, " pairs"]]:
    """The target, the position in `sites` and the value of each entry in those sites' columns.

    A dense table's entries that equal `absent` are left out.
    """
    if not isinstance(table, SparseMatrix):
        columns = np.asarray(table)[:, sites]
        target, position = np.nonzero(columns != absent)
        return target, position, np.asarray(columns[target, position], np.float64)

    position_of = np.full(table.shape[1], -1)
    position_of[sites] = np.arange(len(sites))
    column = np.asarray(table.column)
    held = np.flatnonzero((position_of >= 0)[column])
    values = np.asarray(table.value)[held].astype(np.float64)
    return np.asarray(table.row)[held], position_of[column[held]], values


def looked_up(
    table: GivenMatrix, target: PairIndices, site: PairIndices
) -> Float[np.ndarray, " pairs"]:
    """The values of pairs that the table holds."""
    if not len(target):
        return np.zeros(0)
    if isinstance(table, SparseMatrix):
        stored = sparse.coo_array((table.value, (table.row, table.column)), table.shape)
        return np.asarray(stored.tocsr()[target, site], np.float64)
    return np.asarray(table[target, site], np.float64)

"""Matrices given in place of coordinates, kept as they came so that `verify` can read them."""

import dataclasses
from collections.abc import Callable
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse

from sensorjax.core import checks
from sensorjax.core.arrays import TOLERANCE, AnyArray, Matrix, Scalar, is_traced, namespace
from sensorjax.core.relation import Relation, from_pairs, relation


class Entries(eqx.Module):
    """The stored entries of a SciPy sparse matrix, in a form that can pass through `jit`."""

    row: Int[AnyArray, " entries"]
    column: Int[AnyArray, " entries"]
    value: Float[AnyArray, " entries"] | Bool[AnyArray, " entries"]
    shape: tuple[int, int] = eqx.field(static=True)


Table = Entries | AnyArray
Tables = tuple[tuple[Table | None, ...], ...]
"""By modality, then by type. `None` where the type lacks the modality."""


def cover_table(name: str, matrix: Matrix) -> Table:
    """A checked matrix of true and false."""
    table = _table(name, matrix)
    if not is_traced(table):
        fix = "entries must be 0 or 1 (for distances, use Field.from_distances)"
        _refuse(name, table, lambda value: (value != 0) & (value != 1), fix)
    if isinstance(table, Entries):
        return dataclasses.replace(table, value=table.value != 0)
    return table != 0


def distance_table(name: str, matrix: Matrix) -> Table:
    table = _table(name, matrix)
    if not is_traced(table):
        _refuse(name, table, np.isnan, "use infinity for a pair that is out of reach")
        _refuse(name, table, lambda value: value < 0, "a distance cannot be negative")
    return table


def true_entries(table: Table) -> Relation:
    return _where(table, table.value) if isinstance(table, Entries) else relation(table)


def entries_within(table: Table, radius: Float[AnyArray, " *sites"]) -> Relation:
    xp = namespace(table, radius)
    reach = xp.broadcast_to(radius * (1 + TOLERANCE), table.shape[1:])
    if isinstance(table, Entries):
        return _where(table, xp.isfinite(table.value) & (table.value <= reach[table.column]))
    return relation(xp.isfinite(table) & (table <= reach[None, :]))


def distance_row(table: Table, target: Scalar) -> Float[AnyArray, " sites"]:
    xp = namespace(table, target)
    if not isinstance(table, Entries):
        return xp.asarray(table)[target]
    row = xp.full(table.shape[1], np.inf)
    values = xp.where(table.row == target, table.value, np.inf)
    if xp is np:
        np.minimum.at(row, np.asarray(table.column), values)
        return row
    return row.at[table.column].min(values)


def _where(table: Entries, keep: AnyArray) -> Relation:
    if is_traced(keep):  # a row past the last is dropped
        rows = namespace(keep).where(keep, table.row, table.shape[0])
        return from_pairs(rows, table.column, table.shape)
    if keep.all():  # which spares a large matrix two copies
        return from_pairs(table.row, table.column, table.shape)
    return from_pairs(table.row[keep], table.column[keep], table.shape)


def _table(name: str, matrix: Any) -> Table:
    if not sparse.issparse(matrix):
        is_mask = getattr(matrix, "dtype", None) == np.bool_  # spare it eight bytes a cell
        matrix = namespace(matrix).array(matrix) if is_mask else checks.as_floats(name, matrix)
    if matrix.ndim != 2:
        raise ValueError(
            f"{name} has shape {matrix.shape}: give a row per target and a column per site."
        )
    if not sparse.issparse(matrix):
        return matrix
    by_row = sparse.csr_array(matrix, copy=True)
    by_row.sum_duplicates()
    entries = by_row.tocoo(copy=False)
    values = entries.data if entries.dtype == bool else entries.data.astype(np.float64, copy=False)
    return Entries(entries.row, entries.col, values, matrix.shape)


def _refuse(name: str, table: Table, is_bad: Callable[[AnyArray], AnyArray], fix: str) -> None:
    if not isinstance(table, Entries):
        checks.refuse(name, table, is_bad(table), fix)
    elif len(bad := np.flatnonzero(is_bad(table.value))):
        place = f"{name}[{table.row[bad[0]]}, {table.column[bad[0]]}]"
        checks.refuse(place, np.asarray(table.value[bad[0]]), True, fix)

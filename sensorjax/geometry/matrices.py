"""Matrices given in place of coordinates, kept as they came so that `verify` can read them."""

import dataclasses
from collections.abc import Callable
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse

from sensorjax.core import checks
from sensorjax.core.arrays import AnyArray, Matrix, is_traced, namespace
from sensorjax.core.tracing.gradients import HOLD_FIXED, refuse_gradient


class SparseMatrix(eqx.Module):
    """The stored entries of a SciPy sparse matrix, in a form that can pass through `jit`."""

    row: Int[AnyArray, " entries"]
    column: Int[AnyArray, " entries"]
    value: Float[AnyArray, " entries"] | Bool[AnyArray, " entries"]
    shape: tuple[int, int] = eqx.field(static=True)


GivenMatrix = SparseMatrix | AnyArray
"""A row for each target and a column for each site."""
MatricesByType = tuple[tuple[GivenMatrix | None, ...], ...]
"""By modality, and then by type. An entry is `None` where the type lacks the modality."""


def cover_matrix(name: str, given: Matrix) -> GivenMatrix:
    """A checked matrix of true and false."""
    matrix = _copied(name, given)
    if not is_traced(matrix):
        fix = "entries must be 0 or 1 (for distances, use Field.from_distances)"
        _refuse(name, matrix, lambda value: (value != 0) & (value != 1), fix)
    if isinstance(matrix, SparseMatrix):
        return dataclasses.replace(matrix, value=matrix.value != 0)
    return refuse_gradient(matrix, f"{name} is true or false, with no gradient. {HOLD_FIXED}") != 0


def distance_matrix(name: str, given: Matrix) -> GivenMatrix:
    """A checked matrix of distances."""
    matrix = _copied(name, given)
    if not is_traced(matrix):
        _refuse(name, matrix, np.isnan, "use infinity for a pair that is out of reach")
        _refuse(name, matrix, lambda value: value < 0, "a distance cannot be negative")
    return matrix


def _copied(name: str, given: Any) -> GivenMatrix:
    """A private copy, which stays sparse if it was."""
    if sparse.issparse(given):
        _require_two_axes(name, given.shape)
        return _stored_entries(given)
    if getattr(given, "dtype", None) == np.bool_:  # as floats, it would take eight bytes a cell
        matrix = namespace(given).array(given)
    else:
        matrix = checks.as_floats(name, given)
    _require_two_axes(name, matrix.shape)
    return matrix


def _require_two_axes(name: str, shape: tuple[int, ...]) -> None:
    if len(shape) != 2:
        raise checks.argument_error(
            name, f"has shape {shape}: give a row per target and a column per site."
        )


def _stored_entries(given: Any) -> SparseMatrix:
    by_row = sparse.csr_array(given, copy=True)
    by_row.sum_duplicates()
    entries = by_row.tocoo(copy=False)
    values = entries.data
    if values.dtype != bool:
        values = values.astype(np.float64, copy=False)
    return SparseMatrix(entries.row, entries.col, values, given.shape)


def _refuse(
    name: str, matrix: GivenMatrix, is_bad: Callable[[AnyArray], AnyArray], fix: str
) -> None:
    """Raise for the first entry that is bad."""
    if not isinstance(matrix, SparseMatrix):
        checks.refuse(name, matrix, is_bad(matrix), fix)
        return
    for entry in np.flatnonzero(is_bad(matrix.value))[:1]:
        place = f"{name}[{matrix.row[entry]}, {matrix.column[entry]}]"
        checks.refuse(place, np.asarray(matrix.value[entry]), True, fix)

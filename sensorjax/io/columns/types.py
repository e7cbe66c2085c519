"""The type that a column of text had in its file, for formats that have types."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from sensorjax.io._messages import InputError
from sensorjax.io._table import Table
from sensorjax.io.columns.cells import StoredBoolean, StoredInteger, StoredNumber, is_number

if TYPE_CHECKING:
    import pyarrow as pa

# Postcodes, telephone numbers and long serial numbers would not survive as numbers.
_CODE = re.compile(r"\+|-?0\d|-?\d{16,}$")
_SAMPLE_CELLS = 50
"""This many cells are tried first, so that a column of words is not parsed whole."""
_INT64_LIMIT = 2**63
_EXACT_FLOAT_LIMIT = 2**53
"""From here on, a float cannot hold every whole number."""


def typed_column(table: Table, name: str) -> pa.Array:
    """Convert a column to whole numbers, real numbers, booleans or text.

    An empty cell is null unless it is text. A text file has no types, so there a column is numbers
    if every filled cell is a number.
    """
    import pyarrow as pa

    cells = table.columns[name]
    filled = list(filter(None, cells))
    types = set(map(type, filled))

    if types == {StoredBoolean}:
        return pa.array([cell == "True" if cell else None for cell in cells], pa.bool_())
    if types == {StoredInteger} and all(abs(int(cell)) < _INT64_LIMIT for cell in filled):
        return pa.array([int(cell) if cell else None for cell in cells], pa.int64())

    stored_as_text = table.separator is None and types.isdisjoint({StoredNumber, StoredInteger})
    if filled and not stored_as_text:
        numbers = _number_column(table, name, filled)
        if numbers is not None:
            return numbers
    return text_column(cells)


def text_column(cells: Sequence[str | None]) -> pa.Array:
    """Convert cells to a column of text."""
    import pyarrow as pa

    try:
        return pa.array(cells, pa.string())
    except UnicodeError:  # JSON can hold half of a surrogate pair, which UTF-8 cannot
        return pa.array([_encodable(cell) for cell in cells], pa.string())


def _encodable(cell: str | None) -> str | None:
    if cell is None:
        return None
    return cell.encode(errors="backslashreplace").decode()


def _number_column(table: Table, name: str, filled: Sequence[str]) -> pa.Array | None:
    """Convert a column to numbers, or return None if one of its `filled` cells would be lost."""
    import pyarrow as pa

    spelt = [cell for cell in filled if type(cell) is not StoredNumber]  # all but stored floats
    if not all(map(is_number, spelt[:_SAMPLE_CELLS])) or any(map(_CODE.match, spelt)):
        return None

    try:
        values = table.parse(name)
    except InputError:  # several currencies, or a mark that could be decimal or thousands
        return None

    empty = np.array([not cell for cell in table.columns[name]], bool)
    known = values[~empty]
    if not np.isfinite(known).all():
        return None

    has_stored_floats = len(spelt) < len(filled)
    has_decimals = "." in "".join(spelt) or (known % 1).any()
    if has_stored_floats or has_decimals or np.abs(known).max() >= _EXACT_FLOAT_LIMIT:
        return pa.array(values, mask=empty)
    return pa.array(np.nan_to_num(values).astype(np.int64), mask=empty)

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
_SAMPLE = 50


def typed_column(table: Table, name: str) -> pa.Array:
    """Whole numbers, real numbers, booleans or text. An empty cell is null unless it is text.

    A text file has no types, so there a column is numbers if every filled cell is a number.
    """
    import pyarrow as pa

    cells = table.columns[name]
    filled = list(filter(None, cells))
    kinds = set(map(type, filled))
    if kinds == {StoredBoolean}:
        return pa.array([cell == "True" if cell else None for cell in cells], pa.bool_())
    if kinds == {StoredInteger} and all(abs(int(cell)) < 2**63 for cell in filled):
        return pa.array([int(cell) if cell else None for cell in cells], pa.int64())
    stored_as_text = table.separator is None and not kinds & {StoredNumber, StoredInteger}
    typed = [cell for cell in filled if type(cell) is not StoredNumber]
    numeric = filled and not stored_as_text and all(map(is_number, typed[:_SAMPLE]))
    if not numeric or any(map(_CODE.match, typed)):
        return text_column(cells)
    try:
        values = table.parse(name)
    except InputError:  # several currencies, or a mark that could be decimal or thousands
        return text_column(cells)
    empty = np.array([not cell for cell in cells], bool)
    known = values[~empty]
    if not np.isfinite(known).all():
        return text_column(cells)
    real = StoredNumber in kinds or "." in "".join(typed) or (known % 1).any()
    if real or np.abs(known).max() >= 2**53:
        return pa.array(values, mask=empty)
    return pa.array(np.nan_to_num(values).astype(np.int64), mask=empty)


def text_column(cells: Sequence[str | None]) -> pa.Array:
    import pyarrow as pa

    try:
        return pa.array(cells, pa.string())
    except UnicodeError:  # JSON can hold half of a surrogate pair, which UTF-8 cannot
        return text_column([c and c.encode(errors="backslashreplace").decode() for c in cells])

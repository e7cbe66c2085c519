"""CSV and its relatives: cells between tabs, semicolons, bars, commas or spaces."""

import csv
import io
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

from sensorjax.io._messages import InputError, note, quote
from sensorjax.io._table import Table
from sensorjax.io.columns.cells import guard, is_number, is_wkt, may_hold_guard, unguard
from sensorjax.io.formats import limits
from sensorjax.io.formats.header import IsHeader, Row, find_header, is_place, tabulate

# The rarer a character is inside a cell, the earlier it comes, and ties go to the first.
_PUNCTUATION = ("\t", ";", "|", ",")
_SEPARATORS = (*_PUNCTUATION, " ")

_SAMPLE_COLUMNS = 100
"""A separator is judged by this many of the first cells in each row."""
_ROW_COST_IN_CELLS = 3
"""Beyond the cells that its separators count, a row takes the memory of about this many."""


class _Fit(NamedTuple):
    """How much like a table some rows look. Fits compare by their fields, in this order."""

    has_places: bool
    """Whether cells hold a geometry or both coordinates, in at least half of the even rows."""
    even_rows: int
    """How many rows have the commonest width."""
    numeric_share: float
    """The share of cells that are numbers."""


def read_delimited(text: str, source: str, is_header: IsHeader) -> Table:
    """Read text as a table, with whichever separator suits it."""
    _check_size(text, source)

    # Not `splitlines`, which also breaks at characters that a cell may hold.
    lines = io.StringIO(text, newline="").readlines()
    separator = _find_separator(lines, source, is_header)
    rows = list(_split(lines, separator, source))
    if may_hold_guard(text):
        rows = _without_guards(rows, source)
    return tabulate(rows, source, is_header, separator)


def _without_guards(rows: list[Row], source: str) -> list[Row]:
    """Remove the apostrophes that we write before formulas, and say so.

    We guard every such cell, so a column that has a bare one is the user's, and stays as it is.
    """
    guarded = {}  # by column, the first cell that may be guarded, and its row
    bare = set()
    for number, cells in rows:
        for column, cell in enumerate(cells):
            if unguard(cell) != cell:
                guarded.setdefault(column, (number, cell))
            elif guard(cell) != cell:
                bare.add(column)

    ours = {column: first for column, first in guarded.items() if column not in bare}
    if not ours:
        return rows
    number, cell = min(ours.values())
    note(
        f"{source}, row {number}: {quote(cell)} is read as {quote(unguard(cell))}. An apostrophe "
        "before =, +, - or @ is taken as a guard against formulas. To keep one, write two."
    )

    def unguarded(cells: Sequence[str]) -> tuple[str, ...]:
        return tuple(unguard(cell) if i in ours else cell for i, cell in enumerate(cells))

    return [(number, unguarded(cells)) for number, cells in rows]


def _check_size(text: str, source: str) -> None:
    """Count the cells before they are made, since each takes far more memory than its text."""
    rows = max(text.count("\n"), text.count("\r"))
    limits.check(rows, limits.ROWS, "rows", source)

    separators = max(text.count(mark) for mark in _PUNCTUATION)
    cells = separators + _ROW_COST_IN_CELLS * rows
    limits.check_memory(limits.CELL_BYTES * cells + limits.CHARACTER_BYTES * len(text), source)


def _find_separator(lines: list[str], source: str, is_header: IsHeader) -> str:
    """Choose the separator that reveals a known header, or else the one that fits best."""
    fits: dict[str, _Fit] = {}
    for separator in _SEPARATORS:
        sample: list[Row] = []
        with suppress(InputError):  # the full read reports it, if this separator wins
            sample.extend(islice(_split(lines, separator, source), limits.HEADER_ROWS))
        if find_header(sample, is_header) is not None:
            return separator

        fit = _measure_fit([cells for _, cells in sample])
        if fit is not None:
            fits[separator] = fit
    return max(fits, key=lambda separator: fits[separator], default=",")


def _measure_fit(rows: Sequence[Sequence[str]]) -> _Fit | None:
    """Measure how much like a table these rows look, or return None if none was split at all."""
    tabular = [row for row in rows if len(row) > 1 or is_wkt(row[0])]
    if not tabular:
        return None

    even_rows = max(Counter(map(len, tabular)).values())
    with_place = sum(any(map(is_place, row[:_SAMPLE_COLUMNS])) for row in tabular)
    cells = [cell for row in rows for cell in row[:_SAMPLE_COLUMNS]]
    return _Fit(
        has_places=with_place >= even_rows / 2,
        even_rows=even_rows,
        numeric_share=sum(map(is_number, cells)) / len(cells),
    )


def _split(lines: list[str], separator: str, source: str) -> Iterator[Row]:
    """Yield the rows that are not empty. A quoted cell may make a row span several lines."""
    cleaned: Iterable[str] = lines
    if separator == " ":
        cleaned = (line.replace("\t", " ").strip() + "\n" for line in lines)
    reader = csv.reader(cleaned, delimiter=separator, skipinitialspace=True)

    start = 0
    try:
        for raw in reader:
            end = reader.line_num
            spans_lines = end > start + 1
            if spans_lines:
                _check_quotes(lines[start:end], separator)
            if len(raw) > limits.COLUMNS:
                limits.check_shape(1, len(raw), source)

            cells = tuple(map(str.strip, raw))
            if any(cells):
                yield start + 1, cells
            start = end
    except csv.Error:
        raise InputError(
            f'{source}, row {start + 1}: a quote (") is not closed, or a cell has more than '
            f"{csv.field_size_limit():,} characters."
        ) from None


def _check_quotes(lines: list[str], separator: str) -> None:
    """Raise `csv.Error` unless a row is well quoted. A stray quote would swallow later rows."""
    list(csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True))

"""CSV and its relatives: cells between tabs, semicolons, bars, commas or spaces."""

import csv
import io
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

from sensorjax.io._messages import InputError
from sensorjax.io._table import Table
from sensorjax.io.columns.cells import is_number, split_wkt, unguard
from sensorjax.io.formats import limits
from sensorjax.io.formats.header import IsHeader, Row, find_header, is_place, tabulate

# The rarer a character is inside a cell, the earlier it comes, and ties go to the first.
_SEPARATORS = "\t;|, "


def read_delimited(text: str, source: str, is_header: IsHeader) -> Table:
    rows = max(text.count("\n"), text.count("\r"))
    limits.check(rows, limits.ROWS, "rows", source)
    # Cells are counted before they are made, since each takes far more memory than its text.
    marks = max(map(text.count, _SEPARATORS[:-1]))
    limits.check_memory(limits.CELL_BYTES * (marks + 3 * rows) + 6 * len(text), source)
    # Not `splitlines`, which also breaks at characters that a cell may hold.
    lines = io.StringIO(text, newline="").readlines()
    separator = _find_separator(lines, source, is_header)
    return tabulate(list(_split(lines, separator, source)), source, is_header, separator)


def _find_separator(lines: list[str], source: str, is_header: IsHeader) -> str:
    """The one that reveals a known header, or else cells of places, or the most even rows."""
    scores = {",": (False, 0.0, 0.0)}
    for separator in _SEPARATORS:
        sample: list[Row] = []
        with suppress(InputError):  # the full read reports it, if this separator wins
            sample.extend(islice(_split(lines, separator, source), limits.HEADER_ROWS))
        if find_header(sample, is_header) is not None:
            return separator
        widths = Counter(len(cells) for _, cells in sample if len(cells) > 1 or split_wkt(cells[0]))
        if widths:
            cells = [cell for _, cells in sample for cell in cells[:100]]
            numeric = sum(map(is_number, cells)) / len(cells)
            rows = (cells for _, cells in sample if len(cells) > 1 or split_wkt(cells[0]))
            placed = 2 * sum(any(map(is_place, row[:100])) for row in rows) >= max(widths.values())
            scores.pop(separator, None)
            scores[separator] = (placed, max(widths.values()), numeric)
    return max(scores, key=lambda separator: scores[separator])


def _split(lines: list[str], separator: str, source: str) -> Iterator[Row]:
    spaced = (line.replace("\t", " ").strip() + "\n" for line in lines)
    reader = csv.reader(
        spaced if separator == " " else lines, delimiter=separator, skipinitialspace=True
    )
    start = 0
    try:
        for raw in reader:
            end = reader.line_num
            if end > start + 1:
                # A stray quote would swallow the rows after it, so line breaks must be well quoted.
                block = lines[start:end]
                list(csv.reader(block, delimiter=separator, skipinitialspace=True, strict=True))
            if len(raw) > limits.COLUMNS:
                limits.check_shape(1, len(raw), source)
            cells = tuple(map(str.strip, raw))
            if "'" in lines[start] or end > start + 1:
                cells = tuple(map(unguard, cells))
            if any(cells):
                yield start + 1, cells
            start = end
    except csv.Error:
        raise InputError(
            f'{source}, row {start + 1}: a quote (") is not closed, or a cell has more than '
            f"{csv.field_size_limit():,} characters."
        ) from None

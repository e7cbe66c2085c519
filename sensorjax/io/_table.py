"""Named columns of text, which remember the row of the file that each cell came from."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float64, Int, Shaped

from sensorjax.io._messages import InputError, listing, note, quote, suggestion
from sensorjax.io.columns.cells import (
    UnsavedFormula,
    decimal_marks,
    key,
    read_number,
    split_currency,
)

if TYPE_CHECKING:
    from pyproj import CRS

_EVIDENCE_ROWS = 200
_ROWS_NAMED = 10
RECALCULATE = "Open the workbook in a spreadsheet program and save it again"


@dataclass(frozen=True, eq=False)
class Table:
    """The cells of a file, as text.

    Attributes:
        columns: The cells of each column, by its name as typed.
        numbers: `numbers(name)` gives a column as numbers.
        source: The file's name, for messages.
    """

    source: str
    columns: Mapping[str, tuple[str, ...]] = field(repr=False)
    rows: Sequence[object] = field(repr=False)
    """What the file calls each row: its line number, say."""
    row_word: str = "row"
    has_header: bool = True
    separator: str | None = None
    """Between the cells of a text file; None for formats that store numbers as numbers."""
    geometry: Shaped[np.ndarray, " rows"] | None = field(default=None, repr=False)
    """A Shapely geometry or None per row, if the source is a map layer."""
    crs: CRS | str | None = field(default=None, repr=False)
    faults: Mapping[object, str] = field(default_factory=dict, repr=False)
    """Why a row's geometry could not be read, by its entry in `rows`."""
    primary_key: str | None = None
    parts: tuple[str, ...] = ()
    """All the sheets or layers of the file."""
    about_plan: str | None = field(default=None, repr=False)
    """If this is a layer of a plan: the JSON that its file keeps of it, which may be empty."""
    positions: Int[np.ndarray, " rows"] | None = field(default=None, repr=False)
    """Each row's position in the file, from 0, if some rows were left out on request."""

    def __len__(self) -> int:
        return len(self.rows)

    def where(self, i: int) -> str:
        """The place of row `i` for a message, such as "crimes.csv, row 14"."""
        return f"{self.source}, {self.row_word} {self.rows[i]}"

    def name_rows(self, rows: np.ndarray) -> str:
        """Several rows for a message, such as "rows 3, 8 and 12 more"."""
        shown = ", ".join(str(self.rows[i]) for i in rows[:_ROWS_NAMED])
        more = f" and {len(rows) - _ROWS_NAMED:,} more" if len(rows) > _ROWS_NAMED else ""
        return f"{self.row_word}{'s' * (len(rows) > 1)} {shown}{more}"

    def take(self, rows: Sequence[int] | np.ndarray) -> Table:
        """The rows at these positions."""
        kept = np.asarray(rows, int).tolist()
        return replace(
            self,
            columns={name: tuple(cells[i] for i in kept) for name, cells in self.columns.items()},
            rows=[self.rows[i] for i in kept],
            geometry=None if self.geometry is None else self.geometry[kept],
            positions=None if self.positions is None else self.positions[kept],
        )

    def find(self, name: str) -> str | None:
        """The column's name as the file spells it, or None. A number counts columns from 1."""
        names = list(self.columns)
        matches = [found for found in names if key(found) == key(name)]
        if name in matches and f"{name} (2)" not in names:
            return name
        if len(matches) > 1 or (matches and f"{matches[0]} (2)" in names):
            raise InputError(
                f"{self.source} has several columns named {quote(name)}. Rename all but one."
            )
        if matches:
            return matches[0]
        positions = {str(i + 1): found for i, found in enumerate(names)}
        return positions.get(name.strip())

    def name(self, name: str) -> str:
        """As `find`, but a missing column is an error that suggests the nearest."""
        found = self.find(name)
        if found is not None:
            return found
        hint = suggestion(name, self.columns)
        known = f"Its columns are {listing(self.columns)}." if self.columns else "It has none."
        raise InputError(f"{self.source} has no column {quote(name)}.{hint} {known}")

    def column(self, name: str) -> tuple[str, ...]:
        """The cells of a column, whose name is matched regardless of case and spacing."""
        return self.columns[self.name(name)]

    def numbers(
        self, name: str, *, negative: bool = False, infinite: bool = False
    ) -> Float64[np.ndarray, " rows"]:
        """A column as numbers: finite and not negative, unless the arguments allow it."""
        name = self.name(name)
        values = self.parse(name)
        self.refuse(name, np.isnan(values), "is not a number")
        if not infinite:
            self.refuse(name, np.isinf(values), "is not finite")
        if not negative:
            self.refuse(name, values < 0, "is negative. It must be 0 or more")
        return values

    def refuse(self, name: str, bad: Shaped[np.ndarray, " rows"], problem: str) -> None:
        """Raise for the first cell of the column at which `bad` holds, if there is one."""
        rows = np.flatnonzero(bad)
        if rows.size == 0:
            return
        cell = self.columns[name][rows[0]]
        cause = f"{quote(cell)} {problem}" if cell else "the cell is empty. Fill it or drop the row"
        if isinstance(cell, UnsavedFormula):
            cause = f"{quote(cell)} is a formula with no saved value. {RECALCULATE}"
        others = f" {rows.size:,} rows in all have a bad value there." if rows.size > 1 else ""
        raise InputError(f"{self.where(rows[0])}, column {quote(name)}: {cause}.{others}")

    def parse(self, name: str) -> Float64[np.ndarray, " rows"]:
        """The column's values, with NaN where a cell is no number."""
        cells = self.columns[name]
        # Python would read 1_000 as a number, and 1.234 as a decimal beside decimal commas.
        if "_" not in "".join(cells) and "," not in self._marks:
            try:
                return np.array(cells, dtype=np.float64)
            except ValueError:
                pass
        values = np.full(len(cells), np.nan)
        unsure: dict[int, dict[str, float]] = {}
        for i, cell in enumerate(cells):
            point = read_number(cell, ".")
            comma = read_number(cell, ",")
            if point is None:
                if comma is not None or cell.lower() in ("inf", "infinity"):
                    values[i] = math.inf if comma is None else comma
            elif comma is None or comma == point:
                values[i] = point
            else:
                unsure[i] = {".": point, ",": comma}
        marked = (cell for cell in cells if not (cell[:1].isdigit() and cell[-1:].isdigit()))
        if len(currencies := {split_currency(cell)[0] for cell in marked} - {""}) > 1:
            raise InputError(
                f"{self.source}, column {quote(name)} mixes the currencies "
                f"{listing(sorted(currencies))}. Convert it to one."
            )
        if unsure:
            decimal = self._decimal_mark(name, list(unsure))
            values[list(unsure)] = [readings[decimal] for readings in unsure.values()]
        return values

    def _decimal_mark(self, name: str, unsure: list[int]) -> str:
        """How to read cells like 1,234: by the rest of the column, or else of the table."""
        cells = self.columns[name]
        marks = decimal_marks(cells) or self._marks
        dotted = [i for i in unsure if "." in cells[i]]
        first = (dotted or unsure)[0]
        place = f"{self.where(first)}, column {quote(name)}: {quote(cells[first])}"
        if marks == {"."} or (not marks and len(dotted) == len(unsure)):
            return "."
        if marks == {","} and dotted:
            note(f"{place} is read as thousands, because the file has decimal commas.")
            return ","
        if marks == {","} or (not marks and not dotted and self.separator == ";"):
            return ","
        raise InputError(
            f"{place} could have a decimal mark or a thousands mark. "
            "Write the column with decimal points and no thousands marks."
        )

    @cached_property
    def _marks(self) -> set[str]:
        return decimal_marks(chain(*(cells[:_EVIDENCE_ROWS] for cells in self.columns.values())))


def name_columns(columns: Iterable[tuple[str, Iterable[str]]]) -> dict[str, tuple[str, ...]]:
    """Give every column a name of its own, so that none is lost."""
    named: dict[str, tuple[str, ...]] = {}
    copies: dict[str, int] = {}
    for position, (name, cells) in enumerate(columns, start=1):
        cells = tuple(cells)
        if not name and not any(cells):
            continue
        name = base = name or f"column {position}"
        while name in named:
            copies[base] = copies.get(base, 1) + 1
            name = f"{base} ({copies[base]})"
        named[name] = cells
    return named

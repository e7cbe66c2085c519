"""Named columns of text, which remember the row of the file that each cell came from."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain
from typing import TYPE_CHECKING, Literal

import numpy as np
from jaxtyping import Bool, Float64, Int, Shaped

from sensorjax.io._messages import InputError, listing, note, quote, suggestion
from sensorjax.io.columns.cells import UnsavedFormula, currencies, decimal_marks, key, read_number
from sensorjax.io.columns.units import Unit

if TYPE_CHECKING:
    from pyproj import CRS

Use = Literal["points", "areas", "walls", "any"]
"""What a file's features are read as."""

RECALCULATE = "Open the workbook in a spreadsheet program and save it again"
"""The fix for a formula with no saved value."""

_EVIDENCE_ROWS = 200
"""A table's decimal mark is judged by this many of its first rows."""
_ROWS_NAMED = 10
"""A message names at most this many rows, and counts the rest."""
_ENDS_IN_ZERO = re.compile(r"[1-9]\d{0,2}\.\d\d0")  # 4.500
_HUNDREDS = re.compile(r"[1-9]\d\d")  # 800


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
    """What a message calls a row, such as "feature"."""
    has_header: bool = True
    """Whether the file names its columns. Otherwise they are "column 1" and so on."""
    separator: str | None = None
    """The mark between the cells of a text file. It is None if numbers are stored as numbers."""
    geometry: Shaped[np.ndarray, " rows"] | None = field(default=None, repr=False)
    """A Shapely geometry or None per row, if the source is a map layer."""
    crs: CRS | str | None = field(default=None, repr=False)
    """The coordinate system of the geometry, as the file declares it."""
    faults: Mapping[object, str] = field(default_factory=dict, repr=False)
    """Why a row's geometry could not be read, by its entry in `rows`."""
    primary_key: str | None = None
    """The column by which a GeoPackage identifies its rows."""
    parts: tuple[str, ...] = ()
    """All the sheets or layers of the file."""
    about_plan: str | None = field(default=None, repr=False)
    """If this is a layer of a plan: the JSON that its file keeps of it, which may be empty."""
    positions: Int[np.ndarray, " rows"] | None = field(default=None, repr=False)
    """Each row's position in the file, from 0, if some rows were left out on request."""
    unit: Unit | None = None
    """The unit of a geometry that is on no map, such as a drawing's."""
    chooser: Callable[[Table, Use], Table] | None = field(default=None, repr=False)
    """Picks the features that suit a use, in a format that holds all kinds, as a drawing does."""

    def __len__(self) -> int:
        return len(self.rows)

    def where(self, i: int) -> str:
        """Name the place of row `i` for a message, as in "crimes.csv, row 14"."""
        return f"{self.source}, {self.row_word} {self.rows[i]}"

    def name_rows(self, rows: Int[np.ndarray, " some"]) -> str:
        """Name several rows for a message, as in "rows 3, 8 and 12 more"."""
        shown = ", ".join(str(self.rows[i]) for i in rows[:_ROWS_NAMED])
        if len(rows) > _ROWS_NAMED:
            shown += f" and {len(rows) - _ROWS_NAMED:,} more"

        if len(rows) > 1:
            return f"{self.row_word}s {shown}"
        return f"{self.row_word} {shown}"

    def take(self, rows: Sequence[int] | Int[np.ndarray, " some"]) -> Table:
        """Make a table of the rows at these positions."""
        kept = np.asarray(rows, int).tolist()
        return replace(
            self,
            columns={name: tuple(cells[i] for i in kept) for name, cells in self.columns.items()},
            rows=[self.rows[i] for i in kept],
            geometry=None if self.geometry is None else self.geometry[kept],
            positions=None if self.positions is None else self.positions[kept],
        )

    def keep(self, kept: Bool[np.ndarray, " rows"]) -> Table:
        """Make a table of the marked rows, which remember their positions in the file."""
        positions = np.arange(len(self)) if self.positions is None else self.positions
        return replace(self, positions=positions).take(np.flatnonzero(kept))

    def for_use(self, use: Use) -> Table:
        """Keep the features that suit a use, if the format leaves that choice to its reader."""
        if self.chooser is None:
            return self
        return self.chooser(replace(self, chooser=None), use)

    def find(self, name: str) -> str | None:
        """Find a column's name as the file spells it, or None. A number counts columns from 1."""
        if name in self.columns and not self._is_repeated(name):
            return name

        matches = [column for column in self.columns if key(column) == key(name)]
        if not matches:
            by_number = {str(i): column for i, column in enumerate(self.columns, start=1)}
            return by_number.get(name.strip())

        if len(matches) > 1 or self._is_repeated(matches[0]):
            raise InputError(
                f"{self.source} has several columns named {quote(name)}. Rename all but one."
            )
        return matches[0]

    def name(self, name: str) -> str:
        """Find a column's name as the file spells it, or raise an error that suggests one."""
        found = self.find(name)
        if found is not None:
            return found

        problem = f"{self.source} has no column {quote(name)}.{suggestion(name, self.columns)}"
        if not self.columns:
            raise InputError(f"{problem} It has none.")
        raise InputError(f"{problem} Its columns are {listing(self.columns)}.")

    def column(self, name: str) -> tuple[str, ...]:
        """Get the cells of a column, whose name is matched regardless of case and spacing."""
        return self.columns[self.name(name)]

    def numbers(
        self, name: str, *, negative: bool = False, infinite: bool = False
    ) -> Float64[np.ndarray, " rows"]:
        """Read a column as numbers: finite and not negative, unless the arguments allow it."""
        name = self.name(name)
        values = self.parse(name)

        self.refuse(name, np.isnan(values), "is not a number")
        if not infinite:
            self.refuse(name, np.isinf(values), "is not finite")
        if not negative:
            self.refuse(name, values < 0, "is negative. It must be 0 or more")
        return values

    def refuse(self, name: str, bad: Bool[np.ndarray, " rows"], problem: str) -> None:
        """Raise for the first cell of the column at which `bad` holds, if there is one."""
        rows = np.flatnonzero(bad)
        if rows.size == 0:
            return

        cell = self.columns[name][rows[0]]
        if isinstance(cell, UnsavedFormula):
            cause = f"{quote(cell)} is a formula with no saved value. {RECALCULATE}"
        elif cell:
            cause = f"{quote(cell)} {problem}"
        else:
            cause = "the cell is empty. Fill it or drop the row"

        message = f"{self.where(rows[0])}, column {quote(name)}: {cause}."
        if rows.size > 1:
            message += f" {rows.size:,} rows in all have a bad value there."
        raise InputError(message)

    def parse(self, name: str) -> Float64[np.ndarray, " rows"]:
        """Read a column as numbers, with NaN where a cell is no number."""
        cells = self.columns[name]
        text = "".join(cells)

        # Python would read 1_000 as a number, and 1.234 as a decimal whatever the rest suggests.
        doubts_points = self.separator == ";" and "." in text and not self._decimal_marks
        if "_" not in text and "," not in self._decimal_marks and not doubts_points:
            with suppress(ValueError):
                return np.array(cells, dtype=np.float64)
        return self._parse_cell_by_cell(name)

    def _parse_cell_by_cell(self, name: str) -> Float64[np.ndarray, " rows"]:
        """Read numbers that may have thousands marks, decimal commas or a currency."""
        cells = self.columns[name]
        values = np.full(len(cells), np.nan)
        ambiguous: dict[int, dict[str, float]] = {}  # by row, the value under each decimal mark

        for i, cell in enumerate(cells):
            with_point = read_number(cell, ".")
            with_comma = read_number(cell, ",")
            if with_point is None:
                if with_comma is not None:
                    values[i] = with_comma
                elif cell.lower() in ("inf", "infinity"):
                    values[i] = math.inf
            elif with_comma is None or with_comma == with_point:
                values[i] = with_point
            else:
                ambiguous[i] = {".": with_point, ",": with_comma}

        used = currencies(cells)
        if len(used) > 1:
            raise InputError(
                f"{self.source}, column {quote(name)} mixes the currencies "
                f"{listing(sorted(used))}. Convert it to one."
            )

        if ambiguous:
            rows = list(ambiguous)
            mark = self._choose_decimal_mark(name, rows)
            values[rows] = [readings[mark] for readings in ambiguous.values()]
        return values

    def _choose_decimal_mark(self, name: str, ambiguous: list[int]) -> str:
        """Decide how to read cells like 1,234: by the rest of the column, or else of the table."""
        cells = self.columns[name]
        proved = decimal_marks(cells) or self._decimal_marks
        if proved == {"."}:
            return "."

        dotted = [i for i in ambiguous if "." in cells[i]]
        example = dotted[0] if dotted else ambiguous[0]
        place = f"{self.where(example)}, column {quote(name)}: {quote(cells[example])}"

        if proved == {","}:
            if dotted:
                note(f"{place} is read as thousands, because the file has decimal commas.")
            return ","

        if not proved:
            if len(dotted) == len(ambiguous):
                return self._guess_beside_semicolons(place) if self.separator == ";" else "."
            if not dotted and self.separator == ";":
                return ","

        raise InputError(
            f"{place} could have a decimal mark or a thousands mark. "
            "Write the column with decimal points and no thousands marks."
        )

    def _guess_beside_semicolons(self, place: str) -> str:
        """Guess the decimal mark of a file that has only numbers like 4.500, and say so once.

        Most files with semicolons come from countries that set off thousands with a point.
        """
        if self._points_look_like_thousands:
            mark = ","
            reading = "thousands, since other numbers have no point. If these are decimals"
            fix = "write them with a comma"
        else:
            mark = "."
            reading = "a decimal, and so are others like it. If the point sets off thousands"
            fix = "remove it"

        if mark not in self._guessed_marks:
            self._guessed_marks.add(mark)
            note(f"{place} is read as {reading}, {fix}.")
        return mark

    @cached_property
    def _guessed_marks(self) -> set[str]:
        """The decimal marks of which the user has been told. A matrix has many columns."""
        return set()

    @cached_property
    def _points_look_like_thousands(self) -> bool:
        """Whether a column has both 4.500 and 800. As decimals they would be 4.5, or 800.000."""
        return any(
            any(map(_ENDS_IN_ZERO.fullmatch, head)) and any(map(_HUNDREDS.fullmatch, head))
            for head in self._heads()
        )

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """The decimal marks that the first rows prove, in any column."""
        return decimal_marks(chain.from_iterable(self._heads()))

    def _heads(self) -> list[tuple[str, ...]]:
        """List the first cells of each column."""
        return [cells[:_EVIDENCE_ROWS] for cells in self.columns.values()]

    def _is_repeated(self, name: str) -> bool:
        """Whether the file had a second column of this name, which `name_columns` numbered."""
        return f"{name} (2)" in self.columns


def name_columns(columns: Iterable[tuple[str, Iterable[str]]]) -> dict[str, tuple[str, ...]]:
    """Give every column a name of its own, so that none is lost.

    A column with no name is called "column 3", say, and a second "cost" is called "cost (2)".
    """
    named: dict[str, tuple[str, ...]] = {}
    copies: dict[str, int] = {}

    for position, (header, cells) in enumerate(columns, start=1):
        cells = tuple(cells)
        if not header and not any(cells):
            continue

        base = header or f"column {position}"
        name = base
        while name in named:
            copies[base] = copies.get(base, 1) + 1
            name = f"{base} ({copies[base]})"
        named[name] = cells
    return named

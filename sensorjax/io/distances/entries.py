"""What every layout of distances shares: ids, values, and the matrix that they make."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Bool, Float64, Int, Int64

from sensorjax.io._messages import InputError, listing, note, quote
from sensorjax.io._table import Table
from sensorjax.io.columns.cells import as_text, is_number, key
from sensorjax.io.columns.units import UNITS, Unit, unit_of

if TYPE_CHECKING:
    from scipy.sparse import csr_array

NO_ROUTE = {"", "na", "n/a", "#n/a", "nan", "null", "<null>", "none", "-"}
"""What routing tools write for a pair that has no route, in lower case."""

_DURATION = re.compile(
    r"(?:(?P<days>\d{1,6}) days?,? )?"  # as Python and pandas spell a workbook's long durations
    r"(?P<hours>\d{1,6}):(?P<minutes>[0-5]\d):(?P<seconds>[0-5]\d(?:[.,]\d+)?)"
)
_SHORT_DURATION = re.compile(r"\d+:\d\d")
_IDS_SHOWN = 3
"""A message about an unknown id shows this many of the known ones."""


@dataclass(frozen=True, eq=False)
class Distances:
    """Known distances between targets and sites.

    Attributes:
        distances: A sparse matrix with a row per target and a column per site. Stored entries,
            zeros included, are distances. A missing pair is out of reach.
        site_ids, target_ids: The ids of its columns and of its rows.
    """

    distances: "csr_array"
    site_ids: tuple[str, ...] = field(repr=False)
    target_ids: tuple[str, ...] = field(repr=False)
    column: str = ""
    """The name of the distances' column."""
    unit: Unit | None = None
    """The unit in that name. Numbers are as written, and durations such as 0:05:30 are in it."""
    has_durations: bool = False
    """Whether the table held such durations, so that its unit is beyond doubt."""


class Values(NamedTuple):
    """The distances in some columns of a table."""

    numbers: Float64[np.ndarray, "rows columns"]
    unit: Unit | None
    has_durations: bool


@dataclass(frozen=True)
class Side:
    """What is known of the sites, or of the targets, before the table is read."""

    role: str
    """It is "site" or "target"."""
    column: str | None
    """The column that the user named for the ids. For a matrix, it is "rows" or "columns"."""
    ids: Sequence[str] | None
    """The ids in the order that is wanted, or None to take them from the table."""
    skipped: Collection[str] = ()
    """Ids whose entries are left out."""

    def has(self, cells: Sequence[str]) -> bool:
        """Whether all of these cells could be ids of this side."""
        return self.ids is None or self._known.issuperset(cells)

    @cached_property
    def _known(self) -> set[str]:
        known = set(self.skipped)
        if self.ids is not None:
            known.update(map(as_text, self.ids))
        return known


def sparse_matrix(
    values: Float64[np.ndarray, " pairs"],
    row: Int[np.ndarray, " pairs"],
    column: Int[np.ndarray, " pairs"],
    shape: tuple[int, ...],
) -> "csr_array":
    """Make a sparse matrix of the finite `values`, zeros included."""
    from scipy.sparse import csr_array

    kept = np.isfinite(values)
    return csr_array((values[kept], (row[kept], column[kept])), shape=shape)


def read_values(table: Table, names: Sequence[str], heading: str) -> Values:
    """Read columns of distances, which are infinite where a routing tool found no route.

    `heading` is the name that may give their unit.
    """
    values = np.empty((len(table), len(names)))
    for column, name in zip(values.T, names, strict=True):
        column[:] = table.parse(name)

    unit = unit_of(heading)
    seconds = _seconds(table, names, np.isnan(values))
    is_duration = ~np.isnan(seconds)
    has_durations = bool(is_duration.any())
    if has_durations:
        _refuse_numbers_among_durations(table, names, values)
        if unit is None or not unit.time:
            unit = UNITS["min"]
        values[is_duration] = seconds[is_duration] / unit.size
        note(f"{table.source}: its durations are read as h:mm:ss, and counted in {unit.name}.")

    without_route = 0
    for column, name in zip(values.T, names, strict=True):
        cells = table.columns[name]
        unread = np.flatnonzero(np.isnan(column))
        no_route = [row for row in unread if cells[row].lower() in NO_ROUTE]
        column[no_route] = np.inf
        without_route += len(no_route)

        unread = np.isnan(column)
        if unread.any() and _SHORT_DURATION.fullmatch(cells[unread.argmax()]):
            table.refuse(name, unread, "could be h:mm or m:ss. Write it as h:mm:ss, or as a number")
        table.refuse(name, unread, "is not a number")
        table.refuse(name, column < 0, "is negative. It must be 0 or more, or empty for no route")

    if without_route:
        note(
            f"{table.source}: pairs with an empty or NA distance are out of reach "
            f"({without_route:,})."
        )
    return Values(values, unit, has_durations)


def is_distance(cell: str) -> bool:
    """Whether a cell is a number or a duration, or says that there is no route."""
    return is_number(cell) or cell.lower() in NO_ROUTE or _DURATION.fullmatch(cell) is not None


def _seconds(
    table: Table, names: Sequence[str], unread: Bool[np.ndarray, "rows columns"]
) -> Float64[np.ndarray, "rows columns"]:
    """Read those of the `unread` cells that are durations, and give NaN for all the others."""
    seconds = np.full(unread.shape, np.nan)
    for row, column in np.argwhere(unread).tolist():
        match = _DURATION.fullmatch(table.columns[names[column]][row])
        if match is not None:
            hours = 24 * int(match["days"] or 0) + int(match["hours"])
            minutes = 60 * hours + int(match["minutes"])
            seconds[row, column] = 60 * minutes + float(match["seconds"].replace(",", "."))
    return seconds


def _refuse_numbers_among_durations(
    table: Table, names: Sequence[str], values: Float64[np.ndarray, "rows columns"]
) -> None:
    """Refuse numbers whose unit is unknown. A spreadsheet counts days, and people do not."""
    for column, name in zip(values.T, names, strict=True):
        has_unit = np.isfinite(column) & (column != 0)
        table.refuse(name, has_unit, "is a plain number among durations. Write it as h:mm:ss")


def without_ids(table: Table, name: str, ids: Collection[str]) -> Table:
    """Leave out the rows that have one of these ids in the column `name`."""
    kept = [row for row, cell in enumerate(table.columns[name]) if cell not in ids]
    return table.take(kept)


def join_ids(
    table: Table, name: str, side: Side
) -> tuple[tuple[str, ...], Int64[np.ndarray, " rows"]]:
    """Look up the cells of a column among a side's ids.

    Returns:
        The ids in order, and the position among them of each row's id.
    """
    cells = table.columns[name]
    if side.ids is None:
        ids = tuple(dict.fromkeys(filter(None, cells)))
    else:
        ids = tuple(map(as_text, side.ids))

    position = {label: i for i, label in enumerate(ids)}
    if len(position) < len(ids):
        repeated, _ = Counter(ids).most_common(1)[0]
        raise InputError(f"The {side.role}s have the id {quote(repeated)} twice.")

    index = np.array([position.get(cell, -1) for cell in cells], dtype=np.int64)
    unknown = index < 0
    if unknown.any():
        hint = _suggest_id(cells[unknown.argmax()], ids)
        problem = (
            f"is not among the {side.role}s' ids. {hint} Ids must match exactly, leading zeros "
            "too. --id names their column"
        )
        table.refuse(name, unknown, problem)
    return ids, index


def _suggest_id(unknown: str, ids: Sequence[str]) -> str:
    """Name an id that differs only in case, punctuation or leading zeros, or else the first ids."""
    loose = key(unknown).lstrip("0")
    for label in ids:
        if key(label).lstrip("0") == loose:
            return f"Did you mean {quote(label)}?"
    return f"They begin {listing(ids[:_IDS_SHOWN])}."

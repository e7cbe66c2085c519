"""Flags that take either one value for all points, or the name of a column."""

import contextlib
import os
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from sensorjax import io
from sensorjax.cli import values
from sensorjax.cli.values import BadValue, Column, Length, Value
from sensorjax.core.arrays import Numbers
from sensorjax.io._messages import listing, suggestion
from sensorjax.io.columns.units import Unit, unit_of

SiteIndices = Int[np.ndarray, " _"]

_YES = ("true", "t", "yes", "y", "x")
_NO = ("false", "f", "no", "n", "")


class SiteLengths(NamedTuple):
    """One length for all sites, or one for each. Without a `unit`, it is in that of the files."""

    values: float | Float[np.ndarray, " sites"]
    unit: Unit | None

    def to(self, unit: Unit | None) -> float | Float[np.ndarray, " sites"]:
        """The values in another unit."""
        return self.values * Length(1, self.unit).to(unit)


def value_or_column(
    flag: str,
    text: str,
    parse: Callable[[str], Value],
    columns: Collection[str],
    if_no_columns: str | None = None,
) -> Value | Column:
    """Decide whether a flag's text is a value or the name of a column.

    Args:
        flag, text: What was typed.
        parse: It gives the value, or raises `BadValue`.
        columns: The names that the text could be. Whoever reads the column refuses an unknown one.
        if_no_columns: Advice for when the text is no value, and there are no columns at all.
    """
    try:
        return parse(text)
    except BadValue as error:
        if not columns and if_no_columns is not None:
            raise ValueError(f"{flag}: {error}. {if_no_columns}") from None
        starts_as_number = text.lstrip("+-. ")[:1].isdigit()
        if starts_as_number and text not in columns:
            raise ValueError(f"{flag}: {error}.") from None
    return Column(text)


def number_or_column(
    flag: str,
    text: str,
    points: io.Points | io.Region,
    parse: Callable[[str], float] = values.amount,
) -> Numbers:
    """One number for all points, or one for each from the column that the text names."""
    if isinstance(points, io.Region):
        return value_or_column(flag, text, parse, (), "Lines and areas take one number for all.")

    advice = f"{points.source} has no columns to name."
    given = value_or_column(flag, text, parse, points.columns, advice)
    if not isinstance(given, Column):
        return given

    column = points.table.name(given)
    numbers = points.numbers(given)
    if parse is values.whole:
        points.table.refuse(column, numbers % 1 != 0, "is not a whole number")
    if parse is values.share:
        points.table.refuse(column, numbers > 1, "is more than 1")
    return numbers


def length_or_column(
    flag: str, text: str, sites: io.Points | None, *, may_be_times: bool = False
) -> SiteLengths:
    """One length for all sites, or one for each from a column, whose header may give the unit."""
    columns = () if sites is None else sites.columns
    advice = "A column needs --sites that has it."
    given = value_or_column(flag, text, values.reach, columns, advice)
    if isinstance(given, Length):
        return SiteLengths(given.value, given.unit)

    assert sites is not None
    column = sites.table.name(given)
    unit = unit_of(column)
    if unit and unit.time and not may_be_times:  # range_min is then a minimum
        unit = None
    if any(cell[-1:].isalpha() for cell in sites.columns[column]):
        return with_own_units(sites.table, column, unit, values.reach)
    return SiteLengths(sites.numbers(column), unit)


def with_own_units(
    table: io.Table, column: str, header_unit: Unit | None, parse: Callable[[str], Length]
) -> SiteLengths:
    """Cells such as `500 m` and `1.5km`, in the first one's unit. A bare one has the header's."""
    lengths = []
    for row, cell in enumerate(table.columns[column]):
        try:
            value, unit = parse(cell)
        except BadValue as error:
            raise io.InputError(f"{table.where(row)}, column {column!r}: {error}.") from None
        lengths.append(Length(value, unit or header_unit))

    unit = next(length.unit for length in lengths if length.unit)
    unlike = [length.unit is None or length.unit.time != unit.time for length in lengths]
    table.refuse(column, np.array(unlike), f"needs a unit such as {unit.name}, as other rows have")
    return SiteLengths(np.array([length.to(unit) for length in lengths]), unit)


def degrees_in(table: io.Table, column: str) -> Float[np.ndarray, " rows"]:
    """A column of angles such as `45` or `45°`, with NaN for any other cell."""
    angles = table.parse(column).copy()
    for row in np.flatnonzero(np.isnan(angles)):
        with contextlib.suppress(BadValue):
            angles[row] = values.angle(table.columns[column][row])
    return angles


def names_column(text: str, sites: io.Table) -> bool:
    """Whether a flag that takes a file or a column was given a column.

    A missing `old.csv` is still meant as a file, and is reported as one.
    """
    if not isinstance(text, Column):
        return False
    looks_like_path = os.path.splitext(text)[1] or os.path.dirname(text)
    return not looks_like_path or sites.find(text) is not None


def marked_sites(flag: str, texts: Sequence[str], sites: io.Points) -> SiteIndices | None:
    """The sites that any of a flag's columns marks, or `None` if it was given no column."""
    marks = [_marks(flag, text, sites.table) for text in texts if isinstance(text, Column)]
    if not marks:
        return None
    return np.flatnonzero(np.any(marks, axis=0))


def _marks(flag: str, text: str, table: io.Table) -> Bool[np.ndarray, " sites"]:
    """Whether each cell of a column is 1, true, yes or x."""
    column = table.find(text)
    if column is None:
        message = f"{flag} {text}: there is no such file, and {table.source} has no such column."
        message += suggestion(text, table.columns)
        if table.columns:
            message += f" Its columns are {listing(table.columns)}."
        raise io.InputError(message)

    words = np.array([cell.lower() for cell in table.columns[column]], str)
    numbers = table.parse(column)
    yes = np.isin(words, _YES) | (numbers == 1)
    no = np.isin(words, _NO) | (numbers == 0)
    table.refuse(column, ~(yes | no), f"is no mark for {flag}. Write 1 or 0, or yes or no")
    return yes

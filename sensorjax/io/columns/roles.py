"""Which columns hold the coordinates and the ids."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from sensorjax.io._messages import InputError, listing, note, quote
from sensorjax.io._parts import Names, Selection
from sensorjax.io._table import Table
from sensorjax.io.columns.cells import (
    UnsavedFormula,
    is_number,
    key,
    read_number,
    without_numbers,
)
from sensorjax.io.columns.names import (
    AXIS_PAIRS,
    LON_LAT,
    X_Y,
    AxisPair,
    loosely_paired_names,
    matching_names,
    names_with_word,
    plain_names,
)
from sensorjax.io.frames.crs import Declared

_Named = Mapping[str, str | None]
"""The column that the user named for each axis, if any."""

_NONE = "none"
"""The name by which the user declines a column, as in `--id none`."""
_SAMPLE_ROWS = 100
"""Whether columns can hold degrees is judged by this many of their first rows."""

_THING = "site|sensor|target|point|station|node|mote|camera"
_ROW_NUMBER = "objectid|fid|oid|ogcfid|globalid"
_WORD_ENDING_IN_ID = ".*(?:valid|paid|centroid|hybrid|humid|liquid|solid|fluid|acid)|grid|mid|bid"
_PLAIN_ID = re.compile("id|identifier")
_THING_ID = re.compile(f"(?:{_THING})id")
# Best first. Numbers that a GIS gave to the rows mean less to the user than a name does.
_ID_NAMES = (
    _PLAIN_ID,
    _THING_ID,
    re.compile(f"(?!(?:{_ROW_NUMBER}|{_WORD_ENDING_IN_ID})$).+id"),
    re.compile(f"name|label|code|(?:{_THING})(?:name|code|no|number)?"),
    re.compile(_ROW_NUMBER),
    re.compile("nom|nombre|nome|naam|nazwa|название|имя|名称|名稱|名前|编号|編號|番号|이름"),
)


@dataclass(frozen=True)
class Wanted:
    """How the user wants a file read."""

    names: dict[str, Names]
    """The columns that were named for the roles x, y, z, lon, lat and id."""
    strict: bool
    """Whether a file that lacks a named column is refused. Otherwise the column is guessed."""
    crs: Declared = None
    """The coordinate system of a file that has none."""
    skip_bad_rows: bool = False
    """Whether rows without usable coordinates are left out. Otherwise they are refused."""
    ids_suffice: bool = False
    """Whether a file may have no coordinates, because a table gives the distances."""

    def __getitem__(self, role: str) -> Selection:
        return Selection(self.names.get(role), self.strict)

    @property
    def allows_heights(self) -> bool:
        """Whether heights are read, as they are unless z is "none"."""
        return not _is_declined(self["z"])

    def is_header(self, cells: Sequence[str]) -> bool:
        """Whether these cells name both axes of a pair."""
        names = without_numbers(cells)
        for pair in AXIS_PAIRS:
            if all(self[axis].among(names) or plain_names(names, axis) for axis in pair):
                return True
            if matching_names(names, pair):
                return True
        return False


class CoordinateColumns(NamedTuple):
    """The columns that hold a table's coordinates."""

    names: tuple[str, ...]
    """They are longitude and latitude, or x, y and perhaps z."""
    geographic: bool


def named_axes(table: Table, wanted: Wanted) -> _Named:
    """Find the column that the user named for each axis."""
    return {axis: _named_column(table, wanted[axis]) for axis in (*LON_LAT, *X_Y, "z")}


def has_plain_coordinates(table: Table, wanted: Wanted) -> bool:
    """Whether columns surely hold coordinates. `Länge` and `Breite` may be a length and a width."""
    named = named_axes(table, wanted)
    if _named_pairs(named):
        return True

    names = list(table.columns)
    return any(plain_names(names, x) and plain_names(names, y) for x, y in AXIS_PAIRS)


def has_coordinates(table: Table, wanted: Wanted) -> bool:
    """Whether the table has a geometry, or columns that are named as coordinates."""
    if table.geometry is not None:
        return True
    if has_plain_coordinates(table, wanted) or wanted.is_header(list(table.columns)):
        return True
    return any(_worded_pair(table, pair, named={}) for pair in AXIS_PAIRS)


def coordinate_columns(table: Table, wanted: Wanted) -> CoordinateColumns | None:
    """Choose the columns of the coordinates, or return None if the geometry holds them."""
    named = named_axes(table, wanted)
    named_pairs = _named_pairs(named)
    if len(named_pairs) > 1:
        raise InputError(f"{table.source}: use either --x and --y, or --lon and --lat, not both.")

    names_two_columns = any(named[x] != named[y] for x, y in named_pairs)
    if table.geometry is not None and not names_two_columns:
        return None
    if not named_pairs and not table.has_header:
        return CoordinateColumns(_by_position(table, wanted, named["z"]), geographic=False)

    found = _find_pair(table, named_pairs or AXIS_PAIRS, named)
    if found is None:
        raise _no_coordinates(table)

    pair, columns = found
    if pair == LON_LAT and not named_pairs and _exceed_degrees(table, columns):
        pair, columns = _in_place_of_degrees(table, columns, named) or found

    height = named["z"]
    if pair == LON_LAT:
        if height and wanted.strict:
            raise InputError(f"{table.source}: --z goes with --x and --y, not with degrees.")
        return CoordinateColumns(columns, geographic=True)

    if not height and wanted.allows_heights:
        height = _height_column(table, columns)
    if height:
        columns = (*columns, height)
    return CoordinateColumns(columns, geographic=False)


def id_column(table: Table, wanted: Wanted, taken: Sequence[str]) -> str | None:
    """Choose the column of the ids among those that are not `taken`, or None to number the rows."""
    name = _named_column(table, wanted["id"])
    if name is not None:
        _check_ids(table, name)
        return name

    if _is_declined(wanted["id"]):
        return None
    if table.has_header:
        return _guess_id_column(table, taken)

    name = _leading_id(table)
    if not name or name in taken:
        return None
    _check_ids(table, name)
    return name


def _named_column(table: Table, choice: Selection) -> str | None:
    """Find the first of the user's names that the table has."""
    for name in choice.names:
        # A number meant for a file without a header must not pick a column of the run's others.
        is_for_other_file = name.isdigit() and table.has_header and not choice.strict
        if is_for_other_file and name not in table.columns:
            continue
        found = table.find(name)
        if found is not None:
            return found

    if choice.strict and choice.names and not _is_declined(choice):
        table.name(choice.names[0])  # raises, with a suggestion
    return None


def _is_declined(choice: Selection) -> bool:
    return any(key(name) == _NONE for name in choice.names)


def _named_pairs(named: _Named) -> list[AxisPair]:
    """List the pairs of axes of which the user named at least one."""
    return [(x, y) for x, y in AXIS_PAIRS if named[x] or named[y]]


def _find_pair(
    table: Table, pairs: Sequence[AxisPair], named: _Named
) -> tuple[AxisPair, tuple[str, ...]] | None:
    """Find the two columns of one of these `pairs` of axes, by ever looser rules."""
    for rule in (_plain_pair, _matching_pair, _worded_pair, _loose_pair):
        for pair in pairs:
            columns = rule(table, pair, named)
            if columns is None:
                continue
            if columns[0] == columns[1]:
                raise InputError(
                    f"{table.source}: column {quote(columns[0])} is given for both axes."
                )
            if rule in (_worded_pair, _loose_pair):
                note(f"{table.source}: {listing(columns)} are read as --{pair[0]} and --{pair[1]}.")
            return pair, columns
    return None


def _exceed_degrees(table: Table, columns: Sequence[str]) -> bool:
    """Whether most cells of these columns are numbers too large to be degrees."""
    cells = [cell for name in columns for cell in table.columns[name][:_SAMPLE_ROWS] if cell]

    def is_too_large(cell: str) -> bool:
        readings = [read_number(cell, mark) for mark in ".,"]
        return min((abs(value) for value in readings if value is not None), default=0) > 360

    return sum(map(is_too_large, cells)) > len(cells) / 2


def _in_place_of_degrees(
    table: Table, unusable: Sequence[str], named: _Named
) -> tuple[AxisPair, tuple[str, ...]] | None:
    """Find x and y for a table whose columns of degrees hold something else, and say so."""
    found = _find_pair(table, [X_Y], named)
    if found is not None:
        _, columns = found
        note(
            f"{table.source}: the numbers in {listing(unusable)} are too large for degrees, so "
            f"{listing(columns)} are read as --x and --y."
        )
    return found


def _plain_pair(table: Table, pair: AxisPair, named: _Named) -> tuple[str, str] | None:
    """Find columns such as `Longitude` and `Latitude`."""
    names = list(table.columns)
    x, y = pair
    for_x = _given(named, x) or plain_names(names, x)
    for_y = _given(named, y) or plain_names(names, y)
    if not for_x or not for_y:
        return None
    return _only(table, x, for_x), _only(table, y, for_y)


def _matching_pair(table: Table, pair: AxisPair, named: _Named) -> tuple[str, str] | None:
    """Find columns such as `stop_lon` and `stop_lat`."""
    x, y = pair
    for_x = []
    for_y = []
    for first, second in matching_names(list(table.columns), pair):
        if named[x] in (None, first) and named[y] in (None, second):
            for_x.append(first)
            for_y.append(second)

    if not for_x:
        return None
    return _only(table, x, for_x), _only(table, y, for_y)


def _worded_pair(table: Table, pair: AxisPair, named: _Named) -> tuple[str, str] | None:
    """Find columns such as `X_LONG` and `Y_LAT`."""
    names = list(table.columns)
    x, y = pair
    for_x = _given(named, x) or names_with_word(names, x)
    for_y = _given(named, y) or names_with_word(names, y)
    if not for_x or not for_y or for_x == for_y:
        return None
    return _only(table, x, for_x), _only(table, y, for_y)


def _loose_pair(table: Table, pair: AxisPair, named: _Named) -> tuple[str, str] | None:
    """Find columns such as `WGSX` and `WGSY`, or `Ost` and `Nord`."""
    found = loosely_paired_names(list(table.columns))
    if pair != X_Y or named["x"] or named["y"] or not found:
        return None

    for_x, for_y = zip(*found, strict=True)
    return _only(table, "x", for_x), _only(table, "y", for_y)


def _given(named: _Named, axis: str) -> list[str]:
    """List the column that the user named for an axis, which is then its only candidate."""
    name = named.get(axis)
    return [name] if name else []


def _height_column(table: Table, plane: tuple[str, ...]) -> str | None:
    """Find the column of heights that goes with the columns `plane` of x and y."""
    names = list(table.columns)
    candidates = plain_names(names, "z")
    if not candidates and not plain_names(plane, "x"):
        candidates = [z for x, y, z in matching_names(names, "xyz") if (x, y) == plane]

    if not candidates:
        return None
    return _only(table, "z", candidates)


def _only(table: Table, axis: str, candidates: Sequence[str]) -> str:
    """Take the one candidate for an axis. There may be several, if they are copies."""
    if len(candidates) > 1 and len({table.columns[name] for name in candidates}) > 1:
        raise InputError(
            f"{table.source}: {listing(candidates)} could each be {axis}. Choose one with --{axis}."
        )
    return table.name(candidates[0])


def _no_coordinates(table: Table) -> InputError:
    message = (
        f"{table.source}: cannot tell which columns hold the coordinates. Its columns are "
        f"{listing(table.columns)}. Name them with --x and --y, or with --lon and --lat for degrees"
    )
    if table.has_header:
        return InputError(f"{message}. Ids alone need --distances.")
    return InputError(f"{message}, counting from 1 as in --x 2 --y 3.")


def _by_position(table: Table, wanted: Wanted, height: str | None) -> tuple[str, ...]:
    """Read columns that have no header as [id] x y [z], if the first leaves no doubt."""
    id_name = _named_column(table, wanted["id"]) or _leading_id(table)
    rest = [name for name in table.columns if name not in (id_name, height)]
    if len(rest) not in (2, 3):
        raise _no_coordinates(table)

    if len(rest) == 3:
        # Whole numbers in the first of three columns could be ids as well as x.
        if not id_name and all(map(str.isdigit, table.columns[rest[0]])):
            raise _no_coordinates(table)
        if not height and wanted.allows_heights:
            height = rest[2]

    columns = rest[:2]
    if height:
        columns.append(height)

    if len(table.columns) > 2:
        roles = ", ".join(f"{name} as {axis}" for name, axis in zip(columns, "xyz", strict=False))
        note(f"{table.source} has no header. Reading {roles}; --x and --y choose otherwise.")
    return tuple(columns)


def _leading_id(table: Table) -> str | None:
    """Take the first of three or more columns for the ids, if it holds words or counts the rows."""
    if len(table.columns) < 3:
        return None

    name = next(iter(table.columns))
    cells = table.columns[name]
    if _counts_rows(cells) or not any(map(is_number, cells)):
        return name
    return None


def _counts_rows(cells: Sequence[str]) -> bool:
    """Whether cells count up from 0 or from 1, with or without leading zeros."""
    numbers = [cell.lstrip("0") or "0" for cell in cells]
    from_zero = [str(i) for i in range(len(cells) + 1)]
    return numbers in (from_zero[:-1], from_zero[1:])


def _guess_id_column(table: Table, taken: Sequence[str]) -> str | None:
    """Find the column whose name most suggests ids.

    If the name leaves no doubt, unsound cells are an error. A mere guess is passed over for them.
    """
    first = next(iter(table.columns), None)
    for pattern in _ID_NAMES:
        for name, cells in table.columns.items():
            if name in taken or not pattern.fullmatch(key(name)):
                continue

            if all(cells) and len(set(cells)) == len(cells):
                if UnsavedFormula in map(type, cells):
                    _check_ids(table, name)
                return name

            leaves_no_doubt = pattern is _PLAIN_ID or (pattern is _THING_ID and name == first)
            is_unused = set(cells) in ({""}, {"0"})  # GIS programs add such a column unasked
            if leaves_no_doubt and not is_unused:
                _check_ids(table, name)
                return name
    return table.primary_key


def _check_ids(table: Table, name: str) -> None:
    """Raise for the first id in a column that is empty, an unsaved formula, or a repeat."""
    first_row: dict[str, int] = {}
    for row, cell in enumerate(table.columns[name]):
        if not cell:
            problem = "the id is empty"
        elif isinstance(cell, UnsavedFormula):
            problem = "the id is a formula with no saved value"
        elif cell in first_row:
            earlier = table.rows[first_row[cell]]
            problem = f"the id {quote(cell)} is also in {table.row_word} {earlier}"
        else:
            first_row[cell] = row
            continue

        raise InputError(
            f"{table.where(row)}, column {quote(name)}: {problem}. Give each row its own id, name "
            f"another column with --id, or number the rows with --id {_NONE}."
        )

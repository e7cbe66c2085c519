"""Which columns hold the coordinates and the ids."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from sensorjax.io._messages import InputError, listing, note, quote
from sensorjax.io._parts import Names, Selection
from sensorjax.io._table import Table
from sensorjax.io.columns.cells import UnsavedFormula, is_number, key
from sensorjax.io.columns.names import PAIRS, matching_names, names_with_word, plain_names
from sensorjax.io.frames.crs import Declared

_THINGS = "site|sensor|target|point|station|node|mote|camera"
_ROW_NUMBERS = "objectid|fid|oid|ogcfid|globalid"
_WORDS = ".*(?:valid|paid|centroid|hybrid|humid|liquid|solid|fluid|acid)|grid|mid|bid"
# Best first. Numbers that a GIS gave to the rows mean less to the user than a name does.
_IDS = tuple(
    re.compile(pattern)
    for pattern in (
        "id|identifier",
        f"(?:{_THINGS})id",
        f"(?!(?:{_ROW_NUMBERS}|{_WORDS})$).+id",
        f"name|label|code|(?:{_THINGS})(?:name|code|no|number)?",
        _ROW_NUMBERS,
        "nom|nombre|nome|naam|nazwa|название|имя|名称|名稱|名前|编号|編號|番号|이름",
    )
)
_NONE = "none"


def named_column(table: Table, choice: Selection) -> str | None:
    """The first of the user's names that the table has."""
    for name in choice.names:
        # A number meant for a file without a header must not pick a column of the run's others.
        counts = choice.strict or not table.has_header or not name.isdigit()
        if (counts or name in table.columns) and (found := table.find(name)) is not None:
            return found
    if choice.strict and choice.names and not _declined(choice):
        table.name(choice.names[0])
    return None


def _declined(choice: Selection) -> bool:
    return _NONE in map(key, choice.names)


@dataclass(frozen=True)
class Wanted:
    """How the user wants a file read. `names` has the columns for x, y, z, lon, lat and id."""

    names: dict[str, Names]
    strict: bool
    crs: Declared = None
    skip_bad_rows: bool = False
    ids_suffice: bool = False
    """Whether a file may have no coordinates, because a table gives the distances."""

    def __getitem__(self, role: str) -> Selection:
        return Selection(self.names.get(role), self.strict)

    def is_header(self, cells: Sequence[str]) -> bool:
        cells = [cell for cell in cells if not is_number(cell)]  # --x 2 must not match a datum
        return any(
            all(self[axis].among(cells) or plain_names(cells, axis) for axis in pair)
            or matching_names(cells, pair)
            for pair in PAIRS
        )


def named_axes(table: Table, wanted: Wanted) -> dict[str, str | None]:
    return {axis: named_column(table, wanted[axis]) for axis in (*PAIRS[0], *PAIRS[1], "z")}


def has_plain_coordinates(table: Table, wanted: Wanted) -> bool:
    """Whether columns leave no doubt. `Länge` and `Breite` may also be a length and a width."""
    named = named_axes(table, wanted)
    names = list(table.columns)
    return any(
        any(named[axis] for axis in pair) or all(plain_names(names, axis) for axis in pair)
        for pair in PAIRS
    )


def has_coordinates(table: Table, wanted: Wanted) -> bool:
    """Whether the table has a geometry, or columns that are named as coordinates."""
    names = list(table.columns)
    return bool(
        table.geometry is not None
        or has_plain_coordinates(table, wanted)
        or wanted.is_header(names)
        or any(_worded_pair(table, pair, (None, None)) for pair in PAIRS)
    )


def coordinate_columns(table: Table, wanted: Wanted) -> tuple[list[str], bool] | None:
    """The coordinates' columns and whether they are degrees; None to use the geometry."""
    named = named_axes(table, wanted)
    pairs = [pair for pair in PAIRS if named[pair[0]] or named[pair[1]]]
    if len(pairs) == 2:
        raise InputError(f"{table.source}: use either --x and --y, or --lon and --lat, not both.")
    if table.geometry is not None and (not pairs or named[pairs[0][0]] == named[pairs[0][1]]):
        return None
    if not pairs and not table.has_header:
        return _by_position(table, wanted, named["z"]), False
    for find in (_plain_pair, _matching_pair, _worded_pair):
        for pair in pairs or PAIRS:
            if not (columns := find(table, pair, [named[axis] for axis in pair])):
                continue
            if columns[0] == columns[1]:
                raise InputError(
                    f"{table.source}: column {quote(columns[0])} is given for both axes."
                )
            if find is _worded_pair:
                flags = " and ".join(f"--{axis}" for axis in pair)
                note(f"{table.source}: {listing(columns)} are read as {flags}.")
            geographic = pair[0] == "lon"
            if geographic and named["z"] and wanted.strict:
                raise InputError(f"{table.source}: --z goes with --x and --y, not with degrees.")
            if not geographic and (named["z"] or has_height(wanted)):
                columns += [named["z"]] if named["z"] else _height(table, columns)
            return columns, geographic
    raise _not_found(table)


def _plain_pair(table: Table, pair: Sequence[str], named: Sequence[str | None]) -> list[str]:
    found = [
        [n] if n else plain_names(list(table.columns), a) for a, n in zip(pair, named, strict=True)
    ]
    return [_only(table, *one) for one in zip(pair, found, strict=True)] if all(found) else []


def _matching_pair(table: Table, pair: Sequence[str], named: Sequence[str | None]) -> list[str]:
    groups = [
        group
        for group in matching_names(list(table.columns), pair)
        if all(name in (None, found) for name, found in zip(named, group, strict=True))
    ]
    return [_only(table, *one) for one in zip(pair, zip(*groups, strict=True), strict=False)]


def _worded_pair(table: Table, pair: Sequence[str], named: Sequence[str | None]) -> list[str]:
    names = list(table.columns)
    found = [[n] if n else names_with_word(names, a) for a, n in zip(pair, named, strict=True)]
    if not all(found) or found[0] == found[1]:
        return []
    return [_only(table, *one) for one in zip(pair, found, strict=True)]


def _height(table: Table, columns: list[str]) -> list[str]:
    names = list(table.columns)
    found = plain_names(names, "z")
    if not found and not plain_names(columns, "x"):
        found = [z for *plane, z in matching_names(names, "xyz") if plane == columns]
    return [_only(table, "z", found)] if found else []


def has_height(wanted: Wanted) -> bool:
    return not _declined(wanted["z"])


def _not_found(table: Table) -> InputError:
    return InputError(
        f"{table.source}: cannot tell which columns hold the coordinates. Its columns are "
        f"{listing(table.columns)}. Name them with --x and --y, or with --lon and --lat for "
        "degrees"
        + (
            ". Ids alone need --distances."
            if table.has_header
            else ", counting from 1 as in --x 2 --y 3."
        )
    )


def _only(table: Table, axis: str, found: Sequence[str]) -> str:
    if len(found) > 1 and len({table.columns[name] for name in found}) > 1:
        raise InputError(
            f"{table.source}: {listing(found)} could each be {axis}. Choose one with --{axis}."
        )
    return table.name(found[0])


def _by_position(table: Table, wanted: Wanted, z: str | None) -> list[str]:
    """Without a header the columns are [id] x y [z], if the first leaves no doubt."""
    label = named_column(table, wanted["id"]) or _leading_id(table)
    columns = [name for name in table.columns if name not in (label, z)]
    # Whole numbers in the first of three columns could be ids as well as x.
    if len(columns) == 3 and (label or not all(map(str.isdigit, table.columns[columns[0]]))):
        z = z or (columns[2] if has_height(wanted) else None)
    elif len(columns) != 2:
        raise _not_found(table)
    columns = columns[:2] + ([z] if z else [])
    if len(table.columns) > 2:
        roles = ", ".join(f"{name} as {axis}" for name, axis in zip(columns, "xyz", strict=False))
        note(f"{table.source} has no header. Reading {roles}; --x and --y choose otherwise.")
    return columns


def _leading_id(table: Table) -> str | None:
    """The first column, if it holds words or counts the rows."""
    if len(table.columns) < 3:
        return None
    name, cells = next(iter(table.columns.items()))
    numbers = [cell.lstrip("0") or "0" for cell in cells]
    counts = any(numbers == [str(i + first) for i in range(len(cells))] for first in (0, 1))
    return name if counts or not any(map(is_number, cells)) else None


def id_column(table: Table, wanted: Wanted, taken: Sequence[str]) -> str | None:
    """The ids' column. A named or plain one must be sound; a mere guess is passed over if not."""
    name = named_column(table, wanted["id"])
    if name is not None:
        return _checked(table, name)
    if _declined(wanted["id"]):
        return None
    if not table.has_header:
        name = _leading_id(table)
        return _checked(table, name) if name and name not in taken else None
    first = next(iter(table.columns), None)
    for rank, pattern in enumerate(_IDS):
        for name, cells in table.columns.items():
            if name in taken or not pattern.fullmatch(key(name)):
                continue
            if all(cells) and len(set(cells)) == len(cells):
                return _checked(table, name) if UnsavedFormula in map(type, cells) else name
            unused = set(cells) in ({""}, {"0"})  # GIS programs add such a column unasked
            if not unused and (rank == 0 or (rank == 1 and name == first)):
                return _checked(table, name)
    return table.primary_key


def _checked(table: Table, name: str) -> str:
    seen: dict[str, int] = {}
    for i, cell in enumerate(table.columns[name]):
        if not cell:
            problem = "the id is empty"
        elif isinstance(cell, UnsavedFormula):
            problem = "the id is a formula with no saved value"
        elif seen.setdefault(cell, i) != i:
            problem = f"the id {quote(cell)} is also in {table.row_word} {table.rows[seen[cell]]}"
        else:
            continue
        raise InputError(
            f"{table.where(i)}, column {quote(name)}: {problem}. Give each row its own id, name "
            f"another column with --id, or number the rows with --id {_NONE}."
        )
    return name

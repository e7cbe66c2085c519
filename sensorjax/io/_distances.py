"""Tables of distances or travel times: a row for each pair, or a matrix."""

import shlex
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float64, Int64

from sensorjax.io._messages import InputError, listing, note, quote
from sensorjax.io._open import Source, open_source
from sensorjax.io._parts import Names, Selection
from sensorjax.io._table import Table
from sensorjax.io.columns import routes
from sensorjax.io.columns.cells import as_text, is_number, key
from sensorjax.io.columns.units import Unit, unit_of
from sensorjax.io.formats.osrm import read_osrm

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_NO_ROUTE = {"", "na", "n/a", "#n/a", "nan", "null", "<null>", "none", "-"}
_COLUMNS_FIX = "Name the three with --distance-columns SITE TARGET DISTANCE."


@dataclass(frozen=True, eq=False)
class Distances:
    """Known distances between targets (rows) and sites (columns)."""

    distances: "csr_array"
    """Stored entries, zeros included, are distances. A missing pair is out of reach."""
    site_ids: tuple[str, ...] = field(repr=False)
    target_ids: tuple[str, ...] = field(repr=False)
    column: str = ""
    """The name of the distances' column."""
    unit: Unit | None = None
    """The unit in that name. The distances are as written."""


@dataclass(frozen=True)
class Side:
    """What is known of the sites, or of the targets, before the table is read."""

    role: str
    column: str | None
    ids: Sequence[str] | None
    skipped: Collection[str] = ()
    """Ids whose entries are left out."""

    def has(self, cells: Sequence[str]) -> bool:
        return self.ids is None or self._known.issuperset(cells)

    @cached_property
    def _known(self) -> set[str]:
        return {*map(as_text, () if self.ids is None else self.ids), *self.skipped}


def read_distances(
    path: Source,
    site: str | None = None,
    target: str | None = None,
    distance: str | None = None,
    *,
    site_ids: Sequence[str] | None = None,
    target_ids: Sequence[str] | None = None,
    encoding: str | None = None,
    sheet: Names = None,
) -> Distances:
    """Read a table with a row for each pair of a site and a target, or a matrix with their ids.

    Args:
        path: A path, or a pandas frame.
        site, target, distance: The three columns. Those that are not named are guessed.
            For a matrix, `site` is `"rows"` or `"columns"`.
        site_ids, target_ids: The order of the matrix. Every id in the table must be among them.
            Without them the order is that of first appearance.
        encoding: That of a text file which is not UTF-8, such as `"cp1251"`.
        sheet: The sheet or layer, if the file has several.

    Returns:
        A sparse matrix with a row per target, and the ids of its rows and columns.

    Example:
        >>> import pandas as pd
        >>> pairs = pd.DataFrame({"site": ["a", "b"], "target": ["t", "t"], "distance": [5, 7]})
        >>> sj.io.read_distances(pairs).distances.toarray().tolist()
        [[5.0, 7.0]]
    """
    sides = Side("site", site, site_ids), Side("target", target, target_ids)
    return open_distances(path, *sides, distance, encoding, Selection(sheet))


def open_distances(
    path: Source,
    site: Side,
    target: Side,
    distance: str | None,
    encoding: str | None,
    sheet: Selection,
    time: bool = False,
) -> Distances:
    """With `time`, a table that has both gives its travel times and not its lengths."""

    def is_long(cells: Sequence[str]) -> bool:
        named = Selection(distance).among([cell for cell in cells if not is_number(cell)])
        return sum(map(bool, cells)) > 2 and bool(named or routes.value_columns(cells, time))

    def is_wide(cells: Sequence[str]) -> bool:
        heads = list(filter(None, cells[1:]))
        known = [side for side in (site, target) if side.ids is not None]
        if not heads or is_number(cells[0]):
            return False
        return any(side.has(heads) for side in known) or (not cells[0] and not is_long(cells))

    def is_header(cells: Sequence[str]) -> bool:
        return is_long(cells) or is_wide(cells)

    found = open_source(path, is_header, encoding, sheet)
    if isinstance(found, Table):
        table = found
    elif found.is_json and (osrm := read_osrm(found.text, found.source, time)):
        return _by_position(*osrm, site, target, found.source)
    else:
        table = found.table(is_header)
    names = list(table.columns)
    if names and site.column in ("rows", "columns") and site.column not in names:
        return _wide(table, site, target)
    if len(names) > 1 and site.column is None and table.has_header:
        paired = all(routes.id_columns(names, role) for role in ("site", "target"))
        blank = names[0] == "column 1"
        if not paired and is_wide(["" if blank else names[0], *names[1:]]):
            return _wide(table, site, target)
        known = any(side.has([name]) for side in (site, target) for name in names[1:])
        if not paired and known and not is_long(names) and _has_matrix_cells(table):
            return _wide(table, site, target)
    return _long(table, site, target, distance, time)


def _has_matrix_cells(table: Table) -> bool:
    """Whether all but the first column are numbers. Three such columns may also be pairs."""
    first = [cells[0] for cells in list(table.columns.values())[1:] if cells]
    return len(table.columns) > 3 and all(is_number(c) or c.lower() in _NO_ROUTE for c in first)


def _long(table: Table, site: Side, target: Side, distance: str | None, time: bool) -> Distances:
    names = list(table.columns)
    one, other = _id_column(table, site, target), _id_column(table, target, site)
    rest = [name for name in names if name not in (one, other)]
    name = table.name(distance) if distance else _value_column(table, rest, time)
    if len({one, other, name}) < 3:
        raise InputError(
            f"{table.source}: {listing([one, other, name])} must be three different columns."
        )
    if site.column is None and target.column is None and routes.names_direction(one):
        starts, ends = table.columns[one], table.columns[other]
        fits, fits_swapped = (
            site.has(starts) and target.has(ends),
            site.has(ends) and target.has(starts),
        )
        if fits_swapped and not fits:
            one, other = other, one
        if fits_swapped:
            note(
                f"{table.source}: the {'origins' if fits else 'destinations'} in {quote(one)} are "
                f"taken as the sites, and {quote(other)} as the targets."
                + f" To swap them: --distance-columns {shlex.join([other, one, name])}"
                * fits
            )
    for column, side in ((one, site), (other, target)):
        if side.skipped:
            gone = set(side.skipped) - set(() if side.ids is None else side.ids)
            table = table.take([i for i, c in enumerate(table.columns[column]) if c not in gone])
    sites, column = _join(table, one, site)
    targets, row = _join(table, other, target)
    values = _values(table, [name])[:, 0]

    # SciPy would add up the entries of a repeated pair.
    _, first, pair = np.unique(row * len(sites) + column, return_index=True, return_inverse=True)
    differs = values != values[first[pair]]
    if differs.any():
        i = int(differs.argmax())
        other = table.rows[int(first[pair[i]])]
        raise InputError(
            f"{table.where(i)}: site {quote(sites[column[i]])} and target {quote(targets[row[i]])} "
            f"have another distance in {table.row_word} {other}. Keep one."
        )
    matrix = _matrix(values[first], row[first], column[first], (len(targets), len(sites)))
    return Distances(matrix, sites, targets, name, unit_of(name))


def _wide(table: Table, site: Side, target: Side) -> Distances:
    """The first column and the header hold the ids. They tell which is which, if they differ."""
    corner, *heads = table.columns
    labels = table.columns[corner]
    usual, turned = site.has(heads) and target.has(labels), site.has(labels) and target.has(heads)
    if site.column in ("rows", "columns"):
        sites_down = site.column == "rows"
    elif usual and turned:
        sites_down = bool(routes.id_columns([corner], "site"))
        ours, theirs = ("rows", "columns") if sites_down else ("columns", "rows")
        note(
            f"{table.source}: its {ours} are taken as the sites. To swap them: "
            f"--distance-columns {theirs} {ours} cells"
        )
    else:
        sites_down = turned or (not usual and (site.has(labels) or target.has(heads)))
    down, across = (site, target) if sites_down else (target, site)
    heads = [head for head in heads if head not in across.skipped]
    if down.skipped:
        table = table.take([i for i, label in enumerate(labels) if label not in down.skipped])
    header = Table(table.source, {"header": tuple(heads)}, range(2, len(heads) + 2), "cell")
    (down_ids, i), (across_ids, j) = _join(table, corner, down), _join(header, "header", across)
    repeated = np.ones(len(i), bool)
    repeated[np.unique(i, return_index=True)[1]] = False
    table.refuse(corner, repeated, "has an earlier row too. Keep one")
    i, j = i.repeat(len(j)), np.tile(j, len(i))
    matrix = _matrix(_values(table, heads).ravel(), i, j, (len(down_ids), len(across_ids)))
    if sites_down:
        return Distances(matrix.T.tocsr(), down_ids, across_ids, corner, unit_of(corner))
    return Distances(matrix, across_ids, down_ids, corner, unit_of(corner))


def _by_position(
    values: Float64[np.ndarray, "sources destinations"],
    name: str,
    site: Side,
    target: Side,
    source: str,
) -> Distances:
    """A matrix without ids is in the order of the files."""
    shapes = [values.shape, values.shape[::-1]]
    fits = [
        all(
            side.ids is None or len(side.ids) == n
            for side, n in zip((site, target), shape, strict=True)
        )
        for shape in shapes
    ]
    turned = site.column == "columns" or (site.column != "rows" and not fits[0])
    if not fits[turned]:
        raise InputError(
            f"{source} has {shapes[0][0]} sources and {shapes[0][1]} destinations, but no ids. It "
            "needs one for each site and each target, in the order of their files."
        )
    note(
        f"{source}: its {'destinations' if turned else 'sources'} are taken as the sites, in the "
        "order of their file."
        + " To swap them: --distance-columns columns rows cells"
        * (fits[1] and not turned)
    )
    values = values if turned else values.T
    row, column = np.indices(values.shape).reshape(2, -1)
    sites, targets = (
        tuple(map(str, range(n) if side.ids is None else side.ids))
        for side, n in zip((site, target), values.shape[::-1], strict=True)
    )
    return Distances(
        _matrix(values.ravel(), row, column, values.shape), sites, targets, name, unit_of(name)
    )


def _matrix(
    values: np.ndarray, row: np.ndarray, column: np.ndarray, shape: tuple[int, ...]
) -> "csr_array":
    from scipy.sparse import csr_array

    kept = np.isfinite(values)
    return csr_array((values[kept], (row[kept], column[kept])), shape=shape)


def _values(table: Table, names: Sequence[str]) -> Float64[np.ndarray, "rows columns"]:
    """Infinite where a routing tool found no route."""
    values, blanks = np.empty((len(table), len(names))), 0
    for column, name in zip(values.T, names, strict=True):
        column[:] = table.parse(name)
        cells = table.columns[name]
        blank = [i for i in np.flatnonzero(np.isnan(column)) if cells[i].lower() in _NO_ROUTE]
        column[blank] = np.inf
        blanks += len(blank)
        table.refuse(name, np.isnan(column), "is not a number")
        table.refuse(name, column < 0, "is negative. It must be 0 or more, or empty for no route")
    if blanks:
        note(f"{table.source}: pairs with an empty or NA distance are out of reach ({blanks:,}).")
    return values


def _value_column(table: Table, names: Sequence[str], time: bool) -> str:
    found = routes.value_columns(names, time)
    if len({unit_of(name) for name in found} - {None}) == len(found):  # one measure, in each unit
        found = found[:1]
    name = _only(table, "distance", found)
    if others := {*routes.value_columns(names, True), *routes.value_columns(names, False)} - {name}:
        note(
            f"{table.source}: {quote(name)} is read, and not {listing(sorted(others))}. "
            "--distance-columns chooses another."
        )
    return name


def _id_column(table: Table, side: Side, other: Side) -> str:
    """ArcGIS writes both its own numbers and the user's names: the known ids choose."""
    if side.column is not None:
        return table.name(side.column)
    groups = routes.id_columns(list(table.columns), side.role)
    known = (
        group
        for group in (groups if len(groups) > 1 else ())
        if side.has(table.columns[group[0]]) or other.has(table.columns[group[0]])
    )
    return _only(table, side.role, next(known, groups[0] if groups else []))


def _only(table: Table, role: str, found: Sequence[str]) -> str:
    if len(found) != 1:
        raise InputError(
            f"{table.source}: cannot tell which column holds the {role}. Its columns are "
            f"{listing(table.columns)}. {_COLUMNS_FIX}"
        )
    return table.name(found[0])


def _join(
    table: Table, name: str, side: Side
) -> tuple[tuple[str, ...], Int64[np.ndarray, " rows"]]:
    """The ids in order, and the position among them of each row's."""
    cells, role, given = table.columns[name], side.role, side.ids
    ids = tuple(dict.fromkeys(filter(None, cells)) if given is None else map(as_text, given))
    position = {label: i for i, label in enumerate(ids)}
    if len(position) < len(ids):
        raise InputError(
            f"The {role}s have the id {quote(Counter(ids).most_common(1)[0][0])} twice."
        )
    index = np.array([position.get(cell, -1) for cell in cells], dtype=np.int64)
    if (index < 0).any():
        loose = key(cells[index.argmin()]).lstrip("0")
        near = [label for label in ids if key(label).lstrip("0") == loose]
        hint = f"Did you mean {quote(near[0])}? " if near else f"They begin {listing(ids[:3])}. "
        problem = f"is not among the {role}s' ids. {hint}"
        problem += "Ids must match exactly, leading zeros too. --id names their column"
        table.refuse(name, index < 0, problem)
    return ids, index

"""Picks the layout of a table of distances."""

from collections.abc import Sequence

from sensorjax.io._open import Source, open_source
from sensorjax.io._parts import Names, Selection
from sensorjax.io._table import Table
from sensorjax.io.columns import routes
from sensorjax.io.columns.cells import is_number
from sensorjax.io.distances.entries import (
    Distances,
    Side,
)
from sensorjax.io.distances.pairs import read_pairs
from sensorjax.io.distances.wide import by_position, has_matrix_cells, read_wide
from sensorjax.io.formats.osrm import read_osrm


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
        return by_position(*osrm, site, target, found.source)
    else:
        table = found.table(is_header)
    names = list(table.columns)
    if names and site.column in ("rows", "columns") and site.column not in names:
        return read_wide(table, site, target)
    if len(names) > 1 and site.column is None and table.has_header:
        paired = all(routes.id_columns(names, role) for role in ("site", "target"))
        blank = names[0] == "column 1"
        if not paired and is_wide(["" if blank else names[0], *names[1:]]):
            return read_wide(table, site, target)
        known = any(side.has([name]) for side in (site, target) for name in names[1:])
        if not paired and known and not is_long(names) and has_matrix_cells(table):
            return read_wide(table, site, target)
    return read_pairs(table, site, target, distance, time)

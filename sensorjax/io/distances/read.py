"""Telling the layout of a table of distances: a row for each pair, or a matrix."""

from collections.abc import Sequence
from dataclasses import dataclass

from sensorjax.io._open import Source, Text, open_source
from sensorjax.io._parts import Names, Selection
from sensorjax.io._table import Table
from sensorjax.io.columns import routes
from sensorjax.io.columns.cells import is_number, without_numbers
from sensorjax.io.columns.names import names_summary
from sensorjax.io.distances.entries import Distances, Side
from sensorjax.io.distances.pairs import read_pairs
from sensorjax.io.distances.wide import MATRIX_AXES, by_position, has_matrix_cells, read_wide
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
    sites = Side("site", site, site_ids)
    targets = Side("target", target, target_ids)
    return open_distances(path, sites, targets, distance, encoding, Selection(sheet))


def open_distances(
    path: Source,
    site: Side,
    target: Side,
    distance: str | None,
    encoding: str | None,
    sheet: Selection,
    time: bool = False,
) -> Distances:
    """Read distances in any layout. With `time`, travel times are preferred to lengths."""
    clues = _Clues(site, target, distance, time)
    content = open_source(path, clues.is_header, encoding, sheet)

    if isinstance(content, Text):
        if content.is_json:
            matrix = read_osrm(content.text, content.source, time)
            if matrix is not None:
                return by_position(matrix.values, matrix.name, site, target, content.source)
        table = content.table(clues.is_header)
    else:
        table = content

    if clues.is_matrix(table):
        return read_wide(table, site, target)
    return read_pairs(table, site, target, distance, time)


@dataclass(frozen=True)
class _Clues:
    """What is known before a table is read, by which its header and its layout are recognised."""

    site: Side
    target: Side
    distance: str | None
    time: bool

    def is_header(self, cells: Sequence[str]) -> bool:
        """Whether these cells are the header of either layout."""
        return self._heads_pairs(cells) or self._heads_matrix(cells)

    def is_matrix(self, table: Table) -> bool:
        """Whether a table is a matrix with ids. Otherwise it has a row for each pair."""
        names = list(table.columns)
        named = self.site.column
        if named is not None:
            return bool(names) and named in MATRIX_AXES and named not in names

        if len(names) < 2 or not table.has_header:
            return False
        if routes.candidate_columns(names, "site") and routes.candidate_columns(names, "target"):
            return False

        corner, *heads = names
        if corner == "column 1":  # the name that a column gets if its header is empty
            corner = ""
        if self._heads_matrix([corner, *heads]):
            return True

        # A matrix in which only some ids are known is read as one, to have the others refused.
        has_known_id = any(self.site.has([head]) or self.target.has([head]) for head in heads)
        return has_known_id and not self._heads_pairs(names) and has_matrix_cells(table)

    def _heads_pairs(self, cells: Sequence[str]) -> bool:
        """Whether there are at least three names, one of which is that of the distances."""
        if sum(map(bool, cells)) < 3:
            return False
        if Selection(self.distance).among(without_numbers(cells)):
            return True
        return bool(routes.value_columns(cells, self.time))

    def _heads_matrix(self, cells: Sequence[str]) -> bool:
        """Whether the cells after the corner are known ids, or else the corner is empty."""
        corner = cells[0]
        heads = [cell for cell in cells[1:] if cell and not names_summary(cell)]
        if not heads or is_number(corner):
            return False

        for side in (self.site, self.target):
            if side.ids is not None and side.has(heads):
                return True
        return not corner and not self._heads_pairs(cells)

"""Distances as a matrix, with or without ids."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from jaxtyping import Float64, Int

from sensorjax.io._messages import InputError, listing, note
from sensorjax.io._table import Table
from sensorjax.io.columns import routes
from sensorjax.io.columns.names import names_summary
from sensorjax.io.columns.units import unit_of
from sensorjax.io.distances.entries import (
    Distances,
    Side,
    is_distance,
    join_ids,
    read_values,
    sparse_matrix,
    without_ids,
)

MATRIX_AXES = ("rows", "columns")
"""The words by which the user says where a matrix has its sites."""


def has_matrix_cells(table: Table) -> bool:
    """Whether all but the first column begin with a distance, and there are too many for pairs."""
    columns = list(table.columns.values())
    if len(columns) <= 3:
        return False

    first_row = [cells[0] for cells in columns[1:] if cells]
    return all(map(is_distance, first_row))


def read_wide(table: Table, site: Side, target: Side) -> Distances:
    """Read a matrix whose first column and header hold the ids."""
    table = _without_summaries(table, site, target)
    corner, *heads = table.columns
    sites_are_rows = _sites_are_rows(table, site, target)
    down = site if sites_are_rows else target
    across = target if sites_are_rows else site

    heads = [head for head in heads if head not in across.skipped]
    if down.skipped:
        table = without_ids(table, corner, down.skipped)

    # As a table of its own, the header can name its cells in messages. The corner is cell 1.
    cell_numbers = range(2, len(heads) + 2)
    header = Table(table.source, {"header": tuple(heads)}, cell_numbers, row_word="cell")
    down_ids, down_index = join_ids(table, corner, down)
    across_ids, across_index = join_ids(header, "header", across)
    _refuse_repeated_rows(table, corner, down_index)

    values, unit, has_durations = read_values(table, heads, corner)
    row = np.repeat(down_index, len(across_index))
    column = np.tile(across_index, len(down_index))
    matrix = sparse_matrix(values.ravel(), row, column, shape=(len(down_ids), len(across_ids)))

    if sites_are_rows:
        return Distances(matrix.T.tocsr(), down_ids, across_ids, corner, unit, has_durations)
    return Distances(matrix, across_ids, down_ids, corner, unit, has_durations)


def by_position(
    values: Float64[np.ndarray, "sources destinations"],
    name: str,
    site: Side,
    target: Side,
    source: str,
) -> Distances:
    """Read a matrix without ids, which is in the order of the sites' and the targets' files."""
    sources, destinations = values.shape
    if _sites_are_sources(sources, destinations, site, target, source):
        values = values.T

    targets, sites = values.shape
    row, column = np.indices(values.shape)
    matrix = sparse_matrix(values.ravel(), row.ravel(), column.ravel(), values.shape)
    return Distances(matrix, _ids(site, sites), _ids(target, targets), name, unit_of(name))


def _without_summaries(table: Table, site: Side, target: Side) -> Table:
    """Leave out the rows and the columns of totals or means that a spreadsheet adds, and say so."""
    listed = [side for side in (site, target) if side.ids is not None]

    def summaries(labels: Sequence[str]) -> list[str]:
        named = filter(names_summary, labels)
        return [label for label in named if not any(side.has([label]) for side in listed)]

    corner, *heads = table.columns
    rows = summaries(table.columns[corner])
    columns = summaries(heads)
    for noun, labels in (("row", rows), ("column", columns)):
        if labels:
            note(f"{table.source}: the {noun} {listing(labels)} sums up the rest, and is left out.")

    if rows:
        table = without_ids(table, corner, rows)
    kept = {name: cells for name, cells in table.columns.items() if name not in columns}
    return replace(table, columns=kept)


def _sites_are_rows(table: Table, site: Side, target: Side) -> bool:
    """Decide where a matrix has its sites: as the user says, as the ids tell, or by its corner."""
    if site.column in MATRIX_AXES:
        return site.column == "rows"

    corner, *heads = table.columns
    labels = table.columns[corner]
    fits_columns = site.has(heads) and target.has(labels)
    fits_rows = site.has(labels) and target.has(heads)
    if fits_rows != fits_columns:
        return fits_rows
    if not fits_rows:  # some id will be refused, so go by the side whose ids are all known
        return site.has(labels) or target.has(heads)

    corner_names_sites = bool(routes.candidate_columns([corner], "site"))
    chosen = "rows" if corner_names_sites else "columns"
    other = "columns" if corner_names_sites else "rows"
    note(
        f"{table.source}: its {chosen} are taken as the sites. To swap them: "
        f"--distance-columns {other} {chosen} cells"
    )
    return corner_names_sites


def _refuse_repeated_rows(table: Table, corner: str, index: Int[np.ndarray, " rows"]) -> None:
    _, first_rows = np.unique(index, return_index=True)
    repeated = np.ones(len(index), bool)
    repeated[first_rows] = False
    table.refuse(corner, repeated, "has an earlier row too. Keep one")


def _sites_are_sources(
    sources: int, destinations: int, site: Side, target: Side, source: str
) -> bool:
    """Decide where a matrix without ids has its sites: as the user says, or as its shape allows."""
    may_be_sources = _has_count(site, sources) and _has_count(target, destinations)
    may_be_destinations = _has_count(site, destinations) and _has_count(target, sources)

    if may_be_sources and site.column != "columns":
        message = f"{source}: its sources are taken as the sites, in the order of their file."
        if may_be_destinations:
            message += " To swap them: --distance-columns columns rows cells"
        note(message)
        return True

    if may_be_destinations and site.column != "rows":
        note(f"{source}: its destinations are taken as the sites, in the order of their file.")
        return False

    raise InputError(
        f"{source} has {sources} sources and {destinations} destinations, but no ids. It "
        "needs one for each site and each target, in the order of their files."
    )


def _has_count(side: Side, count: int) -> bool:
    return side.ids is None or len(side.ids) == count


def _ids(side: Side, count: int) -> tuple[str, ...]:
    """Give a side's ids, or number them from 0 if it has none."""
    ids = range(count) if side.ids is None else side.ids
    return tuple(map(str, ids))

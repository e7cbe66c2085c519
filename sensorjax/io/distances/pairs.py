"""Distances with a row for each pair of a site and a target."""

import shlex
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sensorjax.io._messages import InputError, listing, note, quote
from sensorjax.io._table import Table
from sensorjax.io.columns import routes
from sensorjax.io.columns.units import unit_of
from sensorjax.io.distances.entries import (
    Distances,
    Side,
    join_ids,
    read_values,
    sparse_matrix,
    without_ids,
)

_COLUMNS_FIX = "Name the three with --distance-columns SITE TARGET DISTANCE."


class _Columns(NamedTuple):
    """The names of the three columns that are read."""

    site: str
    target: str
    distance: str

    def swapped(self) -> "_Columns":
        return _Columns(site=self.target, target=self.site, distance=self.distance)


def read_pairs(
    table: Table, site: Side, target: Side, distance: str | None, time: bool
) -> Distances:
    """Read a table of pairs. A pair may be repeated, if its distance is the same each time."""
    columns = _choose_columns(table, site, target, distance, time)
    table = _without_skipped(table, columns.site, site)
    table = _without_skipped(table, columns.target, target)

    site_ids, site_index = join_ids(table, columns.site, site)
    target_ids, target_index = join_ids(table, columns.target, target)
    numbers, unit, has_durations = read_values(table, [columns.distance], columns.distance)
    values = numbers[:, 0]

    # SciPy would add up the entries of a repeated pair, so only its first row is kept.
    _, first_rows, pair = np.unique(
        target_index * len(site_ids) + site_index, return_index=True, return_inverse=True
    )
    differs = values != values[first_rows[pair]]
    if differs.any():
        row = int(differs.argmax())
        earlier = table.rows[int(first_rows[pair[row]])]
        raise InputError(
            f"{table.where(row)}: site {quote(site_ids[site_index[row]])} and target "
            f"{quote(target_ids[target_index[row]])} have another distance in {table.row_word} "
            f"{earlier}. Keep one."
        )

    shape = (len(target_ids), len(site_ids))
    matrix = sparse_matrix(
        values[first_rows], target_index[first_rows], site_index[first_rows], shape
    )
    return Distances(matrix, site_ids, target_ids, columns.distance, unit, has_durations)


def _choose_columns(
    table: Table, site: Side, target: Side, distance: str | None, time: bool
) -> _Columns:
    """Take the columns that the user named, and guess the others."""
    site_column = _id_column(table, site, other=target)
    target_column = _id_column(table, target, other=site)
    if distance:
        distance_column = table.name(distance)
    else:
        rest = [name for name in table.columns if name not in (site_column, target_column)]
        distance_column = _value_column(table, rest, time)

    columns = _Columns(site_column, target_column, distance_column)
    if len(set(columns)) < len(columns):
        raise InputError(f"{table.source}: {listing(columns)} must be three different columns.")

    ids_were_guessed = site.column is None and target.column is None
    if ids_were_guessed and routes.names_direction(columns.site):
        return _choose_direction(table, columns, site, target)
    return columns


def _choose_direction(table: Table, columns: _Columns, site: Side, target: Side) -> _Columns:
    """Take the trips' origins as the sites, unless the ids fit only the other way round."""
    origins = table.columns[columns.site]
    destinations = table.columns[columns.target]
    may_start_at_sites = site.has(origins) and target.has(destinations)
    may_end_at_sites = site.has(destinations) and target.has(origins)
    if not may_end_at_sites:
        return columns

    if may_start_at_sites:
        ends = "origins"
        advice = f" To swap them: --distance-columns {shlex.join(columns.swapped())}"
    else:
        ends = "destinations"
        advice = ""
        columns = columns.swapped()

    note(
        f"{table.source}: the {ends} in {quote(columns.site)} are taken as the sites, and "
        f"{quote(columns.target)} as the targets.{advice}"
    )
    return columns


def _id_column(table: Table, side: Side, other: Side) -> str:
    """Choose the column of a side's ids.

    ArcGIS writes both its own numbers and the user's names, so the known ids choose among several.
    """
    if side.column is not None:
        return table.name(side.column)

    groups = routes.candidate_columns(list(table.columns), side.role)
    if len(groups) > 1:
        for group in groups:
            cells = table.columns[group[0]]
            if side.has(cells) or other.has(cells):
                return _only(table, side.role, group)

    likeliest = groups[0] if groups else []
    return _only(table, side.role, likeliest)


def _value_column(table: Table, names: Sequence[str], time: bool) -> str:
    """Guess the column of the distances, and say if it could have been another."""
    candidates = routes.value_columns(names, time)
    units = {unit_of(name) for name in candidates} - {None}
    if len(units) == len(candidates):  # they are one measure, in several units
        candidates = candidates[:1]
    name = _only(table, "distance", candidates)

    times = routes.value_columns(names, time=True)
    lengths = routes.value_columns(names, time=False)
    others = {*times, *lengths} - {name}
    if others:
        note(
            f"{table.source}: {quote(name)} is read, and not {listing(sorted(others))}. "
            "--distance-columns chooses another."
        )
    return name


def _only(table: Table, role: str, candidates: Sequence[str]) -> str:
    if len(candidates) != 1:
        raise InputError(
            f"{table.source}: cannot tell which column holds the {role}. Its columns are "
            f"{listing(table.columns)}. {_COLUMNS_FIX}"
        )
    return table.name(candidates[0])


def _without_skipped(table: Table, name: str, side: Side) -> Table:
    """Leave out the rows of a side's skipped ids, unless a row that was kept has the same id."""
    if not side.skipped:
        return table

    gone = set(side.skipped)
    if side.ids is not None:
        gone -= set(side.ids)
    return without_ids(table, name, gone)

"""Distances with a row for each pair of a site and a target."""

import shlex
from collections.abc import Sequence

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
)

_COLUMNS_FIX = "Name the three with --distance-columns SITE TARGET DISTANCE."


def read_pairs(
    table: Table, site: Side, target: Side, distance: str | None, time: bool
) -> Distances:
    names = list(table.columns)
    one = _id_column(table, site, target)
    other = _id_column(table, target, site)
    rest = [name for name in names if name not in (one, other)]
    name = table.name(distance) if distance else _value_column(table, rest, time)
    if len({one, other, name}) < 3:
        raise InputError(
            f"{table.source}: {listing([one, other, name])} must be three different columns."
        )
    if site.column is None and target.column is None and routes.names_direction(one):
        starts = table.columns[one]
        ends = table.columns[other]
        fits = site.has(starts) and target.has(ends)
        fits_swapped = site.has(ends) and target.has(starts)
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
    sites, column = join_ids(table, one, site)
    targets, row = join_ids(table, other, target)
    values = read_values(table, [name])[:, 0]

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
    matrix = sparse_matrix(values[first], row[first], column[first], (len(targets), len(sites)))
    return Distances(matrix, sites, targets, name, unit_of(name))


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

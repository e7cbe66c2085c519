"""Distances as a matrix, with or without ids."""

import numpy as np
from jaxtyping import Float64

from sensorjax.io._messages import InputError, note
from sensorjax.io._table import Table
from sensorjax.io.columns import routes
from sensorjax.io.columns.cells import is_number
from sensorjax.io.columns.units import unit_of
from sensorjax.io.distances.entries import (
    NO_ROUTE,
    Distances,
    Side,
    join_ids,
    read_values,
    sparse_matrix,
)


def has_matrix_cells(table: Table) -> bool:
    """Whether all but the first column are numbers. Three such columns may also be pairs."""
    first = [cells[0] for cells in list(table.columns.values())[1:] if cells]
    return len(table.columns) > 3 and all(is_number(c) or c.lower() in NO_ROUTE for c in first)


def read_wide(table: Table, site: Side, target: Side) -> Distances:
    """The first column and the header hold the ids. They tell which is which, if they differ."""
    corner, *heads = table.columns
    labels = table.columns[corner]
    usual = site.has(heads) and target.has(labels)
    turned = site.has(labels) and target.has(heads)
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
    (down_ids, i) = join_ids(table, corner, down)
    (across_ids, j) = join_ids(header, "header", across)
    repeated = np.ones(len(i), bool)
    repeated[np.unique(i, return_index=True)[1]] = False
    table.refuse(corner, repeated, "has an earlier row too. Keep one")
    i, j = i.repeat(len(j)), np.tile(j, len(i))
    matrix = sparse_matrix(
        read_values(table, heads).ravel(), i, j, (len(down_ids), len(across_ids))
    )
    if sites_down:
        return Distances(matrix.T.tocsr(), down_ids, across_ids, corner, unit_of(corner))
    return Distances(matrix, across_ids, down_ids, corner, unit_of(corner))


def by_position(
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
        sparse_matrix(values.ravel(), row, column, values.shape),
        sites,
        targets,
        name,
        unit_of(name),
    )

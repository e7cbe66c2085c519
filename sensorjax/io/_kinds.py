"""Files that mix points, lines and polygons."""

import shlex
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from jaxtyping import Bool

from sensorjax.io._messages import note
from sensorjax.io._table import Table, Use
from sensorjax.io.columns.cells import key
from sensorjax.io.frames.shapes import Shapes

KIND = "geometry_type"
"""The column that a mixed file gains, so that `--where` can choose among its features."""
POINT = "point"
LINE = "line"
POLYGON = "polygon"

_BY_DIMENSION = {-1: "", 0: POINT, 1: LINE, 2: POLYGON}  # a missing shape has -1
_BY_USE = {"points": (POINT,), "areas": (POLYGON,), "walls": (LINE, POLYGON)}


def kinds_of(shapes: Shapes) -> list[str]:
    """Name the kind of each shape. A missing one has none."""
    import shapely

    kinds = [_BY_DIMENSION[dimension] for dimension in shapely.get_dimensions(shapes).tolist()]
    is_collection = shapely.get_type_id(shapes) == shapely.GeometryType.GEOMETRYCOLLECTION
    for row in np.flatnonzero(is_collection):
        kinds[row] = "collection"
    return kinds


def with_kinds(table: Table) -> Table:
    """Add the column `KIND` to a table that has several kinds of shape, and no such column."""
    if table.geometry is None or key(KIND) in map(key, table.columns):
        return table

    kinds = kinds_of(table.geometry)
    if len(set(kinds) - {""}) < 2:
        return table
    return replace(table, columns={**table.columns, KIND: tuple(kinds)})


def how_to_choose(
    table: Table, usable: Bool[np.ndarray, " rows"], wrong: Bool[np.ndarray, " rows"], noun: str
) -> str:
    """Advise how to keep the `usable` rows of a table, which hold `noun`, and not the `wrong`."""
    if not usable.any():
        return f"Give a file of {noun}."

    fix = f"Keep only {noun} in this file"
    if KIND not in table.columns:
        return f"{fix}, or choose features by a column with --where."

    kinds = np.array(table.columns[KIND], object)
    wanted = set(kinds[usable]) - set(kinds[wrong]) or set(kinds[usable])
    flags = [f"--where {shlex.quote(f'{KIND}={kind}')}" for kind in sorted(wanted)]
    others = " or ".join(sorted(set(kinds[wrong]) - wanted))
    if others:
        return f"{fix}, or choose them with {' '.join(flags)}. The others are of type {others}."
    return f"{fix}, or choose them with {' '.join(flags)}."


def suited_to(use: Use, table: Table) -> Table:
    """Keep the kinds of shape that suit a use, and say so. If none does, all stay to be refused.

    A row whose shape could not be read is kept too, so that it is reported.
    """
    if use == "any":
        return table

    kinds = _BY_USE[use]
    cells = table.columns[KIND]
    kept = np.array([kind in kinds or not kind for kind in cells], bool)
    if kept.all() or set(kinds).isdisjoint(cells):
        return table

    read = " and ".join(f"{kind}s" for kind in kinds)
    note(f"{table.source}: only its {read} are read, {kept.sum():,} of {len(table):,} features.")
    return table.keep(kept)


def columns_of(
    records: Sequence[Mapping[str, str]], names: Sequence[str]
) -> dict[str, tuple[str, ...]]:
    """Make these columns of features that each have only some of them."""
    columns = {name: [""] * len(records) for name in names}
    for row, record in enumerate(records):
        for name, cell in record.items():
            if name in columns:
                columns[name][row] = cell
    return {name: tuple(cells) for name, cells in columns.items()}


def without_empty_columns(table: Table) -> Table:
    """Drop the columns that none of the remaining features has."""
    filled = {name: cells for name, cells in table.columns.items() if any(cells)}
    return replace(table, columns=filled)

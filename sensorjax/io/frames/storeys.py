"""Features that lie on top of each other, as the storeys of a building do in one file."""

import re
import shlex
from collections.abc import Sequence

import numpy as np
from jaxtyping import Int

from sensorjax.io._messages import listing, note, quote
from sensorjax.io._table import Table
from sensorjax.io.columns.cells import key
from sensorjax.io.frames.shapes import Shapes

_Pairs = Int[np.ndarray, "2 pairs"]
"""The rows of features that overlap."""

_STOREY = re.compile(
    "(?:level|lvl|floor|storey|story|etage|étage|geschoss|stockwerk|piso|planta|этаж|楼层|樓層|階)"
    "(?:id|name|no|nr|number)?"
)
_LEAST_OVERLAP = 0.01
"""Neighbours overlap by up to this share of their area through careless drawing."""
_SAMPLE_POLYGONS = 200
"""So many polygons are compared with the rest, since all may overlap all."""
_SAMPLE_PAIRS = 1000
"""So many of the pairs that meet are measured."""


def note_overlaps(table: Table, shapes: Shapes, merged_area: float) -> None:
    """Say so if polygons overlap, and name the column that tells them apart."""
    import shapely

    total_area = shapely.area(shapes).sum()
    if total_area - merged_area <= _LEAST_OVERLAP * total_area:
        return

    message = f"{table.source}: its polygons overlap, and are read as lying on one plane."
    column = _telling_column(table, _overlapping_pairs(shapes))
    if column is not None:
        message += f" Column {quote(column)} tells them apart. {_advice(table, column)}"
    note(message)


def note_storeys(table: Table) -> None:
    """Say so if a column puts the features on several storeys."""
    for column, cells in table.columns.items():
        if _names_storey(column) and len(_values(cells)) > 1:
            note(
                f"{table.source}: column {quote(column)} has {listing(_values(cells))}, which "
                f"are read as lying on one plane. {_advice(table, column)}"
            )
            return


def _advice(table: Table, column: str) -> str:
    condition = shlex.quote(f"{column}={_values(table.columns[column])[0]}")
    return f"If they are storeys, choose one, as in --where {condition}."


def _values(cells: Sequence[str]) -> list[str]:
    return list(dict.fromkeys(filter(None, cells)))


def _names_storey(column: str) -> bool:
    return _STOREY.fullmatch(key(column)) is not None


def _overlapping_pairs(shapes: Shapes) -> _Pairs:
    """Find some pairs of polygons that share more than a boundary."""
    import shapely

    step = len(shapes) // _SAMPLE_POLYGONS + 1
    sample = np.arange(0, len(shapes), step)
    in_sample, others = shapely.STRtree(shapes).query(shapes[sample], predicate="intersects")
    pairs = np.array([sample[in_sample], others])
    pairs = pairs[:, pairs[0] != pairs[1]]

    pairs = pairs[:, :: pairs.shape[1] // _SAMPLE_PAIRS + 1]
    first, second = shapes[pairs]
    shared = shapely.area(shapely.intersection(first, second))
    smaller = np.minimum(shapely.area(first), shapely.area(second))
    return pairs[:, shared > _LEAST_OVERLAP * smaller]


def _telling_column(table: Table, pairs: _Pairs) -> str | None:
    """Choose the column whose values differ within the `pairs` most beyond what chance gives.

    An id differs in every pair, but only by chance. A column that names a storey comes first.
    """
    ranks = {}
    for column, cells in table.columns.items():
        _, value, counts = np.unique(
            np.array(cells, object), return_inverse=True, return_counts=True
        )
        differs = value[pairs[0]] != value[pairs[1]]
        if differs.any():
            by_chance = 1 - np.sum((counts / len(cells)) ** 2)
            ranks[column] = (_names_storey(column), differs.mean() - by_chance)
    return max(ranks, key=lambda column: ranks[column], default=None)

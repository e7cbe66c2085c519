"""What every layout of distances shares: ids, values, and the matrix that they make."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float64, Int64

from sensorjax.io._messages import InputError, listing, note, quote
from sensorjax.io._table import Table
from sensorjax.io.columns.cells import as_text, key
from sensorjax.io.columns.units import Unit

if TYPE_CHECKING:
    from scipy.sparse import csr_array

NO_ROUTE = {"", "na", "n/a", "#n/a", "nan", "null", "<null>", "none", "-"}


@dataclass(frozen=True, eq=False)
class Distances:
    """Known distances between targets and sites.

    Attributes:
        distances: A sparse matrix with a row per target and a column per site. Stored entries,
            zeros included, are distances. A missing pair is out of reach.
        site_ids, target_ids: The ids of its columns and of its rows.
    """

    distances: "csr_array"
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


def sparse_matrix(
    values: np.ndarray, row: np.ndarray, column: np.ndarray, shape: tuple[int, ...]
) -> "csr_array":
    from scipy.sparse import csr_array

    kept = np.isfinite(values)
    return csr_array((values[kept], (row[kept], column[kept])), shape=shape)


def read_values(table: Table, names: Sequence[str]) -> Float64[np.ndarray, "rows columns"]:
    """Infinite where a routing tool found no route."""
    values = np.empty((len(table), len(names)))
    blanks = 0
    for column, name in zip(values.T, names, strict=True):
        column[:] = table.parse(name)
        cells = table.columns[name]
        blank = [i for i in np.flatnonzero(np.isnan(column)) if cells[i].lower() in NO_ROUTE]
        column[blank] = np.inf
        blanks += len(blank)
        table.refuse(name, np.isnan(column), "is not a number")
        table.refuse(name, column < 0, "is negative. It must be 0 or more, or empty for no route")
    if blanks:
        note(f"{table.source}: pairs with an empty or NA distance are out of reach ({blanks:,}).")
    return values


def join_ids(
    table: Table, name: str, side: Side
) -> tuple[tuple[str, ...], Int64[np.ndarray, " rows"]]:
    """The ids in order, and the position among them of each row's."""
    cells = table.columns[name]
    role = side.role
    given = side.ids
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

"""Distances in long form: a row for each pair of a site and a target."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Int64

from sensorjax.io._cells import as_text, key
from sensorjax.io._messages import InputError, listing, quote
from sensorjax.io._open import Source, open_table
from sensorjax.io._parts import Names, Selection
from sensorjax.io._table import Table

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_LABEL = "(?:id|name)?"
# Best first. A bare "demand" is more often a weight than an id.
_USUAL = {
    "site": (f"(?:site|sensor|facility|store){_LABEL}", f"(?:origin|from|source){_LABEL}", "name"),
    "target": (f"(?:target|client|customer){_LABEL}|demandid", f"(?:destination|dest|to){_LABEL}"),
    "distance": ("(?:distance|dist)(?:m|km|metres|meters)?", "length|metres|meters|cost|time"),
}


@dataclass(frozen=True, eq=False)
class Distances:
    """Known distances between targets (rows) and sites (columns)."""

    distances: "csr_array"
    """Stored entries, zeros included, are distances. A missing pair is out of reach."""
    site_ids: tuple[str, ...] = field(repr=False)
    target_ids: tuple[str, ...] = field(repr=False)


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
    """Read a table with a row for each pair of a site and a target.

    Args:
        path: A path, or a pandas frame.
        site, target, distance: The three columns. Those that are not named are guessed.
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
    from scipy.sparse import csr_array

    def is_header(cells: Sequence[str]) -> bool:
        return len(cells) > 2 and bool(
            Selection(distance).among(cells) or _usual(cells, "distance")
        )

    table = open_table(path, is_header, encoding, Selection(sheet))
    names = [
        _column(table, role, name)
        for role, name in zip(_USUAL, (site, target, distance), strict=True)
    ]
    if len(set(names)) < 3:
        raise InputError(f"{table.source}: {listing(names)} must be three different columns.")
    sites, column = _join(table, names[0], site_ids, "site")
    targets, row = _join(table, names[1], target_ids, "target")
    values = table.numbers(names[2], infinite=True)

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
    kept = first[np.isfinite(values[first])]
    matrix = csr_array((values[kept], (row[kept], column[kept])), shape=(len(targets), len(sites)))
    return Distances(matrix, sites, targets)


def _usual(names: Sequence[str], role: str) -> list[str]:
    for pattern in _USUAL[role]:
        if found := [name for name in names if re.fullmatch(pattern, key(name))]:
            return found
    return []


def _column(table: Table, role: str, name: str | None) -> str:
    found = [name] if name is not None else _usual(list(table.columns), role)
    if len(found) != 1:
        raise InputError(
            f"{table.source}: cannot tell which column holds the {role}. Its columns are "
            f"{listing(table.columns)}. Name it with the argument '{role}'."
        )
    return table.name(found[0])


def _join(
    table: Table, name: str, given: Sequence[str] | None, role: str
) -> tuple[tuple[str, ...], Int64[np.ndarray, " rows"]]:
    """The ids in order, and the position among them of each row's."""
    cells = table.columns[name]
    ids = tuple(dict.fromkeys(filter(None, cells)) if given is None else map(as_text, given))
    position = {label: i for i, label in enumerate(ids)}
    if len(position) < len(ids):
        raise InputError(f"{role}_ids has {quote(Counter(ids).most_common(1)[0][0])} twice.")
    index = np.array([position.get(cell, -1) for cell in cells], dtype=np.int64)
    if (index < 0).any():
        loose = key(cells[index.argmin()]).lstrip("0")
        near = [label for label in ids if key(label).lstrip("0") == loose]
        hint = f"Did you mean {quote(near[0])}? " if near else f"They begin {listing(ids[:3])}. "
        problem = f"is not among the {role}s' ids. {hint}Ids must match exactly, leading zeros too"
        table.refuse(name, index < 0, problem)
    return ids, index

"""The weighted impacts that the kernels read: for each row, only those of its nearest columns.

A row that has none of those in a plan is charged for the next nearest. That is too little, never
too much, so a bound for the table holds for the instance. Lists that prove short are made longer.
"""

import functools
from typing import NamedTuple

import numpy as np
from jaxtyping import Int
from scipy import sparse

from sensorjax.cover.instance import Chosen
from sensorjax.cover.lists import Floats, Lists, as_indices
from sensorjax.facility.impact.instance import ImpactInstance, PerRow
from sensorjax.geometry.nearest import IndexedDistances, Neighbours, RowIndices

_SENSORS_IN_LIST = 4  # about so many of a plan's sensors are among each row's columns
_FEW_ENTRIES = 3e5
_USUAL_ENTRIES = 1e7
_MOST_ENTRIES = 3e7
_NEARLY_SHORT = 0.7  # of the end of a list


class Entries(NamedTuple):
    """Lists, with a weighted impact for each item. Those by row are in rising order of it."""

    lists: Lists
    values: Floats


class Rows(NamedTuple):
    """The instance's rows or, if they are too many, a few that stand for clusters of them."""

    indices: RowIndices
    weight: PerRow
    fallback: PerRow
    error: float = 0.0
    """The weighted sum of how far the rows were moved, by which a bound must be lowered."""


class Table:
    """Each row has a list of at most `depth` columns.

    Attributes:
        fallback: What each row is charged if the plan has none of its columns. It may be infinite.
        short: Whether that is only because its list has ended.
        floor: The least that each row can be charged.
    """

    def __init__(
        self, instance: ImpactInstance, rows: Rows, depth: Int[np.ndarray, " rows"]
    ) -> None:
        self.instance = instance
        self.rows = rows
        self._depth = depth
        pairs = instance.distances.nearest(instance.new, depth + 1, rows.indices)
        beyond = np.where(depth + 1 < instance.columns.columns, pairs.kth(depth + 1), np.inf)
        self.short = beyond < rows.fallback
        fallback = np.minimum(beyond, rows.fallback)
        pairs = pairs.where(pairs.distance < fallback.repeat(pairs.counts))
        self.pairs = pairs._replace(distance=pairs.distance * rows.weight.repeat(pairs.counts))
        self.fallback = fallback * rows.weight
        self.floor = np.minimum(self.pairs.kth(1), self.fallback)
        self.by_row = _entries(self.pairs)

    @staticmethod
    def of(instance: ImpactInstance, *, exact: bool = False) -> "Table":
        """With `exact`, every row is kept however many they are."""
        rows = Rows(instance.rows, instance.weight, instance.fallback)
        distances = instance.distances
        columns = instance.columns.columns
        count = max(len(instance.rows), 1)
        depth = max(_SENSORS_IN_LIST * columns / instance.usual_size, _FEW_ENTRIES / count)
        depth = int(min(depth, columns))
        if isinstance(distances, IndexedDistances) and depth * count > _USUAL_ENTRIES and not exact:
            index, label, apart = distances.clusters(
                rows.indices, int(_USUAL_ENTRIES / 2 / depth) + 1
            )
            fallback = np.full(len(index), np.inf)
            np.minimum.at(fallback, label, rows.fallback)
            weight = np.bincount(label, rows.weight, len(index))
            used = weight > 0
            rows = Rows(index[used], weight[used], fallback[used], float(apart @ rows.weight))
        return Table(instance, rows, np.full(len(rows.indices), depth))

    @property
    def size(self) -> int:
        return len(self.pairs.column)

    @functools.cached_property
    def by_column(self) -> Entries:
        shape = len(self.fallback), self.instance.columns.columns
        start, column, values = self.pairs
        matrix = sparse.csr_array((values, column, start.astype(np.int32)), shape).tocsc()
        return _entries(Neighbours(matrix.indptr, matrix.indices, matrix.data))

    @functools.cached_property
    def penalised(self) -> PerRow:
        """The fallback for a search, in which an unreached row costs more than any valid plan."""
        finite = self.fallback < np.inf
        worst = np.where(finite, self.fallback, self.pairs.kth(self.pairs.counts)).sum()
        return np.where(finite, self.fallback, 2 * worst or 1.0)

    def charges(self, plan: Chosen, k: int = 1) -> PerRow:
        """What each row is charged for the plan's `k`-th nearest column."""
        return np.minimum(self.pairs.where(plan[self.pairs.column]).kth(k), self.fallback)

    def deepened(self, charges: PerRow, *, tolerance: float = 0, exact: bool = False) -> "Table":
        """A table with longer lists if these `charges` have come to the end of some, for more than
        a share `tolerance` of the weight. Otherwise, or if it would be too large, this one."""
        weight = self.rows.weight
        if weight[self.short & (charges >= self.fallback)].sum() <= tolerance * weight.sum():
            return self
        longer = self.short & (charges >= _NEARLY_SHORT * self.fallback)
        depth = np.where(longer, 2 * self._depth + 1, self._depth)
        stored = not isinstance(self.instance.distances, IndexedDistances)
        fits = (
            exact or stored or depth.clip(max=self.instance.columns.columns).sum() < _MOST_ENTRIES
        )
        return Table(self.instance, self.rows, depth) if fits else self

    def objective_bound(self, bound: float) -> float:
        """A bound on the problem's objective, from one on the table's sum."""
        return (bound - self.rows.error) / self.instance.total


def _entries(pairs: Neighbours) -> Entries:
    return Entries(Lists(as_indices(pairs.start), as_indices(pairs.column)), pairs.distance)

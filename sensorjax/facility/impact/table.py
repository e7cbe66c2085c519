"""The weighted impacts that the kernels read: for each row, only those of its nearest columns.

A row that has none of those in a plan is charged for the next nearest. That is too little, never
too much, so a bound for the table holds for the instance. Lists that prove short are made longer.
"""

import functools
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Float64, Int
from scipy import sparse

from sensorjax.cover.instance import Chosen
from sensorjax.cover.lists import Lists, as_indices
from sensorjax.facility.impact.instance import ImpactInstance, PerRow
from sensorjax.geometry.nearest import IndexedDistances, Neighbours

_SENSORS_IN_LIST = 4
"""A row's first list is so long that about so many of a plan's sensors are in it."""
_FEW_ENTRIES = 3e5
"""Lists are longer than that while the table has no more than so many entries."""
_USUAL_ENTRIES = 1e7
"""If a first table would have more entries than this, clusters of rows stand for the rows."""
_MOST_ENTRIES = 3e7
"""A table is made no larger than this, unless it must be exact or its pairs are stored anyway."""
_NEARLY_SHORT = 0.7
"""When lists are made longer, so are those of rows that are charged this share of their end."""


class ValuedLists(NamedTuple):
    """Lists with a value for each item."""

    lists: Lists
    values: Float64[np.ndarray, " entries"]


class Demand(NamedTuple):
    """The instance's rows or, if they are too many, a few that stand for clusters of them."""

    rows: Int[np.ndarray, " rows"]
    weight: PerRow
    fallback: PerRow
    """Each row's impact with no new sensor."""
    error: float = 0.0
    """The weighted sum of how far the rows were moved, by which a bound must be lowered."""


class ImpactTable:
    """Each row has a list of at most `depth` columns, with their weighted impacts in rising order.

    Attributes:
        pairs: The lists. `by_row` and `by_column` have them in the form that kernels read.
        fallback: What each row is charged if the plan has none of its columns. It may be infinite.
        floor: The least that each row can be charged.
    """

    def __init__(
        self, instance: ImpactInstance, demand: Demand, depth: Int[np.ndarray, " rows"]
    ) -> None:
        self.instance = instance
        self.demand = demand
        self._depth = depth

        # One more column than a list may hold says what lies beyond its end.
        pairs = instance.distances.nearest(instance.new, depth + 1, demand.rows)
        beyond = np.where(depth + 1 < self.columns, pairs.kth(depth + 1), np.inf)
        self._is_cut_short = beyond < demand.fallback
        fallback = np.minimum(beyond, demand.fallback)
        pairs = pairs.where(pairs.distance < fallback.repeat(pairs.counts))

        self.pairs = pairs._replace(distance=pairs.distance * demand.weight.repeat(pairs.counts))
        self.fallback = fallback * demand.weight
        self.floor = np.minimum(self.pairs.kth(1), self.fallback)
        self.by_row = _valued_lists(self.pairs)

    @staticmethod
    def of(instance: ImpactInstance, *, exact: bool = False) -> "ImpactTable":
        """Make the first table. With `exact`, every row is kept however many they are."""
        columns = instance.columns.columns
        rows = max(len(instance.rows), 1)
        depth = max(_SENSORS_IN_LIST * columns / instance.usual_size, _FEW_ENTRIES / rows)
        depth = int(min(depth, columns))

        demand = Demand(instance.rows, instance.weight, instance.fallback)
        distances = instance.distances
        if isinstance(distances, IndexedDistances) and depth * rows > _USUAL_ENTRIES and not exact:
            demand = _clustered(demand, distances, int(_USUAL_ENTRIES / 2 / depth) + 1)
        return ImpactTable(instance, demand, np.full(len(demand.rows), depth))

    @property
    def rows(self) -> int:
        return len(self.demand.rows)

    @property
    def columns(self) -> int:
        return self.instance.columns.columns

    @property
    def entries(self) -> int:
        return len(self.pairs.column)

    @functools.cached_property
    def by_column(self) -> ValuedLists:
        start, column, impact = self.pairs
        shape = (self.rows, self.columns)
        matrix = sparse.csr_array((impact, column, start.astype(np.int32)), shape=shape).tocsc()
        return _valued_lists(Neighbours(matrix.indptr, matrix.indices, matrix.data))

    @functools.cached_property
    def penalised(self) -> PerRow:
        """The fallback for a search, in which an unreached row costs more than any valid plan."""
        is_finite = self.fallback < np.inf
        farthest = self.pairs.kth(self.pairs.counts)
        worst_total = np.where(is_finite, self.fallback, farthest).sum()
        penalty = 2 * worst_total if worst_total else 1.0
        return np.where(is_finite, self.fallback, penalty)

    def charges(self, plan: Chosen, k: int = 1) -> PerRow:
        """Return what each row is charged for the plan's `k`-th nearest column."""
        in_plan = self.pairs.where(plan[self.pairs.column])
        return np.minimum(in_plan.kth(k), self.fallback)

    def deepened(
        self, charges: Float[np.ndarray, " rows"], *, tolerance: float = 0, exact: bool = False
    ) -> "ImpactTable":
        """Make a table with longer lists, if these `charges` have come to the end of some.

        This table is returned if those rows have no more than a share `tolerance` of the weight, or
        if the new one would be too large.
        """
        weight = self.demand.weight
        at_end = self._is_cut_short & (charges >= self.fallback)
        if weight[at_end].sum() <= tolerance * weight.sum():
            return self

        near_end = self._is_cut_short & (charges >= _NEARLY_SHORT * self.fallback)
        depth = np.where(near_end, 2 * self._depth + 1, self._depth)
        is_limited = isinstance(self.instance.distances, IndexedDistances) and not exact
        if is_limited and depth.clip(max=self.columns).sum() >= _MOST_ENTRIES:
            return self
        return ImpactTable(self.instance, self.demand, depth)

    def objective_bound(self, bound: float) -> float:
        """Turn a bound on the table's sum into one on the problem's objective."""
        return (bound - self.demand.error) / self.instance.total


def _clustered(demand: Demand, distances: IndexedDistances, count: int) -> Demand:
    """Move the rows into about so many clusters. Each has their weight and least fallback."""
    centres, cluster, moved = distances.clusters(demand.rows, count)
    fallback = np.full(len(centres), np.inf)
    np.minimum.at(fallback, cluster, demand.fallback)
    weight = np.bincount(cluster, demand.weight, len(centres))

    used = weight > 0
    return Demand(centres[used], weight[used], fallback[used], float(moved @ demand.weight))


def _valued_lists(pairs: Neighbours) -> ValuedLists:
    lists = Lists(as_indices(pairs.start), as_indices(pairs.column))
    return ValuedLists(lists, pairs.distance)

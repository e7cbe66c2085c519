"""Cutting an instance up: into independent components, or into areas of one plan."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Int, Int32, UInt32
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from sensorjax.core.kernels.compiled import kernel
from sensorjax.cover.instance import Chosen, CoverInstance
from sensorjax.cover.lists import Lists

_NO_SEEDS = np.zeros(0, int)


class Visit(NamedTuple):
    """The result of a breadth-first search."""

    row_label: Int32[np.ndarray, " rows"]
    column_label: Int32[np.ndarray, " columns"]
    """A column without rows keeps the label -1."""
    row_order: UInt32[np.ndarray, " rows"]
    """The rows in the order in which they were reached."""
    column_order: UInt32[np.ndarray, " reached"]

    def target_order(self, modalities: int) -> Int[np.ndarray, " targets"]:
        """Return the targets in the order in which their first rows were reached."""
        first_rows = self.row_order[self.row_order % modalities == 0]
        return (first_rows // modalities).astype(np.intp)


def breadth_first(instance: CoverInstance, seeds: Int[np.ndarray, " seeds"] = _NO_SEEDS) -> Visit:
    """Label every row and column by the nearest of the distinct rows `seeds`.

    Whatever they do not reach gets a further label for each of its components.
    """
    visit = Visit(
        row_label=np.full(instance.rows, -1, np.int32),
        column_label=np.full(instance.columns, -1, np.int32),
        row_order=np.empty(instance.rows, np.uint32),
        column_order=np.empty(instance.columns, np.uint32),
    )
    visit.row_label[seeds] = np.arange(len(seeds))
    visit.row_order[: len(seeds)] = seeds

    reached = _visit(instance.by_row, instance.by_column, visit, len(seeds))
    return visit._replace(column_order=visit.column_order[:reached])


def in_local_order(instance: CoverInstance) -> CoverInstance:
    """Number neighbours close together, so that each step of a kernel stays within the cache.

    The result's `origin` indexes `instance`.
    """
    visit = breadth_first(instance)
    targets = visit.target_order(instance.modalities)
    return instance.part(targets, visit.column_order.astype(np.intp))


def components(
    instance: CoverInstance,
) -> tuple[Int[np.ndarray, " rows"], Int[np.ndarray, " columns"]]:
    """Label each row and each column of a full cover, so that no row or rule joins two labels."""
    visit = breadth_first(instance)
    if not instance.rules:
        return visit.row_label, visit.column_label

    # Make a graph of the labels and then the counters, in which a counter is linked to the label
    # of each column that fills it or depends on it.
    counters = instance.counters
    labels = int(visit.row_label.max(initial=0)) + 1
    column_label = visit.column_label.clip(0)
    fillers = counters.fillers.to_scipy(instance.columns)
    dependants = counters.dependants.to_scipy(instance.columns)
    counter, column = sparse.coo_array(fillers + dependants).coords

    size = labels + len(counters.room)
    ends = (labels + counter, column_label[column])
    graph = sparse.csr_array((np.ones(len(column), bool), ends), shape=(size, size))
    _, merged = connected_components(graph, directed=False)
    return merged[visit.row_label], merged[column_label]


def grouped(label: Int[np.ndarray, " n"], count: int) -> list[Int[np.ndarray, " members"]]:
    """List the indices that have each label from 0 to `count` - 1, in rising order."""
    keys = label
    if count < 2**15:  # NumPy sorts short integers in linear time
        keys = label.astype(np.int16)
    order = np.argsort(keys, kind="stable")
    ends = np.searchsorted(label[order], np.arange(count + 1))
    return [order[ends[index] : ends[index + 1]] for index in range(count)]


class Areas:
    """A valid plan, cut into areas around random rows.

    Each area answers for the demand that its own columns now meet. So all can change at once, and
    their gains add up.
    """

    def __init__(
        self, instance: CoverInstance, plan: Chosen, count: int, random: np.random.Generator
    ) -> None:
        self.instance = instance
        self.plan = plan
        seeds = random.choice(instance.rows, count, replace=False)
        visit = breadth_first(instance, seeds)
        self._column_area = visit.column_label % count
        self._columns = grouped(self._column_area, count)
        self._demanding_rows = self._share_out_demand(visit.row_label % count, count)

    def _share_out_demand(
        self, row_area: Int[np.ndarray, " rows"], count: int
    ) -> list[Int[np.ndarray, " units"]]:
        """List each area's rows, once for every unit of their demand that the area answers for.

        A unit goes to the area of a column that meets it, or else to the row's own.
        """
        instance = self.instance
        demand = instance.demand

        # For each row, list its chosen columns by their places in `chosen`, the lowest area first.
        chosen = np.flatnonzero(self.plan)
        chosen = chosen[np.argsort(self._column_area[chosen], kind="stable")]
        rows_of_chosen = instance.by_column.select(chosen, np.arange(instance.rows, dtype=np.int32))
        owners = rows_of_chosen.transposed(instance.rows)

        # A row's first unit is met by its first owner, its second by the second, and so on.
        row = np.arange(instance.rows).repeat(demand)
        first_unit = demand.cumsum() - demand
        rank = np.arange(len(row)) - first_unit[row]
        is_met = rank < owners.lengths[row]
        owner = owners.items[(owners.start[row] + rank)[is_met]]

        area = row_area[row]
        area[is_met] = self._column_area[chosen][owner]
        return [row[units] for units in grouped(area, count)]

    def cut(self, index: int) -> tuple[CoverInstance, Int[np.ndarray, " rows"]]:
        """Return one area, whose `origin` indexes the whole instance, and which rows it has."""
        columns = self._columns[index]
        rules = []
        for rule in self.instance.rules:
            stricter, shut_out = rule.within_area(self._column_area, index, self.plan)
            rules.append(stricter)
            columns = columns[~shut_out[columns]]

        rows, demand = np.unique(self._demanding_rows[index], return_counts=True)
        area = self.instance.replace(rules=tuple(rules)).part(rows, columns)
        area = area.replace(demand=demand.astype(np.int32), budget=self._budget(index, columns))
        return area.with_targets(area.reachable), rows[area.reachable]

    def _budget(self, index: int, columns: Int[np.ndarray, " kept"]) -> float:
        """An area may spend what it does now. What the plan has not spent goes to the first."""
        instance = self.instance
        if instance.budget == np.inf:
            return np.inf

        budget = instance.cost[columns[self.plan[columns]]].sum()
        if index == 0:
            budget += max(instance.budget - instance.cost[self.plan].sum(), 0)
        return float(budget)


@kernel
def _visit(by_row: Lists, by_column: Lists, visit: Visit, seeds: int) -> int:
    """Go on from the so many `seeds` in `row_order`, which is the queue. Count the columns."""
    row_label, column_label, row_order, column_order = visit
    queued = seeds
    labels = seeds
    reached_columns = 0
    first_unvisited = 0

    for head in range(len(row_order)):
        if head == queued:  # the queue is empty, so start a new component
            while row_label[first_unvisited] >= 0:
                first_unvisited += 1
            row_label[first_unvisited] = labels
            labels += 1
            row_order[queued] = first_unvisited
            queued += 1

        row = row_order[head]
        for k in range(by_row.start[row], by_row.start[row + 1]):
            column = by_row.items[k]
            if column_label[column] >= 0:
                continue
            column_label[column] = row_label[row]
            column_order[reached_columns] = column
            reached_columns += 1

            for at in range(by_column.start[column], by_column.start[column + 1]):
                other = by_column.items[at]
                if row_label[other] < 0:
                    row_label[other] = row_label[row]
                    row_order[queued] = other
                    queued += 1
    return reached_columns

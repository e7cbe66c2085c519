"""Cutting an instance up: into independent components, or into areas of one plan."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Int
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from sensorjax.core.kernels.compiled import kernel
from sensorjax.cover.instance import Chosen, CoverInstance
from sensorjax.cover.lists import Counts, Indices, Lists


class Visit(NamedTuple):
    """The result of a breadth-first search. Columns without rows keep the label -1."""

    row_label: Counts
    column_label: Counts
    row_order: Indices
    column_order: Indices


def breadth_first(instance: CoverInstance, seeds: Int[np.ndarray, " seeds"]) -> Visit:
    """Label everything by the nearest of the distinct rows `seeds`. Whatever they do not reach gets
    a further label for each of its components."""
    rows, columns = instance.rows, instance.columns
    labels = np.full(rows, -1, np.int32), np.full(columns, -1, np.int32)
    visit = Visit(*labels, np.empty(rows, np.uint32), np.empty(columns, np.uint32))
    visit.row_label[seeds] = np.arange(len(seeds))
    visit.row_order[: len(seeds)] = seeds
    reached = _visit(instance.by_row, instance.by_column, visit, len(seeds))
    return visit._replace(column_order=visit.column_order[:reached])


def in_local_order(instance: CoverInstance) -> CoverInstance:
    """The same with neighbours numbered close together, so that each step of a kernel stays within
    the cache. Its `origin` indexes `instance`."""
    visit = breadth_first(instance, np.zeros(0, int))
    targets = visit.row_order[visit.row_order % instance.modalities == 0] // instance.modalities
    return instance.part(targets.astype(np.intp), visit.column_order.astype(np.intp))


def components(instance: CoverInstance) -> tuple[Counts, Counts]:
    """For a full cover, a label for each row and each column. No row or rule joins two labels."""
    rows, columns, *_ = breadth_first(instance, np.zeros(0, int))
    if not instance.rules:
        return rows, columns
    count = int(rows.max(initial=0)) + 1
    counters = instance.counters
    touched = sum(lists.to_scipy(instance.columns) for lists in counters[:2])
    counter, column = sparse.coo_array(touched).coords
    size = count + len(counters.room)
    links = np.ones(len(column), bool), (count + counter, columns.clip(0)[column])
    label = connected_components(sparse.csr_array(links, shape=(size, size)), directed=False)[1]
    return label[rows], label[columns.clip(0)]


def grouped(label: Int[np.ndarray, " n"], count: int) -> list[Int[np.ndarray, " members"]]:
    """The indices that have each label from 0 to `count` - 1, in rising order."""
    order = np.argsort(label.astype(np.int16) if count < 2**15 else label, kind="stable")
    ends = np.searchsorted(label[order], np.arange(count + 1))
    return [order[ends[index] : ends[index + 1]] for index in range(count)]


class Areas:
    """A valid plan, cut into areas around random rows. Each area answers for the demand that its
    own columns now meet, so all can change at once, and their gains add up."""

    def __init__(
        self, instance: CoverInstance, plan: Chosen, count: int, random: np.random.Generator
    ) -> None:
        self.instance = instance
        self.plan = plan
        visit = breadth_first(instance, random.choice(instance.rows, count, replace=False))
        self.area = visit.column_label % count
        self.columns = grouped(self.area, count)
        # A unit of demand goes to the area of a column that meets it, or else to the row's own.
        chosen = np.flatnonzero(plan)
        chosen = chosen[np.argsort(self.area[chosen], kind="stable")]
        held = instance.by_column.select(chosen, np.arange(instance.rows, dtype=np.int32))
        owners = held.transposed(instance.rows)
        row = np.arange(instance.rows).repeat(instance.demand)
        place = np.arange(len(row)) - (instance.demand.cumsum() - instance.demand)[row]
        met = place < owners.lengths[row]
        area = visit.row_label[row] % count
        area[met] = self.area[chosen][owners.items[(owners.start[row] + place)[met]]]
        self._units = [row[units] for units in grouped(area, count)]

    def cut(self, index: int) -> tuple[CoverInstance, Int[np.ndarray, " rows"]]:
        """One area, whose `origin` indexes the whole instance, and which rows it has."""
        instance = self.instance
        columns = self.columns[index]
        rules = []
        for rule in instance.rules:
            rule, shut_out = rule.within_area(self.area, index, self.plan)
            columns = columns[~shut_out[columns]]
            rules.append(rule)
        rows, demand = np.unique(self._units[index], return_counts=True)
        budget = instance.budget
        if budget < np.inf:  # what the plan has not spent goes to the first area
            spare = max(budget - instance.cost[self.plan].sum(), 0) * (index == 0)
            budget = float(instance.cost[columns[self.plan[columns]]].sum() + spare)
        part = instance.replace(rules=tuple(rules)).part(rows, columns)
        part = part.replace(demand=demand.astype(np.int32), budget=budget)
        return part.with_targets(part.reachable), rows[part.reachable]


@kernel
def _visit(by_row: Lists, by_column: Lists, visit: Visit, seeds: int) -> int:
    row_label, column_label, row_order, column_order = visit
    rows = seeds
    columns = 0
    labels = seeds
    unvisited = 0
    for head in range(len(row_order)):
        if head == rows:
            while row_label[unvisited] >= 0:
                unvisited += 1
            row_label[unvisited] = labels
            row_order[rows] = unvisited
            rows = rows + 1
            labels = labels + 1
        row = row_order[head]
        for k in range(by_row.start[row], by_row.start[row + 1]):
            column = by_row.items[k]
            if column_label[column] < 0:
                column_label[column] = row_label[row]
                column_order[columns] = column
                columns += 1
                for at in range(by_column.start[column], by_column.start[column + 1]):
                    other = by_column.items[at]
                    if row_label[other] < 0:
                        row_label[other] = row_label[row]
                        row_order[rows] = other
                        rows += 1
    return columns

"""The Lagrangian bound for an impact table.

The demand that each row have one nearest sensor, and the rules, are moved into the objective. A
row's multiplier is what it would pay for a sensor. What is left is a knapsack: each column earns
what its rows would pay beyond their impacts. All multipliers give a valid bound. They are found by
the volume algorithm (Barahona and Anbil), a subgradient method that averages its directions, and so
also finds how much of each column the linear relaxation takes.
"""

import math
from typing import NamedTuple

import numpy as np

from sensorjax.core.arrays import TOLERANCE
from sensorjax.core.deadline import Deadline
from sensorjax.core.kernels.compiled import kernel
from sensorjax.core.multiples import common_step, to_multiple
from sensorjax.cover.formulation import packing_rows
from sensorjax.cover.instance import Chosen
from sensorjax.cover.lists import Floats, Indices
from sensorjax.facility.impact.table import Entries, Table

_ROUNDING = 1e-12  # of the terms of the bound, which is more than their sums can lose
_FIRST_STEP, _LEAST_STEP = 0.1, 1e-4  # as shares of the step that would close the gap
_PATIENCE = 20  # steps without a better bound, after which they get shorter
_MOST_BLEND = 0.1  # of a new direction in the average
_FIRST_SHARE = 0.3  # of the way from a row's nearest sensor to its second


class Multipliers(NamedTuple):
    bound: float
    values: Floats
    """For each row, and then for each inequality of the rules."""
    reduced_costs: Floats
    """By how much the bound rises if a column must be chosen or, if negative, must not be."""
    price: float
    """What one more unit of the budget would be worth."""


class Lagrangian:
    """Starts from a valid plan. Every thread may read `best` and `shares`."""

    def __init__(self, table: Table, plan: Chosen, deadline: Deadline) -> None:
        columns, weight = table.instance.columns, table.rows.weight
        self._cost, self._rows = columns.cost, len(weight)
        self._packing, self._room = packing_rows(columns.replace(budget=math.inf), deadline)
        self._charging = self._packing.T.tocsr()
        budget = min(columns.budget, self._cost.sum()) * (1 + TOLERANCE)
        self._budget = float(to_multiple(budget, common_step(self._cost), upper=True))
        self._most = min(int((np.sort(self._cost).cumsum() <= budget).sum()) + 1, len(self._cost))
        per_sensor = weight.sum() / table.instance.usual_size
        self._scale = np.r_[weight, 0.1 * per_sensor / self._room.clip(1)]
        first, second = table.charges(plan), table.charges(plan, 2)
        second = np.where(second < np.inf, second, 2 * first)
        start = np.r_[first + _FIRST_SHARE * (second - first), np.zeros(len(self._room))]
        self.best = Multipliers(-math.inf, start, np.zeros(len(self._cost)), 0.0)
        self.use(table)

    def use(self, table: Table) -> None:
        """Go on from the best multipliers, in a table that may have longer lists."""
        self.table, self._step, self._idle, self._blend = table, _FIRST_STEP, 0, _MOST_BLEND
        lowest = np.minimum(table.pairs.kth(1), table.fallback)
        self._floor = np.r_[lowest, np.zeros(len(self._room))]
        self._ceiling = np.r_[table.fallback, np.full(len(self._room), np.inf)]
        self.best, self._direction, self.shares = self._solve(self.best.values)

    @property
    def converged(self) -> bool:
        return self._step < _LEAST_STEP

    def improve(self, steps: int, reached: float, deadline: Deadline) -> None:
        """`reached` is the table's sum for some valid plan."""
        before = self.best.bound
        for _ in range(steps):
            best, direction = self.best, self._direction
            if deadline.passed or self.converged or reached - best.bound <= TOLERANCE / 2 * reached:
                break
            stuck = np.where(
                direction > 0, best.values >= self._ceiling, best.values <= self._floor
            )
            move = np.where(stuck, 0, self._scale * direction)
            if not (norm := _dot(move, direction)) > 0:
                self._step = 0
                break
            move *= self._step * (reached - best.bound) / norm
            found, gradient, shares = self._solve(
                (best.values + move).clip(self._floor, self._ceiling)
            )
            self._average(gradient, shares, stuck)
            if found.bound > best.bound:
                self.best, self._idle = found, 0
                self._step = min(self._step * (1.1 if _dot(gradient, move) >= 0 else 1), 2)
            elif (idle := self._idle + 1) < _PATIENCE:
                self._idle = idle
            else:
                self._step, self._idle = self._step * 0.66, 0
        if self.best.bound - before < 0.5 * (reached - before):
            self._blend = max(self._blend / 2, _MOST_BLEND / 8)

    def unfixed(self, reached: float) -> Chosen:
        """The columns that a plan could hold, and have a sum of no more than `reached`."""
        return self.best.bound + self.best.reduced_costs <= reached * (1 + 1e-7)

    def _average(self, gradient: Floats, shares: Floats, stuck: np.ndarray) -> None:
        """Take in as much of the new direction as makes the average shortest, within limits."""
        difference = self._direction - gradient
        scaled = np.where(stuck, 0, self._scale * difference)
        blend = _dot(scaled, self._direction) / (_dot(scaled, difference) or 1)
        blend = min(max(blend, self._blend / 10), self._blend)
        self._direction = self._direction - blend * difference
        self.shares = self.shares + blend * (shares - self.shares)

    def _solve(self, values: Floats) -> tuple[Multipliers, Floats, Floats]:
        """The bound for these multipliers, its subgradient, and the knapsack's share of each
        column."""
        table, cost, (paid, charges) = self.table, self._cost, np.split(values, [self._rows])
        earned, shares = np.zeros(len(cost)), np.zeros(len(cost))
        _earn(table.by_row, paid, earned)
        profit = earned - self._charging @ charges if len(charges) else earned
        with np.errstate(all="ignore"):
            rates = np.where(profit > 0, profit / cost, 0)
        order = np.argpartition(-rates, self._most - 1)[: self._most]
        order = order[np.argsort(-rates[order], kind="stable")]
        order = order[rates[order] > 0]
        spent = cost[order].cumsum()
        whole, price = int(np.searchsorted(spent, self._budget, "right")), 0.0
        shares[order[:whole]] = 1
        if whole < len(order):
            last, left = order[whole], self._budget - (spent[whole - 1] if whole else 0)
            shares[last], price = left / cost[last], float(rates[last])
        reduced = price * cost - profit
        terms = (
            paid.sum(),
            -price * self._budget,
            -_dot(charges, self._room),
            reduced.clip(max=0).sum(),
        )
        size = sum(map(abs, terms)) + earned.sum(where=reduced < 0)
        gradient = np.ones(len(values))
        _serve(table.by_column, paid, shares, order[: whole + 1].astype(np.uint32), gradient)
        if len(charges):
            gradient[self._rows :] = self._packing @ shares - self._room
        bound = float(sum(terms) - _ROUNDING * size)
        return Multipliers(bound, values, reduced, price), gradient, shares


def _dot(a: Floats, b: Floats) -> float:
    """Not BLAS's, whose threads would compete with the search."""
    return float(np.einsum("i,i->", a, b))


@kernel
def _earn(by_row: Entries, paid: Floats, earned: Floats) -> None:
    (start, columns), values = by_row
    for row in range(len(paid)):
        for k in range(start[row], start[row + 1]):
            if values[k] >= paid[row]:
                break
            earned[columns[k]] += paid[row] - values[k]


@kernel
def _serve(
    by_column: Entries, paid: Floats, shares: Floats, taken: Indices, unserved: Floats
) -> None:
    (start, rows), values = by_column
    for index in range(len(taken)):
        column = taken[index]
        for k in range(start[column], start[column + 1]):
            unserved[rows[k]] -= shares[column] * (values[k] < paid[rows[k]])

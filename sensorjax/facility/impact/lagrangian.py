"""The Lagrangian bound for an impact table.

The demand that each row have one nearest sensor, the rules and the budget are moved into the
objective. A row's multiplier is what it would pay for a sensor, and a column earns what its rows
would pay beyond their impacts. All multipliers give a valid bound. They are found by primal-dual
steps (Chambolle and Pock's), which also find the linear relaxation's share of each column, and need
a tenth of the steps of a subgradient method.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sensorjax.core.arrays import TOLERANCE
from sensorjax.core.deadline import Deadline
from sensorjax.core.kernels.compiled import kernel
from sensorjax.core.multiples import common_step, to_multiple
from sensorjax.cover.formulation import packing_rows
from sensorjax.cover.instance import Chosen
from sensorjax.cover.lists import Floats, Lists
from sensorjax.facility.impact.table import Entries, Table

_EPOCH = 25  # steps between two choices of their sizes
_ROUNDING = 1e-12  # of the terms of the bound, which is more than their sums can lose
_BALANCE = 0.07  # the most by which a step moves a multiplier, as a share of its size
_LEAST_SHARE = 0.3  # of an even share of the budget: the size of a column that has none


class Multipliers(NamedTuple):
    bound: float
    paid: Floats
    """For each row."""
    reduced_costs: Floats
    """By how much the bound rises if a column must be chosen or, if negative, must not be."""
    price: float
    """What one more unit of the budget would be worth."""


class _Point(NamedTuple):
    """Variables, or their step sizes."""

    shares: Floats
    paid: Floats
    charges: Floats
    """For each inequality of the rules, and last for the budget."""


class Lagrangian:
    """Starts from a valid plan. Every thread may read `best` and `shares`."""

    def __init__(self, table: Table, plan: Chosen, deadline: Deadline) -> None:
        columns = table.instance.columns
        weight = table.rows.weight
        self._cost = columns.cost
        self._size = max(int(plan.sum()), 1)
        budget = min(columns.budget, self._cost.sum()) * (1 + TOLERANCE)
        self._budget = float(to_multiple(budget, common_step(self._cost), upper=True))
        rules, room = packing_rows(columns.replace(budget=math.inf), deadline)
        spending = sparse.csr_array(self._cost[None] * self._size / (self._budget or 1))
        self._packing = sparse.csr_array(sparse.vstack([rules, spending]))
        self._room = np.r_[room, self._size]
        by_column = self._packing.T.tocsr()
        self._limits = Entries(Lists.of(by_column), by_column.data)
        # Half way to a row's second sensor is about as far as any row of its first one.
        first = table.charges(plan)
        second = table.charges(plan, 2)
        half = np.where(second < np.inf, (second - first) / 2, first - table.floor)
        paid = first + np.minimum(half, 2 * weight * np.median(half / weight))
        self._first_scale = paid - table.floor
        self.shares = np.full(len(plan), self._size / len(plan))
        self._point = _Point(self.shares.copy(), paid, np.zeros(len(self._room)))
        self._earned = np.zeros(len(plan))
        self.best = Multipliers(-math.inf, paid.copy(), np.zeros(len(plan)), 0.0)
        self.table = table
        self._take_steps(_Point(*map(np.zeros_like, self._point)), 1)
        self._point.charges[-1] = self._earned @ plan / self._size

    def improve(self) -> None:
        self._take_steps(self._step_sizes(), _EPOCH)

    def unfixed(self, reached: float) -> Chosen:
        """The columns that a plan could hold, and have a sum of no more than `reached`."""
        return self.best.bound + self.best.reduced_costs <= reached * (1 + 1e-7)

    @np.errstate(all="ignore")
    def _step_sizes(self) -> _Point:
        """A diagonal preconditioner, by which each variable moves in proportion to its size."""
        table = self.table
        (shares, paid, charges) = self._point
        share = shares + _LEAST_SHARE * self._size / len(shares)
        scale = (paid - table.floor).clip(0) + 1e-3 * self._first_scale
        scale += 0.1 * scale.sum() * table.rows.weight / table.rows.weight.sum()
        charge = np.maximum(charges, 0.1 * scale.sum() / self._size / self._room.clip(1))
        charge[-1] = max(charges[-1], 0.1 * scale.sum() / self._size)
        offered = np.zeros(len(paid))
        asked = charge @ self._packing
        _couple(table.by_row, paid, share, scale, offered, asked)
        return _Point(
            np.where(asked > 0, share / (_BALANCE * asked), 0),
            _BALANCE * scale / offered.clip(0.5),
            _BALANCE * charge / (self._packing @ share).clip(0.5),
        )

    @np.errstate(all="ignore")
    def _take_steps(self, sizes: _Point, steps: int) -> None:
        table = self.table
        point = self._point
        earned = self._earned
        ahead = np.empty(len(earned))
        excess = np.empty(len(self._room))
        given = table.by_row, table.fallback, self._limits, self._room
        _iterate(*given, point, sizes, earned, ahead, excess, steps)
        self.shares = np.nan_to_num(point.shares)
        charges = np.r_[point.charges[:-1], 0]
        profit = earned - charges @ self._packing
        price = self._critical_rate(profit)
        reduced = price * self._cost - profit
        terms = [point.paid.sum(), -price * self._budget, -charges @ self._room]
        terms.append(reduced.clip(max=0).sum())
        bound = sum(terms) - _ROUNDING * (sum(map(abs, terms)) + earned.sum(where=reduced < 0))
        if self.best.bound < bound < math.inf:
            self.best = Multipliers(float(bound), point.paid.copy(), reduced, price)

    def _critical_rate(self, profit: Floats) -> float:
        """The best price for the budget: the profit for its cost of the first column that a
        fractional knapsack cannot take whole."""
        useful = np.flatnonzero((profit > 0) & (self._cost > 0))
        rates = profit[useful] / self._cost[useful]
        order = np.argsort(-rates)
        whole = np.searchsorted(self._cost[useful[order]].cumsum(), self._budget, "right")
        return float(rates[order[whole]]) if whole < len(order) else 0.0


@kernel
def _iterate(
    by_row: Entries,
    fallback: Floats,
    limits: Entries,
    room: Floats,
    point: _Point,
    sizes: _Point,
    earned: Floats,
    ahead: Floats,
    excess: Floats,
    steps: int,
) -> None:
    """`earned` is kept in step with the rows' multipliers."""
    ((start, columns), values) = by_row
    ((ends, inequalities), factors) = limits
    shares, paid, charges = point
    for _ in range(steps):
        for index in range(len(room)):
            excess[index] = -room[index]
        for column in range(len(shares)):
            profit = earned[column]
            old = shares[column]
            for k in range(ends[column], ends[column + 1]):
                profit -= charges[inequalities[k]] * factors[k]
            shares[column] = new = min(max(old + sizes.shares[column] * profit, 0.0), 1.0)
            ahead[column] = 2 * new - old
            earned[column] = 0.0
            for k in range(ends[column], ends[column + 1]):
                excess[inequalities[k]] += ahead[column] * factors[k]
        for index in range(len(room)):
            charges[index] = max(charges[index] + sizes.charges[index] * excess[index], 0.0)
        for row in range(len(paid)):
            # A proximal step: each column that it passes holds the multiplier back by its share.
            size = sizes.paid[row]
            last = start[row]
            offer = paid[row] + size
            for k in range(start[row], start[row + 1]):
                if offer <= values[k]:
                    break
                offer = max(offer - size * ahead[columns[k]], values[k])
                last = np.uint32(k + 1)
            paid[row] = offer = min(offer, fallback[row])
            for k in range(start[row], last):
                earned[columns[k]] += offer - values[k]


@kernel
def _couple(
    by_row: Entries, paid: Floats, share: Floats, scale: Floats, offered: Floats, asked: Floats
) -> None:
    """Over the pairs in which the row would pay for the column, add up each side's sizes."""
    (start, columns), values = by_row
    for row in range(len(paid)):
        for k in range(start[row], start[row + 1]):
            if values[k] > paid[row]:
                break
            offered[row] += share[columns[k]]
            asked[columns[k]] += scale[row]

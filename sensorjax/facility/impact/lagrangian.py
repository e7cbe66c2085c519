"""The Lagrangian bound for an impact table.

The demand that each row have one nearest sensor, the rules and the budget are moved into the
objective. A row's multiplier is what it would pay for a sensor, and a column earns what its rows
would pay beyond their impacts. All multipliers give a valid bound. They are found by primal-dual
steps (Chambolle and Pock's), which also find the linear relaxation's *share* of each column, and
need a tenth of the steps of a subgradient method.
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Float64
from scipy import sparse

from sensorjax.core.arrays import TOLERANCE
from sensorjax.core.deadline import Deadline
from sensorjax.core.kernels.compiled import kernel
from sensorjax.core.multiples import common_step, to_multiple
from sensorjax.cover.formulation import packing_rows
from sensorjax.cover.instance import Chosen
from sensorjax.cover.lagrangian import FIXING_MARGIN
from sensorjax.cover.lists import Floats, Lists
from sensorjax.facility.impact.instance import PerRow
from sensorjax.facility.impact.table import ImpactTable, ValuedLists

_ROUNDING = 1e-12
"""The bound is lowered by this share of its terms, which is more than their sums can lose."""


class StepSizeParameters(NamedTuple):
    """How large each variable is taken to be. Its steps are in proportion to that size."""

    epoch: int = 25
    """So many steps are taken between two choices of their sizes."""
    balance: float = 0.07
    """The most by which a step moves a multiplier, as a share of its size."""
    least_share: float = 0.3
    """A column with no share has this much of an even share of the budget as its size."""
    least_row: float = 1e-3
    """A row's size is its multiplier above its floor, and this share of the first such."""
    pooled: float = 0.1
    """This share of the rows' total size is also spread among them, by weight."""
    least_packing: float = 0.1
    """An inequality's size is at least this share of the rows' for one sensor, over its room."""
    least_met: float = 0.5
    """A multiplier's step is sized as if it met at least so much of a column."""


class ImpactMultipliers(NamedTuple):
    """The multipliers of the rows and the budget, and what they show."""

    bound: float
    """It bounds the table's sum from below."""
    of_rows: Float[np.ndarray, " rows"]
    of_budget: float
    """What one more unit of the budget would be worth."""
    reduced_costs: Float[np.ndarray, " columns"]
    """By how much the bound rises if a column must be chosen or, if negative, must not be."""


class _Point(NamedTuple):
    """The primal and dual variables, or their step sizes."""

    shares: Float64[np.ndarray, " columns"]
    of_rows: Float64[np.ndarray, " rows"]
    of_packing: Float64[np.ndarray, " inequalities"]
    """The multipliers of the rules' inequalities, and last that of the budget."""


class _Relaxation(NamedTuple):
    """The linear relaxation, as the kernel reads it."""

    by_row: ValuedLists
    fallback: Float64[np.ndarray, " rows"]
    packing: ValuedLists
    """The inequalities of each column."""
    room: Float64[np.ndarray, " inequalities"]


class ImpactLagrangian:
    """The Lagrangian bound of a table, which starts from a valid plan.

    Attributes:
        table: It may be replaced with a deeper one between epochs.
        best: The multipliers with the best bound so far. Every thread may read it.
        shares: Each column's share after the last epoch. Every thread may read it.
    """

    tuning = StepSizeParameters()

    def __init__(self, table: ImpactTable, plan: Chosen, deadline: Deadline) -> None:
        instance = table.instance.columns
        self.table = table
        self._cost = instance.cost
        self._sensors = max(int(plan.sum()), 1)
        budget = min(instance.budget, self._cost.sum()) * (1 + TOLERANCE)
        self._budget = float(to_multiple(budget, common_step(self._cost), upper=True))

        # The budget's row comes last, and is scaled so that its room is the number of sensors.
        rules, room = packing_rows(instance.replace(budget=math.inf), deadline)
        spending = sparse.csr_array(self._cost[None] * self._sensors / (self._budget or 1))
        self._packing = sparse.csr_array(sparse.vstack([rules, spending]))
        self._room = np.append(room, self._sensors)
        by_column = self._packing.T.tocsr()
        self._packing_by_column = ValuedLists(Lists.of(by_column), by_column.data)

        of_rows = _first_multipliers(table, plan)
        self._first_row_size = of_rows - table.floor
        self.shares = np.full(table.columns, self._sensors / table.columns)
        self.best = ImpactMultipliers(-math.inf, of_rows.copy(), 0.0, np.zeros(table.columns))
        self._point = _Point(self.shares.copy(), of_rows, np.zeros(len(self._room)))

        # A step of size 0 finds what the columns earn. The budget starts at a sensor's mean.
        self._earned = np.zeros(table.columns)
        no_step = _Point(np.zeros(table.columns), np.zeros(table.rows), np.zeros(len(self._room)))
        self._take_steps(no_step, 1)
        self._point.of_packing[-1] = self._earned @ plan / self._sensors

    def improve(self) -> None:
        """Run one epoch."""
        self._take_steps(self._step_sizes(), self.tuning.epoch)

    def unfixed(self, reached: float) -> Chosen:
        """Return the columns that a plan could hold, and have a sum of no more than `reached`."""
        return self.best.bound + self.best.reduced_costs <= reached * (1 + FIXING_MARGIN)

    @np.errstate(all="ignore")
    def _step_sizes(self) -> _Point:
        """Give each variable a step of its own size, over the sizes of those that it meets.

        This is a diagonal preconditioner.
        """
        table = self.table
        tuning = self.tuning
        shares, of_rows, of_packing = self._point
        weight = table.demand.weight

        column_size = shares + tuning.least_share * self._sensors / len(shares)
        row_size = (of_rows - table.floor).clip(0) + tuning.least_row * self._first_row_size
        row_size += tuning.pooled * row_size.sum() * weight / weight.sum()
        least_packing = tuning.least_packing * row_size.sum() / self._sensors
        packing_size = np.maximum(of_packing, least_packing / self._room.clip(1))
        packing_size[-1] = max(of_packing[-1], least_packing)

        met_by_row = np.zeros(table.rows)
        met_by_column = packing_size @ self._packing
        met_by_packing = self._packing @ column_size
        _add_up_sizes(table.by_row, of_rows, column_size, row_size, met_by_row, met_by_column)

        return _Point(
            shares=np.where(met_by_column > 0, column_size / (tuning.balance * met_by_column), 0),
            of_rows=tuning.balance * row_size / met_by_row.clip(tuning.least_met),
            of_packing=tuning.balance * packing_size / met_by_packing.clip(tuning.least_met),
        )

    @np.errstate(all="ignore")
    def _take_steps(self, sizes: _Point, steps: int) -> None:
        table = self.table
        relaxation = _Relaxation(table.by_row, table.fallback, self._packing_by_column, self._room)
        extrapolated = np.empty(table.columns)
        violation = np.empty(len(self._room))
        _iterate(relaxation, self._point, sizes, self._earned, extrapolated, violation, steps)
        self.shares = np.nan_to_num(self._point.shares)
        self._keep_if_best()

    def _keep_if_best(self) -> None:
        """Evaluate the Lagrangian at the multipliers `u` of the rows and `v` of the rules:

        Σ u - w × budget - v · room + Σ min(reduced cost, 0)

        The budget's multiplier `w` is the best one for the others.
        """
        of_rows = self._point.of_rows
        of_rules = np.append(self._point.of_packing[:-1], 0)
        profit = self._earned - of_rules @ self._packing
        of_budget = self._critical_rate(profit)
        reduced = of_budget * self._cost - profit

        terms = [
            of_rows.sum(),
            -of_budget * self._budget,
            -of_rules @ self._room,
            reduced.clip(max=0).sum(),
        ]
        magnitude = sum(abs(term) for term in terms) + self._earned.sum(where=reduced < 0)
        bound = sum(terms) - _ROUNDING * magnitude
        if self.best.bound < bound < math.inf:
            self.best = ImpactMultipliers(float(bound), of_rows.copy(), of_budget, reduced)

    def _critical_rate(self, profit: Float[np.ndarray, " columns"]) -> float:
        """Return the profit for its cost of the first column that a knapsack cannot take whole."""
        useful = np.flatnonzero((profit > 0) & (self._cost > 0))
        rates = profit[useful] / self._cost[useful]
        order = np.argsort(-rates)
        spent = self._cost[useful[order]].cumsum()
        whole = np.searchsorted(spent, self._budget, "right")
        if whole == len(order):
            return 0.0
        return float(rates[order[whole]])


def _first_multipliers(table: ImpactTable, plan: Chosen) -> PerRow:
    """Let each row offer to pay half way to its second sensor, but at most twice the usual extra.

    That is about as far as any row of its first sensor lies.
    """
    weight = table.demand.weight
    nearest = table.charges(plan)
    second = table.charges(plan, 2)
    extra = np.where(second < np.inf, (second - nearest) / 2, nearest - table.floor)
    most_extra = 2 * weight * np.median(extra / weight)
    return nearest + np.minimum(extra, most_extra)


@kernel
def _iterate(
    relaxation: _Relaxation,
    point: _Point,
    sizes: _Point,
    earned: Floats,
    extrapolated: Floats,
    violation: Floats,
    steps: int,
) -> None:
    """Take so many steps, and keep what each column has `earned` in step with the multipliers.

    `extrapolated` is room for the shares after a step twice as long, and `violation` for by how
    much those break each inequality.
    """
    start, columns = relaxation.by_row.lists
    impacts = relaxation.by_row.values
    packing_start, inequalities = relaxation.packing.lists
    packing_values = relaxation.packing.values
    shares, of_rows, of_packing = point

    for _ in range(steps):
        for index in range(len(violation)):
            violation[index] = -relaxation.room[index]

        # Each share moves with its column's profit.
        for column in range(len(shares)):
            profit = earned[column]
            earned[column] = 0.0
            for k in range(packing_start[column], packing_start[column + 1]):
                profit -= of_packing[inequalities[k]] * packing_values[k]
            old = shares[column]
            new = min(max(old + sizes.shares[column] * profit, 0.0), 1.0)
            shares[column] = new

            extrapolated[column] = 2 * new - old
            for k in range(packing_start[column], packing_start[column + 1]):
                violation[inequalities[k]] += extrapolated[column] * packing_values[k]

        # Each inequality's multiplier rises with its violation.
        for index in range(len(violation)):
            rise = sizes.of_packing[index] * violation[index]
            of_packing[index] = max(of_packing[index] + rise, 0.0)

        # Each row's takes a proximal step: every column that it passes holds it back by its share.
        for row in range(len(of_rows)):
            size = sizes.of_rows[row]
            offer = of_rows[row] + size
            end_of_passed = start[row]
            for k in range(start[row], start[row + 1]):
                if offer <= impacts[k]:
                    break
                offer = max(offer - size * extrapolated[columns[k]], impacts[k])
                end_of_passed = np.uint32(k + 1)

            offer = min(offer, relaxation.fallback[row])
            of_rows[row] = offer
            for k in range(start[row], end_of_passed):
                earned[columns[k]] += offer - impacts[k]


@kernel
def _add_up_sizes(
    by_row: ValuedLists,
    of_rows: Floats,
    column_size: Floats,
    row_size: Floats,
    met_by_row: Floats,
    met_by_column: Floats,
) -> None:
    """For each pair in which the row would pay for the column, add each one's size to the other."""
    start, columns = by_row.lists
    for row in range(len(of_rows)):
        for k in range(start[row], start[row + 1]):
            if by_row.values[k] > of_rows[row]:
                break
            met_by_row[row] += column_size[columns[k]]
            met_by_column[columns[k]] += row_size[row]

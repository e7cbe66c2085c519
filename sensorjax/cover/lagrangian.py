"""Lagrange multipliers: a bound, and reduced costs that say which columns matter.

Demands, rules and the budget are moved into the objective, which is the cost of a full cover, or
minus the weight of a partial one. All multipliers give a valid bound. They are found by primal-dual
steps, which need no step size to be tuned to a known answer (Chambolle and Pock, "A first-order
primal-dual algorithm for convex problems with applications to imaging"). The steps run in *epochs*,
each of which is pulled towards its first point by Halpern's anchoring.

The primal variables are the columns and then, for a partial cover, the targets. The dual variables
belong to the rows and then to the *packing* inequalities, which are the rules and the budget.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Float64, Real
from scipy import sparse

from sensorjax.core.deadline import Deadline
from sensorjax.core.incumbent import Incumbent
from sensorjax.core.kernels.compiled import kernel
from sensorjax.cover.formulation import PACKING_SHARE, packing_rows
from sensorjax.cover.instance import Chosen, CoverInstance
from sensorjax.cover.lists import Floats, Lists

EPOCHS = (10, 10, 20, 20, 40, 50, 50, 100)
"""The steps of each epoch. They bring the bound within about 0.5% of the linear relaxation's."""
FIXING_MARGIN = 1e-7
"""A column is fixed only if its reduced cost clears the gap by this share of the objective."""

_ENTRIES_PER_CALL = 2e7
"""So many entries are read between two looks at the clock."""
_ROUNDING = 1e-13
"""The bound is lowered by this share of its terms, which is more than their sums can lose."""


class PreconditionerParameters(NamedTuple):
    """How large each variable is taken to be. Its steps are in proportion to that size.

    Any sizes give stable steps. These spend them on the few columns that are close to paying their
    way.
    """

    usage_power: int = 8
    """A column's estimated usage is the share of its charges that it earns, to this power."""
    usage_weight: float = 0.1
    """A column's size is its value, and so much of its estimated usage."""
    least_column: float = 1e-4
    """This is added to every column's size, so that none stands still."""
    target: float = 0.3
    """The size of a target's variable."""
    least_row: float = 1e-3
    """The rows' sizes never fall below this share of their first multipliers' mean."""
    packing: float = 0.1
    """A rule's multiplier is taken to be so much of what a usual column earns, over its room."""
    most_rebalancing: float = 10
    """An epoch changes the balance of dual and primal steps by at most this factor."""


class Multipliers(NamedTuple):
    """The multipliers of the rows, and what they show."""

    bound: float
    """It bounds the cost of a full cover, or minus the weight of a partial one, from below."""
    multipliers: Float[np.ndarray, " rows"]
    reduced_costs: Float[np.ndarray, " columns"]
    """By how much the bound rises if a column must be chosen or, if negative, must not be."""


class _Relaxation(NamedTuple):
    """The linear relaxation, as the kernel reads it."""

    covers: Lists
    """The rows of each column."""
    packing: Lists
    """The packing inequalities of each column."""
    packing_values: Float64[np.ndarray, " packing_entries"]
    cost: Float64[np.ndarray, " primal"]
    floor: Float64[np.ndarray, " dual"]
    """Each row's demand, or 0 in a partial cover, and then minus each inequality's room."""
    demand: Float64[np.ndarray, " rows"]
    modalities: int


class Lagrangian:
    """The Lagrangian bound of an instance whose targets are all still open.

    Attributes:
        best: The multipliers with the best bound so far. Every thread may read it.
    """

    tuning = PreconditionerParameters()

    def __init__(self, instance: CoverInstance, deadline: Deadline) -> None:
        self.instance = instance
        self._packing, self._room = packing_rows(instance, deadline.share(PACKING_SHARE))
        self._relaxation = self._relax()
        self._primal_count = len(self._relaxation.cost)

        self._first_dual = self._guess_dual()
        self._point = np.concatenate([np.zeros(self._primal_count), self._first_dual])
        """The primal variables, and then the dual ones."""
        self._balance = 1.0
        """The size of dual steps over that of primal ones."""

        first_multipliers = self._first_dual[: instance.rows]
        self.best = Multipliers(-np.inf, first_multipliers, np.zeros(instance.columns))
        self._keep_if_best()

    @property
    def bound(self) -> float:
        """The best bound so far on the least cost, or on the most weight."""
        return -self.best.bound if self.instance.partial else self.best.bound

    def improve(self, steps: int, deadline: Deadline) -> None:
        """Run an epoch of so many steps."""
        anchor = self._point
        with np.errstate(all="ignore"):
            sizes = self._step_sizes()
            self._point = self._run_epoch(anchor, sizes, steps, deadline)
            self._rebalance((self._point - anchor) ** 2 * _inverse(sizes))
        self._keep_if_best()

    def unfixed(self, incumbent: Incumbent[Chosen], *, ties: bool = False) -> Chosen:
        """Return the columns of the best plan, and those that a better plan could hold.

        The reduced costs of the others rule them out. With `ties`, an equal plan counts as better.
        """
        loss = incumbent.score[0]
        plan = incumbent.best
        bound, _, reduced_costs = self.best

        least_gain = 0 if ties else self.instance.step
        threshold = loss - least_gain + FIXING_MARGIN * abs(loss)
        unfixed = bound + reduced_costs <= threshold
        if plan is not None:
            unfixed |= plan
        return unfixed

    @property
    def _dual(self) -> Float[np.ndarray, " dual"]:
        return self._point[self._primal_count :]

    def _relax(self) -> _Relaxation:
        instance = self.instance
        demand = instance.demand.astype(float)
        if instance.partial:
            cost = np.concatenate([np.zeros(instance.columns), -instance.weight])
            row_floor = np.zeros(instance.rows)
        else:
            cost = instance.cost.copy()
            row_floor = demand

        packing_by_column = sparse.csr_array(self._packing.T)
        return _Relaxation(
            covers=instance.by_column,
            packing=Lists.of(packing_by_column),
            packing_values=packing_by_column.data.astype(float),
            cost=cost,
            floor=np.concatenate([row_floor, -self._room]),
            demand=demand,
            modalities=instance.modalities,
        )

    def _guess_dual(self) -> Float[np.ndarray, " dual"]:
        instance = self.instance
        of_packing = np.zeros(len(self._room))
        if instance.partial:
            # A row offers half its weight, and the budget charges the columns all that they earn.
            of_rows = 0.5 * instance.row_weights * _inverse(instance.demand)
            if not instance.affords(instance.cost.sum()):  # the budget's row is the last
                earned = instance.by_column.sums(of_rows).sum()
                of_packing[-1] = earned / self._packing[[-1]].sum()
        else:
            # A row offers the harmonic mean of what its columns cost for each row that they cover.
            rows_per_cost = instance.by_column.lengths * _inverse(instance.cost)
            of_rows = instance.by_row.lengths * _inverse(instance.by_row.sums(rows_per_cost))
        return np.concatenate([of_rows, of_packing])

    def _run_epoch(
        self,
        anchor: Float[np.ndarray, " variables"],
        sizes: Float[np.ndarray, " variables"],
        steps: int,
        deadline: Deadline,
    ) -> Float[np.ndarray, " variables"]:
        """Take so many steps from the `anchor`, and return the result of the last."""
        balanced = sizes.copy()
        balanced[: self._primal_count] /= self._balance
        balanced[self._primal_count :] *= self._balance

        point = anchor.copy()
        result = anchor.copy()
        violation = np.empty(len(self._first_dual))
        stride = int(_ENTRIES_PER_CALL / (self.instance.entries + len(anchor))) + 1
        for first in range(0, steps, stride):
            last = min(first + stride, steps)
            _iterate(self._relaxation, balanced, anchor, point, result, violation, first, last)
            if deadline.passed:
                break
        return result

    def _rebalance(self, squared_moves: Float[np.ndarray, " variables"]) -> None:
        """Take the balance half way, in ratio, to how much further the dual side has moved."""
        primal_move = squared_moves[: self._primal_count].sum()
        dual_move = squared_moves[self._primal_count :].sum()
        ratio = np.sqrt(dual_move / primal_move)
        if 0 < ratio < np.inf:
            most = self.tuning.most_rebalancing
            self._balance *= float(np.clip(np.sqrt(ratio / self._balance), 1 / most, most))

    def _step_sizes(self) -> Float[np.ndarray, " variables"]:
        """Give each variable a step of its own size, over the sizes of those that it meets.

        This is a diagonal preconditioner, after Pock and Chambolle, "Diagonal preconditioning for
        first order primal-dual algorithms in convex optimization".
        """
        instance = self.instance
        column_size = self._column_sizes()
        row_size = self._row_sizes()
        rows_of_column = instance.by_column.sums(row_size)
        packing_size = self._packing_sizes(column_size, rows_of_column)

        met_by_column = rows_of_column + packing_size @ self._packing
        met_by_row = instance.by_row.sums(column_size)
        met_by_packing = self._packing @ column_size
        target_steps = np.zeros(0)
        if instance.partial:
            met_by_target = instance.sum_by_target(row_size * instance.demand)
            target_steps = self.tuning.target * _inverse(met_by_target)
            met_by_row += self.tuning.target * instance.demand

        column_steps = column_size * _inverse(met_by_column)
        row_steps = row_size * _inverse(met_by_row)
        packing_steps = packing_size * _inverse(met_by_packing)
        return np.concatenate([column_steps, target_steps, row_steps, packing_steps])

    def _column_sizes(self) -> Float[np.ndarray, " columns"]:
        tuning = self.tuning
        earned, charged = self._earned_and_charged()
        share_earned = np.where(earned >= charged, 1, earned * _inverse(charged))
        estimated_usage = share_earned**tuning.usage_power
        values = self._point[: self.instance.columns]
        return values + tuning.usage_weight * estimated_usage + tuning.least_column

    def _row_sizes(self) -> Float[np.ndarray, " rows"]:
        """A row's size is its multiplier, or its first one in a partial cover, plus their mean."""
        rows = self.instance.rows
        first = self._first_dual[:rows]
        usual = first if self.instance.partial else self._dual[:rows]
        return usual + (usual + self.tuning.least_row * first).mean()

    def _packing_sizes(
        self,
        column_size: Float[np.ndarray, " columns"],
        rows_of_column: Float[np.ndarray, " columns"],
    ) -> Float[np.ndarray, " inequalities"]:
        """The budget keeps the size of its first multiplier. The rules' start at 0, and grow."""
        rows = self.instance.rows
        first = self._first_dual[rows:]
        usual = self.tuning.packing * (rows_of_column @ column_size) / column_size.sum()
        least = usual * _inverse(self._room.clip(1))
        return np.where(first > 0, first, self._dual[rows:] + least)

    def _earned_and_charged(
        self,
    ) -> tuple[Float[np.ndarray, " columns"], Float[np.ndarray, " columns"]]:
        """Return what each column earns from its rows, and what its cost and the rules charge."""
        instance = self.instance
        of_rows = self._dual[: instance.rows]
        of_packing = self._dual[instance.rows :]
        charged = self._relaxation.cost[: instance.columns] + of_packing @ self._packing
        return instance.by_column.sums(of_rows), charged

    def _keep_if_best(self) -> None:
        """Evaluate the Lagrangian at the present multipliers `u` of rows and `v` of inequalities:

        u · demand - v · room + Σ min(charged - earned, 0), summed over the columns.

        In a partial cover, a target adds min(u · demand - weight, 0) in place of the first term.
        """
        instance = self.instance
        of_rows = self._dual[: instance.rows]
        of_packing = self._dual[instance.rows :]

        with np.errstate(all="ignore"):
            demanded = of_rows * instance.demand
            if instance.partial:
                demanded = np.minimum(instance.sum_by_target(demanded) - instance.weight, 0)

            earned, charged = self._earned_and_charged()
            pays = earned > charged
            terms = np.array(
                [
                    demanded.sum(),
                    -of_packing @ self._room,
                    -earned.sum(where=pays),
                    charged.sum(where=pays),
                ]
            )
            bound = terms.sum() - _ROUNDING * np.abs(terms).sum()

        if self.best.bound < bound < np.inf:
            self.best = Multipliers(float(bound), of_rows, charged - earned)


def _inverse(values: Real[np.ndarray, " n"]) -> Float[np.ndarray, " n"]:
    """Return 1 over each value above 0, and 0 for the others."""
    return np.divide(1, values, out=np.zeros(len(values)), where=values > 0)


@kernel
def _iterate(
    relaxation: _Relaxation,
    sizes: Floats,
    anchor: Floats,
    point: Floats,
    result: Floats,
    violation: Floats,
    first: int,
    last: int,
) -> None:
    """Take steps `first` to `last` of an epoch.

    `result` is where a step leads, before the anchor's pull. `violation` is room for by how much
    each constraint is broken at the *extrapolated* point, which lies twice as far.
    """
    start, rows = relaxation.covers
    packing_start, inequalities = relaxation.packing
    packing_values = relaxation.packing_values
    demand = relaxation.demand
    columns = len(start) - 1
    primal_count = len(relaxation.cost)
    row_count = len(demand)
    dual = point[primal_count:]

    for step in range(first, last):
        for index in range(len(violation)):
            violation[index] = relaxation.floor[index]

        # Each column moves against its reduced cost.
        for column in range(columns):
            reduced = relaxation.cost[column]
            for k in range(start[column], start[column + 1]):
                reduced -= dual[rows[k]]
            for k in range(packing_start[column], packing_start[column + 1]):
                reduced += dual[row_count + inequalities[k]] * packing_values[k]
            result[column] = min(max(point[column] - sizes[column] * reduced, 0.0), 1.0)

            extrapolated = 2 * result[column] - point[column]
            if extrapolated != 0:  # which spares most columns
                for k in range(start[column], start[column + 1]):
                    violation[rows[k]] -= extrapolated
                for k in range(packing_start[column], packing_start[column + 1]):
                    violation[row_count + inequalities[k]] += extrapolated * packing_values[k]

        # So does each target.
        for target in range(columns, primal_count):
            first_row = (target - columns) * relaxation.modalities
            end_row = first_row + relaxation.modalities
            reduced = relaxation.cost[target]
            for row in range(first_row, end_row):
                reduced += dual[row] * demand[row]
            result[target] = min(max(point[target] - sizes[target] * reduced, 0.0), 1.0)

            extrapolated = 2 * result[target] - point[target]
            for row in range(first_row, end_row):
                violation[row] += demand[row] * extrapolated

        # Each multiplier rises with its violation. Then the anchor pulls at every variable.
        pull = 1 / (step + 2)
        for index in range(len(point)):
            if index >= primal_count:
                rise = sizes[index] * violation[index - primal_count]
                result[index] = max(point[index] + rise, 0.0)
            extrapolated = 2 * result[index] - point[index]
            point[index] = (1 - pull) * extrapolated + pull * anchor[index]

"""Lagrange multipliers: a bound, and reduced costs that say which columns matter.

Demands, rules and the budget are moved into the objective, which is the cost of a full cover, or
minus the weight of a partial one. All multipliers give a valid bound. They are found by primal-dual
steps (Chambolle and Pock's, with Halpern's anchoring and restarts), which need no step size to be
tuned to a known answer.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from sensorjax.core.deadline import Deadline
from sensorjax.core.incumbent import Incumbent
from sensorjax.core.kernels.compiled import kernel
from sensorjax.cover.formulation import packing_rows
from sensorjax.cover.instance import Chosen, CoverInstance
from sensorjax.cover.lists import Floats, Lists

EPOCHS = (10, 10, 20, 20, 40, 50, 50, 100)
"""Steps between restarts. These bring the bound to within about 0.5% of the linear relaxation's."""
_ENTRIES_PER_CALL = 2e7  # between two looks at the clock
_ROUNDING = 1e-13  # of the terms of the bound, which is more than their sums can lose


class Multipliers(NamedTuple):
    bound: float
    multipliers: Floats
    """For each row."""
    reduced_costs: Floats
    """By how much the bound rises if a column must be chosen or, if negative, must not be."""


class _RelaxedProgram(NamedTuple):
    """Primal variables are the columns and then, for a partial cover, the targets. Dual variables
    are the rows and then the inequalities `packing @ x <= room`."""

    covers: Lists
    """By column, as `packing` is."""
    packing: Lists
    packing_values: Floats
    cost: Floats
    floor: Floats
    """For each dual variable: 0 or the demand, and then minus the room."""
    demand: Floats
    modalities: int


class Lagrangian:
    """For an instance whose targets are all at stake. Every thread may read `best`."""

    def __init__(self, instance: CoverInstance, deadline: Deadline) -> None:
        self.instance = instance
        partial = instance.partial
        self._packing, self._room = packing_rows(instance, deadline.share(0.25))
        by_column = sparse.csr_array(self._packing.T)
        demand = instance.demand.astype(float)
        self._program = _RelaxedProgram(
            covers=instance.by_column,
            packing=Lists.of(by_column),
            packing_values=by_column.data.astype(float),
            cost=np.r_[0 * instance.cost, -instance.weight] if partial else instance.cost.copy(),
            floor=np.r_[demand * (not partial), -self._room],
            demand=demand,
            modalities=instance.modalities,
        )
        self._first = self._guess()
        self._point = np.r_[np.zeros(len(self._program.cost)), self._first]
        self._balance = 1.0
        """The size of dual steps over that of primal ones."""
        self.best = Multipliers(-np.inf, self._first[: instance.rows], np.zeros(instance.columns))
        self._note()

    def improve(self, steps: int, deadline: Deadline) -> None:
        """Take so many steps from one anchor, and rebalance by how far each side has moved."""
        anchor = self._point
        primal = len(self._program.cost)
        with np.errstate(all="ignore"):
            base = self._step_sizes()
            sizes = np.r_[base[:primal] / self._balance, base[primal:] * self._balance]
            point = anchor.copy()
            new = anchor.copy()
            excess = np.empty(len(self._first))
            stride = int(_ENTRIES_PER_CALL / (self.instance.entries + len(anchor))) + 1
            for first in range(0, steps, stride):
                last = min(first + stride, steps)
                _iterate(self._program, sizes, anchor, point, new, excess, first, last)
                if deadline.passed:
                    break
            moved = (new - anchor) ** 2 * _inverse(base)
            ratio = np.sqrt(moved[primal:].sum() / moved[:primal].sum())
        if 0 < ratio < np.inf:
            self._balance *= float(np.clip(np.sqrt(ratio / self._balance), 0.1, 10))
        self._point = new
        self._note()

    @property
    def bound(self) -> float:
        """On the least cost, or on the most weight."""
        return -self.best.bound if self.instance.partial else self.best.bound

    def unfixed(self, incumbent: Incumbent[Chosen], *, ties: bool = False) -> Chosen:
        """The columns of the best plan, and those that their reduced costs do not keep out of every
        better plan or, with `ties`, out of every equal one."""
        loss = incumbent.score[0]
        plan = incumbent.best
        (bound, _, reduced_costs) = self.best
        most = loss - self.instance.step * (not ties) + 1e-7 * abs(loss)
        return (bound + reduced_costs <= most) | (plan is not None and plan)

    def _guess(self) -> Floats:
        instance = self.instance
        charges = np.zeros(len(self._room))
        if instance.partial:
            rows = 0.5 * instance.row_weights * _inverse(instance.demand)
            if not instance.affords(instance.cost.sum()):  # the budget's row is the last
                charges[-1] = instance.by_column.sums(rows).sum() / self._packing[[-1]].sum()
        else:  # the harmonic mean of what the row's columns charge for each row that they cover
            rates = instance.by_column.lengths * _inverse(instance.cost)
            rows = instance.by_row.lengths * _inverse(instance.by_row.sums(rates))
        return np.r_[rows, charges]

    def _step_sizes(self) -> Floats:
        """A diagonal preconditioner. All sizes of the variables give a stable one, and these spend
        the steps on the few columns that are close to paying their way."""
        instance = self.instance
        (rows, columns) = (self.instance.rows, self.instance.columns)
        dual = self._point[len(self._program.cost) :]
        first = self._first
        earned, charged = self._earned_and_charged(dual)
        promise = np.where(earned >= charged, 1, earned * _inverse(charged)) ** 8
        share = self._point[:columns] + 0.1 * promise + 1e-4
        counted = 0.3 * instance.partial
        usual = first if instance.partial else dual
        row = usual[:rows] + (usual[:rows] + 1e-3 * first[:rows]).mean()
        through = instance.by_column.sums(row)
        typical = 0.1 * (through @ share) / share.sum() * _inverse(self._room.clip(1))
        packing = np.where(first[rows:] > 0, first[rows:], dual[rows:] + typical)
        demanded = (row * instance.demand).reshape(-1, instance.modalities).sum(1)
        return np.r_[
            share * _inverse(through + packing @ self._packing),
            counted * _inverse(demanded[: len(demanded) * instance.partial]),
            row * _inverse(instance.by_row.sums(share) + counted * instance.demand),
            packing * _inverse(self._packing @ share),
        ]

    def _earned_and_charged(self, dual: Floats) -> tuple[Floats, Floats]:
        rows = self.instance.rows
        columns = self.instance.columns
        charged = self._program.cost[:columns] + dual[rows:] @ self._packing
        return self.instance.by_column.sums(dual[:rows]), charged

    def _note(self) -> None:
        instance = self.instance
        dual = self._point[len(self._program.cost) :]
        with np.errstate(all="ignore"):
            earned, charged = self._earned_and_charged(dual)
            demanded = dual[: instance.rows] * instance.demand
            if instance.partial:
                demanded = demanded.reshape(-1, instance.modalities).sum(1)
                demanded = np.minimum(demanded - instance.weight, 0)
            paid = earned.sum(where=earned > charged), charged.sum(where=earned > charged)
            terms = np.array(
                [demanded.sum(), -dual[instance.rows :] @ self._room, -paid[0], paid[1]]
            )
            bound = terms.sum() - _ROUNDING * np.abs(terms).sum()
        if self.best.bound < bound < np.inf:
            self.best = Multipliers(float(bound), dual[: instance.rows], charged - earned)


def _inverse(values: np.ndarray) -> Floats:
    return np.divide(1, values, out=np.zeros(len(values)), where=values > 0)


@kernel
def _iterate(
    program: _RelaxedProgram,
    sizes: Floats,
    anchor: Floats,
    point: Floats,
    new: Floats,
    excess: Floats,
    first: int,
    last: int,
) -> None:
    """Steps `first` to `last` of an epoch. `new` is a step's result, before the anchor's pull."""
    (start, rows) = program.covers
    (ends, limits) = program.packing
    columns = len(start) - 1
    primal = len(program.cost)
    packed = len(program.demand)
    dual = point[primal:]
    modalities = program.modalities
    for step in range(first, last):
        for index in range(len(excess)):
            excess[index] = program.floor[index]
        for column in range(columns):
            reduced = program.cost[column]
            for k in range(start[column], start[column + 1]):
                reduced -= dual[rows[k]]
            for k in range(ends[column], ends[column + 1]):
                reduced += dual[packed + limits[k]] * program.packing_values[k]
            new[column] = min(max(point[column] - sizes[column] * reduced, 0.0), 1.0)
            ahead = 2 * new[column] - point[column]
            if ahead != 0:  # which spares most columns
                for k in range(start[column], start[column + 1]):
                    excess[rows[k]] -= ahead
                for k in range(ends[column], ends[column + 1]):
                    excess[packed + limits[k]] += ahead * program.packing_values[k]
        for target in range(columns, primal):
            reduced = program.cost[target]
            row = (target - columns) * modalities
            for k in range(row, row + modalities):
                reduced += dual[k] * program.demand[k]
            new[target] = min(max(point[target] - sizes[target] * reduced, 0.0), 1.0)
            for k in range(row, row + modalities):
                excess[k] += program.demand[k] * (2 * new[target] - point[target])
        pull = 1 / (step + 2)
        for index in range(len(point)):
            if index >= primal:
                new[index] = max(point[index] + sizes[index] * excess[index - primal], 0.0)
            point[index] = (1 - pull) * (2 * new[index] - point[index]) + pull * anchor[index]

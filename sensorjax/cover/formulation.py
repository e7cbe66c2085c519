"""An instance as an integer program."""

import dataclasses
import math

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from sensorjax.core.arrays import TOLERANCE
from sensorjax.core.deadline import Deadline
from sensorjax.core.incumbent import Incumbent
from sensorjax.core.programs.program import Outcome, Program
from sensorjax.core.programs.tolerances import ROW_SIZE
from sensorjax.cover.instance import Chosen, CoverInstance
from sensorjax.cover.rules import Inequalities

PACKING_SHARE = 0.25
"""The share of the time left that may go into finding strong inequalities for the rules."""
_FILLS_PER_ENTRY = 4
"""About so many entries of the rules' counters become one entry of their inequalities."""


def packing_rows(instance: CoverInstance, deadline: Deadline) -> Inequalities:
    """Write out the rules, and last the budget if it binds."""
    parts = [rule.inequalities(deadline) for rule in instance.rules]
    if not instance.affords(instance.cost.sum()):
        parts.append(_budget_row(instance))
    if not parts:
        return Inequalities(sparse.csr_array((0, instance.columns)), np.zeros(0))

    matrix = sparse.vstack([part.matrix for part in parts])
    room = np.concatenate([part.room for part in parts])
    return Inequalities(sparse.csr_array(matrix, dtype=float), room)


def _budget_row(instance: CoverInstance) -> Inequalities:
    scale = _scale_for(instance.budget)
    costs = sparse.csr_array(scale * instance.cost[None])
    room = scale * instance.budget * (1 + TOLERANCE)
    return Inequalities(costs, np.array([room]))


def _scale_for(right_side: float) -> float:
    """Return the factor by which HiGHS holds a row to our own tolerance of its right side."""
    return ROW_SIZE / right_side if right_side else 1


def program_size(instance: CoverInstance) -> int:
    """Estimate the entries of the instance's integer program, without building it."""
    return instance.entries + len(instance.counters.fills.items) // _FILLS_PER_ENTRY


class Formulation:
    """The integer program of an instance, and the way between its points and plans.

    A full cover has a variable for each column, and minimises the cost. A partial cover also has
    one for each target that is still open, which says whether the target counts. It minimises minus
    the weight that counts.

    Attributes:
        is_open: The targets that have a variable.
        rows: The instance's rows that are the first rows of the program. The rules follow them.
    """

    def __init__(self, instance: CoverInstance, deadline: Deadline) -> None:
        self.instance = instance
        self._settled_weight = instance.settled_weight
        demanding = instance.demand > 0

        if instance.partial:
            # Each row asks that depth - demand × (its target counts) ≥ 0.
            self.is_open = instance.is_open
            self.rows = np.flatnonzero(demanding & self.is_open.repeat(instance.modalities))
            target_entries = self._demand_entries(self.rows)
            floor = np.zeros(len(self.rows))
            cost = np.concatenate([np.zeros(instance.columns), -instance.weight[self.is_open]])
        else:
            # Each row asks that depth ≥ demand.
            self.is_open = np.zeros(instance.targets, bool)
            self.rows = np.flatnonzero(demanding)
            target_entries = sparse.csr_array((len(self.rows), 0))
            floor = instance.demand[self.rows]
            cost = instance.cost.astype(float)

        packing, room = packing_rows(instance, deadline.share(PACKING_SHARE))
        no_entries = sparse.csr_array((len(room), len(cost) - instance.columns))
        blocks = [[instance.covers[self.rows], target_entries], [-packing, no_entries]]
        self.program = Program(
            cost=cost,
            matrix=sparse.csr_array(sparse.block_array(blocks), dtype=float),
            floor=np.concatenate([floor, -room], dtype=float),
            ceiling=np.ones(len(cost)),
            integer=np.ones(len(cost), bool),
        )

    def _demand_entries(self, rows: Int[np.ndarray, " some"]) -> sparse.csr_array:
        """Put minus the demand of each of these rows at the variable of its target."""
        variable_of_target = np.cumsum(self.is_open) - 1
        variables = variable_of_target[rows // self.instance.modalities]
        places = (np.arange(len(rows)), variables)
        shape = (len(rows), int(self.is_open.sum()))
        return sparse.csr_array((-self.instance.demand[rows], places), shape=shape)

    def tuned(self) -> "Formulation":
        """Set the program up for the quickest proof by HiGHS, and return this formulation.

        Where a budget is all that limits a single cover, the relaxation is tight, and a target's
        variable is whole once the columns' are.
        """
        instance = self.instance
        if instance.partial and not instance.rules and instance.is_single:
            is_column = np.arange(len(self.program.cost)) < instance.columns
            self.program = dataclasses.replace(
                self.program, integer=is_column, tight=True, whole_objective=True
            )
        return self

    def cheapest_equal(self, chosen: Chosen) -> Program:
        """Return the program for the least cost of covering as much weight as `chosen` does."""
        program = self.program
        weight = float(-program.cost @ self.point(chosen))
        scale = _scale_for(weight)
        weight_row = sparse.csr_array((-scale * program.cost[None]).clip(max=ROW_SIZE))
        return dataclasses.replace(
            program,
            cost=np.concatenate([self.instance.cost, np.zeros(self.is_open.sum())]),
            matrix=sparse.csr_array(sparse.vstack([program.matrix, weight_row])),
            floor=np.append(program.floor, scale * weight),
            points_only=True,
        )

    def point(self, chosen: Chosen) -> Float[np.ndarray, " variables"]:
        """Return the values that a plan gives the variables."""
        counted = self.instance.covered(chosen)[self.is_open]
        return np.concatenate([chosen, counted], dtype=float)

    def chosen(self, outcome: Outcome) -> Chosen | None:
        """Return the plan in a solver's outcome, if there is one."""
        if outcome.x is None:
            return None
        return outcome.x[: self.instance.columns] > 0.5

    def bound(self, least: float) -> float:
        """Turn a bound on the program's objective into one on the problem's."""
        if not self.instance.partial:
            return max(least, 0.0)
        if math.isfinite(least):
            return self._settled_weight - least
        return math.inf

    def offer(self, incumbent: Incumbent[Chosen], outcome: Outcome) -> None:
        """Offer the plan and the bound in a solver's outcome."""
        incumbent.offer(self.chosen(outcome))
        incumbent.offer_bound(self.bound(outcome.bound))

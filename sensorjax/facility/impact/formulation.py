"""An impact table as an integer program, with a variable for each distinct impact.

A row's *levels* are its distinct impacts c₁ < c₂ < …, and then its fallback. The variable zₖ is 1
if the plan has no column at level k or below, and it costs cₖ₊₁ − cₖ. With z₀ = 1, each level has
the inequality zₖ − zₖ₋₁ + (its columns) ≥ 0. This is from Elloumi, "A tighter formulation of the
p-median problem".
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int, Integer
from scipy import sparse

from sensorjax.core.deadline import Deadline
from sensorjax.core.incumbent import Run
from sensorjax.core.programs.program import Outcome, Program
from sensorjax.core.programs.solve import solve_program
from sensorjax.cover.formulation import PACKING_SHARE, packing_rows
from sensorjax.cover.instance import Chosen
from sensorjax.cover.lagrangian import FIXING_MARGIN
from sensorjax.facility.impact.instance import PerRow
from sensorjax.facility.impact.lagrangian import ImpactLagrangian
from sensorjax.facility.impact.table import ImpactTable
from sensorjax.geometry.nearest import Neighbours

_WHOLE_SHARE = 0.99
"""In a core, a column of the best plan is forced if its share in the relaxation is above this."""
_SENSORS_IN_CORE_LIST = 3
"""In a core, a row's list ends where it comes to so many of the best plan's sensors."""


class _Remainder(NamedTuple):
    """The part of a table that is left to decide."""

    pairs: Neighbours
    fallback: PerRow
    kept: Chosen
    forced: Chosen


class _Levels(NamedTuple):
    """The levels of all rows, row by row, without the fallbacks."""

    row: Integer[np.ndarray, " levels"]
    impact: Float[np.ndarray, " levels"]
    next_impact: Float[np.ndarray, " levels"]
    """That of the row's next level, or its fallback."""
    is_first: Bool[np.ndarray, " levels"]
    of_pair: Int[np.ndarray, " pairs"]


class ImpactProgram:
    """The integer program of a table. Its variables are the columns that it keeps, and then each z.

    With a `lagrangian`, it has only what a plan as good as the run's best could use. Confined to a
    `core` of columns too, it is only a way to find plans, and gives no bound.
    """

    def __init__(
        self,
        table: ImpactTable,
        run: Run[Chosen],
        lagrangian: ImpactLagrangian | None,
        core: Chosen | None = None,
    ) -> None:
        self.table = table
        self.run = run
        self._plan = run.best
        self._reached = run.objective * table.instance.total
        self._gives_bounds = core is None

        if lagrangian is None or self._plan is None:
            everything = np.ones(table.columns, bool)
            self._left = _Remainder(table.pairs, table.fallback, everything, ~everything)
        else:
            self._left = _after_fixing(table, lagrangian, self._plan, self._reached, core)
        self._columns = np.flatnonzero(self._left.kept)

    @property
    def size(self) -> int:
        """The pairs of a row and a column that the program has."""
        return len(self._left.pairs.column)

    def solve(self, deadline: Deadline, backend: str) -> Chosen | None:
        """Offer the solver's plans and bounds to the run. Return the optimum, if it finishes."""
        run = self.run
        pairs, fallback, _, _ = self._left
        least_total = float(np.minimum(pairs.kth(1), fallback).sum())
        program, start = self._program_and_start(deadline)

        def offer_outcome(outcome: Outcome) -> None:
            run.offer(self._plan_of(outcome))
            # With a valid start, a claim that there is no plan can only come from rounding.
            is_false = outcome.infeasible and start is not None
            if self._gives_bounds and not is_false:
                bound = min(least_total + outcome.bound, self._reached)
                run.offer_bound(self.table.objective_bound(bound))

        outcome = solve_program(
            program,
            deadline,
            backend,
            start=start if backend == "auto" else None,
            reached=math.inf if start is None else float(program.cost @ start),
            stop=lambda: run.proved,
            notify=offer_outcome,
        )
        return self._plan_of(outcome) if outcome.finished else None

    def _plan_of(self, outcome: Outcome) -> Chosen | None:
        if outcome.x is None:
            return None
        plan = np.zeros(self.table.columns, bool)
        plan[self._columns] = outcome.x[: len(self._columns)] > 0.5
        return plan

    def _program_and_start(
        self, deadline: Deadline
    ) -> tuple[Program, Float[np.ndarray, " variables"] | None]:
        """Build the program, and the point for the best plan if there is one."""
        pairs = self._left.pairs
        levels = _levels_of(pairs, self._left.fallback)
        program = self._program(levels, deadline)
        if self._plan is None:
            return program, None

        nearest = pairs.where(self._plan[pairs.column]).kth(1)
        is_passed = levels.impact < nearest[levels.row]
        return program, np.concatenate([self._plan[self._columns], is_passed], dtype=float)

    def _program(self, levels: _Levels, deadline: Deadline) -> Program:
        columns = len(self._columns)
        variables = columns + len(levels.impact)
        on_columns, floor_on_columns = self._rows_on_columns(deadline)
        on_columns.resize((len(floor_on_columns), variables))
        matrix = sparse.vstack([self._level_rows(levels), on_columns], format="csr")

        # A row with no finite fallback may not pass its last level.
        may_pass = levels.next_impact < np.inf
        level_cost = np.where(may_pass, levels.next_impact - levels.impact, 0)
        return Program(
            cost=np.concatenate([np.zeros(columns), level_cost]),
            matrix=sparse.csr_array(matrix, dtype=float),
            floor=np.concatenate([levels.is_first, floor_on_columns], dtype=float),
            ceiling=np.concatenate([np.ones(columns), may_pass], dtype=float),
            integer=np.arange(variables) < columns,
            tight=True,
            whole_objective=True,
        )

    def _level_rows(self, levels: _Levels) -> sparse.csr_array:
        """Write (its columns) + zₖ − zₖ₋₁ for each level. The constant z₀ goes to the floor."""
        columns = len(self._columns)
        every = np.arange(len(levels.impact))
        later = np.flatnonzero(~levels.is_first)
        column_of_pair = np.searchsorted(self._columns, self._left.pairs.column)

        row = np.concatenate([levels.of_pair, every, later])
        variable = np.concatenate([column_of_pair, columns + every, columns + later - 1])
        value = np.concatenate([np.ones(self.size + len(every)), -np.ones(len(later))])
        return sparse.csr_array((value, (row, variable)), shape=(len(every), columns + len(every)))

    def _rows_on_columns(
        self, deadline: Deadline
    ) -> tuple[sparse.csr_array, Float[np.ndarray, " rows"]]:
        """Write the rules, the budget and the forced columns as a matrix and its floor."""
        no_targets = np.zeros(0, int)
        instance = self.table.instance.columns.part(no_targets, self._columns)
        packing, room = packing_rows(instance, deadline.share(PACKING_SHARE))

        is_forced = self._left.forced[self._columns]
        forcing = sparse.csr_array(sparse.eye_array(len(self._columns)))[is_forced]
        matrix = sparse.csr_array(sparse.vstack([-packing, forcing], format="csr"))
        return matrix, np.concatenate([-room, np.ones(is_forced.sum())])


def _after_fixing(
    table: ImpactTable,
    lagrangian: ImpactLagrangian,
    plan: Chosen,
    reached: float,
    core: Chosen | None,
) -> _Remainder:
    """Leave out the columns and pairs that no plan with a sum of at most `reached` can use."""
    best = lagrangian.best
    gap = reached * (1 + FIXING_MARGIN) - best.bound
    kept = (best.reduced_costs <= gap) | plan
    forced = (-best.reduced_costs > gap) & plan
    fallback = table.fallback
    if core is not None:
        kept &= core | plan
        forced |= plan & (lagrangian.shares > _WHOLE_SHARE)
        fallback = table.charges(plan, _SENSORS_IN_CORE_LIST)

    # To pass a row's multiplier by more than the gap makes a plan worse. Its list can end there, or
    # at a column that every good plan has.
    pairs = table.pairs.where(kept[table.pairs.column])
    is_too_far = pairs.distance > (best.of_rows + gap)[pairs.row]
    end_of_list = pairs.where(is_too_far | forced[pairs.column]).kth(1)
    fallback = np.minimum(fallback, end_of_list)
    pairs = pairs.where(pairs.distance < fallback[pairs.row])
    return _Remainder(pairs, fallback, kept, forced)


def _levels_of(pairs: Neighbours, fallback: PerRow) -> _Levels:
    row_of_pair = pairs.row
    starts_row = np.diff(row_of_pair, prepend=-1) > 0
    starts_level = starts_row | (np.diff(pairs.distance, prepend=-1) > 0)

    row = row_of_pair[starts_level]
    impact = pairs.distance[starts_level]
    is_first = starts_row[starts_level]
    is_last = np.roll(is_first, -1)
    next_impact = np.where(is_last, fallback[row], np.roll(impact, -1))
    return _Levels(row, impact, next_impact, is_first, of_pair=starts_level.cumsum() - 1)

"""An impact table as an integer program (Elloumi's, which has a variable for each distinct impact).

A row's levels are its distinct impacts c₁ < c₂ < …, and then its fallback. The variable zₖ is 1 if
the plan has no column at level k or below, and it costs cₖ₊₁ − cₖ. With z₀ = 1, each level has the
inequality zₖ − zₖ₋₁ + (its columns) ≥ 0.
"""

import math

import numpy as np
from scipy import sparse

from sensorjax.core.deadline import Deadline
from sensorjax.core.incumbent import Run
from sensorjax.core.programs.program import Outcome, Program
from sensorjax.core.programs.solve import solve_program
from sensorjax.cover.formulation import packing_rows
from sensorjax.cover.instance import Chosen
from sensorjax.facility.impact.lagrangian import Lagrangian
from sensorjax.facility.impact.table import Table


class ImpactProgram:
    """With a `lagrangian`, it has only what a plan as good as the run's best could use. Confined to
    a `core` of columns too, it is only a way to find plans, and gives no bound."""

    def __init__(
        self,
        table: Table,
        run: Run[Chosen],
        lagrangian: Lagrangian | None,
        core: Chosen | None = None,
    ) -> None:
        self.table = table
        self.run = run
        self._plan = run.best
        self._bounds = core is None
        self._reached = run.objective * table.instance.total
        kept = np.ones(table.instance.columns.columns, bool)
        forced = ~kept
        pairs = table.pairs
        fallback = table.fallback
        if lagrangian is not None and self._plan is not None:
            bound, paid, reduced, _ = lagrangian.best
            gap = self._reached * (1 + 1e-7) - bound
            kept = (reduced <= gap) | self._plan
            forced = (-reduced > gap) & self._plan
            if core is not None:
                kept &= core | self._plan
                forced |= self._plan & (lagrangian.shares > 0.99)
                fallback = table.charges(self._plan, 3)
            pairs = pairs.where(kept[pairs.column])
            # To pass a row's multiplier by more than the gap makes a plan worse. Its list can end
            # there, or at a column that every good plan has.
            ends = forced[pairs.column] | (
                pairs.distance > (paid[: len(fallback)] + gap)[pairs.row]
            )
            fallback = np.minimum(fallback, pairs.where(ends).kth(1))
            pairs = pairs.where(pairs.distance < fallback[pairs.row])
        self._pairs = pairs
        self._fallback = fallback
        self._columns = np.flatnonzero(kept)
        self._forced = forced[kept]

    @property
    def size(self) -> int:
        return len(self._pairs.column)

    def solve(self, deadline: Deadline, backend: str) -> Chosen | None:
        """Offers its plans and bounds to the run. Returns the optimum, if it finishes."""
        table = self.table
        run = self.run
        pairs = self._pairs
        columns = self._columns
        offset = float(np.minimum(pairs.kth(1), self._fallback).sum())
        program, start = self._program(deadline)

        def plan_of(outcome: Outcome) -> Chosen | None:
            if outcome.x is None:
                return None
            plan = np.zeros(table.instance.columns.columns, bool)
            plan[columns] = outcome.x[: len(columns)] > 0.5
            return plan

        def report(outcome: Outcome) -> None:
            run.offer(plan_of(outcome))
            # With a valid start, a claim that there is no plan can only come from rounding.
            if self._bounds and not (outcome.infeasible and self._plan is not None):
                run.offer_bound(table.objective_bound(min(offset + outcome.bound, self._reached)))

        reached = math.inf if start is None else float(program.cost @ start)
        start = start if backend == "auto" else None
        outcome = solve_program(
            program,
            deadline,
            backend,
            start=start,
            reached=reached,
            stop=self._is_proved,
            report=report,
        )
        return plan_of(outcome) if outcome.finished else None

    def _is_proved(self) -> bool:
        return self.run.proved

    def _program(self, deadline: Deadline) -> tuple[Program, np.ndarray | None]:
        """Also the point for the best plan. The variables are the columns, and then each z."""
        instance = self.table.instance.columns
        pairs = self._pairs
        columns = self._columns
        row = pairs.row
        count = len(columns)
        opens_row = np.diff(row, prepend=-1) > 0
        opens = opens_row | (np.diff(pairs.distance, prepend=-1) > 0)
        level = opens.cumsum() - 1
        impact = pairs.distance[opens]
        row = row[opens]
        first = opens_row[opens]
        levels = len(impact)
        later = np.flatnonzero(~first)
        following = np.where(np.roll(first, -1), self._fallback[row], np.roll(impact, -1))
        possible = following < np.inf

        own = np.arange(levels)
        entries = (
            np.r_[np.ones(self.size + levels), -np.ones(len(later))],
            (
                np.r_[level, own, later],
                np.r_[np.searchsorted(columns, pairs.column), count + own, count + later - 1],
            ),
        )
        most, room = packing_rows(instance.part(np.zeros(0, int), columns), deadline.share(0.25))
        required = sparse.csr_array(sparse.eye_array(count))[self._forced]
        limits = sparse.vstack([-most, required], format="csr")
        limits.resize((len(room) + int(self._forced.sum()), count + levels))
        matrix = sparse.vstack([sparse.csr_array(entries, (levels, count + levels)), limits], "csr")
        program = Program(
            cost=np.r_[np.zeros(count), np.where(possible, following - impact, 0)],
            matrix=sparse.csr_array(matrix, dtype=float),
            floor=np.r_[first, -room, np.ones(self._forced.sum())].astype(float),
            ceiling=np.r_[np.ones(count), possible].astype(float),
            integer=np.arange(count + levels) < count,
            tight=True,
            whole_objective=True,
        )
        if self._plan is None:
            return program, None
        nearest = pairs.where(self._plan[pairs.column]).kth(1)
        return program, np.r_[self._plan[columns], impact < nearest[row]].astype(float)

"""Fields with too many rows to list, such as a region under very many overlapping ranges.

A full cover is found by row generation: solve on some rows, find the plan's holes, add them as
rows, and repeat. Each round's problem is a relaxation, so its bound holds for the field. A partial
cover is found on a sample of the rows.
"""

from __future__ import annotations

import itertools
import math
from typing import TYPE_CHECKING

import equinox as eqx
import numpy as np

from sensorjax.core.deadline import Deadline
from sensorjax.core.incumbent import INVALID, Instance, Result, Run, Score, Solver
from sensorjax.core.problem import Needs
from sensorjax.core.solution import with_bound
from sensorjax.cover.greedy import greedy_plan
from sensorjax.cover.instance import Chosen, CoverInstance
from sensorjax.geometry.targets.base import Counts
from sensorjax.placement.evaluate import without_shortfall
from sensorjax.placement.instances.listed import ListedProblem, pattern_of, repaired
from sensorjax.placement.model import build_model, columns_of, new_sensors
from sensorjax.placement.report import report
from sensorjax.placement.solution import Placement

if TYPE_CHECKING:
    from sensorjax.geometry.regions.region import Points
    from sensorjax.geometry.targets.areas import DiscAreas
    from sensorjax.placement.problem import PlacementProblem

_QUICK_ROUNDS = 4  # for a heuristic


class UnlistedInstance(Instance[Placement]):
    """Its answers are whole plans, each judged exactly, and with no bound of its own."""

    def __init__(self, problem: PlacementProblem, rows: DiscAreas, needs: Needs) -> None:
        self.problem = problem
        self.rows = rows
        self.needs = needs
        self.existing = None if problem.existing is None else np.asarray(problem.existing)
        self.q = np.asarray(problem.q)[0]
        self.points, self.weights = rows.lattice(8 if problem.maximise else 2)
        self.latest: Placement | None = None
        """The plan of the last round, which may have holes."""

    @property
    def maximise(self) -> bool:
        return self.problem.maximise

    def score(self, answer: Placement) -> Score:
        loss = -answer.objective if self.maximise else answer.objective
        return (float(loss), 0.0) if answer.valid else INVALID

    def solution(self, result: Result[Placement]) -> Placement:
        plan = result.answer or self.latest
        bound = result.bound
        if plan is None or (result.answer is None and plan.valid):
            points = self._on(self.points)
            return report(self.problem, points, build_model(points), None, bound)
        bound = min(bound, plan.notes.total_weight) if self.maximise else bound
        return with_bound(plan, bound, maximise=self.maximise)

    def solve_by(self, solver: Solver, run: Run[Placement]) -> None:
        problem = self.problem
        rows = self.rows
        deadline = run.deadline
        effort = self.needs.effort
        if problem.maximise:
            budget = math.inf if problem.budget is None else float(problem.budget)
            run.offer_bound(rows.most_weight(problem.most_q, self.existing, budget))
            sample = problem.on_points(rows.at(self.points, self.weights))
            plan = self._solve(sample, solver, run, deadline.share(0.9))
            return self._offer(run, np.asarray(plan.counts))
        run.offer_bound(rows.least_cost(self.q, self.existing))
        if effort == "anytime":
            return self._anytime(solver, run)
        for rounds in itertools.count(1):
            settled = self._round(solver, run, deadline.share(0.5))
            if settled or run.done or (effort != "exact" and rounds >= _QUICK_ROUNDS and run.best):
                break
        return None

    def offer_pattern(self, run: Run[Placement]) -> None:
        """The field's regular pattern with its holes filled, if the rules allow it."""
        problem = self.problem
        counts = pattern_of(self.problem, self.rows)
        if counts is not None and problem.restrictions().allow(new_sensors(problem, counts)):
            self._repair(run, counts, self.rows.holes(counts, self.q))

    def _anytime(self, solver: Solver, run: Run[Placement]) -> None:
        """Generate rows first, for the bound and perhaps a proof. Then look for better plans on all
        the rows of as many sites as can be afforded: the best plan's, and a fresh draw of
        others."""
        deadline = run.deadline
        random = run.random()
        generating = deadline.share(0.45)
        self.offer_pattern(run)
        if run.best is None:  # a plan at once
            self._round(_greedy, run, deadline)
        while not (run.proved or generating.passed):
            self._round(solver, run, deadline.share(0.12))
        share = 0.7 / self.rows.excess(deadline.left, weighted=False)
        closing = deadline.share(0.8)
        while not (run.proved or closing.passed):
            usable = random.random(self.problem.field.costs.shape) < share
            for held in (self.existing, run.best and run.best.counts):
                usable |= False if held is None else np.asarray(held) > 0
            plan = self._solve(self.problem.listed(usable), solver, run, deadline.share(0.98))
            run.offer(plan if plan.valid else None)

    def _round(self, solver: Solver, run: Run[Placement], deadline: Deadline) -> bool:
        """Returns whether more rows would change nothing."""
        self.latest = plan = self._solve(self._on(self.points), solver, run, deadline)
        run.offer_bound(plan.bound)
        if not plan.valid:
            return True
        holes = self.rows.holes(np.asarray(plan.counts), self.q)
        self.points = np.vstack([self.points, holes])
        self._repair(run, np.asarray(plan.counts), holes)
        return not len(holes)

    def _repair(self, run: Run[Placement], counts: Counts, holes: Points) -> None:
        """Add sensors until no hole is left, and offer the plan. The rules may forbid that."""
        while len(holes):
            rest = eqx.tree_at(
                lambda p: p.existing, self._on(holes), counts, is_leaf=lambda x: x is None
            )
            if not (patched := self._solve(rest, _greedy, run, Deadline(None))).valid:
                self.points = np.vstack([self.points, holes])
                return
            counts = np.asarray(patched.counts)
            holes = self.rows.holes(counts, self.q)
        self._offer(run, counts)

    def _offer(self, run: Run[Placement], counts: Counts) -> None:
        """Judge a plan on the rows of its own sensors, which are few."""
        points = self.problem.listed(counts > 0)
        listed = ListedProblem(self.problem, points, prune=self.needs.prune)
        chosen = np.asarray(columns_of(points, counts))[listed.cover.origin]
        run.offer(without_shortfall(listed.solution(Result(chosen, listed.cover.simple_bound))))

    def _on(self, points: Points) -> PlacementProblem:
        return self.problem.on_points(self.rows.at(points))

    def _solve(
        self, points: PlacementProblem, solver: Solver, run: Run[Placement], deadline: Deadline
    ) -> Placement:
        listed = ListedProblem(self.problem, points, prune=self.needs.prune)
        inner = run.nested(listed.cover, deadline)
        if run.best is not None and self.needs.effort == "anytime" and solver is not _greedy:
            inner.offer(repaired(listed.cover, points, np.asarray(run.best.counts)))
        solver(listed.cover, inner)
        return listed.solution(inner.result())


def _greedy(instance: CoverInstance, run: Run[Chosen]) -> None:
    run.offer(greedy_plan(instance))

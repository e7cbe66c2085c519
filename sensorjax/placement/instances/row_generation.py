"""Fields with too many rows to list, such as a region under very many overlapping ranges.

A full cover is found by row generation: solve on some rows, find the plan's holes, add them as
rows, and repeat. Each round's problem is a relaxation, so its bound holds for the field. A partial
cover is found on a sample of the rows.
"""

import itertools
import math
from typing import NamedTuple

import equinox as eqx
import numpy as np

from sensorjax.core.deadline import Deadline
from sensorjax.core.incumbent import INVALID, Instance, Result, Run, Score, Solver
from sensorjax.core.problem import Needs
from sensorjax.core.solution import with_bound
from sensorjax.cover.greedy import greedy_plan
from sensorjax.cover.instance import Chosen, CoverInstance
from sensorjax.geometry.targets.base import Areas, Counts, PlanePoints
from sensorjax.placement.assembly import placement_of
from sensorjax.placement.base import PlacementProblem
from sensorjax.placement.evaluate import without_shortfall
from sensorjax.placement.instances.listed import ListedProblem, pattern_of, repaired
from sensorjax.placement.model import build_model, columns_of, new_sensors
from sensorjax.placement.solution import Placement


class GenerationParameters(NamedTuple):
    """What tunes row generation. Each time is a share of the time that is left."""

    first_rows_per_radius: float = 2
    """How fine the first lattice of a full cover is. Holes soon add the rows that matter."""
    samples_per_radius: float = 8
    """How fine the lattice of a partial cover is. It is the only one, so it is finer."""
    sample_time: float = 0.9
    """For a partial cover on its lattice. The rest is for weighing the plan exactly."""
    round_time: float = 0.5
    """For each round of a method that is not anytime."""
    quick_rounds: int = 4
    """A heuristic stops after so many rounds, if it has a plan."""
    generating_time: float = 0.45
    """For all the rounds of an anytime method."""
    anytime_round_time: float = 0.12
    """For each of those rounds."""
    drawing_time: float = 0.8
    """After that, for the searches on sites drawn at random. None starts once it has passed."""
    draw_time: float = 0.98
    """For each of those searches."""
    draw_size: float = 0.7
    """A draw has this share of as many sites as there is time to list the rows of."""


_PARAMETERS = GenerationParameters()


class UnlistedInstance(Instance[Placement]):
    """Its answers are whole plans, each judged exactly, and with no bound of its own."""

    def __init__(self, problem: PlacementProblem, areas: Areas, needs: Needs) -> None:
        self.problem = problem
        self.areas = areas
        self.needs = needs
        self.existing = None if problem.existing is None else np.asarray(problem.existing)
        self.q = np.asarray(problem.q)[0]
        if problem.maximise:
            self.points, self.weights = areas.lattice(_PARAMETERS.samples_per_radius)
        else:
            self.points, self.weights = areas.lattice(_PARAMETERS.first_rows_per_radius)
        self.latest: Placement | None = None
        """The plan of the last round, which may have holes."""

    @property
    def maximise(self) -> bool:
        return self.problem.maximise

    def score(self, answer: Placement) -> Score:
        if not answer.valid:
            return INVALID
        loss = -answer.objective if self.maximise else answer.objective
        return float(loss), 0.0

    def solution(self, result: Result[Placement]) -> Placement:
        """The best plan or, if there is none, the last round's account of what went wrong."""
        plan = result.answer
        if plan is None and self.latest is not None and not self.latest.valid:
            plan = self.latest
        if plan is None:  # time ran out
            points = self._on(self.points)
            return placement_of(self.problem, points, build_model(points), None, result.bound)

        bound = result.bound
        if self.maximise:
            bound = min(bound, plan.notes.total_weight)
        return with_bound(plan, bound, maximise=self.maximise)

    def solve_by(self, solver: Solver, run: Run[Placement]) -> None:
        if self.maximise:
            self._cover_sample(solver, run)
            return
        run.offer_bound(self.areas.least_cost(self.q, self.existing))
        if self.needs.effort == "anytime":
            self._generate_for_a_time(solver, run)
            self._search_drawn_sites(solver, run)
        else:
            self._generate_until_settled(solver, run)

    def offer_pattern(self, run: Run[Placement]) -> None:
        """Offer the field's regular pattern with its holes filled, if the rules allow it."""
        problem = self.problem
        counts = pattern_of(problem)
        if counts is not None and problem.restrictions().allow(new_sensors(problem, counts)):
            self._repair(run, counts, self.areas.holes(counts, self.q))

    def _cover_sample(self, solver: Solver, run: Run[Placement]) -> None:
        problem = self.problem
        budget = math.inf if problem.budget is None else float(problem.budget)
        run.offer_bound(self.areas.most_weight(problem.most_q, self.existing, budget))

        sample = problem.on_points(self.areas.at(self.points, self.weights))
        plan = self._solve(sample, solver, run, run.deadline.share(_PARAMETERS.sample_time))
        self._offer(run, np.asarray(plan.counts))

    def _generate_until_settled(self, solver: Solver, run: Run[Placement]) -> None:
        is_quick = self.needs.effort != "exact"
        for rounds in itertools.count(1):
            is_settled = self._round(solver, run, run.deadline.share(_PARAMETERS.round_time))
            is_enough = is_quick and rounds >= _PARAMETERS.quick_rounds and run.best is not None
            if is_settled or is_enough or run.done:
                return

    def _generate_for_a_time(self, solver: Solver, run: Run[Placement]) -> None:
        """Get a plan at once. Then generate rows, for the bound and perhaps a proof."""
        generating = run.deadline.share(_PARAMETERS.generating_time)
        self.offer_pattern(run)
        if run.best is None:
            self._round(_greedy, run, run.deadline)
        while not (run.proved or generating.passed):
            self._round(solver, run, run.deadline.share(_PARAMETERS.anytime_round_time))

    def _search_drawn_sites(self, solver: Solver, run: Run[Placement]) -> None:
        """Look for better plans on all the rows of some sites: the best plan's, and random ones."""
        random = run.random()
        chance = _PARAMETERS.draw_size / self.areas.excess(run.deadline.left, weighted=False)
        drawing = run.deadline.share(_PARAMETERS.drawing_time)
        while not (run.proved or drawing.passed):
            usable = random.random(self.problem.rules.shape) < chance
            if self.existing is not None:
                usable |= self.existing > 0
            if run.best is not None:
                usable |= np.asarray(run.best.counts) > 0

            points = self.problem.listed(usable)
            plan = self._solve(points, solver, run, run.deadline.share(_PARAMETERS.draw_time))
            if plan.valid:
                run.offer(plan)

    def _round(self, solver: Solver, run: Run[Placement], deadline: Deadline) -> bool:
        """Solve on the rows so far, and add the plan's holes. True if more rows are of no use."""
        plan = self._solve(self._on(self.points), solver, run, deadline)
        self.latest = plan
        run.offer_bound(plan.bound)
        if not plan.valid:
            return True

        counts = np.asarray(plan.counts)
        holes = self.areas.holes(counts, self.q)
        self.points = np.vstack([self.points, holes])
        self._repair(run, counts, holes)
        return not len(holes)

    def _repair(self, run: Run[Placement], counts: Counts, holes: PlanePoints) -> None:
        """Add sensors until no hole is left, and offer the plan. The rules may forbid that."""
        while len(holes):
            rest = _with_existing(self._on(holes), counts)
            patched = self._solve(rest, _greedy, run, Deadline(None))
            if not patched.valid:
                self.points = np.vstack([self.points, holes])
                return
            counts = np.asarray(patched.counts)
            holes = self.areas.holes(counts, self.q)
        self._offer(run, counts)

    def _offer(self, run: Run[Placement], counts: Counts) -> None:
        """Judge a plan on the rows of its own sensors, which are few."""
        points = self.problem.listed(counts > 0)
        listed = ListedProblem(self.problem, points, prune=self.needs.prune)
        chosen = np.asarray(columns_of(points, counts))[listed.cover.origin]
        plan = listed.solution(Result(chosen, listed.cover.simple_bound))
        run.offer(without_shortfall(plan))

    def _on(self, points: PlanePoints) -> PlacementProblem:
        """The problem whose rows are these points."""
        return self.problem.on_points(self.areas.at(points))

    def _solve(
        self, points: PlacementProblem, solver: Solver, run: Run[Placement], deadline: Deadline
    ) -> Placement:
        """Solve a problem of points. An anytime method starts from the best plan so far."""
        listed = ListedProblem(self.problem, points, prune=self.needs.prune)
        inner = run.nested(listed.cover, deadline)
        if run.best is not None and self.needs.effort == "anytime" and solver is not _greedy:
            inner.offer(repaired(listed.cover, points, np.asarray(run.best.counts)))
        solver(listed.cover, inner)
        return listed.solution(inner.result())


def _with_existing(problem: PlacementProblem, counts: Counts) -> PlacementProblem:
    return eqx.tree_at(lambda one: one.rules.existing, problem, counts, is_leaf=lambda x: x is None)


def _greedy(instance: CoverInstance, run: Run[Chosen]) -> None:
    run.offer(greedy_plan(instance))

"""Regions with so many overlapping ranges that listing every face would take too long.

For a full cover, witnesses are added lazily: solve, find the plan's holes, add them, repeat. Each
round's problem is a relaxation, so its bound holds for the region.
"""

import contextlib
import functools
import math
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import numpy as np
import shapely
from jaxtyping import PRNGKeyArray

from sensorjax.core.method import Deadline, Progress
from sensorjax.core.solution import Status
from sensorjax.geometry.discs import Discs
from sensorjax.geometry.faces import holders, hole_points, size_of
from sensorjax.geometry.grid import tile_centres
from sensorjax.geometry.region import Points
from sensorjax.placement import entry
from sensorjax.placement.greedy import Greedy
from sensorjax.placement.instance import instance_of
from sensorjax.placement.model import build_model, columns_of
from sensorjax.placement.problems import PlacementProblem
from sensorjax.placement.regions import (
    Counts,
    area_bound,
    finished,
    of_region,
    on_faces,
    on_points,
    pattern_counts,
    with_bound,
)
from sensorjax.placement.report import report
from sensorjax.placement.solution import Placement

Solver = Callable[[PlacementProblem, Deadline], Placement]

MOST_ARCS, MOST_ENTRIES = 2e6, 3e6
MOST_WEIGHTED_ENTRIES = 1e7
_AMPLE_SECONDS = 8  # with less time than this, those limits fall in proportion
_QUICK_ROUNDS = 4
_MOST_SAMPLES = 2e5


def excess(problem: PlacementProblem, discs: Discs, deadline: Deadline) -> float:
    """How many times too many sensors there are to list every face: it can be done up to 1."""
    weighted = problem.goal == "coverage"
    arcs, entries = size_of(discs, weighted=weighted)
    most = MOST_WEIGHTED_ENTRIES if weighted else MOST_ENTRIES
    share = float(np.clip(deadline.left / _AMPLE_SECONDS, 0.1, 1))
    return max((arcs / MOST_ARCS / share) ** (1 / 2), (entries / most / share) ** (1 / 3))


class Witnesses:
    """The witnesses so far, the best bound that they gave, and the best plan without holes."""

    def __init__(
        self, problem: PlacementProblem, discs: Discs, key: PRNGKeyArray, *, prune: bool = True
    ) -> None:
        self.problem, self.discs, self.key, self.prune = problem, discs, key, prune
        self.points = _samples(self.discs, 2)[0]
        self.bound, self.rounds, self.settled = area_bound(problem, discs), 0, False
        self.best: Placement | None = None
        self.latest: Any = None

    def solve(self, solver: Solver, deadline: Deadline) -> None:
        """One round. It is `settled` when the solver has no more to say."""
        relaxed = self._on(self.points)
        plan = solver(relaxed, deadline)
        self.latest, self.rounds = of_region(plan, self.problem, relaxed), self.rounds + 1
        if not plan.valid:
            self.settled = True
            return
        self.bound = max(self.bound, float(plan.bound))
        counts: Any = np.asarray(plan.counts)
        holes = self._holes(counts)
        self.settled = not len(holes)
        self.points = np.vstack([self.points, holes])
        if (counts := self._repaired(counts, holes)) is not None:
            self.offer(finished(self.problem, counts, 0, prune=self.prune))

    def lay_pattern(self) -> None:
        """Offer a regular pattern with its holes filled, if the rules allow it."""
        if (counts := pattern_counts(self.problem, self.discs)) is None:
            return
        rules = instance_of(build_model(self._on(np.zeros((0, 2)))))
        chosen = columns_of(self.problem, counts)
        if chosen[rules.origin].sum() < chosen.sum() or rules.best(chosen[rules.origin]) is None:
            return
        if (counts := self._repaired(counts, self._holes(counts))) is not None:
            self.offer(finished(self.problem, counts, 0, prune=self.prune))

    def offer(self, plan: Placement) -> None:
        if plan.valid and (self.best is None or plan.objective < self.best.objective):
            self.best = plan

    @property
    def proved(self) -> bool:
        """Whether the best plan is optimal, or there can be none."""
        if self.best is None:
            return self.latest is not None and int(self.latest.status) == Status.INFEASIBLE
        return int(self.answer().status) == Status.OPTIMAL

    def answer(self) -> Placement:
        if self.best is not None:
            return with_bound(self.best, self.bound)
        if self.latest is not None and not self.latest.valid:
            return self.latest
        relaxed = self._on(self.points)
        plan = of_region(report(relaxed, build_model(relaxed), None), self.problem, relaxed)
        return plan if plan.status == Status.INFEASIBLE else with_bound(plan, self.bound)

    def _on(self, points: Points) -> PlacementProblem:
        return on_points(self.problem, self.discs.field_of(points, holders(self.discs, points)))

    def _holes(self, counts: Counts) -> Points:
        return hole_points(self.problem.field, counts, np.asarray(self.problem.q)[0])

    def _repaired(self, counts: Counts, holes: Points) -> Counts | None:
        """Add sensors until no hole is left. The rules may forbid it."""
        while len(holes):
            rest = eqx.tree_at(
                lambda p: p.existing, self._on(holes), counts, is_leaf=lambda leaf: leaf is None
            )
            patched = Greedy().run(rest, Deadline(None), self.key)
            if not patched.valid:
                self.points = np.vstack([self.points, holes])
                return None
            counts = np.asarray(patched.counts)
            holes = self._holes(counts)
        return counts


def cover_lazily(
    witnesses: Witnesses, solver: Solver, deadline: Deadline, exact: bool
) -> Placement:
    """An `exact` solver goes on to a proof, and any other for a few rounds."""
    while exact or witnesses.rounds < _QUICK_ROUNDS or witnesses.best is None:
        witnesses.solve(solver, deadline.share(0.5))
        if witnesses.settled or witnesses.proved or deadline.passed:
            break
    return witnesses.answer()


def cover_automatically(
    problem: PlacementProblem,
    discs: Discs,
    deadline: Deadline,
    key: PRNGKeyArray,
    progress: Progress | None,
) -> Placement:
    """Witnesses first, for the bound and perhaps a proof. Then better plans, from every face of as
    many sites as can be afforded: the best plan's, and a fresh draw of the others each time."""
    witnesses, told = Witnesses(problem, discs, key), [(math.inf, 0.0)]

    def tell() -> None:
        best = math.inf if witnesses.best is None else float(witnesses.best.objective)
        if progress and told[-1] != (best, witnesses.bound):
            told.append((best, witnesses.bound))
            progress(*told[-1])

    def solver(points: PlacementProblem, until: Deadline) -> Placement:
        start = None if witnesses.best is None else np.asarray(witnesses.best.counts)
        return entry.auto(points, until, key, progress=None, start=start)

    with contextlib.suppress(KeyboardInterrupt):
        first = deadline.share(0.45)
        witnesses.lay_pattern()
        if witnesses.best is None:  # a plan at once
            witnesses.solve(functools.partial(Greedy().run, key=key), deadline)
        tell()
        while not (witnesses.proved or first.passed):
            witnesses.solve(solver, deadline.share(0.12))
            tell()
        random = np.random.default_rng(np.asarray(jax.random.key_data(key)))
        share, closing = 0.7 / excess(problem, discs, deadline), deadline.share(0.8)
        while not (witnesses.proved or closing.passed):
            usable = random.random(problem.field.costs.shape) < share
            for held in (problem.existing, getattr(witnesses.best, "counts", None)):
                usable |= False if held is None else np.asarray(held) > 0
            points = on_faces(problem, usable)
            witnesses.offer(of_region(solver(points, deadline), problem, points))
            tell()
    return witnesses.answer()


def cover_most(
    problem: PlacementProblem, discs: Discs, solver: Solver, deadline: Deadline, prune: bool
) -> Placement:
    """Choose on a fine sample, and measure the choice exactly. The bound ignores overlaps."""
    field: Any = problem.field
    points, weights = _samples(discs, 8)
    sample = on_points(problem, discs.field_of(points, holders(discs, points), weights))
    counts = np.asarray(solver(sample, deadline.share(0.9)).counts)
    plan = finished(problem, counts, math.inf, prune=prune)
    # A covered point is seen `most_q` times in some modality, and no disc holds more than this.
    radii = np.r_[discs.radii, 0][discs.index].max(0).T
    worth = np.pi * radii**2 * field.region.density.values.max()
    bound = float(plan.notes.total_weight)
    if problem.budget is not None and problem.most_q and (field.costs[worth > 0] > 0).all():
        rate = (worth[worth > 0] / field.costs[worth > 0]).max(initial=0)
        held = 0 if problem.existing is None else (worth * problem.existing).sum()
        bound = min(bound, (held + rate * float(problem.budget)) / problem.most_q)
    return with_bound(plan, bound)


def _samples(discs: Discs, per_radius: float) -> tuple[Points, Any]:
    """A lattice in the region, with a point in each of its parts, and the density at each."""
    region = discs.region
    extent = np.ptp(region.bounds, axis=0)
    spacing = min(float(np.median(discs.radii)), extent.max() / 4) / per_radius
    points = tile_centres(region, max(spacing, math.sqrt(extent.prod() / _MOST_SAMPLES)))
    points = points[shapely.contains_xy(region.outline, *points.T)]
    parts = shapely.point_on_surface(shapely.get_parts(region.outline))
    points = np.vstack([points, shapely.get_coordinates(parts)])
    xs, ys, values = region.density
    x, y = points.T
    return points, values[np.searchsorted(xs[1:-1], x), np.searchsorted(ys[1:-1], y)]

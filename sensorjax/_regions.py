"""Placement methods know only of points, so a region reaches them as its witnesses."""

from typing import Any

from jaxtyping import PRNGKeyArray

from sensorjax._methods import Auto, Exact
from sensorjax.core.arrays import is_traced
from sensorjax.core.method import Deadline, Method
from sensorjax.geometry.discs import Discs
from sensorjax.placement import crowded, entry, regions
from sensorjax.placement.problems import PlacementProblem
from sensorjax.placement.solution import Placement
from sensorjax.placement.tiles import Tiled


def solve_region(
    problem: PlacementProblem, method: Method, deadline: Deadline, key: PRNGKeyArray
) -> Placement:
    def solver(points: PlacementProblem, until: Deadline) -> Any:
        return method.run(points, until, key)

    exact, prune = isinstance(method, Exact), getattr(method, "prune", True)
    # A tiled method's factor, and the optimum of an area, rest on having every face.
    needs_all = isinstance(method, Tiled) or (exact and problem.goal == "coverage")
    discs = Discs(problem.field)
    if needs_all or is_traced(problem, key) or crowded.excess(problem, discs, deadline) <= 1:
        points = regions.on_faces(problem)
        if isinstance(method, Auto) and problem.goal == "cost":
            start = regions.pattern_counts(problem, discs)
            plan = entry.auto(points, deadline, key, progress=method.progress, start=start)
        else:
            plan = solver(points, deadline)
        plan = regions.of_region(plan, problem, points)
        if problem.goal != "cost" or is_traced(plan) or not plan.valid:
            return plan
        return regions.with_bound(plan, max(float(plan.bound), regions.area_bound(problem, discs)))
    if problem.goal == "coverage":
        progress = method.progress if isinstance(method, Auto) else None
        method = Auto() if progress else method  # the sample's figures are not the region's
        plan = crowded.cover_most(problem, discs, solver, deadline, prune)
        if progress:
            progress(float(plan.objective), float(plan.bound))
        return plan
    if isinstance(method, Auto):
        return crowded.cover_automatically(problem, discs, deadline, key, method.progress)
    return crowded.cover_lazily(
        crowded.Witnesses(problem, discs, key, prune=prune), solver, deadline, exact
    )

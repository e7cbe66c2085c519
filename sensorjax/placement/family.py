"""The placement family: how its problems reach the methods."""

from __future__ import annotations

from typing import TYPE_CHECKING, cast

from sensorjax.core.incumbent import Result
from sensorjax.core.problem import Family, Needs, Reduction
from sensorjax.cover.auto import solve_automatically
from sensorjax.placement.bounds import area_bound
from sensorjax.placement.evaluate import evaluate_placement
from sensorjax.placement.instances.listed import ListedProblem, pattern_of, repaired
from sensorjax.placement.instances.row_generation import UnlistedInstance
from sensorjax.placement.methods.exact import exact
from sensorjax.placement.methods.search import search
from sensorjax.placement.model import build_model
from sensorjax.placement.report import report

if TYPE_CHECKING:
    from sensorjax.geometry.targets.areas import DiscAreas
    from sensorjax.placement.problem import PlacementProblem


def reduce_placement(problem: PlacementProblem, needs: Needs) -> Reduction:
    """A traced problem becomes a `Model`, and a concrete one an instance of the engine."""
    if needs.traced:
        model = build_model(points := problem.listed())
        return Reduction(model, lambda result: report(problem, points, model, *result))
    rows = problem.field.target_set
    # A sample proves nothing, and holes do not tell what can be reached.
    needs_all = (needs.effort == "exact" and problem.maximise) or problem.share is not None
    if not needs_all and rows.excess(needs.deadline.left, weighted=problem.maximise) > 1:
        unlisted = UnlistedInstance(problem, cast("DiscAreas", rows), needs)
        return Reduction(unlisted, unlisted.solution)
    points = problem.on_points(rows.listed(weighted=problem.weighs))
    listed = ListedProblem(problem, points, prune=needs.prune)
    if points is problem or problem.maximise:
        return listed.reduction()
    counts = pattern_of(problem, rows) if needs.effort == "anytime" else None
    plan = None if counts is None else repaired(listed.cover, points, counts)
    return listed.reduction()._replace(start=Result(plan, area_bound(problem)))


PLACEMENT = Family(
    evaluate_placement, reduce_placement, solve_automatically, exact, search, traces_exact=True
)

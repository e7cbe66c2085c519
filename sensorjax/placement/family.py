"""The placement family: how its problems reach the methods."""

from sensorjax.core.incumbent import Result
from sensorjax.core.problem import Family, Needs, Reduction
from sensorjax.cover.auto import solve_automatically
from sensorjax.placement.assembly import placement_of
from sensorjax.placement.base import PlacementProblem
from sensorjax.placement.bounds import area_bound
from sensorjax.placement.evaluate import evaluate_placement
from sensorjax.placement.instances.listed import ListedProblem, pattern_of, repaired
from sensorjax.placement.instances.row_generation import UnlistedInstance
from sensorjax.placement.methods.exact import exact
from sensorjax.placement.methods.search import search
from sensorjax.placement.model import build_model
from sensorjax.placement.shortfall import radius_for_all
from sensorjax.placement.solution import Placement


def reduce_placement(problem: PlacementProblem, needs: Needs) -> Reduction:
    """A traced problem becomes a `Model`, and a concrete one an instance of the engine."""
    if needs.traced:
        return _reduce_traced(problem)

    # A sample proves nothing, and holes do not tell what can be reached.
    needs_all_rows = (needs.effort == "exact" and problem.maximise) or problem.share is not None
    if not needs_all_rows:
        areas = problem.field.target_set.unlisted(needs.deadline.left, weighted=problem.maximise)
        if areas is not None:
            instance = UnlistedInstance(problem, areas, needs)
            return Reduction(instance, instance.solution)
    return _reduce_listed(problem, needs)


def _reduce_traced(problem: PlacementProblem) -> Reduction:
    points = problem.listed()
    model = build_model(points)

    def solution(result: Result) -> Placement:
        return placement_of(problem, points, model, result.answer, result.bound)

    return Reduction(model, solution)


def _reduce_listed(problem: PlacementProblem, needs: Needs) -> Reduction:
    points = problem.listed()
    listed = ListedProblem(problem, points, prune=needs.prune)
    if points is problem or problem.maximise:
        return listed.reduction()

    # Shapes tell more than their rows do: a bound and, if there is time, a plan to start from.
    plan = None
    if needs.effort == "anytime":
        counts = pattern_of(problem)
        if counts is not None:
            plan = repaired(listed.cover, points, counts)
    return listed.reduction()._replace(start=Result(plan, area_bound(problem)))


PLACEMENT = Family(
    evaluate_placement,
    reduce_placement,
    auto=solve_automatically,
    exact=exact,
    search=search,
    traces_exact=True,
    radius_for_all=radius_for_all,
)
PRODUCT = PLACEMENT._replace(search=None)

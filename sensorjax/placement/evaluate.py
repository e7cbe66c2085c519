"""A given choice of sensors as a `Placement`, as it stands."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from sensorjax.core.arrays import AnyArray, Condition, is_traced, namespace
from sensorjax.core.bits import Flags
from sensorjax.core.problem import Choice
from sensorjax.core.solution import Verdict, judge
from sensorjax.placement.assembly import placement_of
from sensorjax.placement.base import PlacementProblem
from sensorjax.placement.bounds import area_bound
from sensorjax.placement.model import (
    Model,
    budget_slack,
    build_model,
    columns_of,
    cost_of_new,
    new_sensors,
)
from sensorjax.placement.notes import Cause
from sensorjax.placement.solution import Placement
from sensorjax.placement.verify import plan_counts

AnyCounts = Int[AnyArray, "sites types"]


def evaluate_placement(
    problem: PlacementProblem, choice: Choice, verdict: Verdict | None
) -> Placement:
    """The solution for a choice. Traced input has no `verdict`, and its rules are checked here."""
    xp = namespace(problem, choice)
    counts, is_well_formed = _read_counts(choice, problem.rules.shape)
    points = problem.listed(np.asarray(counts) > 0 if xp is np else None)
    model = build_model(points)

    # This has the notes and a bound. Its other figures are those of a repaired plan.
    plan = placement_of(problem, points, model, columns_of(problem, counts), model.simple_bound)
    bound = plan.bound
    covered = points.covered_by(counts)
    cost = cost_of_new(problem, counts)
    if verdict is None:
        valid = is_well_formed & _keeps_rules(problem, model, counts, covered, cost)
    else:
        valid = verdict.ok
        if points is not problem:  # the rows are those of these sensors alone
            plan = without_shortfall(plan)
            bound = plan.notes.total_weight if problem.maximise else area_bound(problem)

    objective = xp.asarray(model.objective(Flags.of(covered), cost, counts.sum()), float)
    return Placement(
        *judge(objective, bound, valid=valid, maximise=problem.maximise, given=True),
        selected=xp.any(counts, 1),
        counts=counts,
        covered=problem.field.target_set.by_target(covered),
        cost=cost,
        notes=plan.notes,
    )


def without_shortfall(plan: Placement) -> Placement:
    """Clear the shortfall of a plan that was judged on its own sensors' rows.

    Those say nothing of what other sensors could see.
    """
    cause = np.asarray(Cause.NOTHING, np.int32)
    count = np.zeros((), np.int32)
    return eqx.tree_at(
        lambda one: (one.notes.shortfall.cause, one.notes.shortfall.count), plan, (cause, count)
    )


def _keeps_rules(
    problem: PlacementProblem,
    model: Model,
    counts: AnyCounts,
    covered: Bool[AnyArray, " targets"],
    cost: Float[AnyArray, ""],
) -> Condition:
    """Whether a plan is valid, in a form that can be traced."""
    valid = problem.restrictions().allow(new_sensors(problem, counts))
    if not model.partial:
        satisfied = covered if model.left_out is None else covered | model.left_out
        valid &= satisfied.all()
    if model.alpha is not None:
        valid &= counts.any()
    if problem.budget is not None:
        valid &= cost <= problem.budget * (1 + budget_slack(cost.dtype))
    return valid


def _read_counts(choice: Choice, shape: tuple[int, int]) -> tuple[AnyCounts, Condition]:
    """A choice as counts, and whether every index names a site: traced ones cannot be refused."""
    if not is_traced(choice):
        return plan_counts(choice, shape).astype(np.int32), True

    array = jnp.asarray(choice)
    plan_counts(np.zeros(array.shape, array.dtype), shape)  # which refuses a wrong shape or dtype
    if array.ndim == 2 or array.dtype == bool:
        return array.astype(np.int32).reshape(shape), True
    sites, _ = shape
    counts = (array[None, :] == np.arange(sites)[:, None]).sum(1, dtype=np.int32)
    return counts[:, None], counts.sum() == len(array)

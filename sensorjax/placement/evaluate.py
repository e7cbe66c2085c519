"""A given choice of sensors as a `Placement`, as it stands."""

from __future__ import annotations

from typing import TYPE_CHECKING

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Int

from sensorjax.core.arrays import AnyArray, Condition, is_traced, namespace
from sensorjax.core.bits import Flags
from sensorjax.core.problem import Choice
from sensorjax.core.solution import Verdict, judge
from sensorjax.placement.bounds import area_bound
from sensorjax.placement.model import budget_slack, build_model, columns_of, new_sensors
from sensorjax.placement.report import report
from sensorjax.placement.solution import Cause, Placement
from sensorjax.placement.verify import plan_counts

if TYPE_CHECKING:
    from sensorjax.placement.problem import PlacementProblem


def evaluate_placement(
    problem: PlacementProblem, choice: Choice, verdict: Verdict | None
) -> Placement:
    field = problem.field
    xp = namespace(problem, choice)
    counts, well_formed = _counts(choice, (field.n_sites, len(field.sensors)))
    points = problem.listed(None if xp is not np else np.asarray(counts) > 0)
    model = build_model(points)
    new = new_sensors(problem, counts)
    plan = report(problem, points, model, columns_of(problem, counts), model.simple_bound)
    met = xp.all(points.field.depth(counts).reshape(points.q.shape) >= points.q, 1)
    cost = xp.where(new > 0, new * field.costs, 0).sum()
    bound = plan.bound
    if verdict is None:
        enough = (met if model.excused is None else met | model.excused).all()
        valid = well_formed & problem.restrictions().allow(new) & (model.partial | enough)
        valid &= model.alpha is None or counts.any()
        if problem.budget is not None:
            valid &= cost <= problem.budget * (1 + budget_slack(cost.dtype))
    else:
        valid = verdict.ok
        if points is not problem:  # the rows are those of these sensors alone
            plan = without_shortfall(plan)
            bound = plan.notes.total_weight if problem.maximise else area_bound(problem)
    objective = xp.asarray(model.objective(Flags.of(met), cost, counts.sum()), float)
    claims = judge(objective, bound, valid=valid, maximise=problem.maximise, given=True)
    covered = None if plan.covered is None else met
    return Placement(*claims, xp.any(counts, 1), counts, covered, cost, plan.notes)


def without_shortfall(plan: Placement) -> Placement:
    """For a plan judged on its own sensors' rows, which say nothing of what others could see."""
    nothing = (np.asarray(int(Cause.NOTHING), np.int32), np.zeros((), np.int32))
    return eqx.tree_at(lambda p: (p.notes.shortfall.cause, p.notes.shortfall.count), plan, nothing)


def _counts(
    choice: Choice, shape: tuple[int, int]
) -> tuple[Int[AnyArray, "sites types"], Condition]:
    """Also whether every index names a site, since traced ones cannot be refused."""
    if not is_traced(choice):
        return plan_counts(choice, shape).astype(np.int32), True
    array = jnp.asarray(choice)
    plan_counts(np.zeros(array.shape, array.dtype), shape)  # which refuses a wrong shape or dtype
    if array.ndim == 2 or array.dtype == bool:
        return array.astype(np.int32).reshape(shape), True
    counts = (array[None, :] == np.arange(shape[0])[:, None]).sum(1, dtype=np.int32)
    return counts[:, None], counts.sum() == len(array)

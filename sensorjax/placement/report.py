"""From a method's chosen columns to a `Placement`: the same steps for concrete and traced input."""

from typing import Any

import numpy as np
from jax import lax
from jaxtyping import Bool, Float, Int

from sensorjax.core.arrays import AnyArray, is_traced, namespace
from sensorjax.core.bits import Flags
from sensorjax.core.loops import fold
from sensorjax.core.multiples import sharpened
from sensorjax.core.solution import judge
from sensorjax.placement.bounds import counting_bound
from sensorjax.placement.model import Model
from sensorjax.placement.problems import MinProduct, PlacementProblem
from sensorjax.placement.solution import Cause, Notes, Placement, Shortfall

_NAMED_TARGETS = 5


def report(
    problem: PlacementProblem,
    model: Model,
    chosen: Bool[AnyArray, " columns"] | None,
    bound: Any = None,
    *,
    impossible: Any = False,
    proved: Any = None,
) -> Placement:
    """`chosen` keeps to every limit but may fall short of a full cover; it is `None` if time ran
    out first. `bound` is the method's own, if it has one, and `impossible` its proof of that.
    Where the plan is `proved` optimal, the bound is its objective."""
    field, xp = problem.field, namespace(problem, chosen, bound)
    timed_out = chosen is None
    plan: Any = np.zeros(model.covers.shape[1], bool) if chosen is None else chosen
    attempt = covered = model.covered(plan)
    reachable = model.covered(model.everything())
    valid = not timed_out
    if not model.partial:
        valid, impossible = ~(~covered).any(), impossible | (~reachable).any()
        plan = plan & valid
        covered = covered.where(valid, model.settled())
    shape = (field.n_sites, len(field.sensors), problem.copies)
    counts = plan.reshape(shape).sum(-1, dtype=np.int32)
    cost = model.cost_of(plan)

    if isinstance(problem, MinProduct):
        objective = ((~covered).count() + problem.alpha) * counts.sum()
        valid, impossible = counts.any(), not field.n_sites
    else:
        objective = model.weight_of(covered) if model.partial else cost
        bound = _best_bound(model, bound)
    if proved is not None:
        bound = xp.where(proved, lax.stop_gradient(objective), bound)
    status, objective, bound = judge(
        xp.asarray(objective, float),
        bound,
        valid=valid,
        impossible=impossible,
        maximise=problem.goal == "coverage",
    )
    if problem.existing is not None:
        counts = counts + problem.existing
    notes = Notes(
        shortfall=_shortfall(problem, model, attempt, reachable, timed_out and not impossible),
        total_weight=xp.asarray(field.weights.sum(), float),
        existing=xp.asarray(0 if problem.existing is None else problem.existing.sum(), np.int32),
        goal=problem.goal,
        weighted=model.weight is not None,
        unit=" m" if field.geographic else "",
        type_names=tuple(sensor.name for sensor in field.sensors),
    )
    return Placement(
        status=xp.asarray(status),
        objective=objective,
        bound=bound,
        selected=counts.any(1),
        counts=counts,
        covered=covered.dense(),
        cost=xp.where(valid, cost, xp.inf)[()],
        notes=notes,
    )


def _best_bound(model: Model, own: Any) -> Float[AnyArray, ""]:
    xp = namespace(model, own)
    bound = counting_bound(model)
    if own is not None:
        bound = (xp.minimum if model.partial else xp.maximum)(bound, own)
    bound = sharpened(bound, model.weight if model.partial else model.cost, upper=model.partial)
    return lax.stop_gradient(bound) if is_traced(bound) else bound


def _shortfall(
    problem: PlacementProblem, model: Model, covered: Flags, reachable: Flags, timed_out: bool
) -> Shortfall:
    """The targets that stand in the way, by the first cause that holds for any."""
    field, xp = problem.field, namespace(problem, covered)
    in_range = permitted = reachable
    if model.allowed is not None:
        placed = np.full((field.n_sites, len(field.sensors)), problem.copies, np.int32)
        if problem.existing is not None:
            placed = xp.maximum(placed, problem.existing)

        def enough(counts: AnyArray) -> Flags:
            met: Any = field.depth(counts).reshape(problem.q.shape) >= problem.q
            return Flags.of(met.all(1))

        in_range = permitted = enough(placed)
        if problem.forbidden is not None:
            permitted = enough(xp.where(problem.forbidden, 0, placed))

    limited = model.groups is not None or problem.capacity is not None
    rule = Cause.LIMITS
    if model.conflicts is not None:
        rule = Cause.BOTH if limited else Cause.SEPARATION
    suspects = [(Cause.RANGE, ~in_range), (Cause.FORBIDDEN, ~permitted)]
    if not model.partial:
        suspects += [(rule, ~reachable), (rule, ~covered)]
    if timed_out:  # unless there is no cover to be had, whatever the time
        suspects = [*suspects[: 0 if model.partial else -1], (Cause.TIME, ~covered)]
    cause, short = int(Cause.NOTHING), Flags.of(np.zeros(covered.length, bool))
    for suspect, targets in reversed(suspects):
        found = targets.any()
        cause, short = xp.where(found, int(suspect), cause), targets.where(found, short)

    targets = _first_few(short)
    return Shortfall(
        cause=xp.asarray(cause, np.int32),
        count=short.count(),
        targets=targets,
        radii=xp.stack([_radius_to_reach(problem, target) for target in targets]),
    )


def _first_few(targets: Flags) -> Int[AnyArray, " named"]:
    if is_traced(targets):  # one is enough for a lane, and costs next to nothing
        return targets.first()[None]
    found = np.flatnonzero(targets.dense())
    return np.r_[found, [-1] * _NAMED_TARGETS][:_NAMED_TARGETS].astype(np.int32)


def _radius_to_reach(problem: PlacementProblem, target: Any) -> Float[AnyArray, ""]:
    """The distance to the q-th nearest site that is not forbidden."""
    field, xp = problem.field, namespace(problem, target)
    unknown = xp.asarray(np.inf, float)
    if problem.goal != "cost" or not field.n_sites or not field.n_targets:
        return unknown
    if xp is np and target < 0:
        return unknown
    distances = field.distances_to(xp.maximum(target, 0))
    if distances is None:
        return unknown
    if problem.forbidden is not None:
        distances = xp.where(problem.forbidden.all(1), np.inf, distances)
    if problem.most_q <= 1:
        radius = fold(xp.minimum, distances)
    else:
        rank = -(-xp.asarray(problem.q)[target].max() // problem.copies) - 1
        radius = xp.where(rank < field.n_sites, xp.sort(distances)[rank % field.n_sites], np.inf)
    radius = xp.asarray(radius, float)
    return lax.stop_gradient(radius) if is_traced(radius) else radius

"""From a method's chosen columns to a `Placement`: the same steps for concrete and traced input."""

import numpy as np
from jax import lax
from jaxtyping import Bool, Float, Int

from sensorjax.core.arrays import AnyArray, Scalar, is_traced, namespace
from sensorjax.core.multiples import sharpened
from sensorjax.core.solution import judge
from sensorjax.placement.base import PlacementProblem
from sensorjax.placement.bounds import counting_bound
from sensorjax.placement.model import Model
from sensorjax.placement.notes import PlacementNotes
from sensorjax.placement.shortfall import find_shortfall, in_places
from sensorjax.placement.solution import Placement


def placement_of(
    problem: PlacementProblem,
    points: PlacementProblem,
    model: Model,
    chosen: Bool[AnyArray, " columns"] | None,
    bound: Scalar,
) -> Placement:
    """The solution for what a method found.

    Args:
        problem: The problem as the user gave it.
        points: The same problem, with rows as its targets.
        model: The model of `points`.
        chosen: Columns that keep to every limit, but may fall short of a full cover. It is `None`
            if time ran out first.
        bound: The method's own bound.
    """
    rows = points.field
    xp = namespace(points, chosen, bound)
    valid = chosen is not None
    timed_out = chosen is None and bool(model.partial or bound < np.inf)
    if chosen is None:
        chosen = np.zeros(model.covers.shape[1], bool)

    covered = model.covered(chosen)
    reachable = model.covered(model.everything())
    shortfall = find_shortfall(points, model, covered, reachable, timed_out=timed_out)
    shortfall = in_places(shortfall, problem, rows, is_full_cover=not model.partial)
    if not model.partial:  # an attempt that falls short is dropped
        valid = ~(~covered).any()
        bound = xp.where((~reachable).any(), np.inf, bound)
        chosen = chosen & valid
        covered = covered.where(valid, model.settled())

    counts = chosen.reshape(*points.rules.shape, points.copies).sum(-1, dtype=np.int32)
    cost = model.cost_of(chosen)
    if model.alpha is None:
        bound = _best_bound(model, bound)
    else:  # a product needs a sensor, and so a site
        valid = counts.any()
        bound = xp.maximum(bound, 0.0 if rows.n_sites else np.inf)
    objective = xp.asarray(model.objective(covered, cost, counts.sum()), float)
    claims = judge(objective, bound, valid=valid, maximise=model.maximise)

    if points.existing is not None:
        counts = counts + points.existing
    if model.left_out is None:
        is_covered = covered.dense()
        weight = None
    else:  # the model counts those as covered
        is_covered = points.covered_by(counts)
        weight = xp.where(is_covered, rows.weights, 0).sum()

    target_set = problem.field.target_set
    notes = PlacementNotes.of(
        problem,
        problem.goal,
        shortfall,
        rows.weights.sum(),
        xp,
        weighted=problem.weighs and target_set.is_weighted,
        weight=weight,
        share=None if problem.reaches_all else problem.share,
        reaches_all=problem.reaches_all,
        passed_over=_passed_over(points, model, counts),
        served=problem.serves is not None,
    )
    return Placement(
        status=xp.asarray(claims.status),
        objective=claims.objective,
        bound=claims.bound,
        selected=counts.any(1),
        counts=counts,
        covered=target_set.by_target(is_covered),
        cost=xp.where(valid, cost, xp.inf)[()],
        notes=notes,
    )


def _passed_over(
    points: PlacementProblem, model: Model, counts: Int[AnyArray, "sites types"]
) -> Int[AnyArray, ""] | None:
    """Count the targets out of reach that the plan does not see, though an allowed sensor would."""
    if not points.reaches_all or model.left_out is None:
        return None
    could_be_seen = model.covers.count(model.everything()).reshape(points.q.shape).any(1)
    is_seen = points.field.depth(counts).reshape(points.q.shape).any(1)
    count = (model.left_out & could_be_seen & ~is_seen).sum(dtype=np.int32)
    return namespace(count).asarray(count)


def _best_bound(model: Model, own: Scalar) -> Float[AnyArray, ""]:
    """The tighter of a method's `own` bound and the counting bound, moved to a possible value."""
    xp = namespace(model, own)
    if model.partial:
        bound = sharpened(xp.minimum(counting_bound(model), own), model.weight, upper=True)
    else:
        bound = sharpened(xp.maximum(counting_bound(model), own), model.cost, upper=False)
    return lax.stop_gradient(bound) if is_traced(bound) else bound

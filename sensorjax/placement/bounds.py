"""Bounds that cost next to nothing."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float

from sensorjax.core import bits
from sensorjax.core.arrays import TOLERANCE, AnyArray, is_traced, namespace, rounding_slack
from sensorjax.core.relation import Packed
from sensorjax.core.tracing.loops import fold
from sensorjax.placement.model import Model

if TYPE_CHECKING:
    from sensorjax.placement.problem import PlacementProblem


def area_bound(problem: PlacementProblem) -> float:
    """A bound on the cost of covering a region, or a share of it, that needs no rows."""
    region = None if problem.field.target_set.is_listed else problem.field.region
    share = 1.0 if problem.share is None else problem.share
    if region is None or problem.reaches_all or (problem.share is not None and not region.uniform):
        return 0.0
    q = np.asarray(problem.q)[0] * share * (1 if problem.share is None else 1 - TOLERANCE)
    return problem.field.target_set.least_cost(q, np.asarray(problem.restrictions().existing))


def counting_bound(model: Model) -> Float[AnyArray, ""]:
    """No plan does better than if every sensor gave the best rate of any, with no overlap."""
    xp = namespace(model)
    rows = model.covers.shape[0]
    demand = np.ones(rows, np.int32) if model.demand is None else model.demand
    if not model.partial:
        rate = _best_rate(model, demand > 0)
        return xp.where(rate > 0, demand.sum(dtype=float) / xp.where(rate > 0, rate, 1), 0)
    reachable = model.covered(model.everything())
    if model.budget is None:
        return model.weight_of(reachable)
    # A covered target's weight is shared among the sightings that it needed.
    needed = demand.reshape(-1, model.modalities).sum(1)
    share = reachable.dense() & (needed > 0)
    if model.weight is not None or not model.single:
        share = xp.where(share, 1 if model.weight is None else model.weight, 0) / needed.clip(1)
    rate = _best_rate(model, model.per_row(share))
    limited = xp.isfinite(rate) & xp.isfinite(model.budget)
    bought = xp.where(
        limited, xp.where(limited, rate, 0) * xp.where(limited, model.budget, 0), xp.inf
    )
    bought = loosened(model.weight_of(model.settled()) + bought, upper=True)
    return xp.minimum(model.weight_of(reachable), bought)


def _best_rate(model: Model, values: AnyArray) -> Float[AnyArray, ""]:
    """The most of `values` that a unit of cost buys. It is infinite if a useful sensor is free."""
    xp = namespace(model)
    covers = model.covers
    if isinstance(covers, Packed) and not is_traced(model):
        sums = values.astype(float) @ covers.to_scipy()
    elif isinstance(covers, Packed) and values.dtype == bool:
        sums = bits.overlap(covers.words, bits.pack(values))[: covers.shape[1]]
    else:
        sums = covers.column_sums(xp.asarray(values, float))
    if model.allowed is not None:
        sums = xp.where(model.allowed, sums, 0)
    if model.cost is not None:
        paid = model.cost > 0
        sums = xp.where(paid | (sums == 0), sums / xp.where(paid, model.cost, 1), xp.inf)
    return fold(xp.maximum, sums).astype(float) if len(sums) else np.zeros(())


def loosened(bound: AnyArray, *, upper: bool) -> AnyArray:
    """A computed bound, moved back by what float32 may have lost. In float64 the loss is within
    the tolerance that `OPTIMAL` allows."""
    if bound.dtype == np.float64:
        return bound
    slack = rounding_slack(bound.dtype)
    return bound * (1 + slack if upper else 1 - slack)

"""Bounds that cost next to nothing."""

import numpy as np
from jaxtyping import Float, Int, Shaped

from sensorjax.core import bits
from sensorjax.core.arrays import TOLERANCE, AnyArray, namespace, rounding_slack
from sensorjax.core.relation import Packed
from sensorjax.core.tracing.loops import fold
from sensorjax.placement.base import PlacementProblem
from sensorjax.placement.model import Model


def area_bound(problem: PlacementProblem) -> float:
    """A bound on the cost of covering a region, or a share of it, that needs no rows."""
    target_set = problem.field.target_set
    q = np.asarray(problem.q).max(0, initial=0)
    if problem.share is not None:
        if problem.reaches_all or target_set.is_weighted:  # any small part may then be enough
            return 0.0
        q = q * problem.share * (1 - TOLERANCE)
    existing = None if problem.existing is None else np.asarray(problem.existing)
    return target_set.least_cost(q, existing)


def counting_bound(model: Model) -> Float[AnyArray, ""]:
    """No plan does better than if every sensor gave the best rate of any, with no overlap."""
    demand = model.demand
    if demand is None:
        demand = np.ones(model.covers.shape[0], np.int32)
    return _most_weight(model, demand) if model.partial else _least_cost(model, demand)


def _least_cost(model: Model, demand: Int[AnyArray, " rows"]) -> Float[AnyArray, ""]:
    xp = namespace(model)
    rate = _best_rate(model, demand > 0)
    return xp.where(rate > 0, demand.sum(dtype=float) / xp.where(rate > 0, rate, 1), 0)


def _most_weight(model: Model, demand: Int[AnyArray, " rows"]) -> Float[AnyArray, ""]:
    xp = namespace(model)
    reachable = model.covered(model.everything())
    if model.budget is None:
        return model.weight_of(reachable)

    # A covered target's weight is shared among the sightings that it needed.
    needed = demand.reshape(-1, model.modalities).sum(1)
    worth = reachable.dense() & (needed > 0)
    if model.weight is not None or not model.single:
        weight = 1 if model.weight is None else model.weight
        worth = xp.where(worth, weight, 0) / needed.clip(1)
    rate = _best_rate(model, model.per_row(worth))

    # Infinite factors are left out of the product, where 0 × ∞ would give NaN.
    is_limited = xp.isfinite(rate) & xp.isfinite(model.budget)
    product = xp.where(is_limited, rate, 0) * xp.where(is_limited, model.budget, 0)
    bought = xp.where(is_limited, product, xp.inf)
    most = loosened(model.weight_of(model.settled()) + bought, upper=True)
    return xp.minimum(model.weight_of(reachable), most)


def _best_rate(model: Model, values: Shaped[AnyArray, " rows"]) -> Float[AnyArray, ""]:
    """The most of `values` that a unit of cost buys. It is infinite if a useful sensor is free."""
    xp = namespace(model)
    covers = model.covers
    if isinstance(covers, Packed) and xp is np:
        gains = values.astype(float) @ covers.to_scipy()
    elif isinstance(covers, Packed) and values.dtype == bool:
        gains = bits.overlap(covers.words, bits.pack(values))[: covers.shape[1]]
    else:
        gains = covers.column_sums(xp.asarray(values, float))
    if not len(gains):
        return np.zeros(())

    if model.allowed is not None:
        gains = xp.where(model.allowed, gains, 0)
    rates = gains
    if model.cost is not None:
        is_paid = model.cost > 0
        rates = xp.where(is_paid | (gains == 0), gains / xp.where(is_paid, model.cost, 1), xp.inf)
    return fold(xp.maximum, rates).astype(float)


def loosened(bound: Float[AnyArray, " *lanes"], *, upper: bool) -> Float[AnyArray, " *lanes"]:
    """A computed bound, moved back by what float32 may have lost.

    In float64 the loss is within the tolerance that `OPTIMAL` allows.
    """
    if bound.dtype == np.float64:
        return bound
    slack = rounding_slack(bound.dtype)
    return bound * (1 + slack if upper else 1 - slack)

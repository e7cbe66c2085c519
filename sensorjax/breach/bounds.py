"""Lower bounds on the breach, from the targets' degrees and from the bandwidth. Traceable.

A target's *degree* is the number of sensors that see it. A sensor's *size* is the weight that it
sees, and the *overlap* of two sensors is the weight that both see.
"""

from typing import NamedTuple

import numpy as np
from jax import lax
from jaxtyping import Bool, Float, Int

from sensorjax.breach.instance import BreachInstance
from sensorjax.core.arrays import AnyArray, is_traced, namespace
from sensorjax.core.tracing.xla import matmul

_MOST_PAIRS = 2**22
"""With more pairs of sensors than this, their overlaps take too much memory and are left out."""
_MOST_PAIR_WORK = 2**31
"""With more pairs × targets than this, they take too long."""

_CANCELLATION = 64
"""A bound is a difference of sums, and is lowered by so many epsilons of the whole weight."""
_ROUNDING = 4
"""A bound that is only so many epsilons above a whole number is not rounded up."""


class _Unseen(NamedTuple):
    """Lower bounds on the weight that any assignment leaves unseen."""

    total: Float[AnyArray, ""]
    """The sum over all slots."""
    worst: Float[AnyArray, ""]
    """That of the worst slot."""


def lower_bound(network: BreachInstance, *, pairs: bool = True) -> Float[AnyArray, ""]:
    """A bound that no assignment beats. It is infinite if a target must go unseen for ever.

    Without `pairs` the overlaps between sensors are left out, which is quicker and weaker.
    """
    xp = namespace(network)
    weights = xp.asarray(network.weights)
    if network.goal == "longest":
        weights = (weights > 0).astype(weights.dtype)
    if not network.slots or not network.targets:
        is_endless = (network.goal == "longest") & (weights > 0).any()
        return xp.where(is_endless, xp.inf, 0.0)

    degree = network.degrees()
    blind_weight = xp.where(degree == 0, weights, 0).sum()
    affordable = network.sensors**2 <= min(_MOST_PAIRS, _MOST_PAIR_WORK / network.targets)
    unseen = _unseen_weight(network, weights, degree, blind_weight, pairs and affordable)
    if network.goal == "total":
        return _rounded_up(unseen.total, weights)
    if network.goal == "worst":
        return _rounded_up(xp.maximum(unseen.worst, unseen.total / network.slots), weights)

    has_breach = xp.maximum(unseen.total, unseen.worst) > 0
    longest = xp.maximum(_longest_run(network, weights, degree), has_breach)
    is_endless = (blind_weight > 0) | (longest >= network.slots)
    return xp.where(is_endless, xp.inf, longest).astype(weights.dtype)


def _unseen_weight(
    network: BreachInstance,
    weights: Float[AnyArray, " targets"],
    degree: Int[AnyArray, " targets"],
    blind_weight: Float[AnyArray, ""],
    pairs: bool,
) -> _Unseen:
    """The better of the bounds from the degrees and from the bandwidth."""
    xp = namespace(network)
    slots = network.slots
    visible = degree > 0

    # A target is seen in no more slots than it has sensors. The linear relaxation of Cheng, Ruan
    # and Wu's program gives no more than this.
    total = (weights * xp.maximum(slots - degree, 0)).sum()
    worst = blind_weight + xp.where(visible & (degree < slots), weights, 0).max()

    subsets: list[Bool[AnyArray, " targets"]] = [visible]
    if pairs:  # overlaps cost most among the targets with no sensor to spare, so try those alone
        subsets.append(visible & (degree <= slots))
    for subset in subsets:
        unseen = _bandwidth_bounds(network, xp.where(subset, weights, 0), pairs)
        total = xp.maximum(total, slots * blind_weight + unseen.total)
        worst = xp.maximum(worst, blind_weight + unseen.worst)
    return _Unseen(total, worst)


def _bandwidth_bounds(
    network: BreachInstance, weights: Float[AnyArray, " targets"], pairs: bool
) -> _Unseen:
    """The weight that must go unseen because a slot holds only so many sensors."""
    xp = namespace(network, weights)
    slots = network.slots
    bandwidth = network.bandwidth
    assigned = min(network.sensors, network.capacity)
    resting = network.sensors - assigned
    whole_weight = weights.sum()

    # `best_slot` is the most that a slot sees if it holds the sensor. `contribution` is the most
    # that the sensor accounts for, if what a slot sees is shared out among its sensors.
    sizes = network.weight_seen(weights)
    if pairs:
        overlap = _overlaps(network, weights)
        best_slot = sizes + _top_sum(sizes[None, :] - overlap, bandwidth - 1)
        contribution = sizes - _least_overlap(network, overlap) / bandwidth
    else:
        best_slot = sizes + _top_sum(sizes, bandwidth - 1)
        contribution = sizes

    # The k weakest slots cannot hold more than k × bandwidth of the weakest sensors.
    slot_caps = xp.minimum(xp.sort(best_slot)[resting::bandwidth], whole_weight)
    seen_in_all = xp.minimum(slot_caps.sum(), _top_sum(contribution, assigned))
    seen_in_weakest = xp.minimum(slot_caps[0], _top_sum(sizes, assigned // slots))

    margin = _CANCELLATION * xp.finfo(weights.dtype).eps * whole_weight
    return _Unseen(
        total=slots * whole_weight - seen_in_all - slots * margin,
        worst=whole_weight - seen_in_weakest - margin,
    )


def _overlaps(
    network: BreachInstance, weights: Float[AnyArray, " targets"]
) -> Float[AnyArray, "sensors sensors"]:
    xp = namespace(network, weights)
    sees = xp.asarray(network.sees, weights.dtype)
    weighted = sees * weights[None, :]
    if xp is np:
        return weighted @ sees.T
    return matmul(weighted, sees.T)


def _least_overlap(
    network: BreachInstance, overlap: Float[AnyArray, "sensors sensors"]
) -> Float[AnyArray, " sensors"]:
    """The least that each sensor overlaps with the rest of its slot.

    A slot sees at most the sum of its sizes less any one sensor's overlaps with the rest, and so
    less the mean of those.
    """
    xp = namespace(overlap)
    assigned = min(network.sensors, network.capacity)
    shortest_slot = assigned - (network.slots - 1) * network.bandwidth
    is_itself = xp.eye(network.sensors, dtype=bool)
    return -_top_sum(xp.where(is_itself, -xp.inf, -overlap), shortest_slot - 1)


def _longest_run(
    network: BreachInstance, weights: Float[AnyArray, " targets"], degree: Int[AnyArray, " targets"]
) -> Int[AnyArray, ""]:
    """A number of slots in a row for which some target must go unseen."""
    xp = namespace(network)
    # A target's gaps are shortest if its sensors are spread evenly round the cycle.
    even_gaps = (network.slots - 1) // xp.maximum(degree, 1)
    by_degree = xp.where(weights > 0, even_gaps, 0).max()

    # Every run that is longer than the objective sees everything, which takes so many sensors.
    largest_first = xp.sort(network.weight_seen(weights))[::-1]
    too_few_sensors = (xp.cumsum(largest_first) < weights.sum()).sum()
    return xp.maximum(by_degree, too_few_sensors // network.bandwidth)


def _top_sum(values: Float[AnyArray, "*rows n"], count: int) -> Float[AnyArray, "*rows"]:
    """The sum of the `count` greatest values along the last axis."""
    if is_traced(values):
        greatest, _ = lax.top_k(values, count)
    else:
        greatest = np.sort(values)[..., values.shape[-1] - count :]
    return greatest.sum(-1)


def _rounded_up(
    bound: Float[AnyArray, ""], weights: Float[AnyArray, " targets"]
) -> Float[AnyArray, ""]:
    """Round a bound up to a whole number, if all the weights are whole."""
    xp = namespace(bound, weights)
    whole = xp.ceil(bound * (1 - _ROUNDING * xp.finfo(weights.dtype).eps))
    has_whole_weights = (weights == xp.floor(weights)).all()
    return xp.where(has_whole_weights, xp.maximum(whole, bound), bound)

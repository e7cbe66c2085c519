"""Lower bounds on the breach, from the targets' degrees and from the bandwidth. Traceable."""

import numpy as np
from jax import lax
from jaxtyping import Float

from sensorjax.breach.instance import BreachInstance
from sensorjax.core.arrays import AnyArray, Scalar, namespace
from sensorjax.core.tracing.xla import matmul

_MOST_PAIR_WORK = 2**31  # beyond this many products, the overlaps of pairs are left out
_MOST_PAIRS = 2**22


def lower_bound(network: BreachInstance, *, pairs: bool = True) -> Float[AnyArray, ""]:
    """No assignment has a lower objective. It is infinite if a target must go unseen for ever.

    Without `pairs` the overlaps between sensors are left out, which is quicker and weaker.
    """
    xp = namespace(network)
    slots = network.slots
    weights = xp.asarray(network.weights)
    degree = network.sees.sum(0, dtype=np.int32)
    if network.goal == "longest":
        weights = (weights > 0).astype(weights.dtype)
    if not slots or not network.targets:
        return xp.where((network.goal == "longest") & (weights > 0).any(), xp.inf, 0.0)

    # A target is seen in no more slots than it has sensors. The paper's LP gives no more than this.
    total = (weights * xp.maximum(slots - degree, 0)).sum()
    never = xp.where(degree == 0, weights, 0).sum()
    worst = never + xp.where((degree > 0) & (degree < slots), weights, 0).max()
    # Overlaps cost most among the targets that have no sensor to spare, so try those alone too.
    pairs &= network.sensors**2 <= min(_MOST_PAIRS, _MOST_PAIR_WORK / network.targets)
    for subset in (degree > 0, (degree > 0) & (degree <= slots))[: 1 + pairs]:
        in_all, in_one = _bandwidth_bounds(network, xp.where(subset, weights, 0), pairs)
        total = xp.maximum(total, slots * never + in_all)
        worst = xp.maximum(worst, never + in_one)
    if network.goal == "total":
        return _whole(total, weights)
    if network.goal == "worst":
        return _whole(xp.maximum(worst, total / slots), weights)

    spread = xp.where(weights > 0, (slots - 1) // xp.maximum(degree, 1), 0).max()
    # Every run of slots that is longer than the objective sees everything.
    reach = xp.cumsum(xp.sort(network.sizes(weights))[::-1])
    run = (reach < weights.sum()).sum() // network.bandwidth
    longest = xp.maximum(xp.maximum(spread, run), xp.maximum(total, worst) > 0)
    return xp.where((never > 0) | (longest >= slots), xp.inf, longest).astype(weights.dtype)


def _bandwidth_bounds(
    network: BreachInstance, weights: Float[AnyArray, " targets"], pairs: bool
) -> tuple[AnyArray, AnyArray]:
    """The weight that the bandwidth must leave unseen: over all slots, and in the worst one."""
    xp = namespace(network, weights)
    slots = network.slots
    sensors = network.sensors
    width = network.bandwidth
    assigned = min(sensors, network.capacity)
    everything = weights.sum()
    sizes = network.sizes(weights)
    # `with_sensor` is the most that a slot sees if it holds that sensor.
    with_sensor = sizes + _top_sum(sizes, width - 1)
    share = sizes
    if pairs:
        sees = xp.asarray(network.sees, weights.dtype)
        overlap = (np.matmul if xp is np else matmul)(sees * weights[None, :], sees.T)
        with_sensor = sizes + _top_sum(sizes[None, :] - overlap, width - 1)
        # A slot sees at most its sensors' sum less any one's overlaps with the rest, and so less
        # the mean of those. Even the shortest slot gives each sensor so many companions.
        companions = assigned - (slots - 1) * width - 1
        apart = xp.where(xp.eye(sensors, dtype=bool), -xp.inf, -overlap)
        share = sizes + _top_sum(apart, companions) / width
    # The k weakest slots cannot hold more than k × width of the weakest sensors.
    caps = xp.minimum(xp.sort(with_sensor)[sensors - assigned :: width], everything)
    in_all = slots * everything - xp.minimum(caps.sum(), _top_sum(share, assigned))
    in_one = everything - xp.minimum(caps[0], _top_sum(sizes, assigned // slots))
    margin = 64 * xp.finfo(weights.dtype).eps * everything  # for the cancellation
    return in_all - slots * margin, in_one - margin


def _top_sum(values: Float[AnyArray, "*rows n"], count: int) -> Float[AnyArray, "*rows"]:
    if namespace(values) is np:
        return np.sort(values)[..., values.shape[-1] - count :].sum(-1)
    return lax.top_k(values, count)[0].sum(-1)


def _whole(bound: Scalar, weights: Float[AnyArray, " targets"]) -> Float[AnyArray, ""]:
    xp = namespace(bound, weights)
    rounded = xp.ceil(bound * (1 - 4 * xp.finfo(weights.dtype).eps))
    return xp.where((weights == xp.floor(weights)).all(), xp.maximum(rounded, bound), bound)

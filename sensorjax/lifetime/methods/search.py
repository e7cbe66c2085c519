"""`Search`: the best of several passes, each a whole schedule, with weights that learn in between.

The passes are those of `multiplicative_weights.py`. For disjoint covers a pass is the
most-constrained heuristic, and the weights that grow are those of the targets that ran out.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import PyTree

from sensorjax.core.arrays import AnyArray, Scalar, rounding_slack
from sensorjax.core.deadline import Deadline
from sensorjax.core.incumbent import Run
from sensorjax.lifetime.bounds import disjoint_bound, row_lifetimes, simple_bound
from sensorjax.lifetime.heuristics.disjoint_covers import disjoint_covers
from sensorjax.lifetime.heuristics.multiplicative_weights import (
    first_weights,
    next_factors,
    weighted_pass,
)
from sensorjax.lifetime.instance import (
    Network,
    Slots,
    Timetable,
    TracedNetwork,
    total,
)

_TURNS = 20  # slots in an average battery
_STEPS = 15
_DISJOINT_STEPS = 31
_DISJOINT_NOISE = 0.6


def search(
    network: Network, run: Run[Timetable], *, steps: int | None = None, chains: int | None = None
) -> None:
    """The best of a first pass and `steps` more, in each of the `chains`."""
    deadline = run.deadline
    disjoint = network.disjoint
    chains = chains or 1
    steps = (_DISJOINT_STEPS if disjoint else _STEPS) if steps is None else steps
    if disjoint:
        bound = disjoint_bound(network)
        start = functools.partial(_disjoint_start, network)
        one_pass = functools.partial(_disjoint_pass, network, deadline)
    else:
        bound = simple_bound(network)
        start = functools.partial(first_weights, network)
        one_pass = functools.partial(weighted_pass, network, deadline, _TURNS)
    enough = bound * (1 - rounding_slack(network.battery.dtype) / 2)
    columns = len(network.battery)
    if isinstance(network, TracedNetwork):
        seeds = jax.random.bits(run.key, (chains * columns,), jnp.uint32).reshape(chains, columns)
        chain = functools.partial(_traced_chain, jax.jit(one_pass), start, enough, steps)
        if chains == 1:
            return run.offer(Timetable(chain(seeds[0])))
        active, duration = jax.vmap(chain)(seeds)
        longest = total(duration).argmax()
        return run.offer(Timetable(Slots(active[longest], duration[longest])))
    random = run.random()
    for _ in range(chains):
        weights: Any = start(random.integers(2**32, size=columns, dtype=np.uint32))
        for _ in range(steps + 1):
            weights, slots = one_pass(weights)
            run.offer(Timetable(slots))
            if run.objective >= enough or deadline.passed:
                return None
    return None


def _traced_chain(
    run: Callable, start: Callable[[AnyArray], PyTree], enough: Scalar, steps: int, seeds: AnyArray
) -> Slots:
    def improve(carry: tuple[AnyArray, AnyArray, Slots]) -> tuple[AnyArray, AnyArray, Slots]:
        step, weights, best = carry
        weights, slots = run(weights)
        better = total(slots.duration) > total(best.duration)
        return step + 1, weights, jax.tree.map(functools.partial(jnp.where, better), slots, best)

    def unfinished(carry: tuple[AnyArray, AnyArray, Slots]) -> AnyArray:
        return (carry[0] <= steps) & (total(carry[2].duration) < enough)

    weights = start(seeds)
    empty = jax.tree.map(jnp.zeros_like, jax.eval_shape(run, weights)[1])
    return lax.while_loop(unfinished, improve, (jnp.int32(0), weights, empty))[2]


def _disjoint_start(network: Network, seeds: AnyArray) -> tuple[AnyArray, ...]:
    """The first pass is `MostConstrained` itself."""
    xp = network.xp
    return xp.ones(len(seeds), np.float32), xp.ones(len(network.demand), float), seeds


def _disjoint_pass(
    network: Network, deadline: Deadline, weights: tuple[AnyArray, ...]
) -> tuple[tuple[AnyArray, ...], Slots]:
    multiplier, weight, seeds = weights
    left, slots = disjoint_covers(network, deadline, multiplier, weight)
    ran_out = row_lifetimes(network, left.energy) == 0
    seeds, multiplier = next_factors(seeds, _DISJOINT_NOISE)
    return (multiplier, weight**0.9 * network.xp.where(ran_out, 1.3, 1), seeds), slots

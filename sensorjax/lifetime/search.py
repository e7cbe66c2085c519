"""`Search`: the best of several passes, each a whole schedule, with weights that learn in between.

The passes are those of `weights.py`. For disjoint covers a pass is the most-constrained heuristic,
and the weights that grow are those of the targets that ran out.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import PRNGKeyArray

from sensorjax.core.arrays import rounding_slack
from sensorjax.core.method import Deadline
from sensorjax.lifetime.bounds import disjoint_bound, row_lifetimes, simple_bound
from sensorjax.lifetime.draining import Slots
from sensorjax.lifetime.most_constrained import disjoint_covers
from sensorjax.lifetime.network import Host, Network, total
from sensorjax.lifetime.weights import first_weights, next_factors, priced_pass

_TURNS = 20  # slots in an average battery
_STEPS = 15
_DISJOINT_STEPS = 31
_DISJOINT_NOISE = 0.6


def search(
    network: Network | Host,
    deadline: Deadline,
    key: PRNGKeyArray,
    *,
    disjoint: bool,
    steps: int | None = None,
    chains: int | None = None,
    offer: Callable[[Slots], None] | None = None,
) -> Slots:
    """The best of a first pass and `steps` more, in each of the `chains`. On the host, each better
    schedule goes to `offer`."""
    chains = chains or 1
    steps = (_DISJOINT_STEPS if disjoint else _STEPS) if steps is None else steps
    if disjoint:
        bound, start = disjoint_bound(network), functools.partial(_disjoint_start, network)
        run = functools.partial(_disjoint_pass, network, deadline)
    else:
        bound, start = simple_bound(network), functools.partial(first_weights, network)
        run = functools.partial(priced_pass, network, deadline, _TURNS)
    enough, columns = bound * (1 - rounding_slack(network.battery.dtype) / 2), len(network.battery)
    if isinstance(network, Network):
        seeds = jax.random.bits(key, (chains * columns,), jnp.uint32).reshape(chains, columns)
        chain = functools.partial(_traced_chain, jax.jit(run), start, enough, steps)
        if chains == 1:
            return chain(seeds[0])
        active, duration = jax.vmap(chain)(seeds)
        longest = total(duration).argmax()
        return Slots(active[longest], duration[longest])

    best, random = Slots(np.zeros((0, columns), bool), np.zeros(0)), host_random(key)
    for _ in range(chains):
        weights: Any = start(random.integers(2**32, size=columns, dtype=np.uint32))
        for _ in range(steps + 1):
            weights, slots = run(weights)
            if total(slots.duration) > total(best.duration):
                best = slots
                if offer:
                    offer(best)
            if total(best.duration) >= enough or deadline.passed:
                return best
    return best


def host_random(key: PRNGKeyArray) -> np.random.Generator:
    return np.random.default_rng(np.asarray(jax.random.key_data(key)))


def _traced_chain(run: Any, start: Any, enough: Any, steps: int, seeds: Any) -> Slots:
    def improve(carry: tuple[Any, Any, Slots]) -> tuple[Any, Any, Slots]:
        step, weights, best = carry
        weights, slots = run(weights)
        better = total(slots.duration) > total(best.duration)
        return step + 1, weights, jax.tree.map(functools.partial(jnp.where, better), slots, best)

    def unfinished(carry: tuple[Any, Any, Slots]) -> Any:
        return (carry[0] <= steps) & (total(carry[2].duration) < enough)

    weights = start(seeds)
    empty = jax.tree.map(jnp.zeros_like, run.eval_shape(weights)[1])
    return lax.while_loop(unfinished, improve, (jnp.int32(0), weights, empty))[2]


def _disjoint_start(network: Network | Host, seeds: Any) -> tuple[Any, ...]:
    """The first pass is `MostConstrained` itself."""
    xp = network.xp
    return xp.ones(len(seeds), np.float32), xp.ones(len(network.demand), float), seeds


def _disjoint_pass(
    network: Network | Host, deadline: Deadline, weights: tuple[Any, ...]
) -> tuple[tuple[Any, ...], Slots]:
    price, weight, seeds = weights
    left, slots = disjoint_covers(network, deadline, price, weight)
    ran_out = row_lifetimes(network, left.energy) == 0
    seeds, price = next_factors(seeds, _DISJOINT_NOISE)
    return (price, weight**0.9 * network.xp.where(ran_out, 1.3, 1), seeds), slots

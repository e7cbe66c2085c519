"""Running chains of tabu search under a trace."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray

from sensorjax.breach.instance import Assignment, BreachInstance
from sensorjax.breach.tabu.evaluators import TracedInput, TracedTabuChain
from sensorjax.breach.tabu.traced_steps import advance, next_noise, score
from sensorjax.core.arrays import TOLERANCE, AnyArray
from sensorjax.core.bits import pad_to
from sensorjax.core.memory import require_memory

_ROUND = 128  # steps between looks at the true objective and the bound
_WINDOW = 128  # the most sensors that one step compares
_MOST_WORK = 2e11  # products in a search of the default length


def traced_search(
    network: BreachInstance,
    start: Assignment,
    bound: Float[AnyArray, ""],
    key: PRNGKeyArray,
    steps: int | None,
    chains: int | None,
) -> Assignment:
    """The best assignment that the chains find from `start`. All stop once one meets `bound`."""
    if not network.slots or not network.targets:
        return start
    usual_steps, usual_chains = _default_effort(network)
    steps = usual_steps if steps is None else steps
    network, start = jax.tree.map(jnp.asarray, (network, start))
    instance, first = set_up(network, start, key, chains or usual_chains)

    def unfinished(state: tuple[Array, TracedTabuChain]) -> Array:
        return (state[0] < steps) & (state[1].objective.min() > bound * (1 + TOLERANCE))

    def one_round(state: tuple[Array, TracedTabuChain]) -> tuple[Array, TracedTabuChain]:
        done = state[0]
        some = jnp.minimum(steps - state[0], _ROUND)
        chains = jax.vmap(lambda chain: advance(network.goal, instance, chain, some))(state[1])
        return done + _ROUND, chains

    last = lax.while_loop(unfinished, one_round, (jnp.int32(0), first))[1]
    winner = jnp.where(last.objective == last.objective.min(), last.total, jnp.inf).argmin()
    return last.best[winner, : network.sensors]


def _default_effort(network: BreachInstance) -> tuple[int, int]:
    """Steps and chains. A large field needs all the steps that it can get in one chain."""
    places = network.padded_sensors
    affordable = _MOST_WORK / max(min(places, _WINDOW) ** 2 * network.targets, 1)
    steps = int(min(32 * places, max(affordable, _ROUND)))
    return steps, 4 if places <= _WINDOW and 4 * steps <= affordable else 1


def set_up(
    network: BreachInstance, start: Assignment, key: PRNGKeyArray, chains: int
) -> tuple[TracedInput, TracedTabuChain]:
    places = network.padded_sensors
    rows = network.slots + 1
    window = min(places, _WINDOW)
    require_memory(
        chains * (16.0 * network.targets * (window + rows) + 32.0 * (window**2 + places)),
        f"A search with {chains:,} chains",
        "ask for fewer chains",
    )
    live = np.arange(rows) < network.slots
    arrays = pad_to(network.sees, places), network.weights, network.scaled_weights(), live
    instance = TracedInput(*map(jnp.asarray, arrays))
    slot = jnp.asarray(network.padded(start))
    noise = jnp.asarray(np.add.outer(np.arange(chains) * _WINDOW, np.arange(window)), np.uint32)
    for word in jax.random.key_data(key):
        noise = next_noise(next_noise(noise) ^ word)
    shared = (slot, slot, *score(network.goal, instance, slot))
    return instance, TracedTabuChain(
        *(jnp.repeat(jnp.asarray(x)[None], chains, 0) for x in shared), noise=noise
    )

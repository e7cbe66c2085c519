"""Running chains of tabu search under a trace."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, Shaped, UInt32

from sensorjax.breach.instance import Assignment, BreachInstance
from sensorjax.breach.tabu.evaluators import TracedChain, TracedInput
from sensorjax.breach.tabu.traced_steps import advance, next_noise, true_breach
from sensorjax.core.arrays import TOLERANCE, AnyArray
from sensorjax.core.bits import pad_to
from sensorjax.core.memory import require_memory

_ROUND = 128
"""The steps between two looks at the true objective and the bound."""
_WINDOW = 128
"""The most sensors that one step compares."""

_STEPS_PER_SENSOR = 32
"""The default length of a search, unless that is too much work."""
_MOST_WORK = 2e11
"""The most products in a search of the default length."""
_SEVERAL_CHAINS = 4
"""The default number of chains on a small field."""


class _Progress(NamedTuple):
    steps_done: Int[Array, ""]
    chains: TracedChain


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
    default_steps, default_chains = _default_effort(network)
    if steps is None:
        steps = default_steps
    network = jax.tree.map(jnp.asarray, network)
    instance, first_chains = set_up(network, jnp.asarray(start), key, chains or default_chains)

    def unfinished(progress: _Progress) -> Bool[Array, ""]:
        has_gap = progress.chains.objective.min() > bound * (1 + TOLERANCE)
        return (progress.steps_done < steps) & has_gap

    def take_round(progress: _Progress) -> _Progress:
        round_steps = jnp.minimum(steps - progress.steps_done, _ROUND)
        advance_each = jax.vmap(lambda chain: advance(network.goal, instance, chain, round_steps))
        return _Progress(progress.steps_done + _ROUND, advance_each(progress.chains))

    last = lax.while_loop(unfinished, take_round, _Progress(jnp.int32(0), first_chains)).chains
    is_best = last.objective == last.objective.min()
    winner = jnp.where(is_best, last.total, jnp.inf).argmin()
    return last.best[winner, : network.sensors]


def set_up(
    network: BreachInstance, start: Assignment, key: PRNGKeyArray, chains: int
) -> tuple[TracedInput, TracedChain]:
    """Return the search's input, and so many chains that all stand at `start`."""
    places = network.padded_sensors
    rows = network.slots + 1
    window = min(places, _WINDOW)
    chain_bytes = 16.0 * network.targets * (window + rows) + 32.0 * (window**2 + places)
    require_memory(chains * chain_bytes, f"A search with {chains:,} chains", "ask for fewer chains")

    instance = TracedInput(
        sees=jnp.asarray(pad_to(network.sees, places)),
        weights=jnp.asarray(network.weights),
        scaled_weights=jnp.asarray(network.scaled_weights()),
        is_slot=jnp.asarray(np.arange(rows) < network.slots),
    )
    slot = jnp.asarray(network.padded(start))
    objective, total = true_breach(network.goal, instance, slot)

    def for_each_chain(value: Shaped[AnyArray, "*shape"]) -> Shaped[Array, "chains *shape"]:
        return jnp.repeat(jnp.asarray(value)[None], chains, 0)

    return instance, TracedChain(
        slot=for_each_chain(slot),
        best=for_each_chain(slot),
        objective=for_each_chain(objective),
        total=for_each_chain(total),
        noise=_first_noise(key, chains, window),
    )


def _default_effort(network: BreachInstance) -> tuple[int, int]:
    """Return the steps and the chains. A large field needs all its steps in one chain."""
    places = network.padded_sensors
    step_work = min(places, _WINDOW) ** 2 * network.targets
    affordable = _MOST_WORK / max(step_work, 1)
    steps = int(min(_STEPS_PER_SENSOR * places, max(affordable, _ROUND)))
    if places <= _WINDOW and _SEVERAL_CHAINS * steps <= affordable:
        return steps, _SEVERAL_CHAINS
    return steps, 1


def _first_noise(key: PRNGKeyArray, chains: int, window: int) -> UInt32[AnyArray, "chains window"]:
    """A different random word for each place in each chain's window."""
    counters = np.add.outer(np.arange(chains) * _WINDOW, np.arange(window))
    noise = jnp.asarray(counters, np.uint32)
    for word in jax.random.key_data(key):
        noise = next_noise(next_noise(noise) ^ word)
    return noise

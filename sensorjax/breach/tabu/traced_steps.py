"""Tabu search over swaps, in which one matrix product scores every pair of sensors.

Free places hold sensors that see nothing, and the sensors that rest sit in one more slot that
counts for nothing, so that every move is a swap.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Float, Int, UInt32

from sensorjax.breach.instance import depth, measure
from sensorjax.breach.tabu.evaluators import EVALUATORS, Counts, TracedInput, TracedTabuChain
from sensorjax.core.arrays import AnyArray

_LEAST_TENURE = 3
_TENURES = 12
_STEPS_PER_RANDOM_SWAP = 256  # a random swap now and then ends any cycle
_BARRED = np.float32(2.0**100)


class _Stepping(NamedTuple):
    step: Int[AnyArray, ""]
    slot: Int[AnyArray, " places"]
    counts: Counts
    left: Int[AnyArray, " places"]
    """The slot that each sensor last left, to which it may not return before step `until`."""
    until: Int[AnyArray, " places"]
    noise: UInt32[AnyArray, " window"]
    above: Float[AnyArray, ""]
    """By how much `slot` is worse than `best`."""
    best: Int[AnyArray, " places"]


def next_noise(noise: UInt32[AnyArray, "*shape"]) -> UInt32[AnyArray, "*shape"]:
    """The next random words. Threefry would cost more than the rest of a step."""
    noise = noise * np.uint32(747796405) + np.uint32(2891336453)
    return noise ^ (noise >> 15)


def advance(
    goal: str, instance: TracedInput, chain: TracedTabuChain, steps: Int[AnyArray, ""]
) -> TracedTabuChain:
    """One round of so many swaps, each the best that is allowed, even if it makes things worse."""
    index = jnp.arange(len(instance.sees), dtype=np.int32)
    sampled = len(index) > len(chain.noise)
    everyone = instance.sees if sampled else instance.sees.astype(np.float32)
    evaluator = EVALUATORS[goal](instance, chain)
    # Below the least weight, so that it only breaks ties, and a power of two, so that it is exact.
    _, exponent = jnp.frexp(
        jnp.where(instance.scaled_weights > 0, instance.scaled_weights, _BARRED).min()
    )
    grain = jnp.ldexp(np.float32(1), exponent - 1)

    def swap(state: _Stepping) -> _Stepping:
        noise = next_noise(state.noise)
        who = _below(noise, len(index)) if sampled else index
        pick = who if sampled else slice(None)
        own = state.slot[pick]
        sees = everyone[pick].astype(np.float32)
        change, helps = evaluator.changes(state.counts, own, sees)
        delta = change + change.T

        # A swap must cover something, or the search would idle among useless sensors.
        back = (
            jnp.where(state.until[pick] > state.step, state.left[pick], -1)[:, None] == own[None, :]
        )
        allowed = (helps | helps.T) & (~(back | back.T) | (state.above + delta < 0))
        noise = next_noise(noise)
        ties = _below((noise[:, None] | 1) * noise[None, :] >> 8, 2**16).astype(np.float32) / 2**17
        at_random = _below(noise[:1], _STEPS_PER_RANDOM_SWAP)[0] == 0
        merit = jnp.where(allowed & ~at_random, delta + ties * grain, _BARRED * (1 + ties))
        merit = jnp.where(own[:, None] != own[None, :], merit, jnp.inf)
        first = merit.min(1).argmin()  # far quicker in XLA than one argmin over all pairs
        second = merit[first].argmin()

        i = who[first]
        j = who[second]
        a = own[first]
        b = own[second]
        slot = jnp.where(index == i, b, jnp.where(index == j, a, state.slot))
        moved = slot != state.slot
        tenure = _LEAST_TENURE + _below(next_noise(noise), _TENURES)
        above = state.above + jnp.where(a == b, 0, delta[first, second])
        return _Stepping(
            step=state.step + 1,
            slot=slot,
            counts=evaluator.moved(state.counts, a, b, sees[second] - sees[first]),
            left=jnp.where(moved, state.slot, state.left),
            until=jnp.where(
                moved,
                state.step + jnp.where(index == i, tenure[first], tenure[second]),
                state.until,
            ),
            noise=noise,
            above=jnp.maximum(above, 0),
            best=jnp.where(above <= 0, slot, state.best),
        )

    slot = chain.slot
    never = jnp.zeros(len(index), np.int32)
    step = jnp.zeros((), np.int32)
    above = jnp.zeros((), np.float32)
    state = _Stepping(step, slot, evaluator.counts(slot), never, never, chain.noise, above, slot)
    state = lax.while_loop(lambda state: state.step < steps, swap, state)
    objective, total = score(goal, instance, state.best)
    better = jnp.where(
        objective == chain.objective, total < chain.total, objective < chain.objective
    )
    return TracedTabuChain(
        slot=state.slot,
        best=jnp.where(better, state.best, chain.best),
        objective=jnp.where(better, objective, chain.objective),
        total=jnp.where(better, total, chain.total),
        noise=state.noise,
    )


def score(
    goal: str, instance: TracedInput, slot: Int[AnyArray, " places"]
) -> tuple[Float[AnyArray, ""], Float[AnyArray, ""]]:
    """The objective and the total breach, by the true weights."""
    unseen = (depth(instance.sees, slot, len(instance.live)) == 0) & instance.live[:, None]
    return measure(goal, unseen, instance.weights, instance.live.sum(dtype=np.int32))


def _below(noise: UInt32[AnyArray, "*shape"], limit: int) -> Int[AnyArray, "*shape"]:
    whole = (noise >> 8).astype(np.int32)
    power_of_two = limit & (limit - 1) == 0
    return whole & (limit - 1) if power_of_two else whole % limit

"""Tabu search over swaps, in which one matrix product scores every pair of sensors.

Free places hold sensors that see nothing, and the sensors that rest sit in one more slot that
counts for nothing, so that every move is a swap.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Bool, Float, Int, UInt32

from sensorjax.breach.instance import Breach, depth, measure
from sensorjax.breach.tabu.evaluators import (
    EVALUATORS,
    Counts,
    PaddedAssignment,
    TracedChain,
    TracedInput,
    Window,
)
from sensorjax.core.arrays import AnyArray

_LEAST_TENURE = 3
"""The fewest steps for which a sensor may not return to the slot that it left."""
_TENURES = 12
"""A tenure is drawn from so many values, from the least one up."""
_STEPS_PER_RANDOM_SWAP = 256
"""One step in so many makes a random swap, which ends any cycle."""

_TIE_BREAKS = 2**16
"""How many values the random number that breaks a tie can take."""
_BARRED = np.float32(2.0**100)
"""The cost of a swap that is not allowed. It is finite, so that a random one can be picked."""

_Noise = UInt32[AnyArray, " window"]


class _Stepping(NamedTuple):
    """Where a chain stands within a round."""

    step: Int[AnyArray, ""]
    slot: PaddedAssignment
    counts: Counts
    left_slot: Int[AnyArray, " places"]
    """The slot that each sensor last left."""
    returns_at: Int[AnyArray, " places"]
    """The step before which it may not return there."""
    noise: _Noise
    above_best: Float[AnyArray, ""]
    """By how much `slot` costs more than `best`."""
    best: PaddedAssignment


def advance(
    goal: str, instance: TracedInput, chain: TracedChain, steps: Int[AnyArray, ""]
) -> TracedChain:
    """Make a round of swaps, each the best that is allowed, even if it makes things worse."""
    this_round = _Round(goal, instance, chain)
    end = lax.while_loop(lambda state: state.step < steps, this_round.swap, this_round.start)

    objective, total = true_breach(goal, instance, end.best)
    is_tied = objective == chain.objective
    is_better = jnp.where(is_tied, total < chain.total, objective < chain.objective)
    return TracedChain(
        slot=end.slot,
        best=jnp.where(is_better, end.best, chain.best),
        objective=jnp.where(is_better, objective, chain.objective),
        total=jnp.where(is_better, total, chain.total),
        noise=end.noise,
    )


def true_breach(goal: str, instance: TracedInput, slot: PaddedAssignment) -> Breach:
    """The breach of an assignment by the true weights, where the steps use scaled ones."""
    is_slot = instance.is_slot
    unseen = (depth(instance.sees, slot, len(is_slot)) == 0) & is_slot[:, None]
    return measure(goal, unseen, instance.weights, is_slot.sum(dtype=np.int32))


def next_noise(noise: UInt32[AnyArray, "*shape"]) -> UInt32[AnyArray, "*shape"]:
    """The next random words, by a congruential step and a shift.

    Threefry would cost more than the rest of a step.
    """
    noise = noise * np.uint32(747796405) + np.uint32(2891336453)
    return noise ^ (noise >> 15)


class _Round:
    """The steps of one round, and what stays fixed during it."""

    def __init__(self, goal: str, instance: TracedInput, chain: TracedChain) -> None:
        places = len(instance.sees)
        self.sensors = jnp.arange(places, dtype=np.int32)
        self.is_sampled = places > len(chain.noise)
        self.sees = instance.sees
        if not self.is_sampled:  # every step reads all of it, so convert it once
            self.sees = instance.sees.astype(np.float32)
        self.evaluator = EVALUATORS[goal](instance, chain)
        self.tie_scale = _tie_scale(instance.scaled_weights)

        never = jnp.zeros(places, np.int32)
        self.start = _Stepping(
            step=jnp.zeros((), np.int32),
            slot=chain.slot,
            counts=self.evaluator.counts(chain.slot),
            left_slot=never,
            returns_at=never,
            noise=chain.noise,
            above_best=jnp.zeros((), np.float32),
            best=chain.slot,
        )

    def swap(self, state: _Stepping) -> _Stepping:
        """Take one step: draw a window, score its swaps, and make the best."""
        noise = next_noise(state.noise)
        if self.is_sampled:
            members = _below(noise, len(self.sensors))
            in_window = members
        else:
            members = self.sensors
            in_window = slice(None)  # which needs no gather
        window = Window(state.slot[in_window], self.sees[in_window].astype(np.float32))

        half = self.evaluator.replacements(state.counts, window)
        change = half.change + half.change.T
        # A swap must cover something, or the search would idle among useless sensors.
        helps = half.helps | half.helps.T
        is_tabu = _tabu_swaps(state, in_window, window)
        beats_best = state.above_best + change < 0
        allowed = helps & (~is_tabu | beats_best)

        noise = next_noise(noise)
        first, second = self._choose(window, change, allowed, noise)

        is_first = self.sensors == members[first]
        is_second = self.sensors == members[second]
        first_slot = window.slot[first]
        second_slot = window.slot[second]
        slot = jnp.where(is_first, second_slot, jnp.where(is_second, first_slot, state.slot))
        shift = window.sees[second] - window.sees[first]

        moved = slot != state.slot
        tenures = _LEAST_TENURE + _below(next_noise(noise), _TENURES)
        returns_at = state.step + jnp.where(is_first, tenures[first], tenures[second])
        rise = jnp.where(first_slot == second_slot, 0, change[first, second])
        above_best = state.above_best + rise
        return _Stepping(
            step=state.step + 1,
            slot=slot,
            counts=self.evaluator.moved(state.counts, first_slot, second_slot, shift),
            left_slot=jnp.where(moved, state.slot, state.left_slot),
            returns_at=jnp.where(moved, returns_at, state.returns_at),
            noise=noise,
            above_best=jnp.maximum(above_best, 0),
            best=jnp.where(above_best <= 0, slot, state.best),
        )

    def _choose(
        self,
        window: Window,
        change: Float[AnyArray, "window window"],
        allowed: Bool[AnyArray, "window window"],
        noise: _Noise,
    ) -> tuple[Int[AnyArray, ""], Int[AnyArray, ""]]:
        """The allowed pair of least change, or a random pair if there is none, or now and then."""
        pair_noise = ((noise[:, None] | 1) * noise[None, :]) >> 8
        tie_break = _below(pair_noise, _TIE_BREAKS).astype(np.float32) / (2 * _TIE_BREAKS)
        at_random = _below(noise[:1], _STEPS_PER_RANDOM_SWAP)[0] == 0

        allowed_cost = change + tie_break * self.tie_scale
        cost = jnp.where(allowed & ~at_random, allowed_cost, _BARRED * (1 + tie_break))
        cost = jnp.where(window.slot[:, None] != window.slot[None, :], cost, jnp.inf)

        first = cost.min(1).argmin()  # far quicker in XLA than one argmin over all pairs
        return first, cost[first].argmin()


def _tabu_swaps(
    state: _Stepping, in_window: Int[AnyArray, " window"] | slice, window: Window
) -> Bool[AnyArray, "window window"]:
    """The swaps that would take either sensor back to a slot that it has just left."""
    must_stay_out = state.returns_at[in_window] > state.step
    barred_slot = jnp.where(must_stay_out, state.left_slot[in_window], -1)
    goes_back = barred_slot[:, None] == window.slot[None, :]
    return goes_back | goes_back.T


def _tie_scale(weights: Float[AnyArray, " targets"]) -> Float[AnyArray, ""]:
    """The factor on random tie-breaks.

    It is at most the least weight, so that it only breaks ties, and a power of two, to be exact.
    """
    least_weight = jnp.where(weights > 0, weights, _BARRED).min()
    _, exponent = jnp.frexp(least_weight)
    return jnp.ldexp(np.float32(1), exponent - 1)


def _below(noise: UInt32[AnyArray, "*shape"], limit: int) -> Int[AnyArray, "*shape"]:
    """A draw from `range(limit)` for each random word."""
    draws = (noise >> 8).astype(np.int32)
    if limit.bit_count() == 1:
        return draws & (limit - 1)
    return draws % limit

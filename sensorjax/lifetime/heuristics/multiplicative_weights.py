"""Multiplicative weights, after Garg and Könemann, spending real energy as it goes.

A *pass* builds a whole schedule from cheap covers, while each sensor's multiplier grows
exponentially with the share of its battery that is gone. The next pass starts from the mean
multipliers of the last, which approach the dual values of the batteries.
"""

from collections.abc import Iterator
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int, UInt32

from sensorjax.core.arrays import AnyArray
from sensorjax.core.deadline import Deadline
from sensorjax.lifetime.bounds import scarcity, simple_bound
from sensorjax.lifetime.heuristics.greedy_cover import cheap_cover
from sensorjax.lifetime.heuristics.slot_loop import SlotRule, SlotState, run_slots, slot_sums
from sensorjax.lifetime.instance import Network, Slots, SparseNetwork, TracedNetwork, total
from sensorjax.lifetime.kernels.slots import ListPool, weighted_runs

_GROWTH = 6.0  # the logarithm of a spent sensor's multiplier over a fresh one's
_MOST_SLOTS = 2**13
_NOISE = 0.6
_SHARPNESS = 12
_BARRED = 1e30


class Pool(NamedTuple):
    """The latest covers that were the cheapest known when they were found. A greedy cover is often
    not the cheapest, so a lucky one is worth keeping."""

    covers: Float[AnyArray, "kept columns"]
    """Zeros and ones, for a matrix product."""
    found: Int[AnyArray, ""]
    seeds: UInt32[AnyArray, " columns"]
    """A random stream for each sensor, to perturb its multiplier."""


class Weights(NamedTuple):
    """What one pass hands to the next."""

    multiplier: Float[AnyArray, " columns"]
    pool: Pool | ListPool


def first_weights(network: Network, seeds: UInt32[AnyArray, " columns"]) -> Weights:
    """A sensor starts expensive if it sees targets that have little energy in reach."""
    multiplier = network.column_sums(scarcity(network, network.battery, _SHARPNESS))
    size = 1 << max(len(seeds) - 1, 63).bit_length()
    kept = max(min(2 * size, 2**17 // size), 1)
    if isinstance(network, SparseNetwork):
        pool = ListPool.empty(network, kept, np.asarray(seeds))
    else:
        pool = Pool(jnp.zeros((kept, len(seeds)), np.float32), jnp.zeros((), np.int32), seeds)
    return Weights(_normalised(network, multiplier + 0.01), pool)


def next_factors(seeds: AnyArray, spread: float) -> tuple[AnyArray, AnyArray]:
    """The next seeds, and a random factor around 1 from each. A congruential step is enough here,
    and is the same in NumPy and JAX."""
    seeds = seeds * np.uint32(1664525) + np.uint32(1013904223)
    return seeds, 1 + spread * ((seeds >> 8).astype(np.float32) * 2.0**-24 - 0.5)


def _normalised(network: Network, multiplier: AnyArray) -> AnyArray:
    xp = network.xp
    live = network.battery > 0
    return xp.where(live, multiplier / xp.where(live, multiplier, 1e-30).max(), 1).clip(1e-4, 1)


def weighted_pass(
    network: Network, deadline: Deadline, turns: int, weights: Weights
) -> tuple[Weights, Slots]:
    """An average battery is spent in so many `turns`, or with 0 each cover runs until it fails."""
    xp = network.xp
    rows = len(network.demand)
    columns = len(network.battery)
    bound = simple_bound(network)
    bound = xp.where(bound < np.inf, bound, 0)
    # No sensor works for longer than the network lives.
    battery = xp.minimum(network.battery, bound)
    room = min(max(turns, 1) * (columns + 16), _MOST_SLOTS)
    length = bound
    if turns:
        mean = total(battery) / xp.maximum((battery > 0).sum(), 1)
        length = xp.maximum(xp.minimum(mean, bound / 4) / turns, bound / room)
    # A slot is of full length, or it empties a sensor, or it is the last.
    slots = room + columns + 2
    credit = None if network.share is None else xp.zeros(rows)
    residual = SlotState(network.battery, length, weights.multiplier, credit, weights.pool)
    left, (active, duration) = run_slots(_Weighted(turns > 0), network, residual, slots, deadline)

    lasts = total(duration)
    remaining = 1 - (xp.cumsum(duration) - duration / 2) / xp.where(lasts > 0, lasts, 1)
    mean_spent = slot_sums(duration * remaining, active)
    mean_spent /= xp.where(network.battery > 0, network.battery, 1)
    multiplier = _normalised(network, weights.multiplier * xp.exp(_GROWTH * mean_spent))
    return Weights(multiplier, left.memory), Slots(active, duration)


class _Weighted(SlotRule):
    """`by_row` is each row's credit: its time met, less its share of the time so far."""

    explores: bool = eqx.field(static=True)

    def step(
        self, network: TracedNetwork, residual: SlotState
    ) -> tuple[SlotState, AnyArray, AnyArray]:
        energy, length, multiplier, credit, pool = residual
        assert multiplier is not None
        battery = jnp.where(network.battery > 0, network.battery, 1)
        multiplier = multiplier * jnp.exp(_GROWTH * (1 - energy / battery)).astype(energy.dtype)
        allowed = energy > 0
        if credit is None:
            possible = network.met(allowed).all()
            if self.explores:
                cover, pool = _cheapest_known(network, multiplier, allowed & possible, pool)
            else:
                cover = cheap_cover(network, multiplier, allowed & possible)
            duration = jnp.minimum(jnp.where(cover, energy, np.inf).min(), length) * cover.any()
        else:
            cover, duration, credit = _partial_slot(network, residual, multiplier)
        energy = jnp.where(cover, energy - duration, energy)
        # A remainder that rounding has left would otherwise take a slot of its own.
        energy = jnp.where(energy > 16 * np.finfo(energy.dtype).eps * battery, energy, 0)
        return residual._replace(energy=energy, by_row=credit, memory=pool), cover, duration

    def runs(
        self, network: SparseNetwork, residual: SlotState
    ) -> Iterator[tuple[SlotState, Slots]]:
        noise = _NOISE if self.explores and network.share is None else 0.0
        return weighted_runs(network, residual, _GROWTH, noise)


def _cheapest_known(
    network: TracedNetwork, multiplier: AnyArray, allowed: AnyArray, pool: Pool
) -> tuple[AnyArray, Pool]:
    """The cheaper of a greedy cover at perturbed multipliers and the best in the pool."""
    places = np.arange(len(pool.covers), dtype=np.int32)
    costs = total(pool.covers * jnp.where(allowed, multiplier, _BARRED).astype(np.float32)[None, :])
    costs = jnp.where(places < pool.found, costs, _BARRED)
    known = pool.covers[costs.argmin()] > 0
    seeds, factors = next_factors(pool.seeds, _NOISE)
    fresh = cheap_cover(network, multiplier * factors, allowed)
    better = total(jnp.where(fresh, multiplier, 0)) < costs.min() * (1 - 1e-5)
    new = better & fresh.any()
    covers = jnp.where(
        ((places == pool.found % len(places)) & new)[:, None], fresh[None, :], pool.covers
    )
    # A finished lane must stay as it is, or its next pass would depend on the rest of the batch.
    seeds = jnp.where(fresh.any(), seeds, pool.seeds)
    return jnp.where(better, fresh, known), Pool(covers, pool.found + new, seeds)


def _partial_slot(
    network: TracedNetwork, residual: SlotState, multiplier: AnyArray
) -> tuple[AnyArray, AnyArray, AnyArray]:
    """A row may go unmet only while it has the credit, so the schedule can end after any slot."""
    energy = residual.energy
    length = residual.length
    credit = residual.by_row
    share = network.share
    assert credit is not None and share is not None
    wanted = network.demand > 0
    allowed = energy > 0
    share = jnp.where(wanted, share, 1)
    leave = jnp.where(wanted, credit / share, np.inf)  # for how long each row could go unmet
    turns = jnp.where(wanted, leave, 0) / jnp.where(length > 0, length, 1)
    typical = network.row_sums(jnp.where(allowed, 1 / multiplier, 0))
    typical = network.row_sums(allowed.astype(multiplier.dtype)) / jnp.where(
        typical > 0, typical, 1
    )
    penalty = jnp.where(turns >= 1, 2 * typical * jnp.exp(-0.5 * turns), np.inf)
    possible = (network.met(allowed) | (turns >= 1)).all()
    cover = cheap_cover(network, multiplier, allowed & possible, penalty)
    met = network.met(cover)
    duration = jnp.minimum(
        jnp.where(cover, energy, np.inf).min(), jnp.where(met, np.inf, leave).min()
    )
    duration = jnp.where(possible, jnp.minimum(duration, length), duration)
    duration = jnp.where((duration > 1e-6 * length) | cover.any(), duration, 0) * wanted.any()
    return cover, duration, jnp.maximum(credit + duration * (met - share), 0)

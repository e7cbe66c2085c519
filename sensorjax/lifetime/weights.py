"""Multiplicative weights, after Garg and Könemann, spending real energy as it goes.

A *pass* builds a whole schedule from cheap covers, while each sensor's price grows exponentially
with the share of its battery that is gone. The next pass starts from the mean prices of the last,
which approach the dual values of the batteries.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int, UInt32

from sensorjax.core.arrays import AnyArray
from sensorjax.core.method import Deadline
from sensorjax.lifetime.bounds import scarcity, simple_bound
from sensorjax.lifetime.draining import Reserves, Rule, Slots, drain, slot_sums
from sensorjax.lifetime.kernels.slots import ListPool, priced_runs
from sensorjax.lifetime.network import Host, Network, total
from sensorjax.lifetime.prices import cheap_cover

_GROWTH = 6.0  # the logarithm of a spent sensor's price over a fresh one's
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
    """A random stream for each sensor, to perturb its price."""


class Weights(NamedTuple):
    """What one pass hands to the next."""

    price: Float[AnyArray, " columns"]
    pool: Pool | ListPool


def first_weights(network: Network | Host, seeds: UInt32[Any, " columns"]) -> Weights:
    """A sensor starts dear if it sees targets that have little energy in reach."""
    price = network.column_sums(scarcity(network, network.battery, _SHARPNESS))
    size = 1 << max(len(seeds) - 1, 63).bit_length()
    kept = max(min(2 * size, 2**17 // size), 1)
    if isinstance(network, Host):
        pool = ListPool.empty(network, kept, seeds)
    else:
        pool = Pool(jnp.zeros((kept, len(seeds)), np.float32), jnp.zeros((), np.int32), seeds)
    return Weights(_normalised(network, price + 0.01), pool)


def next_factors(seeds: Any, spread: float) -> tuple[Any, Any]:
    """The next seeds, and a random factor around 1 from each. A congruential step is enough here,
    and is the same in NumPy and JAX."""
    seeds = seeds * np.uint32(1664525) + np.uint32(1013904223)
    return seeds, 1 + spread * ((seeds >> 8).astype(np.float32) * 2.0**-24 - 0.5)


def _normalised(network: Network | Host, price: Any) -> Any:
    xp = network.xp
    live = network.battery > 0
    return xp.where(live, price / xp.where(live, price, 1e-30).max(), 1).clip(1e-4, 1)


def priced_pass(
    network: Network | Host, deadline: Deadline, turns: int, weights: Weights
) -> tuple[Weights, Slots]:
    """An average battery is spent in so many `turns`, or with 0 each cover runs until it fails."""
    xp, rows, columns = network.xp, len(network.demand), len(network.battery)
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
    reserves = Reserves(network.battery, length, weights.price, credit, weights.pool)
    left, (active, duration) = drain(_Priced(turns > 0), network, reserves, slots, deadline)

    lasts = total(duration)
    remaining = 1 - (xp.cumsum(duration) - duration / 2) / xp.where(lasts > 0, lasts, 1)
    mean_spent = slot_sums(duration * remaining, active)
    mean_spent /= xp.where(network.battery > 0, network.battery, 1)
    price = _normalised(network, weights.price * xp.exp(_GROWTH * mean_spent))
    return Weights(price, left.memory), Slots(active, duration)


class _Priced(Rule):
    """`by_row` is each row's credit: its time met, less its share of the time so far."""

    explores: bool = eqx.field(static=True)

    def step(self, network: Network, reserves: Reserves) -> tuple[Reserves, Any, Any]:
        energy, length, price, credit, pool = reserves
        assert price is not None
        battery = jnp.where(network.battery > 0, network.battery, 1)
        price = price * jnp.exp(_GROWTH * (1 - energy / battery)).astype(energy.dtype)
        allowed = energy > 0
        if credit is None:
            possible = network.met(allowed).all()
            if self.explores:
                cover, pool = _cheapest_known(network, price, allowed & possible, pool)
            else:
                cover = cheap_cover(network, price, allowed & possible)
            duration = jnp.minimum(jnp.where(cover, energy, np.inf).min(), length) * cover.any()
        else:
            cover, duration, credit = _partial_slot(network, reserves, price)
        energy = jnp.where(cover, energy - duration, energy)
        # A crumb that rounding has left would otherwise take a slot of its own.
        energy = jnp.where(energy > 16 * np.finfo(energy.dtype).eps * battery, energy, 0)
        return reserves._replace(energy=energy, by_row=credit, memory=pool), cover, duration

    def runs(self, host: Host, reserves: Reserves) -> Iterator[tuple[Reserves, Slots]]:
        noise = _NOISE if self.explores and host.share is None else 0.0
        return priced_runs(host, reserves, _GROWTH, noise)


def _cheapest_known(network: Network, price: Any, allowed: Any, pool: Pool) -> tuple[Any, Pool]:
    """The cheaper of a greedy cover at perturbed prices and the best in the pool."""
    places = np.arange(len(pool.covers), dtype=np.int32)
    costs = total(pool.covers * jnp.where(allowed, price, _BARRED).astype(np.float32)[None, :])
    costs = jnp.where(places < pool.found, costs, _BARRED)
    known = pool.covers[costs.argmin()] > 0
    seeds, factors = next_factors(pool.seeds, _NOISE)
    fresh = cheap_cover(network, price * factors, allowed)
    better = total(jnp.where(fresh, price, 0)) < costs.min() * (1 - 1e-5)
    new = better & fresh.any()
    covers = jnp.where(
        ((places == pool.found % len(places)) & new)[:, None], fresh[None, :], pool.covers
    )
    # A finished lane must stay as it is, or its next pass would depend on the rest of the batch.
    seeds = jnp.where(fresh.any(), seeds, pool.seeds)
    return jnp.where(better, fresh, known), Pool(covers, pool.found + new, seeds)


def _partial_slot(network: Network, reserves: Reserves, price: Any) -> tuple[Any, Any, Any]:
    """A row may go unmet only while it has the credit, so the schedule can end after any slot."""
    energy, length = reserves.energy, reserves.length
    credit, share = reserves.by_row, network.share
    assert credit is not None and share is not None
    wanted, allowed = network.demand > 0, energy > 0
    share = jnp.where(wanted, share, 1)
    leave = jnp.where(wanted, credit / share, np.inf)  # for how long each row could go unmet
    turns = jnp.where(wanted, leave, 0) / jnp.where(length > 0, length, 1)
    typical = network.row_sums(jnp.where(allowed, 1 / price, 0))
    typical = network.row_sums(allowed.astype(price.dtype)) / jnp.where(typical > 0, typical, 1)
    penalty = jnp.where(turns >= 1, 2 * typical * jnp.exp(-0.5 * turns), np.inf)
    possible = (network.met(allowed) | (turns >= 1)).all()
    cover = cheap_cover(network, price, allowed & possible, penalty)
    met = network.met(cover)
    duration = jnp.minimum(
        jnp.where(cover, energy, np.inf).min(), jnp.where(met, np.inf, leave).min()
    )
    duration = jnp.where(possible, jnp.minimum(duration, length), duration)
    duration = jnp.where((duration > 1e-6 * length) | cover.any(), duration, 0) * wanted.any()
    return cover, duration, jnp.maximum(credit + duration * (met - share), 0)

"""The slot loop of multiplicative weights, which `weights.py` describes."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import UInt32

from sensorjax.core.compiled import kernel
from sensorjax.cover.lists import Floats, Indices, Longs
from sensorjax.lifetime.draining import Reserves, Slots, empty_slots
from sensorjax.lifetime.kernels.greedy import Covers, Greedy, build_cover
from sensorjax.lifetime.network import Host

_ROUNDING = 16 * float(np.finfo(float).eps)


class ListPool(NamedTuple):
    """A ring of the latest covers that were the cheapest known. It is changed in place."""

    covers: UInt32[np.ndarray, "kept members+1"]
    """Each cover's size, and then its members."""
    found: Longs
    seeds: Indices

    @staticmethod
    def empty(host: Host, kept: int, seeds: Indices) -> "ListPool":
        """One place more than `kept` holds the cover that is being tried."""
        width = min(host.columns, int(host.demand.sum())) + 1
        return ListPool(np.zeros((kept + 1, width), np.uint32), np.zeros(1, np.int64), seeds)


class _Pass(NamedTuple):
    battery: Floats
    energy: Floats
    price: Floats
    """Infinite once the battery is empty."""
    share: Floats
    credit: Floats
    """A row's time met, less its share of the time so far. Empty if every share is 1."""
    length: float
    growth: float
    noise: float


def priced_runs(
    host: Host, reserves: Reserves, growth: float, noise: float
) -> Iterator[tuple[Reserves, Slots]]:
    """Without `noise` each cover is the greedy one, and the pool is left alone."""
    share = np.zeros(0) if host.share is None else np.where(host.demand > 0, host.share, 1.0)
    battery, price = np.array(host.battery), np.array(reserves.price, float)
    credit, length = np.zeros(len(share)), float(reserves.length)
    state = _Pass(battery, battery.copy(), price, share, credit, length, growth, noise)
    greedy, pool = Greedy.of(host, critical=False), reserves.memory
    if not noise:
        pool = ListPool.empty(host, 0, pool.seeds.copy())
    while True:
        slots = empty_slots(host, pool.covers.size)
        count = _run_priced(greedy, state, pool, *slots)
        if len(share) and count < len(slots.duration):  # all sleep while every row has credit
            rest = (credit / share)[host.demand > 0].min()
            slots.duration[count], credit[:] = rest * (rest > 1e-6 * length), 0
        yield reserves._replace(energy=state.energy), slots


@kernel
def _run_priced(
    greedy: Greedy, state: _Pass, pool: ListPool, active: Covers, duration: Floats
) -> int:
    """Fill the slots, or as many as the network lives for, and return their number."""
    battery, energy, price, share, credit, longest, growth, noise = state
    (covers, found, seeds), (start, columns) = pool, greedy.by_row
    for slot in range(len(duration)):
        for column in range(len(price)):
            seeds[column] = seeds[column] * 1664525 + 1013904223
            greedy.cost[column] = price[column] * (1 + noise * (seeds[column] * 2.0**-32 - 0.5))
        for row in range(len(credit)):
            # A row may go unmet only while it has the credit, so any slot may be the last.
            turns, penalty = credit[row] / (share[row] * longest), np.inf
            if turns >= 1:
                alive, inverse = 0, 1e-300
                for k in range(start[row], start[row + 1]):
                    alive += price[columns[k]] < np.inf
                    inverse += 1 / price[columns[k]]
                penalty = 2 * alive / inverse * math.exp(-0.5 * turns)
            greedy.penalty[row] = penalty
        size, fresh = build_cover(greedy), found[0] % len(covers)
        if size < 0:
            return slot
        covers[fresh, 0] = size
        for at in range(size):
            covers[fresh, at + 1] = greedy.members[at]
        best, least, length = fresh, np.inf, longest
        for place in range(min(found[0] + 1, len(covers))):
            cost = 0.0
            for at in range(covers[place, 0]):
                cost += price[covers[place, at + 1]]
            cost *= 1 + 1e-5 * (place == fresh)
            if cost < least:
                best, least = place, cost
        found[0] += best == fresh
        for at in range(covers[best, 0]):
            length = min(length, energy[covers[best, at + 1]])
        for at in range(covers[best, 0]):
            column = covers[best, at + 1]
            active[slot, column] = True
            energy[column] -= length
            price[column] *= math.exp(growth * length / battery[column])
            if energy[column] <= _ROUNDING * battery[column]:  # not worth a slot of its own
                energy[column], price[column] = 0.0, np.inf
        for row in range(len(credit)):
            credit[row] += length * ((greedy.need[row] <= 0) - share[row])
        duration[slot] = length
    return len(duration)

"""The slot loop of Greedy-MSC (`critical_target.py`) and of multiplicative weights (`weights.py`).

One kernel serves both, since each kernel that calls `build_cover` compiles it again.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import UInt32

from sensorjax.core.kernels.compiled import kernel
from sensorjax.cover.lists import Floats, Indices, Longs
from sensorjax.lifetime.heuristics.slot_loop import SlotState
from sensorjax.lifetime.instance import Slots, SparseNetwork
from sensorjax.lifetime.kernels.greedy import CoverBuilder, Covers, build_cover

_ENTRIES_PER_CALL = 2**22  # that the kernel reads between two looks at the clock
_SLOTS_PER_CALL = 512
_NONE = np.zeros(0)
_ROUNDING = 16 * float(np.finfo(float).eps)


class ListPool(NamedTuple):
    """A ring of the latest covers that were the cheapest known. It is changed in place."""

    covers: UInt32[np.ndarray, "kept members+1"]
    """Each cover's size, and then its members."""
    found: Longs
    seeds: Indices

    @staticmethod
    def empty(network: SparseNetwork, kept: int, seeds: Indices) -> "ListPool":
        """One place more than `kept` holds the cover that is being tried."""
        width = min(network.columns, int(network.demand.sum())) + 1
        return ListPool(np.zeros((kept + 1, width), np.uint32), np.zeros(1, np.int64), seeds)


class _Pass(NamedTuple):
    battery: Floats
    multiplier: Floats
    """Infinite once the battery is empty."""
    cost: Floats
    penalty: Floats
    """Like `cost`, this is filled in for each slot."""
    length: float
    """The longest that a slot may last."""
    growth: float = 0.0
    noise: float = 0.0
    share: Floats = _NONE
    credit: Floats = _NONE
    """A row's time met, less its share of the time so far. Empty if every share is 1."""
    reach: Floats = _NONE
    """The energy in reach of each row, by which the rows are served. Empty if they are not."""


def unit_runs(network: SparseNetwork, residual: SlotState) -> Iterator[tuple[SlotState, Slots]]:
    """Greedy-MSC, with energy in whole units."""
    greedy = CoverBuilder.of(network, critical=True, prune=False)
    units = np.array(residual.energy, float)
    multiplier = np.where(units > 0, 1, np.inf)
    reach = network.row_sums(units)
    state = _Pass(units, multiplier, *_cover_input(network), float(residual.length), reach=reach)
    greedy.energy[:] = units
    wanted = np.flatnonzero(network.demand > 0).astype(np.uint32)
    pool = ListPool.empty(network, 0, np.zeros(network.columns, np.uint32))
    while True:
        # The kernel keeps the rows sorted by insertion, which is quick only if they are few.
        order = wanted[(reach[wanted] / network.demand[wanted]).argsort(kind="stable")]
        slots = _empty_slots(network, len(reach) ** 2 // 16)
        _run_slots(greedy._replace(order=order), state, pool, *map(np.asarray, slots))
        yield residual._replace(energy=greedy.energy), slots


def weighted_runs(
    network: SparseNetwork, residual: SlotState, growth: float, noise: float
) -> Iterator[tuple[SlotState, Slots]]:
    """Multiplicative weights. Without `noise` each cover is the greedy one, and the pool is left
    alone."""
    share = _NONE if network.share is None else np.where(network.demand > 0, network.share, 1.0)
    credit = np.zeros(len(share))
    length = float(residual.length)
    battery = np.array(network.battery)
    multiplier = np.array(residual.multiplier, float)
    state = _Pass(battery, multiplier, *_cover_input(network), length, growth, noise, share, credit)
    greedy = CoverBuilder.of(network, critical=False)
    pool = residual.memory
    greedy.energy[:] = battery
    if not noise:
        pool = ListPool.empty(network, 0, pool.seeds.copy())
    while True:
        slots = _empty_slots(network, pool.covers.size)
        count = _run_slots(greedy, state, pool, *map(np.asarray, slots))
        if len(share) and count < len(slots.duration):  # all sleep while every row has credit
            rest = (credit / share)[network.demand > 0].min()
            slots.duration[count] = rest * (rest > 1e-6 * length)
            credit[:] = 0
        yield residual._replace(energy=greedy.energy), slots


def _cover_input(network: SparseNetwork) -> tuple[Floats, Floats]:
    return np.empty(network.columns), np.full(len(network.demand), np.inf)


def _empty_slots(network: SparseNetwork, extra: int) -> Slots:
    """Room for one call of the kernel, if a slot reads the network and `extra` entries."""
    entries = network.covers.nnz + sum(network.covers.shape) + extra
    count = min(max(_ENTRIES_PER_CALL // entries, 1), _SLOTS_PER_CALL)
    return Slots(np.zeros((count, network.columns), bool), np.zeros(count))


@kernel
def _run_slots(
    greedy: CoverBuilder, state: _Pass, pool: ListPool, active: Covers, duration: Floats
) -> int:
    """Fill the slots, or as many as the network lives for, and return their number."""
    battery, multiplier, cost, penalty, longest, growth, noise, share, credit, reach = state
    (covers, found, seeds) = pool
    (start, columns) = greedy.by_row
    order = greedy.order
    demand = greedy.demand
    energy = greedy.energy
    for slot in range(len(duration)):
        for column in range(len(multiplier)):  # the same draws as `weights.next_factors`
            seeds[column] = seeds[column] * 1664525 + 1013904223
            cost[column] = multiplier[column] * (1 + noise * (seeds[column] * 2.0**-32 - 0.5))
        for place in range(len(order) if greedy.critical else 0):
            row = order[place]
            at = place
            while at:
                other = order[at - 1]
                lead = reach[row] * demand[other] - reach[other] * demand[row]
                if (lead > 0) | ((lead == 0) & (other < row)):
                    break
                order[at] = other
                at = at - 1
            order[at] = row
        for row in range(len(credit)):
            # A row may go unmet only while it has the credit, so any slot may be the last.
            turns = credit[row] / (share[row] * longest)
            penalty[row] = np.inf
            if turns >= 1:
                alive = 0
                inverse = 1e-300
                for k in range(start[row], start[row + 1]):
                    alive += multiplier[columns[k]] < np.inf
                    inverse += 1 / multiplier[columns[k]]
                penalty[row] = 2 * alive / inverse * math.exp(-0.5 * turns)
        size = build_cover(greedy, cost, penalty)
        fresh = found[0] % len(covers)
        if size < 0:
            return slot
        covers[fresh, 0] = size
        for at in range(size):
            covers[fresh, at + 1] = greedy.members[at]
        best = fresh
        least = np.inf
        length = longest
        for place in range(fresh + 1 if fresh == found[0] else len(covers)):
            total = 0.0
            for at in range(covers[place, 0]):
                total += multiplier[covers[place, at + 1]]
            total *= 1 + 1e-5 * (place == fresh)
            if total < least:
                best = place
                least = total
        found[0] += best == fresh
        for at in range(covers[best, 0]):
            left = energy[covers[best, at + 1]]
            length = left if left < length else length
        for at in range(covers[best, 0]):
            column = covers[best, at + 1]
            active[slot, column] = True
            energy[column] -= length
            multiplier[column] *= math.exp(growth * length / battery[column])
            if energy[column] <= _ROUNDING * battery[column]:  # not worth a slot of its own
                energy[column] = 0.0
                multiplier[column] = np.inf
        for row in range(len(credit)):
            credit[row] += length * ((greedy.need[row] <= 0) - share[row])
        for row in range(len(reach)):
            reach[row] -= length * (demand[row] - greedy.need[row])
        duration[slot] = length
    return len(duration)

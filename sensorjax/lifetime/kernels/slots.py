"""The slot loop of Greedy-MSC and of multiplicative weights, on a concrete network.

One kernel serves both, since each kernel that calls `build_cover` compiles it again. Their traced
forms are in `methods/critical_target.py` and `heuristics/multiplicative_weights.py`.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Float64, Int, Int64, UInt32

from sensorjax.core.arrays import AnyArray
from sensorjax.core.kernels.compiled import kernel, subroutine
from sensorjax.cover.lists import Counts, Floats, Indices, Lists
from sensorjax.lifetime.instance import Slots, SparseNetwork
from sensorjax.lifetime.kernels.greedy import NO_COVER, CoverBuilder, build_cover

Batches = Iterator[tuple[Float[np.ndarray, " columns"], Slots]]
"""A schedule, some slots at a time, each time with the energy that is left after them."""


class WeightParameters(NamedTuple):
    """What tunes a pass of multiplicative weights, whether compiled or traced."""

    growth: float = 6.0
    """The logarithm of a spent sensor's multiplier over a fresh one's."""
    noise: float = 0.6
    """The width of the range, around 1, of the random factors on the multipliers."""
    least_saving: float = 1e-5
    """The part of its cost by which a new cover must beat the pool, so that it is no mere copy."""
    penalty_scale: float = 2.0
    """The penalty for leaving unmet a row that has no credit, in typical multipliers."""
    penalty_decay: float = 0.5
    """How fast the logarithm of that penalty falls with each slot's worth of credit."""
    shortest_rest: float = 1e-6
    """The part of a full slot below which a slot with all asleep is left out."""
    rounding: float = 16.0
    """How many machine epsilons of a battery count as empty, and not worth a slot of their own."""


PARAMETERS = WeightParameters()

# The linear congruential generator of "Numerical Recipes", modulo 2³².
LCG_FACTOR = 1664525
LCG_INCREMENT = 1013904223

_ENTRIES_PER_CALL = 2**22
"""How many entries the kernel reads between two looks at the clock."""
_SLOTS_PER_CALL = 512
"""The most slots that one call fills. Each needs room, whether it is used or not."""
_PAIRS_PER_ENTRY = 16
"""Keeping the rows sorted is reckoned as one entry read for so many pairs of rows."""

_EMPTY_BATTERY = PARAMETERS.rounding * float(np.finfo(float).eps)
_UNUSED = np.zeros(0)


class ListPool(NamedTuple):
    """A ring of the latest covers that were the cheapest known. It is changed in place."""

    covers: UInt32[np.ndarray, "places members+1"]
    """Each cover's size, and then its members."""
    found: Int64[np.ndarray, " 1"]
    """How many covers have entered the ring."""
    seeds: UInt32[np.ndarray, " columns"]
    """A random stream for each sensor, to perturb its multiplier."""

    @staticmethod
    def empty(network: SparseNetwork, kept: int, seeds: Indices) -> ListPool:
        """A ring for `kept` covers, with one more place for the cover that is being tried."""
        most_members = min(network.columns, int(network.demand.sum()))
        covers = np.zeros((kept + 1, most_members + 1), np.uint32)
        return ListPool(covers, np.zeros(1, np.int64), seeds)


class _Pass(NamedTuple):
    """What the kernel keeps from one call to the next, besides the builder's `energy`."""

    battery: Float64[np.ndarray, " columns"]
    multiplier: Float64[np.ndarray, " columns"]
    """It grows as the battery is spent, and is infinite once that is empty."""
    cost: Float64[np.ndarray, " columns"]
    """The perturbed multipliers, which are filled in for each slot."""
    penalty: Float64[np.ndarray, " rows"]
    """The cost of leaving each row unmet, which is filled in for each slot."""
    longest_slot: float
    growth: float = 0.0
    noise: float = 0.0
    share: Floats = _UNUSED
    """Each row's share of the time. Empty if every share is 1."""
    credit: Floats = _UNUSED
    """A row's time met, less its share of the time so far. Empty if every share is 1."""
    reach: Floats = _UNUSED
    """The energy in reach of each row, by which the rows are served. Empty if they are not."""


def unit_batches(
    network: SparseNetwork, units: Int[AnyArray, " columns"], longest_slot: float
) -> Batches:
    """Run Greedy-MSC on batteries of so many whole `units`."""
    battery = np.array(units, float)
    builder = CoverBuilder.of(network, critical=True, prune=False)
    builder.energy[:] = battery
    state = _Pass(
        battery=battery,
        multiplier=np.where(battery > 0, 1, np.inf),
        cost=np.empty(network.columns),
        penalty=np.full(network.rows, np.inf),
        longest_slot=longest_slot,
        reach=network.row_sums(battery),
    )
    no_pool = ListPool.empty(network, 0, np.zeros(network.columns, np.uint32))
    wanted = np.flatnonzero(network.demand > 0).astype(np.uint32)

    while True:
        # The kernel keeps the rows sorted by insertion, which is quick only if they are few.
        reach_per_sensor = state.reach[wanted] / network.demand[wanted]
        builder = builder._replace(order=wanted[reach_per_sensor.argsort(kind="stable")])

        active, duration = _empty_slots(network, network.rows**2 // _PAIRS_PER_ENTRY)
        _run_slots(builder, state, no_pool, active, duration)
        yield builder.energy, Slots(active, duration)


def weighted_batches(
    network: SparseNetwork,
    multiplier: Float[AnyArray, " columns"],
    longest_slot: float,
    pool: ListPool,
    *,
    explores: bool,
) -> Batches:
    """Run a pass of multiplicative weights.

    Unless it `explores`, each cover is the greedy one, and the pool is left alone.
    """
    builder = CoverBuilder.of(network, critical=False)
    builder.energy[:] = network.battery
    if not explores:
        pool = ListPool.empty(network, 0, pool.seeds.copy())

    wanted = network.demand > 0
    share = _UNUSED
    if network.share is not None:
        share = np.where(wanted, network.share, 1.0)
    state = _Pass(
        battery=np.array(network.battery),
        multiplier=np.array(multiplier, float),
        cost=np.empty(network.columns),
        penalty=np.full(network.rows, np.inf),
        longest_slot=longest_slot,
        growth=PARAMETERS.growth,
        noise=PARAMETERS.noise if explores else 0.0,
        share=share,
        credit=np.zeros(len(share)),
    )

    while True:
        active, duration = _empty_slots(network, pool.covers.size)
        filled = _run_slots(builder, state, pool, active, duration)

        # Once no cover is left, all sleep for as long as every row has credit.
        if network.share is not None and filled < len(duration):
            rest = (state.credit / share)[wanted].min()
            if rest > PARAMETERS.shortest_rest * longest_slot:
                duration[filled] = rest
            state.credit[:] = 0
        yield builder.energy, Slots(active, duration)


def _empty_slots(
    network: SparseNetwork, extra_entries: int
) -> tuple[Bool[np.ndarray, "slots columns"], Float64[np.ndarray, " slots"]]:
    """Room for one call of the kernel, if a slot reads the network and some `extra_entries`."""
    entries = network.covers.nnz + network.rows + network.columns + extra_entries
    slots = min(max(_ENTRIES_PER_CALL // entries, 1), _SLOTS_PER_CALL)
    return np.zeros((slots, network.columns), bool), np.zeros(slots)


@kernel
def _run_slots(
    builder: CoverBuilder,
    state: _Pass,
    pool: ListPool,
    active: Bool[np.ndarray, "slots columns"],
    duration: Float64[np.ndarray, " slots"],
) -> int:
    """Fill the slots, or as many as the network lives for, and return their number."""
    for slot in range(len(duration)):
        _perturb(state.multiplier, state.noise, pool.seeds, state.cost)
        if builder.critical:
            _sort_by_reach(builder.order, state.reach, builder.demand)
        _set_penalties(builder.by_row, state)

        size = build_cover(builder, state.cost, state.penalty)
        if size == NO_COVER:
            return slot
        cheapest = _cheapest_known(pool, builder.members, size, state.multiplier)
        length = _run_cover(state, builder.energy, pool.covers[cheapest], active[slot])
        duration[slot] = length

        # Passes that keep these accounts have no pool, so `need` is that of the cover that ran.
        for row in range(len(state.credit)):
            part_met = 1.0 if builder.need[row] <= 0 else 0.0
            state.credit[row] += length * (part_met - state.share[row])
        for row in range(len(state.reach)):
            awake_in_reach = builder.demand[row] - builder.need[row]
            state.reach[row] -= length * awake_in_reach
    return len(duration)


@subroutine
def _perturb(multiplier: Floats, noise: float, seeds: Indices, cost: Floats) -> None:
    """Set each cost to the multiplier times a random factor, from the streams of `next_factors`."""
    for column in range(len(multiplier)):
        seeds[column] = seeds[column] * LCG_FACTOR + LCG_INCREMENT
        draw = seeds[column] * 2.0**-32
        cost[column] = multiplier[column] * (1 + noise * (draw - 0.5))


@subroutine
def _sort_by_reach(order: Indices, reach: Floats, demand: Counts) -> None:
    """Sort the rows by `reach / demand` and then by index, by insertion."""
    for unsorted in range(len(order)):
        row = order[unsorted]
        place = unsorted
        while place > 0:
            previous = order[place - 1]
            lead = reach[row] * demand[previous] - reach[previous] * demand[row]
            if (lead > 0) | ((lead == 0) & (previous < row)):
                break
            order[place] = previous
            place -= 1
        order[place] = row


@subroutine
def _set_penalties(by_row: Lists, state: _Pass) -> None:
    """Let a row go unmet only if it has a full slot's credit, so that any slot may be the last.

    The penalty then grows with the harmonic mean of the multipliers of the row's live sensors.
    """
    for row in range(len(state.credit)):
        slots_of_credit = state.credit[row] / (state.share[row] * state.longest_slot)
        state.penalty[row] = np.inf
        if slots_of_credit >= 1:
            live = 0
            inverse_sum = 1e-300  # not 0, in case no sensor is live
            for entry in range(by_row.start[row], by_row.start[row + 1]):
                multiplier = state.multiplier[by_row.items[entry]]
                live += multiplier < np.inf
                inverse_sum += 1 / multiplier
            discount = math.exp(-PARAMETERS.penalty_decay * slots_of_credit)
            state.penalty[row] = PARAMETERS.penalty_scale * live / inverse_sum * discount


@subroutine
def _cheapest_known(pool: ListPool, members: Indices, size: int, multiplier: Floats) -> int:
    """Put a new cover in the pool, and return the cheapest one's place. Only a winner stays."""
    covers = pool.covers
    new_place = pool.found[0] % len(covers)
    covers[new_place, 0] = size
    for index in range(size):
        covers[new_place, index + 1] = members[index]

    is_full = pool.found[0] >= len(covers)
    best_place = new_place
    best_cost = np.inf
    for place in range(len(covers) if is_full else new_place + 1):
        cost = 0.0
        for index in range(covers[place, 0]):
            cost += multiplier[covers[place, index + 1]]
        if place == new_place:
            cost *= 1 + PARAMETERS.least_saving
        if cost < best_cost:
            best_place = place
            best_cost = cost

    if best_place == new_place:
        pool.found[0] += 1
    return best_place


@subroutine
def _run_cover(
    state: _Pass, energy: Floats, cover: Indices, awake: Bool[np.ndarray, " columns"]
) -> float:
    """Run a cover of the pool for a full slot, or until a battery is empty. Returns the time."""
    size = cover[0]
    length = state.longest_slot
    for index in range(size):
        left = float(energy[cover[index + 1]])
        if left < length:
            length = left

    for index in range(size):
        column = cover[index + 1]
        awake[column] = True
        energy[column] -= length
        state.multiplier[column] *= math.exp(state.growth * length / state.battery[column])
        if energy[column] <= _EMPTY_BATTERY * state.battery[column]:
            energy[column] = 0.0
            state.multiplier[column] = np.inf
    return length

"""Multiplicative weights, after Garg and Könemann, spending real energy as it goes.

A *pass* builds a whole schedule from cheap covers, while each sensor's multiplier grows
exponentially with the share of its battery that is gone. The next pass starts from the mean
multipliers of the last, which approach the dual values of the batteries.

The slots of a traced pass are chosen here. `kernels/slots.py` chooses those of a concrete one, and
has the parameters that the two share.
"""

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int, UInt32

from sensorjax.core.arrays import AnyArray
from sensorjax.core.deadline import Deadline
from sensorjax.lifetime.bounds import scarcity, simple_bound
from sensorjax.lifetime.heuristics.covers import cheap_cover
from sensorjax.lifetime.heuristics.slot_loop import Slot, SlotRule, run_slots, slot_sums
from sensorjax.lifetime.instance import Network, Slots, SparseNetwork, TracedNetwork, total
from sensorjax.lifetime.kernels.slots import (
    LCG_FACTOR,
    LCG_INCREMENT,
    PARAMETERS,
    ListPool,
    weighted_batches,
)

_FIRST_SHARPNESS = 12
"""The power of scarcity in the first multipliers. It is high, so only the poorest rows count."""
_FIRST_FLOOR = 0.01
"""What is added to each first multiplier, so that no sensor starts free."""
_LEAST_MULTIPLIER = 1e-4
"""The least multiplier at the start of a pass, where the greatest is 1."""

_MOST_SLOTS = 2**13
"""The most slots of full length in a pass."""
_SPARE_SLOTS = 16
"""A pass has room for so many more slots than there are sensors, for each turn."""
_LEAST_SLOTS_PER_TURN = 4
"""Slots are short enough for the bound to hold so many for each turn, however large a battery."""

_LEAST_POOL_WIDTH = 64
"""Networks of up to so many sensors all get the same size of pool."""
_MOST_POOL_ENTRIES = 2**17
"""A limit on covers × sensors in the pool, all of which each slot reads."""
_BARRED = 1e30
"""The cost of an empty sensor in the pool. It is finite, since it is multiplied by zeros."""


class DensePool(NamedTuple):
    """A ring of the latest covers that were the cheapest known, for a traced network.

    A greedy cover is often not the cheapest, so a lucky one is worth keeping.
    """

    covers: Float[AnyArray, "kept columns"]
    """Zeros and ones, for a matrix product."""
    found: Int[AnyArray, ""]
    """How many covers have entered the ring."""
    seeds: UInt32[AnyArray, " columns"]
    """A random stream for each sensor, to perturb its multiplier."""


class Weights(NamedTuple):
    """What one pass hands to the next."""

    multiplier: Float[AnyArray, " columns"]
    pool: DensePool | ListPool


class _State(NamedTuple):
    energy: Float[AnyArray, " columns"]
    longest_slot: Float[AnyArray, ""]
    multiplier: Float[AnyArray, " columns"]
    """The multipliers at the start of the pass."""
    credit: Float[AnyArray, " rows"] | None
    """Each row's time met, less its share of the time so far. `None` if every share is 1."""
    pool: DensePool | ListPool


def first_weights(network: Network, seeds: UInt32[AnyArray, " columns"]) -> Weights:
    """The weights for the first pass, in which a sensor is expensive if it sees scarce rows."""
    multiplier = network.column_sums(scarcity(network, network.battery, _FIRST_SHARPNESS))
    pool = _empty_pool(network, seeds)
    return Weights(_normalised(network, multiplier + _FIRST_FLOOR), pool)


def weighted_pass(
    network: Network, deadline: Deadline, turns: int, weights: Weights
) -> tuple[Weights, Slots]:
    """Build one schedule, and return it with the weights for the next.

    An average battery is spent in so many `turns`. With 0, each cover runs until it fails.
    """
    columns = len(network.battery)
    full_slots = min(max(turns, 1) * (columns + _SPARE_SLOTS), _MOST_SLOTS)
    longest_slot = _slot_length(network, turns, full_slots)
    # A slot is of full length, or it empties a sensor, or it is the last.
    most_slots = full_slots + columns + 2

    credit = None
    if network.share is not None:
        credit = network.xp.zeros(len(network.demand))
    start = _State(network.battery, longest_slot, weights.multiplier, credit, weights.pool)
    end, slots = run_slots(_Weighted(explores=turns > 0), network, start, most_slots, deadline)

    growth = network.xp.exp(PARAMETERS.growth * _mean_spent(network, slots))
    multiplier = _normalised(network, weights.multiplier * growth)
    return Weights(multiplier, end.pool), slots


def next_factors(
    seeds: UInt32[AnyArray, " columns"], spread: float
) -> tuple[UInt32[AnyArray, " columns"], Float[AnyArray, " columns"]]:
    """Return the next seeds, and from each a random factor in a range of width `spread` around 1.

    A congruential step is enough here, and is the same in NumPy and JAX.
    """
    seeds = seeds * np.uint32(LCG_FACTOR) + np.uint32(LCG_INCREMENT)
    draws = (seeds >> 8).astype(np.float32) * 2.0**-24  # float32 holds the top 24 bits exactly
    return seeds, 1 + spread * (draws - 0.5)


def _empty_pool(network: Network, seeds: UInt32[AnyArray, " columns"]) -> DensePool | ListPool:
    """A pool for about twice as many covers as there are sensors, or fewer if those are many."""
    columns = len(seeds)
    width = 1 << (max(columns, _LEAST_POOL_WIDTH) - 1).bit_length()  # the next power of two
    kept = max(min(2 * width, _MOST_POOL_ENTRIES // width), 1)
    if isinstance(network, SparseNetwork):
        return ListPool.empty(network, kept, np.asarray(seeds))
    return DensePool(jnp.zeros((kept, columns), np.float32), jnp.zeros((), np.int32), seeds)


def _normalised(
    network: Network, multiplier: Float[AnyArray, " columns"]
) -> Float[AnyArray, " columns"]:
    """Scale the multipliers so that the greatest of a live sensor is 1."""
    xp = network.xp
    live = network.battery > 0
    greatest = xp.where(live, multiplier, 1e-30).max()  # not 0, in case no sensor is live
    return xp.where(live, multiplier / greatest, 1).clip(_LEAST_MULTIPLIER, 1)


def _slot_length(network: Network, turns: int, full_slots: int) -> Float[AnyArray, ""]:
    """The length of a full slot: a turn of a mean battery, unless that would take too many."""
    xp = network.xp
    bound = simple_bound(network)
    bound = xp.where(bound < np.inf, bound, 0)
    if not turns:
        return bound

    usable = xp.minimum(network.battery, bound)  # no sensor works for longer than the network lives
    mean_battery = total(usable) / xp.maximum((usable > 0).sum(), 1)
    one_turn = xp.minimum(mean_battery, bound / _LEAST_SLOTS_PER_TURN) / turns
    return xp.maximum(one_turn, bound / full_slots)


def _mean_spent(network: Network, slots: Slots) -> Float[AnyArray, " columns"]:
    """The part of each battery that is gone, averaged over the time of the schedule."""
    xp = network.xp
    active, duration = slots
    lifetime = total(duration)
    midpoints = xp.cumsum(duration) - duration / 2
    # What a slot spends is gone for the part of the lifetime that follows it.
    part_after = 1 - midpoints / xp.where(lifetime > 0, lifetime, 1)
    spent = slot_sums(duration * part_after, active)
    return spent / xp.where(network.battery > 0, network.battery, 1)


@dataclasses.dataclass(frozen=True)
class _Weighted(SlotRule[_State]):
    """Runs a cheap cover at the current multipliers, for a full slot or until a sensor is empty."""

    explores: bool
    """Whether to perturb the multipliers and use the pool. A network with shares never does."""

    def step(self, network: Network, state: _State) -> tuple[_State, Slot]:
        assert isinstance(network, TracedNetwork)
        dtype = state.energy.dtype
        battery = jnp.where(network.battery > 0, network.battery, 1)
        part_spent = 1 - state.energy / battery
        multiplier = state.multiplier * jnp.exp(PARAMETERS.growth * part_spent).astype(dtype)

        if state.credit is None:
            state, slot = self._full_slot(network, state, multiplier)
        else:
            state, slot = _partial_slot(network, state, multiplier)

        energy = jnp.where(slot.awake, state.energy - slot.duration, state.energy)
        # A remainder that rounding has left would otherwise take a slot of its own.
        negligible = PARAMETERS.rounding * np.finfo(energy.dtype).eps * battery
        return state._replace(energy=jnp.where(energy > negligible, energy, 0)), slot

    def batches(self, network: SparseNetwork, state: _State) -> Iterator[tuple[_State, Slots]]:
        assert isinstance(state.pool, ListPool)
        explores = self.explores and network.share is None
        batches = weighted_batches(
            network, state.multiplier, float(state.longest_slot), state.pool, explores=explores
        )
        for energy, slots in batches:
            yield state._replace(energy=energy), slots

    def _full_slot(
        self, network: TracedNetwork, state: _State, multiplier: Float[AnyArray, " columns"]
    ) -> tuple[_State, Slot]:
        """Choose a slot that meets every row."""
        live = state.energy > 0
        allowed = live & network.met(live).all()
        if self.explores:
            assert isinstance(state.pool, DensePool)
            cover, pool = _cheapest_known(network, multiplier, allowed, state.pool)
            state = state._replace(pool=pool)
        else:
            cover = cheap_cover(network, multiplier, allowed)

        weakest = jnp.where(cover, state.energy, np.inf).min()
        duration = jnp.minimum(weakest, state.longest_slot)
        return state, Slot(cover, jnp.where(cover.any(), duration, 0))


def _cheapest_known(
    network: TracedNetwork,
    multiplier: Float[AnyArray, " columns"],
    allowed: Bool[AnyArray, " columns"],
    pool: DensePool,
) -> tuple[Bool[AnyArray, " columns"], DensePool]:
    """Return the cheaper of a new greedy cover and the best in the pool, and the updated pool."""
    places = np.arange(len(pool.covers), dtype=np.int32)
    sensor_cost = jnp.where(allowed, multiplier, _BARRED).astype(np.float32)
    pool_costs = total(pool.covers * sensor_cost[None, :])
    pool_costs = jnp.where(places < pool.found, pool_costs, _BARRED)
    best_known = pool.covers[pool_costs.argmin()] > 0

    seeds, factors = next_factors(pool.seeds, PARAMETERS.noise)
    new_cover = cheap_cover(network, multiplier * factors, allowed)
    new_cost = total(jnp.where(new_cover, multiplier, 0))
    is_cheaper = new_cost < pool_costs.min() * (1 - PARAMETERS.least_saving)

    enters = is_cheaper & new_cover.any()
    overwritten = (places == pool.found % len(places)) & enters
    covers = jnp.where(overwritten[:, None], new_cover[None, :], pool.covers)
    # A finished lane must stay as it is, or its next pass would depend on the rest of the batch.
    seeds = jnp.where(new_cover.any(), seeds, pool.seeds)

    cheapest = jnp.where(is_cheaper, new_cover, best_known)
    return cheapest, DensePool(covers, pool.found + enters, seeds)


def _partial_slot(
    network: TracedNetwork, state: _State, multiplier: Float[AnyArray, " columns"]
) -> tuple[_State, Slot]:
    """Choose a slot in which rows with credit may go unmet, so that any slot may be the last."""
    assert state.credit is not None and network.share is not None
    longest_slot = state.longest_slot
    wanted = network.demand > 0
    live = state.energy > 0
    share = jnp.where(wanted, network.share, 1)
    time_off = jnp.where(wanted, state.credit / share, np.inf)  # for which a row could go unmet
    slots_of_credit = jnp.where(wanted, time_off, 0) / jnp.where(longest_slot > 0, longest_slot, 1)

    penalty = _penalties(network, multiplier, live, slots_of_credit)
    possible = (network.met(live) | (slots_of_credit >= 1)).all()
    cover = cheap_cover(network, multiplier, live & possible, penalty)

    met = network.met(cover)
    weakest = jnp.where(cover, state.energy, np.inf).min()
    first_due = jnp.where(met, np.inf, time_off).min()
    duration = jnp.minimum(weakest, first_due)
    # Once no cover is possible, all sleep for as long as every row has credit.
    duration = jnp.where(possible, jnp.minimum(duration, longest_slot), duration)
    is_worthwhile = (duration > PARAMETERS.shortest_rest * longest_slot) | cover.any()
    duration = jnp.where(is_worthwhile & wanted.any(), duration, 0)

    credit = jnp.maximum(state.credit + duration * (met - share), 0)
    return state._replace(credit=credit), Slot(cover, duration)


def _penalties(
    network: TracedNetwork,
    multiplier: Float[AnyArray, " columns"],
    live: Bool[AnyArray, " columns"],
    slots_of_credit: Float[AnyArray, " rows"],
) -> Float[AnyArray, " rows"]:
    """The cost of leaving each row unmet, which is infinite without a full slot's credit.

    It grows with the harmonic mean of the multipliers of the row's live sensors.
    """
    inverse_sum = network.row_sums(jnp.where(live, 1 / multiplier, 0))
    live_in_reach = network.row_sums(live.astype(multiplier.dtype))
    typical = live_in_reach / jnp.where(inverse_sum > 0, inverse_sum, 1)
    discount = jnp.exp(-PARAMETERS.penalty_decay * slots_of_credit)
    return jnp.where(slots_of_credit >= 1, PARAMETERS.penalty_scale * typical * discount, np.inf)

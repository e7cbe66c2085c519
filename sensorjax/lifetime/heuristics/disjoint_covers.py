"""Disjoint covers, one after another, each by the most-constrained, least-constraining rule.

The rule is after Slijepcevic and Potkonjak, "Power Efficient Organization of Wireless Sensor
Networks". A search repeats it in passes, with random factors on the sensors' costs, and with more
weight on the rows that ran out in earlier passes.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, UInt32

from sensorjax.core.arrays import AnyArray
from sensorjax.core.deadline import Deadline
from sensorjax.lifetime.bounds import longest_cover, row_lifetimes, scarcity
from sensorjax.lifetime.heuristics.covers import critical_cover
from sensorjax.lifetime.heuristics.multiplicative_weights import next_factors
from sensorjax.lifetime.heuristics.slot_loop import Slot, SlotRule, run_down, run_slots
from sensorjax.lifetime.instance import Network, Slots


class _DisjointParameters(NamedTuple):
    """What tunes the rule, and the search that repeats it."""

    sharpness: int = 4
    """The power by which a row's scarcity falls as its energy grows."""
    base_worth: float = 0.1
    """What seeing any row is worth on top of its scarcity, as a part of the greatest scarcity."""
    shortening: int = 3
    """A cover may be shorter than the longest by a random factor to this power."""
    noise: float = 0.6
    """The width of the range, around 1, of the random factors on the sensors' costs."""
    weight_growth: float = 1.3
    """The factor on the weight of a row that ran out in a pass."""
    weight_memory: float = 0.9
    """Each pass raises the weights to this power, so that they drift back towards 1."""


_PARAMETERS = _DisjointParameters()


class DisjointWeights(NamedTuple):
    """What one pass of the search hands to the next."""

    multiplier: Float[AnyArray, " columns"]
    """A factor on each sensor's cost."""
    weight: Float[AnyArray, " rows"]
    """A factor on each row's scarcity."""
    seeds: UInt32[AnyArray, " columns"]


class _State(NamedTuple):
    energy: Float[AnyArray, " columns"]
    multiplier: Float[AnyArray, " columns"]
    weight: Float[AnyArray, " rows"]


def disjoint_covers(network: Network, deadline: Deadline) -> Slots:
    """Apply the rule once, with no weights."""
    xp = network.xp
    multiplier = xp.ones(len(network.battery))
    weight = xp.ones(len(network.demand))
    _, slots = _run_rule(network, _State(network.battery, multiplier, weight), deadline)
    return slots


def first_disjoint_weights(
    network: Network, seeds: UInt32[AnyArray, " columns"]
) -> DisjointWeights:
    """The weights that make the first pass the plain rule."""
    xp = network.xp
    multiplier = xp.ones(len(seeds), np.float32)
    return DisjointWeights(multiplier, xp.ones(len(network.demand), float), seeds)


def disjoint_pass(
    network: Network, deadline: Deadline, weights: DisjointWeights
) -> tuple[DisjointWeights, Slots]:
    """Build one schedule, and return it with the weights for the next."""
    start = _State(network.battery, weights.multiplier, weights.weight)
    end, slots = _run_rule(network, start, deadline)

    ran_out = row_lifetimes(network, end.energy) == 0
    seeds, multiplier = next_factors(weights.seeds, _PARAMETERS.noise)
    faded = weights.weight**_PARAMETERS.weight_memory
    weight = faded * network.xp.where(ran_out, _PARAMETERS.weight_growth, 1)
    return DisjointWeights(multiplier, weight, seeds), slots


def _run_rule(network: Network, start: _State, deadline: Deadline) -> tuple[_State, Slots]:
    most_slots = len(network.battery)  # each cover retires at least one sensor
    return run_slots(_LeastConstraining(), network.replace(share=None), start, most_slots, deadline)


class _LeastConstraining(SlotRule[_State]):
    """Builds a critical cover from strong sensors that waste little on scarce rows."""

    def step(self, network: Network, state: _State) -> tuple[_State, Slot]:
        xp = network.xp
        energy, multiplier, weight = state
        scarce = weight * scarcity(network, energy, _PARAMETERS.sharpness)

        # A cover a little shorter than the longest may need fewer sensors. The strongest sensor's
        # multiplier is 1 unless a search has perturbed it, so it serves as this slot's random draw.
        longest = longest_cover(network, energy)
        draw = xp.minimum(multiplier[energy.argmax()], 1)
        shortest = longest * draw**_PARAMETERS.shortening
        is_strong = (energy >= shortest) & (energy > 0)

        # A sensor spends its battery on every target that it sees, whether that is needed or not.
        # It wastes more if it outlasts the cover, or cuts the cover short.
        ratio = xp.where(is_strong, energy, 1) / xp.where(longest > 0, longest, 1)
        waste = network.column_sums(scarce) * xp.maximum(ratio, 1 / ratio)
        cost = xp.where(waste > 0, waste * multiplier, 1)

        worth = scarce + _PARAMETERS.base_worth * scarce.max()
        reach = row_lifetimes(network, energy) / xp.where(network.demand > 0, weight, 1)
        cover = critical_cover(network, reach, energy, is_strong, cost, worth, prune=True)
        energy, slot = run_down(network, energy, cover)
        return state._replace(energy=energy), slot

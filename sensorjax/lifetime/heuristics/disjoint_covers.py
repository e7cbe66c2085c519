"""Disjoint covers, one after another, each by the most-constrained, least-constraining rule."""

import numpy as np

from sensorjax.core.arrays import AnyArray
from sensorjax.core.deadline import Deadline
from sensorjax.lifetime.bounds import longest_cover, row_lifetimes, scarcity
from sensorjax.lifetime.heuristics.critical_cover import critical_cover, run_down
from sensorjax.lifetime.heuristics.slot_loop import SlotRule, SlotState, run_slots
from sensorjax.lifetime.instance import Network, Slots

_SHARPNESS = 4


def disjoint_covers(
    network: Network,
    deadline: Deadline,
    multiplier: AnyArray | None = None,
    weight: AnyArray | None = None,
) -> tuple[SlotState, Slots]:
    """`multiplier` makes sensors more expensive, and `weight` makes rows scarcer."""
    xp = network.xp
    rows = len(network.demand)
    columns = len(network.battery)
    multiplier = xp.ones(columns) if multiplier is None else multiplier
    residual = SlotState(
        network.battery, np.inf, multiplier, xp.ones(rows) if weight is None else weight
    )
    return run_slots(_LeastConstraining(), network.replace(share=None), residual, columns, deadline)


class _LeastConstraining(SlotRule):
    def step(self, network: Network, residual: SlotState) -> tuple[SlotState, AnyArray, AnyArray]:
        xp = network.xp
        energy = residual.energy
        multiplier = xp.asarray(residual.multiplier)
        weight = xp.asarray(residual.by_row)
        scarce = weight * scarcity(network, energy, _SHARPNESS)
        longest = longest_cover(network, energy)
        # A cover a little shorter than the longest may need fewer sensors. The strongest sensor's
        # multiplier is 1 unless a search has perturbed it, and so serves as this slot's random
        # draw.
        least = longest * xp.minimum(multiplier[energy.argmax()], 1) ** 3
        strong = (energy >= least) & (energy > 0)
        ratio = xp.where(strong, energy, 1) / xp.where(longest > 0, longest, 1)
        # A sensor spends its battery on every target that it sees, whether that is needed or not.
        waste = network.column_sums(scarce) * xp.maximum(ratio, 1 / ratio)
        cost = xp.where(waste > 0, waste * multiplier, 1)
        worth = scarce + 0.1 * scarce.max()
        reach = row_lifetimes(network, energy) / xp.where(network.demand > 0, weight, 1)
        cover = critical_cover(network, reach, energy, strong, cost, worth, prune=True)
        energy, duration = run_down(xp, energy, cover)
        return residual._replace(energy=energy), cover, duration

"""Slijepcevic and Potkonjak's most-constrained, least-constraining heuristic: disjoint covers."""

from typing import Any

import numpy as np
from jaxtyping import PRNGKeyArray

from sensorjax.core.method import Deadline, Method
from sensorjax.lifetime.bounds import longest_cover, row_lifetimes, scarcity
from sensorjax.lifetime.critical import critical_cover, run_down
from sensorjax.lifetime.draining import Reserves, Rule, Slots, drain
from sensorjax.lifetime.network import Host, Network
from sensorjax.lifetime.problem import MaxLifetime
from sensorjax.lifetime.report import Found, solve_with, with_rest
from sensorjax.lifetime.solution import LifetimeSchedule

_SHARPNESS = 4


class MostConstrained(Method):
    """Build disjoint covers one after another. Traceable.

    Each pick takes the unseen target with the least energy left in reach, and then the sensor in
    reach of it that sees many unseen targets, scarce ones above all, and few that are already seen.
    Each cover is made of the strongest batteries that will do. The covers are disjoint even if the
    problem does not ask for that.
    """

    problems = (MaxLifetime,)
    traceable = True

    def run(self, problem: MaxLifetime, deadline: Deadline, key: PRNGKeyArray) -> LifetimeSchedule:
        def find(network: Network | Host) -> Found:
            return Found(with_rest(network, disjoint_covers(network, deadline)[1]))

        return solve_with(problem, find)


def disjoint_covers(
    network: Network | Host,
    deadline: Deadline,
    price: Any = None,
    weight: Any = None,
) -> tuple[Reserves, Slots]:
    """`price` makes sensors dearer, and `weight` makes rows scarcer."""
    xp, rows, columns = network.xp, len(network.demand), len(network.battery)
    price = xp.ones(columns) if price is None else price
    reserves = Reserves(network.battery, np.inf, price, xp.ones(rows) if weight is None else weight)
    return drain(_LeastConstraining(), network.replace(share=None), reserves, columns, deadline)


class _LeastConstraining(Rule):
    def step(self, network: Network | Host, reserves: Reserves) -> tuple[Reserves, Any, Any]:
        xp, energy = network.xp, reserves.energy
        price: Any = reserves.price
        weight: Any = reserves.by_row
        scarce = weight * scarcity(network, energy, _SHARPNESS)
        longest = longest_cover(network, energy)
        # A cover a little shorter than the longest may need fewer sensors. The strongest sensor's
        # price is 1 unless a search has perturbed it, and so serves as this slot's random draw.
        least = longest * xp.minimum(price[energy.argmax()], 1) ** 3
        strong = (energy >= least) & (energy > 0)
        ratio = xp.where(strong, energy, 1) / xp.where(longest > 0, longest, 1)
        # A sensor spends its battery on every target that it sees, whether that is needed or not.
        waste = network.column_sums(scarce) * xp.maximum(ratio, 1 / ratio)
        cost = xp.where(waste > 0, waste * price, 1)
        worth = scarce + 0.1 * scarce.max()
        reach = row_lifetimes(network, energy) / xp.where(network.demand > 0, weight, 1)
        cover = critical_cover(network, reach, energy, strong, cost, worth, prune=True)
        energy, duration = run_down(xp, energy, cover)
        return reserves._replace(energy=energy), cover, duration

"""Upper bounds on the lifetime.

All grow from one observation of Cardei, Thai, Li and Wu ("Energy-Efficient Target Coverage in
Wireless Sensor Networks"): no network outlives the energy in reach of its poorest target.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jax import lax
from jaxtyping import Bool, Float, Int

from sensorjax.core.arrays import AnyArray, Scalar
from sensorjax.core.multiples import sharpened
from sensorjax.lifetime.instance import Network, SparseNetwork, TracedNetwork

_CAPPING_ROUNDS = 4
"""How often a traced bound is tightened. It is true after any number of rounds."""


class DualBound(NamedTuple):
    """A bound on the lifetime, and the duals that prove it."""

    bound: float
    duals: Float[np.ndarray, " columns"]
    """The bound's slope in each battery."""


class _Bracket(NamedTuple):
    """The first and the last place in a sorted array that a bisection has not ruled out."""

    low: Int[AnyArray, ""]
    high: Int[AnyArray, ""]


def row_lifetimes(
    network: Network, energy: Float[AnyArray, " columns"]
) -> Float[AnyArray, " rows"]:
    """For how long `energy` could meet each row, were there no other. Unwanted rows last for ever.

    A row that needs `q` sensors lasts at most its energy over `q`, and not at all with fewer.
    """
    xp = network.xp
    lifetimes = network.row_sums(energy)
    if isinstance(network, TracedNetwork) and network.model.demand is None:
        return lifetimes

    demand = network.demand
    if not network.single:
        has_enough = network.met(energy > 0)
        lifetimes = xp.where(has_enough, lifetimes / xp.maximum(demand, 1), 0)
    if network.share is not None:
        lifetimes = lifetimes / xp.where(network.share > 0, network.share, 1)
    return xp.where(demand > 0, lifetimes, np.inf)


def scarcity(
    network: Network, energy: Float[AnyArray, " columns"], sharpness: float
) -> Float[AnyArray, " rows"]:
    """Score each row by (the shortest row lifetime / its own) ** `sharpness`.

    That is 1 for the row that `energy` would fail first, and falls towards 0 for those with more.
    Rows that are unwanted, or have failed already, score 0.
    """
    xp = network.xp
    lifetimes = row_lifetimes(network, energy)
    live = (lifetimes > 0) & (lifetimes < np.inf)
    shortest = xp.where(live, lifetimes, np.inf).min(initial=np.inf)
    ratio = xp.where(live, shortest, 1) / xp.where(live, lifetimes, 1)
    return xp.where(live, ratio, 0) ** sharpness


def simple_bound(network: Network) -> Float[AnyArray, ""]:
    """The lifetime of the poorest row, without the energy that cannot be spent.

    No sensor works for longer than the network lives, so a battery counts only up to the bound.
    That matters only where several sensors must be awake at once.
    """

    def with_batteries_capped(cap: Scalar) -> Float[AnyArray, ""]:
        energy = network.xp.minimum(network.battery, cap)
        return row_lifetimes(network, energy).min(initial=np.inf)

    bound = with_batteries_capped(np.inf)
    if network.single:
        return bound
    if isinstance(network, SparseNetwork):
        return np.asarray(dual_bound(network).bound)
    for _ in range(_CAPPING_ROUNDS):
        bound = with_batteries_capped(bound)
    return bound


def dual_bound(network: SparseNetwork) -> DualBound:
    """The best bound that one row of a concrete network gives."""
    lifetimes = row_lifetimes(network, network.battery)
    bound = float(lifetimes.min(initial=np.inf))
    if not 0 < bound < np.inf:
        return DualBound(bound, np.zeros(network.columns))

    shares = network.shares()
    poorest = int(lifetimes.argmin())
    best = DualBound(bound, network.row(poorest) / (network.demand[poorest] * shares[poorest]))
    if not network.single:
        for share in np.unique(shares[network.demand > 1]):
            best = _tightened(network, best, shares == share, share)
    return best


def _tightened(
    network: SparseNetwork, best: DualBound, rows: Bool[np.ndarray, " rows"], share: float
) -> DualBound:
    """Lower a bound by Newton's method on Σ min(battery, time) = q × time, for rows of one share.

    With its `j` largest batteries set aside, a row still needs `q - j` of the others awake.
    """
    battery = network.battery
    while True:
        ample = battery > best.bound * share
        if not ample.any():
            return best

        still_needed = network.demand - network.row_sums(ample)
        limited = rows & (still_needed > 0)
        other_energy = network.row_sums(np.where(ample, 0, battery))
        lifetimes = np.where(limited, other_energy / (still_needed.clip(1) * share), np.inf)
        poorest = int(lifetimes.argmin())
        if not lifetimes[poorest] < best.bound:
            return best

        others = network.row(poorest) & ~ample
        best = DualBound(float(lifetimes[poorest]), others / (still_needed[poorest] * share))


def disjoint_bound(network: Network) -> Float[AnyArray, ""]:
    """A bound for disjoint covers.

    No cover outlasts the longest single one, which caps the batteries. Each cover lasts for exactly
    some battery, so the bound is then rounded down to a multiple of their common step.
    """
    xp = network.xp
    battery = network.battery
    capped = xp.minimum(battery, longest_cover(network, battery))
    bound = simple_bound(network.replace(battery=capped))
    return sharpened(xp.where(bound < np.inf, bound, 0), battery, upper=True)


def longest_cover(network: Network, energy: Float[AnyArray, " columns"]) -> Float[AnyArray, ""]:
    """The most energy that the weakest sensor of a cover can have, if there is a cover.

    It bisects for the highest level at which the sensors with that much energy meet every row.
    """
    xp = network.xp
    levels = xp.sort(energy)

    def is_open(bracket: _Bracket) -> Bool[AnyArray, ""]:
        return levels[bracket.low] < levels[bracket.high]

    def halve(bracket: _Bracket) -> _Bracket:
        middle = (bracket.low + bracket.high + 1) // 2
        is_cover = network.met(energy >= levels[middle]).all()
        return _Bracket(
            low=xp.where(is_cover, middle, bracket.low),
            high=xp.where(is_cover, bracket.high, middle - 1),
        )

    last = xp.asarray(len(energy) - 1, np.int32)
    empty_sensors = (energy <= 0).sum(dtype=np.int32)
    bracket = _Bracket(low=xp.minimum(empty_sensors, last), high=last)
    if isinstance(network, TracedNetwork):
        bracket = lax.while_loop(is_open, halve, bracket)
    else:
        while is_open(bracket):
            bracket = halve(bracket)
    return levels[bracket.low]

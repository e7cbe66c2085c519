"""Bounds by counting.

Given a multiplier on each row, every column earns at most so much. A fractional knapsack then says
what the plan must spend, or can gain.
"""

import math

import numpy as np
from jaxtyping import Float, Integer
from scipy import sparse

from sensorjax.core.arrays import TOLERANCE
from sensorjax.core.deadline import Deadline
from sensorjax.core.incumbent import Incumbent
from sensorjax.cover.extended.instance import ROUNDING, ExtendedInstance
from sensorjax.cover.extended.network import Network
from sensorjax.cover.instance import Chosen, CoverInstance
from sensorjax.cover.lagrangian import EPOCHS, Lagrangian

PerRow = Float[np.ndarray, " rows"]
PerColumn = Float[np.ndarray, " columns"]

_MOST_PRODUCTS = 3e8
"""The overlaps of linked columns are found only if that takes at most so many products."""
_SHARE_ROUNDS = 3
"""For a share, multipliers are found up to so many times, each for the last bound as the budget."""
_CHAIN_SWEEPS = 2
"""The search for a long chain starts anywhere, and then from the farthest row that it has found."""


def counting_bound(instance: ExtendedInstance) -> float:
    """Return the best of the bounds that cost next to nothing."""
    bounds = [instance.simple_bound, _multiplier_bound(instance, _even_multipliers(instance))]

    if instance.service is not None:
        most_served = instance.service.most_served(instance.cover.weight)
        by_columns, by_existing = np.split(most_served, [instance.cover.columns])
        bounds.append(_knapsack(instance, by_columns, by_existing.sum(), instance.floor))

    if instance.network is not None and not instance.cover.partial:
        bounds.append(_longest_chain(instance.relaxed, instance.network))

    return min(bounds) if instance.maximise else max(bounds)


def offer_bounds(
    instance: ExtendedInstance, incumbent: Incumbent[Chosen], deadline: Deadline
) -> None:
    """Offer the bounds that take some work: by Lagrange multipliers, and by overlaps."""
    relaxed = instance.relaxed
    if not (relaxed.entries and relaxed.reachable.all()):
        return
    incumbent.offer_bound(_multiplier_bound(instance, _even_multipliers(instance), overlaps=True))

    rounds = 1 if instance.wanted is None else _SHARE_ROUNDS
    for rounds_left in range(rounds, 0, -1):
        if incumbent.proved or deadline.passed:
            return
        bound_before = incumbent.bound
        if instance.wanted is not None:
            # The best multipliers are those of the most weight that the bound itself can buy.
            relaxed = relaxed.replace(budget=max(bound_before, relaxed.cost.min()))

        lagrangian = _solved_lagrangian(relaxed, deadline.share(1 / rounds_left))
        if instance.maximise:
            incumbent.offer_bound(instance.settled_weight + lagrangian.bound)
        elif instance.wanted is None:  # where the rules allow no plan, it grows for ever
            incumbent.offer_bound(min(lagrangian.bound, relaxed.cost.sum()))
        multipliers = lagrangian.best.multipliers
        incumbent.offer_bound(_multiplier_bound(instance, multipliers, overlaps=True))

        if incumbent.bound == bound_before:
            return


def _solved_lagrangian(cover: CoverInstance, deadline: Deadline) -> Lagrangian:
    lagrangian = Lagrangian(cover, deadline)
    for steps in EPOCHS:
        if deadline.passed:
            break
        lagrangian.improve(steps, deadline)
    return lagrangian


def _even_multipliers(instance: ExtendedInstance) -> PerRow:
    """Share each target's weight evenly among the sightings that it needs."""
    relaxed = instance.relaxed
    per_sighting = relaxed.weight / relaxed.sum_by_target(relaxed.demand)
    return np.where(relaxed.demand > 0, per_sighting.repeat(relaxed.modalities), 0.0)


def _multiplier_bound(
    instance: ExtendedInstance, multipliers: PerRow, *, overlaps: bool = False
) -> float:
    """A covered target has paid its demand times these multipliers, which the columns have earned.

    With `overlaps`, the columns of a network earn less, since they must lie close together.
    """
    relaxed = instance.relaxed
    earned = relaxed.by_column.sums(multipliers)
    given = 0.0
    if overlaps and instance.network is not None and relaxed.is_single:
        earned, given = _less_overlaps(relaxed, instance.network, multipliers, earned)

    paid = relaxed.sum_by_target(multipliers * relaxed.demand)
    if not relaxed.partial:
        return _knapsack(instance, earned, given, paid.sum())

    # Any weight that a target does not pay for may come for nothing.
    unpaid = (relaxed.weight - paid).clip(0).sum()
    given += unpaid + ROUNDING * paid.sum()
    given += instance.cover.settled_weight
    return _knapsack(instance, earned, given, instance.floor)


def _knapsack(instance: ExtendedInstance, gain: PerColumn, given: float, wanted: float) -> float:
    """Bound the most that the budget buys, or the least cost of the `wanted` gain.

    So much gain is `given`. The columns are taken by their rate, and the last one in part.
    """
    cost = instance.cover.cost[gain > 0]
    gain = gain[gain > 0] * (1 + ROUNDING)
    given *= 1 + ROUNDING

    order = np.argsort(cost / gain, kind="stable")
    cost = cost[order]
    gain = gain[order]
    spent = np.append(0, cost.cumsum())
    gained = np.append(0, gain.cumsum())

    if instance.maximise:
        budget = instance.cover.budget * (1 + 2 * TOLERANCE)
        whole = int(np.searchsorted(spent, budget, "right")) - 1
        bought = gained[whole]
        if whole < len(cost):
            bought += gain[whole] * (budget - spent[whole]) / cost[whole]
        return instance.offset + given + float(bought)

    missing = wanted * (1 - ROUNDING) - given
    if missing <= 0:
        return 0.0
    whole = int(np.searchsorted(gained, missing)) - 1
    if whole == len(cost):
        return math.inf
    return float(spent[whole] + cost[whole] * (missing - gained[whole]) / gain[whole])


def _less_overlaps(
    cover: CoverInstance, network: Network, multipliers: PerRow, earned: PerColumn
) -> tuple[PerColumn, float]:
    """In a spanning tree, each column earns only from the rows that its parent lacks.

    Returns:
        The most that each column can earn so, and the most that the root may earn besides.
    """
    products = np.square(cover.by_row.lengths, dtype=float).sum()
    if network.columns.lengths.max() > 1 or products > _MOST_PRODUCTS:
        return earned, 0.0

    # Find the least that each column shares with any that it is linked to.
    links = network.links[network.node][:, network.node].tocoo()
    shared = sparse.csr_array(cover.covers.T @ (sparse.diags_array(multipliers) @ cover.covers))
    overlap = earned.copy()
    if links.nnz:
        np.minimum.at(overlap, links.row, shared[links.row, links.col])

    # A column whose parent may be a fixed node need share nothing.
    beside_fixed = network.fixed | network.linked_to(network.fixed)
    overlap = np.where(beside_fixed[network.node], 0, overlap * (1 - ROUNDING))
    of_root = 0.0 if network.fixed.any() else float(overlap.max())
    return earned - overlap, of_root


def _longest_chain(cover: CoverInstance, network: Network) -> float:
    """A full cover pays for a chain of relays from a fixed node, or any row, to every other."""
    toll = network.tolls(cover.cost)
    rows = np.flatnonzero(cover.demand)
    nodes_by_row = cover.by_row.select(rows, network.node.astype(np.int32))

    sources: Integer[np.ndarray, " sources"]
    if network.fixed.any():
        sources = np.flatnonzero(network.fixed)[:1]
    elif len(rows):
        sources = nodes_by_row.at(0)
    else:
        return 0.0

    longest = 0.0
    for _ in range(_CHAIN_SWEEPS):
        paths = network.paths(toll)
        paths.extend(sources)
        first_toll = toll[sources].min()
        to_node = paths.distance + np.where(paths.previous < 0, 0, toll)
        longest = max(longest, first_toll + to_node[network.fixed].max(initial=0))

        if len(rows):
            starts = nodes_by_row.start[:-1].astype(np.intp)
            to_row = np.minimum.reduceat(to_node[nodes_by_row.items], starts)
            longest = max(longest, first_toll + to_row.max())
            sources = nodes_by_row.at(int(to_row.argmax()))
    return float(longest) * (1 - ROUNDING)

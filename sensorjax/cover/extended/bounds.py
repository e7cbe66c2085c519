"""Bounds by counting. Given a price on each row, every column earns at most so much, and a
fractional knapsack says what the plan must spend, or can gain."""

import math

import numpy as np
from scipy import sparse

from sensorjax.core.deadline import Deadline
from sensorjax.core.incumbent import Incumbent
from sensorjax.cover.extended.instance import ExtendedInstance
from sensorjax.cover.instance import Chosen
from sensorjax.cover.lagrangian import EPOCHS, Lagrangian
from sensorjax.cover.lists import Floats

_ROUNDING = 1e-12  # of a sum
_MOST_PRODUCTS = 3e8  # in finding the overlaps of linked columns
_SHARE_ROUNDS = 3


def counting_bound(instance: ExtendedInstance) -> float:
    """The best of those that cost next to nothing."""
    relaxed = instance.relaxed
    service = instance.service
    bounds = [instance.simple_bound, _priced(instance, _plain_prices(instance))]
    if service is not None:
        most = service.most_served(instance.cover.weight)
        columns = relaxed.columns
        bounds.append(_knapsack(instance, most[:columns], most[columns:].sum(), instance.floor))
    if instance.network is not None and not relaxed.partial:
        bounds.append(_longest_chain(instance))
    return (min if instance.maximise else max)(bounds)


def offer_bounds(
    instance: ExtendedInstance, incumbent: Incumbent[Chosen], deadline: Deadline
) -> None:
    """The bounds that take some work: by Lagrange multipliers, and by the overlaps in a network."""
    relaxed = instance.relaxed
    if not (relaxed.entries and relaxed.reachable.all()):
        return
    incumbent.offer_bound(_priced(instance, _plain_prices(instance), linked=True))
    # For a share, the best prices are those of the most weight that the bound itself can buy.
    for left in range(1 if instance.wanted is None else _SHARE_ROUNDS, 0, -1):
        before = incumbent.bound
        turn = deadline.share(1 / left)
        if incumbent.proved or deadline.passed:
            return
        if instance.wanted is not None:
            relaxed = relaxed.replace(budget=max(before, relaxed.cost.min()))
        lagrangian = Lagrangian(relaxed, turn)
        for steps in EPOCHS:
            if not turn.passed:
                lagrangian.improve(steps, turn)
        if instance.maximise:
            incumbent.offer_bound(instance.settled_weight + lagrangian.bound)
        elif instance.wanted is None:  # where the rules allow no plan, it grows for ever
            incumbent.offer_bound(min(lagrangian.bound, relaxed.cost.sum()))
        incumbent.offer_bound(_priced(instance, lagrangian.best.multipliers, linked=True))
        if incumbent.bound == before:
            return


def _plain_prices(instance: ExtendedInstance) -> Floats:
    """A target's weight, shared among the sightings that it needs."""
    relaxed = instance.relaxed
    needed = relaxed.demand.reshape(-1, relaxed.modalities).sum(1)
    return (relaxed.weight / needed).repeat(relaxed.modalities) * (relaxed.demand > 0)


def _priced(instance: ExtendedInstance, prices: Floats, *, linked: bool = False) -> float:
    """A covered target has paid its demand times these prices, which the columns have earned."""
    relaxed = instance.relaxed
    earned = relaxed.by_column.sums(prices)
    given = 0.0
    if linked and instance.network is not None and relaxed.demand.max() <= 1:
        earned, given = _less_overlaps(instance, prices, earned)
    paid = (prices * relaxed.demand).reshape(-1, relaxed.modalities).sum(1)
    if not relaxed.partial:
        return _knapsack(instance, earned, given, paid.sum())
    given += (relaxed.weight - paid).clip(0).sum() + _ROUNDING * paid.sum()
    given += instance.cover.weight[instance.cover.settled].sum()
    return _knapsack(instance, earned, given, instance.floor)


def _knapsack(instance: ExtendedInstance, gain: Floats, given: float, wanted: float) -> float:
    """Beside what is `given`: the most that the budget buys, or the least cost of the `wanted`."""
    cost = instance.cover.cost[gain > 0]
    gain = gain[gain > 0] * (1 + _ROUNDING)
    order = np.argsort(cost / gain, kind="stable")
    cost = cost[order]
    gain = gain[order]
    given = given * (1 + _ROUNDING)
    spent = np.r_[0, cost.cumsum()]
    gained = np.r_[0, gain.cumsum()]
    if instance.maximise:
        budget = instance.cover.budget * (1 + 2e-9)
        whole = int(np.searchsorted(spent, budget, "right")) - 1
        part = 0 if whole == len(cost) else gain[whole] * (budget - spent[whole]) / cost[whole]
        return instance.offset + given + float(gained[whole] + part)
    if (wanted := wanted * (1 - _ROUNDING) - given) <= 0:
        return 0.0
    if (whole := int(np.searchsorted(gained, wanted)) - 1) == len(cost):
        return math.inf
    return float(spent[whole] + cost[whole] * (wanted - gained[whole]) / gain[whole])


def _less_overlaps(
    instance: ExtendedInstance, prices: Floats, earned: Floats
) -> tuple[Floats, float]:
    """In a spanning tree, each column earns only from the rows that its parent lacks. Returns the
    most that each can earn so, and the most that the root may earn besides."""
    relaxed = instance.relaxed
    network = instance.network
    assert network is not None
    products = np.square(relaxed.by_row.lengths, dtype=float).sum()
    if network.columns.lengths.max() > 1 or products > _MOST_PRODUCTS:
        return earned, 0.0
    links = network.links[network.node][:, network.node].tocoo()
    shared = sparse.csr_array(relaxed.covers.T @ (sparse.diags_array(prices) @ relaxed.covers))
    overlap = earned.copy()
    if links.nnz:
        np.minimum.at(overlap, links.row, shared[links.row, links.col])
    beside_fixed = network.fixed | (network.links @ network.fixed > 0)
    overlap = np.where(beside_fixed[network.node], 0, overlap * (1 - _ROUNDING))
    return earned - overlap, 0.0 if network.fixed.any() else float(overlap.max())


def _longest_chain(instance: ExtendedInstance) -> float:
    """A full cover pays for a chain of relays from a fixed node, or any row, to every other."""
    relaxed = instance.relaxed
    network = instance.network
    assert network is not None
    toll = network.tolls(relaxed.cost)
    rows = np.flatnonzero(relaxed.demand)
    lists = relaxed.by_row.select(rows, network.node.astype(np.int32))
    sources = np.flatnonzero(network.fixed)[:1]
    longest = 0.0
    for _ in range(2):  # the second sweep starts from the farthest row of the first
        if not len(sources) and not len(rows):
            break
        paths = network.paths(toll)
        paths.extend(sources := sources if len(sources) else lists.at(0))
        reach = paths.distance + np.where(paths.previous < 0, 0, toll)
        longest = max(longest, toll[sources].min() + reach[network.fixed].max(initial=0))
        if len(rows):
            by_row = np.minimum.reduceat(reach[lists.items], lists.start[:-1].astype(np.intp))
            longest = max(longest, toll[sources].min() + by_row.max())
            sources = lists.at(int(by_row.argmax()))
    return float(longest) * (1 - _ROUNDING)

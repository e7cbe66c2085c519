"""Cardei et al.'s bound: no network outlives the energy in reach of its poorest target."""

import numpy as np
from jax import lax
from jaxtyping import Float

from sensorjax.core.arrays import AnyArray, Scalar
from sensorjax.core.multiples import sharpened
from sensorjax.lifetime.instance import Network, SparseNetwork, TracedNetwork


def row_lifetimes(network: Network, energy: AnyArray) -> Float[AnyArray, " rows"]:
    """For how long `energy` could meet each row, were there no other. Unwanted rows last for ever.

    A row that needs `q` sensors lasts at most its energy over `q`, and not at all with fewer.
    """
    xp = network.xp
    demand = network.demand
    lasts = network.row_sums(energy)
    if isinstance(network, TracedNetwork) and network.model.demand is None:
        return lasts
    if not network.single:
        lasts = xp.where(network.met(energy > 0), lasts / xp.maximum(demand, 1), 0)
    if network.share is not None:
        lasts = lasts / xp.where(network.share > 0, network.share, 1)
    return xp.where(demand > 0, lasts, np.inf)


def simple_bound(network: Network) -> Float[AnyArray, ""]:
    """The bound, less the energy that cannot be spent because no sensor works for longer than the
    network lives. That matters only where several must be awake at once."""
    xp = network.xp

    def capped(most: Scalar) -> AnyArray:
        return row_lifetimes(network, xp.minimum(network.battery, most)).min(initial=np.inf)

    bound = capped(np.inf)
    if network.single:
        return bound
    if isinstance(network, SparseNetwork):
        return np.asarray(bound_duals(network)[0])
    for _ in range(4):
        bound = capped(bound)
    return bound


def disjoint_bound(network: Network) -> Float[AnyArray, ""]:
    """No cover outlasts the longest single one, and each lasts for exactly some battery."""
    xp = network.xp
    battery = network.battery
    capped = xp.minimum(battery, longest_cover(network, battery))
    bound = simple_bound(network.replace(battery=capped))
    return sharpened(xp.where(bound < np.inf, bound, 0), battery, upper=True)


def longest_cover(network: Network, energy: AnyArray) -> Float[AnyArray, ""]:
    """The most that the weakest sensor of a cover can have, if there is a cover: by bisection."""
    xp = network.xp

    def halve(span: tuple[AnyArray, AnyArray]) -> tuple[AnyArray, AnyArray]:
        low, high = span
        middle = (low + high + 1) // 2
        enough = network.met(energy >= levels[middle]).all()
        return xp.where(enough, middle, low), xp.where(enough, high, middle - 1)

    def is_open(span: tuple[AnyArray, AnyArray]) -> AnyArray:
        return levels[span[0]] < levels[span[1]]

    levels = xp.sort(energy)
    last = xp.asarray(len(energy) - 1, np.int32)
    span = xp.minimum((energy <= 0).sum(dtype=np.int32), last), last
    if isinstance(network, TracedNetwork):
        return levels[lax.while_loop(is_open, halve, span)[0]]
    while is_open(span):
        span = halve(span)
    return levels[span[0]]


def bound_duals(network: SparseNetwork) -> tuple[float, Float[np.ndarray, " columns"]]:
    """The best bound that one row of a concrete network gives, and its slope in each battery.

    With its `j` largest batteries set aside, a row still needs `q - j` of the others awake.
    """
    battery = network.battery
    demand = network.demand
    share = np.ones(len(demand)) if network.share is None else network.share
    lasts = row_lifetimes(network, battery)
    duals = np.zeros(len(battery))
    bound = float(lasts.min(initial=np.inf))
    if not 0 < bound < np.inf:
        return bound, duals
    row = int(lasts.argmin())
    duals = network.row(row) / (demand[row] * share[row])
    # Newton's method on Σ min(battery, time) = q × time, for all rows of one share at once.
    for part in () if network.single else np.unique(share[demand > 1]):
        while (ample := battery > bound * part).any():
            lacks = demand - network.row_sums(ample)
            rows = (lacks > 0) & (share == part)
            lasts = network.row_sums(battery * ~ample) / (lacks.clip(1) * part)
            row = int(np.where(rows, lasts, np.inf).argmin())
            if not (rows[row] and lasts[row] < bound):
                break
            bound = float(lasts[row])
            duals = (network.row(row) & ~ample) / (lacks[row] * part)
    return bound, duals


def scarcity(network: Network, energy: AnyArray, sharpness: float) -> Float[AnyArray, " rows"]:
    """1 for the row that `energy` would fail first, and falling towards 0 for those with more."""
    xp = network.xp
    lasts = row_lifetimes(network, energy)
    live = (lasts > 0) & (lasts < np.inf)
    least = xp.where(live, lasts, np.inf).min(initial=np.inf)
    return xp.where(live, xp.where(live, least, 1) / xp.where(live, lasts, 1), 0) ** sharpness

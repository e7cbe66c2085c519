"""Pairing intervals with the items that lie in them, in time proportional to the pairs."""

import itertools
from collections.abc import Iterator

import numpy as np
from jaxtyping import Complex, Float, Int, UInt64

Indices = Int[np.ndarray, " n"]
Values = Float[np.ndarray, " n"]
TURN = 2 * np.pi

_PAIRS_AT_ONCE = 2**16  # few enough for the arithmetic on them to stay in the CPU's cache


def runs(starts: Indices, stops: Indices) -> tuple[Indices, Indices]:
    """Each pair `(i, k)` with `starts[i] <= k < stops[i]`."""
    lengths = np.maximum(stops - starts, 0)
    owner = np.repeat(np.arange(len(lengths), dtype=np.int32), lengths)
    return owner, np.arange(len(owner)) + np.repeat(starts + lengths - lengths.cumsum(), lengths)


def batched_runs(starts: Indices, stops: Indices) -> Iterator[tuple[Indices, Indices]]:
    """The same, in batches of bounded memory."""
    batch = np.maximum(stops - starts, 0).cumsum() // _PAIRS_AT_ONCE
    for low, high in itertools.pairwise([0, *np.flatnonzero(np.diff(batch)) + 1, len(batch)]):
        owner, item = runs(starts[low:high], stops[low:high])
        yield owner + low, item


def keys(group: Indices, value: Values) -> Complex[np.ndarray, " n"]:
    """Keys that sort by group and then by value, with no rounding: NumPy orders complex numbers by
    their real parts first."""
    result = np.empty(len(group), complex)
    result.real = group
    result.imag = value
    return result


def in_intervals(
    owner: Indices, low: Values, high: Values, group: Indices, value: Values
) -> Iterator[tuple[Indices, Indices]]:
    """Batches of each interval and item with `owner == group` and `low <= value < high`."""
    order = sorting(group, value)
    items = keys(group[order], value[order])
    starts, stops = np.searchsorted(items, [keys(owner, low), keys(owner, high)])
    for interval, position in batched_runs(starts, stops):
        yield interval, order[position]


def in_sectors(
    owner: Indices, start: Values, width: Values, group: Indices, angle: Values
) -> Iterator[tuple[Indices, Indices]]:
    """The same for sectors, which run anticlockwise from `start`. Angles are in radians."""
    start = start % TURN
    width = width.clip(max=TURN)
    wrapping = np.flatnonzero(start + width > TURN)
    sector = np.sort(np.r_[: len(owner), wrapping])
    low = start[sector] - TURN * (np.diff(sector, prepend=-1) == 0)
    for interval, item in in_intervals(
        owner[sector], low, low + width[sector], group, angle % TURN
    ):
        yield sector[interval], item


def sorting(group: Indices, value: Values) -> Indices:
    """`np.lexsort((value, group))`, several times faster through two vectorised sorts."""
    by_value = np.argsort(value)
    ranks = group[by_value].astype(np.int64) << 32 | np.arange(len(value))
    return by_value[np.sort(ranks) & 0xFFFFFFFF]


def random_tags(count: int) -> UInt64[np.ndarray, " count"]:
    """64 random bits for each item, so that a set of items is known by their sum."""
    return np.random.default_rng(0).integers(2**64, size=count, dtype=np.uint64)

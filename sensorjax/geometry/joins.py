"""Pairing intervals with the items that lie in them, in time proportional to the pairs.

These take the place of nested loops. Many small problems, such as one for each sensor, are solved
at once: each value carries the index of its problem, which is called its *group*.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float, Int

from sensorjax.geometry.arrays import Indices, Mask, Values
from sensorjax.geometry.vectors import TURN

Keys = Complex[np.ndarray, " _"]
"""Groups as the real parts, and values as the imaginary parts. NumPy orders complex numbers by
their real parts first, so these sort by group and then by value, with no rounding."""

_PAIRS_AT_ONCE = 2**16
"""So few pairs stay in the CPU's cache during the arithmetic on them."""
_LOW_HALF = 0xFFFFFFFF


class Intervals(NamedTuple):
    """Intervals of value, each within one group."""

    group: Int[np.ndarray, " intervals"]
    low: Float[np.ndarray, " intervals"]
    high: Float[np.ndarray, " intervals"]

    def where(self, kept: Mask) -> "Intervals":
        return Intervals(self.group[kept], self.low[kept], self.high[kept])


def runs(
    starts: Int[np.ndarray, " runs"], stops: Int[np.ndarray, " runs"]
) -> tuple[Int[np.ndarray, " pairs"], Int[np.ndarray, " pairs"]]:
    """Each pair `(i, k)` with `starts[i] <= k < stops[i]`, in order."""
    lengths = np.maximum(stops - starts, 0)
    run = np.repeat(np.arange(len(lengths), dtype=np.int32), lengths)
    pairs_before = lengths.cumsum() - lengths
    return run, np.arange(len(run)) + np.repeat(starts - pairs_before, lengths)


def batches(sizes: Indices, batch_size: int) -> Iterator[tuple[int, int]]:
    """The first index and the stop of ranges whose `sizes` add up to about `batch_size` each."""
    batch = sizes.cumsum() // batch_size
    breaks = np.flatnonzero(np.diff(batch)) + 1
    return itertools.pairwise([0, *breaks.tolist(), len(sizes)])


def batched_runs(starts: Indices, stops: Indices) -> Iterator[tuple[Indices, Indices]]:
    """The pairs of `runs`, in batches of bounded memory."""
    for first, stop in batches(np.maximum(stops - starts, 0), _PAIRS_AT_ONCE):
        run, item = runs(starts[first:stop], stops[first:stop])
        yield run + first, item


def sort_keys(group: Indices, value: Values | Indices | float) -> Keys:
    """Keys that sort by group and then by value."""
    keys = np.empty(len(group), complex)
    keys.real = group
    keys.imag = value
    return keys


def groups_of(keys: Keys) -> Indices:
    return np.real(keys).astype(int)


def values_of(keys: Keys) -> Values:
    return np.imag(keys)


def distinct(keys: Keys) -> Keys:
    """The keys in order, once each. `np.unique` hashes them first, which is ten times as slow."""
    in_order = np.sort(keys)
    is_new = np.ones(len(keys), bool)
    is_new[1:] = in_order[1:] != in_order[:-1]
    return in_order[is_new]


def between(cuts: Keys) -> Intervals:
    """The intervals from each of these sorted cuts to the next in its group."""
    first = np.flatnonzero(np.diff(np.real(cuts)) == 0)
    values = values_of(cuts)
    return Intervals(groups_of(cuts[first]), values[first], values[first + 1])


def sort_order(group: Indices, value: Values) -> Indices:
    """The order by group and then by value. Equal items come in no set order.

    Two vectorised sorts are several times faster than `np.lexsort`. The second sorts integers with
    the group in their high half, and the value's rank in their low half.
    """
    by_value = np.argsort(value)
    packed = group[by_value].astype(np.int64) << 32 | np.arange(len(value))
    return by_value[np.sort(packed) & _LOW_HALF]


def equal_pairs(first: Indices | Keys, second: Indices | Keys) -> tuple[Indices, Indices]:
    """Each pair `(i, k)` with `first[i] == second[k]`."""
    order = np.argsort(second)
    in_order = second[order]
    starts = np.searchsorted(in_order, first, "left")
    stops = np.searchsorted(in_order, first, "right")
    in_first, position = runs(starts, stops)
    return in_first, order[position]


def in_intervals(
    intervals: Intervals, group: Indices, value: Values
) -> Iterator[tuple[Indices, Indices]]:
    """Batches of pairs: an interval, and an item of its group with `low <= value < high`."""
    order = sort_order(group, value)
    items = sort_keys(group[order], value[order])
    starts = np.searchsorted(items, sort_keys(intervals.group, intervals.low))
    stops = np.searchsorted(items, sort_keys(intervals.group, intervals.high))
    for interval, position in batched_runs(starts, stops):
        yield interval, order[position]


def in_sectors(
    sector_group: Indices, start: Values, width: Values, group: Indices, angle: Values
) -> Iterator[tuple[Indices, Indices]]:
    """Batches of pairs: a sector, and an item of its group whose angle it holds.

    Sectors run anticlockwise from `start`. Angles are in radians.
    """
    start = start % TURN
    width = width.clip(max=TURN)

    # A sector that passes a full turn is listed twice, the second time a turn earlier.
    copies = np.where(start + width > TURN, 2, 1)
    sector = np.arange(len(start)).repeat(copies)
    is_second = np.diff(sector, prepend=-1) == 0
    low = start[sector]
    low[is_second] -= TURN

    intervals = Intervals(sector_group[sector], low, low + width[sector])
    for interval, item in in_intervals(intervals, group, angle % TURN):
        yield sector[interval], item

"""A sparse matrix of ones as flat lists, the form that every kernel reads."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float64, Int, Int32, Int64, Integer, Shaped, UInt32
from scipy import sparse

from sensorjax.core.kernels.compiled import kernel, subroutine

# Arrays of any length, in the types that kernels take. Indices are unsigned, so that compiled code
# need not allow for negative ones.
Indices = UInt32[np.ndarray, " _"]
Counts = Int32[np.ndarray, " _"]
Longs = Int64[np.ndarray, " _"]
Floats = Float64[np.ndarray, " _"]
Flags = Bool[np.ndarray, " _"]


class Lists(NamedTuple):
    """List `i` is `items[start[i] : start[i + 1]]`, in any order."""

    start: Indices
    items: Indices

    @staticmethod
    def of(matrix: sparse.csr_array) -> "Lists":
        """List the stored entries of each row. They are not copied if they need not be."""
        return Lists(as_indices(matrix.indptr), as_indices(matrix.indices))

    @staticmethod
    def of_dense(flags: Bool[np.ndarray, "lists width"]) -> "Lists":
        """List the columns that are set in each row."""
        count, width = flags.shape
        cells = np.flatnonzero(flags)
        start = np.searchsorted(cells, width * np.arange(count + 1))
        columns = np.remainder(cells, width, out=cells)
        return Lists(start.astype(np.uint32), columns.astype(np.uint32))

    @staticmethod
    def empty(count: int) -> "Lists":
        """Make so many lists with no items."""
        return Lists(np.zeros(count + 1, np.uint32), np.zeros(0, np.uint32))

    @staticmethod
    def singles(items: Int[np.ndarray, " lists"]) -> "Lists":
        """Make lists of one item each."""
        return Lists(np.arange(len(items) + 1, dtype=np.uint32), as_indices(items))

    def at(self, index: int) -> Indices:
        """Return the items of one list, as a view."""
        return self.items[self.start[index] : self.start[index + 1]]

    @property
    def lengths(self) -> Int32[np.ndarray, " lists"]:
        return (self.start[1:] - self.start[:-1]).view(np.int32)

    def to_scipy(
        self, width: int, values: Shaped[np.ndarray, " entries"] | None = None
    ) -> sparse.csr_array:
        """Make a matrix of these `values`, or of ones. It is a copy, as SciPy sorts in place."""
        data = np.ones(len(self.items), np.int32) if values is None else values.copy()
        indices = self.items.astype(np.int32)
        start = self.start.astype(np.int32)
        return sparse.csr_array((data, indices, start), shape=(len(start) - 1, width))

    def transposed(self, width: int) -> "Lists":
        """For each of the `width` items, list the lists that hold it, in rising order."""
        start = np.zeros(width + 2, np.uint32)
        items = np.empty_like(self.items)
        _transpose(self, start, items)
        return Lists(start[:-1], items)

    def select(
        self, which: Int[np.ndarray, " kept"], renumber: Int32[np.ndarray, " width"]
    ) -> "Lists":
        """Take the lists `which`. Each item is renumbered, or left out if its new number is -1."""
        which = as_indices(which)
        most_items = int((self.start[1:][which] - self.start[which]).sum())
        start = np.zeros(len(which) + 1, np.uint32)
        items = np.empty(most_items + 1, np.uint32)
        _select(self, which, renumber, Lists(start, items))

        items = items[: start[-1]]
        if 2 * len(items) < most_items:  # a view would keep the whole array alive
            items = items.copy()
        return Lists(start, items)

    def sums(self, values: Shaped[np.ndarray, " width"]) -> Float64[np.ndarray, " lists"]:
        """For each list, add up the `values` of its items."""
        result = np.empty(len(self.start) - 1)
        _sums(self, np.array(values, float), result)
        return result

    def counts(self, which: Bool[np.ndarray, " lists"], width: int) -> Int32[np.ndarray, " width"]:
        """For each of the `width` items, count how many of the lists `which` hold it."""
        result = np.zeros(width, np.int32)
        _count(self, np.flatnonzero(which).astype(np.uint32), result)
        return result


def as_indices(values: Integer[np.ndarray, " n"]) -> UInt32[np.ndarray, " n"]:
    """Give indices the type that kernels take, with no copy if they already have its layout."""
    if values.dtype in (np.int32, np.uint32) and values.flags.carray:
        return values.view(np.uint32)
    return values.astype(np.uint32)


def renumbering(kept: Int[np.ndarray, " kept"], count: int) -> Int32[np.ndarray, " count"]:
    """For each of `count` indices, give its place in `kept`, or -1."""
    places = np.full(count, -1, np.int32)
    places[kept] = np.arange(len(kept), dtype=np.int32)
    return places


@subroutine
def remove_item(items: Indices, first: int, last: int, item: int) -> None:
    """Shorten the list from place `first` to place `last`: the last item replaces `item`."""
    for place in range(first, last):
        if items[place] == item:
            items[place] = items[last]


@kernel
def _transpose(source: Lists, start: Indices, items: Indices) -> None:
    """Sort the entries by counting. `start` is all zeros, and has one place to spare."""
    # The counts are shifted, so that `start[item + 1]` becomes the start of the item's list...
    for k in range(len(source.items)):
        start[source.items[k] + 2] += 1
    for item in range(2, len(start)):
        start[item] += start[item - 1]

    # ...and, once it has moved past that list, the start of the next.
    for index in range(len(source.start) - 1):
        for k in range(source.start[index], source.start[index + 1]):
            cursor = source.items[k] + 1
            items[start[cursor]] = index
            start[cursor] += 1


@kernel
def _select(source: Lists, which: Indices, renumber: Counts, result: Lists) -> None:
    end = 0
    for index in range(len(which)):
        for k in range(source.start[which[index]], source.start[which[index] + 1]):
            # Every item is written, and the next overwrites one that is left out. A branch here
            # could not be predicted.
            item = renumber[source.items[k]]
            result.items[end] = item
            end += item >= 0
        result.start[index + 1] = end


@kernel
def _sums(lists: Lists, values: Floats, result: Floats) -> None:
    for index in range(len(result)):
        total = 0.0
        for k in range(lists.start[index], lists.start[index + 1]):
            total += values[lists.items[k]]
        result[index] = total


@kernel
def _count(lists: Lists, which: Indices, result: Counts) -> None:
    for index in range(len(which)):
        for k in range(lists.start[which[index]], lists.start[which[index] + 1]):
            result[lists.items[k]] += 1

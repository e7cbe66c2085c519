"""A sparse matrix of ones as flat lists, the form that every kernel reads."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Float64, Int, Int32, Int64, UInt32
from scipy import sparse

from sensorjax.core.kernels.compiled import kernel

# Unsigned, so that compiled code need not allow for negative indices.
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
        """The stored entries of each row. They are not copied if they need not be."""
        return Lists(as_indices(matrix.indptr), as_indices(matrix.indices))

    @staticmethod
    def of_dense(flags: Bool[np.ndarray, "lists n"]) -> "Lists":
        """The columns that are set in each row."""
        cells = np.flatnonzero(flags)
        width = flags.shape[1]
        start = np.searchsorted(cells, width * np.arange(len(flags) + 1))
        return Lists(
            start.astype(np.uint32), np.remainder(cells, width, out=cells).astype(np.uint32)
        )

    @staticmethod
    def empty(count: int) -> "Lists":
        return Lists(np.zeros(count + 1, np.uint32), np.zeros(0, np.uint32))

    @staticmethod
    def singles(items: Int[np.ndarray, " lists"]) -> "Lists":
        """Lists of one item each."""
        return Lists(np.arange(len(items) + 1, dtype=np.uint32), as_indices(items))

    def at(self, index: int) -> Indices:
        return self.items[self.start[index] : self.start[index + 1]]

    @property
    def lengths(self) -> Counts:
        return (self.start[1:] - self.start[:-1]).view(np.int32)

    def to_scipy(self, width: int, values: np.ndarray | None = None) -> sparse.csr_array:
        """A copy, since SciPy sorts entries in place."""
        values = np.ones(len(self.items), np.int32) if values is None else values.copy()
        parts = values, self.items.astype(np.int32), self.start.astype(np.int32)
        return sparse.csr_array(parts, shape=(len(self.start) - 1, width))

    def transposed(self, width: int) -> "Lists":
        """For each of the `width` items, the lists that hold it, in rising order."""
        result = Lists(np.zeros(width + 2, np.uint32), np.empty_like(self.items))
        _transpose(self, result)
        return Lists(result.start[:-1], result.items)

    def select(self, which: Int[np.ndarray, " kept"], renumber: Counts) -> "Lists":
        """The lists `which`, with each item renumbered, or left out if its new number is -1."""
        which = as_indices(which)
        room = int((self.start[1:][which] - self.start[which]).sum())
        result = Lists(np.zeros(len(which) + 1, np.uint32), np.empty(room + 1, np.uint32))
        _select(self, which, renumber, result)
        items = result.items[: result.start[-1]]
        return Lists(result.start, items.copy() if 2 * len(items) < room else items)

    def sums(self, values: Float[np.ndarray, " items"] | Flags) -> Floats:
        """For each list, the sum of the `values` of its items."""
        result = np.empty(len(self.start) - 1)
        _sums(self, np.array(values, float), result)
        return result

    def counts(self, which: Flags, width: int) -> Counts:
        """For each of the `width` items, how many of the lists `which` hold it."""
        result = np.zeros(width, np.int32)
        _count(self, np.flatnonzero(which).astype(np.uint32), result)
        return result


def as_indices(values: Int[np.ndarray, " n"]) -> Indices:
    if values.dtype in (np.int32, np.uint32) and values.flags.carray:
        return values.view(np.uint32)
    return values.astype(np.uint32)


def renumbering(kept: Int[np.ndarray, " kept"], count: int) -> Counts:
    """For each of `count` indices, its place in `kept`, or -1."""
    places = np.full(count, -1, np.int32)
    places[kept] = np.arange(len(kept), dtype=np.int32)
    return places


@kernel
def _transpose(source: Lists, result: Lists) -> None:
    start, items = result
    for k in range(len(source.items)):
        start[source.items[k] + 2] += 1
    for item in range(2, len(start)):
        start[item] += start[item - 1]
    for index in range(len(source.start) - 1):
        for k in range(source.start[index], source.start[index + 1]):
            place = source.items[k] + 1
            items[start[place]] = index
            start[place] += 1


@kernel
def _select(source: Lists, which: Indices, renumber: Counts, result: Lists) -> None:
    end = 0
    for index in range(len(which)):
        for k in range(source.start[which[index]], source.start[which[index] + 1]):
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

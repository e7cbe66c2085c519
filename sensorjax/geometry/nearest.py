"""Which sensors are nearest to each target, among those that see it.

A *row* is a target in one modality, as in `Field.covers`. A *column* is one of a given list of
sensors. Where every site sees every target, a spatial index answers, and no pair is stored.
"""

import abc
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse
from scipy.spatial import KDTree

from sensorjax.core.memory import require_memory
from sensorjax.core.relation import take
from sensorjax.core.threads import core_count
from sensorjax.geometry.arrays import Indices
from sensorjax.geometry.field import Field
from sensorjax.geometry.neighbours import BYTES_PER_PAIR, search_radius
from sensorjax.geometry.pairs import Pairs
from sensorjax.geometry.space import Space

Among = Bool[np.ndarray, " _"]
"""For each column, whether a question is about it."""
RowIndices = Int[np.ndarray, " _"]
"""The rows that a question is about."""
Limit = Float[np.ndarray, " _"] | float
"""A distance for all of those rows, or for each."""
Count = Int[np.ndarray, " _"] | int
"""A number of columns for all of those rows, or for each."""

_PAIRS_PER_QUERY = 2**21
"""The spatial index is asked for at most about so many pairs at a time, which bounds its memory."""
_PAIRS_WORTH_THREADS = 2**15
"""A smaller query ends sooner than threads start."""
_PAIRS_PER_COUNT = 8
"""Counting the columns near one row takes about as long as finding so many pairs."""


class Neighbours(NamedTuple):
    """For each row, some columns: nearest first, and the lowest index among equals."""

    start: Int[np.ndarray, " rows+1"]
    """The pairs of row `i` are those from `start[i]` up to `start[i + 1]`."""
    column: Int[np.ndarray, " pairs"]
    distance: Float[np.ndarray, " pairs"]

    @property
    def counts(self) -> Int[np.ndarray, " rows"]:
        """How many columns each row has."""
        return np.diff(self.start)

    @property
    def row(self) -> Int[np.ndarray, " pairs"]:
        return np.arange(len(self.start) - 1, dtype=np.int32).repeat(self.counts)

    def kth(self, k: Count) -> Float[np.ndarray, " rows"]:
        """The distance to each row's `k`-th column: 0 if `k` is, and infinite if it has fewer."""
        counts = self.counts
        k = np.broadcast_to(k, counts.shape)
        distances = np.where(k > 0, np.inf, 0)
        has_kth = (k > 0) & (k <= counts)
        first_pair = self.start[:-1][has_kth]
        distances[has_kth] = self.distance[first_pair + k[has_kth] - 1]
        return distances

    def where(self, keep: Bool[np.ndarray, " pairs"]) -> "Neighbours":
        """The same rows, with only some of the pairs."""
        if keep.all():
            return self
        kept = np.flatnonzero(keep)
        return Neighbours(np.searchsorted(kept, self.start), self.column[kept], self.distance[kept])

    def within(self, limit: Limit) -> "Neighbours":
        """The same rows, with only the columns that are at most `limit` away."""
        if np.ndim(limit):
            limit = np.repeat(limit, self.counts)
        return self.where(self.distance <= limit)

    def first(self, k: Count, rows: RowIndices) -> "Neighbours":
        """Only these rows, with at most `k` columns for each."""
        counts = np.minimum(self.counts[rows], k)
        start = _starts(counts)
        moved_by = self.start[rows] - start[:-1]
        pairs = np.arange(start[-1]) + moved_by.repeat(counts)
        return Neighbours(start, self.column[pairs], self.distance[pairs])


class Distances(abc.ABC):
    """The distances from rows to columns.

    Each method looks only `among` some columns, and answers for the given `rows`.
    """

    rows: int

    @abc.abstractmethod
    def nearest(self, among: Among, k: Count, rows: RowIndices) -> Neighbours:
        """The `k` nearest columns. Which of several equally far ones comes last is left open."""

    @abc.abstractmethod
    def within(self, among: Among, limit: Limit, rows: RowIndices) -> Neighbours:
        """The columns that are at most `limit` away."""

    def count(self, among: Among, limit: Limit, rows: RowIndices) -> Indices:
        """How many columns are `within` the limit. One within rounding of it may count too."""
        return self.within(among, limit, rows).counts

    def in_local_order(self, rows: RowIndices) -> RowIndices:
        """The rows with neighbours close together, if that is known. Kernels then run faster."""
        return rows


class StoredDistances(Distances):
    """Distances from a list of every pair in which the column sees the row."""

    def __init__(self, pairs: Neighbours) -> None:
        self.pairs = pairs
        self.rows = len(pairs.start) - 1

    def nearest(self, among: Among, k: Count, rows: RowIndices) -> Neighbours:
        pairs = self.pairs
        if 2 * len(rows) < self.rows:  # it is then quicker to drop the other rows first
            pairs = pairs.first(len(among), rows)
            rows = np.arange(len(rows))
        return pairs.where(among[pairs.column]).first(k, rows)

    def within(self, among: Among, limit: Limit, rows: RowIndices) -> Neighbours:
        return self.nearest(among, len(among), rows).within(limit)


class Clusters(NamedTuple):
    """Rows in groups, each of which is gathered round one of them."""

    centres: Int[np.ndarray, " clusters"]
    """The row in the middle of each cluster."""
    cluster: Int[np.ndarray, " rows"]
    distance: Float[np.ndarray, " rows"]
    """How far each row is from the centre of its cluster."""


class IndexedDistances(Distances):
    """Straight distances, from a spatial index. Every column sees every row."""

    def __init__(
        self,
        space: Space,
        targets: Float[np.ndarray, "rows dimensions"],
        sites: Float[np.ndarray, "columns dimensions"],
    ) -> None:
        self.space = space
        self.targets = targets
        self.sites = sites
        self.rows = len(targets)
        self._embedded_targets = np.asarray(space.embed(targets))
        self._embedded_sites = np.asarray(space.embed(sites))

    def nearest(self, among: Among, k: Count, rows: RowIndices) -> Neighbours:
        columns = np.flatnonzero(among).astype(np.int32)
        counts = np.broadcast_to(np.minimum(k, len(columns)), rows.shape)
        start = _starts(counts)
        pairs = int(start[-1])
        what = f"{pairs:,} distances between targets and sites"
        require_memory(BYTES_PER_PAIR * pairs, what, "use fewer targets or sites")

        found = Neighbours(start, np.empty(pairs, np.int32), np.empty(pairs))
        tree = KDTree(self._embedded_sites[columns])
        for group in _similar_counts(counts):
            most = int(counts[group].max())
            column, distance = self._query(tree, columns, rows[group], most)
            rank = np.arange(most)[None]
            is_wanted = rank < counts[group, None]
            positions = (start[group, None] + rank)[is_wanted]
            found.column[positions] = column[is_wanted]
            found.distance[positions] = distance[is_wanted]
        return found

    def within(self, among: Among, limit: Limit, rows: RowIndices) -> Neighbours:
        return self.nearest(among, self.count(among, limit, rows), rows).within(limit)

    def count(self, among: Among, limit: Limit, rows: RowIndices) -> Indices:
        if not (among.any() and len(rows)):
            return np.zeros(len(rows), int)
        tree = KDTree(self._embedded_sites[among])
        return tree.query_ball_point(
            self._embedded_targets[rows],
            search_radius(self.space, np.asarray(limit, float)),
            return_length=True,
            workers=_workers(_PAIRS_PER_COUNT * len(rows)),
        )

    def in_local_order(self, rows: RowIndices) -> RowIndices:
        return rows[KDTree(self._embedded_targets[rows]).indices]

    def clusters(self, rows: RowIndices, count: int) -> Clusters:
        """About so many clusters of these rows, which are in local order.

        The rows are cut into equal runs, and the row nearest to a run's mean becomes a centre.
        """
        points = self._embedded_targets[rows]
        run_starts = np.arange(count) * len(rows) // count
        run_lengths = np.diff(run_starts, append=len(rows))
        means = np.add.reduceat(points, run_starts) / run_lengths[:, None]
        _, nearest_to_mean = KDTree(points).query(means)
        middles = np.unique(nearest_to_mean)

        _, cluster = KDTree(points[middles]).query(points, workers=core_count())
        centres = rows[middles]
        distance = self.space.distance(self.targets[rows], self.targets[centres][cluster])
        return Clusters(centres, np.asarray(cluster), np.asarray(distance))

    def _query(
        self, tree: KDTree, columns: Indices, rows: Int[np.ndarray, " rows"], k: int
    ) -> tuple[Int[np.ndarray, "rows k"], Float[np.ndarray, "rows k"]]:
        """The `k` nearest of the tree's `columns` to each row, and their distances."""
        points = self._embedded_targets[rows]
        distance, position = tree.query(points, k, workers=_workers(k * len(rows)))
        distance = np.reshape(distance, (len(rows), k))
        column = columns[np.reshape(position, (len(rows), k))]
        if self.space.geographic:
            distance = np.asarray(self.space.distance(self.targets[rows, None], self.sites[column]))

        # The tree breaks ties in its own way, and may rank chords otherwise than their arcs.
        unsure = np.flatnonzero((np.diff(distance) <= 0).any(1))
        order = np.lexsort((column[unsure], distance[unsure]))
        column[unsure] = np.take_along_axis(column[unsure], order, 1)
        distance[unsure] = np.take_along_axis(distance[unsure], order, 1)
        return column, distance


def distances_of(field: Field, options: Int[np.ndarray, " columns"]) -> Distances:
    """The distances from a field's targets to some sensors: columns of `covers`, which may repeat.

    In a field that has no distances, every pair that is seen is 0 apart.
    """
    sites = options // len(field.sensors)
    if sees_everything(field):
        target_points = np.asarray(field.targets, np.float64)
        site_points = np.asarray(field.sites, np.float64)[sites]
        return IndexedDistances(field.space, target_points, site_points)

    seen = sparse.csr_array(take(field.covers, slice(None), options).to_scipy())
    require_memory(BYTES_PER_PAIR * seen.nnz, "The distances in range", "give a shorter radius")
    start = seen.indptr.astype(int)
    column = seen.indices
    row = np.arange(len(start) - 1).repeat(np.diff(start))
    distance = distances_between(field, row // len(field.modalities), sites[column])
    order = np.lexsort((column, distance, row))
    return StoredDistances(Neighbours(start, column[order], distance[order]))


def sees_everything(field: Field) -> bool:
    """Whether distances are straight, and nothing limits any sensor's sight."""
    return field.sees_discs and len(field.modalities) == 1 and bool(np.isinf(field.ranges).all())


def distances_between(
    field: Field, target: Int[np.ndarray, " pairs"], site: Int[np.ndarray, " pairs"]
) -> Float[np.ndarray, " pairs"]:
    """The distance within each pair by the field's metric, or 0 if it has no distances."""
    if not (len(target) and field.has_distances):
        return np.zeros(len(target))
    return field.sensing.metric.distances(Pairs(field.places, target, site))


def _similar_counts(counts: Int[np.ndarray, " rows"]) -> Iterator[Indices]:
    """Groups of rows whose counts differ by under a factor of 2: a query takes the largest."""
    _, exponent = np.frexp(counts)
    for value in np.unique(exponent[counts > 0]).tolist():
        group = np.flatnonzero(exponent == value)
        size = max(_PAIRS_PER_QUERY // 2**value, 1)
        for start in range(0, len(group), size):
            yield group[start : start + size]


def _starts(counts: Int[np.ndarray, " rows"]) -> Int[np.ndarray, " rows+1"]:
    return np.concatenate([[0], np.cumsum(counts, dtype=np.int64)])


def _workers(pairs: int) -> int:
    return core_count() if pairs > _PAIRS_WORTH_THREADS else 1


def options_of(counts: Int[np.ndarray, "sites types"]) -> Int[np.ndarray, " sensors"]:
    """The site and type of each sensor, as a column of the field's `covers`."""
    return np.arange(counts.size).repeat(counts.ravel())


def nearest_columns(pairs: Neighbours) -> Int[np.ndarray, " rows"]:
    """The first column of each row, or -1 if it has none."""
    has_any = pairs.counts > 0
    columns = np.full(len(has_any), -1)
    columns[has_any] = pairs.column[pairs.start[:-1][has_any]]
    return columns

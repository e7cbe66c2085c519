"""Which sensors are nearest to each target, among those that see it.

A *row* is a target in one modality, as in `Field.covers`. A *column* is one of a given list of
sensors. Where every site sees every target, a spatial index answers, and no pair is stored.
"""

import abc
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse
from scipy.spatial import KDTree

from sensorjax.core.memory import require_memory
from sensorjax.core.relation import take
from sensorjax.core.threads import core_count
from sensorjax.geometry.field import Field
from sensorjax.geometry.pairs import Pairs
from sensorjax.geometry.space import Space

Among = Bool[np.ndarray, " columns"]
RowIndices = Int[np.ndarray, " some"]
Limit = Float[np.ndarray, " some"] | float
Count = Int[np.ndarray, " some"] | int

_BYTES_PER_PAIR = 64
_PAIRS_PER_QUERY = 2**21
_WORTH_THREADS = 2**15  # pairs


class Neighbours(NamedTuple):
    """For each row, some columns: nearest first, and the lowest index among equals."""

    start: Int[np.ndarray, " rows+1"]
    column: Int[np.ndarray, " pairs"]
    distance: Float[np.ndarray, " pairs"]

    @property
    def counts(self) -> Int[np.ndarray, " rows"]:
        return np.diff(self.start)

    @property
    def row(self) -> Int[np.ndarray, " pairs"]:
        return np.arange(len(self.start) - 1, dtype=np.int32).repeat(self.counts)

    def kth(self, k: Count) -> Float[np.ndarray, " rows"]:
        """The distance to each row's `k`-th column: 0 if `k` is, and infinite if it has fewer."""
        k = np.broadcast_to(k, self.counts.shape)
        result = np.where(k > 0, np.inf, 0)
        held = (k > 0) & (k <= self.counts)
        result[held] = self.distance[self.start[:-1][held] + k[held] - 1]
        return result

    def where(self, keep: Bool[np.ndarray, " pairs"]) -> "Neighbours":
        if keep.all():
            return self
        kept = np.flatnonzero(keep)
        return Neighbours(np.searchsorted(kept, self.start), self.column[kept], self.distance[kept])

    def within(self, limit: Limit) -> "Neighbours":
        limits = np.repeat(limit, self.counts) if np.ndim(limit) else limit
        return self.where(self.distance <= limits)

    def first(self, k: Count, rows: RowIndices) -> "Neighbours":
        """At most `k` columns for each of these rows."""
        counts = np.minimum(self.counts[rows], k)
        start = _starts(counts)
        index = np.arange(start[-1]) + (self.start[rows] - start[:-1]).repeat(counts)
        return Neighbours(start, self.column[index], self.distance[index])


class Distances(abc.ABC):
    """Each method looks only `among` some columns, and answers for the given `rows`."""

    rows: int

    @abc.abstractmethod
    def nearest(self, among: Among, k: Count, rows: RowIndices) -> Neighbours:
        """Which of several equally far columns takes the last place is left open."""

    @abc.abstractmethod
    def within(self, among: Among, limit: Limit, rows: RowIndices) -> Neighbours: ...

    def count(self, among: Among, limit: Limit, rows: RowIndices) -> Int[np.ndarray, " some"]:
        """How many columns are `within` the limit. One within rounding of it may count too."""
        return self.within(among, limit, rows).counts

    def in_local_order(self, rows: RowIndices) -> RowIndices:
        """The rows with neighbours close together, if that is known. Kernels then run faster."""
        return rows


def distances_of(field: Field, options: Int[np.ndarray, " columns"]) -> Distances:
    """From a field's targets to these sensors, which are columns of `covers` and may repeat.

    In a field that has no distances, every pair that is seen is 0 apart.
    """
    sites = options // len(field.sensors)
    if sees_everything(field):
        return IndexedDistances(field.space, _floats(field.targets), _floats(field.sites)[sites])
    seen = sparse.csr_array(take(field.covers, slice(None), options).to_scipy())
    require_memory(_BYTES_PER_PAIR * seen.nnz, "The distances in range", "give a shorter radius")
    row = np.arange(len(seen.indptr) - 1).repeat(np.diff(seen.indptr))
    distance = distances_between(field, row // len(field.modalities), sites[seen.indices])
    order = np.lexsort((seen.indices, distance, row))
    return StoredDistances(
        Neighbours(seen.indptr.astype(int), seen.indices[order], distance[order])
    )


def sees_everything(field: Field) -> bool:
    """Whether distances are straight, and nothing limits any sensor's sight."""
    return field.sees_discs and len(field.modalities) == 1 and bool(np.isinf(field.ranges).all())


class StoredDistances(Distances):
    def __init__(self, pairs: Neighbours) -> None:
        self.pairs = pairs
        self.rows = len(pairs.start) - 1

    def nearest(self, among: Among, k: Count, rows: RowIndices) -> Neighbours:
        pairs = self.pairs
        if 2 * len(rows) < self.rows:
            pairs = pairs.first(len(among), rows)
            rows = np.arange(len(rows))
        return pairs.where(among[pairs.column]).first(k, rows)

    def within(self, among: Among, limit: Limit, rows: RowIndices) -> Neighbours:
        return self.nearest(among, len(among), rows).within(limit)


class IndexedDistances(Distances):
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
        self._targets, self._sites = (np.asarray(space.embed(p)) for p in (targets, sites))

    def nearest(self, among: Among, k: Count, rows: RowIndices) -> Neighbours:
        columns = np.flatnonzero(among).astype(np.int32)
        counts = np.broadcast_to(np.minimum(k, len(columns)), rows.shape)
        start = _starts(counts)
        require_memory(
            _BYTES_PER_PAIR * int(start[-1]),
            f"{int(start[-1]):,} distances between targets and sites",
            "use fewer targets or sites",
        )
        found = Neighbours(start, np.empty(start[-1], np.int32), np.empty(start[-1]))
        tree = KDTree(self._sites[columns])
        octave = np.frexp(counts)[1]
        for size in np.unique(octave[counts > 0]):  # one query asks as many for each of its rows
            group = np.flatnonzero(octave == size)
            step = max(_PAIRS_PER_QUERY >> int(size), 1)
            for part in np.split(group, range(step, len(group), step)):
                rank = np.arange(counts[part].max())[None]
                column, distance = self._query(tree, columns, rows[part], rank.size)
                wanted = rank < counts[part, None]
                places = (start[part, None] + rank)[wanted]
                found.column[places] = column[wanted]
                found.distance[places] = distance[wanted]
        return found

    def within(self, among: Among, limit: Limit, rows: RowIndices) -> Neighbours:
        return self.nearest(among, self.count(among, limit, rows), rows).within(limit)

    def count(self, among: Among, limit: Limit, rows: RowIndices) -> Int[np.ndarray, " some"]:
        if not (among.any() and len(rows)):
            return np.zeros(len(rows), int)
        chord = np.asarray(self.space.chord(np.asarray(limit, float)))
        chord = chord * (1 + 1e-12) + 1e-14 * (self.space.earth_radius or 0)
        return KDTree(self._sites[among]).query_ball_point(
            self._targets[rows], chord, return_length=True, workers=_workers(8 * len(rows))
        )

    def in_local_order(self, rows: RowIndices) -> RowIndices:
        return rows[KDTree(self._targets[rows]).indices]

    def clusters(
        self, rows: RowIndices, count: int
    ) -> tuple[RowIndices, RowIndices, Float[np.ndarray, " some"]]:
        """About so many of the rows, which are in local order, spread evenly among them. Then, for
        each row, the position of the nearest of those, and how far away it is."""
        points = self._targets[rows]
        runs = np.arange(count) * len(rows) // count
        means = np.add.reduceat(points, runs) / np.diff(runs, append=len(rows))[:, None]
        centres = np.unique(KDTree(points).query(means)[1])
        label = np.asarray(KDTree(points[centres]).query(points, workers=core_count())[1])
        apart = self.space.distance(self.targets[rows], self.targets[rows[centres]][label])
        return rows[centres], label, np.asarray(apart)

    def _query(
        self, tree: KDTree, columns: Int[np.ndarray, " some"], rows: RowIndices, k: int
    ) -> tuple[Int[np.ndarray, "rows k"], Float[np.ndarray, "rows k"]]:
        found = tree.query(self._targets[rows], k, workers=_workers(k * len(rows)))
        distance, index = (np.reshape(part, (len(rows), k)) for part in found)
        column = columns[index]
        if self.space.geographic:
            distance = np.asarray(self.space.distance(self.targets[rows, None], self.sites[column]))
        unsure = np.flatnonzero((np.diff(distance) <= 0).any(1))
        order = np.lexsort((column[unsure], distance[unsure]))
        for values in (column, distance):
            values[unsure] = np.take_along_axis(values[unsure], order, 1)
        return column, distance


def distances_between(
    field: Field, target: Int[np.ndarray, " pairs"], site: Int[np.ndarray, " pairs"]
) -> Float[np.ndarray, " pairs"]:
    """The distance within each pair by the field's metric, or 0 if it has no distances."""
    if not (len(target) and field.has_distances):
        return np.zeros(len(target))
    return field.sensing.metric.distances(Pairs(field.places, target, site))


def _floats(values: object) -> Float[np.ndarray, "..."]:
    return np.asarray(values, np.float64)


def _starts(counts: Int[np.ndarray, " rows"]) -> Int[np.ndarray, " rows+1"]:
    return np.concatenate([[0], np.cumsum(counts, dtype=np.int64)])


def _workers(pairs: int) -> int:
    return core_count() if pairs > _WORTH_THREADS else 1

"""A list of points as targets."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.spatial import KDTree

from sensorjax.core.arrays import AnyArray, Numbers, T
from sensorjax.geometry.arguments import Weights
from sensorjax.geometry.targets.base import Counts, TargetSet, Usable
from sensorjax.geometry.targets.words import POINT_WORDS, TargetWords
from sensorjax.geometry.verify.pairs import depths
from sensorjax.geometry.verify.radius import NeededRadius, radius_of_points
from sensorjax.geometry.verify.turns import Active, Breaches, breaches_of_points

if TYPE_CHECKING:  # a field makes its target set, and Shapely is slow to load
    from sensorjax.geometry.coverage.base import Coverage, Known
    from sensorjax.geometry.deployment import Deployment
    from sensorjax.geometry.field import Field
    from sensorjax.geometry.regions.region import PlanarShapes

_CELLS_AT_ONCE = 2**20
"""How many distances are measured in one call, where every pair must be."""


class PointTargets(TargetSet):
    """The field's own list of points, which are their own rows."""

    is_listed = True

    @property
    def words(self) -> TargetWords:
        return POINT_WORDS

    @property
    def is_weighted(self) -> bool:
        return not self.field.unit_weights

    def corners(self) -> Float[np.ndarray, "corners 2"]:
        if self.field.targets is None:
            return np.zeros((0, 2))
        return np.asarray(self.field.targets, float)[:, :2]

    def recorded_values(self) -> dict[str, object]:
        return {"targets": self.field.targets, "weights": self.field.weights}

    @property
    def count(self) -> int:
        return self.field.n_targets

    def require_points_or_region(self, user: str) -> None:
        pass

    @property
    def per_target(self) -> tuple[str, int]:
        return "target", self.field.n_targets

    def by_target(self, by_row: T) -> T:
        return by_row

    def coverage(self, deployment: Deployment, known: Known) -> Coverage:
        from sensorjax.geometry.coverage.points import PointCoverage  # it loads Shapely

        return PointCoverage(deployment, known)

    def listed(self, *, weighted: bool = False, usable: Usable | None = None) -> Field:
        return self.field

    def as_points(self) -> Field:
        return self.field

    def radius_to_reach_all(
        self, sites: Int[np.ndarray, " sensors"], q: Int[np.ndarray, " _"]
    ) -> float:
        field = self.field
        q = np.broadcast_to(q, field.n_targets)
        if q.max(initial=0) > len(sites) or not field.by_distance_alone:
            return math.inf

        radius = 0.0
        for rank in np.unique(q[q > 0]).tolist():
            for distances in self._distances(np.flatnonzero(q == rank), sites, rank):
                needed = np.partition(distances[:, sites], rank - 1, axis=1)[:, rank - 1]
                radius = max(radius, float(needed.max()))
        return radius

    def _distances(
        self, targets: Int[np.ndarray, " some"], sites: Int[np.ndarray, " sensors"], rank: int
    ) -> Iterator[Float[np.ndarray, "block sites"]]:
        """Blocks of distances, which include the target that is farthest from `rank` sensors."""
        field = self.field
        places = field.places
        metric = field.sensing.metric
        if metric.is_straight:  # an index finds that target, and only it is measured
            tree = KDTree(field.space.embed(np.asarray(places.sites, float)[sites]))
            points = field.space.embed(np.asarray(places.targets, float)[targets])
            chords, _ = tree.query(points, rank)
            targets = targets[[np.reshape(chords, (-1, rank))[:, -1].argmax()]]

        if not metric.works_in_blocks:
            for target in targets.tolist():
                yield np.asarray(field.distances_to(target))[None]
            return
        step = max(_CELLS_AT_ONCE // field.n_sites, 1)
        for start in range(0, len(targets), step):
            block = np.asarray(places.targets)[targets[start : start + step]]
            yield np.asarray(metric.matrix(places._replace(known_targets=block)))

    def covered_weight(self, counts: Int[AnyArray, "sites types"], q: Numbers = 1) -> float:
        weights = np.asarray(self.field.weights, np.float64)
        return float(weights[self.covered_targets(counts, q)].sum())

    def uncovered_point(
        self, counts: Int[AnyArray, "sites types"], q: Numbers = 1
    ) -> Float[np.ndarray, " dimensions"] | None:
        covered = self.covered_targets(counts, q)
        if covered.all():
            return None
        return np.asarray(self.field.places.targets, float)[covered.argmin()]

    def covered_targets(
        self, counts: Int[AnyArray, "sites types"], q: Numbers
    ) -> Bool[np.ndarray, " targets"]:
        return np.all(depths(self.field, np.asarray(counts)) >= np.asarray(q), axis=1)

    def breaches(self, active: Active, claimed_longest: float | None) -> Breaches:
        return breaches_of_points(self.field, active)

    def needed_radius(
        self, counts: Counts, q: Int[np.ndarray, "_ modalities"], claimed: float
    ) -> NeededRadius:
        return radius_of_points(self.field, counts, q)


class Targets(NamedTuple):
    """A field's targets, once they have been read. The attributes are those of `Field`."""

    points: Float[AnyArray, "targets dimensions"] | None
    weights: Weights
    target_class: type[TargetSet] = PointTargets
    region: PlanarShapes | None = None
    sample: float | None = None

"""What a deployment covers of a list of points, which may be samples of lines or areas."""

import functools

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.spatial import KDTree

from sensorjax.core.description import Context
from sensorjax.core.features import Features
from sensorjax.core.text import plural
from sensorjax.geometry.coverage.base import Coverage, Depths, Known
from sensorjax.geometry.coverage.places import points_at, target_places


class PointCoverage(Coverage):
    @functools.cached_property
    def covered(self) -> Bool[np.ndarray, " targets"]:  # pyright: ignore[reportIncompatibleMethodOverride]
        return ~self.deployment.under_covered()

    @property
    def total_weight(self) -> float:
        return float(np.sum(self.field.weights))

    @property
    def covered_weight(self) -> float:
        # By subtraction, so that it is exactly the total if nothing is missed.
        missed = float(np.asarray(self.field.weights)[~self.covered].sum())
        return self.total_weight - missed

    @property
    def misses_nothing(self) -> bool:
        return bool(self.covered.all())

    @property
    def whole(self) -> str:
        if not self.words.is_counted:
            return self.words.whole
        if self.field.n_targets == 1:
            return "the one target"
        return f"all {self.field.n_targets:,} targets"

    @property
    def count(self) -> str | None:
        if not self.words.is_counted:
            return None
        return f"{self.covered.sum():,} of {plural(self.field.n_targets, 'target')}"

    def targets(self, context: Context, adjective: str) -> Features:
        return self._features(np.arange(self.field.n_targets), context, adjective)

    def gaps(self, context: Context, adjective: str) -> Features | None:
        if self.misses_nothing:
            return None
        return self._features(np.flatnonzero(~self.covered), context, adjective)

    def gaps_while(self, awake: Bool[np.ndarray, " sites"], context: Context) -> Features | None:
        return PointCoverage(self.deployment.only(awake), Known()).gaps(context, "covered")

    def depths_at(self, points: Float[np.ndarray, "points 2"]) -> Depths:
        """Each point is as its nearest sample is."""
        if not self.field.n_targets:
            nothing = np.zeros((len(points), len(self.field.modalities)), int)
            return Depths(nothing, np.zeros(len(points), bool))
        samples = self.region.to_plane(np.asarray(self.field.targets, float))
        _, nearest = KDTree(samples).query(points)
        return Depths(self.deployment.depth()[nearest], ~self.covered[nearest])

    def _features(
        self, rows: Int[np.ndarray, " features"], context: Context, adjective: str
    ) -> Features:
        points = points_at(target_places(self.field, context), rows)
        return Features({adjective: self.covered[rows]}, points, "Point", rows, "targets")

"""A list of points as targets."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Bool, Float, Int

from sensorjax.core.arrays import AnyArray, Numbers
from sensorjax.geometry.targets.base import POINT_WORDS, TargetSet, TargetWords, Usable
from sensorjax.geometry.verify.pairs import depths

if TYPE_CHECKING:  # a field makes its target set
    from sensorjax.geometry.field import Field


class PointTargets(TargetSet):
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

    def listed(self, *, weighted: bool = False, usable: Usable | None = None) -> Field:
        return self.field

    def as_points(self) -> Field:
        return self.field

    def covered_weight(self, counts: Int[AnyArray, "sites types"], q: Numbers = 1) -> float:
        weights = np.asarray(self.field.weights, np.float64)
        return float(weights[self._covered(counts, q)].sum())

    def uncovered_point(
        self, counts: Int[AnyArray, "sites types"], q: Numbers = 1
    ) -> Float[np.ndarray, " dimensions"] | None:
        covered = self._covered(counts, q)
        if covered.all():
            return None
        return np.asarray(self.field.places.targets, float)[covered.argmin()]

    def _covered(
        self, counts: Int[AnyArray, "sites types"], q: Numbers
    ) -> Bool[np.ndarray, " targets"]:
        return np.all(depths(self.field, np.asarray(counts)) >= np.asarray(q), axis=1)

"""A `MinImpact` as its methods see it."""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float

from sensorjax.core.multiples import common_step, to_multiple
from sensorjax.cover.greedy import pruned
from sensorjax.cover.instance import Chosen, CoverInstance
from sensorjax.facility.instance import FacilityInstance
from sensorjax.geometry.nearest import Among, StoredDistances

if TYPE_CHECKING:
    from sensorjax.facility.impact.problem import MinImpact

PerRow = Float[np.ndarray, " rows"]


class ImpactInstance(FacilityInstance):
    """Its `rows` are the targets that have any weight.

    Attributes:
        weight: Each row's, in whole numbers where they have a common step.
        total: Their sum. Methods work with weighted sums, which are this many times the objective.
        fallback: Each row's impact with no new sensor, which may be infinite.
    """

    def __init__(self, problem: MinImpact) -> None:
        super().__init__(problem)
        weights = np.asarray(problem.field.weights)
        undetected = problem.undetected
        self.rows = self.distances.in_local_order(np.flatnonzero(weights))
        weights = weights[self.rows]
        step = float(common_step(weights))
        self.weight = np.round(weights / step) if step else weights / weights.max(initial=0)
        self.total = float(self.weight.sum()) or 1.0
        self._whole = bool(step)
        self.fallback = self._nearest(~self.new)
        if undetected is not None:
            self.fallback = np.minimum(self.fallback, undetected[self.rows])

    def _nearest(self, among: Among) -> PerRow:
        return self.distances.nearest(among, 1, self.rows).kth(1)

    def impacts(self, plan: Chosen) -> PerRow:
        return np.minimum(self._nearest(self.placed(plan) & self.new), self.fallback)

    def objective(self, plan: Chosen) -> float:
        return float((self.weight * self.impacts(plan)).sum() / self.total)

    @functools.cached_property
    def simple_bound(self) -> float:  # pyright: ignore[reportIncompatibleMethodOverride]
        return self.objective(np.ones(self.columns.columns, bool))

    @functools.cached_property
    def _step(self) -> float:
        """Every objective is a multiple of this, unless it is 0."""
        if not (self._whole and isinstance(self.distances, StoredDistances)):
            return 0.0
        values = np.r_[self.fallback[self.fallback < np.inf], self.distances.pairs.distance]
        with np.errstate(over="ignore"):
            return float(common_step(values)) / self.total

    def rounded(self, bound: float) -> float:
        return float(to_multiple(bound, self._step, upper=False))

    def reaching(self) -> CoverInstance:
        """The cover that a valid plan must be."""
        rows = self.rows[self.fallback == np.inf]
        rows = rows if isinstance(self.distances, StoredDistances) else rows[:1]  # all are alike
        return self.cover(self.distances.within(self.new, np.inf, rows), np.ones(len(rows), int))

    def pruned(self, plan: Chosen) -> Chosen:
        impacts = self.impacts(plan)
        helped = impacts < self.fallback
        among = self.placed(plan) & self.new
        pairs = self.distances.within(among, impacts[helped], self.rows[helped])
        return pruned(self.cover(pairs, np.ones(helped.sum(), int)), plan)

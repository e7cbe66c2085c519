"""A `MinImpact` as its methods see it."""

import functools

import numpy as np
from jaxtyping import Float

from sensorjax.core.multiples import common_step, to_multiple
from sensorjax.cover.greedy import pruned
from sensorjax.cover.instance import Chosen, CoverInstance
from sensorjax.facility.impact.base import ImpactProblem
from sensorjax.facility.instance import FacilityInstance
from sensorjax.geometry.nearest import Among, StoredDistances

PerRow = Float[np.ndarray, " rows"]


class ImpactInstance(FacilityInstance):
    """The least weighted sum of each row's impact, which is the distance to its nearest sensor.

    Attributes:
        rows: The targets that have any weight.
        weight: Each row's weight, in whole numbers where they have a common step.
        total: Their sum. Methods work with weighted sums, which are this many times the objective.
        fallback: Each row's impact with no new sensor, which may be infinite.
    """

    def __init__(self, problem: ImpactProblem) -> None:
        super().__init__(problem)
        weights = np.asarray(problem.field.weights)
        self.rows = self.distances.in_local_order(np.flatnonzero(weights))

        weights = weights[self.rows]
        step = float(common_step(weights))
        self._has_whole_weights = step > 0
        if self._has_whole_weights:
            self.weight = np.round(weights / step)
        else:
            self.weight = weights / weights.max(initial=0)
        self.total = float(self.weight.sum()) or 1.0

        self.fallback = self._nearest(~self.new)
        if problem.undetected is not None:
            self.fallback = np.minimum(self.fallback, problem.undetected[self.rows])

    def _nearest(self, among: Among) -> PerRow:
        return self.distances.nearest(among, 1, self.rows).kth(1)

    def impacts(self, plan: Chosen) -> PerRow:
        """Return each row's impact under the plan, not weighted."""
        return np.minimum(self._nearest(self.placed(plan) & self.new), self.fallback)

    def objective(self, plan: Chosen) -> float:
        return float((self.weight * self.impacts(plan)).sum() / self.total)

    @functools.cached_property
    def simple_bound(self) -> float:  # pyright: ignore[reportIncompatibleMethodOverride]
        return self.objective(np.ones(self.columns.columns, bool))

    @functools.cached_property
    def _step(self) -> float:
        """Every objective is a multiple of this, unless it is 0."""
        if not (self._has_whole_weights and isinstance(self.distances, StoredDistances)):
            return 0.0
        finite_fallbacks = self.fallback[self.fallback < np.inf]
        impacts = np.concatenate([finite_fallbacks, self.distances.pairs.distance])
        with np.errstate(over="ignore"):
            return float(common_step(impacts)) / self.total

    def rounded(self, bound: float) -> float:
        return float(to_multiple(bound, self._step, upper=False))

    def reaching(self) -> CoverInstance:
        """Return the cover that a valid plan must be: it reaches each row that has no fallback."""
        rows = self.rows[self.fallback == np.inf]
        if not isinstance(self.distances, StoredDistances):
            rows = rows[:1]  # every site sees every target, so one row stands for all
        pairs = self.distances.within(self.new, np.inf, rows)
        return self.cover(pairs, np.ones(len(rows), int))

    def pruned(self, plan: Chosen) -> Chosen:
        # Each row that the plan helps must keep one of its nearest sensors, which is a cover.
        impacts = self.impacts(plan)
        is_helped = impacts < self.fallback
        new_sensors = self.placed(plan) & self.new
        nearest = self.distances.within(new_sensors, impacts[is_helped], self.rows[is_helped])
        return pruned(self.cover(nearest, np.ones(is_helped.sum(), int)), plan)

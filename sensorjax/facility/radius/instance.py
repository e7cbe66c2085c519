"""A `MinRadius` as its methods see it."""

import functools
import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from sensorjax.core.arrays import TOLERANCE
from sensorjax.cover.greedy import pruned
from sensorjax.cover.instance import Chosen
from sensorjax.facility.instance import FacilityInstance
from sensorjax.facility.problem import FacilityProblem
from sensorjax.geometry.nearest import Neighbours, nearest_columns

_PRUNING_SLACK = TOLERANCE / 1000
"""Pruning may lengthen the radius by this share, which allows for ties and spoils no proof."""


class _Measured(NamedTuple):
    plan: Chosen
    nearest: Neighbours


class RadiusInstance(FacilityInstance):
    """The instance for point targets. Its `rows` are those that have a `demand`."""

    lists_all = True
    """Whether a plan that covers the rows covers every target."""

    def __init__(self, problem: FacilityProblem) -> None:
        super().__init__(problem)
        self.demand = problem.q.ravel()
        self.rows = np.flatnonzero(self.demand)
        self._last: _Measured | None = None

    def _nearest(self, plan: Chosen) -> Neighbours:
        """As many of the plan's sensors as each row needs. A plan is often asked about twice."""
        last = self._last  # it is read once, since another thread may replace it
        if last is None or not np.array_equal(last.plan, plan):
            nearest = self.distances.nearest(self.placed(plan), self.demand[self.rows], self.rows)
            last = _Measured(plan, nearest)
            self._last = last
        return last.nearest

    def _radii(self, plan: Chosen) -> Float[np.ndarray, " rows"]:
        """The radius at which the plan covers each of the `rows`."""
        return self._nearest(plan).kth(self.demand[self.rows])

    def radius_of_rows(self, plan: Chosen) -> float:
        """The least radius at which the plan covers all the `rows`."""
        return float(self._radii(plan).max(initial=0))

    def objective(self, plan: Chosen) -> float:
        return self.radius_of_rows(plan)

    @functools.cached_property
    def simple_bound(self) -> float:  # pyright: ignore[reportIncompatibleMethodOverride]
        return self.radius_of_rows(np.ones(self.columns.columns, bool))

    def missed(self, plan: Chosen, radius: float, more: int) -> Int[np.ndarray, " some"]:
        """Some rows that the plan does not cover at this radius.

        They are the farthest from each of its sensors, and about so many `more`.
        """
        radii = self._radii(plan)
        missed = np.flatnonzero((radii > radius) | (radii == math.inf))
        missed = missed[np.argsort(-radii[missed], kind="stable")]

        _, farthest = np.unique(nearest_columns(self._nearest(plan))[missed], return_index=True)
        stride = len(missed) // max(more, 1) + 1
        return self.rows[np.union1d(missed[farthest], missed[::stride])]

    def pruned(self, plan: Chosen) -> Chosen:
        radius = self.objective(plan) * (1 + _PRUNING_SLACK)
        pairs = self.distances.within(self.placed(plan), radius, self.rows)
        return pruned(self.cover(pairs, self.demand[self.rows]), plan)

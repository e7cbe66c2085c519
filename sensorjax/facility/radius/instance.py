"""A `MinRadius` as its methods see it."""

from __future__ import annotations

import functools
import math
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float

from sensorjax.core.arrays import TOLERANCE
from sensorjax.cover.greedy import pruned
from sensorjax.cover.instance import Chosen
from sensorjax.facility.instance import FacilityInstance
from sensorjax.geometry.nearest import Neighbours, RowIndices

if TYPE_CHECKING:
    from sensorjax.facility.problem import FacilityProblem


class RadiusInstance(FacilityInstance):
    """For point targets. `rows` are those with a `demand`."""

    lists_all = True
    """Whether a plan that covers the rows covers every target."""

    def __init__(self, problem: FacilityProblem) -> None:
        super().__init__(problem)
        self.demand = problem.q.ravel()
        self.rows = np.flatnonzero(self.demand)
        self._last: tuple[Chosen, Neighbours] | None = None

    def _nearest(self, plan: Chosen) -> Neighbours:
        """As many of the plan's sensors as each row needs. A plan is often asked about twice."""
        if (last := self._last) is None or not np.array_equal(last[0], plan):
            found = self.distances.nearest(self.placed(plan), self.demand[self.rows], self.rows)
            self._last = last = plan, found
        return last[1]

    def needs(self, plan: Chosen) -> Float[np.ndarray, " rows"]:
        """The radius at which the plan covers each of `rows`."""
        return self._nearest(plan).kth(self.demand[self.rows])

    def objective(self, plan: Chosen) -> float:
        return float(self.needs(plan).max(initial=0))

    @functools.cached_property
    def simple_bound(self) -> float:  # pyright: ignore[reportIncompatibleMethodOverride]
        return RadiusInstance.objective(self, np.ones(self.columns.columns, bool))

    def missed(self, plan: Chosen, radius: float, more: int) -> RowIndices:
        """Rows that the plan does not cover at this radius: the farthest from each of its sensors,
        and about so many `more`."""
        needs = self.needs(plan)
        nearest = self._nearest(plan)
        missed = np.flatnonzero((needs > radius) | (needs == math.inf))
        missed = missed[np.argsort(-needs[missed], kind="stable")]
        sensor = np.r_[nearest.column, -1][np.where(nearest.counts > 0, nearest.start[:-1], -1)]
        farthest = np.unique(sensor[missed], return_index=True)[1]
        return self.rows[np.union1d(missed[farthest], missed[:: len(missed) // max(more, 1) + 1])]

    def pruned(self, plan: Chosen) -> Chosen:
        radius = self.objective(plan) * (1 + TOLERANCE / 1000)
        pairs = self.distances.within(self.placed(plan), radius, self.rows)
        return pruned(self.cover(pairs, self.demand[self.rows]), plan)

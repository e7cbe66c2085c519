"""A `MinRadius` on a region: sample points, and then the very points that each plan misses most."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
import shapely

from sensorjax.core.arrays import TOLERANCE
from sensorjax.cover.instance import Chosen
from sensorjax.facility.radius.instance import RadiusInstance
from sensorjax.geometry.nearest import IndexedDistances, RowIndices
from sensorjax.geometry.regions.reach import farthest_points
from sensorjax.geometry.regions.region import PlanarShapes, Points

if TYPE_CHECKING:
    from sensorjax.facility.problem import FacilityProblem

_SAMPLES_PER_SIDE = 100
_MOST_WITNESSES = 16


class RegionInstance(RadiusInstance):
    """Its rows are points of the region, so a bound for them holds for the region."""

    lists_all = False

    def __init__(self, problem: FacilityProblem) -> None:
        super().__init__(problem)
        field = problem.field
        assert field.region is not None
        self._region = field.region
        self._q = int(problem.q.max())
        self._sites = np.asarray(field.sites)[self.options // len(field.sensors)]
        self._points = np.zeros((0, 2))
        self._known = {}
        self._add(_sample(self._region) if self._q else self._points)

    def _add(self, points: Points) -> None:
        self._points = np.vstack([self._points, self._region.from_plane(points)])
        self.distances = IndexedDistances(self._region.space, self._points, self._sites)
        self.rows = np.arange(len(self._points))
        self._last = None
        self.demand = np.full(len(self.rows), self._q)

    def _farthest(self, plan: Chosen) -> tuple[float, Points]:
        if not len(self.rows):
            return 0.0, self._points
        if (key := np.flatnonzero(plan).tobytes()) not in self._known:
            sites = self._sites[self.placed(plan)]
            radius, points = farthest_points(self._region, sites, self._q, TOLERANCE / 10)
            # Each peak is a heap of points that are nearly the same.
            spots = np.unique(np.round(points / (1e-6 * radius or 1)), axis=0, return_index=True)[1]
            self._known[key] = radius, points[np.sort(spots)[:_MOST_WITNESSES]]
        return self._known[key]

    def objective(self, plan: Chosen) -> float:
        return self._farthest(plan)[0]

    def missed(self, plan: Chosen, radius: float, more: int) -> RowIndices:
        if super().objective(plan) <= radius < self.objective(plan):
            self._add(self._farthest(plan)[1])
        return super().missed(plan, radius, more)

    def pruned(self, plan: Chosen) -> Chosen:
        radius = self.objective(plan) * (1 + TOLERANCE / 2)
        chosen = np.flatnonzero(plan)
        for column in chosen[np.argsort(-self.columns.cost[chosen], kind="stable")]:
            rest = plan & (np.arange(len(plan)) != column)
            if super().objective(rest) <= radius and self.objective(rest) <= radius:
                plan = rest
        return plan


def _sample(region: PlanarShapes) -> Points:
    """Points of the region, in its plane: along its edges, and on a lattice inside."""
    outline = region.outline
    (low, high) = region.bounds
    if outline.is_empty:
        return np.zeros((0, 2))
    spacing = math.dist(low, high) / _SAMPLES_PER_SIDE
    axes = (np.arange(first + spacing / 2, last, spacing) for first, last in region.bounds.T)
    lattice = np.stack(np.meshgrid(*axes), -1).reshape(-1, 2)
    edges = np.unique(shapely.get_coordinates(shapely.segmentize(outline, spacing)), axis=0)
    return np.vstack([edges, lattice[shapely.contains_xy(outline, *lattice.T)]])

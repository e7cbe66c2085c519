"""A `MinRadius` on lines or areas: some points, and then the very points that plans miss most."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse

from sensorjax.core.arrays import TOLERANCE
from sensorjax.cover.instance import Chosen
from sensorjax.facility.problem import FacilityProblem
from sensorjax.facility.radius.instance import RadiusInstance
from sensorjax.geometry.nearest import IndexedDistances
from sensorjax.geometry.targets.base import Counts, ExactShapes

Points = Float[np.ndarray, "points 2"]

# Together these stay within the tolerance of a proof.
_PRECISION = TOLERANCE / 10
"""The relative precision to which a plan's radius is found."""
_PRUNING_SLACK = TOLERANCE / 2
"""Pruning may lengthen the radius by this share."""


class _Farthest(NamedTuple):
    """A plan's radius, and some points that need nearly all of it."""

    radius: float
    points: Points


class ShapesInstance(RadiusInstance):
    """Its rows are points of the shapes, so a bound for them holds for the shapes."""

    lists_all = False

    def __init__(self, problem: FacilityProblem, shapes: ExactShapes) -> None:
        super().__init__(problem)
        field = problem.field
        self._shapes = shapes
        self._q = int(problem.q.max())
        self._sites = np.asarray(field.sites)[self.options // len(field.sensors)]
        self._known: dict[bytes, _Farthest] = {}
        self._set_rows(shapes.spread_points() if self._q else np.zeros((0, 2)))

    def _set_rows(self, points: Points) -> None:
        self._points = points
        self.distances = IndexedDistances(self.problem.field.space, points, self._sites)
        self.rows = np.arange(len(points))
        self._last = None
        self.demand = np.full(len(points), self._q)

    def _farthest(self, plan: Chosen) -> _Farthest:
        if not len(self.rows):
            return _Farthest(0.0, self._points)
        key = np.flatnonzero(plan).tobytes()
        if key not in self._known:
            sites = self._sites[self.placed(plan)]
            radius, points = self._shapes.farthest_points(sites, self._q, _PRECISION)
            self._known[key] = _Farthest(radius, points)
        return self._known[key]

    def objective(self, plan: Chosen) -> float:
        return self._farthest(plan).radius

    def reached(
        self, counts: Counts, q: Int[np.ndarray, "targets modalities"]
    ) -> Bool[np.ndarray, " targets"]:
        """The shapes count as one target. Nothing limits sight, so any `q` sensors reach it."""
        return q[:, 0] <= counts.sum()

    def missed(self, plan: Chosen, radius: float, more: int) -> Int[np.ndarray, " some"]:
        """If the plan covers the rows but not the shapes, its farthest points become rows first."""
        if self.radius_of_rows(plan) <= radius < self.objective(plan):
            self._set_rows(np.vstack([self._points, self._farthest(plan).points]))
        return super().missed(plan, radius, more)

    def pruned(self, plan: Chosen) -> Chosen:
        """Prune on some points. While that loses too much, add the farthest points and start again.

        Measuring the shapes after each sensor that is dropped would give the same plan, slowly.
        """
        radius = self.objective(plan) * (1 + _PRUNING_SLACK)
        points = self._points
        droppable = plan.copy()
        while True:
            rest = self._pruned_on(points, radius, plan, droppable)
            farthest = self._farthest(rest)
            if farthest.radius <= radius:
                return rest
            points = np.vstack([points, farthest.points])

            distances = IndexedDistances(self.problem.field.space, farthest.points, self._sites)
            rows = np.arange(len(farthest.points))
            if (distances.within(self.placed(rest), radius, rows).counts >= self._q).all():
                # The points are too close to the radius to tell, so the nearest sensor goes back.
                dropped = self.placed(plan) & ~self.placed(rest)
                droppable[distances.nearest(dropped, 1, rows[:1]).column] = False

    def _pruned_on(self, points: Points, radius: float, plan: Chosen, droppable: Chosen) -> Chosen:
        """The plan without each `droppable` sensor that no point needs, the dearest first."""
        distances = IndexedDistances(self.problem.field.space, points, self._sites)
        pairs = distances.within(self.placed(plan), radius, np.arange(len(points)))
        depth = pairs.counts.copy()
        entries = (np.ones(len(pairs.column), bool), pairs.column, pairs.start)
        seen = sparse.csr_array(entries, (len(points), len(self._sites))).tocsc()

        rest = plan.copy()
        columns = np.flatnonzero(droppable)
        for column in columns[np.argsort(-self.columns.cost[columns], kind="stable")]:
            rows = seen.indices[seen.indptr[column] : seen.indptr[column + 1]]
            if (depth[rows] > self._q).all():
                depth[rows] -= 1
                rest[column] = False
        return rest

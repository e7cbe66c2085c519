"""What lines and areas share as targets: they list no points, and are cut up exactly."""

from __future__ import annotations

import abc
import math
from typing import TYPE_CHECKING

import numpy as np
import shapely
from jaxtyping import Float, Int

from sensorjax.core.arrays import Numbers
from sensorjax.geometry.coverage.base import Coverage, Known
from sensorjax.geometry.coverage.shapes import ShapeCoverage
from sensorjax.geometry.deployment import Deployment
from sensorjax.geometry.regions.patches import Patches, Witnesses
from sensorjax.geometry.regions.reach import covering_radius, farthest_points
from sensorjax.geometry.regions.region import PlanarShapes
from sensorjax.geometry.shapes import segmentized
from sensorjax.geometry.targets.base import ExactShapes
from sensorjax.geometry.targets.points import Targets
from sensorjax.geometry.targets.samples import SampledTargets, samples_of
from sensorjax.geometry.verify.circles import Demand, PlacedSensors

if TYPE_CHECKING:  # a field makes its target set
    from sensorjax.geometry.field import Field

_POINTS_ACROSS = 100
"""So many spacings of `spread_points` fit into the shapes' extent."""
_MOST_FARTHEST_POINTS = 16
_SAME_PEAK = 1e-6
"""Farthest points that are about this many radii apart, or less, count as one."""


class ShapeTargets(ExactShapes):
    """Lines or areas that are laid out in a plane, as the field's `region`."""

    @property
    def region(self) -> PlanarShapes:
        assert self.field.region is not None
        return self.field.region

    @property
    def exact_shapes(self) -> PlanarShapes:
        return self.region

    @property
    def is_weighted(self) -> bool:
        return not self.region.uniform

    def corners(self) -> Float[np.ndarray, "corners 2"]:
        return shapely.get_coordinates(self.region.polygon)

    def coverage(self, deployment: Deployment, known: Known) -> Coverage:
        return ShapeCoverage(deployment, known)

    def as_points(self) -> Field:
        field = self.field
        points, weights, spacing = samples_of(
            self.region, field.sample, field.sensing, field.sensors
        )
        targets = Targets(points, weights, SampledTargets, self.region, spacing)
        return field.with_read_targets(targets)

    def radius_to_reach_all(
        self, sites: Int[np.ndarray, " sensors"], q: Int[np.ndarray, " _"]
    ) -> float:
        if not q.any():
            return 0.0
        if not self.field.sees_discs:
            return math.inf
        return covering_radius(self.region, np.asarray(self.field.sites)[sites], int(q.max()))

    def spread_points(self) -> Float[np.ndarray, "points 2"]:
        outline = self.region.outline
        if outline.is_empty:
            return np.zeros((0, 2))
        spacing = self.extent / _POINTS_ACROSS
        edges = np.unique(shapely.get_coordinates(segmentized(outline, spacing)), axis=0)

        axes = [np.arange(low + spacing / 2, high, spacing) for low, high in self.region.bounds.T]
        lattice = np.stack(np.meshgrid(*axes), -1).reshape(-1, 2)
        inside = lattice[shapely.contains_xy(outline, *lattice.T)]
        return self.region.from_plane(np.vstack([edges, inside]))

    def farthest_points(
        self, sites: Float[np.ndarray, "sensors 2"], q: int, precision: float
    ) -> tuple[float, Float[np.ndarray, "points 2"]]:
        radius, points = farthest_points(self.region, sites, q, precision)
        # Each peak is a heap of points that are nearly the same.
        cell_size = _SAME_PEAK * radius or 1
        _, first = np.unique(np.round(points / cell_size), axis=0, return_index=True)
        peaks = points[np.sort(first)[:_MOST_FARTHEST_POINTS]]
        if len(peaks):
            peaks = self.region.from_plane(peaks)
        return radius, peaks

    @property
    def rounding(self) -> float:
        return self.region.rounding

    @property
    def extent(self) -> float:
        return math.dist(*self.region.bounds)

    def covered_weight(self, counts: Numbers, q: Numbers = 1) -> float:
        return self._checked_weight(self._placed(counts), np.reshape(q, (1, -1)))

    def uncovered_point(
        self, counts: Numbers, q: Numbers = 1
    ) -> Float[np.ndarray, " dimensions"] | None:
        hole = self._checked_hole(self._placed(counts), np.reshape(q, (1, -1)))
        return None if hole is None else self.region.from_plane(hole[None])[0]

    def _field_of(self, patches: Patches, witnesses: Witnesses) -> Field:
        """The field whose targets are these witnesses."""
        points = self.region.from_plane(witnesses.points)
        return self.field.with_targets(points, patches.tables(witnesses.holders), witnesses.weights)

    def _placed(self, counts: Numbers) -> PlacedSensors:
        field = self.field
        counts = np.asarray(counts, int).reshape(field.n_sites, len(field.sensors))
        sites = np.asarray(field.sites, float)
        return PlacedSensors(sites, field.sensors, field.modalities, counts)

    @abc.abstractmethod
    def _checked_weight(self, placed: PlacedSensors, q: Demand) -> float:
        """The weight that enough sensors see, by code that no solver uses."""

    @abc.abstractmethod
    def _checked_hole(self, placed: PlacedSensors, q: Demand) -> Float[np.ndarray, " 2"] | None:
        """A point of the region's plane that too few sensors see."""

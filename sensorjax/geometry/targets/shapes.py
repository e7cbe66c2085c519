"""What lines and areas share as targets: they list no points, and are cut up exactly."""

import abc

import numpy as np
import shapely
from jaxtyping import Float

from sensorjax.core.arrays import Numbers
from sensorjax.geometry.field import Field, Targets
from sensorjax.geometry.regions.patches import Patches, Witnesses
from sensorjax.geometry.regions.region import PlanarShapes
from sensorjax.geometry.targets.base import TargetSet
from sensorjax.geometry.targets.samples import SampledTargets, samples_of
from sensorjax.geometry.verify.circles import Demand, PlacedSensors


class ShapeTargets(TargetSet):
    is_listed = False

    @property
    def region(self) -> PlanarShapes:
        assert self.field.region is not None
        return self.field.region

    @property
    def is_weighted(self) -> bool:
        return not self.region.uniform

    def corners(self) -> Float[np.ndarray, "corners 2"]:
        return shapely.get_coordinates(self.region.polygon)

    def as_points(self) -> Field:
        field = self.field
        points, weights, spacing = samples_of(
            self.region, field.sample, field.sensing, field.sensors
        )
        targets = Targets(points, weights, SampledTargets, self.region, spacing)
        return field.with_read_targets(targets)

    @property
    def rounding(self) -> float:
        return self.region.rounding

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
    def _checked_weight(self, placed: PlacedSensors, q: Demand) -> float: ...

    @abc.abstractmethod
    def _checked_hole(self, placed: PlacedSensors, q: Demand) -> Float[np.ndarray, " 2"] | None:
        """A point of the region's plane that too few sensors see."""

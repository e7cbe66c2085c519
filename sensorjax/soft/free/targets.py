"""What free sensors must see: points, or a region. All that differs between the two is here."""

import abc
import functools
from typing import ClassVar

import numpy as np
import shapely
from jaxtyping import Float, Int
from scipy.spatial import KDTree
from shapely.geometry.base import BaseGeometry

from sensorjax.geometry.field import Field
from sensorjax.geometry.regions.region import PlanarRegion, PlanarShapes
from sensorjax.geometry.space import Space
from sensorjax.soft.descent import AnnealingSchedule
from sensorjax.soft.free.holes import Holes, Powers, holes_at_points, holes_in_outline
from sensorjax.soft.free.plane import Outline, Plane, Points, turned_left

GROWTH_ALLOWANCE = 1 - 1e-4
"""On the Earth a region's outline was grown. This factor takes that back out of a bound."""

_MOST_SAMPLES = 200_000
"""The most points that stand for a region."""
_MOST_LATTICE_PER_SAMPLE = 20
"""The lattice over a thin region's bounding box may have this many times as many points."""
_JITTER = 0.3
"""The deviation, in ranges, of a place for a sensor from the target near which it is drawn."""
_FRAME_PADDING = 1e-6
"""In degrees. It gives some area to the box around targets that lie in a line."""
_INSIDE_RANGE = 1e-6
"""Targets that a sensor just reaches are inside its range by this share, against rounding."""


class FreeTargets(abc.ABC):
    """Targets in a `Plane` of this `unit`, and where the sensors may stand.

    Sensors stand `within` a polygon if one is given, or else in the region, or else anywhere.
    Points and spacings are those of the plane, which is laid out when it is first needed.
    """

    weight_schedules: ClassVar[tuple[AnnealingSchedule, ...]]
    """How a search for the most weight anneals. Its batches take these by turns."""

    def __init__(self, space: Space, unit: float, within: BaseGeometry | None) -> None:
        self.space = space
        self.unit = unit
        self.within = within

    @property
    @abc.abstractmethod
    def is_empty(self) -> bool:
        """Whether there is plainly no weight to see."""

    @functools.cached_property
    def plane(self) -> Plane:
        return self._plane()

    @abc.abstractmethod
    def _plane(self) -> Plane: ...

    @abc.abstractmethod
    def feasible_region(self) -> Outline | None:
        """Where a sensor may stand, or `None` if that is anywhere."""

    def _given_feasible_region(self) -> PlanarShapes | None:
        if self.within is None:
            return None
        return _with_room(PlanarRegion("within", self.within, self.space))

    # For a full cover.

    @abc.abstractmethod
    def points_to_cover(self, spacing: float, random: np.random.Generator) -> Points:
        """Points that stand for all of the targets."""

    @abc.abstractmethod
    def holes(self, powers: Powers, q: Int[np.ndarray, " _"], spacing: float) -> Holes:
        """The points at which these sensors are nearest to falling short of `q`."""

    @abc.abstractmethod
    def rearranged(self, positions: Points, random: np.random.Generator) -> Points:
        """A fresh start for sensors at these positions, if the targets suggest one."""

    @abc.abstractmethod
    def nearest_targets(self, points: Points) -> Points:
        """True targets in place of `points_to_cover`, of which some may lie just outside."""

    @property
    def margin(self) -> float:
        """How far a target of the plane may be from a true one, in the field's unit."""
        return 0.0

    @property
    def least_area(self) -> float:
        """A lower bound on the targets' true area, in the field's unit."""
        return 0.0

    # For the most weight.

    @abc.abstractmethod
    def weighted_points(
        self, spacing: float, random: np.random.Generator
    ) -> tuple[Points, Float[np.ndarray, " points"]]:
        """Points, with weights that are in proportion to those of the targets."""

    def places_near(
        self, points: Points, radius: float, tree: KDTree, random: np.random.Generator
    ) -> Points:
        """A random place for a sensor near each of these targets. The `tree` holds all of them."""
        return points + random.normal(0, _JITTER * radius, points.shape)

    @abc.abstractmethod
    def is_all_weight(self, weight: float) -> bool:
        """Whether seeing this much of the `weighted_points` is sure to leave nothing unseen."""

    @abc.abstractmethod
    def most_seen_by(self, sensors: float) -> float:
        """An upper bound on the weight that so many sensors of range `unit` can see."""


def free_targets(field: Field, unit: float, within: BaseGeometry | None) -> FreeTargets:
    """A field's targets, for sensors whose range is about `unit`."""
    shapes = field.target_set.exact_shapes
    if shapes is None:
        return FreePoints(field, unit, within)
    return FreeRegion(shapes, unit, within)


class FreePoints(FreeTargets):
    """A list of points, which stand for themselves at any spacing."""

    weight_schedules = (  # a warm start finds clusters, and a cool one keeps a tight fit
        AnnealingSchedule(rounds=14, temperatures=(0.2, 0.003), strides=(0.1, 0.002)),
        AnnealingSchedule(rounds=8, temperatures=(0.04, 0.002), strides=(0.03, 0.001)),
    )

    def __init__(self, field: Field, unit: float, within: BaseGeometry | None) -> None:
        super().__init__(field.space, unit, within)
        self._given = np.asarray(field.targets)
        self._weights = np.asarray(field.weights)

    @property
    def is_empty(self) -> bool:
        return not self._weights.any()

    def _plane(self) -> Plane:
        frame = self._box_on_earth() if self.space.geographic else None
        return Plane(self.unit, frame, self._given.mean(0))

    def _box_on_earth(self) -> PlanarRegion:
        # Counted on from the first, longitudes stay together across the date line.
        longitudes, latitudes = self._given.T
        first = longitudes[0]
        unwrapped = np.c_[first + (longitudes - first + 180) % 360 - 180, latitudes]
        low = unwrapped.min(0) - _FRAME_PADDING
        high = unwrapped.max(0) + _FRAME_PADDING
        return PlanarRegion("targets", shapely.box(*low, *high), self.space)

    @functools.cached_property
    def _points(self) -> Points:
        return self.plane.inward(self._given)

    def feasible_region(self) -> Outline | None:
        region = self._given_feasible_region()
        if region is None:
            return None
        if self._given.shape[1] != 2:
            raise ValueError(f"targets has shape {self._given.shape}, but within is flat: drop z.")
        return Outline(region, self.plane, inset=True)

    def points_to_cover(self, spacing: float, random: np.random.Generator) -> Points:
        return self._points

    def holes(self, powers: Powers, q: Int[np.ndarray, " _"], spacing: float) -> Holes:
        return holes_at_points(powers, self._points, q)

    def rearranged(self, positions: Points, random: np.random.Generator) -> Points:
        return positions

    def nearest_targets(self, points: Points) -> Points:
        return points

    def weighted_points(
        self, spacing: float, random: np.random.Generator
    ) -> tuple[Points, Float[np.ndarray, " points"]]:
        return self._points, self._weights

    def places_near(
        self, points: Points, radius: float, tree: KDTree, random: np.random.Generator
    ) -> Points:
        """In 2-D, places that just reach a target and a neighbour. Soft edges blur such fits."""
        if points.shape[1] != 2:
            return super().places_near(points, radius, tree, random)
        _, neighbour = tree.query(points + random.normal(0, radius, points.shape))
        to_middle = (self._points[neighbour] - points) / 2
        squared = (to_middle * to_middle).sum(1, keepdims=True) / radius**2
        # By Pythagoras, the circle through both is centred so many half chords off the middle.
        rise = np.sqrt(((1 - _INSIDE_RANGE) / squared.clip(1e-12) - 1).clip(0))
        return points + np.where(squared < 1, to_middle + rise * turned_left(to_middle), 0)

    def is_all_weight(self, weight: float) -> bool:
        return weight >= self._weights.sum() * (1 - 1e-12)

    def most_seen_by(self, sensors: float) -> float:
        # All that a sensor sees is within twice its range of any one target that it sees.
        points = np.asarray(self.space.embed(self._given))
        tree = KDTree(points)
        diameter = 2.000001 * self.unit
        around = (self._weights[tree.query_ball_point(point, diameter)].sum() for point in points)
        return sensors * max(around)


class FreeRegion(FreeTargets):
    """A region. A descent sees a fresh lattice of it in each round, and its holes are exact."""

    weight_schedules = (
        AnnealingSchedule(rounds=12, temperatures=(0.25, 0.03), strides=(0.1, 0.005)),
    )

    def __init__(self, region: PlanarShapes, unit: float, within: BaseGeometry | None) -> None:
        super().__init__(region.space, unit, within)
        self.region = region
        self._rim = functools.cache(self._rim_at)
        self._net = functools.cache(self._net_at)

    @property
    def is_empty(self) -> bool:
        return self.region.outline.is_empty

    def _plane(self) -> Plane:
        return Plane(self.unit, self.region)

    @functools.cached_property
    def outline(self) -> Outline:
        return Outline(self.region, self.plane)

    def feasible_region(self) -> Outline:
        region = self._given_feasible_region() or _with_room(self.region)
        return Outline(region, self.plane, inset=True)

    def _affordable(self, spacing: float) -> float:
        """The spacing, or a wider one if it would give too many points."""
        box_area = np.prod(np.ptp(self.outline.bounds, axis=0))
        area = max(self.outline.polygon.area, box_area / _MOST_LATTICE_PER_SAMPLE)
        return max(spacing, (area / _MOST_SAMPLES) ** 0.5)

    def _rim_at(self, spacing: float) -> Points:
        return self.outline.rim(self._affordable(spacing))

    def _net_at(self, spacing: float) -> Points:
        """Points with all of the region within twice the affordable spacing of one of them."""
        return self.points_to_cover(spacing, np.random.default_rng(0))

    def points_to_cover(self, spacing: float, random: np.random.Generator) -> Points:
        # The boundary has no area, but it has the holes.
        inside = self.outline.sample(self._affordable(spacing), random)
        return np.vstack([self._rim(spacing), inside])

    def holes(self, powers: Powers, q: Int[np.ndarray, " _"], spacing: float) -> Holes:
        on_net, _ = powers.nearest(self._net(spacing), q[0])
        reach_on_net = (on_net.max() + powers.greatest_square) ** 0.5
        reach = reach_on_net + 2 * self._affordable(spacing)
        return holes_in_outline(powers, self.outline, q[0], reach)

    def rearranged(self, positions: Points, random: np.random.Generator) -> Points:
        return random.permutation(self.outline.regular(len(positions), random))

    def nearest_targets(self, points: Points) -> Points:
        return self.outline.pulled_in(points)

    @property
    def margin(self) -> float:
        return 4 * self.region.margin

    @property
    def least_area(self) -> float:
        stretch = self.plane.stretched(self.unit)
        if stretch == 1:
            return self.region.outline.area
        return self.region.outline.area * (GROWTH_ALLOWANCE / stretch**2)

    def weighted_points(
        self, spacing: float, random: np.random.Generator
    ) -> tuple[Points, Float[np.ndarray, " points"]]:
        points = self.outline.sample(self._affordable(spacing), random)
        if not len(points):  # the region is thinner than the lattice
            points = self._rim(spacing)
        return points, self.region.density.at(points * self.unit)

    def is_all_weight(self, weight: float) -> bool:
        return False  # there may be holes between the points

    def most_seen_by(self, sensors: float) -> float:
        radius = self.unit * self.plane.stretched(self.unit)
        return sensors * np.pi * radius**2 * self.region.greatest_density


def _with_room(region: PlanarShapes) -> PlanarShapes:
    if region.outline.is_empty:
        raise ValueError("The polygon is empty, so there is nowhere for a sensor to stand.")
    return region

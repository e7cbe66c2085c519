"""Free sensors, what they must see, and the rules that they keep, in the units of a `Plane`."""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.spatial import KDTree

from sensorjax.soft.free.holes import Holes, Powers
from sensorjax.soft.free.plane import Outline, Points
from sensorjax.soft.free.targets import FreeTargets

COVER_SPACING = 0.25
"""The spacing, in ranges, of the points that stand for a region which must all be covered."""


class Configuration(NamedTuple):
    """Where some sensors stand, and how far they see."""

    positions: Float[np.ndarray, "sensors dimensions"]
    ranges: Float[np.ndarray, "sensors modalities"]
    """NaN where a sensor lacks the modality. One that lacks them all has been dropped."""
    fixed: Bool[np.ndarray, " sensors"]

    @staticmethod
    def of(positions: Points) -> "Configuration":
        """Free sensors of range 1."""
        count = len(positions)
        return Configuration(positions, np.ones((count, 1)), np.zeros(count, bool))

    def at(self, positions: Points) -> "Configuration":
        """The same sensors, with all but the fixed ones at these positions."""
        return self._replace(positions=np.where(self.fixed[:, None], self.positions, positions))

    @property
    def present(self) -> Bool[np.ndarray, " sensors"]:
        return np.asarray(~np.isnan(self.ranges).all(1))

    @property
    def movable(self) -> Bool[np.ndarray, " sensors"]:
        return self.present & ~self.fixed

    def senses(self, modality: int) -> tuple[Int[np.ndarray, " some"], Powers | None]:
        """The sensors that have a modality and, if there are any, their powers."""
        sensors = np.flatnonzero(~np.isnan(self.ranges[:, modality]))
        if not len(sensors):
            return sensors, None
        return sensors, Powers(self.positions[sensors], self.ranges[sensors, modality])


class Sample(NamedTuple):
    """Points that stand for the targets."""

    points: Float[np.ndarray, "points dimensions"]
    q: Int[np.ndarray, "points modalities"]
    weights: Float[np.ndarray, " points"]


@dataclasses.dataclass(frozen=True)
class FreeInstance:
    """A problem of free placement."""

    targets: FreeTargets
    q: Int[np.ndarray, "#targets modalities"]
    feasible: Outline | None
    """Where a sensor may stand, if not anywhere."""
    separation: float
    spacing: float = COVER_SPACING
    """The distance between the points that stand for a region."""
    partial: bool = False
    """Whether the goal is the most weight, rather than every target."""

    @staticmethod
    def of(
        targets: FreeTargets,
        q: Int[np.ndarray, "#targets modalities"],
        separation: float,
        spacing: float = COVER_SPACING,
        *,
        partial: bool = False,
    ) -> "FreeInstance":
        """The instance for a `separation` in the field's own unit."""
        feasible = targets.feasible_region()
        separation = targets.plane.stretched(separation)
        return FreeInstance(targets, q, feasible, separation, spacing, partial)

    def sample(self, random: np.random.Generator) -> Sample:
        if self.partial:
            points, weights = self.targets.weighted_points(self.spacing, random)
        else:
            points = self.targets.points_to_cover(self.spacing, random)
            weights = np.ones(len(points))
        return Sample(points, np.broadcast_to(self.q, (len(points), self.q.shape[1])), weights)

    def has_enough_sensors(self, config: Configuration) -> bool:
        """Whether each modality has as many sensors as any one target needs."""
        by_modality = (~np.isnan(config.ranges)).sum(0)
        return bool(np.all(by_modality >= self.q.max(0, initial=0)))

    def holes(self, config: Configuration) -> Holes:
        """The holes of a configuration with enough sensors. A cover has no power above 0."""
        parts = [Holes.none(config.positions.shape[1])]
        for modality, q in enumerate(self.q.T):
            sensors, powers = config.senses(modality)
            if powers is not None and q.any():
                found = self.targets.holes(powers, q, self.spacing)
                parts.append(found._replace(sensors=sensors[found.sensors]))
        return Holes.joined(parts)

    def close_pairs(
        self, config: Configuration, reach: float
    ) -> tuple[Int[np.ndarray, "pairs 2"], Float[np.ndarray, "pairs dimensions"]]:
        """The pairs within `reach` that must keep apart, and each first position less the second.

        Two fixed sensors need not keep apart.
        """
        sensors = np.flatnonzero(config.present & (self.separation > 0))
        tree = KDTree(config.positions[sensors])
        pairs = sensors[tree.query_pairs(reach, output_type="ndarray")]
        pairs = pairs[~config.fixed[pairs].all(1)]
        return pairs, config.positions[pairs[:, 0]] - config.positions[pairs[:, 1]]

    def overlap(self, config: Configuration) -> float:
        """The most by which two sensors fall short of the separation."""
        _, offsets = self.close_pairs(config, self.separation)
        gaps = np.linalg.norm(offsets, axis=1)
        return float((self.separation - gaps).max(initial=0))

    def is_outside_limits(self, positions: Points) -> bool:
        """Whether any of these positions is outside a polygon that the user gave."""
        if self.targets.within is None or self.feasible is None:
            return False
        return not self.feasible.holds(positions).all()

    def pulled_in(self, positions: Points) -> Points:
        """The nearest feasible position to each of these."""
        return positions if self.feasible is None else self.feasible.pulled_in(positions)

    def moved(self, config: Configuration, positions: Points | None = None) -> Configuration:
        """Move the free sensors to `positions`, if given, and then into the feasible region."""
        if positions is None:
            positions = config.positions
        return config.at(self.pulled_in(positions))

"""What free sensors must see, and the rules that they keep, in the units of a `Plane`."""

import dataclasses
import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.spatial import KDTree

from sensorjax.soft.free.feasible_region import Outline, Points
from sensorjax.soft.free.holes import Holes, Powers, at_points, in_shape, joined

_MOST_SAMPLES = 200_000


class Configuration(NamedTuple):
    positions: Points
    ranges: Float[np.ndarray, "sensors modalities"]
    """NaN where a sensor lacks the modality. One that lacks them all has been dropped."""
    fixed: Bool[np.ndarray, " sensors"]

    @staticmethod
    def of(positions: Points) -> "Configuration":
        """Free sensors of range 1."""
        return Configuration(
            positions, np.ones((len(positions), 1)), np.zeros(len(positions), bool)
        )

    def at(self, positions: Points) -> "Configuration":
        return self._replace(positions=np.where(self.fixed[:, None], self.positions, positions))

    @property
    def present(self) -> Bool[np.ndarray, " sensors"]:
        return np.asarray(~np.isnan(self.ranges).all(1))

    def senses(self, modality: int) -> tuple[Int[np.ndarray, " some"], Powers | None]:
        who = np.flatnonzero(~np.isnan(self.ranges[:, modality]))
        return who, Powers(self.positions[who], self.ranges[who, modality]) if len(who) else None


class Sample(NamedTuple):
    points: Points
    q: Int[np.ndarray, "points modalities"]
    weights: Float[np.ndarray, " points"]


@dataclasses.dataclass(frozen=True)
class FreeInstance:
    targets: Outline | Points
    q: Int[np.ndarray, "#targets modalities"]
    within: Outline | None
    separation: float
    spacing: float = 0.25
    """Between the points that stand for a region."""
    weights: np.ndarray | Callable[[Points], np.ndarray] | None = None
    """Given only if the goal is the most weight: one per target, or a function of points."""

    def sample(self, random: np.random.Generator) -> Sample:
        points = self.targets
        weights = self.weights
        if isinstance(points, Outline):
            points = points.sample(self._spacing, random)
            if weights is None or not len(points):  # the boundary has no area, but it has the holes
                points = np.vstack([self._rim, points])
        weights = weights(points) if callable(weights) else weights
        q = np.broadcast_to(self.q, (len(points), self.q.shape[1]))
        return Sample(points, q, np.ones(len(points)) if weights is None else weights)

    @functools.cached_property
    def _spacing(self) -> float:
        assert isinstance(self.targets, Outline)
        box = np.prod(np.ptp(self.targets.bounds, axis=0))
        return max(self.spacing, (max(self.targets.outline.area, box / 20) / _MOST_SAMPLES) ** 0.5)

    @functools.cached_property
    def _rim(self) -> Points:
        assert isinstance(self.targets, Outline)
        return self.targets.rim(self._spacing)

    @functools.cached_property
    def _net(self) -> Points:
        """Points with all of a region within twice the spacing of one of them."""
        return self.sample(np.random.default_rng(0)).points

    def can_serve(self, config: Configuration) -> bool:
        return bool(np.all((~np.isnan(config.ranges)).sum(0) >= self.q.max(0, initial=0)))

    def holes(self, config: Configuration) -> Holes:
        """For a configuration that `can_serve`. It covers the targets if no hole's power is
        above 0."""
        dimensions = config.positions.shape[1]
        nothing = Holes(np.zeros(0), np.zeros((0, 3), int), np.zeros((0, 3, dimensions)))
        return joined([nothing, *self._holes(config)])

    def _holes(self, config: Configuration) -> Iterator[Holes]:
        for modality, q in enumerate(self.q.T):
            who, powers = config.senses(modality)
            if powers is None or not q.any():
                continue
            if isinstance(self.targets, Outline):
                furthest = powers.nearest(self._net, q[0])[0].max() + powers.most
                found = in_shape(powers, self.targets, q[0], furthest**0.5 + 2 * self._spacing)
            else:
                found = at_points(powers, self.targets, q)
            yield found._replace(sensors=who[found.sensors])

    def close_pairs(self, config: Configuration, reach: float) -> tuple[np.ndarray, Points]:
        """Those within `reach` of which at least one can move, and the first less the second."""
        who = np.flatnonzero(config.present & (self.separation > 0))
        pairs = who[KDTree(config.positions[who]).query_pairs(reach, output_type="ndarray")]
        pairs = pairs[~config.fixed[pairs].all(1)]
        return pairs, config.positions[pairs[:, 0]] - config.positions[pairs[:, 1]]

    def overlap(self, config: Configuration) -> float:
        """The most by which two sensors fall short of the separation."""
        gaps = np.linalg.norm(self.close_pairs(config, self.separation)[1], axis=1)
        return float((self.separation - gaps).max(initial=0))

    def moved(self, config: Configuration, positions: Points | None = None) -> Configuration:
        """The free sensors go to `positions`, if given, and then into the feasible region."""
        positions = config.positions if positions is None else positions
        return config.at(positions if self.within is None else self.within.pulled_in(positions))

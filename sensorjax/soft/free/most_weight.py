"""The most weight that a given number of free sensors can cover."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.spatial import KDTree
from shapely.geometry.base import BaseGeometry

from sensorjax.core import checks
from sensorjax.core.arrays import KeyLike, Numbers
from sensorjax.core.incumbent import Run
from sensorjax.geometry.arguments import Weights, is_shape
from sensorjax.geometry.field import Field
from sensorjax.geometry.regions.candidates import positive_radius
from sensorjax.geometry.space import EARTH_RADIUS
from sensorjax.placement.problem import MaxCoverage
from sensorjax.soft.free.instance import Configuration, FreeInstance
from sensorjax.soft.free.layout import (
    Layout,
    concrete_deadline,
    layout_of,
    sensor_count,
    solve_freely,
)
from sensorjax.soft.free.multistart import descend
from sensorjax.soft.free.plane import Points
from sensorjax.soft.free.polish import polish
from sensorjax.soft.free.targets import free_targets


class _Parameters(NamedTuple):
    """The tuning of the search. Lengths are in ranges."""

    spacing: float = 0.15
    """The distance between the points that stand for a region in a descent."""
    fine_spacing: float = 0.03
    """The same for the points by which layouts are compared."""
    points_per_batch: int = 2**18
    """A batch has about so many points in all of its starts together."""
    starts_per_batch: tuple[int, int] = (2, 32)
    """The fewest and the most."""
    fresh_start_every: int = 4
    """One in so many starts keeps nothing of the best layout."""
    most_replaced: int = 3
    """The others keep all of its sensors but a few, up to this many."""
    tries_per_start: int = 1024
    """The most places that a start compares, for all of its sensors together."""
    tries_per_sensor: tuple[int, int] = (16, 256)
    """The least and the greatest limit on one sensor's share of those."""
    crowding_power: int = 4
    """A place that is too close to a sensor keeps (gap / separation) ** this of its gain."""


_PARAMETERS = _Parameters()


def cover_most(
    targets: Numbers | BaseGeometry,
    *,
    count: int,
    radius: float,
    key: KeyLike = None,
    weights: Weights = 1,
    q: int = 1,
    separation: float = 0,
    within: BaseGeometry | None = None,
    restarts: int = 256,
    time_limit: float | None = 25,
    geographic: bool = False,
    earth_radius: float = EARTH_RADIUS,
) -> Layout:
    """Place sensors of one radius anywhere, so that they see the most weight.

    Args:
        targets, weights: As for `Field`: points, or a polygon with a density.
        count: How many sensors.
        radius: Their range.
        q: How many sensors must see a target for it to count.
        within: A polygon that holds the sensors. By default the region or, for points, anywhere.
        key, separation, restarts, time_limit, geographic, earth_radius: As for `cover_region`.

    Returns:
        A `Layout`, whose objective is the weight that is covered.

    Example:
        >>> layout = sj.soft.cover_most([[0, 0], [1, 0], [9, 0]], count=1, radius=1, restarts=2)
        >>> float(layout.objective)
        2.0
    """
    deadline = concrete_deadline("cover_most", time_limit, key, targets, radius, weights)
    count = sensor_count(count)
    q = checks.count("q", q, least=1)
    restarts = checks.count("restarts", restarts, least=1)
    separation = float(checks.amounts("separation", separation))
    radius = positive_radius(radius)

    def problem_at(positions: Numbers) -> MaxCoverage:
        field = Field(
            sites=positions,
            targets=targets,
            radius=radius,
            weights=weights,
            geographic=geographic,
            earth_radius=earth_radius,
        )
        return MaxCoverage(field, budget=count, q=q, separation=separation)

    empty = problem_at(np.zeros((0, 2)) if is_shape(targets) else [])
    to_see = free_targets(empty.field, radius, within)
    if count < q or to_see.is_empty:
        return layout_of("coverage", empty, np.zeros((0, 1), np.int32), 0.0)
    demand = np.array([[q]])
    instance = FreeInstance.of(to_see, demand, separation, _PARAMETERS.spacing, partial=True)

    def search(run: Run) -> None:
        _Search(instance, count, run).restart(restarts)

    def layout(best: Configuration | None) -> Layout:
        problem = empty if best is None else problem_at(to_see.plane.outward(best.positions))
        counts = np.ones((problem.field.n_sites, 1), np.int32)
        bound = min(empty.field.target_set.total_weight(), to_see.most_seen_by(count / q))
        return layout_of("coverage", problem, counts, bound, valid=best is not None)

    return solve_freely(search, layout, deadline, key)


class _IndexedSample:
    """A sample of the targets, with an index that finds what a sensor sees."""

    def __init__(self, instance: FreeInstance, random: np.random.Generator) -> None:
        self.points, q, self.weights = instance.sample(random)
        self.q = q[:, 0]
        self.tree = KDTree(self.points)

    def seen_from(self, positions: Points) -> list[Int[np.ndarray, " _"]]:
        """The points that a sensor sees from each position."""
        return [np.asarray(seen, int) for seen in self.tree.query_ball_point(positions, 1.0)]

    def depth(self, positions: Points) -> Int[np.ndarray, " points"]:
        """How many of the sensors at these positions see each point."""
        seen = np.concatenate([np.zeros(0, int), *self.seen_from(positions)])
        return np.bincount(seen, minlength=len(self.points))

    def covered_weight(self, config: Configuration) -> float:
        return float(self.weights[self.depth(config.positions) >= self.q].sum())


class _Search:
    """Batches of descents, each from a randomised greedy start."""

    def __init__(self, instance: FreeInstance, count: int, run: Run) -> None:
        self.instance = instance
        self.count = count
        self.run = run
        self.random = run.random()
        self.sample = _IndexedSample(instance, self.random)
        finer = dataclasses.replace(instance, spacing=_PARAMETERS.fine_spacing)
        self.fine_sample = _IndexedSample(finer, self.random)
        self.best: Configuration | None = None
        self.best_weight = -1.0

    def restart(self, restarts: int) -> None:
        """Try so many starts, or as many as there is time for."""
        deadline = self.run.deadline
        targets = self.instance.targets
        affordable = _PARAMETERS.points_per_batch // len(self.sample.points)
        lanes = min(int(np.clip(affordable, *_PARAMETERS.starts_per_batch)), restarts)
        for batch in range(math.ceil(restarts / lanes)):
            if batch and deadline.passed:
                break
            starts = [self._start(lane) for lane in range(lanes)]
            schedule = targets.weight_schedules[batch % len(targets.weight_schedules)]
            ends = descend(self.instance, starts, schedule, self.random, deadline)

            for end in sorted(ends, key=lambda end: end.loss):
                self._consider(end.config)
            for start in starts:  # soft edges may have lost a tight fit
                self._consider(start)
            if targets.is_all_weight(self.best_weight):
                break

    def _consider(self, config: Configuration) -> None:
        """Keep a configuration if it is the best, once its sensors have been moved apart."""
        instance = self.instance
        config = instance.moved(config)
        weight = self.fine_sample.covered_weight(config)
        if weight > self.best_weight and instance.overlap(config):
            no_demand = dataclasses.replace(instance, q=np.zeros_like(instance.q))
            config = polish(no_demand, config, self.run.deadline, goal=0, stop_at_goal=True).config
            weight = self.fine_sample.covered_weight(config)
        if weight > self.best_weight and not instance.overlap(config):
            self.best = config
            self.best_weight = weight
            self.run.offer((-weight, config))

    def _start(self, lane: int) -> Configuration:
        kept = self.sample.points[:0]
        if self.best is not None and lane % _PARAMETERS.fresh_start_every:
            kept = self._without_a_cluster(self.best.positions)
        return self.instance.moved(Configuration.of(self._completed(kept)))

    def _without_a_cluster(self, positions: Points) -> Points:
        """All of the positions but a few that stand together."""
        centre = positions[self.random.integers(self.count)]
        nearest_first = np.argsort(np.linalg.norm(positions - centre, axis=1))
        dropped = self.random.integers(1, _PARAMETERS.most_replaced + 1)
        return positions[nearest_first[dropped:]]

    def _completed(self, kept: Points) -> Points:
        """Add sensors greedily, each at the best of a few places near the weight still unseen."""
        sample = self.sample
        lacking = sample.q - sample.depth(kept)
        positions = list(kept)
        share = _PARAMETERS.tries_per_start // (self.count - len(kept))
        tries = int(self.random.integers(2, np.clip(share, *_PARAMETERS.tries_per_sensor)))
        while len(positions) < self.count:
            worth = np.where(lacking > 0, sample.weights / lacking.clip(1), 0)
            places = self._places_to_try(worth, tries)
            seen = sample.seen_from(places)
            gains = np.array([worth[points].sum() for points in seen])
            if self.instance.separation and positions:
                gains = self._less_if_crowded(gains, places, np.array(positions))
            pick = gains.argmax()
            positions.append(places[pick])
            lacking[seen[pick]] -= 1
        return np.array(positions)

    def _places_to_try(self, worth: Float[np.ndarray, " points"], tries: int) -> Points:
        """Feasible places near some points, which are drawn in proportion to their `worth`."""
        chances = worth / worth.sum() if worth.any() else None
        drawn = self.sample.points[self.random.choice(len(worth), tries, p=chances)]
        places = self.instance.targets.places_near(drawn, self.sample.tree, self.random)
        return self.instance.pulled_in(places)

    def _less_if_crowded(
        self, gains: Float[np.ndarray, " places"], places: Points, standing: Points
    ) -> Float[np.ndarray, " places"]:
        gaps = np.linalg.norm(places[:, None] - standing[None], axis=-1).min(1)
        room = np.minimum(gaps / self.instance.separation, 1)
        tie_break = 1e-9 * gains.max()  # among places that gain nothing, room still decides
        return (gains + tie_break) * room**_PARAMETERS.crowding_power

"""The most weight that a given number of free sensors can cover."""

import dataclasses
import itertools
import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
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
from sensorjax.soft.free.targets import FreeTargets, free_targets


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
    instance = weight_instance(to_see, np.array([[q]]), separation)

    def search(run: Run) -> None:
        unplaced = Configuration.of(np.zeros((count, empty.field.places.sites.shape[1])))
        WeightSearch(instance, unplaced, run).restart(restarts)

    def layout(best: Configuration | None) -> Layout:
        problem = empty if best is None else problem_at(to_see.plane.outward(best.positions))
        counts = np.ones((problem.field.n_sites, 1), np.int32)
        bound = min(empty.field.target_set.total_weight(), to_see.most_seen_by(count / q))
        return layout_of("coverage", problem, counts, bound, valid=best is not None)

    return solve_freely(search, layout, deadline, key)


def weight_instance(
    targets: FreeTargets, q: Int[np.ndarray, "_ modalities"], separation: float
) -> FreeInstance:
    """The instance in which the goal is the most weight."""
    return FreeInstance.of(targets, q, separation, _PARAMETERS.spacing, partial=True)


class _IndexedSample:
    """A sample of the targets, with an index that finds what a sensor sees."""

    def __init__(self, instance: FreeInstance, random: np.random.Generator) -> None:
        self.points, self.q, self.weights = instance.sample(random)
        self.tree = KDTree(self.points)

    def seen_from(
        self, positions: Points, radius: float | Float[np.ndarray, " sensors"]
    ) -> list[Int[np.ndarray, " _"]]:
        """The points that a sensor sees from each position."""
        return [np.asarray(seen, int) for seen in self.tree.query_ball_point(positions, radius)]

    def lacking(
        self, config: Configuration, among: Bool[np.ndarray, " sensors"]
    ) -> Int[np.ndarray, "points modalities"]:
        """How many more sensors each point needs, beside some of a configuration's."""
        lacking = self.q.copy()
        for modality, ranges in enumerate(config.ranges.T):
            senses = among & ~np.isnan(ranges)
            seen = self.seen_from(config.positions[senses], ranges[senses])
            points = np.concatenate([np.zeros(0, int), *seen])
            lacking[:, modality] -= np.bincount(points, minlength=len(self.points))
        return lacking

    def covered_weight(self, config: Configuration) -> float:
        return float(self.weights[(self.lacking(config, config.present) <= 0).all(1)].sum())


class WeightSearch:
    """Batches of descents, each from a randomised greedy start.

    Every start has the ranges and the fixed sensors of the `given` configuration.
    """

    def __init__(self, instance: FreeInstance, given: Configuration, run: Run) -> None:
        self.instance = instance
        self.given = given
        self.run = run
        self.random = run.random()
        self.sample = _IndexedSample(instance, self.random)
        finer = dataclasses.replace(instance, spacing=_PARAMETERS.fine_spacing)
        self.fine_sample = _IndexedSample(finer, self.random)
        self.best: Configuration | None = None
        self.best_weight = -1.0
        affordable = _PARAMETERS.points_per_batch // len(self.sample.points)
        self.lanes = int(np.clip(affordable, *_PARAMETERS.starts_per_batch))

    def restart(self, restarts: int) -> None:
        """Try so many starts, or as many as there is time for."""
        lanes = min(self.lanes, restarts)
        for batch in range(math.ceil(restarts / lanes)):
            if batch and self._is_over:
                break
            self._try(batch, [self._start(lane) for lane in range(lanes)])

    def improve(self, patience: int) -> None:
        """Start from the given positions, and go on until so many batches in a row gain nothing."""
        self._consider(self.given)
        failures = 0
        for batch in itertools.count():
            if failures == patience or self._is_over:
                break
            before = self.best_weight
            as_it_stands = self.instance.moved(self.best or self.given)
            self._try(batch, [as_it_stands, *self._starts_in_time()])
            failures = 0 if self.best_weight > before else failures + 1

    def _starts_in_time(self) -> list[Configuration]:
        """All but one of a batch's starts, or as many as there is time for."""
        return [self._start(lane) for lane in range(1, self.lanes) if not self._is_over]

    @property
    def _is_over(self) -> bool:
        return self.run.deadline.passed or self.instance.targets.is_all_weight(self.best_weight)

    def _try(self, batch: int, starts: list[Configuration]) -> None:
        for start in starts:  # soft edges may lose a tight fit
            self._consider(start)
        if self.best is not None and self._is_over:
            return
        schedules = self.instance.targets.weight_schedules
        schedule = schedules[batch % len(schedules)]
        ends = descend(self.instance, starts, schedule, self.random, self.run.deadline)
        for end in sorted(ends, key=lambda end: end.loss):
            self._consider(end.config)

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
        if self.best is None or lane % _PARAMETERS.fresh_start_every == 0:
            start = self._placed_greedily(self.given, np.flatnonzero(self.given.movable))
        else:
            start = self._placed_greedily(self.best, self._cluster(self.best))
        return self.instance.moved(start)

    def _cluster(self, config: Configuration) -> Int[np.ndarray, " some"]:
        """A few of the movable sensors that stand together."""
        movable = np.flatnonzero(config.movable)
        positions = config.positions[movable]
        centre = positions[self.random.integers(len(movable))]
        nearest_first = np.argsort(np.linalg.norm(positions - centre, axis=1))
        return movable[nearest_first[: self.random.integers(1, _PARAMETERS.most_replaced + 1)]]

    def _placed_greedily(
        self, config: Configuration, sensors: Int[np.ndarray, " some"]
    ) -> Configuration:
        """Put each of some sensors at the best of a few places near the weight still unseen."""
        sample = self.sample
        positions = config.positions.copy()
        is_standing = ~np.isin(np.arange(len(positions)), sensors)
        lacking = sample.lacking(config, is_standing)
        share = _PARAMETERS.tries_per_start // len(sensors)
        tries = int(self.random.integers(2, np.clip(share, *_PARAMETERS.tries_per_sensor)))

        for sensor in sensors:
            modalities = np.flatnonzero(~np.isnan(config.ranges[sensor]))
            ranges = config.ranges[sensor, modalities]
            per_sensor = sample.weights / lacking.clip(0).sum(1).clip(1)
            worth = np.where(lacking.T[modalities] > 0, per_sensor[None], 0)
            places = self._places_to_try(worth.sum(0), tries, float(ranges.min()))
            seen = [sample.seen_from(places, float(radius)) for radius in ranges]

            gains = np.zeros(tries)
            for worth_in_modality, by_place in zip(worth, seen, strict=True):
                gains += [worth_in_modality[points].sum() for points in by_place]
            if self.instance.separation and is_standing.any():
                gains = self._less_if_crowded(gains, places, positions[is_standing])

            pick = gains.argmax()
            positions[sensor] = places[pick]
            is_standing[sensor] = True
            for modality, by_place in zip(modalities, seen, strict=True):
                lacking[by_place[pick], modality] -= 1
        return config.at(positions)

    def _places_to_try(
        self, worth: Float[np.ndarray, " points"], tries: int, radius: float
    ) -> Points:
        """Feasible places near some points, which are drawn in proportion to their `worth`."""
        chances = worth / worth.sum() if worth.any() else None
        drawn = self.sample.points[self.random.choice(len(worth), tries, p=chances)]
        places = self.instance.targets.places_near(drawn, radius, self.sample.tree, self.random)
        return self.instance.pulled_in(places)

    def _less_if_crowded(
        self, gains: Float[np.ndarray, " places"], places: Points, standing: Points
    ) -> Float[np.ndarray, " places"]:
        gaps = np.linalg.norm(places[:, None] - standing[None], axis=-1).min(1)
        room = np.minimum(gaps / self.instance.separation, 1)
        tie_break = 1e-9 * gains.max()  # among places that gain nothing, room still decides
        return (gains + tie_break) * room**_PARAMETERS.crowding_power

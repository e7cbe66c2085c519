"""Covering a region with a given number of equal discs, as small as they can be."""

import math
from typing import NamedTuple

import numpy as np
from shapely.geometry.base import BaseGeometry

from sensorjax.core import checks
from sensorjax.core.arrays import KeyLike
from sensorjax.core.incumbent import Run
from sensorjax.geometry.arguments import space_of
from sensorjax.geometry.field import Field
from sensorjax.geometry.regions.reach import covering_radius
from sensorjax.geometry.regions.region import PlanarRegion
from sensorjax.geometry.space import EARTH_RADIUS
from sensorjax.placement.problem import MinCost
from sensorjax.soft.descent import AnnealingSchedule
from sensorjax.soft.free.instance import Configuration, FreeInstance
from sensorjax.soft.free.layout import (
    Layout,
    concrete_deadline,
    layout_of,
    sensor_count,
    solve_freely,
)
from sensorjax.soft.free.multistart import End, descend
from sensorjax.soft.free.plane import Points
from sensorjax.soft.free.polish import Polished, polish
from sensorjax.soft.free.targets import GROWTH_ALLOWANCE, FreeRegion


class _Parameters(NamedTuple):
    """The tuning of the search. Lengths are in units of the likely radius."""

    schedule: AnnealingSchedule = AnnealingSchedule(
        rounds=12, temperatures=(0.4, 0.06), strides=(0.15, 0.015)
    )
    sensors_per_batch: int = 2048
    """A batch has about so many sensors in all of its starts together."""
    starts_per_batch: tuple[int, int] = (2, 32)
    """The fewest and the most."""
    restart_noise: tuple[float, float] = (0.2, 0.7)
    """The range of the deviation by which the best layout is perturbed, to start a descent."""
    descent_share: float = 0.7
    """The share of the time left that a descent may take. The rest is for polishing."""
    polished: int = 5
    """How many of a batch's ends are polished, and how many perturbed copies of the best."""
    polish_noise: float = 0.1
    """The deviation by which those copies are perturbed."""
    same_loss: float = 1e-3
    """Two ends whose losses are closer than this are likely to be the same layout."""


_PARAMETERS = _Parameters()

_HEXAGON_AREA = 2.6
"""In square radii: 3√3 / 2, which is what a disc covers in the thinnest cover of the plane."""
_BOUNDARY_PER_SENSOR = 8
"""About so many radii of boundary take one sensor more than the area does."""
_BOUND_SPACING = 0.5
"""The spacing of the points among which the bound looks for some that are far apart."""


def cover_region(
    region: BaseGeometry,
    *,
    count: int,
    key: KeyLike = None,
    q: int = 1,
    separation: float = 0,
    restarts: int = 192,
    time_limit: float | None = 25,
    geographic: bool = False,
    earth_radius: float = EARTH_RADIUS,
) -> Layout:
    """Place sensors anywhere in a region, so that the radius that covers it is least.

    Batches of restarts descend together, and the best of each batch are polished. Later batches
    also start from perturbed copies of the best layout so far.

    Args:
        region: A Shapely polygon.
        count: How many sensors.
        key: A JAX random key or an integer seed, which is 0 unless given.
        q: How many sensors must see each point.
        separation: The least distance between two sensors.
        restarts: How many starting layouts to try.
        time_limit: In seconds, or `None`.
        geographic, earth_radius: As for `Field`.

    Returns:
        A `Layout`, with the sensors' `positions` and the exact `radius` that they need.

    Example:
        >>> import shapely
        >>> round(sj.soft.cover_region(shapely.box(0, 0, 8, 6), count=1, restarts=2).radius, 3)
        5.0
    """
    deadline = concrete_deadline("cover_region", time_limit, key, separation)
    q = checks.count("q", q, least=1)
    restarts = checks.count("restarts", restarts, least=1)
    count = sensor_count(count, least=q)
    separation = float(checks.amounts("separation", separation))
    area = PlanarRegion("region", region, space_of(geographic, earth_radius))
    if not area.outline.area > 0:
        raise ValueError("region is empty: give a polygon with some area.")
    targets = FreeRegion(area, _likely_radius(area, count / q), within=None)
    instance = FreeInstance.of(targets, np.array([[q]]), separation)

    def search(run: Run) -> None:
        _Search(instance, count, run).restart(restarts)

    def layout(best: Polished | None) -> Layout:
        positions = np.zeros((0, 2))
        radius = 0.0
        if best is not None and best.power < math.inf:
            positions = targets.plane.outward(best.config.positions)
            radius = _true_radius(targets, positions, best.power, q)
        field = Field(
            sites=positions,
            targets=region,
            radius=radius,
            geographic=geographic,
            earth_radius=earth_radius,
        )
        problem = MinCost(field, q=q, separation=separation)
        counts = np.ones((len(positions), 1), np.int32)
        bound = max(_bound_by_area(area, count, q), _bound_by_spread(targets, count, q))
        return layout_of("radius", problem, counts, bound, valid=len(positions) > 0)

    return solve_freely(search, layout, deadline, key)


def _likely_radius(area: PlanarRegion, count: float) -> float:
    """About the radius that `count` sensors need, to see each point once.

    Hexagons fill the middle, and the boundary takes its share: count = inner / r² + rim / r.
    """
    inner = area.outline.area / _HEXAGON_AREA
    rim = area.outline.length / _BOUNDARY_PER_SENSOR
    likely = (rim + math.sqrt(rim**2 + 4 * count * inner)) / (2 * count)
    half_diagonal = float(np.linalg.norm(np.ptp(area.bounds, axis=0))) / 2
    return min(likely, half_diagonal)


def _true_radius(targets: FreeRegion, positions: Points, worst_power: float, q: int) -> float:
    """The radius that sensors need at these positions, which are in the field's coordinates."""
    if targets.space.geographic:  # the plane stretches lengths a little
        return covering_radius(targets.region, positions, q)
    rounding = 2 * np.spacing(np.abs(positions).max())  # which matters far from the origin
    return targets.unit * math.sqrt(worst_power + 1) + rounding


class _Search:
    """Batches of descents, of which the best ends are polished."""

    def __init__(self, instance: FreeInstance, count: int, run: Run) -> None:
        self.instance = instance
        self.count = count
        self.run = run
        self.random = run.random()
        self.best: Polished | None = None

    def restart(self, restarts: int) -> None:
        """Try so many starts, or as many as there is time for."""
        deadline = self.run.deadline
        affordable = _PARAMETERS.sensors_per_batch // self.count
        lanes = min(int(np.clip(affordable, *_PARAMETERS.starts_per_batch)), restarts)
        for _ in range(math.ceil(restarts / lanes)):
            if self.best is not None and deadline.passed:
                break
            starts = [self._start(lane) for lane in range(lanes)]
            for_descent = deadline.share(_PARAMETERS.descent_share)
            ends = descend(self.instance, starts, _PARAMETERS.schedule, self.random, for_descent)

            for config in _distinct_first(ends)[: _PARAMETERS.polished]:
                self._polish(self.instance.moved(config))
            # The soft optimum is symmetric where the hard one may not be.
            for _ in range(_PARAMETERS.polished):
                self._polish(self._perturbed_best(_PARAMETERS.polish_noise))

    def _start(self, lane: int) -> Configuration:
        """Of each four starts, two are regular, one is scattered, and one is near the best."""
        feasible = self.instance.feasible
        assert feasible is not None
        if lane % 4 == 3 and self.best is not None:
            return self._perturbed_best(self.random.uniform(*_PARAMETERS.restart_noise))
        if lane % 4 == 1:
            return Configuration.of(feasible.scattered(self.count, self.random))
        return Configuration.of(feasible.regular(self.count, self.random))

    def _perturbed_best(self, deviation: float) -> Configuration:
        assert self.best is not None
        config = self.best.config
        return self.instance.moved(config, self.random.normal(config.positions, deviation))

    def _polish(self, config: Configuration) -> None:
        """Polish a configuration, and keep it if it is the best. The first is never too late."""
        deadline = self.run.deadline
        if self.best is None:
            self.best = polish(self.instance, config, deadline)
        elif not deadline.passed:
            found = polish(self.instance, config, deadline, goal=self.best.power)
            if found.power < self.best.power:
                self.best = found
        self.run.offer((self.best.power, self.best))


def _distinct_first(ends: list[End]) -> list[Configuration]:
    """The ends in order of loss, but with those last that seem to repeat the one before."""
    ends = sorted(ends, key=lambda end: end.loss)
    is_repeat = np.diff([end.loss for end in ends], prepend=-np.inf) < _PARAMETERS.same_loss
    return [ends[index].config for index in np.argsort(is_repeat, kind="stable")]


def _bound_by_area(area: PlanarRegion, count: int, q: int) -> float:
    """The discs' area is at least q times the region's."""
    to_cover = q * area.outline.area * area.density.values.min()
    radius = math.sqrt(to_cover / (count * math.pi))
    return radius * GROWTH_ALLOWANCE if area.margin else radius


def _bound_by_spread(targets: FreeRegion, count: int, q: int) -> float:
    """Of more than count / q points, some disc holds two.

    Each point is the farthest from those before it, as in Gonzalez's method for k centres.
    """
    outline = targets.outline
    in_plane = np.vstack([outline.starts, outline.sample(_BOUND_SPACING, np.random.default_rng(0))])
    points = targets.plane.outward(in_plane)
    first = points[np.argmax(np.hypot(*in_plane.T))]
    to_chosen = np.asarray(targets.space.distance(points, first))
    for _ in range(count // q - 1):
        farthest = points[to_chosen.argmax()]
        to_chosen = np.minimum(to_chosen, targets.space.distance(points, farthest))
    return float(to_chosen.max()) / 2 - 2 * targets.region.margin

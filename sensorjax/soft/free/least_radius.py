"""Covering a region with a given number of equal discs, as small as they can be."""

import functools
import math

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
from sensorjax.soft.free.feasible_region import Outline, Plane
from sensorjax.soft.free.instance import Configuration, FreeInstance
from sensorjax.soft.free.layout import (
    Layout,
    concrete_deadline,
    layout_of,
    sensor_count,
    solve_freely,
)
from sensorjax.soft.free.multistart import AnnealingSchedule, descend
from sensorjax.soft.free.polish import Polished, polish

_SCHEDULE = AnnealingSchedule(rounds=12, temperatures=(0.4, 0.06), strides=(0.15, 0.015))
_POLISHED = 5  # of each batch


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
    plane = Plane(_likely_radius(area, count / q), area)
    shape = Outline(area, plane)
    feasible = Outline(area, plane, inset=True)
    instance = FreeInstance(shape, np.array([[q]]), feasible, plane.separation(separation))

    def layout(best: Polished | None) -> Layout:
        positions = np.zeros((0, 2))
        radius = 0.0
        valid = False
        if best is not None and (valid := best.power < math.inf):
            positions = plane.outward(best.config.positions)
            radius = plane.unit * math.sqrt(best.power + 1)
        if valid and geographic:  # the plane stretches lengths a little
            radius = covering_radius(area, positions, q)
        # Far from the origin, the positions have just been rounded.
        radius += 2 * np.spacing(np.abs(positions).max(initial=0)) * (not geographic)
        field = Field(
            sites=positions,
            targets=region,
            radius=radius,
            geographic=geographic,
            earth_radius=earth_radius,
        )
        problem = MinCost(field, q=q, separation=separation)
        counts = np.ones((len(positions), 1), np.int32)
        return layout_of("radius", problem, counts, _bound(area, shape, count, q), valid=valid)

    search = functools.partial(_search, instance, feasible, count, restarts)
    return solve_freely(search, layout, deadline, key)


def _likely_radius(area: PlanarRegion, count: float) -> float:
    """Hexagons fill the middle, and the boundary takes its share; a thin region is all boundary."""
    inner = area.outline.area / 2.6
    rim = area.outline.length / 8
    likely = (rim + math.sqrt(rim**2 + 4 * count * inner)) / (2 * count)
    return min(likely, float(np.linalg.norm(np.ptp(area.bounds, axis=0))) / 2)


def _search(instance: FreeInstance, feasible: Outline, count: int, restarts: int, run: Run) -> None:
    random = run.random()
    deadline = run.deadline
    lanes = min(int(np.clip(2048 // count, 2, 32)), restarts)
    best = None

    def start(lane: int) -> Configuration:
        if best is not None and lane % 4 == 3:
            return perturbed(best.config, random.uniform(0.2, 0.7))
        draw = feasible.scattered if lane % 4 == 1 else feasible.regular
        return Configuration.of(draw(count, random))

    def perturbed(config: Configuration, amount: float) -> Configuration:
        return instance.moved(config, random.normal(config.positions, amount))

    for _ in range(-(-restarts // lanes)):
        if best is not None and deadline.passed:
            break
        starts = [start(lane) for lane in range(lanes)]
        ends = descend(instance, starts, _SCHEDULE, random, deadline.share(0.7))
        configs = [instance.moved(end) for end in _distinct(ends)[:_POLISHED]]
        for turn in range(len(configs) + _POLISHED):
            if best is None:
                best = polish(instance, configs[0], deadline)
            elif not deadline.passed:
                # The soft optimum is symmetric where the hard one may not be, so perturb the best.
                trial = configs[turn] if turn < len(configs) else perturbed(best.config, 0.1)
                found = polish(instance, trial, deadline, goal=best.power)
                best = min(best, found, key=lambda each: each.power)
            run.offer((best.power, best))


def _distinct(ends: list[tuple[float, Configuration]]) -> list[Configuration]:
    """By loss, with those last that seem to repeat the one before."""
    ends = sorted(ends, key=lambda end: end[0])
    repeats = np.diff([end[0] for end in ends], prepend=-np.inf) < 1e-3
    return [ends[index][1] for index in np.argsort(repeats, kind="stable")]


def _bound(area: PlanarRegion, shape: Outline, count: int, q: int) -> float:
    """The discs' area is at least q times the region's. And of more than count / q points, some
    disc holds two."""
    by_area = math.sqrt(q * area.outline.area * area.density.values.min() / (count * math.pi))
    if area.margin:  # the outline was grown
        by_area *= 1 - 1e-4
    rim = np.vstack([shape.starts, shape.sample(0.5, np.random.default_rng(0))])
    points = shape.plane.outward(rim)
    apart = np.asarray(area.space.distance(points, points[np.argmax(np.hypot(*rim.T))]))
    for _ in range(count // q - 1):
        apart = np.minimum(apart, area.space.distance(points, points[apart.argmax()]))
    return max(by_area, float(apart.max()) / 2 - 2 * area.margin)

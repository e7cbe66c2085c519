"""The most weight that a given number of free sensors can cover."""

import dataclasses
import functools

import numpy as np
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
from sensorjax.soft.free.feasible_region import Outline, Plane, Points
from sensorjax.soft.free.instance import Configuration, FreeInstance, Sample
from sensorjax.soft.free.layout import (
    Layout,
    concrete_deadline,
    laid_out,
    layout_of,
    sensor_count,
    solve_freely,
)
from sensorjax.soft.free.multistart import AnnealingSchedule, descend
from sensorjax.soft.free.polish import polish

_ON_POINTS = (  # by turns: a warm start finds clusters, and a cool one keeps a tight fit
    AnnealingSchedule(rounds=14, temperatures=(0.2, 0.003), strides=(0.1, 0.002)),
    AnnealingSchedule(rounds=8, temperatures=(0.04, 0.002), strides=(0.03, 0.001)),
)
_ON_REGION = AnnealingSchedule(rounds=12, temperatures=(0.25, 0.03), strides=(0.1, 0.005))
_TRIES = 1024  # the most places that one start compares, for all of its sensors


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
    field = empty.field
    region = empty.field.region
    if count < q or (not field.weights.any() if region is None else region.outline.is_empty):
        return layout_of("coverage", empty, np.zeros((0, 1), np.int32), 0.0)
    plane, places, feasible = laid_out(field, radius, within)
    density = (lambda at: region.density.at(at * radius)) if region else np.asarray(field.weights)
    apart = plane.separation(separation)
    instance = FreeInstance(places, np.array([[q]]), feasible, apart, 0.15, density)

    def layout(best: Configuration | None) -> Layout:
        problem = empty if best is None else problem_at(plane.outward(best.positions))
        counts = np.ones((problem.field.n_sites, 1), np.int32)
        bound = _bound(field, radius, count / q)
        return layout_of("coverage", problem, counts, bound, valid=best is not None)

    search = functools.partial(_search, instance, count, restarts)
    return solve_freely(search, layout, deadline, key)


def _search(instance: FreeInstance, count: int, restarts: int, run: Run) -> None:
    random = run.random()
    deadline = run.deadline
    on_region = isinstance(instance.targets, Outline)
    sample = instance.sample(random)
    fine = dataclasses.replace(instance, spacing=0.03).sample(random) if on_region else sample
    tree = KDTree(sample.points)
    fine_tree = KDTree(fine.points)
    lanes = min(int(np.clip(2**18 // len(sample.points), 2, 32)), restarts)
    only_apart = dataclasses.replace(instance, q=0 * instance.q)
    best = None
    most = -1.0

    def start(lane: int) -> Configuration:
        kept = sample.points[:0]
        if best is not None and lane % 4:  # move a few sensors that stand together
            away = np.linalg.norm(best.positions - best.positions[random.integers(count)], axis=1)
            kept = best.positions[np.argsort(away)[random.integers(1, 4) :]]
        positions = _seeded(instance, sample, tree, kept, count, random)
        return instance.moved(Configuration.of(positions))

    def weight(config: Configuration) -> float:
        return float(fine.weights[_depth(fine_tree, config.positions) >= fine.q[:, 0]].sum())

    for batch in range(-(-restarts // lanes)):
        if batch and deadline.passed:
            break
        starts = [start(lane) for lane in range(lanes)]
        annealing = _ON_REGION if on_region else _ON_POINTS[batch % 2]
        ends = descend(instance, starts, annealing, random, deadline)
        for config in [end for _, end in sorted(ends, key=lambda end: end[0])] + starts:
            if weight(config := instance.moved(config)) <= most:
                continue
            if instance.overlap(config):
                config = polish(only_apart, config, deadline, goal=0, enough=True).config
            if not instance.overlap(config) and (seen := weight(config)) > most:
                best = config
                most = seen
                run.offer((-most, best))
        if most >= fine.weights.sum() * (1 - 1e-12) and not on_region:
            break


def _depth(tree: KDTree, positions: Points) -> np.ndarray:
    seen = [np.asarray(near, int) for near in tree.query_ball_point(positions, 1.0)]
    return np.bincount(np.concatenate([np.zeros(0, int), *seen]), minlength=tree.n)


def _seeded(
    instance: FreeInstance,
    sample: Sample,
    tree: KDTree,
    kept: Points,
    count: int,
    random: np.random.Generator,
) -> Points:
    """Add sensors greedily, each at the best of a few places drawn near the weight still unseen."""
    need = sample.q[:, 0] - _depth(tree, kept)
    positions = list(kept)
    tries = int(random.integers(2, max(_TRIES // max(count - len(kept), 4), 16)))
    while len(positions) < count:
        worth = np.where(need > 0, sample.weights / need.clip(1), 0)
        shares = worth / worth.sum() if worth.any() else None
        places = sample.points[random.choice(tree.n, tries, p=shares)]
        if isinstance(instance.targets, Outline) or places.shape[1] != 2:
            places = places + random.normal(0, 0.3, places.shape)
        else:
            places = _touching(places, sample.points, tree, random)
        places = places if instance.within is None else instance.within.pulled_in(places)
        seen = tree.query_ball_point(places, 1.0)
        gains = np.array([worth[near].sum() for near in seen])
        if instance.separation and positions:
            gaps = np.linalg.norm(places[:, None] - np.array(positions)[None], axis=-1).min(1)
            gains = (gains + 1e-9 * gains.max()) * np.minimum(gaps / instance.separation, 1) ** 4
        positions.append(places[pick := gains.argmax()])
        need[seen[pick]] -= 1
    return np.array(positions)


def _touching(firsts: Points, targets: Points, tree: KDTree, random: np.random.Generator) -> Points:
    """Places that just reach each of `firsts` and a neighbour. Soft edges blur such tight fits."""
    half = (targets[tree.query(firsts + random.normal(0, 1, firsts.shape))[1]] - firsts) / 2
    squared = (half * half).sum(1, keepdims=True)
    rise = np.sqrt(((1 - 1e-6) / squared.clip(1e-12) - 1).clip(0))
    return firsts + np.where(squared < 1, half + rise * half[:, ::-1] * [-1, 1], 0)


def _bound(field: Field, radius: float, layers: float) -> float:
    """At most all of the weight, and so many `layers` of the most that one sensor sees."""
    if (region := field.region) is not None:
        stretch = Plane(radius, region).separation(radius)
        whole = field.target_set.covered_weight(np.zeros(field.n_sites), 0)
        return min(whole, layers * np.pi * (radius * stretch) ** 2 * region.density.values.max())
    # All that a sensor sees is within twice its radius of any one target that it sees.
    points = np.asarray(field.space.embed(np.asarray(field.targets)))
    tree = KDTree(points)
    weights = np.asarray(field.weights)
    around = max(weights[tree.query_ball_point(point, 2.000001 * radius)].sum() for point in points)
    return min(float(weights.sum()), layers * around)

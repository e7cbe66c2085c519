"""The most weight that a given number of free sensors can cover."""

from __future__ import annotations

import dataclasses
import functools
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.spatial import KDTree

from sensorjax.core import checks
from sensorjax.core.arrays import KeyLike, Numbers
from sensorjax.core.incumbent import Run
from sensorjax.geometry.arguments import is_shape
from sensorjax.geometry.field import Field
from sensorjax.geometry.space import EARTH_RADIUS
from sensorjax.placement.problem import MaxCoverage
from sensorjax.soft.free.feasible_region import Outline, Plane, Points
from sensorjax.soft.free.instance import Configuration, FreeInstance, Sample
from sensorjax.soft.free.layout import Layout, concrete_deadline, laid_out, layout_of, solve_freely
from sensorjax.soft.free.multistart import AnnealingSchedule, descend
from sensorjax.soft.free.polish import polish

if TYPE_CHECKING:
    from shapely.geometry.base import BaseGeometry

_ON_POINTS = (  # by turns: a warm start finds clusters, and a cool one keeps a tight fit
    AnnealingSchedule(rounds=14, temperatures=(0.2, 0.003), strides=(0.1, 0.002)),
    AnnealingSchedule(rounds=8, temperatures=(0.04, 0.002), strides=(0.03, 0.001)),
)
_ON_REGION = AnnealingSchedule(rounds=12, temperatures=(0.25, 0.03), strides=(0.1, 0.005))
_TRIES = 1024  # the most places that one start weighs, for all of its sensors


def cover_most(
    targets: Numbers,
    *,
    count: int,
    radius: float,
    key: KeyLike = None,
    weights: Numbers = 1,
    q: int = 1,
    separation: float = 0,
    within: BaseGeometry | None = None,
    restarts: int = 256,
    time_limit: float | None = 25,
    geographic: bool = False,
    earth_radius: float = EARTH_RADIUS,
) -> Layout:
    """Place `count` sensors of one `radius`, so that the weight that `q` of them see is greatest.

    `targets` and `weights` are as for `Field`: points, or a polygon with a density. The sensors
    stand `within` a polygon, which is the region unless given; for points it is anywhere.
    """
    deadline = concrete_deadline("cover_most", time_limit, key, targets, radius, weights)
    count, q = checks.count("count", count), checks.count("q", q, least=1)
    restarts = checks.count("restarts", restarts, least=1)
    separation = float(checks.amounts("separation", separation))
    if not (radius := float(checks.amounts("radius", radius))) > 0:
        raise ValueError("radius is 0: give how far a sensor sees.")
    targets = targets if is_shape(targets) else checks.as_floats("targets", targets)

    def problem_at(positions: Numbers) -> MaxCoverage:
        earth: Any = {"geographic": geographic, "earth_radius": earth_radius}
        field = Field(sites=positions, targets=targets, radius=radius, weights=weights, **earth)
        return MaxCoverage(field, budget=count, q=q, separation=separation)

    empty = problem_at(np.zeros((0, 2)) if is_shape(targets) else [])
    field, nothing = empty.field, np.zeros((0, 1), np.int32)
    if count < q or not (
        field.weights.any() if field.region is None else not field.region.outline.is_empty
    ):
        return layout_of("coverage", empty, nothing, 0.0)
    plane, places, feasible = laid_out(field, radius, within)
    density = field.weights if field.region is None else _Density(field.region, plane)
    instance = FreeInstance(
        places, np.array([[q]]), feasible, plane.separation(separation), 0.15, density
    )

    def layout(best: Configuration | None) -> Layout:
        problem = empty if best is None else problem_at(plane.outward(best.positions))
        counts, bound = (
            np.ones((problem.field.n_sites, 1), np.int32),
            _bound(field, radius, count / q),
        )
        return layout_of("coverage", problem, counts, bound, valid=best is not None)

    return solve_freely(
        functools.partial(_search, instance, count, restarts), layout, deadline, key
    )


class _Density:
    def __init__(self, region: BaseGeometry, plane: Plane) -> None:
        self.raster, self.unit = region.density, plane.unit

    def __call__(self, points: Points) -> np.ndarray:
        (xs, ys, values), (x, y) = self.raster, points.T * self.unit
        return values[np.searchsorted(xs[1:-1], x), np.searchsorted(ys[1:-1], y)]


def _search(
    instance: FreeInstance, count: int, restarts: int, run: Run[tuple[float, Configuration]]
) -> None:
    random, deadline = run.random(), run.deadline
    on_region = isinstance(instance.targets, Outline)
    sample = instance.sample(random)
    test_sample = (
        dataclasses.replace(instance, spacing=0.03).sample(random) if on_region else sample
    )
    tree, test_tree = KDTree(sample.points), KDTree(test_sample.points)
    lanes = min(int(np.clip(2**18 // len(sample.points), 2, 32)), restarts)
    unwatched = dataclasses.replace(instance, q=0 * instance.q)
    best, most = None, -1.0

    def start(lane: int) -> Configuration:
        kept = sample.points[:0]
        if best is not None and lane % 4:  # move a few sensors that stand together
            away = np.linalg.norm(best.positions - best.positions[random.integers(count)], axis=1)
            kept = best.positions[np.argsort(away)[random.integers(1, 4) :]]
        positions = _seeded(instance, sample, tree, kept, count, random)
        config = Configuration(positions, np.ones((count, 1)), np.zeros(count, bool))
        return instance.moved(config, positions)

    for batch in range(-(-restarts // lanes)):
        if batch and deadline.passed:
            break
        starts = [start(lane) for lane in range(lanes)]
        annealing = _ON_REGION if on_region else _ON_POINTS[batch % 2]
        ends = descend(instance, starts, annealing, random, deadline)
        for config in [end for _, end in sorted(ends, key=lambda end: end[0])] + starts:
            config = instance.moved(config, config.positions)
            if _weight(test_sample, test_tree, config) <= most:
                continue
            if instance.overlap(config):
                config = polish(unwatched, config, deadline, goal=0, enough=True).config
            if (
                not instance.overlap(config)
                and (weight := _weight(test_sample, test_tree, config)) > most
            ):
                best, most = config, weight
                run.offer((-most, best))
        if most >= test_sample.weights.sum() * (1 - 1e-12) and not on_region:
            break


def _depth(tree: KDTree, positions: Points) -> np.ndarray:
    seen = [np.asarray(near, int) for near in tree.query_ball_point(positions, 1.0)]
    return np.bincount(np.concatenate([np.zeros(0, int), *seen]), minlength=tree.n)


def _weight(sample: Sample, tree: KDTree, config: Configuration) -> float:
    return float(sample.weights[_depth(tree, config.positions) >= sample.q[:, 0]].sum())


def _seeded(
    instance: FreeInstance,
    sample: Sample,
    tree: KDTree,
    kept: Points,
    count: int,
    random: np.random.Generator,
) -> Points:
    """Add sensors greedily, each at the best of a few places drawn near the weight still unseen."""
    need, positions = sample.q[:, 0] - _depth(tree, kept), list(kept)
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
        from sensorjax.geometry.regions.verify import covered_weight

        values = region.density.values
        stretch = Plane(radius, region).separation(radius)
        whole = covered_weight(field, np.zeros(field.n_sites), 0)
        return min(whole, layers * np.pi * (radius * stretch) ** 2 * values.max())
    # All that a sensor sees is within twice its radius of any one target that it sees.
    points = np.asarray(field.space.embed(np.asarray(field.targets)))
    tree, weights = KDTree(points), np.asarray(field.weights)
    around = max(weights[tree.query_ball_point(point, 2.000001 * radius)].sum() for point in points)
    return min(float(weights.sum()), layers * around)

"""Refining a plan: moving its sensors until some can be dropped, or swapped for a cheaper type."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool
from shapely.geometry.base import BaseGeometry

from sensorjax.core import checks
from sensorjax.core.arrays import AnyArray, KeyLike
from sensorjax.core.deadline import Deadline
from sensorjax.core.incumbent import Run
from sensorjax.core.multiples import sharpened
from sensorjax.core.problem import Choice
from sensorjax.geometry.field import Field
from sensorjax.geometry.sensor import Sensor
from sensorjax.placement.problem import MaxCoverage, MinCost
from sensorjax.soft.descent import AnnealingSchedule
from sensorjax.soft.free.instance import COVER_SPACING, Configuration, FreeInstance
from sensorjax.soft.free.layout import Layout, concrete_deadline, layout_of, solve_freely
from sensorjax.soft.free.more_weight import cover_more
from sensorjax.soft.free.multistart import descend
from sensorjax.soft.free.placed import (
    ROUNDING,
    Kinds,
    Placed,
    costs_by_type,
    far_apart,
    pruned,
    ranges_by_type,
)
from sensorjax.soft.free.polish import polish
from sensorjax.soft.free.targets import FreeTargets, free_targets


class _Parameters(NamedTuple):
    """The tuning of the search. Lengths are in units of the longest range."""

    schedule: AnnealingSchedule = AnnealingSchedule(
        rounds=10, temperatures=(0.3, 0.05), strides=(0.12, 0.015)
    )
    shortest_range: float = 0.3
    """A range that is shorter than this does not make a region's samples any finer."""
    sensors_per_saving: int = 16
    """At first, one in so many sensors is made cheaper at once. Each failure halves that."""
    sensors_per_batch: int = 768
    """A batch has about so many sensors in all of its starts together."""
    starts_per_batch: tuple[int, int] = (2, 24)
    """The fewest and the most."""
    least_noise: float = 0.02
    """The least deviation by which a start is perturbed."""
    noise_per_failure: float = 0.25
    """Each failure in a row adds up to this much to that deviation."""
    most_noisy_failures: int = 2
    """Further failures add no more."""
    polished: int = 3
    """How many of a batch's ends are polished."""


_PARAMETERS = _Parameters()

_SAFE_POWER = -1e-7
"""A plan whose worst hole has no more power than this survives the rounding of its coordinates."""
_DROPPED = -1
"""The type of a sensor that is no longer there."""


def refine(
    problem: MinCost | MaxCoverage,
    plan: Choice,
    *,
    key: KeyLike = None,
    within: BaseGeometry | None = None,
    patience: int = 4,
    time_limit: float | None = 25,
) -> Layout:
    """Move a plan's new sensors off their sites, so that it costs less or covers more.

    Args:
        problem: A `MinCost` or a `MaxCoverage`, on a field with coordinates. Its existing sensors
            stay where they are.
        plan: A valid answer, in any form that `verify` takes.
        within: A polygon that holds the sensors. By default the region or, for points, anywhere.
        patience: Stop after so many batches of attempts in a row have gained nothing.
        key, time_limit: As for `cover_region`.

    Returns:
        A `Layout` that is no worse than `plan`, unless sensors had to be moved `within`.

    Example:
        >>> points = [[0, 0], [3, 0]]
        >>> problem = sj.MinCost(sj.Field(sites=points, targets=points, radius=2))
        >>> float(sj.soft.refine(problem, [0, 1]).objective)
        1.0
    """
    deadline = concrete_deadline("refine", time_limit, key, problem, plan)
    check_refinable(problem)
    patience = checks.count("patience", patience, least=1)
    if not (verdict := problem.check(plan)).ok:
        raise ValueError(f"plan must be a valid answer to the problem. {verdict}")
    field = problem.field
    given = Placed.of(problem, plan)
    targets = free_targets(field, float(np.nanmax(ranges_by_type(field))), within)
    if isinstance(problem, MaxCoverage):
        return cover_more(problem, given, targets, patience=patience, deadline=deadline, key=key)

    has_demand = np.any(problem.q) and field.target_set.count > 0
    bound = 0.0

    def search(run: Run[tuple[float, Placed]]) -> None:
        nonlocal bound
        run.offer((0, given))
        if has_demand and not given.fixed.all():
            refiner = _Refiner(problem, targets, run)
            bound = _least_cost(problem.field, refiner.instance, given.take(given.fixed))
            for step, found in enumerate(refiner.improvements(given, patience, bound), 1):
                run.offer((-step, found))  # each is better than the last

    def layout(best: Placed | None) -> Layout:
        placed = best or given
        moved, counts = pruned(problem, placed.take(placed.kinds != _DROPPED))
        return layout_of("cost", moved, counts, bound)

    return solve_freely(search, layout, deadline, key)


def check_refinable(problem: object) -> None:
    """Refuse what has no meaning once sensors leave their sites."""
    if not isinstance(problem, MinCost | MaxCoverage):
        given = type(problem).__name__
        raise ValueError(f"problem is a {given}: give a MinCost or MaxCoverage to refine.")
    field = problem.field
    field.sensing.metric.require_formula("Refining moves sensors")
    if not field.sees_discs:
        raise ValueError(
            "Refining moves sensors that see a full circle: it takes no walls, terrain, field of "
            "view, footprints, metric or filters."
        )
    field.target_set.require_points_or_region("Refining")
    for name in ("conflicts", "forbidden"):
        if getattr(problem, name) is not None:
            raise checks.argument_error(
                name, "speaks of sites, which refined sensors leave: drop it."
            )
    for name in ("share", "serves", "radio_range", "links", "limits"):
        if getattr(problem, name) is not None:
            raise checks.argument_error(
                name, "is a rule that refining cannot keep: drop one of them."
            )
    for sensor in field.sensors:
        _check_movable(sensor)


def _check_movable(sensor: Sensor) -> None:
    _require_same_everywhere("cost", sensor.cost)
    for radius in sensor.ranges:
        _require_same_everywhere("radius", radius)
    if not all(np.all((radius > 0) & np.isfinite(radius)) for radius in sensor.ranges):
        raise checks.argument_error("radius", "must be finite and above 0 for refining.")


def _require_same_everywhere(name: str, by_site: AnyArray) -> None:
    if np.size(by_site) and np.ptp(np.nan_to_num(by_site)) > 0:
        raise checks.argument_error(
            name,
            "differs from site to site, and refined sensors leave their sites: give one for each "
            "type.",
        )


class _Refiner:
    """A search that makes some sensors cheaper, and then moves all of them to close the holes."""

    def __init__(self, problem: MinCost, targets: FreeTargets, run: Run) -> None:
        self.targets = targets
        self.type_limit = problem.type_limit
        self.random = run.random()
        self.deadline = run.deadline

        # Each table ends with a row for no sensor at all, which `_DROPPED` picks.
        ranges = ranges_by_type(problem.field) / targets.unit
        self.ranges = np.vstack([ranges, np.full(ranges.shape[1], np.nan)])
        self.costs = np.append(costs_by_type(problem.field), 0)

        spacing = COVER_SPACING * max(float(np.nanmin(ranges)), _PARAMETERS.shortest_range)
        separation = float(problem.separation)
        self.instance = FreeInstance.of(targets, np.asarray(problem.q), separation, spacing)

    def improvements(self, given: Placed, patience: int, bound: float) -> Iterator[Placed]:
        """The sensors after each saving, and after any move into the feasible region."""
        plane = self.targets.plane
        is_new = ~given.fixed

        def placed(config: Configuration, kinds: Kinds) -> Placed:
            return given.moved_to(config, plane)._replace(kinds=kinds)

        kinds = given.kinds
        config = Configuration(plane.inward(given.positions), self.ranges[kinds], given.fixed)
        if self.instance.is_outside_limits(config.positions[is_new]):
            config = self._brought_in(config)
            yield placed(config, kinds)

        savings = max(int(is_new.sum()) // _PARAMETERS.sensors_per_saving, 1)
        failures = 0
        while failures < patience and not self.deadline.passed:
            if self.costs[kinds[is_new]].sum() <= bound:
                break
            found = self._attempt(config, kinds, savings, failures)
            if found is not None:
                config, kinds = found
                failures = 0
                yield placed(config, kinds)
            elif savings > 1:
                savings //= 2
            else:
                failures += 1

    def _brought_in(self, config: Configuration) -> Configuration:
        cover = self._with_holes_closed(config, Deadline(None))
        if cover is None:
            raise ValueError(
                "plan has sensors outside within, and they leave holes once inside: widen the "
                "polygon, or solve with the sites that it holds."
            )
        return cover

    def _with_holes_closed(self, config: Configuration, deadline: Deadline) -> Configuration | None:
        inside = self.instance.moved(config)
        found = polish(self.instance, inside, deadline, goal=_SAFE_POWER, stop_at_goal=True)
        return found.config if found.power <= _SAFE_POWER else None

    def _attempt(
        self, config: Configuration, kinds: Kinds, savings: int, failures: int
    ) -> tuple[Configuration, Kinds] | None:
        """Look for a cheaper cover in one batch, whose starts each make their own `savings`."""
        starts = []
        kinds_by_start = []
        affordable = _PARAMETERS.sensors_per_batch // len(kinds)
        for lane in range(int(np.clip(affordable, *_PARAMETERS.starts_per_batch))):
            cheaper = self._cheaper(kinds, config.fixed, savings)
            trial = config._replace(ranges=self.ranges[cheaper])
            if (cheaper != kinds).any() and self.instance.has_enough_sensors(trial):
                starts.append(self._perturbed(trial, lane, failures))
                kinds_by_start.append(cheaper)
        if not starts:
            return None

        ends = descend(self.instance, starts, _PARAMETERS.schedule, self.random, self.deadline)
        best_first = np.argsort([end.loss for end in ends], kind="stable")
        for start in best_first[: _PARAMETERS.polished]:
            cover = self._with_holes_closed(ends[start].config, self.deadline)
            if cover is not None:
                return cover, kinds_by_start[start]
        return None

    def _perturbed(self, config: Configuration, lane: int, failures: int) -> Configuration:
        """After a failure, more of the old arrangement is given up. Each third start keeps none."""
        most_added = _PARAMETERS.noise_per_failure * min(failures, _PARAMETERS.most_noisy_failures)
        deviation = _PARAMETERS.least_noise + most_added * self.random.random()
        positions = config.positions + self.random.normal(0, deviation, config.positions.shape)
        movable = config.movable
        if lane % 3 == 2 and movable.any():
            positions[movable] = self.targets.rearranged(positions[movable], self.random)
        return self.instance.moved(config, positions)

    def _cheaper(self, kinds: Kinds, fixed: Bool[np.ndarray, " sensors"], savings: int) -> Kinds:
        """The types after some random sensors have each been dropped, or given a cheaper type."""
        kinds = kinds.copy()
        types = len(self.costs) - 1
        options = np.r_[:types, _DROPPED]
        paid_for = np.flatnonzero(~fixed & (self.costs[kinds] > 0))
        for sensor in self.random.permutation(paid_for)[:savings]:
            is_allowed = self.costs < self.costs[kinds[sensor]]
            if self.type_limit is not None:
                in_use = np.bincount(kinds[kinds != _DROPPED], minlength=types)
                is_allowed[:types] &= in_use < self.type_limit
            kinds[sensor] = self.random.choice(options[is_allowed])
        return kinds


def _least_cost(field: Field, instance: FreeInstance, existing: Placed) -> float:
    """A lower bound on the cost of the new sensors, wherever they stand.

    It comes from the targets' area, and from targets that are too far apart to share a sensor.
    """
    targets = instance.targets
    sample = instance.sample(np.random.default_rng(0))
    points = targets.plane.outward(targets.nearest_targets(sample.points))
    costs = costs_by_type(field)
    bound = 0.0
    for ranges, q in zip(ranges_by_type(field).T, sample.q.T, strict=True):
        can_sense = ~np.isnan(ranges)
        if not can_sense.any():
            continue

        apart = far_apart(field.space, points, 2 * ranges[can_sense].max() + targets.margin)
        distances = field.space.distance(points[apart, None], existing.positions[None])
        reach = ranges[existing.kinds][None] * (1 + ROUNDING) + targets.margin
        lacking = (q[apart] - (distances <= reach).sum(1)).clip(0)
        by_spread = lacking.sum() * costs[can_sense].min()

        areas = np.pi * np.nan_to_num(ranges) ** 2
        lacking_area = q.max() * targets.least_area - areas[existing.kinds].sum()
        by_area = lacking_area * (costs[can_sense] / areas[can_sense]).min()
        bound = max(bound, by_spread, by_area)
    return float(sharpened(bound, np.append(costs, 0), upper=False))

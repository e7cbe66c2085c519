"""Refining a plan on a budget: moving its sensors, and spending what is left, to cover more."""

import math

import numpy as np

from sensorjax.core.arrays import TOLERANCE, KeyLike
from sensorjax.core.deadline import Deadline
from sensorjax.core.incumbent import Run
from sensorjax.core.multiples import sharpened
from sensorjax.placement.problem import MaxCoverage
from sensorjax.soft.free.instance import Configuration, FreeInstance
from sensorjax.soft.free.layout import Layout, layout_of, solve_freely
from sensorjax.soft.free.most_weight import WeightSearch, weight_instance
from sensorjax.soft.free.placed import (
    Placed,
    costs_by_type,
    far_apart,
    problem_at,
    pruned,
    ranges_by_type,
)
from sensorjax.soft.free.targets import FreeTargets


def cover_more(
    problem: MaxCoverage,
    given: Placed,
    targets: FreeTargets,
    *,
    patience: int,
    deadline: Deadline,
    key: KeyLike,
) -> Layout:
    """`refine` for a `MaxCoverage`, with arguments that have been checked."""
    field = problem.field
    bound = field.target_set.total_weight()
    if targets.is_empty or not np.any(problem.q):
        return layout_of("coverage", *pruned(problem, given), bound)

    instance = weight_instance(targets, np.asarray(problem.q), float(problem.separation))
    fuller = _with_budget_spent(problem, given, instance)
    ranges = ranges_by_type(field)[fuller.kinds] / targets.unit
    start = Configuration(targets.plane.inward(fuller.positions), ranges, fuller.fixed)
    is_given = np.arange(len(fuller.kinds)) < len(given.kinds)
    may_stay = not instance.is_outside_limits(start.positions[is_given & ~fuller.fixed])

    def search(run: Run[tuple[float, Configuration | None]]) -> None:
        nonlocal bound
        if may_stay:
            run.offer((1, None))  # any configuration that the search offers is better
        bound = min(bound, _most_weight(problem, targets))
        if start.movable.any():
            WeightSearch(instance, start, run).improve(patience)

    def layout(best: Configuration | None) -> Layout:
        plans = [given] if may_stay else []
        if best is not None:
            plans.append(fuller.moved_to(best, targets.plane))
        if not plans:
            raise ValueError(
                "plan has sensors outside within, and they do not keep the separation once inside: "
                "widen the polygon, or solve with the sites that it holds."
            )
        # The search compares samples of a region, so the exact check has the last word.
        better = max(plans, key=lambda placed: _covered_weight(problem, placed))
        return layout_of("coverage", *pruned(problem, better), bound)

    return solve_freely(search, layout, deadline, key)


def _covered_weight(problem: MaxCoverage, placed: Placed) -> float:
    moved, counts = problem_at(problem, placed)
    verdict = moved.check(counts)
    return verdict.objective if verdict.ok else -math.inf


def _budget(problem: MaxCoverage) -> float:
    return math.inf if problem.budget is None else float(problem.budget)


def _with_budget_spent(problem: MaxCoverage, given: Placed, instance: FreeInstance) -> Placed:
    """Add the sensors that the sites had no use for, each of the type that sees most for its cost.

    They stand anywhere, since the search places them afresh.
    """
    field = problem.field
    targets = instance.targets
    costs = costs_by_type(field)
    ranges = ranges_by_type(field)
    left = _budget(problem) * (1 + TOLERANCE / 2) - costs[given.kinds[~given.fixed]].sum()
    if left < costs.min():
        return given

    room = np.full(len(costs), np.inf)
    if problem.type_limit is not None:
        room = np.asarray(problem.type_limit) - np.bincount(given.kinds, minlength=len(costs))
    # Sensors at these points would see all of the others, so no more could be of use.
    points = targets.plane.outward(instance.sample(np.random.default_rng(0)).points)
    spread = far_apart(field.space, points, float(np.nanmin(ranges)))
    for_one_point = np.arange(len(field.modalities)).repeat(instance.q.max(0))

    added = []
    cost_per_area = costs / np.nansum(ranges**2, axis=1)
    for modality in np.tile(for_one_point, len(spread)):
        suitable = np.flatnonzero((room > 0) & (costs <= left) & ~np.isnan(ranges[:, modality]))
        if len(suitable):
            kind = suitable[cost_per_area[suitable].argmin()]
            added.append(kind)
            room[kind] -= 1
            left -= costs[kind]
    return Placed(
        np.vstack([given.positions, points[np.resize(spread, len(added))]]),
        np.append(given.kinds, np.array(added, int)),
        np.append(given.fixed, np.zeros(len(added), bool)),
    )


def _most_weight(problem: MaxCoverage, targets: FreeTargets) -> float:
    """An upper bound on the covered weight, wherever the new sensors stand.

    A target that the existing sensors do not cover must be among those that a new one sees.
    """
    field = problem.field
    least_cost = costs_by_type(field).min()
    if least_cost == 0 or math.isinf(_budget(problem)):
        return math.inf
    sensors = math.floor(_budget(problem) * (1 + 2 * TOLERANCE) / least_cost)

    each_needs = 1
    if problem.existing is None:
        demands = np.asarray(problem.q).max(1)
        each_needs = int(demands[demands > 0].min())
    without_new = problem.check(problem.restrictions().existing).objective
    bound = without_new + targets.most_seen_by(sensors / each_needs)
    if field.target_set.is_listed:
        return float(sharpened(bound, field.weights, upper=True))
    return bound

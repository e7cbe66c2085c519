"""Refining a plan: moving its sensors until some can be dropped, or swapped for a cheaper type."""

import math
from collections.abc import Iterator

import jax
import numpy as np
from jaxtyping import Float, Int
from shapely.geometry.base import BaseGeometry

from sensorjax.core import checks
from sensorjax.core.arrays import AnyArray, KeyLike
from sensorjax.core.deadline import Deadline
from sensorjax.core.incumbent import Run
from sensorjax.core.multiples import sharpened
from sensorjax.core.problem import Choice
from sensorjax.geometry.field import Field
from sensorjax.geometry.regions.region import PlanarRegion
from sensorjax.geometry.targets.base import Counts
from sensorjax.placement.problem import MinCost
from sensorjax.placement.verify import plan_counts
from sensorjax.soft.free.feasible_region import Outline, Points
from sensorjax.soft.free.instance import Configuration, FreeInstance
from sensorjax.soft.free.layout import (
    Layout,
    concrete_deadline,
    far_apart,
    laid_out,
    layout_of,
    solve_freely,
)
from sensorjax.soft.free.multistart import AnnealingSchedule, descend
from sensorjax.soft.free.polish import polish
from sensorjax.soft.hardening import harden

_SCHEDULE = AnnealingSchedule(rounds=10, temperatures=(0.3, 0.05), strides=(0.12, 0.015))
_POLISHED = 3  # of each batch
_SPARE = 1e-7  # power: the plan survives the rounding of its coordinates
_DROPPED = -1

Kinds = Int[np.ndarray, " sensors"]
Placed = tuple[Points, Kinds]


def refine(
    problem: MinCost,
    plan: Choice,
    *,
    key: KeyLike = None,
    within: BaseGeometry | None = None,
    patience: int = 4,
    time_limit: float | None = 25,
) -> Layout:
    """Move a plan's new sensors off their sites, until some can be dropped or made cheaper.

    Args:
        problem: A `MinCost` on a field with coordinates. Its existing sensors stay where they are.
        plan: A valid answer, in any form that `verify` takes.
        within: A polygon that holds the sensors. By default the region or, for points, anywhere.
        patience: Stop after so many batches of attempts in a row have saved nothing.
        key, time_limit: As for `cover_region`.

    Returns:
        A `Layout` that costs no more than `plan`.

    Example:
        >>> points = [[0, 0], [3, 0]]
        >>> problem = sj.MinCost(sj.Field(sites=points, targets=points, radius=2))
        >>> float(sj.soft.refine(problem, [0, 1]).objective)
        1.0
    """
    deadline = concrete_deadline("refine", time_limit, key, problem, plan)
    check_refinable(problem)
    patience = checks.count("patience", patience, least=1)
    field = problem.field
    if not (verdict := problem.check(plan)).ok:
        raise ValueError(f"plan must be a valid answer to the problem. {verdict}")
    counts = plan_counts(plan, (field.n_sites, len(field.sensors)))
    old = np.zeros_like(counts) if problem.existing is None else np.asarray(problem.existing)
    cells = np.arange(counts.size)
    sites, kinds = np.divmod(
        np.r_[cells.repeat(old.ravel()), cells.repeat((counts - old).ravel())], counts.shape[1]
    )
    positions = np.asarray(field.sites)[sites]
    fixed = np.arange(len(sites)) < old.sum()

    bound, wanted = 0.0, np.any(problem.q) and (field.n_targets or field.region is not None)

    def search(run: Run[tuple[float, Placed]]) -> None:
        nonlocal bound
        run.offer((0, (positions, kinds)))
        if not fixed.all() and wanted:
            refiner = _Refiner(problem, within, run)
            bound = refiner.bound(positions[fixed], kinds[fixed])
            steps = refiner.improvements(positions, kinds, fixed, patience, bound)
            for step, found in enumerate(steps, 1):  # each is better than the last
                run.offer((-step, found))

    def layout(best: Placed | None) -> Layout:
        places, types = best or (positions, kinds)
        kept = types != _DROPPED
        moved, counts = _problem_at(problem, places[kept], types[kept], fixed[kept])
        pruned = harden(moved, counts)
        if pruned.valid and not (needed := plan_counts(pruned, counts.shape).any(1)).all():
            kept[kept] = needed
            moved, counts = _problem_at(problem, places[kept], types[kept], fixed[kept])
        return layout_of("cost", moved, counts, bound)

    return solve_freely(search, layout, deadline, key)


def check_refinable(problem: object) -> None:
    """Refuse what has no meaning once sensors leave their sites."""
    if not isinstance(problem, MinCost):
        raise ValueError(f"problem is a {type(problem).__name__}: only a MinCost can be refined.")
    field = problem.field
    if field.sensing.metric.is_table:
        raise ValueError("Refining moves sensors, so it needs coordinates, not a matrix.")
    if not field.sees_discs:
        raise ValueError(
            "Refining moves sensors that see a full circle: it takes no walls, terrain, field of "
            "view, footprints, metric or filters."
        )
    if field.region is not None and type(field.region) is not PlanarRegion:
        raise ValueError("Refining takes points or one region, and not lines or weighted polygons.")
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
        for name, values in [("cost", sensor.cost), *(("radius", r) for r in sensor.ranges)]:
            if np.size(values) and np.ptp(np.nan_to_num(values)) > 0:
                raise checks.argument_error(
                    name,
                    "differs from site to site, and refined sensors leave their sites: "
                    "give one for each type.",
                )
        if not all(np.all((radius > 0) & np.isfinite(radius)) for radius in sensor.ranges):
            raise checks.argument_error("radius", "must be finite and above 0 for refining.")


def _one(values: AnyArray | None) -> float:
    return math.nan if values is None else float(np.max(values, initial=0))


def _problem_at(
    problem: MinCost, positions: Points, kinds: Kinds, fixed: np.ndarray
) -> tuple[MinCost, Counts]:
    """The problem with a site for each sensor, open to that sensor's type alone, and the plan."""
    old = problem.field
    sensors = jax.tree.map(lambda values: np.asarray(_one(values)), old.sensors)
    field = Field(
        sites=positions,
        targets=np.asarray(old.targets) if old.region is None else old.region.polygon,
        sensors=sensors,
        geographic=old.geographic,
        earth_radius=old.space.earth_radius or 1,
    )
    counts = np.eye(len(sensors), dtype=np.int32)[kinds]
    moved = MinCost(
        field,
        q=problem.q,
        separation=problem.separation,
        existing=counts * fixed[:, None] if fixed.any() else None,
        forbidden=counts == 0 if len(sensors) > 1 else None,
        type_limit=problem.type_limit,
    )
    return moved, counts


class _Refiner:
    def __init__(self, problem: MinCost, within: BaseGeometry | None, run: Run) -> None:
        self.problem = problem
        self.within = within
        field = problem.field
        self.random = run.random()
        self.deadline = run.deadline
        ranges = np.array([[_one(s.range_for(m)) for m in field.modalities] for s in field.sensors])
        self.plane, targets, feasible = laid_out(field, float(np.nanmax(ranges)), within)
        # The last row, which `_DROPPED` picks, is no sensor at all.
        self.ranges = np.vstack([ranges / self.plane.unit, np.full(ranges.shape[1], np.nan)])
        self.costs = np.array([*(_one(sensor.cost) for sensor in field.sensors), 0])
        separation = self.plane.separation(float(problem.separation))
        spacing = 0.25 * max(float(np.nanmin(self.ranges)), 0.3)
        self.instance = FreeInstance(targets, np.asarray(problem.q), feasible, separation, spacing)

    def improvements(
        self, positions: Points, kinds: Kinds, fixed: np.ndarray, patience: int, bound: float
    ) -> Iterator[Placed]:
        """The sensors after each saving, and after any move into the feasible region."""

        def placed() -> Placed:
            moved = self.plane.outward(config.positions)
            return np.where(fixed[:, None], positions, moved), kinds

        config = Configuration(self.plane.inward(positions), self.ranges[kinds], fixed)
        feasible = None if self.within is None else self.instance.within
        if feasible and not feasible.holds(config.positions[~fixed]).all():
            config = self._brought_in(config)
            yield placed()
        savings = max(int((~fixed).sum()) // 16, 1)
        failures = 0
        while failures < patience and not self.deadline.passed:
            if self.costs[kinds[~fixed]].sum() <= bound:
                break
            if (found := self._attempt(config, kinds, savings, failures)) is not None:
                (config, kinds) = found
                failures = 0
                yield placed()
            else:
                savings, failures = max(savings // 2, 1), failures + (savings == 1)

    def _brought_in(self, config: Configuration) -> Configuration:
        config = self.instance.moved(config)
        found = polish(self.instance, config, Deadline(None), goal=-_SPARE, enough=True)
        if found.power > -_SPARE:
            raise ValueError(
                "plan has sensors outside within, and they leave holes once inside: widen the "
                "polygon, or solve with the sites that it holds."
            )
        return found.config

    def _attempt(
        self, config: Configuration, kinds: Kinds, savings: int, failures: int
    ) -> tuple[Configuration, Kinds] | None:
        """A batch of configurations that each make `savings` savings of their own, and then
        close the holes."""
        instance = self.instance
        trials = []
        for lane in range(int(np.clip(768 // len(kinds), 2, 24))):
            cheaper = self._cheaper(kinds, config.fixed, savings)
            trial = config._replace(ranges=self.ranges[cheaper])
            if (cheaper == kinds).all() or not instance.can_serve(trial):
                continue
            positions = self._perturbed(trial, lane, failures)
            trials.append((instance.moved(trial, positions), cheaper))
        if not trials:
            return None
        starts = [trial for trial, _ in trials]
        ends = descend(instance, starts, _SCHEDULE, self.random, self.deadline)
        for lane in np.argsort([loss for loss, _ in ends], kind="stable")[:_POLISHED]:
            end = instance.moved(ends[lane][1])
            found = polish(instance, end, self.deadline, goal=-_SPARE, enough=True)
            if found.power <= -_SPARE:
                return found.config, trials[lane][1]
        return None

    def _perturbed(self, config: Configuration, lane: int, failures: int) -> Points:
        """After a failure, more of the old arrangement is given up."""
        amount = 0.02 + 0.25 * min(failures, 2) * self.random.random()
        positions = config.positions + self.random.normal(0, amount, config.positions.shape)
        shape = self.instance.targets
        free = config.present & ~config.fixed
        if isinstance(shape, Outline) and lane % 3 == 2 and free.any():
            positions[free] = self.random.permutation(shape.regular(int(free.sum()), self.random))
        return positions

    def _cheaper(self, kinds: Kinds, fixed: np.ndarray, savings: int) -> Kinds:
        kinds = kinds.copy()
        limit = self.problem.type_limit
        payable = np.flatnonzero(~fixed & (self.costs[kinds] > 0))
        for sensor in self.random.permutation(payable)[:savings]:
            options = self.costs < self.costs[kinds[sensor]]
            if limit is not None:
                options[:-1] &= np.bincount(kinds[kinds >= 0], minlength=len(limit)) < limit
            kinds[sensor] = self.random.choice(np.r_[: len(options) - 1, _DROPPED][options])
        return kinds

    def bound(self, standing: Points, kinds: Kinds) -> float:
        """By area, and by targets that are too far apart to share a sensor."""
        field = self.problem.field
        unit = self.plane.unit
        bound = 0.0
        sample = self.instance.sample(np.random.default_rng(0))
        points = sample.points
        shape = self.instance.targets
        if isinstance(shape, Outline):  # a simplified boundary may leave the region
            points = shape.pulled_in(points)
        points = self.plane.outward(points)
        margin = 0 if field.region is None else 4 * field.region.margin
        for modality, ranges in enumerate(self.ranges[:-1].T * unit):
            if not (able := ~np.isnan(ranges)).any():
                continue
            costs = self.costs[:-1][able]
            q = sample.q[:, modality]
            spread = far_apart(field.space, points, 2 * ranges[able].max() + margin)
            reach = ranges[kinds][None] * (1 + 1e-8) + margin
            seen = (field.space.distance(points[spread, None], standing[None]) <= reach).sum(1)
            bound = max(bound, (q[spread] - seen).clip(0).sum() * costs.min())
            if field.region is not None:
                areas: Float[np.ndarray, " types"] = np.pi * np.nan_to_num(ranges) ** 2
                whole = field.region.outline.area * self._least_scale()
                unmet = q.max() * whole - areas[kinds].sum()
                bound = max(bound, unmet * (costs / areas[able]).min())
        return float(sharpened(bound, self.costs, upper=False))

    def _least_scale(self) -> float:
        """True area for each unit of the plane's, at least."""
        stretch = self.plane.separation(self.plane.unit)
        return 1 if stretch == 1 else (1 - 1e-4) / stretch**2

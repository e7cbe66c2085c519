"""From a method's chosen columns to a `Placement`: the same steps for concrete and traced input."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING

import numpy as np
from jax import lax
from jaxtyping import Bool, Float, Int

from sensorjax.core.arrays import AnyArray, Scalar, is_traced, namespace
from sensorjax.core.bits import Flags
from sensorjax.core.multiples import sharpened
from sensorjax.core.solution import judge
from sensorjax.core.text import NAMED
from sensorjax.geometry.field import Field
from sensorjax.placement.bounds import counting_bound
from sensorjax.placement.model import Model
from sensorjax.placement.rules.site_limits import SiteLimits
from sensorjax.placement.rules.zones import Zones
from sensorjax.placement.solution import Cause, Placement, PlacementNotes, Shortfall

if TYPE_CHECKING:
    from sensorjax.placement.problem import PlacementProblem


def report(
    problem: PlacementProblem,
    points: PlacementProblem,
    model: Model,
    chosen: Bool[AnyArray, " columns"] | None,
    bound: Scalar,
) -> Placement:
    """`points` is the `problem` as rows, and `model` is its model. `chosen` keeps to every limit
    but may fall short of a full cover; it is `None` if time ran out first. `bound` is the
    method's."""
    field = points.field
    xp = namespace(points, chosen, bound)
    plan = np.zeros(model.covers.shape[1], bool) if chosen is None else chosen
    attempt = covered = model.covered(plan)
    reachable = model.covered(model.everything())
    valid = chosen is not None
    timed_out = chosen is None and (model.partial or bound < np.inf)
    if not model.partial:
        valid = ~(~covered).any()
        bound = xp.where((~reachable).any(), np.inf, bound)
        plan = plan & valid
        covered = covered.where(valid, model.settled())
    shape = (field.n_sites, len(field.sensors), points.copies)
    counts = plan.reshape(shape).sum(-1, dtype=np.int32)
    cost = model.cost_of(plan)
    if model.alpha is None:
        bound = _best_bound(model, bound)
    else:
        valid = counts.any()
        bound = xp.maximum(bound, 0.0 if field.n_sites else np.inf)
    objective = xp.asarray(model.objective(covered, cost, counts.sum()), float)
    status, objective, bound = judge(objective, bound, valid=valid, maximise=model.maximise)
    if points.existing is not None:
        counts = counts + points.existing
    shortfall = _shortfall(points, model, attempt, reachable, bool(timed_out))
    weight = None
    if model.excused is not None:  # it has counted those as covered
        covered = Flags.of((field.depth(counts).reshape(points.q.shape) >= points.q).all(1))
        weight = xp.where(covered.dense(), field.weights, 0).sum()
    weighted = points.weighs and not field.unit_weights
    region = None if problem.field.target_set.is_listed else problem.field.region
    obstacles = [rule.obstacle for rule in points.rules]
    only_zones = Zones.obstacle in obstacles and len(problem.field.sensors) == 1
    obstacles += [SiteLimits.obstacle] * (model.groups is not None and not only_zones)
    return Placement(
        status=xp.asarray(status),
        objective=objective,
        bound=bound,
        selected=counts.any(1),
        counts=counts,
        covered=covered.dense() if region is None else None,
        cost=xp.where(valid, cost, xp.inf)[()],
        notes=PlacementNotes(
            shortfall=shortfall if region is None else in_region(shortfall, problem, field),
            total_weight=xp.asarray(field.weights.sum(), float),
            existing=xp.asarray(0 if points.existing is None else points.existing.sum(), np.int32),
            goal=points.goal,
            weighted=weighted if region is None else not region.uniform,
            unit=f" {problem.field.range_unit}".rstrip(),
            type_names=tuple(sensor.name for sensor in field.sensors),
            obstacles=tuple(dict.fromkeys(filter(None, obstacles))),
            azimuths=field.azimuths if any(s.fov is not None for s in field.sensors) else None,
            type_of=tuple(field.type_of.tolist()),
            linear=region is not None and region.linear,
            weight=weight,
            share=None if points.reaches_all else points.share,
            reaches_all=points.reaches_all,
            served=points.serves is not None,
        ),
    )


def _best_bound(model: Model, own: Scalar) -> Float[AnyArray, ""]:
    xp = namespace(model, own)
    bound = (xp.minimum if model.partial else xp.maximum)(counting_bound(model), own)
    bound = sharpened(bound, model.weight if model.partial else model.cost, upper=model.partial)
    return lax.stop_gradient(bound) if is_traced(bound) else bound


def _shortfall(
    problem: PlacementProblem, model: Model, covered: Flags, reachable: Flags, timed_out: bool
) -> Shortfall:
    """The targets that stand in the way, by the first cause that holds for any."""
    field = problem.field
    xp = namespace(problem, covered)
    if xp is np and covered.count() == covered.length and not timed_out:  # the usual case, quickly
        cause = np.asarray(Cause.NOTHING, np.int32)
        count = np.zeros((), np.int32)
        return Shortfall(cause, count, np.full(NAMED, -1, np.int32), np.full(NAMED, np.inf))
    in_range = permitted = reachable
    if model.allowed is not None:
        placed = np.full((field.n_sites, len(field.sensors)), problem.copies, np.int32)
        if problem.existing is not None:
            placed = xp.maximum(placed, problem.existing)

        def enough(counts: AnyArray) -> Flags:
            met = field.depth(counts).reshape(problem.q.shape) >= problem.q
            return Flags.of(met.all(1) if model.excused is None else met.all(1) | model.excused)

        in_range = permitted = enough(placed)
        if problem.forbidden is not None:
            permitted = enough(xp.where(problem.forbidden, 0, placed))

    suspects = [(Cause.RANGE, ~in_range), (Cause.FORBIDDEN, ~permitted)]
    if not model.partial:
        suspects += [(Cause.RULES, ~reachable), (Cause.RULES, ~covered)]
    if timed_out:  # unless there is no cover to be had, whatever the time
        suspects = [*suspects[: 0 if model.partial else -1], (Cause.TIME, ~covered)]
    cause = int(Cause.NOTHING)
    under_covered = Flags.of(np.zeros(covered.length, bool))
    for suspect, targets in reversed(suspects):
        found = targets.any()
        cause = xp.where(found, int(suspect), cause)
        under_covered = targets.where(found, under_covered)

    targets = _first_few(under_covered)
    radii = [xp.asarray(np.inf, float)] * len(targets)
    if not model.partial and field.n_targets:
        usable = None if problem.forbidden is None else ~problem.forbidden.all(1)
        for index, target in enumerate(targets):
            q = 1 if problem.most_q <= 1 else xp.asarray(problem.q)[target].max()
            radii[index] = field.radius_to_reach(target, -(-q // problem.copies), usable)
    return Shortfall(
        cause=xp.asarray(cause, np.int32),
        count=under_covered.count(),
        targets=targets,
        radii=xp.stack(radii),
    )


def _first_few(targets: Flags) -> Int[AnyArray, " named"]:
    if is_traced(targets):  # one is enough for a lane, and costs next to nothing
        return targets.first()[None]
    found = np.flatnonzero(targets.dense())
    return np.r_[found, [-1] * NAMED][:NAMED].astype(np.int32)


def in_region(shortfall: Shortfall, problem: PlacementProblem, points: Field) -> Shortfall:
    """Rows mean nothing to the user, so name places, and the radius that reaches all the region."""
    from sensorjax.geometry.regions.reach import covering_radius  # Shapely is slow to load

    xp = namespace(shortfall)
    field = problem.field
    radius = np.inf
    ranged = xp is np and shortfall.cause == Cause.RANGE and field.sees_discs
    if ranged and not problem.maximise and field.region:
        usable = slice(None) if problem.forbidden is None else ~problem.forbidden.all(1)
        sites = np.asarray(field.sites)[usable]
        radius = covering_radius(field.region, sites, -(-problem.most_q // problem.copies))
    places = xp.asarray(np.vstack([np.asarray(points.targets), [[np.nan] * 2]]))[shortfall.targets]
    return dataclasses.replace(
        shortfall, places=places, radii=xp.full_like(shortfall.radii, radius)
    )

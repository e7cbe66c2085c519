"""Placement on a region: any method solves the problem of its witnesses."""

import dataclasses
from typing import Any, TypeVar

import equinox as eqx
import numpy as np
from jaxtyping import Float, Int

from sensorjax.core.arrays import is_traced, namespace
from sensorjax.core.multiples import sharpened
from sensorjax.core.solution import judge
from sensorjax.cover.greedy import pruned
from sensorjax.geometry import region_audit
from sensorjax.geometry.discs import Discs
from sensorjax.geometry.faces import point_field
from sensorjax.geometry.field import Field
from sensorjax.geometry.pattern import pattern_sites
from sensorjax.geometry.reach import covering_radius
from sensorjax.placement.arguments import demand
from sensorjax.placement.check import plan_counts
from sensorjax.placement.instance import in_model, instance_of
from sensorjax.placement.model import build_model, columns_of
from sensorjax.placement.problems import PlacementProblem
from sensorjax.placement.report import report
from sensorjax.placement.solution import Cause, Placement

P = TypeVar("P", bound=PlacementProblem)
Counts = Int[np.ndarray, "sites types"]
_LEAST_PATTERN = 100  # square radii. On less, the rim matters more than the pattern.


def on_points(problem: P, field: Field) -> P:
    """The rules of a region's `problem`, for a field of its points."""
    q = namespace(problem.q).broadcast_to(problem.q, (field.n_targets, len(field.modalities)))
    return eqx.tree_at(lambda p: (p.field, p.q), problem, (field, q))


def on_faces(problem: P, usable: Any = None) -> P:
    """The equivalent problem of points, if only the `usable` sensors may be placed."""
    weighted = problem.goal == "coverage"
    return on_points(problem, point_field(problem.field, weighted=weighted, usable=usable))


def of_region(plan: Placement, problem: PlacementProblem, points: PlacementProblem) -> Placement:
    """A plan for `points`, in the terms of the region's own `problem`."""
    short, xp = plan.notes.shortfall, namespace(plan)
    places = xp.asarray(np.vstack([np.asarray(points.field.targets), [[np.nan] * 2]]))
    radius = np.inf
    if not is_traced(plan) and short.cause == Cause.RANGE and not plan.valid:
        radius = _radius_for_region(problem)
    short = dataclasses.replace(
        short, places=places[short.targets], radii=xp.full_like(short.radii, radius)
    )
    region: Any = problem.field.region
    notes = dataclasses.replace(plan.notes, shortfall=short, weighted=not region.uniform)
    return dataclasses.replace(plan, covered=None, notes=notes)


def finished(problem: PlacementProblem, counts: Counts, bound: float, *, prune: bool) -> Placement:
    """A valid plan, judged exactly on the faces of its own circles, with a bound from elsewhere."""
    points = on_faces(problem, counts > 0)
    model = build_model(points)
    chosen = columns_of(problem, counts)
    if prune:
        instance = instance_of(model)
        chosen = in_model(instance, pruned(instance, chosen[instance.origin]), model)
    plan = report(points, model, chosen)
    # What these few sensors cannot see says nothing of what the others could.
    nothing = (np.asarray(int(Cause.NOTHING), np.int32), np.zeros((), np.int32))
    plan = eqx.tree_at(lambda p: (p.notes.shortfall.cause, p.notes.shortfall.count), plan, nothing)
    return with_bound(of_region(plan, problem, points), bound)


def with_bound(plan: Placement, bound: float) -> Placement:
    maximise = plan.notes.goal == "coverage"
    status, objective, best = judge(
        plan.objective, bound, valid=plan.valid, impossible=False, maximise=maximise
    )
    return dataclasses.replace(plan, status=np.asarray(status), objective=objective, bound=best)


def area_bound(problem: PlacementProblem, discs: Discs) -> float:
    """No full cover costs less than `q` times the region's area, bought at the best price."""
    costs = np.asarray(problem.field.costs)
    existing, bound = 0 if problem.existing is None else problem.existing, 0.0
    for index, q in zip(discs.index, np.asarray(problem.q)[0], strict=True):
        areas = np.pi * np.r_[discs.radii, 0][index.T] ** 2
        wanted = q * discs.region.outline.area - (areas * existing).sum()
        if wanted > 0 and areas.any():
            bound = max(bound, wanted * (costs[areas > 0] / areas[areas > 0]).min())
    return float(sharpened(bound, costs.ravel(), upper=False))


def pattern_counts(problem: PlacementProblem, discs: Discs) -> Counts | None:
    """A regular pattern of the type that covers most for its cost, beside the existing sensors. It
    may leave holes or break a rule. A small or a scattered region has none."""
    field, outline = problem.field, discs.region.outline
    radii = np.r_[discs.radii, 0][discs.index].min(0).T
    usable = (radii > 0) & (True if problem.forbidden is None else ~np.asarray(problem.forbidden))
    if not (usable.any() and problem.most_q):
        return None
    rates = np.where(usable, np.asarray(field.costs) / np.where(usable, radii, 1) ** 2, np.inf)
    kind = int(np.argmin(np.median(rates[usable.any(1)], axis=0)))
    sites = np.flatnonzero(usable[:, kind])
    radius = float(np.quantile(radii[sites, kind], 0.1)) if len(sites) else np.inf
    discs_needed = outline.area / radius**2
    if (
        not _LEAST_PATTERN < discs_needed < 4 * len(sites)
        or outline.envelope.area > 30 * outline.area
    ):
        return None
    centres = discs.centres[discs.index[0, kind, sites]]
    counts = np.zeros(radii.shape, np.int32)
    counts[sites[pattern_sites(discs.region, centres, radius, problem.most_q)], kind] = 1
    if problem.existing is None:
        return counts
    existing = np.asarray(problem.existing)
    return np.where(existing.any(1, keepdims=True), existing, counts)


def uncovered_point(field: Field, plan: Any, q: Any = 1) -> Float[np.ndarray, " 2"] | None:
    """A point of a field's region that fewer than `q` sensors of `plan` see, or `None` if there is
    none. `plan` is anything that `verify` takes, and this is the check that `verify` makes."""
    if not isinstance(field, Field) or field.region is None:
        raise ValueError("field has no region: for points, see field.depth(plan.counts).")
    if is_traced(field, plan, q):
        raise ValueError("uncovered_point runs on the host: call it outside jit and vmap.")
    counts = plan_counts(plan, (field.n_sites, len(field.sensors)))
    return region_audit.uncovered_point(field, counts, demand(field, q)[0])


def _radius_for_region(problem: PlacementProblem) -> float:
    field: Any = problem.field
    allowed = slice(None) if problem.forbidden is None else ~np.asarray(problem.forbidden).all(1)
    return covering_radius(field.region, field.sites[allowed], -(-problem.most_q // problem.copies))

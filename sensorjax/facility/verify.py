"""`verify` for `MinRadius` and `MinImpact`: from the problem's inputs, with no code of a solver."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Bool, Int

from sensorjax.core.problem import Choice
from sensorjax.core.solution import Verdict, claim_faults
from sensorjax.core.text import named, number
from sensorjax.geometry.field import Field
from sensorjax.geometry.verify.pairs import distance_to_qth
from sensorjax.placement.solution import Placement
from sensorjax.placement.verify import plan_counts, uncovered_point

if TYPE_CHECKING:
    from sensorjax.facility.impact.problem import MinImpact
    from sensorjax.facility.problem import FacilityProblem
    from sensorjax.facility.radius.problem import MinRadius

Counts = Int[np.ndarray, "sites types"]


def check_radius(problem: MinRadius, plan: Choice) -> Verdict:
    field = problem.field
    q = np.asarray(problem.q)
    counts = plan_counts(plan, np.shape(field.costs)).clip(0)
    if not field.target_set.is_listed:
        claimed = float(plan.objective) if isinstance(plan, Placement) else math.inf
        radius = _region_radius(field, counts, int(q.max()), claimed)
        faults = ["Too few sensors reach the region."] * (radius == math.inf)
        return _verdict(problem, plan, radius, None, faults)
    needed = [
        distance_to_qth(field, counts, wanted, modality) for modality, wanted in enumerate(q.T)
    ]
    reached = np.isfinite(np.max(needed, axis=0))
    faults = [] if reached.all() else [f"Too few sensors reach {_some(~reached)}."]
    return _verdict(problem, plan, float(np.max(needed, initial=0)), reached, faults)


def check_impact(problem: MinImpact, plan: Choice) -> Verdict:
    field = problem.field
    weights = np.asarray(problem.field.weights, np.float64)
    counts = plan_counts(plan, np.shape(field.costs)).clip(0)
    nearest = distance_to_qth(field, counts, np.ones(field.n_targets, int), 0)
    impact = nearest if problem.undetected is None else np.minimum(nearest, problem.undetected)
    counted = weights > 0
    if (missed := counted & np.isinf(impact)).any():
        mean = math.inf
        faults = [f"No sensor reaches {_some(missed)}."]
    else:
        mean = math.fsum(weights[counted] / weights.sum() * impact[counted])
        faults = []
    return _verdict(problem, plan, mean, np.isfinite(nearest), faults)


def _verdict(
    problem: FacilityProblem,
    plan: Choice,
    objective: float,
    reached: Bool[np.ndarray, " targets"] | None,
    faults: list[str],
) -> Verdict:
    """With the faults against the rules, and those in what a solution says of itself."""
    counts = plan_counts(plan, np.shape(problem.field.costs))
    faults = [*problem.siting.check(counts).faults, *faults]
    if not isinstance(plan, Placement):
        return Verdict(objective, tuple(faults))
    if np.any(np.asarray(plan.counts) != counts) or np.any(plan.selected != counts.any(1)):
        faults.append("counts must be whole numbers, and agree with selected.")
    if objective < math.inf or not plan.valid:
        faults += claim_faults(plan, objective, maximise=False)
    new = np.maximum(counts - (0 if problem.existing is None else problem.existing), 0)
    cost = float((new * np.asarray(problem.field.costs, np.float64)).sum())
    if plan.valid and not math.isclose(float(plan.cost), cost, rel_tol=1e-8):
        faults.append(f"The cost is {number(cost)}, not {number(plan.cost)}.")
    if plan.valid and reached is not None and np.any(wrong := plan.covered != reached):
        faults.append(f"covered is wrong about {_some(np.asarray(wrong))}.")
    return Verdict(objective, tuple(faults))


def _region_radius(field: Field, counts: Counts, q: int, claimed: float) -> float:
    """The least radius that leaves no hole, by bisection. A claim that is right is taken."""

    def covers(radius: float) -> bool:
        return uncovered_point(field.with_radius(radius), counts, q) is None

    if not q or counts.sum() < q:
        return math.inf if q else 0.0
    if 0 < claimed < math.inf:
        low, high = true_radii(field, claimed)
        if covers(high) and not covers(low):
            return claimed
    low, high = 0.0, _width(field)
    while high and not covers(high):
        low, high = high, 2 * high
    while high - low > 1e-10 * high:
        middle = (low + high) / 2
        low, high = (low, middle) if covers(middle) else (middle, high)
    return high


def true_radii(field: Field, claimed: float) -> tuple[float, float]:
    """The range in which a region's radius must lie for a claim to be right. A hole that is smaller
    than the rounding of the region's edges cannot be found, so a claim may be a little too long."""
    return max(claimed - 1e-6 * (claimed + _width(field)), 0), claimed * (1 + 1e-8)


def _width(field: Field) -> float:
    assert field.region is not None
    return math.dist(*field.region.bounds)


def _some(mask: Bool[np.ndarray, " targets"]) -> str:
    return named("target", np.flatnonzero(mask))

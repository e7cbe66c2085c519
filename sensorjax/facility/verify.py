"""`verify` for `MinRadius` and `MinImpact`: from the problem's inputs, with no code of a solver."""

import math

import numpy as np
from jaxtyping import Bool, Float

from sensorjax.core.problem import Choice
from sensorjax.core.solution import Verdict, claim_faults
from sensorjax.facility.problem import FacilityProblem
from sensorjax.geometry.field import Field
from sensorjax.geometry.targets.base import Counts
from sensorjax.geometry.verify.pairs import distance_to_qth
from sensorjax.placement.solution import Placement
from sensorjax.placement.verify import plan_counts
from sensorjax.placement.verify.claims import cost_faults, covered_faults
from sensorjax.placement.verify.faults import fault_of_targets
from sensorjax.placement.verify.rules import PlanToCheck, rule_faults

_PRECISION = 1e-10
"""The relative precision to which the radius of exact shapes is bisected."""
_SMALLEST_HOLE = 1e-6
"""A hole that is narrower than this share of the radius and the shapes' extent may be missed."""
_ROUNDING = 1e-8
"""A claimed radius may be too short by this share."""


def check_radius(problem: FacilityProblem, choice: Choice) -> Verdict:
    """The least radius at which a plan covers every target, and the plan's faults."""
    field = problem.field
    q = np.asarray(problem.q)
    counts = plan_counts(choice, problem.rules.shape).clip(0)

    # Two algorithms part here: points are measured, and exact shapes are searched for holes.
    if not field.target_set.is_listed:
        claimed = float(choice.objective) if isinstance(choice, Placement) else math.inf
        radius = _radius_of_shapes(field, counts, int(q.max()), claimed)
        faults = ["Too few sensors reach the region."] if radius == math.inf else []
        return _verdict(problem, choice, radius, None, faults)

    by_modality = [
        distance_to_qth(field, counts, wanted, modality) for modality, wanted in enumerate(q.T)
    ]
    needed = np.max(by_modality, axis=0)
    reached = np.isfinite(needed)
    faults = fault_of_targets("Too few sensors reach", field, ~reached)
    return _verdict(problem, choice, float(needed.max(initial=0)), reached, faults)


def check_impact(
    problem: FacilityProblem, undetected: Float[np.ndarray, " targets"] | None, choice: Choice
) -> Verdict:
    """A plan's mean impact, in which no target counts for over `undetected`, and its faults."""
    field = problem.field
    weights = np.asarray(field.weights, np.float64)
    counts = plan_counts(choice, problem.rules.shape).clip(0)
    nearest = distance_to_qth(field, counts, np.ones(field.n_targets, int), 0)
    impact = nearest if undetected is None else np.minimum(nearest, undetected)

    has_weight = weights > 0
    faults = fault_of_targets("No sensor reaches", field, has_weight & np.isinf(impact))
    mean = math.inf
    if not faults:
        mean = math.fsum(weights[has_weight] / weights.sum() * impact[has_weight])
    return _verdict(problem, choice, mean, np.isfinite(nearest), faults)


def _verdict(
    problem: FacilityProblem,
    choice: Choice,
    objective: float,
    reached: Bool[np.ndarray, " targets"] | None,
    reach_faults: list[str],
) -> Verdict:
    """Add the faults against the rules, and those in what a solution says of itself."""
    counts = plan_counts(choice, problem.rules.shape)
    plan = PlanToCheck.of(problem.field, problem.rules, counts)
    faults = rule_faults(problem.rules, plan) + reach_faults
    if not isinstance(choice, Placement):
        return Verdict(objective, tuple(faults))

    if np.any(np.asarray(choice.counts) != counts) or np.any(choice.selected != counts.any(1)):
        faults.append("counts must be whole numbers, and agree with selected.")
    if objective < math.inf or not choice.valid:
        faults += claim_faults(choice, objective, maximise=False)
    faults += cost_faults(choice, plan.cost)
    faults += covered_faults(problem.field, choice, reached)
    return Verdict(objective, tuple(faults))


def _radius_of_shapes(field: Field, counts: Counts, q: int, claimed: float) -> float:
    """The least radius that leaves no hole, by bisection. A claim that is right is taken."""
    if not q:
        return 0.0
    if counts.sum() < q:
        return math.inf

    def covers(radius: float) -> bool:
        return field.with_radius(radius).target_set.uncovered_point(counts, q) is None

    if 0 < claimed < math.inf:
        low, high = true_radii(field, claimed)
        if covers(high) and not covers(low):
            return claimed

    low = 0.0
    high = field.target_set.extent
    while high and not covers(high):
        low = high
        high *= 2
    while high - low > _PRECISION * high:
        middle = (low + high) / 2
        if covers(middle):
            high = middle
        else:
            low = middle
    return high


def true_radii(field: Field, claimed: float) -> tuple[float, float]:
    """The range in which the radius of some shapes must lie for a claim to be right.

    A hole that is smaller than the rounding of their edges cannot be found, so a claim may be a
    little too long.
    """
    overlooked = _SMALLEST_HOLE * (claimed + field.target_set.extent)
    return max(claimed - overlooked, 0), claimed * (1 + _ROUNDING)

"""`verify` for `MinRadius` and `MinImpact`: from the problem's inputs, with no code of a solver."""

import math

import numpy as np
from jaxtyping import Bool, Float

from sensorjax.core.problem import Choice
from sensorjax.core.solution import Verdict, claim_faults
from sensorjax.facility.problem import FacilityProblem
from sensorjax.geometry.verify.pairs import distance_to_qth
from sensorjax.placement.solution import Placement
from sensorjax.placement.verify import plan_counts
from sensorjax.placement.verify.claims import cost_faults, covered_faults
from sensorjax.placement.verify.faults import fault_of_targets
from sensorjax.placement.verify.rules import PlanToCheck, rule_faults


def check_radius(problem: FacilityProblem, choice: Choice) -> Verdict:
    """The least radius at which a plan covers every target, and the plan's faults."""
    field = problem.field
    counts = plan_counts(choice, problem.rules.shape).clip(0)
    claimed = float(choice.objective) if isinstance(choice, Placement) else math.inf
    radius, reached = field.target_set.needed_radius(counts, np.asarray(problem.q), claimed)

    faults = []
    if reached is not None:
        faults = fault_of_targets("Too few sensors reach", field, ~reached)
    elif radius == math.inf:
        faults = [f"Too few sensors reach {field.target_set.words.name}."]
    return _verdict(problem, choice, radius, reached, faults)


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

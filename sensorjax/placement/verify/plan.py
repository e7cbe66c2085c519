"""The whole check of a plan for `MinCost`, `MaxCoverage` or `MinProduct`."""

from sensorjax.core.problem import Choice
from sensorjax.core.solution import Verdict, claim_faults
from sensorjax.placement.base import PlacementProblem
from sensorjax.placement.solution import Placement
from sensorjax.placement.verify.claims import (
    checked_counts,
    cost_faults,
    cost_tolerance,
    covered_faults,
    direction_faults,
)
from sensorjax.placement.verify.coverage import check_coverage, covered_targets
from sensorjax.placement.verify.rules import PlanToCheck, rule_faults


def check_placement(problem: PlacementProblem, choice: Choice) -> Verdict:
    """Check a `Placement`, or a bare plan: a mask of sites, site indices, or counts by type."""
    field = problem.field
    rules = problem.rules
    claims = choice if isinstance(choice, Placement) else None
    counts, faults = checked_counts(choice, rules.shape)

    links = claims.links if claims is not None and claims.valid else None
    plan = PlanToCheck.of(field, rules, counts, links)
    faults += rule_faults(rules, plan, cost_tolerance(choice))

    if (alpha := problem.product_alpha) is None:
        weight, covered, coverage_faults = check_coverage(problem, counts, claims)
        objective = weight if problem.maximise else plan.cost
        faults += coverage_faults
    else:
        covered = covered_targets(problem, counts)
        objective = float(((~covered).sum() + alpha) * counts.sum())
        if not counts.any():
            faults.append("There must be at least one sensor.")

    if claims is not None:
        faults += claim_faults(claims, objective, maximise=problem.maximise)
        faults += cost_faults(claims, plan.cost)
        faults += direction_faults(field, claims, counts)
        faults += covered_faults(field, claims, covered)
    return Verdict(objective, tuple(faults))

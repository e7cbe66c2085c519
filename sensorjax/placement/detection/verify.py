"""`verify` for probabilistic plans: it multiplies the probabilities themselves."""

import numpy as np
from jaxtyping import Int

from sensorjax.core.problem import Choice
from sensorjax.core.solution import Status, Verdict, claim_faults
from sensorjax.core.text import likewise
from sensorjax.core.vocabulary import Message
from sensorjax.placement.detection.base import DetectionProblem
from sensorjax.placement.solution import Placement
from sensorjax.placement.verify import plan_counts
from sensorjax.placement.verify.claims import (
    checked_counts,
    cost_faults,
    cost_tolerance,
    covered_faults,
)
from sensorjax.placement.verify.rules import PlanToCheck, rule_faults

_TOLERANCE = 1e-8
"""It applies to the exponent of the chance of a miss."""
_ROUNDING_PER_FACTOR = 1e-15


def check_detection(problem: DetectionProblem, choice: Choice) -> Verdict:
    """Check a `Placement`, or a bare plan: a mask of sites, or their indices."""
    field = problem.field
    rules = problem.rules
    counts, faults = checked_counts(choice, rules.shape)
    plan = PlanToCheck.of(field, rules, counts)
    faults += rule_faults(rules, plan, cost_tolerance(choice))

    if isinstance(choice, Placement):
        faults += claim_faults(choice, plan.cost, maximise=False)
        faults += cost_faults(choice, plan.cost)
        faults += covered_faults(field, choice, np.ones(field.n_targets, bool))
    if not isinstance(choice, Placement) or choice.valid or choice.status == Status.INVALID:
        faults += _level_faults(problem, plan_counts(choice, rules.shape)[:, 0].clip(0))
    return Verdict(plan.cost, tuple(faults))


def _level_faults(problem: DetectionProblem, counts: Int[np.ndarray, " sites"]) -> list[str]:
    """A fault for the first target that is too likely to be missed by all these sensors."""
    entries = problem.probabilities.tocoo()
    sensors = counts[entries.col]
    missed = np.ones(len(problem.level))
    np.multiply.at(missed, entries.row, (1 - entries.data) ** sensors)

    allowed = (1 - problem.level) ** (1 - _TOLERANCE)
    factors = np.bincount(entries.row, sensors, len(missed))
    short = np.flatnonzero(missed > allowed * (1 + _ROUNDING_PER_FACTOR * factors))
    if not len(short):
        return []

    first = short[0]
    chance = f"with probability {1 - missed[first]:.10g}, not {problem.level[first]:.10g}"
    others = likewise(len(short), "target")
    return [Message(lambda words: f"Target {words.target_id(first)} is detected {chance}{others}.")]

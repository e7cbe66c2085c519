"""`verify` for probabilistic plans: it multiplies the probabilities themselves."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from sensorjax.core.problem import Choice
from sensorjax.core.solution import Solution, Verdict
from sensorjax.core.text import plural
from sensorjax.placement.verify import plan_counts

if TYPE_CHECKING:
    from sensorjax.placement.detection.problem import MinCostDetection

_TOLERANCE = 1e-8  # on the exponent of the chance of a miss


def check_detection(problem: MinCostDetection, plan: Choice) -> Verdict:
    targets, sites = problem.probabilities.shape
    verdict = problem.rules.check(plan)
    if isinstance(plan, Solution) and not plan.valid:
        return verdict
    counts = plan_counts(plan, (sites, 1))[:, 0].clip(0)
    entries = problem.probabilities.tocoo()
    missed = np.ones(targets)
    np.multiply.at(missed, entries.row, (1 - entries.data) ** counts[entries.col])
    allowed = (1 - problem.level) ** (1 - _TOLERANCE)
    rounding = 1 + 1e-15 * np.bincount(entries.row, counts[entries.col], targets)
    if not len(short := np.flatnonzero(missed > allowed * rounding)):
        return verdict
    first = short[0]
    more = f"; likewise {plural(len(short) - 1, 'more target')}" if len(short) > 1 else ""
    fault = (
        f"Target {first} is detected with probability {1 - missed[first]:.10g}, not "
        f"{problem.level[first]:.10g}{more}."
    )
    return Verdict(verdict.objective, (*verdict.faults, fault))

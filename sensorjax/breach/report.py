"""From an assignment to the schedule that `solve` returns."""

import numpy as np
from jaxtyping import Bool

from sensorjax.breach.base import BreachProblem
from sensorjax.breach.instance import (
    BreachInstance,
    longest_breach,
    measure,
    slot_breach,
)
from sensorjax.breach.solution import BreachNotes, BreachSchedule
from sensorjax.core.arrays import AnyArray, Condition, Scalar, namespace
from sensorjax.core.solution import judge
from sensorjax.core.text import NAMED


def report(
    problem: BreachProblem,
    network: BreachInstance,
    active: Bool[AnyArray, "slots sensors"],
    seen: Bool[AnyArray, "slots targets"],
    bound: Scalar,
    valid: Condition | None = None,
) -> BreachSchedule:
    """A user's schedule says whether it keeps the rules, and any other does. Traceable."""
    xp = namespace(network, active, bound)
    slots = len(active)
    field = problem.points
    weights = xp.asarray(network.weights)
    unseen = ~seen
    objective, _ = measure(network.goal, unseen, weights, slots)
    given = valid is not None
    kept = (objective < xp.inf) & (True if valid is None else valid)
    status, objective, bound = judge(objective, bound, valid=kept, maximise=False, given=given)
    blind = xp.asarray(network.blind).reshape(-1, len(field.modalities)).any(1)
    # The first few, without a shape that depends on how many there are.
    named = (xp.cumsum(blind)[None, :] <= xp.arange(NAMED)[:, None]).sum(1, dtype=np.int32)
    notes = BreachNotes(
        total_weight=weights.sum(),
        blind_weight=xp.where(network.blind, weights, 0).sum(),
        blind_count=blind.sum(dtype=np.int32),
        blind=xp.where(named < len(blind), named, -1),
        goal=network.goal,
        bandwidth=problem.bandwidth,
        noun="area" if problem.faces is not None else "targets" if field.unit_weights else "weight",
    )
    return BreachSchedule(
        status=status,
        objective=objective,
        bound=bound,
        active=active,
        duration=xp.ones(slots, weights.dtype),
        breach=slot_breach(unseen, weights),
        longest=longest_breach(unseen, weights, slots).astype(weights.dtype),
        notes=notes,
    )

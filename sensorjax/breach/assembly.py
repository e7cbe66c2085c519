"""From an assignment to the schedule that `solve` returns."""

from types import ModuleType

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


def schedule_of(
    problem: BreachProblem,
    network: BreachInstance,
    active: Bool[AnyArray, "slots sensors"],
    seen: Bool[AnyArray, "slots targets"],
    bound: Scalar,
    valid: Condition | None = None,
) -> BreachSchedule:
    """The solution for what a method found, or for a user's schedule. Traceable.

    A user's schedule says whether it is `valid`. A method's always keeps the rules.
    """
    xp = namespace(network, active, bound)
    slots = len(active)
    weights = xp.asarray(network.weights)
    unseen = ~seen

    objective, _ = measure(network.goal, unseen, weights, slots)
    is_valid = objective < xp.inf
    if valid is not None:
        is_valid &= valid
    claims = judge(objective, bound, valid=is_valid, maximise=False, given=valid is not None)
    return BreachSchedule(
        *claims,
        active=active,
        duration=xp.ones(slots, weights.dtype),
        breach=slot_breach(unseen, weights),
        longest=longest_breach(unseen, weights, slots).astype(weights.dtype),
        notes=_notes(problem, network, xp),
    )


def _notes(problem: BreachProblem, network: BreachInstance, xp: ModuleType) -> BreachNotes:
    target_set = problem.field.target_set
    weights = xp.asarray(network.weights)
    is_blind = xp.asarray(network.blind).reshape(-1, len(problem.field.modalities)).any(1)

    # The k-th blind target comes after all those whose running count is at most k. This finds the
    # first few without a shape that depends on how many there are.
    running_count = xp.cumsum(is_blind)
    named = (running_count[None, :] <= xp.arange(NAMED)[:, None]).sum(1, dtype=np.int32)
    return BreachNotes(
        total_weight=weights.sum(),
        blind_weight=xp.where(network.blind, weights, 0).sum(),
        blind_count=is_blind.sum(dtype=np.int32),
        blind=xp.where(named < len(is_blind), named, -1),
        caveats=problem._caveats(),
        goal=network.goal,
        bandwidth=problem.bandwidth,
        words=target_set.words,
        weighted=target_set.is_weighted,
    )

"""`verify` for breach: NumPy float64, from the problem's inputs, with no code of any solver."""

import math
from collections.abc import Callable

import numpy as np
from jaxtyping import Bool, Float

from sensorjax.breach.base import BreachProblem
from sensorjax.breach.solution import BreachSchedule
from sensorjax.core.arrays import Scalar, rounding_slack
from sensorjax.core.problem import Choice
from sensorjax.core.solution import Solution, Verdict, claim_faults
from sensorjax.core.text import number
from sensorjax.core.vocabulary import Message, Vocabulary
from sensorjax.geometry.verify.turns import Active, Breaches


def check_schedule(problem: BreachProblem, schedule: Choice) -> Verdict:
    """Check a `Schedule`, or a bare one: a boolean matrix of slots × sites."""
    claims = schedule if isinstance(schedule, Solution) else None
    active, duration = slots_of(schedule, problem.field.n_sites)
    is_used = duration != 0
    active = active[is_used]
    faults = _duration_faults(duration) + _slot_faults(problem, active)

    claimed = math.nan if claims is None else claims.objective
    targets = problem.field.target_set
    breaches = targets.breaches(active, float(claimed) if problem.goal == "longest" else None)
    slot_error = 2 * targets.rounding  # a slot's breach is the difference of two sums
    objective = _objective(problem.goal, breaches, slot_error, claimed)

    if isinstance(claims, BreachSchedule) and claims.valid:
        faults += _account_faults(claims, is_used, breaches, slot_error)
    if objective == math.inf:
        faults.append("Something is never seen.")
    elif claims is not None:
        faults += claim_faults(claims, objective, maximise=False)
    return Verdict(objective, tuple(faults))


def slots_of(schedule: Choice, sites: int) -> tuple[Active, Float[np.ndarray, " slots"]]:
    """Who is awake in each slot of a schedule, and for how long."""
    if isinstance(schedule, Solution) and not hasattr(schedule, "active"):
        raise ValueError(f"This problem needs a Schedule, not a {type(schedule).__name__}.")
    active = np.asarray(getattr(schedule, "active", schedule))
    if active.ndim != 2 or active.shape[1] != sites or not np.isin(active, (0, 1)).all():
        raise ValueError(
            f"The schedule has shape {active.shape}: give one schedule, with true or false for "
            f"each slot and site, shape (slots, {sites})."
        )
    duration = np.asarray(getattr(schedule, "duration", np.ones(len(active))), np.float64)
    if duration.shape != (len(active),):
        raise ValueError(f"duration has shape {duration.shape}: give one for each slot.")
    return active.astype(bool), duration


def _duration_faults(duration: Float[np.ndarray, " slots"]) -> list[str]:
    """A slot lasts 1, or 0 if it is padding."""
    wrong = np.flatnonzero((duration != 1) & (duration != 0))
    if not len(wrong):
        return []
    complaint = f"lasts {number(duration[wrong[0]])}, not 1"
    return [Message(lambda words: f"{_slot(words, wrong[0])} {complaint}.")]


def _slot_faults(problem: BreachProblem, active: Active) -> list[str]:
    width = problem.bandwidth
    slots, sites = active.shape
    sizes = active.sum(1)
    turns = active.sum(0)
    rounded = math.floor if problem.full_slots else math.ceil
    wanted = rounded(sites / width)

    faults = []
    if slots != wanted:
        faults.append(f"There are {slots:,} slots, not {wanted:,}.")
    faults += _fault_at(_slot, sizes > width, f"is over the bandwidth of {width}")
    if problem.full_slots:
        faults += _fault_at(_slot, sizes < width, "is not full")
    faults += _fault_at(_site, turns > 1, "is in more than one slot")
    if not problem.full_slots:
        faults += _fault_at(_site, turns == 0, "is in no slot")
    return faults


def _fault_at(
    name: Callable[[Vocabulary, int], str], wrong: Bool[np.ndarray, " each"], complaint: str
) -> list[str]:
    """One fault that names the first slot or site that is `wrong`, or none."""
    if not wrong.any():
        return []
    others = f" ({wrong.sum():,} in all)" if wrong.sum() > 1 else ""
    first = int(wrong.argmax())
    return [Message(lambda words: f"{name(words, first)} {complaint}{others}.")]


def _slot(vocabulary: Vocabulary, index: int) -> str:
    return f"Slot {vocabulary.slot_id(index)}"


def _site(vocabulary: Vocabulary, index: int) -> str:
    return f"Site {vocabulary.site_id(index)}"


def _objective(goal: str, breaches: Breaches, slot_error: float, claimed: Scalar) -> float:
    """The true objective, or the `claimed` one if they differ only by each slot's error."""
    if goal == "longest":
        return breaches.longest
    if goal == "total":
        objective = float(breaches.by_slot.sum())
        error = len(breaches.by_slot) * slot_error
    else:
        objective = float(breaches.by_slot.max(initial=0))
        error = slot_error
    if claimed >= 0 and abs(claimed - objective) <= error:
        return float(claimed)
    return objective


def _account_faults(
    schedule: BreachSchedule, is_used: Bool[np.ndarray, " slots"], true: Breaches, slot_error: float
) -> list[str]:
    """The faults in what a schedule says of each slot's breach, and of the longest."""
    faults = []
    given = np.asarray(schedule.breach)
    slack = 10 * rounding_slack(given.dtype)
    has_each_slot = given.shape == is_used.shape
    if not (has_each_slot and np.allclose(given[is_used], true.by_slot, slack, slot_error)):
        faults.append("breach is not the weight that each slot leaves unseen.")
    if schedule.longest != true.longest and not math.isnan(true.longest):
        faults.append(
            f"The longest breach is {number(true.longest)}, not {number(schedule.longest)}."
        )
    return faults

"""`verify` for breach: NumPy float64, from the problem's inputs, with no code of any solver."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Bool, Float
from scipy import sparse

from sensorjax.breach.solution import BreachSchedule
from sensorjax.core.arrays import Csr, rounding_slack
from sensorjax.core.problem import Choice
from sensorjax.core.solution import Solution, Verdict, claim_faults
from sensorjax.core.text import number
from sensorjax.geometry.field import Field
from sensorjax.geometry.verify.pairs import sightings

if TYPE_CHECKING:
    from sensorjax.breach.problem import MinBreach

Active = Bool[np.ndarray, "slots sites"]
Awake = Bool[np.ndarray, " sites"]


def check_schedule(problem: MinBreach, schedule: Choice) -> Verdict:
    """`schedule` is a `Schedule`, or a bare one: a boolean matrix of slots × sites."""
    claims = schedule if isinstance(schedule, Solution) else None
    active, duration = slots_of(schedule, problem.field.n_sites)
    faults = [
        f"Slot {slot} lasts {number(duration[slot])}, not 1."
        for slot in np.flatnonzero((duration != 1) & (duration != 0))[:1]
    ]
    active = active[duration != 0]
    faults += _slot_faults(problem, active)
    field = problem.field
    goal = problem.goal
    if field.target_set.is_listed:
        breach, longest = _among_points(field, active)
        error = 0.0
    else:  # two ways to add up an area agree only to the region's rounding
        breach = np.array(list(map(_unseen_weight(field), active)))
        error = 2 * field.region.rounding
        longest = math.nan  # it takes many sweeps of the region, so only when it is the objective
        if goal == "longest":
            longest = _longest_in_region(field, active, getattr(claims, "objective", math.nan))
    objective = float(
        {"total": breach.sum(), "worst": breach.max(initial=0), "longest": longest}[goal]
    )
    terms = {"total": len(breach), "worst": 1, "longest": 0}[goal]
    if (
        claims is not None
        and claims.objective >= 0
        and terms
        and abs(claims.objective - objective) <= terms * error
    ):
        objective = float(claims.objective)
    if isinstance(claims, BreachSchedule) and claims.valid:
        given = np.asarray(claims.breach)
        slack = 10 * rounding_slack(given.dtype)
        if given.shape != duration.shape or not np.allclose(
            given[duration != 0], breach, slack, error
        ):
            faults.append("breach is not the weight that each slot leaves unseen.")
        if claims.longest != longest and not math.isnan(longest):
            faults.append(f"The longest breach is {number(longest)}, not {number(claims.longest)}.")
    if objective == math.inf:
        faults.append("Something is never seen.")
    elif claims is not None:
        faults += claim_faults(claims, objective, maximise=False)
    return Verdict(objective, tuple(faults))


def slots_of(schedule: Choice, sites: int) -> tuple[Active, Float[np.ndarray, " slots"]]:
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


def _slot_faults(problem: MinBreach, active: Active) -> list[str]:
    width = problem.bandwidth
    full = problem.full_slots
    wanted = (math.floor if full else math.ceil)(active.shape[1] / width)
    sizes = active.sum(1)
    turns = active.sum(0)
    faults = [f"There are {len(active):,} slots, not {wanted:,}."] if len(active) != wanted else []
    for wrong, fault in (
        (sizes > width, f"Slot {{}} is over the bandwidth of {width}"),
        ((sizes < width) & full, "Slot {} is not full"),
        (turns > 1, "Site {} is in more than one slot"),
        ((turns == 0) & (not full), "Site {} is in no slot"),
    ):
        if wrong.any():
            others = f" ({wrong.sum():,} in all)" if wrong.sum() > 1 else ""
            faults.append(f"{fault.format(wrong.argmax())}{others}.")
    return faults


def _among_points(field: Field, active: Active) -> tuple[Float[np.ndarray, " slots"], float]:
    """The breach of each slot, and the longest that a target waits."""
    weights = np.asarray(field.weights, np.float64) / len(field.modalities)
    awake = sparse.csr_array(active).astype(np.int64)
    sites = np.arange(field.n_sites)
    breach = np.zeros(len(active))
    longest = 0.0
    for modality in range(len(field.modalities)):
        links: Csr = sum(sightings(field, sites, k, modality) for k in range(len(field.sensors)))
        seen = (awake @ links.T).astype(bool).toarray()
        breach += [weights[~row].sum() for row in seen]
        waiting = np.zeros(len(weights), int)
        for row in (*seen, *seen):
            waiting = np.where(row | (weights == 0), 0, waiting + 1)
            longest = max(longest, float(waiting.max(initial=0)))
        if (weights[~seen.any(0)] > 0).any():
            longest = math.inf
    return breach, longest


def _longest_in_region(field: Field, active: Active, claimed: float) -> float:
    """A hole whose area is within the region's rounding may be counted or not."""

    unseen = _unseen_weight(field)
    least = _longest_run(active, lambda awake: unseen(awake) > 0)
    if not claimed > least:
        return least
    most = _longest_run(
        active, lambda on: field.target_set.uncovered_point(_counts(field, on)) is not None
    )
    return float(claimed) if claimed <= most else least


def _unseen_weight(field: Field) -> Callable[[Awake], float]:
    """A function for the weight of the region that some sensors leave unseen."""

    whole = field.target_set.covered_weight(
        _counts(field, np.zeros(field.n_sites, bool)), np.zeros(len(field.modalities), int)
    )

    def unseen(awake: Awake) -> float:
        each = np.eye(len(field.modalities), dtype=int)
        weight = whole - np.mean(
            [field.target_set.covered_weight(_counts(field, awake), q) for q in each]
        )
        return float(weight) if weight > _rounding(field) else 0.0

    return unseen


def _rounding(field: Field) -> float:
    return 0.0 if field.target_set.is_listed else field.region.rounding


def _counts(field: Field, awake: Awake) -> np.ndarray:
    return awake[:, None] * np.ones((1, len(field.sensors)), int)


def _longest_run(active: Active, leaves_hole: Callable[[Awake], bool]) -> float:
    """The most slots in a row, round the cycle, whose sensors together leave a hole."""
    if leaves_hole(active.sum(0) > 0):
        return math.inf
    longest = 0
    for start in range(len(active)):
        while leaves_hole(np.roll(active, -start, 0)[: longest + 1].sum(0) > 0):
            longest += 1
    return float(longest)

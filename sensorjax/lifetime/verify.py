"""`verify` for lifetimes: NumPy float64, from the problem's inputs, with no code of any solver."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse

from sensorjax.core.arrays import Csr
from sensorjax.core.problem import Choice
from sensorjax.core.solution import Schedule, Solution, Status, Verdict, claim_faults
from sensorjax.core.text import likewise, number, place_text
from sensorjax.core.vocabulary import Message, Vocabulary
from sensorjax.geometry.verify.pairs import sightings
from sensorjax.lifetime.base import LifetimeProblem

Active = Bool[np.ndarray, "slots sites"]
Durations = Float[np.ndarray, " slots"]

_TOLERANCE = 1e-8
_FLOAT32_TOLERANCE = 1e-5
"""A schedule that was found in float32 added its times in float32."""
_CELLS_AT_ONCE = 2**22
_LEAST_SPARSE_CELLS = 2**14
"""Fewer slots × sites than this do not repay a conversion to a sparse matrix."""


class _UsedSlots(NamedTuple):
    """The slots that have any duration."""

    active: Active
    duration: Durations
    position: Int[np.ndarray, " slots"]
    """The place of each in the whole schedule, by which a fault names it."""


class _Gaps(NamedTuple):
    """When too few sensors see each target, in one modality."""

    time: Float[np.ndarray, " targets"]
    first: Int[np.ndarray, " targets"]
    """The first such slot, or -1 if there is none."""


def check_lifetime(problem: LifetimeProblem, schedule: Choice) -> Verdict:
    """Check a `Schedule`, or a bare pair of `active` and `duration`."""
    active, duration = slots_of(schedule, problem.n_sites)
    margin = _FLOAT32_TOLERANCE if duration.dtype == np.float32 else _TOLERANCE
    duration = duration.astype(np.float64)
    if faults := _duration_faults(duration):
        return Verdict(math.nan, tuple(faults))

    used = np.flatnonzero(duration > 0)
    slots = _UsedSlots(active[used], duration[used], used)
    lifetime = math.fsum(slots.duration)
    faults = [
        *_battery_faults(problem, slots, margin),
        *(_coverage_faults(problem, slots, margin) or _hole_faults(problem, slots)),
        *_disjointness_faults(problem, slots),
        *_lifetime_faults(schedule, lifetime),
    ]
    return Verdict(lifetime, tuple(faults))


def slots_of(schedule: Choice, sites: int) -> tuple[Active, Durations]:
    """Who is awake in each slot of a schedule, and for how long."""
    if isinstance(schedule, Schedule):
        if np.ndim(schedule.status):
            raise ValueError(
                "This is a batch of schedules: verify each, as schedules[i], with its own problem."
            )
        schedule = schedule.active, schedule.duration
    if not isinstance(schedule, tuple | list) or len(schedule) != 2:
        raise ValueError(
            "This problem needs a Schedule or a pair (active, duration), not a "
            f"{type(schedule).__name__}."
        )
    active, duration = map(np.asarray, schedule)
    if duration.ndim != 1 or active.shape != (len(duration), sites):
        raise ValueError(
            f"active has shape {active.shape} and duration {duration.shape}: give a row for each "
            f"slot, and a column for each of the problem's {sites} sites."
        )
    is_boolean = active.dtype == bool or np.isin(active, (0, 1)).all()
    if duration.dtype.kind not in "iuf" or not is_boolean:
        raise ValueError("active must hold True and False, and duration must hold numbers.")
    return active.astype(bool), duration


def _duration_faults(duration: Durations) -> list[str]:
    wrong = np.flatnonzero(~(duration >= 0))  # so that NaN is wrong too
    if not len(wrong):
        return []
    complaint = f"lasts {number(duration[wrong[0]])}: a duration is 0 or more"
    return [Message(lambda words: f"Slot {words.slot_id(wrong[0])} {complaint}.")]


def _battery_faults(problem: LifetimeProblem, slots: _UsedSlots, margin: float) -> list[str]:
    slot, site = np.nonzero(slots.active)
    awake = np.bincount(site, slots.duration[slot], problem.n_sites)
    battery = np.asarray(problem.battery, np.float64)
    drained = np.flatnonzero(awake > battery * (1 + margin))
    if not len(drained):
        return []

    first = drained[0]
    complaint = f"is awake for {awake[first]:,.10g}, on a battery of {battery[first]:,.10g}"
    others = likewise(len(drained), "sensor")
    return [Message(lambda words: f"Sensor {words.site_id(first)} {complaint}{others}.")]


def _disjointness_faults(problem: LifetimeProblem, slots: _UsedSlots) -> list[str]:
    if not problem.disjoint:
        return []
    shared = np.flatnonzero(slots.active.sum(0) > 1)
    if not len(shared):
        return []

    def wording(words: Vocabulary) -> str:
        others = likewise(len(shared), "sensor")
        sensor = words.site_id(shared[0])
        return f"The covers are not disjoint: sensor {sensor} is in several{others}."

    return [Message(wording)]


def _lifetime_faults(schedule: Choice, lifetime: float) -> list[str]:
    """The faults in what a solution claims. A bare schedule need only last for some time."""
    if not isinstance(schedule, Solution):
        return [] if lifetime else ["No slot has any duration."]
    if lifetime < math.inf:
        return claim_faults(schedule, lifetime, maximise=True)
    if schedule.objective == schedule.bound == math.inf and schedule.status == Status.OPTIMAL:
        return []
    return [f"The objective is inf, not {number(schedule.objective)}."]


def _coverage_faults(problem: LifetimeProblem, slots: _UsedSlots, margin: float) -> list[str]:
    field = problem.points
    share = np.ones(field.n_targets) if problem.share is None else np.asarray(problem.share, float)
    q = _demand(problem)
    faults = []
    for modality, name in enumerate(field.modalities):
        gaps = _gaps(problem, slots, modality, q[:, modality])
        purpose = f" for {name}" if name else ""
        faults += _lapse_faults(problem, slots, gaps, share, purpose)
        faults += _share_faults(problem, slots, gaps, share, purpose, margin)
    return faults


def _demand(problem: LifetimeProblem) -> Int[np.ndarray, "targets modalities"]:
    """What each target needs. Which are out of reach is worked out again, and not believed."""
    q = np.asarray(problem.given_q)
    if problem.q_if_reachable is None:
        return q

    charged = np.flatnonzero(np.asarray(problem.battery) > 0)
    is_reachable = np.ones(len(q), bool)
    for modality in range(q.shape[1]):
        in_range = _seen_from(problem, charged, modality) @ np.ones(len(charged), np.int32)
        is_reachable &= in_range >= q[:, modality]
    return np.where(is_reachable[:, None], q, 0)


def _seen_from(problem: LifetimeProblem, sites: Int[np.ndarray, " sites"], modality: int) -> Csr:
    """Targets × these sites. A site counts once, whichever of its types see."""
    field = problem.points
    sees: Csr = sightings(field, sites, 0, modality)
    for kind in range(1, len(field.sensors)):
        sees = sees.maximum(sightings(field, sites, kind, modality))
    return sees


def _gaps(
    problem: LifetimeProblem, slots: _UsedSlots, modality: int, q: Int[np.ndarray, " targets"]
) -> _Gaps:
    field = problem.points
    sites = np.flatnonzero(slots.active.any(0))
    sees = _seen_from(problem, sites, modality)

    time = np.zeros(field.n_targets)
    first = np.full(field.n_targets, -1)
    step = max(_CELLS_AT_ONCE // max(field.n_targets, 1), 1)
    for start in reversed(range(0, len(slots.duration), step)):  # so that the earliest gap stays
        block = slice(start, start + step)
        awake = slots.active[block, sites].T.astype(np.int32)
        if awake.size < _LEAST_SPARSE_CELLS:
            depth = sees @ awake
        else:
            depth = (sees @ sparse.csr_array(awake)).toarray()
        is_unmet = depth < q[:, None]
        time += np.where(is_unmet, slots.duration[None, block], 0).sum(1)
        first = np.where(is_unmet.any(1), start + is_unmet.argmax(1), first)
    return _Gaps(time, first)


def _lapse_faults(
    problem: LifetimeProblem,
    slots: _UsedSlots,
    gaps: _Gaps,
    share: Float[np.ndarray, " targets"],
    purpose: str,
) -> list[str]:
    """A fault for the first slot that misses a target which must be seen throughout."""
    missed = np.flatnonzero((share == 1) & (gaps.first >= 0))
    if not len(missed):
        return []
    target = missed[gaps.first[missed].argmin()]
    slot = int(slots.position[gaps.first[target]])

    def wording(words: Vocabulary) -> str:
        what = f"{_target(problem, target, words)}{purpose}{_others(problem, len(missed))}"
        return f"In slot {words.slot_id(slot)}, too few sensors see {what}."

    return [Message(wording)]


def _share_faults(
    problem: LifetimeProblem,
    slots: _UsedSlots,
    gaps: _Gaps,
    share: Float[np.ndarray, " targets"],
    purpose: str,
    margin: float,
) -> list[str]:
    """A fault for the first target that is seen for less than its share of the time."""
    targets = np.flatnonzero((share > 0) & (share < 1) & (gaps.first >= 0))
    lifetime = slots.duration.sum()
    seen = np.zeros(len(targets))
    if lifetime < math.inf:
        seen = 1 - gaps.time[targets] / lifetime
    short = np.flatnonzero(seen < share[targets] - margin)
    if not len(short):
        return []
    target = int(targets[short[0]])

    def wording(words: Vocabulary) -> str:
        return (
            f"Enough sensors see {_target(problem, target, words)}{purpose} for "
            f"{number(seen[short[0]])} of the time, not {number(share[target])}"
            f"{_others(problem, len(short))}."
        )

    return [Message(wording)]


def _hole_faults(problem: LifetimeProblem, slots: _UsedSlots) -> list[str]:
    """The solvers read the same faces as the check of coverage, so look at the shapes too."""
    if problem.faces is None or not problem.wants_all:
        return []
    field = problem.field
    q = np.asarray(problem.q).max(0, initial=0)
    _, distinct = np.unique(slots.active, axis=0, return_index=True)
    for slot in np.sort(distinct):
        counts = np.repeat(slots.active[slot, :, None], len(field.sensors), axis=1)
        hole = field.target_set.uncovered_point(counts, q)
        if hole is not None:
            return [_hole_fault(int(slots.position[slot]), hole)]
    return []


def _hole_fault(slot: int, hole: Float[np.ndarray, " dimensions"]) -> Message:
    complaint = f"too few sensors see the point {place_text(hole)}"
    return Message(lambda words: f"In slot {words.slot_id(slot)}, {complaint}.")


def _target(problem: LifetimeProblem, row: int, vocabulary: Vocabulary) -> str:
    """Name one target or, on lines and areas, its place."""
    target_set = problem.field.target_set
    places = target_set.places_of(problem.points, np.array([row]))
    return target_set.words.named([row], places, 1, vocabulary)


def _others(problem: LifetimeProblem, count: int) -> str:
    """The end of a fault that has named the first of `count` targets."""
    if count == 1:
        return ""
    return f"; likewise {problem.field.target_set.words.others(count - 1)}"

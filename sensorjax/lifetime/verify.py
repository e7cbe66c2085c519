"""`verify` for lifetimes: NumPy float64, from the problem's inputs, with no code of any solver."""

import math

import numpy as np
from jaxtyping import Bool, Float
from scipy import sparse

from sensorjax.core.arrays import Csr
from sensorjax.core.problem import Choice
from sensorjax.core.solution import Schedule, Solution, Status, Verdict, claim_faults
from sensorjax.core.text import number, place_text, plural
from sensorjax.geometry.verify.pairs import sightings
from sensorjax.lifetime.base import LifetimeProblem

_CELLS_AT_ONCE = 2**22


def check_lifetime(problem: LifetimeProblem, schedule: Choice) -> Verdict:
    """`schedule` is a `Schedule`, or a bare pair of `active` and `duration`."""
    active, duration = slots_of(schedule, problem.n_sites)
    # A schedule found in float32 added its times in float32.
    margin = 1e-5 if duration.dtype == np.float32 else 1e-8
    duration = duration.astype(np.float64)
    if len(wrong := np.flatnonzero(~(duration >= 0))):
        fault = f"Slot {wrong[0]} lasts {number(duration[wrong[0]])}: a duration is 0 or more."
        return Verdict(math.nan, (fault,))
    used = np.flatnonzero(duration > 0)
    active = active[used]
    duration = duration[used]
    objective = math.fsum(duration)

    faults = _battery_faults(problem, active, duration, margin)
    unseen = _coverage_faults(problem, active, duration, used, margin)
    if problem.faces is not None and problem.share is None and not unseen:
        unseen = _region_faults(problem, active, used)
    faults += unseen
    if problem.disjoint and len(twice := np.flatnonzero(active.sum(0) > 1)):
        faults.append(
            f"The covers are not disjoint: sensor {twice[0]} is in several{_more(twice)}."
        )
    if not isinstance(schedule, Solution):
        faults += [] if objective else ["No slot has any duration."]
    elif objective < math.inf:
        faults += claim_faults(schedule, objective, maximise=True)
    elif (
        not (schedule.objective == schedule.bound == math.inf) or schedule.status != Status.OPTIMAL
    ):
        faults.append(f"The objective is inf, not {number(schedule.objective)}.")
    return Verdict(objective, tuple(faults))


def slots_of(schedule: Choice, sites: int) -> tuple[Bool[np.ndarray, "slots sites"], np.ndarray]:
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
    if duration.dtype.kind not in "iuf" or not (
        active.dtype == bool or np.isin(active, (0, 1)).all()
    ):
        raise ValueError("active must hold True and False, and duration must hold numbers.")
    return active.astype(bool), duration


def _battery_faults(
    problem: LifetimeProblem,
    active: np.ndarray,
    duration: Float[np.ndarray, " slots"],
    margin: float,
) -> list[str]:
    slot, site = np.nonzero(active)
    awake = np.bincount(site, duration[slot], problem.n_sites)
    battery = np.asarray(problem.battery, np.float64)
    if not len(over := np.flatnonzero(awake > battery * (1 + margin))):
        return []
    first = over[0]
    return [
        f"Sensor {first} is awake for {awake[first]:,.10g}, on a battery of "
        f"{battery[first]:,.10g}{_more(over)}."
    ]


def _coverage_faults(
    problem: LifetimeProblem,
    active: np.ndarray,
    duration: np.ndarray,
    labels: np.ndarray,
    margin: float,
) -> list[str]:
    field = problem.points
    faults = []
    share = np.ones(field.n_targets) if problem.share is None else np.asarray(problem.share, float)
    sites = np.flatnonzero(active.any(0))
    total = duration.sum()
    for modality, name in enumerate(field.modalities):
        sees: Csr = sightings(field, sites, 0, modality)
        for kind in range(1, len(field.sensors)):  # a site counts once, whichever types see
            sees = sees.maximum(sightings(field, sites, kind, modality))
        q = np.asarray(problem.q)[:, modality]
        unseen = np.zeros(field.n_targets)
        first = np.full(field.n_targets, -1)
        step = max(_CELLS_AT_ONCE // max(field.n_targets, 1), 1)
        for start in range(0, len(duration), step)[::-1]:
            awake = active[start : start + step, sites].T.astype(np.int32)
            few = awake.size < 2**14  # too few to repay a conversion
            depth = sees @ awake if few else (sees @ sparse.csr_array(awake)).toarray()
            unmet = depth < q[:, None]
            unseen += np.where(unmet, duration[None, start : start + step], 0).sum(1)
            first = np.where(unmet.any(1), start + unmet.argmax(1), first)
        what = f" for {name}" if name else ""
        if len(lost := np.flatnonzero((share == 1) & (first >= 0))):
            target = lost[first[lost].argmin()]
            faults.append(
                f"In slot {labels[first[target]]}, too few sensors see "
                f"{_target(problem, target)}{what}{_more(lost, 'target')}."
            )
        part = np.flatnonzero((share > 0) & (share < 1) & (first >= 0))
        seen = 1 - unseen[part] / total if total < math.inf else np.zeros(len(part))
        if len(low := np.flatnonzero(seen < share[part] - margin)):
            target = int(part[low[0]])
            faults.append(
                f"Enough sensors see {_target(problem, target)}{what} for {number(seen[low[0]])} "
                f"of the time, not {number(share[target])}{_more(low, 'target')}."
            )
    return faults


def _region_faults(problem: LifetimeProblem, active: np.ndarray, labels: np.ndarray) -> list[str]:
    """The solvers read the same faces as the check above, so look at the polygon itself too."""

    field = problem.field
    q = np.asarray(problem.q).max(0, initial=0)
    for slot in np.sort(np.unique(active, axis=0, return_index=True)[1]):
        counts = np.repeat(active[slot, :, None], len(field.sensors), axis=1)
        if (hole := field.target_set.uncovered_point(counts, q)) is not None:
            return [f"In slot {labels[slot]}, too few sensors see the point {place_text(hole)}."]
    return []


def _target(problem: LifetimeProblem, index: int | np.integer) -> str:
    if problem.faces is None:
        return f"target {index}"
    return f"the point {place_text(np.asarray(problem.faces.targets)[index])}"


def _more(places: np.ndarray, noun: str = "sensor") -> str:
    return f"; likewise {plural(len(places) - 1, f'more {noun}')}" if len(places) > 1 else ""

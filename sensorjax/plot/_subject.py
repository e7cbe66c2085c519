"""From whatever the user holds to the arrays that a picture shows."""

import dataclasses
import functools
import operator
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse

from sensorjax.breach.problem import MinBreach
from sensorjax.core.arrays import is_traced
from sensorjax.core.problem import Choice, Problem
from sensorjax.core.solution import Schedule, Solution, Status
from sensorjax.core.text import plural
from sensorjax.facility.impact.problem import MinImpact
from sensorjax.facility.radius.problem import MinRadius
from sensorjax.geometry.field import Field
from sensorjax.geometry.targets.distances import at_radius
from sensorjax.lifetime.problem import MaxLifetime
from sensorjax.placement.detection.problem import MinCostDetection
from sensorjax.placement.verify import plan_counts

_NO_ANSWER = (Status.INFEASIBLE, Status.UNKNOWN)

Subject = Problem | Field
"""What a picture is of."""


def unpack(problem: object, solution: Choice) -> tuple[Field, Any, Any]:
    """The field, the problem if there is one, and the answer. A layout brings its own problem."""
    for layout in (solution, problem):
        if isinstance(layout, Solution) and hasattr(layout, "positions"):
            problem, solution = layout.problem, layout  # pyright: ignore[reportAttributeAccessIssue]
            break
    if not isinstance(problem, Problem | Field):
        raise ValueError(
            f"problem is a {type(problem).__name__}: give the problem first and then its "
            "solution, as in plot(problem, plan)."
        )
    if is_traced(problem, solution):
        raise ValueError("Pictures need concrete numbers: draw outside jit and vmap.")
    if isinstance(solution, Solution) and np.ndim(solution.status):
        raise ValueError("This is a batch: draw one of it, as solutions[i], with its own problem.")
    if isinstance(problem, MinCostDetection):
        raise ValueError(
            "A MinCostDetection has no ranges to draw. For a map of its plan, give a field, as in "
            "plot(soft_field.harden(), plan)."
        )
    rules: Any = jax.tree.map(np.asarray, problem)
    if isinstance(rules, MinRadius) and solution is not None:
        return at_radius(rules.field, rules.check(solution).objective), rules, solution
    return (rules, None, solution) if isinstance(rules, Field) else (rules.field, rules, solution)


def headline(solution: Choice, lines: int = 1) -> list[str]:
    return solution.explain().split("\n")[:lines] if isinstance(solution, Solution) else []


def slots_of(field: Field, schedule: Any) -> tuple[np.ndarray, Float[np.ndarray, " slots"]]:
    """Each slot's awake sensors and duration, without padding, from a `Schedule`, a pair
    (active, duration), or `active` alone."""
    if schedule is None or (isinstance(schedule, Solution) and not isinstance(schedule, Schedule)):
        raise ValueError(f"This picture needs a Schedule, not a {type(schedule).__name__}.")
    if isinstance(schedule, Schedule):
        schedule = schedule.active, np.where(schedule.valid, schedule.duration, 0)
    paired = isinstance(schedule, tuple | list) and len(schedule) == 2 and np.ndim(schedule[0]) == 2
    active = np.asarray(schedule[0] if paired else schedule, bool)
    duration = np.asarray(schedule[1], float) if paired else np.ones(active.shape[:1])
    if duration.ndim != 1 or active.shape != (len(duration), field.n_sites):
        raise ValueError(
            f"The schedule has shape {active.shape}: give a row for each slot, and a column for "
            f"each of the problem's {field.n_sites} sites."
        )
    used = duration > 0
    return active[used], np.where(np.isinf(duration[used]), 1, duration[used])


def seen_in_slots(field: Field, active: np.ndarray, q: np.ndarray) -> sparse.csr_array:
    """A sparse matrix with a row per target and modality, and a column per slot."""
    covers = field.covers.to_scipy()
    types = len(field.sensors)
    # A sum of booleans is their union, so a site counts once, whichever of its types see.
    links = functools.reduce(operator.add, (covers[:, kind::types] for kind in range(types)))
    depth = sparse.csr_array(links.astype(np.int32) @ sparse.csr_array(active.T))
    depth.data = (depth.data >= q.repeat(np.diff(depth.indptr))).astype(np.int32)
    return depth


@dataclasses.dataclass(frozen=True)
class Deployment:
    """The sensors that are on at one time."""

    field: Field
    problem: Any
    counts: Int[np.ndarray, "sites types"]
    possible: Int[np.ndarray, "sites types"] | None
    """Where there is no plan to show: all the sensors that the sites could hold."""
    title: list[str]

    @classmethod
    def of(cls, problem: Subject, solution: Choice, slot: int | None = None) -> "Deployment":
        field, problem, solution = unpack(problem, solution)
        failed = isinstance(solution, Solution) and solution.status in _NO_ANSWER
        shape = (field.n_sites, len(field.sensors))
        title = headline(solution, 1 if failed else 2)
        scheduled = problem is None and isinstance(solution, Schedule)
        if scheduled or isinstance(problem, MaxLifetime | MinBreach):
            awake = np.ones(field.n_sites, bool)
            if slot is not None:
                active, _ = slots_of(field, solution)
                if not isinstance(slot, int | np.integer) or not 0 <= slot < len(active):
                    raise ValueError(f"slot is {slot!r}: there are {len(active)}, counted from 0.")
                awake = active[slot]
                title = [f"Slot {slot + 1} of {len(active)}: {plural(awake.sum(), 'sensor')}."]
            elif not failed:
                title = ["All sensors awake."]
            return cls(field, problem, awake[:, None] * np.ones((1, shape[1]), int), None, title)
        if slot is not None:
            raise ValueError("slot chooses among the slots of a schedule: leave it out for a plan.")
        if solution is not None and not failed:
            # A layout is no Placement, but has its counts.
            counts = getattr(solution, "counts", solution)
            return cls(field, problem, plan_counts(counts, shape), None, title)
        held, barred = (getattr(problem, name, None) for name in ("existing", "forbidden"))
        counts = np.zeros(shape, int) if held is None else np.asarray(held, int)
        free = np.ones(shape, int) if barred is None else ~barred
        possible = np.maximum(counts, free * getattr(problem, "copies", 1))
        return cls(field, problem, counts, possible, title)

    @property
    def seeing(self) -> Int[np.ndarray, "sites types"]:
        """The sensors by which coverage is judged."""
        return self.counts if self.possible is None else self.possible

    @property
    def q(self) -> Int[np.ndarray, "#targets modalities"]:
        q = np.asarray(getattr(self.problem, "q", np.ones((1, len(self.field.modalities)), int)))
        if isinstance(self.problem, MinImpact):  # an undetected target is allowed, and still shown
            return q.clip(1)
        return q if self.field.target_set.is_listed else q.max(0, initial=0)[None]

    def depth(self) -> Int[np.ndarray, "targets modalities"]:
        """At point targets."""
        shape = (self.field.n_targets, len(self.field.modalities))
        return np.asarray(self.field.depth(self.seeing)).reshape(shape)

    def under_covered(self) -> Bool[np.ndarray, " targets"]:
        return np.asarray((self.depth() < self.q).any(1))

    @property
    def sites(self) -> Float[np.ndarray, "sites dimensions"]:
        return np.asarray(self.field.sites, float)

    def ranges(self, counts: np.ndarray) -> Iterator[tuple[int, int, np.ndarray, np.ndarray]]:
        """For each type and each of its modalities: those two, its sites and their radii."""
        for kind, sensor in enumerate(self.field.sensors):
            sites = np.flatnonzero(counts[:, kind] > 0)
            for name, radius in zip(sensor.modalities, sensor.ranges, strict=True):
                radii = np.broadcast_to(np.asarray(radius, float), self.field.n_sites)[sites]
                yield kind, self.field.modalities.index(name), sites, radii

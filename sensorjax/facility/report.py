"""From a method's result, or from a user's choice, to a `FacilityPlacement`."""

from __future__ import annotations

import dataclasses
import math
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Bool

from sensorjax.core.incumbent import Result
from sensorjax.core.problem import Choice
from sensorjax.core.solution import Verdict, judge
from sensorjax.core.text import NAMED
from sensorjax.cover.instance import Chosen
from sensorjax.facility.instance import FacilityInstance
from sensorjax.facility.solution import FacilityPlacement
from sensorjax.geometry.nearest import distances_of
from sensorjax.geometry.targets.base import Counts
from sensorjax.placement.solution import Cause, Shortfall
from sensorjax.placement.verify import plan_counts

if TYPE_CHECKING:
    from sensorjax.facility.problem import FacilityProblem


def solution_of(
    instance: FacilityInstance, result: Result[Chosen], *, prune: bool
) -> FacilityPlacement:
    plan = result.answer
    problem = instance.problem
    if plan is not None and (objective := instance.score(plan)[0]) < math.inf:
        counts = instance.counts(instance.pruned(plan) if prune else plan)
        claims = judge(objective, result.bound, valid=True, maximise=False)
        return _placement(problem, counts, claims)
    counts = instance.counts(np.zeros(instance.columns.columns, bool))
    claims = judge(math.inf, result.bound, valid=False, maximise=False)
    failed = _placement(problem, counts, claims)
    timed_out = bool(instance.timed_out and result.bound < math.inf)
    notes = dataclasses.replace(failed.notes, shortfall=_shortfall(problem, counts, timed_out))
    return dataclasses.replace(failed, cost=claims[1], notes=notes)


def evaluate_choice(
    kind: type[FacilityInstance], problem: FacilityProblem, choice: Choice, verdict: Verdict | None
) -> FacilityPlacement:
    if verdict is None:
        raise ValueError(
            f"{type(problem).__name__} is scored on the host: call this outside jit, vmap and "
            "batched."
        )
    counts = plan_counts(choice, np.shape(problem.field.costs)).astype(np.int32)
    bound = min(kind(problem).simple_bound, verdict.objective)
    claims = judge(verdict.objective, bound, valid=verdict.ok, maximise=False, given=True)
    return _placement(problem, counts, claims)


def _placement(problem: FacilityProblem, counts: Counts, claims: tuple) -> FacilityPlacement:
    field = problem.field
    siting = problem.siting
    plan = siting.family.evaluate(siting, counts, Verdict(0.0))
    members = {member.name: getattr(plan, member.name) for member in dataclasses.fields(plan)}
    straight = problem.goal == "impact" and field.sensing.metric.is_straight
    budget = [("the budget", "raise the budget")] * (problem.budget is not None)
    notes = dataclasses.replace(
        members["notes"],
        shortfall=_named(Cause.NOTHING, np.zeros(0, bool)),
        total_weight=np.asarray(field.weights.sum(), float),
        goal="distance" if straight else problem.goal,
        weighted=not field.unit_weights,
        linear=getattr(field.region, "linear", False),
        obstacles=(*budget, *members["notes"].obstacles) or (("the rules", "add sites"),),
    )
    covered = _reached(problem, counts, np.maximum(problem.q, problem.goal == "impact"))
    members |= dict(zip(("status", "objective", "bound"), claims, strict=True))
    members |= {"covered": covered if field.target_set.is_listed else None, "notes": notes}
    return FacilityPlacement(**members)


def _reached(
    problem: FacilityProblem, counts: Counts, q: np.ndarray
) -> Bool[np.ndarray, " targets"]:
    """Whether `q` of these sensors reach each target, however far away they are."""
    if not problem.field.target_set.is_listed:
        return q[:, 0] <= counts.sum()
    options = np.arange(counts.size).repeat(counts.ravel().clip(0, q.max(initial=0)))
    distances = distances_of(problem.field, options)
    among = np.ones(len(options), bool)
    nearest = distances.nearest(among, q.ravel(), np.arange(q.size))
    return np.asarray((nearest.counts.reshape(q.shape) >= q).all(1))


def _shortfall(problem: FacilityProblem, existing: Counts, timed_out: bool) -> Shortfall:
    """The targets that stand in the way, by the first cause that holds for any."""
    anywhere = np.maximum(existing, problem.copies)
    allowed = np.where(
        False if problem.forbidden is None else problem.forbidden, existing, anywhere
    )
    for cause, counts in ((Cause.RANGE, anywhere), (Cause.FORBIDDEN, allowed)):
        if (missed := ~_reached(problem, counts, problem.q)).any():
            return _named(cause, missed)
    return _named(Cause.TIME if timed_out else Cause.RULES, np.zeros(0, bool))


def _named(cause: Cause, missed: Bool[np.ndarray, " targets"]) -> Shortfall:
    targets = np.r_[np.flatnonzero(missed), [-1] * NAMED][:NAMED].astype(np.int32)
    count = np.asarray(missed.sum(), np.int32)
    return Shortfall(np.asarray(cause, np.int32), count, targets, np.full(NAMED, np.inf))

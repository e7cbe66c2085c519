"""From a method's result, or from a user's choice, to a `FacilityPlacement`."""

import dataclasses
import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from sensorjax.core.incumbent import Result
from sensorjax.core.problem import Choice
from sensorjax.core.solution import Claims, Verdict, judge
from sensorjax.cover.instance import Chosen
from sensorjax.facility.instance import FacilityInstance
from sensorjax.facility.problem import FacilityProblem
from sensorjax.facility.solution import FacilityPlacement
from sensorjax.geometry.targets.base import Counts
from sensorjax.geometry.targets.distances import given_distances
from sensorjax.placement.model import cost_of_new
from sensorjax.placement.notes import Cause, Goal, PlacementNotes, Shortfall
from sensorjax.placement.rules.rule_set import BUDGET_OBSTACLE
from sensorjax.placement.verify import plan_counts

P = TypeVar("P", bound=FacilityProblem)


def solution_of(
    instance: FacilityInstance, result: Result[Chosen], *, prune: bool
) -> FacilityPlacement:
    """The solution for what a method found."""
    plan = result.answer
    objective = math.inf if plan is None else instance.score(plan)[0]
    if plan is None or objective == math.inf:
        return _failure(instance, float(result.bound))

    if prune:
        plan = instance.pruned(plan)
    claims = judge(objective, result.bound, valid=True, maximise=False)
    return _placement(instance, instance.counts(plan), claims, Shortfall.of(Cause.NOTHING))


def evaluate_choice(
    instance_of: Callable[[P], FacilityInstance],
    problem: P,
    choice: Choice,
    verdict: Verdict | None,
) -> FacilityPlacement:
    """The solution for a user's choice, whose objective is the one that `verify` found."""
    if verdict is None:
        raise ValueError(
            f"{type(problem).__name__} is scored on the host: call this outside jit, vmap and "
            "batched."
        )
    counts = plan_counts(choice, problem.rules.shape).astype(np.int32)
    instance = instance_of(problem)
    bound = min(instance.simple_bound, verdict.objective)
    claims = judge(verdict.objective, bound, valid=verdict.ok, maximise=False, given=True)
    return _placement(instance, counts, claims, Shortfall.of(Cause.NOTHING))


def _failure(instance: FacilityInstance, bound: float) -> FacilityPlacement:
    existing = instance.counts(np.zeros(instance.columns.columns, bool))
    claims = judge(math.inf, bound, valid=False, maximise=False)
    shortfall = _shortfall(instance, existing, timed_out=instance.timed_out and bound < math.inf)
    plan = _placement(instance, existing, claims, shortfall)
    return dataclasses.replace(plan, cost=claims.objective)


def _placement(
    instance: FacilityInstance, counts: Counts, claims: Claims, shortfall: Shortfall
) -> FacilityPlacement:
    problem = instance.problem
    field = problem.field
    target_set = field.target_set

    # A target that may go undetected needs no sensor, but is not `covered` without one.
    q = np.maximum(problem.q, 1) if problem.goal == "impact" else problem.q
    covered = target_set.by_target(instance.reached(counts, q))
    notes = PlacementNotes.of(
        problem,
        _goal(problem),
        shortfall,
        field.weights.sum(),
        weighted=target_set.is_weighted,
        weight=None if covered is None else np.asarray(field.weights[covered].sum(), float),
    )
    if problem.budget is not None:
        notes = dataclasses.replace(notes, obstacles=(BUDGET_OBSTACLE, *notes.obstacles))
    cost = cost_of_new(problem, counts)
    return FacilityPlacement(*claims, np.any(counts, axis=1), counts, covered, cost, notes)


def _goal(problem: FacilityProblem) -> Goal:
    """An impact is called a distance, unless it comes from a table that may hold anything."""
    if problem.goal == "impact" and given_distances(problem.field) is None:
        return "distance"
    return problem.goal


def _shortfall(instance: FacilityInstance, existing: Counts, *, timed_out: bool) -> Shortfall:
    """The targets that stand in the way, by the first cause that holds for any."""
    problem = instance.problem
    everywhere = np.maximum(existing, problem.copies)
    allowed = everywhere
    if problem.forbidden is not None:
        allowed = np.where(problem.forbidden, existing, everywhere)

    for cause, counts in ((Cause.RANGE, everywhere), (Cause.FORBIDDEN, allowed)):
        missed = np.flatnonzero(~instance.reached(counts, problem.q))
        if len(missed):
            shortfall = Shortfall.of(cause, missed)
            places = problem.field.target_set.places_of(problem.field, shortfall.targets)
            return dataclasses.replace(shortfall, places=places)
    return Shortfall.of(Cause.TIME if timed_out else Cause.RULES)

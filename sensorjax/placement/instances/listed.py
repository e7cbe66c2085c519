"""A problem whose rows can all be listed, as the engine's instance."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from sensorjax.core.arrays import AnyArray
from sensorjax.core.deadline import Deadline
from sensorjax.core.incumbent import Instance, Result, Run, Solver
from sensorjax.core.problem import Reduction
from sensorjax.core.relation import Merged, Relation
from sensorjax.cover.greedy import complete, pruned
from sensorjax.cover.instance import Chosen, CoverInstance
from sensorjax.cover.lists import Lists
from sensorjax.cover.rules import Conflicts, Limits, Rule
from sensorjax.geometry.targets.base import Counts, TargetSet
from sensorjax.placement.instances.product import ProductInstance
from sensorjax.placement.model import Model, build_model, columns_of
from sensorjax.placement.report import report
from sensorjax.placement.solution import Placement

if TYPE_CHECKING:
    from sensorjax.placement.problem import PlacementProblem


class ListedProblem:
    """A concrete `problem`, which is `points` as rows: its instance, and the way back to a plan."""

    def __init__(
        self,
        problem: PlacementProblem,
        points: PlacementProblem,
        *,
        prune: bool,
        merge: bool = True,
    ) -> None:
        self.problem = problem
        self.points = points
        self.model = build_model(points)
        self.cover = instance_of(self.model, merge=merge)
        self.prune = prune and self.model.alpha is None

    def solution(self, result: Result[Chosen]) -> Placement:
        cover = self.cover
        chosen = result.answer
        if chosen is not None:
            prunes = self.prune and (cover.partial or cover.covered(chosen).all())
            chosen = in_model(cover, pruned(cover, chosen) if prunes else chosen, self.model)
        return report(self.problem, self.points, self.model, chosen, result.bound)

    def reduction(self) -> Reduction[Chosen]:
        return Reduction(_with_goal(self.cover, self.model), self.solution)


def solve_model(model: Model, solver: Solver, deadline: Deadline, key: AnyArray) -> Run[Chosen]:
    """For one lane of a traced model, on the host. The plans are in the model's columns."""
    cover = instance_of(model, merge=True)
    run = Run(_with_goal(cover, model), deadline, key)
    run.instance.solve_by(solver, run)
    if run.best is not None and model.alpha is None:
        run.best = pruned(cover, run.best)
    run.best, run.attempt = (
        None if plan is None else in_model(cover, plan, model) for plan in (run.best, run.attempt)
    )
    return run


def _with_goal(cover: CoverInstance, model: Model) -> Instance[Chosen]:
    return cover if model.alpha is None else ProductInstance(cover, float(model.alpha))


def repaired(cover: CoverInstance, problem: PlacementProblem, counts: Counts) -> Chosen:
    """A plan of the instance, made from sensors that may leave holes or break rules."""
    return complete(cover, np.flatnonzero(columns_of(problem, counts)[cover.origin]))


def pattern_of(problem: PlacementProblem, rows: TargetSet) -> Counts | None:
    """The field's regular pattern, beside the existing sensors."""
    usable = (
        np.ones(problem.field.costs.shape, bool)
        if problem.forbidden is None
        else ~problem.forbidden
    )
    counts = rows.pattern(usable, problem.most_q)
    existing = problem.existing
    if counts is None or existing is None:
        return counts
    return np.where(existing.any(1, keepdims=True), existing, counts)


def instance_of(model: Model, *, merge: bool = False) -> CoverInstance:
    """The instance of the allowed and affordable columns. Its `origin` indexes the model's.

    With `merge`, targets that share their rows in a `Merged` relation, and demand the same, become
    one target of their summed weight.
    """
    covers = model.covers
    (rows, columns) = model.covers.shape
    demand = _filled(model.demand, rows, np.int32)
    weight = _filled(model.weight, rows // model.modalities, float)
    if merge and isinstance(covers, Merged):
        matrix, demand, weight = _merged(covers, demand, weight, model.modalities)
    else:
        matrix = covers.to_scipy()
    whole = CoverInstance(
        by_row=Lists.of(matrix),
        demand=demand,
        weight=weight,
        cost=_filled(model.cost, columns, float),
        origin=np.arange(columns),
        rules=_rules(model),
        budget=math.inf if model.budget is None else float(model.budget),
        partial=model.partial,
        modalities=model.modalities,
    )
    return whole.with_columns(np.asarray(model.everything()) & whole.affords(whole.cost))


def in_model(instance: CoverInstance, chosen: Chosen, model: Model) -> Chosen:
    """`chosen` as a mask over the columns of the model that `instance` came from."""
    return instance.lift(chosen, model.covers.shape[1])


def _filled(values: AnyArray | None, length: int, dtype: type) -> np.ndarray:
    return np.ones(length, dtype) if values is None else np.asarray(values, dtype)


def _rules(model: Model) -> tuple[Rule, ...]:
    def matrix(relation: Relation) -> sparse.csr_array:
        return sparse.csr_array(relation.to_scipy(), dtype=np.int32)

    rules: list[Rule] = []
    if model.conflicts is not None and (pairs := matrix(model.conflicts)).nnz:
        rules.append(Conflicts(pairs))
    if model.groups is not None:
        site = None if model.site is None else np.asarray(model.site)
        rules.append(Limits(matrix(model.groups), np.asarray(model.room, np.int32), site))
    return tuple(rules)


def _merged(
    covers: Merged,
    demand: Int[np.ndarray, " rows"],
    weight: Float[np.ndarray, " targets"],
    modalities: int,
) -> tuple[sparse.csr_array, Int[np.ndarray, " kept_rows"], Float[np.ndarray, " kept"]]:
    index, demands = (np.asarray(v).reshape(-1, modalities) for v in (covers.index, demand))
    label = index[:, 0].astype(np.int64)
    for wanted in demands.T:
        if np.ptp(wanted):
            label = np.unique(label * (int(wanted.max()) + 1) + wanted, return_inverse=True)[1]
    example = np.full(label.max() + 1, -1)
    example[label] = np.arange(len(label))
    used = example >= 0
    matrix = covers.distinct.to_scipy()[index[example[used]].ravel()]
    return matrix, demands[example[used]].ravel(), np.bincount(label, weight)[used]

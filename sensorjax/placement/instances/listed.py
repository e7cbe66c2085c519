"""A problem whose rows can all be listed, as the engine's instance."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped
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
from sensorjax.geometry.targets.base import Counts
from sensorjax.placement.assembly import placement_of
from sensorjax.placement.base import PlacementProblem
from sensorjax.placement.instances.product import ProductInstance
from sensorjax.placement.model import Model, build_model, columns_of
from sensorjax.placement.rules.rule_set import RuleSet
from sensorjax.placement.solution import Placement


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
            if self.prune and (cover.partial or cover.covered(chosen).all()):
                chosen = pruned(cover, chosen)
            chosen = in_model(cover, chosen, self.model)
        return placement_of(self.problem, self.points, self.model, chosen, result.bound)

    def reduction(self) -> Reduction[Chosen]:
        return Reduction(_with_goal(self.cover, self.model), self.solution)


def solve_model(model: Model, solver: Solver, deadline: Deadline, key: AnyArray) -> Run[Chosen]:
    """Solve one lane of a traced model, on the host. The plans are in the model's columns."""
    cover = instance_of(model, merge=True)
    run = Run(_with_goal(cover, model), deadline, key)
    run.instance.solve_by(solver, run)

    if run.best is not None:
        best = pruned(cover, run.best) if model.alpha is None else run.best
        run.best = in_model(cover, best, model)
    if run.attempt is not None:
        run.attempt = in_model(cover, run.attempt, model)
    return run


def _with_goal(cover: CoverInstance, model: Model) -> Instance[Chosen]:
    return cover if model.alpha is None else ProductInstance(cover, float(model.alpha))


def repaired(cover: CoverInstance, problem: PlacementProblem, counts: Counts) -> Chosen:
    """A plan of the instance, made from sensors that may leave holes or break rules."""
    return complete(cover, np.flatnonzero(columns_of(problem, counts)[cover.origin]))


def pattern_of(problem: PlacementProblem) -> Counts | None:
    """The field's regular pattern, if it has one, beside the existing sensors."""
    usable = np.ones(problem.rules.shape, bool)
    if problem.forbidden is not None:
        usable = ~problem.forbidden
    counts = problem.field.target_set.pattern(usable, problem.most_q)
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
    rows, columns = covers.shape
    demand = _or_ones(model.demand, rows, np.int32)
    weight = _or_ones(model.weight, rows // model.modalities, float)
    if merge and isinstance(covers, Merged):
        matrix, demand, weight = _merged(covers, demand, weight, model.modalities)
    else:
        matrix = covers.to_scipy()

    whole = CoverInstance(
        by_row=Lists.of(matrix),
        demand=demand,
        weight=weight,
        cost=_or_ones(model.cost, columns, float),
        origin=np.arange(columns),
        rules=_engine_rules(model),
        budget=math.inf if model.budget is None else float(model.budget),
        partial=model.partial,
        modalities=model.modalities,
    )
    return whole.with_columns(np.asarray(model.everything()) & whole.affords(whole.cost))


def in_model(
    instance: CoverInstance, chosen: Chosen, model: Model
) -> Bool[np.ndarray, " model_columns"]:
    """`chosen` as a mask over the columns of the model that `instance` came from."""
    return instance.lift(chosen, model.covers.shape[1])


def counts_of(instance: CoverInstance, chosen: Chosen, rules: RuleSet) -> Counts:
    """The `chosen` sensors and the existing ones, for an instance that has these rules."""
    columns = instance.lift(chosen, rules.columns)
    new = columns.reshape(*rules.shape, rules.copies).sum(-1, dtype=np.int32)
    return new if rules.existing is None else new + np.asarray(rules.existing)


def _or_ones(
    values: Shaped[AnyArray, " length"] | None, length: int, dtype: type
) -> Shaped[np.ndarray, " length"]:
    return np.ones(length, dtype) if values is None else np.asarray(values, dtype)


def _engine_rules(model: Model) -> tuple[Rule, ...]:
    rules: list[Rule] = []
    if model.conflicts is not None:
        pairs = _as_matrix(model.conflicts)
        if pairs.nnz:
            rules.append(Conflicts(pairs))
    if model.groups is not None:
        site = None if model.site is None else np.asarray(model.site)
        rules.append(Limits(_as_matrix(model.groups), np.asarray(model.room, np.int32), site))
    return tuple(rules)


def _as_matrix(relation: Relation) -> sparse.csr_array:
    return sparse.csr_array(relation.to_scipy(), dtype=np.int32)


class _MergedTargets(NamedTuple):
    matrix: sparse.csr_array
    demand: Int[np.ndarray, " kept_rows"]
    weight: Float[np.ndarray, " kept"]


def _merged(
    covers: Merged,
    demand: Int[np.ndarray, " rows"],
    weight: Float[np.ndarray, " targets"],
    modalities: int,
) -> _MergedTargets:
    """One target for each set of those that share their rows and their demands."""
    distinct_row = np.asarray(covers.index).reshape(-1, modalities)
    demands = demand.reshape(-1, modalities)

    # Targets that share a first row share all. Split those sets by each demand that varies.
    label = distinct_row[:, 0].astype(np.int64)
    for wanted in demands.T:
        if np.ptp(wanted):
            _, label = np.unique(label * (int(wanted.max()) + 1) + wanted, return_inverse=True)

    example = np.full(label.max() + 1, -1)
    example[label] = np.arange(len(label))
    is_used = example >= 0
    kept = example[is_used]
    matrix = covers.distinct.to_scipy()[distinct_row[kept].ravel()]
    return _MergedTargets(matrix, demands[kept].ravel(), np.bincount(label, weight)[is_used])

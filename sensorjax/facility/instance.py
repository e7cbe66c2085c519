"""The sensors that a problem may choose among, and how far each is from each target."""

from __future__ import annotations

import abc
import math
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Int

from sensorjax.core.incumbent import INVALID, Instance, Run, Score, Solver
from sensorjax.cover.instance import Chosen, CoverInstance
from sensorjax.cover.lists import Lists, as_indices
from sensorjax.geometry.nearest import Among, Neighbours, distances_of
from sensorjax.geometry.targets.base import Counts
from sensorjax.placement.instances.listed import in_model, instance_of
from sensorjax.placement.model import build_model

if TYPE_CHECKING:
    from sensorjax.facility.problem import FacilityProblem


class FacilityInstance(Instance[Chosen]):
    """A plan chooses among the engine's `columns`, which carry the costs, the rules and the budget.
    The columns of `distances` are those, which are `new`, and then the existing sensors."""

    def __init__(self, problem: FacilityProblem) -> None:
        self.problem = problem
        self._model = build_model(problem.siting)
        self.columns = instance_of(self._model)
        self._existing = np.asarray(problem.restrictions().existing)
        held = np.arange(self._existing.size).repeat(self._existing.ravel())
        self.options = np.r_[self.columns.origin // problem.copies, held]
        self.new = np.arange(len(self.options)) < self.columns.columns
        self.distances = distances_of(problem.field, self.options)
        spent = np.cumsum(np.full(self.columns.columns, np.median(np.r_[self.columns.cost, 0])))
        self.usual_size = max(int(self.columns.affords(spent).sum()), 1)
        """About how many new sensors the budget buys."""
        self.timed_out = True
        """Until a method has ended of its own accord."""

    @abc.abstractmethod
    def objective(self, plan: Chosen) -> float:
        """Infinite if the plan does not reach a target that it must."""

    @abc.abstractmethod
    def pruned(self, plan: Chosen) -> Chosen:
        """A valid plan, less the sensors that it can lose at no loss."""

    def score(self, answer: Chosen) -> Score:
        columns = self.columns
        cost = float(self.columns.cost[answer].sum())
        if not (columns.affords(cost) and all(rule.holds(answer) for rule in columns.rules)):
            return INVALID
        objective = self.objective(answer)
        return (objective, cost) if objective < math.inf else INVALID

    def solve_by(self, solver: Solver, run: Run[Chosen]) -> None:
        solver(self, run)
        self.timed_out = run.deadline.passed

    def placed(self, plan: Chosen) -> Among:
        """The plan's sensors and the existing ones."""
        return np.r_[plan, ~self.new[len(plan) :]]

    def counts(self, plan: Chosen) -> Counts:
        chosen = in_model(self.columns, plan, self._model)
        shape = (*self._existing.shape, self.problem.copies)
        return self._existing + chosen.reshape(shape).sum(-1, dtype=np.int32)

    def cover(self, pairs: Neighbours, demand: Int[np.ndarray, " rows"]) -> CoverInstance:
        """The cheapest way to give each row its `demand` of its columns, whatever the budget."""
        new = self.new[pairs.column]
        pairs, held = pairs.where(new), pairs.counts
        cover = self.columns.replace(
            by_row=Lists(as_indices(pairs.start), as_indices(pairs.column)),
            demand=np.maximum(demand - (held - pairs.counts), 0).astype(np.int32),
            weight=np.ones(len(demand)),
            origin=np.arange(self.columns.columns),
            budget=math.inf,
            partial=False,
            modalities=1,
        )
        return cover.with_targets(cover.at_stake)

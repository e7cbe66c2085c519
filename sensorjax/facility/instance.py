"""The sensors that a problem may choose among, and how far each is from each target."""

import abc
import math

import numpy as np
from jaxtyping import Bool, Int

from sensorjax.core.incumbent import INVALID, Instance, Run, Score, Solver
from sensorjax.cover.instance import Chosen, CoverInstance
from sensorjax.cover.lists import Lists, as_indices
from sensorjax.facility.problem import FacilityProblem
from sensorjax.geometry.nearest import Neighbours, distances_of, options_of
from sensorjax.geometry.targets.base import Counts
from sensorjax.placement.instances.listed import counts_of, instance_of
from sensorjax.placement.model import model_without_rows


class FacilityInstance(Instance[Chosen]):
    """A plan chooses among the engine's columns, which carry the costs, the rules and the budget.

    Attributes:
        columns: Those columns, as an instance with no rows.
        options: The site and type of each of them, and then of each existing sensor.
        new: Which of the `options` are columns.
        distances: From the targets to the `options`.
        usual_size: About how many new sensors the budget buys.
        timed_out: It is true until a method has ended of its own accord.
    """

    def __init__(self, problem: FacilityProblem) -> None:
        self.problem = problem
        self.columns = instance_of(model_without_rows(problem.field, problem.rules))
        count = self.columns.columns

        existing = options_of(np.asarray(problem.restrictions().existing))
        self.options = np.concatenate([self.columns.origin // problem.copies, existing])
        self.new = np.arange(len(self.options)) < count
        self.distances = distances_of(problem.field, self.options)

        usual_cost = np.median(np.append(self.columns.cost, 0))
        spent = np.cumsum(np.full(count, usual_cost))
        self.usual_size = max(int(self.columns.affords(spent).sum()), 1)
        self.timed_out = True

    @abc.abstractmethod
    def objective(self, plan: Chosen) -> float:
        """The plan's objective, which is infinite if it does not reach a target that it must."""

    @abc.abstractmethod
    def pruned(self, plan: Chosen) -> Chosen:
        """A valid plan, less the sensors that it can lose at no loss."""

    def score(self, answer: Chosen) -> Score:
        columns = self.columns
        cost = float(columns.cost[answer].sum())
        if not (columns.affords(cost) and all(rule.holds(answer) for rule in columns.rules)):
            return INVALID
        objective = self.objective(answer)
        return (objective, cost) if objective < math.inf else INVALID

    def solve_by(self, solver: Solver, run: Run[Chosen]) -> None:
        solver(self, run)
        self.timed_out = run.deadline.passed

    def placed(self, plan: Chosen) -> Bool[np.ndarray, " options"]:
        """The plan's sensors and the existing ones, as a mask of the `options`."""
        existing = np.ones(len(self.options) - len(plan), bool)
        return np.concatenate([plan, existing])

    def counts(self, plan: Chosen) -> Counts:
        """The plan's sensors and the existing ones, by site and type."""
        return counts_of(self.columns, plan, self.problem.rules)

    def reached(
        self, counts: Counts, q: Int[np.ndarray, "targets modalities"]
    ) -> Bool[np.ndarray, " targets"]:
        """Whether `q` of these sensors reach each target, however far away they are."""
        options = options_of(counts.clip(0, q.max(initial=0)))
        distances = distances_of(self.problem.field, options)
        nearest = distances.nearest(np.ones(len(options), bool), q.ravel(), np.arange(q.size))
        return np.asarray((nearest.counts.reshape(q.shape) >= q).all(1))

    def cover(self, pairs: Neighbours, demand: Int[np.ndarray, " rows"]) -> CoverInstance:
        """The cheapest way to give each row its `demand` of its columns, whatever the budget."""
        new_pairs = pairs.where(self.new[pairs.column])
        existing = pairs.counts - new_pairs.counts
        cover = self.columns.replace(
            by_row=Lists(as_indices(new_pairs.start), as_indices(new_pairs.column)),
            demand=np.maximum(demand - existing, 0).astype(np.int32),
            weight=np.ones(len(demand)),
            origin=np.arange(self.columns.columns),
            budget=math.inf,
        )
        return cover.with_targets(~cover.settled)

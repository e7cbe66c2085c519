"""A concrete set-cover instance: the one form in which the engine sees a problem.

A *column* is something to choose, at a cost. A *row* demands so many of its columns. A *target* is
a run of `modalities` rows, and is covered when all of them are met. A *plan* is a choice of
columns.
"""

import dataclasses
import functools
import math
from collections.abc import Iterable
from typing import TypeVar

import numpy as np
from jaxtyping import Bool, Float, Int, Real
from scipy import sparse

from sensorjax.core.arrays import TOLERANCE
from sensorjax.core.incumbent import INVALID, Instance, Score, is_better
from sensorjax.core.multiples import common_step, to_multiple
from sensorjax.cover.lists import Lists, renumbering
from sensorjax.cover.rules import Counters, Rule
from sensorjax.cover.rules.counters import joined_counters

Chosen = Bool[np.ndarray, " columns"]
"""A plan, or any other set of an instance's columns."""
R = TypeVar("R", bound=Rule)


@dataclasses.dataclass(frozen=True)
class CoverInstance(Instance[Chosen]):
    """Cover every target at the least cost or, if `partial`, the most weight within the budget."""

    by_row: Lists
    """The columns of each row."""
    demand: Real[np.ndarray, " rows"]
    weight: Float[np.ndarray, " targets"]
    """In a full cover, weights only steer the greedy picks."""
    cost: Float[np.ndarray, " columns"]
    origin: Int[np.ndarray, " columns"]
    """Each column's index in whatever this instance was cut from."""
    rules: tuple[Rule, ...] = ()
    budget: float = math.inf
    partial: bool = False
    """Whether the goal is the most weight and then the least cost, rather than every target."""
    modalities: int = 1
    values: Float[np.ndarray, " entries"] | None = None
    """What each entry gives its row, if not 1. Only greedy and the integer program take these."""

    def replace(self, **changes: object) -> "CoverInstance":
        """Copy the instance with some fields changed. `by_column` is kept if it is still right."""
        changed = dataclasses.replace(self, **changes)
        same_entries = "by_row" not in changes and "values" not in changes
        if same_entries and "by_column" in vars(self):
            vars(changed)["by_column"] = self.by_column
        return changed

    @property
    def rows(self) -> int:
        return len(self.demand)

    @property
    def columns(self) -> int:
        return len(self.cost)

    @property
    def targets(self) -> int:
        return len(self.weight)

    @property
    def entries(self) -> int:
        return len(self.by_row.items)

    @property
    def is_single(self) -> bool:
        """Whether no row demands more than one column."""
        return bool(self.demand.max(initial=0) <= 1)

    @property
    def costs_differ(self) -> bool:
        return bool(self.columns and np.ptp(self.cost) > 0)

    @functools.cached_property
    def by_column(self) -> Lists:
        """The rows of each column."""
        return self.by_row.transposed(self.columns)

    @functools.cached_property
    def covers(self) -> sparse.csr_array:
        """The entries as a matrix of rows × columns."""
        return self.by_row.to_scipy(self.columns, self.values)

    @functools.cached_property
    def counters(self) -> Counters:
        """The rules in the form that kernels read."""
        return joined_counters([rule.counters() for rule in self.rules], self.columns)

    def rule(self, kind: type[R]) -> R | None:
        """Return the first rule of this kind, if there is one."""
        return next((rule for rule in self.rules if isinstance(rule, kind)), None)

    def rows_of(self, targets: Int[np.ndarray, " some"]) -> Int[np.ndarray, " their_rows"]:
        """Return the rows of these targets, in their order."""
        first_rows = targets[:, None] * self.modalities
        return (first_rows + np.arange(self.modalities)).ravel()

    def sum_by_target(self, per_row: Real[np.ndarray, " rows"]) -> Real[np.ndarray, " targets"]:
        return per_row.reshape(-1, self.modalities).sum(1)

    def part(
        self, targets: Int[np.ndarray, " some"], columns: Int[np.ndarray, " kept"]
    ) -> "CoverInstance":
        """Cut out these targets and columns, in this order. Its `origin` indexes this instance."""
        rows = self.rows_of(targets)
        if self.values is None:
            by_row = self.by_row.select(rows, renumbering(columns, self.columns))
            values = None
        else:
            matrix = self.covers[rows][:, columns]
            by_row = Lists.of(matrix)
            values = matrix.data

        return self.replace(
            by_row=by_row,
            values=values,
            demand=self.demand[rows],
            weight=self.weight[targets],
            cost=self.cost[columns],
            origin=columns,
            rules=tuple(rule.on_columns(columns) for rule in self.rules),
        )

    def around(self, targets: Int[np.ndarray, " some"]) -> "CoverInstance":
        """Cut out the `part` with these targets and every column that they have."""
        same_numbers = np.arange(self.columns, dtype=np.int32)
        lists = self.by_row.select(self.rows_of(targets), same_numbers)
        return self.part(targets, np.unique(lists.items).astype(np.intp))

    def with_columns(self, keep: Chosen) -> "CoverInstance":
        """Keep only these columns. Unlike `part`, this leaves each one's `origin` as it is."""
        if keep.all():
            return self
        columns = np.flatnonzero(keep)
        part = self.part(np.arange(self.targets), columns)
        return part.replace(origin=self.origin[columns])

    def with_targets(self, keep: Bool[np.ndarray, " targets"]) -> "CoverInstance":
        """Keep only these targets. Unlike `part`, this leaves each column's `origin` as it is."""
        if keep.all():
            return self
        part = self.part(np.flatnonzero(keep), np.arange(self.columns))
        return part.replace(origin=self.origin)

    def with_open_targets(self) -> "CoverInstance":
        """Keep only the targets that are still open, as searches and bounds need."""
        return self.with_targets(self.is_open)

    def renumbered(self) -> "CoverInstance":
        """Reset `origin`, so that whatever is cut from the result indexes these columns."""
        return self.replace(origin=np.arange(self.columns))

    def lift(self, chosen: Chosen, columns: int) -> Bool[np.ndarray, " original_columns"]:
        """Turn a plan into one of the so many `columns` that `origin` indexes."""
        lifted = np.zeros(columns, bool)
        lifted[self.origin[chosen]] = True
        return lifted

    def affords(self, cost: Float[np.ndarray, "*shape"] | float) -> Bool[np.ndarray, "*shape"]:
        """Whether the budget pays for each `cost`."""
        return np.less_equal(cost, self.budget * (1 + TOLERANCE))

    def depth(self, chosen: Chosen) -> Real[np.ndarray, " rows"]:
        """Return what the chosen columns give each row."""
        if self.values is None:
            return self.by_column.counts(chosen, self.rows)
        return self.covers @ chosen

    def covered(self, chosen: Chosen) -> Bool[np.ndarray, " targets"]:
        return self._covered_at(self.depth(chosen))

    @functools.cached_property
    def reachable(self) -> Bool[np.ndarray, " targets"]:
        """The targets that all columns together would cover."""
        if self.values is None:
            return self._covered_at(self.by_row.lengths)
        return self._covered_at(self.covers.sum(1))

    @functools.cached_property
    def settled(self) -> Bool[np.ndarray, " targets"]:
        """The targets that need no column."""
        return self._covered_at(np.zeros(self.rows))

    @property
    def settled_weight(self) -> float:
        return float(self.weight[self.settled].sum())

    @functools.cached_property
    def is_open(self) -> Bool[np.ndarray, " targets"]:
        """The targets that are still open: the objective, or a full cover, depends on them."""
        if self.partial:
            return ~self.settled & self.reachable & (self.weight > 0)
        return ~self.settled

    def _covered_at(self, depth: Real[np.ndarray, " rows"]) -> Bool[np.ndarray, " targets"]:
        met = depth >= self.demand
        if self.modalities == 1:
            return met
        return np.asarray(met.reshape(-1, self.modalities).all(1))

    @property
    def row_weights(self) -> Float[np.ndarray, " rows"]:
        """What each row is worth to a greedy pick."""
        weight = self.weight
        if self.partial:
            weight = np.where(self.reachable, weight, 0)
        return weight.repeat(self.modalities)

    @property
    def maximise(self) -> bool:
        return self.partial

    @property
    def simple_bound(self) -> float:
        if self.partial:
            return float(self.weight[self.reachable].sum())
        return 0.0

    @functools.cached_property
    def step(self) -> float:
        """Every objective is a multiple of this, unless it is 0."""
        return float(common_step(self.weight if self.partial else self.cost))

    def rounded(self, bound: float) -> float:
        return float(to_multiple(bound, self.step, upper=self.partial))

    def score(self, answer: Chosen | None) -> Score:
        """Give the cost or, for a partial cover, minus the weight covered and then the cost."""
        if answer is None:
            return INVALID

        cost = float(self.cost[answer].sum())
        if not (self.affords(cost) and self.rules_allow(answer)):
            return INVALID

        covered = self.covered(answer)
        if self.partial:
            return -float(self.weight[covered].sum()), cost
        if covered.all():
            return cost, 0.0
        return INVALID

    def rules_allow(self, chosen: Chosen) -> bool:
        return all(rule.holds(chosen) for rule in self.rules)

    def best(self, *plans: Chosen | None) -> Chosen | None:
        """Return the best valid plan, the first among equals."""
        return best_plan(self, plans)


def best_plan(instance: Instance[Chosen], plans: Iterable[Chosen | None]) -> Chosen | None:
    """Return the best of the plans that are valid for `instance`, the first among equals."""
    best = None
    best_score = INVALID
    for plan in plans:
        if plan is None:
            continue
        score = instance.score(plan)
        if is_better(score, best_score):
            best = plan
            best_score = score
    return best

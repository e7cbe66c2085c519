"""A concrete set-cover instance: the one form in which the engine sees a problem.

A *column* is something to choose, at a cost. A *row* demands so many of its columns. A *target* is
a run of `modalities` rows, and is covered when all of them are met.
"""

import dataclasses
import functools
import math
from typing import TypeVar

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse

from sensorjax.core.arrays import TOLERANCE
from sensorjax.core.incumbent import INVALID, Instance, Score, is_better
from sensorjax.core.multiples import common_step, to_multiple
from sensorjax.cover.lists import Flags, Floats, Lists, renumbering
from sensorjax.cover.rules import Counters, Rule, counters_of

Chosen = Bool[np.ndarray, " columns"]
R = TypeVar("R", bound=Rule)


@dataclasses.dataclass(frozen=True)
class CoverInstance(Instance[Chosen]):
    by_row: Lists
    demand: Int[np.ndarray, " rows"] | Float[np.ndarray, " rows"]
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
        changed = dataclasses.replace(self, **changes)
        if "by_column" in vars(self) and not {"by_row", "values"} & changes.keys():
            vars(changed)["by_column"] = self.by_column
        return changed

    @property
    def rows(self) -> int:
        return len(self.demand)

    @property
    def columns(self) -> int:
        return len(self.cost)

    @property
    def entries(self) -> int:
        return len(self.by_row.items)

    @functools.cached_property
    def by_column(self) -> Lists:
        return self.by_row.transposed(self.columns)

    @functools.cached_property
    def covers(self) -> sparse.csr_array:
        """Rows × columns."""
        return self.by_row.to_scipy(self.columns, self.values)

    @functools.cached_property
    def counters(self) -> Counters:
        return counters_of(self.rules, self.columns)

    def rule(self, kind: type[R]) -> R | None:
        return next((rule for rule in self.rules if isinstance(rule, kind)), None)

    def part(
        self, targets: Int[np.ndarray, " some"], columns: Int[np.ndarray, " kept"]
    ) -> "CoverInstance":
        """These targets and columns, in this order. Its `origin` indexes this instance."""
        rows = (targets[:, None] * self.modalities + np.arange(self.modalities)).ravel()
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
        """The `part` with these targets and every column that they have."""
        rows = (targets[:, None] * self.modalities + np.arange(self.modalities)).ravel()
        lists = self.by_row.select(rows, np.arange(self.columns, dtype=np.int32))
        return self.part(targets, np.unique(lists.items).astype(np.intp))

    def with_columns(self, keep: Chosen) -> "CoverInstance":
        """Unlike `part`, this and `with_targets` keep each column's `origin`."""
        if keep.all():
            return self
        columns = np.flatnonzero(keep)
        return self.part(np.arange(len(self.weight)), columns).replace(origin=self.origin[columns])

    def with_targets(self, keep: Bool[np.ndarray, " targets"]) -> "CoverInstance":
        if keep.all():
            return self
        return self.part(np.flatnonzero(keep), np.arange(self.columns)).replace(origin=self.origin)

    def renumbered(self) -> "CoverInstance":
        """The same, so that the `origin` of whatever is cut from it indexes these columns."""
        return self.replace(origin=np.arange(self.columns))

    def lift(self, chosen: Chosen, columns: int) -> Chosen:
        """`chosen` as a mask over the so many `columns` that `origin` indexes."""
        mask = np.zeros(columns, bool)
        mask[self.origin[chosen]] = True
        return mask

    def affords(self, cost: Floats | float) -> Flags:
        return np.less_equal(cost, self.budget * (1 + TOLERANCE))

    def depth(self, chosen: Chosen) -> Int[np.ndarray, " rows"] | Float[np.ndarray, " rows"]:
        """What the chosen columns give each row."""
        if self.values is None:
            return self.by_column.counts(chosen, self.rows)
        return self.covers @ chosen

    def covered(self, chosen: Chosen) -> Bool[np.ndarray, " targets"]:
        return self._enough(self.depth(chosen))

    @functools.cached_property
    def reachable(self) -> Bool[np.ndarray, " targets"]:
        return self._enough(self.by_row.lengths if self.values is None else self.covers.sum(1))

    @functools.cached_property
    def settled(self) -> Bool[np.ndarray, " targets"]:
        """The targets that need no column."""
        return self._enough(np.zeros(self.rows))

    @functools.cached_property
    def at_stake(self) -> Bool[np.ndarray, " targets"]:
        """The targets on which the objective, or a full cover, depends."""
        return ~self.settled & (self.reachable & (self.weight > 0) if self.partial else True)

    def _enough(self, depth: np.ndarray) -> Bool[np.ndarray, " targets"]:
        met = depth >= self.demand
        return met if self.modalities == 1 else np.asarray(met.reshape(-1, self.modalities).all(1))

    @property
    def row_weights(self) -> Float[np.ndarray, " rows"]:
        """What a row is worth to a greedy pick."""
        weight = self.weight * self.reachable if self.partial else self.weight
        return weight.repeat(self.modalities)

    @property
    def maximise(self) -> bool:
        return self.partial

    @property
    def simple_bound(self) -> float:
        return float(self.weight[self.reachable].sum()) if self.partial else 0.0

    @functools.cached_property
    def step(self) -> float:
        """Every objective is a multiple of this, unless it is 0."""
        return float(common_step(self.weight if self.partial else self.cost))

    def rounded(self, bound: float) -> float:
        return float(to_multiple(bound, self.step, upper=self.partial))

    def score(self, answer: Chosen | None) -> Score:
        """The cost or, for a partial cover, minus the weight covered and then the cost."""
        if answer is None:
            return INVALID
        covered = self.covered(answer)
        cost = float(self.cost[answer].sum())
        if not (self.affords(cost) and all(rule.holds(answer) for rule in self.rules)):
            return INVALID
        if self.partial:
            return -float(self.weight[covered].sum()), cost
        return (cost, 0.0) if covered.all() else INVALID

    def best(self, *plans: Chosen | None) -> Chosen | None:
        """The best valid plan, the first among equals."""
        best = None
        least = INVALID
        for plan in plans:
            if is_better(score := self.score(plan), least):
                best = plan
                least = score
        return best

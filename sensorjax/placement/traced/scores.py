"""The scores of a plan, recomputed for all columns at once after each change."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int, Real, Shaped

from sensorjax.core.arrays import AnyArray, Condition, Scalar, T
from sensorjax.core.relation import Relation
from sensorjax.core.tracing.loops import fold, get
from sensorjax.placement.model import Model, budget_slack

NONE = -1
"""The index that stands in for a column, row or group when none qualifies."""

Column = Int[Array, ""]
"""The index of a column, or `NONE`."""

At = Column | None
"""One column, or `None` for all at once. A result of shape `*at` is then a scalar or a vector."""

Rank = Callable[[At], tuple[Array, ...]]
"""A function that says whether a column qualifies, and then gives its merits, weightiest first."""

_INT32 = np.iinfo(np.int32)


class PlanState(NamedTuple):
    """A plan, with the counts from which its scores follow."""

    chosen: Bool[Array, " columns"]
    spent: Float[Array, ""]
    blocks: Int[Array, " columns"] | None
    """How many chosen columns conflict with each column."""
    room: Int[Array, " groups"] | None
    """How many more columns each group may hold."""
    by_row: Any
    """What the class of scores keeps for each row, such as `RowNeeds`."""


class RowNeeds(NamedTuple):
    """What each row still lacks, and how much it matters."""

    need: Int[Array, " rows"]
    """The demand less the depth."""
    weight: Float[Array, " rows"]


def pick(values: Shaped[AnyArray, " length"], at: At) -> Shaped[Array, "*at"]:
    """Return the value at one index, or all values."""
    if at is None:
        return jnp.asarray(values)
    return get(values, at)


def one_sighting_covers(model: Model) -> bool:
    """Whether every target is one row, with a demand of at most 1."""
    return model.single and model.modalities == 1


class Scores:
    """What each column would gain or lose for a plan, under any demands and weights.

    It holds no plan: the methods take a `PlanState`, which `start` makes and `flip` changes.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        self.rows, self.columns = model.covers.shape
        self.index = jnp.arange(self.columns, dtype=np.int32)
        self.dtype = jnp.result_type(float)

        # Which form each relation has, and whether it is there at all, is known only when tracing.
        self.covers: Any = model.covers
        self.conflicts: Any = model.conflicts
        self.groups: Any = model.groups

    # Making and changing a plan

    def start(
        self, weight: Float[Array, " rows"] | None, chosen: Bool[Array, " columns"] | None = None
    ) -> PlanState:
        """Return the state of `chosen`, or of an empty plan. Rows weigh `weight`, or else 1."""

        def count_chosen(relation: Relation) -> Array:
            if chosen is None:
                return jnp.zeros(relation.shape[0], np.int32)
            return jnp.asarray(relation.count(chosen))

        plan = jnp.zeros(self.columns, bool) if chosen is None else chosen
        spent = self._spent(plan)

        blocks = None
        if self.conflicts is not None:
            blocks = count_chosen(self.conflicts)

        room = None
        if self.groups is not None:
            room = jnp.asarray(self.model.room) - count_chosen(self.groups)

        by_row = self._start_rows(weight, depth=count_chosen(self.covers))
        return PlanState(plan, spent, blocks, room, by_row)

    def flip(self, state: PlanState, column: Column, step: int) -> PlanState:
        """Add a column (`step` 1) or drop it (`step` -1)."""
        chosen = state.chosen ^ (self.index == column)

        blocks = state.blocks
        if blocks is not None:
            blocks = blocks + step * self.conflicts.row(column).astype(np.int32)

        room = state.room
        if room is not None:
            room = room - step * self.groups.column(column).astype(np.int32)

        by_row = self._flip_rows(state.by_row, column, step)
        return PlanState(chosen, self._spent(chosen), blocks, room, by_row)

    def _spent(self, chosen: Bool[Array, " columns"]) -> Float[Array, ""]:
        costs = jnp.where(chosen, self.cost(None), 0)
        return fold(jnp.add, costs.astype(self.dtype))

    def _start_rows(
        self, weight: Float[Array, " rows"] | None, depth: Int[Array, " rows"]
    ) -> tuple:
        if weight is None:
            weight = jnp.ones(self.rows, self.dtype)
        return RowNeeds(self.demand() - depth, weight.astype(self.dtype))

    def _flip_rows(self, by_row: Any, column: Column, step: int) -> tuple:
        seen = self.covers.column(column).astype(np.int32)
        return by_row._replace(need=by_row.need - step * seen)

    # The rules

    def demand(self) -> Int[Array, " rows"]:
        if self.model.demand is None:
            return jnp.asarray(np.ones(self.rows), np.int32)
        return jnp.asarray(self.model.demand, np.int32)

    def cost(self, at: At) -> Float[Array, "*at"] | float:
        if self.model.cost is None:
            return 1.0
        return pick(self.model.cost, at)

    def free(self, state: PlanState, at: At) -> Bool[Array, "*at"]:
        """Whether a column is allowed, not chosen, and in conflict with no chosen column."""
        free = ~pick(state.chosen, at)
        if self.model.allowed is not None:
            free &= pick(self.model.allowed, at)
        if state.blocks is not None:
            free &= pick(state.blocks, at) == 0
        return free

    def fits(self, state: PlanState, at: At) -> Condition:
        """Whether adding a column would keep the plan within its budget and every limit."""
        return self.affords(state.spent + self.cost(at)) & self._has_room(state, at)

    def affords(self, total: Scalar) -> Condition:
        """Whether a total cost is within the budget."""
        if self.model.budget is None:
            return True
        return total <= self.model.budget * (1 + budget_slack(self.dtype))

    def _has_room(self, state: PlanState, at: At) -> Condition:
        if state.room is None:
            return True
        full_groups = self.groups.column_counts(state.room <= 0)
        return pick(full_groups == 0, at)

    # Gains and losses

    def worth(
        self, weight: Float[Array, " rows"], need: Int[Array, " rows"]
    ) -> Float[Array, " rows"]:
        """Return the value of one more sighting to each row, which lacks `need` of them."""
        is_needed = need > 0
        if self.model.partial and not self.model.single:
            # Only whole demands count, so the last sighting is worth more than the first.
            weight = weight / jnp.maximum(need, 1)
        return jnp.where(is_needed, weight, 0)

    def gain(self, state: PlanState, at: At) -> Real[Array, "*at"]:
        """Return the worth that adding a column would bring."""
        if at is not None:
            return self._worth_of(state, self.covers.column(at))
        worth = self.worth(state.by_row.weight, state.by_row.need)
        return self.covers.column_sums(worth)

    def loss(self, state: PlanState, at: At) -> Real[Array, "*at"]:
        """Return the worth that dropping a chosen column would give up."""
        worth_once_dropped = self.worth(state.by_row.weight, state.by_row.need + 1)
        return pick(self.covers.column_sums(worth_once_dropped), at)

    def penalty(self, state: PlanState, at: At) -> Int[Array, "*at"]:
        """Count the free columns that a column conflicts with."""
        return pick(self.conflicts.column_counts(self.free(state, None)), at)

    def freed_worth(self, state: PlanState, column: Column) -> Real[Array, ""]:
        """Return the worth within reach of the columns that only this chosen column blocks."""
        freed = self.conflicts.row(column) & (state.blocks == 1) & self.model.everything()
        return self._worth_of(state, self.covers.any(freed))

    def _worth_of(self, state: PlanState, rows: Bool[Array, " rows"]) -> Real[Array, ""]:
        """Return the summed worth of one more sighting to each of the marked `rows`."""
        worth = self.worth(state.by_row.weight, state.by_row.need)
        return jnp.where(rows, worth, 0).sum()

    # Redundant columns, which are chosen and have no loss

    def redundant_count(self, state: PlanState) -> Int[Array, ""]:
        return fold(jnp.add, self._redundant(state).astype(np.int32))

    def for_each_redundant(
        self, state: PlanState, body: Callable[[Column, T], T], carry: T, when: Condition
    ) -> T:
        """Do `carry = body(column, carry)` for each redundant column, or for none unless `when`."""
        redundant = self._redundant(state) & when

        def has_column(place: tuple[Column, T]) -> Array:
            column, _ = place
            return column != NONE

        def visit(place: tuple[Column, T]) -> tuple[Column, T]:
            column, carry = place
            following = self._first(redundant & (self.index > column))
            return following, body(column, carry)

        _, carry = lax.while_loop(has_column, visit, (self._first(redundant), carry))
        return carry

    def _redundant(self, state: PlanState) -> Bool[Array, " columns"]:
        return state.chosen & (self.loss(state, None) == 0)

    # Choosing a column

    def next_chosen(self, state: PlanState, start: Scalar) -> Column:
        """Return the first chosen column from `start` on."""
        return self._first(state.chosen & (self.index >= start))

    def best_in_row(self, relation: Relation, row: Int[Array, ""], rank: Rank) -> Column:
        """Return the best of the columns in one row of `covers`, `conflicts` or `groups`."""
        return self.best(relation.row(row), rank)

    def best(self, columns: Condition, rank: Rank) -> Column:
        """Return the best of the marked `columns` that qualify. The lowest index wins a tie."""
        qualifies, *merits = rank(None)
        candidates = qualifies & columns

        is_one_count = len(merits) == 1 and merits[0].dtype == np.int32
        if is_one_count and (self.rows << self.columns.bit_length()) <= _INT32.max:
            return self._best_by_count(candidates, merits[0])

        for merit in merits:  # XLA vectorises a plain `max`, but not an `argmax`
            lowest = -np.inf if merit.dtype.kind == "f" else _INT32.min
            merit = jnp.where(candidates, merit, lowest)
            candidates &= merit == fold(jnp.maximum, merit)
        return self._first(candidates)

    def _best_by_count(
        self, candidates: Bool[Array, " columns"], count: Int[Array, " columns"]
    ) -> Column:
        """Put each count and its column's index in one word, so that one `max` finds both."""
        index_bits = self.columns.bit_length()
        index_mask = (1 << index_bits) - 1

        # The index is reversed, so that the lowest wins a tie.
        keys = (count << index_bits) | (index_mask - self.index)
        top_key = fold(jnp.maximum, jnp.where(candidates, keys, -1))
        return jnp.where(top_key < 0, NONE, index_mask - (top_key & index_mask))

    def _first(self, columns: Bool[Array, " columns"]) -> Column:
        first = fold(jnp.minimum, jnp.where(columns, self.index, self.columns))
        return jnp.where(first < self.columns, first, NONE)

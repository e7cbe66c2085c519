"""The scores of a plan, recomputed for all columns at once after each change."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from sensorjax.core.arrays import AnyArray, Condition, Scalar, T
from sensorjax.core.relation import Relation
from sensorjax.core.tracing.loops import fold, get, scramble
from sensorjax.placement.model import Model, budget_slack

NONE = -1
"""In place of a column, when no column qualifies."""

Column = Int[Array, ""]

At = Column | None
"""One column, or `None` for all of them at once."""

Rank = Callable[[At], tuple[Array, ...]]
"""Whether a column qualifies, then its merits, weightiest first. The lowest index wins ties."""


class PlanState(NamedTuple):
    chosen: Bool[Array, " columns"]
    spent: Float[Array, ""]
    blocks: Int[Array, " columns"] | None
    """How many chosen columns conflict with each column."""
    room: Int[Array, " groups"] | None
    by_row: Any
    """What the class of scores keeps for each row."""


class RowNeeds(NamedTuple):
    need: Int[Array, " rows"]
    """Demand less depth."""
    weight: Float[Array, " rows"]


def pick(values: AnyArray, at: At) -> Array:
    return jnp.asarray(values) if at is None else get(values, at)


class Scores:
    """For all demands and weights."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.rows, self.columns = model.covers.shape
        self.covers: Any = model.covers
        self.conflicts: Any = model.conflicts
        self.groups: Any = model.groups
        self.index = jnp.arange(self.columns, dtype=np.int32)
        self.float = jnp.result_type(float)
        # Where only whole demands count, the last sighting is worth more than the first.
        self.finishing = model.partial and not model.single

    def demand(self) -> Int[Array, " rows"]:
        demand = self.model.demand
        return jnp.asarray(np.ones(self.rows) if demand is None else demand, np.int32)

    def cost(self, at: At) -> Array | float:
        return 1.0 if self.model.cost is None else pick(self.model.cost, at)

    def free(self, state: PlanState, at: At) -> Array:
        """Allowed, not chosen, and in conflict with no chosen column."""
        free = ~pick(state.chosen, at)
        if self.model.allowed is not None:
            free &= pick(self.model.allowed, at)
        return free if state.blocks is None else free & (pick(state.blocks, at) == 0)

    def affords(self, total: Scalar) -> Condition:
        if self.model.budget is None:
            return True
        return total <= self.model.budget * (1 + budget_slack(self.float))

    def fits(self, state: PlanState, at: At) -> Condition:
        """Within the budget and every limit."""
        return self.affords(state.spent + self.cost(at)) & self.has_room(state, at)

    def worth(self, weight: Array, need: Array) -> Array:
        """The value of one more sighting to a row that lacks `need` of them."""
        return jnp.where(need > 0, weight / jnp.maximum(need, 1) if self.finishing else weight, 0)

    def start(self, weight: Array | None, chosen: Array | None = None) -> PlanState:
        """The scores of `chosen`, or of an empty plan, with rows at `weight`, or at 1."""

        def count(relation: Relation) -> Array:
            if chosen is None:
                return jnp.zeros(relation.shape[0], np.int32)
            return jnp.asarray(relation.count(chosen))

        held = jnp.zeros(self.columns, bool) if chosen is None else chosen
        return PlanState(
            chosen=held,
            spent=self._spent(held),
            blocks=None if self.conflicts is None else count(self.conflicts),
            room=None if self.groups is None else jnp.asarray(self.model.room) - count(self.groups),
            by_row=self._start_rows(weight, count(self.covers)),
        )

    def flip(self, state: PlanState, column: Column, step: int) -> PlanState:
        """Add a column (`step` 1) or drop it (`step` -1)."""
        chosen = state.chosen ^ (self.index == column)
        blocks = state.blocks
        room = state.room
        if blocks is not None:
            blocks = blocks + step * self.conflicts.row(column).astype(np.int32)
        if room is not None:
            room = room - step * self.groups.column(column).astype(np.int32)
        by_row = self._flip_rows(state.by_row, column, step)
        return PlanState(chosen, self._spent(chosen), blocks, room, by_row)

    def _spent(self, chosen: Array) -> Array:
        costs = jnp.where(chosen, self.cost(None), 0).astype(self.float)
        return fold(jnp.add, costs)

    def _start_rows(self, weight: Array | None, depth: Array) -> tuple:
        weights = jnp.ones(self.rows, self.float) if weight is None else weight.astype(self.float)
        return RowNeeds(self.demand() - depth, weights)

    def _flip_rows(self, by_row: Any, column: Column, step: int) -> tuple:
        seen = self.covers.column(column).astype(np.int32)
        return by_row._replace(need=by_row.need - step * seen)

    def _worth_of(self, state: PlanState, rows: Bool[Array, " rows"]) -> Array:
        worth = self.worth(state.by_row.weight, state.by_row.need)
        return jnp.where(rows, worth, 0).sum()

    def gain(self, state: PlanState, at: At) -> Array:
        """The worth that adding a column would bring."""
        if at is not None:
            return self._worth_of(state, self.covers.column(at))
        return self.covers.column_sums(self.worth(state.by_row.weight, state.by_row.need))

    def loss(self, state: PlanState, at: At) -> Array:
        """The worth that dropping a chosen column would give up."""
        return pick(
            self.covers.column_sums(self.worth(state.by_row.weight, state.by_row.need + 1)), at
        )

    def has_room(self, state: PlanState, at: At) -> Condition:
        if state.room is None:
            return True
        return pick(self.groups.column_counts(state.room <= 0) == 0, at)

    def penalty(self, state: PlanState, at: At) -> Array:
        """How many free columns a column conflicts with."""
        return pick(self.conflicts.column_counts(self.free(state, None)), at)

    def freed_worth(self, state: PlanState, column: Column) -> Array:
        """The worth within reach of the columns that only this chosen column blocks."""
        freed = self.conflicts.row(column) & (state.blocks == 1) & self.model.everything()
        return self._worth_of(state, self.covers.any(freed))

    def _idle(self, state: PlanState) -> Bool[Array, " columns"]:
        return state.chosen & (self.loss(state, None) == 0)

    def idle_count(self, state: PlanState) -> Array:
        """How many chosen columns have no loss."""
        return fold(jnp.add, self._idle(state).astype(np.int32))

    def fold_idle(
        self, state: PlanState, body: Callable[[Column, T], T], carry: T, when: Condition
    ) -> T:
        """`carry = body(column, carry)` for each of those columns, or for none unless `when`."""
        idle = self._idle(state) & when

        def step(pair: tuple[Column, T]) -> tuple[Column, T]:
            return self._first(idle & (self.index > pair[0])), body(*pair)

        return lax.while_loop(lambda pair: pair[0] != NONE, step, (self._first(idle), carry))[1]

    def next_chosen(self, state: PlanState, start: Scalar) -> Column:
        """The first chosen column from `start` on."""
        return self._first(state.chosen & (self.index >= start))

    def best_chosen(self, state: PlanState, rank: Rank) -> Column:
        return self.best(state.chosen, rank)

    def best_in_row(self, relation: Relation, row: Array, rank: Rank) -> Column:
        """The best of the columns in one row of `covers`, `conflicts` or `groups`."""
        return self.best(relation.row(row), rank)

    def best(self, columns: Condition, rank: Rank) -> Column:
        qualifies, *merits = rank(None)
        among = qualifies & columns
        shift = self.columns.bit_length()
        if len(merits) == 1 and merits[0].dtype == np.int32 and self.rows << shift < 2**31:
            # A count of rows leaves room for the index in one word, so one `max` finds both.
            last = (1 << shift) - 1
            keys = jnp.where(among, (merits[0] << shift) | (last - self.index), -1)
            top = fold(jnp.maximum, keys)
            return jnp.where(top < 0, NONE, last - (top & last))
        for merit in merits:  # XLA vectorises a plain `max`, but not an `argmax`
            least = -np.inf if merit.dtype.kind == "f" else -(2**31)
            merit = jnp.where(among, merit, least)
            among = among & (merit == fold(jnp.maximum, merit))
        return self._first(among)

    def _first(self, among: Bool[Array, " columns"]) -> Column:
        first = fold(jnp.minimum, jnp.where(among, self.index, self.columns))
        return jnp.where(first < self.columns, first, NONE)

    def _under_covered(self, state: PlanState) -> Bool[Array, " rows"]:
        return (state.by_row.need > 0) & (state.by_row.weight > 0)

    def unseen(self, state: PlanState) -> Array:
        """The weight of the under-covered targets."""
        unmet = self._under_covered(state).reshape(-1, self.model.modalities).any(1)
        weight = 1.0 if self.model.weight is None else self.model.weight
        return fold(jnp.add, jnp.where(unmet, weight, 0).astype(self.float))

    def _any_of(self, among: Array, draw: Array) -> Array:
        index = jnp.arange(len(among), dtype=np.int32)
        tickets = jnp.where(among, scramble(index, draw), -1)
        winner = among & (tickets == fold(jnp.maximum, tickets))
        return fold(jnp.maximum, jnp.where(winner, index, NONE))

    def under_covered_row(self, state: PlanState, draw: Array) -> Array:
        """The under-covered row with a weight that a uniform `draw` picks, or `NONE`."""
        return self._any_of(self._under_covered(state), draw)

    def chosen_column(self, state: PlanState, draw: Array) -> Column:
        return self._any_of(state.chosen, draw)

    def row_of(self, column: Column, draw: Array) -> Array:
        return self._any_of(self.covers.column(column), draw)

    def raise_weights(self, state: PlanState, increment: Array) -> PlanState:
        """Add its `increment` to each under-covered row's weight."""
        weight = state.by_row.weight + jnp.where(self._under_covered(state), increment, 0)
        return state._replace(by_row=state.by_row._replace(weight=weight))

    def overfull_group(self, state: PlanState) -> Array:
        """A group that is over its limit, or `NONE`."""
        room: Any = state.room
        index = jnp.arange(len(room), dtype=np.int32)
        return fold(jnp.maximum, jnp.where(room < 0, index, NONE))

    def rival_loss(self, state: PlanState, at: At) -> Array:
        """The summed loss of the chosen columns that a column conflicts with."""
        losses = jnp.where(state.chosen, self.loss(state, None), 0)
        return pick(self.conflicts.column_sums(losses), at)

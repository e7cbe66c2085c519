"""Weighted swap search: one chain's steps.

A step covers an under-covered row with its best column, drops the columns that are missed least
until the plan keeps its limits and costs less than the best so far, and raises the weight of the
rows still under-covered, so that rows which are hard to cover come to be covered first (after Gao,
Yao, Weise and Li, "An efficient local search heuristic with row weighting for the unicost set
covering problem").

Where many rows must stay uncovered, as under a tight budget, weights only scatter the plan. A chain
can anneal instead: it lifts out a column, and draws a neighbour to take its place.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int, UInt32

from sensorjax.core.arrays import Condition, rounding_slack
from sensorjax.core.tracing.loops import loop, put, select
from sensorjax.placement.model import Model
from sensorjax.placement.traced.draws import Draw, log_exponential, next_draw, random_index
from sensorjax.placement.traced.scores import NONE, At, Column, PlanState, Rank, pick
from sensorjax.placement.traced.search_parameters import SearchParameters
from sensorjax.placement.traced.search_scores import SearchScores

_FIRST_CLOCK = 10
"""The clock starts later than any tenure ends, so that every column may enter at the first step."""

_LEAST_COST = 1e-20
"""What a column that costs nothing is taken to cost, where its cost is divided by."""


class BestPlan(NamedTuple):
    """The best plan that a chain has met. Both numbers are infinite until it meets one."""

    chosen: Bool[Array, " columns"]
    unseen: Float[Array, ""]
    """The weight of the targets that it leaves uncovered."""
    cost: Float[Array, ""]


class ChainStart(NamedTuple):
    """Where a chain begins."""

    chosen: Bool[Array, " columns"]
    weight: Float[Array, " rows"]
    """Whole numbers, and 0 for the rows that do not matter."""
    seed: UInt32[Array, ""]


class ChainSettings(NamedTuple):
    """How one chain takes its steps. Unlike `SearchParameters`, these may be traced."""

    steps: Int[Array, ""]
    increment: Float[Array, " rows"]
    """What a step adds to an under-covered row's weight, in whole numbers."""
    temperature: Float[Array, " 2"]
    """For partial cover, the temperature at the first step and at the last, in weight per unit of
    cost. At 0 the chain raises weights; above 0 it anneals instead."""


class _Chain(NamedTuple):
    """A chain while it runs."""

    state: PlanState
    """The current plan, and the rows' weights."""
    moved: Int[Array, " columns"]
    """The step at which each column was last added or dropped."""
    clock: Int[Array, ""]
    seed: UInt32[Array, ""]
    best: BestPlan

    def draw(self) -> tuple["_Chain", Draw]:
        seed, value = next_draw(self.seed)
        return self._replace(seed=seed), value

    def age(self, at: At) -> Int[Array, "*at"]:
        """Count the steps since a column was last added or dropped."""
        return self.clock - pick(self.moved, at)


class _Stepping(NamedTuple):
    """The state of the loop over steps."""

    chain: _Chain
    added: Column
    """The column that the last step added, for which no room has been made yet."""


class _Dropping(NamedTuple):
    """The state of the loop that makes room."""

    chain: _Chain
    lifted: Column
    """The column that an annealing chain has lifted out, to replace it by a neighbour."""
    done: Bool[Array, ""]


def local_search(
    model: Model, start: ChainStart, settings: ChainSettings, parameters: SearchParameters
) -> BestPlan:
    """Run one chain, and return the best plan that it meets."""
    scores = SearchScores(model)
    infinite = jnp.asarray(np.inf, start.weight.dtype)
    chain = _Chain(
        state=scores.start(start.weight, start.chosen),
        moved=jnp.zeros(scores.columns, np.int32),
        clock=jnp.int32(_FIRST_CLOCK),
        seed=start.seed,
        best=BestPlan(start.chosen, unseen=infinite, cost=infinite),
    )

    steps = _Steps(scores, settings, parameters)
    last = loop(0, settings.steps, steps.take, _Stepping(chain, added=jnp.int32(NONE)))
    return last.chain.best


class _Steps:
    """The moves of one chain. Under `vmap` nothing can be skipped, so choices are selections."""

    def __init__(
        self, scores: SearchScores, settings: ChainSettings, parameters: SearchParameters
    ) -> None:
        self.scores = scores
        self.model = scores.model
        self.settings = settings
        self.parameters = parameters
        self.slack = rounding_slack(scores.dtype)

        self.anneals: Any = np.False_  # not a Python bool, which `~` would turn into -1
        if self.model.partial:
            self.anneals = settings.temperature[0] > 0

    def take(self, step: Int[Array, ""], last: _Stepping) -> _Stepping:
        """Make room for the column that the last step added, then add another."""
        chain, lifted = self._make_room(last.chain, last.added)

        increment = jnp.where(self.anneals, 0, self.settings.increment)
        chain = chain._replace(state=self.scores.raise_weights(chain.state, increment))

        chain, draw = chain.draw()
        row = self._row_to_cover(chain.state, lifted, draw)

        chain, draw = chain.draw()
        rank = self._rank_to_add(chain, self._temperature(step), draw)
        added = self.scores.best_in_row(self.model.covers, _readable(row), rank)
        added = jnp.where(row == NONE, NONE, added)

        # The last step adds nothing, so that the chain ends on a plan within its limits.
        added = jnp.where(step + 1 == self.settings.steps, NONE, added)
        chain = chain._replace(clock=chain.clock + 1)
        return _Stepping(self._flip(chain, added, 1), added)

    def _flip(self, chain: _Chain, column: Column, step: int) -> _Chain:
        """Add a column (`step` 1) or drop it (`step` -1), unless it is `NONE`."""
        exists = column != NONE
        state = self.scores.flip(chain.state, column, step)
        moved = put(chain.moved, column, chain.clock)
        return chain._replace(
            state=select(exists, state, chain.state), moved=select(exists, moved, chain.moved)
        )

    def _per_cost(self, worth: Float[Array, "*at"], at: At) -> Float[Array, "*at"]:
        if self.model.cost is None:
            return worth
        return worth / jnp.maximum(self.scores.cost(at), _LEAST_COST)

    # Adding

    def _row_to_cover(self, state: PlanState, lifted: Column, draw: Draw) -> Int[Array, ""]:
        """Draw a row of the lifted column if there is one, and otherwise an under-covered row."""
        under_covered_row = random_index(self.scores.under_covered(state), draw)
        if not self.model.partial:
            return under_covered_row

        nearby_row = random_index(self.scores.covers.column(_readable(lifted)), draw)
        return jnp.where(lifted == NONE, under_covered_row, nearby_row)

    def _temperature(self, step: Int[Array, ""]) -> Float[Array, ""]:
        first, last = self.settings.temperature
        return first + (last - first) * (step / self.settings.steps)

    def _rank_to_add(self, chain: _Chain, temperature: Float[Array, ""], draw: Draw) -> Rank:
        """Rank the columns that could enter by their net gain for their cost, and then by age."""
        scores = self.scores
        state = chain.state

        # A column that has just left may not return, or the chain would undo its last step.
        tenure = self.parameters.least_tenure + self.parameters.tenure_spread * draw
        tenure = jnp.where(self.anneals, -1, tenure)

        def rank(at: At) -> tuple[Array, ...]:
            gain = scores.gain(state, at)
            if self.model.conflicts is not None:
                gain -= scores.rival_loss(state, at)
            merit = self._per_cost(gain, at)
            age = chain.age(at)

            qualifies = ~pick(state.chosen, at) & pick(self.model.everything(), at)
            qualifies &= scores.affords(scores.cost(at))
            if self.model.partial:
                # With Gumbel noise, the best column is a sample from the Boltzmann distribution.
                merit -= temperature * log_exponential(pick(scores.index, at), draw)
                qualifies &= ~self.anneals | (merit > 0)

            merit = jnp.where(age > tenure, merit, -jnp.inf)
            return qualifies, merit, age

        return rank

    # Dropping

    def _make_room(self, chain: _Chain, added: Column) -> tuple[_Chain, Column]:
        """Drop whatever breaks a rule or is redundant, noting each valid plan on the way.

        An annealing chain may then lift out one more column, which is returned.
        """

        def drop(dropping: _Dropping) -> _Dropping:
            return self._drop_one(dropping.chain, added)

        first = _Dropping(chain, lifted=jnp.int32(NONE), done=jnp.bool(False))
        last = lax.while_loop(lambda dropping: ~dropping.done, drop, first)
        return last.chain, last.lifted

    def _drop_one(self, chain: _Chain, added: Column) -> _Dropping:
        chain, draw = chain.draw()
        state = chain.state

        rival = self._rival(chain, added)
        over_budget = ~jnp.asarray(self.scores.affords(state.spent))
        best = self._better_plan(state, chain.best, keeps_rules=(rival == NONE) & ~over_budget)
        chain = chain._replace(best=best)

        # Once nothing is left unseen, only a cheaper plan is better.
        cannot_improve = (best.unseen == 0) & (state.spent >= self._cost_to_beat(best))
        column = self._column_to_drop(chain, rival, must_save=over_budget | cannot_improve)
        done = column == NONE

        lifted = jnp.int32(NONE)
        if self.model.partial:
            chain, chance = chain.draw()
            lifted = self._column_to_lift(state, self.anneals & done, draw, chance)
            column = jnp.where(done, lifted, column)
        return _Dropping(self._flip(chain, column, -1), lifted, done)

    def _rival(self, chain: _Chain, added: Column) -> Column:
        """Return a chosen column that conflicts with the added one, or is in an overfull group."""
        scores = self.scores
        state = chain.state
        rival = jnp.int32(NONE)

        if state.room is not None:
            group = scores.overfull_group(state)
            rank = self._rank_to_drop(chain, spare_newest=True)
            least_missed = scores.best_in_row(scores.groups, _readable(group), rank)
            rival = jnp.where(group != NONE, least_missed, NONE)

        if state.blocks is not None:
            newest = _readable(added)
            is_blocked = (pick(state.blocks, newest) > 0) & pick(state.chosen, newest)
            blocker = scores.best_in_row(scores.conflicts, newest, lambda _: (state.chosen,))
            rival = jnp.where(is_blocked, blocker, rival)
        return rival

    def _column_to_drop(self, chain: _Chain, rival: Column, must_save: Bool[Array, ""]) -> Column:
        """Return the rival, or else the column that is missed least, if it should go."""
        scores = self.scores
        state = chain.state
        has_reason = (rival == NONE) & (must_save | (scores.redundant_count(state) > 0))

        rank = self._rank_to_drop(chain, spare_newest=~self.anneals)
        least_missed = scores.best(state.chosen, rank)
        is_redundant = scores.loss(state, _readable(least_missed)) == 0
        return jnp.where(has_reason & (must_save | is_redundant), least_missed, rival)

    def _column_to_lift(
        self, state: PlanState, may_lift: Bool[Array, ""], draw: Draw, chance: Draw
    ) -> Column:
        """Return a random chosen column, or by chance `NONE`."""
        column = random_index(state.chosen, draw)
        has_room = self.scores.affords(state.spent + self.scores.cost(column))
        lift_chance = jnp.where(
            has_room, self.parameters.lift_chance_with_room, self.parameters.lift_chance
        )
        return jnp.where(may_lift & (chance < lift_chance), column, NONE)

    def _rank_to_drop(self, chain: _Chain, spare_newest: Condition) -> Rank:
        """Rank the chosen columns by how little they would lose for their cost, and then by age."""
        state = chain.state

        def rank(at: At) -> tuple[Array, ...]:
            loss = self.scores.loss(state, at)
            age = chain.age(at)
            is_spared = (age <= 1) & (loss > 0) & spare_newest
            merit = jnp.where(is_spared, -jnp.inf, -self._per_cost(loss, at))
            return pick(state.chosen, at), merit, age

        return rank

    # The best plan

    def _better_plan(
        self, state: PlanState, best: BestPlan, keeps_rules: Bool[Array, ""]
    ) -> BestPlan:
        """Return the current plan if it is valid and beats `best`, and otherwise `best`."""
        unseen = self.scores.unseen(state)
        is_valid = keeps_rules
        if not self.model.partial:
            is_valid &= unseen == 0

        margin = jnp.where(best.unseen < jnp.inf, self.slack * best.unseen, 0)
        sees_as_much = unseen <= best.unseen + margin
        is_cheaper = state.spent < self._cost_to_beat(best)
        sees_more = unseen < best.unseen - margin

        is_better = is_valid & (sees_more | (sees_as_much & is_cheaper))
        return select(is_better, BestPlan(state.chosen, unseen, state.spent), best)

    def _cost_to_beat(self, best: BestPlan) -> Float[Array, ""]:
        """Return the cost under which a plan is cheaper than `best` by more than rounding."""
        return best.cost * (1 - self.slack)


def _readable(index: Int[Array, ""]) -> Int[Array, ""]:
    """Replace `NONE` by 0, for a read whose result is then not used."""
    return jnp.maximum(index, 0)

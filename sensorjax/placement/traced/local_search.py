"""Weighted swap search: one chain's steps.

A step covers an under-covered row with its best column, drops the columns that are missed least
until the plan keeps its limits and costs less than the best so far, and raises the weight of the
rows still under-covered, so that rows which are hard to cover come to be covered first (after Gao,
Yao, Weise and Li, "An efficient local search heuristic with row weighting for the unicost set
covering problem").

Where many rows must stay uncovered, as under a tight budget, weights only scatter the plan. A chain
can anneal instead: it lifts out a column, and draws a neighbour to take its place.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int, UInt32

from sensorjax.core.arrays import AnyArray, Condition, T, rounding_slack
from sensorjax.core.tracing.loops import loop, next_random, put, scramble
from sensorjax.placement.model import Model
from sensorjax.placement.traced import Scores, scores_for
from sensorjax.placement.traced.scores import NONE, At, Column, PlanState, Rank, pick


class BestPlan(NamedTuple):
    """The best plan that a chain has met. Both numbers are infinite until it meets one."""

    chosen: Bool[Array, " columns"]
    unseen: Float[Array, ""]
    cost: Float[Array, ""]


class TracedChain(NamedTuple):
    chosen: Bool[Array, " columns"]
    weight: Float[Array, " rows"]
    """Whole numbers, and 0 for the rows that do not matter."""
    moved: Int[Array, " columns"]
    """The step at which each column was last added or dropped."""
    clock: Int[Array, ""]
    seed: UInt32[Array, ""]
    best: BestPlan


class SearchParameters(NamedTuple):
    """How a stretch of steps is taken."""

    steps: Int[Array, ""]
    increment: Float[Array, " rows"]
    """What a step adds to an under-covered row's weight, in whole numbers."""
    temperature: Float[Array, " 2"]
    """For partial cover, the temperature at the first step and at the last, in weight per unit of
    cost. At 0 the chain raises weights; above 0 it anneals instead."""


class _RunningChain(NamedTuple):
    """A chain while it runs: `state` holds its plan and its weights."""

    state: PlanState
    moved: Int[Array, " columns"]
    clock: Int[Array, ""]
    seed: UInt32[Array, ""]
    best: BestPlan

    def draw(self) -> tuple["_RunningChain", Array]:
        seed, value = next_random(self.seed)
        return self._replace(seed=seed), value


def new_chain(chosen: Array, weight: Array, seed: Array) -> TracedChain:
    never = jnp.zeros(len(chosen), np.int32)
    worst = jnp.asarray(np.inf, weight.dtype)
    return TracedChain(chosen, weight, never, jnp.int32(10), seed, BestPlan(chosen, worst, worst))


def search_weights(worth: Array, multipliers: Array | None) -> tuple[Array, Array]:
    """Each row's first weight and its increment, in whole numbers, from its worth and its
    multiplier."""

    def relative(values: Array) -> Array:
        return values / jnp.maximum(values.sum() / jnp.maximum((values > 0).sum(), 1), 1e-30)

    size = relative(worth)
    if multipliers is not None:
        size = (size + relative(multipliers) * (worth > 0)) / 2
    weight = jnp.ceil(1024 * size).astype(float)
    return weight, jnp.ceil(weight / 16)


def temperatures(earned: Array, spent: AnyArray, draw: Array) -> Array:
    """A cooling schedule for a plan that has `earned` so much of the weights: from 1 to 4% of what
    a unit of cost earns, down to 0.1%."""
    rate = jnp.maximum(earned, 1) / jnp.where(spent > 0, spent, 1)
    return rate * jnp.stack([0.01 * 4.0**draw, 0.001 + 0 * draw])


def local_search(model: Model, chain: TracedChain, parameters: SearchParameters) -> TracedChain:
    steps = _Steps(scores_for(model, reweighted=True), parameters)
    start = _RunningChain(steps.scores.start(chain.weight, chain.chosen), *chain[2:])
    end = loop(0, parameters.steps, steps.take, (start, jnp.int32(NONE)))[0]
    return TracedChain(end.state.chosen, end.state.by_row.weight, *end[1:])


def _when(condition: Condition, body: Callable[[T], T], carry: T) -> T:
    """`body(carry) if condition else carry`. Under `vmap` both are computed in any case."""
    return jax.tree.map(lambda new, old: jnp.where(condition, new, old), body(carry), carry)


class _Steps:
    def __init__(self, scores: Scores, parameters: SearchParameters) -> None:
        self.scores = scores
        self.model = scores.model
        self.parameters = parameters
        self.slack = rounding_slack(scores.float)
        self.anneals: Any = parameters.temperature[0] > 0 if self.model.partial else np.False_

    def take(
        self, index: Array, carry: tuple[_RunningChain, Column]
    ) -> tuple[_RunningChain, Column]:
        """Make room for the column that the last step added, then add another."""
        scores = self.scores
        parameters = self.parameters
        chain, lifted = self._make_room(*carry)
        state = scores.raise_weights(chain.state, jnp.where(self.anneals, 0, parameters.increment))
        chain, draw = chain._replace(state=state).draw()
        row = scores.under_covered_row(state, draw)
        if self.model.partial:
            row = jnp.where(lifted == NONE, row, scores.row_of(jnp.maximum(lifted, 0), draw))
        first, last = parameters.temperature
        temperature = first + (last - first) * (index / parameters.steps)
        chain, draw = chain.draw()
        added = scores.best_in_row(
            self.model.covers, jnp.maximum(row, 0), self._to_add(chain, temperature, draw)
        )
        added = jnp.where(row == NONE, NONE, added)
        # The last step adds nothing, so that the chain ends on a plan within its limits.
        added = jnp.where(index + 1 == parameters.steps, NONE, added)
        return self._flip(chain._replace(clock=chain.clock + 1), added, 1), added

    def _flip(self, chain: _RunningChain, column: Column, step: int) -> _RunningChain:
        def flip(pair: tuple[PlanState, Array]) -> tuple[PlanState, Array]:
            return self.scores.flip(pair[0], column, step), put(pair[1], column, chain.clock)

        state, moved = _when(column != NONE, flip, (chain.state, chain.moved))
        return chain._replace(state=state, moved=moved)

    def _per_cost(self, worth: Array, at: At) -> Array:
        cost = self.scores.cost(at)
        return worth if self.model.cost is None else worth / jnp.maximum(cost, 1e-20)

    def _to_add(self, chain: _RunningChain, temperature: Array, draw: Array) -> Rank:
        scores = self.scores
        state = chain.state
        allowed = self.model.everything()
        # A column that has just left may not return, or the chain would undo its last step.
        tenure = jnp.where(self.anneals, -1, 2 + 3 * draw)

        def rank(at: At) -> tuple[Array, ...]:
            gain = scores.gain(state, at)
            if self.model.conflicts is not None:
                gain -= scores.rival_loss(state, at)
            merit = self._per_cost(gain, at)
            age = chain.clock - pick(chain.moved, at)
            qualifies = ~pick(state.chosen, at) & pick(allowed, at)
            qualifies &= scores.affords(scores.cost(at))
            if self.model.partial:  # Gumbel noise makes the best column a Boltzmann sample
                index = jnp.arange(scores.columns, dtype=jnp.int32) if at is None else at
                exponential = -jnp.log(scramble(index, draw) + 2.0**-25)
                merit -= temperature * jnp.log(exponential + 2.0**-25)
                qualifies &= ~self.anneals | (merit > 0)
            return qualifies, jnp.where(age > tenure, merit, -jnp.inf), age

        return rank

    def _to_drop(self, chain: _RunningChain, spare_newest: Condition) -> Rank:
        state = chain.state

        def rank(at: At) -> tuple[Array, ...]:
            loss = self.scores.loss(state, at)
            age = chain.clock - pick(chain.moved, at)
            spared = (age <= 1) & (loss > 0) & spare_newest
            merit = jnp.where(spared, -jnp.inf, -self._per_cost(loss, at))
            return pick(state.chosen, at), merit, age

        return rank

    def _make_room(self, chain: _RunningChain, added: Column) -> tuple[_RunningChain, Column]:
        """Drop whatever breaks a rule or is redundant, noting each valid plan on the way. An
        annealing chain may then lift out one more column, to look for a better place nearby."""
        scores = self.scores

        def drop(carry: tuple[_RunningChain, Column, Array]) -> tuple[_RunningChain, Column, Array]:
            chain, draw = carry[0].draw()
            column = self._rival(chain, added)
            state = chain.state
            too_expensive = ~jnp.asarray(scores.affords(state.spent))
            best = self._recorded(state, chain.best, (column == NONE) & ~too_expensive)
            # Once nothing is left unseen, only a cheaper plan is better.
            too_expensive |= (best.unseen == 0) & (state.spent >= best.cost * (1 - self.slack))
            rank = self._to_drop(chain, ~self.anneals)
            wanted = (column == NONE) & (too_expensive | (scores.idle_count(state) > 0))
            least = scores.best_chosen(state, rank)
            needless = scores.loss(state, jnp.maximum(least, 0)) == 0
            column = jnp.where(wanted & (too_expensive | needless), least, column)
            chain = chain._replace(best=best)
            lifted = jnp.int32(NONE)
            done = column == NONE
            if self.model.partial:
                chain, chance = chain.draw()
                candidate = scores.chosen_column(state, draw)
                has_room = scores.affords(state.spent + scores.cost(candidate))
                lifts = self.anneals & done & (chance < jnp.where(has_room, 0.3, 0.7))
                lifted = jnp.where(lifts, candidate, NONE)
                column = jnp.where(done, lifted, column)
            return self._flip(chain, column, -1), lifted, done

        start = (chain, jnp.int32(NONE), jnp.bool(False))
        return lax.while_loop(lambda carry: ~carry[2], drop, start)[:2]

    def _rival(self, chain: _RunningChain, added: Column) -> Column:
        """A chosen column that conflicts with the added one, or is in an overfull group."""
        scores = self.scores
        state = chain.state
        rival = jnp.int32(NONE)
        newest = jnp.maximum(added, 0)
        rank = self._to_drop(chain, True)
        if state.room is not None:
            group = scores.overfull_group(state)
            worst = scores.best_in_row(scores.groups, jnp.maximum(group, 0), rank)
            rival = jnp.where(group != NONE, worst, NONE)
        if state.blocks is not None:
            blocked = (pick(state.blocks, newest) > 0) & pick(state.chosen, newest)
            other = scores.best_in_row(scores.conflicts, newest, lambda _: (state.chosen,))
            rival = jnp.where(blocked, other, rival)
        return rival

    def _recorded(self, state: PlanState, best: BestPlan, valid: Array) -> BestPlan:
        unseen = self.scores.unseen(state)
        if not self.model.partial:
            valid &= unseen == 0
        margin = jnp.where(best.unseen < jnp.inf, self.slack * best.unseen, 0)
        cheaper = (unseen <= best.unseen + margin) & (state.spent < best.cost * (1 - self.slack))
        better = valid & ((unseen < best.unseen - margin) | cheaper)
        return _when(better, lambda _: BestPlan(state.chosen, unseen, state.spent), best)

"""Weighted swap search: one chain's steps.

A step covers a short row with its best column, drops the columns that are missed least until the
plan keeps its limits and costs less than the best so far, and raises the price of the rows still
short, so that rows which are hard to cover come to be covered first (after Gao, Yao, Weise and Li,
"An efficient local search heuristic with row weighting for the unicost set covering problem").

Where many rows must stay short, as under a tight budget, prices only scatter the plan. A chain can
anneal instead: it lifts out a column, and draws a neighbour to take its place.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int, UInt32

from sensorjax.core.arrays import T, rounding_slack
from sensorjax.core.loops import loop, next_random, put, scramble
from sensorjax.placement.ledger import NONE, At, Column, Ledger, Rank, State, ledger_for, pick
from sensorjax.placement.model import Model


class Record(NamedTuple):
    """The best plan that a chain has met. Both numbers are infinite until it meets one."""

    chosen: Bool[Array, " columns"]
    unseen: Float[Array, ""]
    cost: Float[Array, ""]


class Chain(NamedTuple):
    chosen: Bool[Array, " columns"]
    price: Float[Array, " rows"]
    """Whole numbers, and 0 for the rows that do not matter."""
    moved: Int[Array, " columns"]
    """The step at which each column was last added or dropped."""
    clock: Int[Array, ""] | np.int32
    seed: UInt32[Array, ""]
    best: Record


class Style(NamedTuple):
    """How a stretch of steps is taken."""

    steps: Int[Array, ""] | np.int32
    rise: Float[Array, " rows"]
    """What a step adds to a short row's price, in whole numbers."""
    heat: Float[Array, " 2"]
    """For partial cover, the temperature at the first step and at the last, in price per unit of
    cost. At 0 the chain raises prices; above 0 it anneals instead."""


class _Walker(NamedTuple):
    """A chain while it walks: the ledger's state holds its plan and its prices."""

    state: State
    moved: Int[Array, " columns"]
    clock: Any
    seed: UInt32[Array, ""]
    best: Record

    def draw(self) -> tuple["_Walker", Array]:
        seed, value = next_random(self.seed)
        return self._replace(seed=seed), value


def new_chain(chosen: Any, price: Any, seed: Any) -> Chain:
    never, worst = jnp.zeros(len(chosen), np.int32), jnp.asarray(np.inf, price.dtype)
    return Chain(chosen, price, never, np.int32(10), seed, Record(chosen, worst, worst))


def search_prices(worth: Any, multipliers: Any | None) -> tuple[Any, Any]:
    """Each row's first price and its rise, in whole numbers, from its worth and its multiplier."""

    def relative(values: Any) -> Any:
        return values / jnp.maximum(values.sum() / jnp.maximum((values > 0).sum(), 1), 1e-30)

    size = relative(worth)
    if multipliers is not None:
        size = (size + relative(multipliers) * (worth > 0)) / 2
    price = jnp.ceil(1024 * size).astype(float)
    return price, jnp.ceil(price / 16)


def temperatures(earned: Any, spent: Any, draw: Any) -> Any:
    """A cooling schedule for a plan that has `earned` so much of the prices: from 1 to 4% of what a
    unit of cost earns, down to 0.1%."""
    rate = jnp.maximum(earned, 1) / jnp.where(spent > 0, spent, 1)
    return rate * jnp.stack([0.01 * 4.0**draw, 0.001 + 0 * draw])


def walk(model: Model, chain: Chain, style: Style) -> Chain:
    steps = _Steps(ledger_for(model, priced=True), style)
    start = _Walker(steps.ledger.start(chain.price, chain.chosen), *chain[2:])
    end = loop(0, style.steps, steps.take, (start, jnp.int32(NONE)))[0]
    return Chain(end.state.chosen, end.state.tally.price, *end[1:])


def _when(condition: Any, body: Callable[[T], T], carry: T) -> T:
    """`body(carry) if condition else carry`. Under `vmap` both are computed in any case."""
    return jax.tree.map(lambda new, old: jnp.where(condition, new, old), body(carry), carry)


class _Steps:
    def __init__(self, ledger: Ledger, style: Style) -> None:
        self.ledger, self.model, self.style = ledger, ledger.model, style
        self.slack = rounding_slack(ledger.float)
        self.anneals: Any = style.heat[0] > 0 if self.model.partial else np.False_

    def take(self, index: Array, carry: tuple[_Walker, Column]) -> tuple[_Walker, Column]:
        """Make room for the column that the last step added, then add another."""
        ledger, style = self.ledger, self.style
        walker, lifted = self._make_room(*carry)
        state = ledger.raise_prices(walker.state, jnp.where(self.anneals, 0, style.rise))
        walker, draw = walker._replace(state=state).draw()
        row = ledger.short_row(state, draw)
        if self.model.partial:
            row = jnp.where(lifted == NONE, row, ledger.row_of(jnp.maximum(lifted, 0), draw))
        heat = style.heat[0] + (style.heat[1] - style.heat[0]) * (index / style.steps)
        walker, draw = walker.draw()
        added = ledger.best_in_row(
            self.model.covers, jnp.maximum(row, 0), self._to_add(walker, heat, draw)
        )
        added = jnp.where(row == NONE, NONE, added)
        # The last step adds nothing, so that the chain ends on a plan within its limits.
        added = jnp.where(index + 1 == style.steps, NONE, added)
        return self._flip(walker._replace(clock=walker.clock + 1), added, 1), added

    def _flip(self, walker: _Walker, column: Column, step: int) -> _Walker:
        def flip(pair: tuple[State, Array]) -> tuple[State, Array]:
            return self.ledger.flip(pair[0], column, step), put(pair[1], column, walker.clock)

        state, moved = _when(column != NONE, flip, (walker.state, walker.moved))
        return walker._replace(state=state, moved=moved)

    def _per_cost(self, worth: Array, at: At) -> Array:
        return (
            worth if self.model.cost is None else worth / jnp.maximum(self.ledger.cost(at), 1e-20)
        )

    def _to_add(self, walker: _Walker, heat: Array, draw: Array) -> Rank:
        ledger, state, allowed = self.ledger, walker.state, self.model.everything()
        # A column that has just left may not return, or the chain would undo its last step.
        tenure = jnp.where(self.anneals, -1, 2 + 3 * draw)

        def rank(at: At) -> tuple[Array, ...]:
            gain = ledger.gain(state, at)
            if self.model.conflicts is not None:
                gain -= ledger.rival_loss(state, at)
            merit, age = self._per_cost(gain, at), walker.clock - pick(walker.moved, at)
            qualifies = (
                ~pick(state.chosen, at) & pick(allowed, at) & ledger.affords(ledger.cost(at))
            )
            if self.model.partial:  # Gumbel noise makes the best column a Boltzmann sample
                index = jnp.arange(ledger.columns, dtype=jnp.int32) if at is None else at
                merit -= heat * jnp.log(-jnp.log(scramble(index, draw) + 2.0**-25) + 2.0**-25)
                qualifies &= ~self.anneals | (merit > 0)
            return qualifies, jnp.where(age > tenure, merit, -jnp.inf), age

        return rank

    def _to_drop(self, walker: _Walker, spare_newest: Any) -> Rank:
        state = walker.state

        def rank(at: At) -> tuple[Array, ...]:
            loss, age = self.ledger.loss(state, at), walker.clock - pick(walker.moved, at)
            spared = spare_newest & (age <= 1) & (loss > 0)
            return (
                pick(state.chosen, at),
                jnp.where(spared, -jnp.inf, -self._per_cost(loss, at)),
                age,
            )

        return rank

    def _make_room(self, walker: _Walker, added: Column) -> tuple[_Walker, Column]:
        """Drop whatever breaks a rule or is redundant, noting each valid plan on the way. An
        annealing chain may then lift out one more column, to look for a better place nearby."""
        ledger = self.ledger

        def drop(carry: tuple[_Walker, Column, Array]) -> tuple[_Walker, Column, Array]:
            walker, draw = carry[0].draw()
            column, state = self._rival(walker, added), walker.state
            too_dear = ~jnp.asarray(ledger.affords(state.spent))
            best = self._recorded(state, walker.best, (column == NONE) & ~too_dear)
            # Once nothing is left unseen, only a cheaper plan is better.
            too_dear |= (best.unseen == 0) & (state.spent >= best.cost * (1 - self.slack))
            rank = self._to_drop(walker, ~self.anneals)
            wanted = (column == NONE) & (too_dear | (ledger.idle_count(state) > 0))
            least = ledger.best_chosen(state, rank)
            needless = ledger.loss(state, jnp.maximum(least, 0)) == 0
            column = jnp.where(wanted & (too_dear | needless), least, column)
            walker, lifted, done = walker._replace(best=best), jnp.int32(NONE), column == NONE
            if self.model.partial:
                walker, chance = walker.draw()
                full = ~jnp.asarray(
                    ledger.affords(state.spent + ledger.cost(ledger.chosen_column(state, draw)))
                )
                lifts = self.anneals & done & (chance < jnp.where(full, 0.7, 0.3))
                lifted = jnp.where(lifts, ledger.chosen_column(state, draw), NONE)
                column = jnp.where(done, lifted, column)
            return self._flip(walker, column, -1), lifted, done

        start = (walker, jnp.int32(NONE), jnp.bool(False))
        return lax.while_loop(lambda carry: ~carry[2], drop, start)[:2]

    def _rival(self, walker: _Walker, added: Column) -> Column:
        """A chosen column that conflicts with the added one, or crowds one of its groups."""
        ledger, model, state = self.ledger, self.model, walker.state
        rival, newest = jnp.int32(NONE), jnp.maximum(added, 0)
        rank = self._to_drop(walker, True)
        if state.room is not None:
            group = ledger.crowded_group(state)
            worst = ledger.best_in_row(model.groups, jnp.maximum(group, 0), rank)
            rival = jnp.where(group != NONE, worst, NONE)
        if state.blocks is not None:
            blocked = (pick(state.blocks, newest) > 0) & pick(state.chosen, newest)
            other = ledger.best_in_row(model.conflicts, newest, lambda _: (state.chosen,))
            rival = jnp.where(blocked, other, rival)
        return rival

    def _recorded(self, state: State, best: Record, valid: Array) -> Record:
        unseen = self.ledger.unseen(state)
        if not self.model.partial:
            valid &= unseen == 0
        margin = jnp.where(best.unseen < jnp.inf, self.slack * best.unseen, 0)
        cheaper = (unseen <= best.unseen + margin) & (state.spent < best.cost * (1 - self.slack))
        better = valid & ((unseen < best.unseen - margin) | cheaper)
        return _when(better, lambda _: Record(state.chosen, unseen, state.spent), best)

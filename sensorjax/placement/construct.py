"""Building a traced plan greedily: the kernel behind `Greedy`, and behind repair and pruning."""

import functools
import operator
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from sensorjax.placement.ledger import NONE, At, Column, Ledger, State, ledger_for, pick
from sensorjax.placement.model import Model


class Seed(NamedTuple):
    """Columns to offer first. Each is taken if it is free, fits and gains."""

    order: Int[Array, " offers"]
    offered: Bool[Array, " offers"]
    extend: Bool[Array, ""]
    """Whether to go on greedily afterwards, or only to prune."""


def construct(
    model: Model,
    price: Float[Array, " rows"] | None,
    seed: Seed | None = None,
    *,
    by_penalty: bool = False,
    prune: bool = True,
    priced: bool = False,
) -> Bool[Array, " columns"]:
    """Sen et al.'s Algorithm 1, with costs, prices, demands and limits. See `docs/placement.md`.

    Say `priced` if the prices are not those of `row_prices`.
    """
    ledger = ledger_for(model, priced=priced, drops=prune or model.site is not None)
    builder = Builder(ledger, by_penalty, prune)
    state = ledger.start(price)
    if seed is not None:
        state = builder.offer(state, seed)
    state = builder.complete(state, True if seed is None else seed.extend)
    return builder.finish(state)


def tidy(model: Model, price: Array | None, chosen: Array) -> Bool[Array, " columns"]:
    """A plan within its limits, pruned, and filled in where that can only help."""
    ledger = ledger_for(model)
    builder, fills = Builder(ledger), np.bool(model.single and model.modalities == 1)
    return builder.finish(builder.complete(ledger.start(price, chosen), fills))


def row_prices(model: Model) -> Float[Array, " rows"] | None:
    """What a row is worth to a greedy pick: its target's weight, if it can be covered at all."""
    if not model.partial or (model.single and model.modalities == 1 and model.weight is None):
        return None
    price = (
        jnp.ones(model.covers.shape[0] // model.modalities)
        if model.weight is None
        else model.weight
    )
    if not model.single or model.modalities > 1:
        price = jnp.where(model.covered(model.everything()).dense(), price, 0)
    return jnp.asarray(model.per_row(price))


class Builder:
    def __init__(self, ledger: Ledger, by_penalty: bool = False, prune: bool = True) -> None:
        self.ledger, self.model, self.prunes = ledger, ledger.model, prune
        self.by_penalty = by_penalty and ledger.model.conflicts is not None

    def offer(self, state: State, seed: Seed) -> State:
        def next_taken(state: State, place: Any) -> Any:
            def passed_over(place: Any) -> Any:
                at = jnp.minimum(place, len(seed.order) - 1)
                takes = pick(seed.offered, at) & self._rank(state, pick(seed.order, at))[0]
                return (place < len(seed.order)) & ~takes

            return lax.while_loop(passed_over, lambda place: place + 1, place)

        def take(carry: tuple[State, Any]) -> tuple[State, Any]:
            state = self.ledger.flip(carry[0], pick(seed.order, carry[1]), 1)
            return state, next_taken(state, carry[1] + 1)

        if not len(seed.order):
            return state
        start = (state, next_taken(state, np.int32(0)))
        return lax.while_loop(lambda carry: carry[1] < len(seed.order), take, start)[0]

    def complete(self, state: State, extend: Any = True) -> State:
        """Prune, then add the best column and prune again until no column gains."""
        if self.model.site is None:
            return self._extend(state, extend)

        def attempt(carry: tuple[State, Array]) -> tuple[State, Array]:
            return self._upgrade(self._extend(carry[0], extend), extend)

        return lax.while_loop(lambda carry: carry[1], attempt, (state, jnp.bool(True)))[0]

    def finish(self, state: State) -> Bool[Array, " columns"]:
        """The plan, less any sensors that serve only targets whose demands stay unmet."""
        model, ledger = self.model, self.ledger
        if not (self.prunes and model.partial) or (model.single and model.modalities == 1):
            return state.chosen
        met = (state.tally.need <= 0).reshape(-1, model.modalities)
        covered = functools.reduce(operator.and_, met.T)
        price = jnp.where(model.per_row(covered), state.tally.price, 0)
        return self._prune(ledger.start(price, state.chosen)).chosen

    def _rank(self, state: State, at: At) -> tuple[Array, Array]:
        ledger = self.ledger
        merit = gain = ledger.gain(state, at)
        if self.by_penalty:
            merit = gain / (jnp.maximum(ledger.penalty(state, at), 1) * ledger.cost(at))
        elif self.model.cost is not None:
            merit = gain / ledger.cost(at)
        return (gain > 0) & ledger.free(state, at) & ledger.fits(state, at), merit

    def _extend(self, state: State, extend: Any) -> State:
        def choose(state: State) -> tuple[State, Column]:
            column = self.ledger.best(True, lambda at: self._rank(state, at))
            return state, jnp.where(extend, column, NONE)

        def add(carry: tuple[State, Column]) -> tuple[State, Column]:
            state = self.ledger.flip(*carry, 1)
            return choose(self._prune(state) if self.prunes else state)

        if self.prunes and (extend is not True or self.model.site is not None):
            state = self._prune(state)
        return lax.while_loop(lambda carry: carry[1] != NONE, add, choose(state))[0]

    def _prune(self, state: State) -> State:
        def drop(carry: tuple[State, Array]) -> tuple[State, Array]:
            state = self.ledger.flip(carry[0], self._most_redundant(*carry), -1)
            return state, self.ledger.idle_count(state)

        start = (state, self.ledger.idle_count(state))
        return lax.while_loop(lambda carry: carry[1] > 0, drop, start)[0]

    def _most_redundant(self, state: State, idle: Array) -> Column:
        """The redundant column of highest redundancy merit, then of highest cost."""
        ledger = self.ledger

        def by_cost(at: At) -> tuple[Array, ...]:
            redundant = ledger.loss(state, at) == 0
            return (redundant,) if self.model.cost is None else (redundant, ledger.cost(at))

        column = ledger.best_chosen(state, by_cost)
        if self.model.conflicts is None:
            return column

        def compare(column: Column, best: tuple[Array, ...]) -> tuple[Array, ...]:
            merit, cost = ledger.freed_worth(state, column), ledger.cost(column)
            tie = (cost > best[2]) | ((cost == best[2]) & (column < best[0]))
            better = (merit > best[1]) | ((merit == best[1]) & tie)
            return tuple(
                jnp.where(better, a, b) for a, b in zip((column, merit, cost), best, strict=True)
            )

        least = jnp.asarray(-1, ledger.float)
        return ledger.fold_idle(state, compare, (column, least, least), idle > 1)[0]

    def _upgrade(self, state: State, extend: Any) -> tuple[State, Array]:
        """Give each sensor in turn the type that gains most at its site, since a cheap pick may
        have taken the place of the only one that reaches a target."""
        ledger = self.ledger

        def swap(carry: tuple[State, Column, Array]) -> tuple[State, Column, Array]:
            state, old, changed = carry
            state = ledger.flip(state, old, -1)

            def rank(at: At) -> tuple[Array, ...]:
                gain = ledger.gain(state, at)
                better = self._rank(state, at)[0] & (gain > ledger.gain(state, old) * (1 + 1e-6))
                return better, gain * 1.0, -jnp.asarray(ledger.cost(at))

            new = ledger.best_in_row(self.model.groups, pick(self.model.site, old), rank)
            state = ledger.flip(state, jnp.where(new == NONE, old, new), 1)
            return state, ledger.next_chosen(state, old + 1), changed | (new != NONE)

        start = (state, jnp.where(extend, ledger.next_chosen(state, 0), NONE), jnp.bool(False))
        state, _, changed = lax.while_loop(lambda carry: carry[1] != NONE, swap, start)
        return state, changed

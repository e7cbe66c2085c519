"""Building a traced plan greedily: the kernel behind `Greedy`, and behind repair and pruning."""

import functools
import operator
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from sensorjax.core.arrays import Condition
from sensorjax.placement.model import Model
from sensorjax.placement.traced import Scores, scores_for
from sensorjax.placement.traced.scores import NONE, At, Column, PlanState, pick


class Offers(NamedTuple):
    """Columns to offer first. Each is taken if it is free, fits and gains."""

    order: Int[Array, " offers"]
    offered: Bool[Array, " offers"]
    extend: Bool[Array, ""]
    """Whether to go on greedily afterwards, or only to prune."""


def construct(
    model: Model,
    weight: Float[Array, " rows"] | None,
    seed: Offers | None = None,
    *,
    by_penalty: bool = False,
    prune: bool = True,
    reweighted: bool = False,
) -> Bool[Array, " columns"]:
    """Sen et al.'s Algorithm 1, with costs, weights, demands and limits.

    See `docs/methods/placement.md`. Say `reweighted` if the weights are not those of `row_weights`.
    """
    scores = scores_for(model, reweighted=reweighted, drops=prune or model.site is not None)
    builder = GreedyBuilder(scores, by_penalty, prune)
    state = scores.start(weight)
    if seed is not None:
        state = builder.offer(state, seed)
    state = builder.complete(state, True if seed is None else seed.extend)
    return builder.finish(state)


def filled_and_pruned(model: Model, weight: Array | None, chosen: Array) -> Bool[Array, " columns"]:
    """A plan within its limits, pruned, and filled in where that can only help."""
    scores = scores_for(model)
    builder = GreedyBuilder(scores)
    fills = np.bool(model.single and model.modalities == 1)
    return builder.finish(builder.complete(scores.start(weight, chosen), fills))


def row_weights(model: Model) -> Float[Array, " rows"] | None:
    """What a row is worth to a greedy pick: its target's weight, if it can be covered at all."""
    if not model.partial or (model.single and model.modalities == 1 and model.weight is None):
        return None
    weight = (
        jnp.ones(model.covers.shape[0] // model.modalities)
        if model.weight is None
        else model.weight
    )
    if not model.single or model.modalities > 1:
        weight = jnp.where(model.covered(model.everything()).dense(), weight, 0)
    return jnp.asarray(model.per_row(weight))


class GreedyBuilder:
    def __init__(self, scores: Scores, by_penalty: bool = False, prune: bool = True) -> None:
        self.scores = scores
        self.model = scores.model
        self.prunes = prune
        self.by_penalty = by_penalty and scores.model.conflicts is not None

    def offer(self, state: PlanState, seed: Offers) -> PlanState:
        def next_taken(state: PlanState, place: Array) -> Array:
            def passed_over(place: Array) -> Array:
                at = jnp.minimum(place, len(seed.order) - 1)
                takes = pick(seed.offered, at) & self._rank(state, pick(seed.order, at))[0]
                return (place < len(seed.order)) & ~takes

            return lax.while_loop(passed_over, lambda place: place + 1, place)

        def take(carry: tuple[PlanState, Array]) -> tuple[PlanState, Array]:
            state = self.scores.flip(carry[0], pick(seed.order, carry[1]), 1)
            return state, next_taken(state, carry[1] + 1)

        if not len(seed.order):
            return state
        start = (state, next_taken(state, jnp.int32(0)))
        return lax.while_loop(lambda carry: carry[1] < len(seed.order), take, start)[0]

    def complete(self, state: PlanState, extend: Condition = True) -> PlanState:
        """Prune, then add the best column and prune again until no column gains."""
        if self.model.site is None:
            return self._extend(state, extend)

        def attempt(carry: tuple[PlanState, Array]) -> tuple[PlanState, Array]:
            return self._upgrade(self._extend(carry[0], extend), extend)

        return lax.while_loop(lambda carry: carry[1], attempt, (state, jnp.bool(True)))[0]

    def finish(self, state: PlanState) -> Bool[Array, " columns"]:
        """The plan, less any sensors that serve only targets whose demands stay unmet."""
        model = self.model
        scores = self.scores
        if not (self.prunes and model.partial) or (model.single and model.modalities == 1):
            return state.chosen
        met = (state.by_row.need <= 0).reshape(-1, model.modalities)
        covered = functools.reduce(operator.and_, met.T)
        weight = jnp.where(model.per_row(covered), state.by_row.weight, 0)
        return self._prune(scores.start(weight, state.chosen)).chosen

    def _rank(self, state: PlanState, at: At) -> tuple[Array, Array]:
        scores = self.scores
        merit = gain = scores.gain(state, at)
        if self.by_penalty:
            merit = gain / (jnp.maximum(scores.penalty(state, at), 1) * scores.cost(at))
        elif self.model.cost is not None:
            merit = gain / scores.cost(at)
        return (gain > 0) & scores.free(state, at) & scores.fits(state, at), merit

    def _extend(self, state: PlanState, extend: Condition) -> PlanState:
        def choose(state: PlanState) -> tuple[PlanState, Column]:
            column = self.scores.best(True, lambda at: self._rank(state, at))
            return state, jnp.where(extend, column, NONE)

        def add(carry: tuple[PlanState, Column]) -> tuple[PlanState, Column]:
            state = self.scores.flip(*carry, 1)
            return choose(self._prune(state) if self.prunes else state)

        if self.prunes and (extend is not True or self.model.site is not None):
            state = self._prune(state)
        return lax.while_loop(lambda carry: carry[1] != NONE, add, choose(state))[0]

    def _prune(self, state: PlanState) -> PlanState:
        def drop(carry: tuple[PlanState, Array]) -> tuple[PlanState, Array]:
            state = self.scores.flip(carry[0], self._most_redundant(*carry), -1)
            return state, self.scores.idle_count(state)

        start = (state, self.scores.idle_count(state))
        return lax.while_loop(lambda carry: carry[1] > 0, drop, start)[0]

    def _most_redundant(self, state: PlanState, idle: Array) -> Column:
        """The redundant column of highest redundancy merit, then of highest cost."""
        scores = self.scores

        def by_cost(at: At) -> tuple[Array, ...]:
            redundant = scores.loss(state, at) == 0
            return (
                (redundant,) if self.model.cost is None else (redundant, pick(self.model.cost, at))
            )

        column = scores.best_chosen(state, by_cost)
        if self.model.conflicts is None:
            return column

        def compare(column: Column, best: tuple[Array, ...]) -> tuple[Array, ...]:
            merit = scores.freed_worth(state, column)
            cost = scores.cost(column)
            tie = (cost > best[2]) | ((cost == best[2]) & (column < best[0]))
            better = (merit > best[1]) | ((merit == best[1]) & tie)
            return tuple(
                jnp.where(better, a, b) for a, b in zip((column, merit, cost), best, strict=True)
            )

        least = jnp.asarray(-1, scores.float)
        return scores.fold_idle(state, compare, (column, least, least), idle > 1)[0]

    def _upgrade(self, state: PlanState, extend: Condition) -> tuple[PlanState, Array]:
        """Give each sensor in turn the type that gains most at its site, since a cheap pick may
        have taken the place of the only one that reaches a target."""
        scores = self.scores
        site = jnp.asarray(self.model.site)

        def swap(carry: tuple[PlanState, Column, Array]) -> tuple[PlanState, Column, Array]:
            state, old, changed = carry
            state = scores.flip(state, old, -1)

            def rank(at: At) -> tuple[Array, ...]:
                gain = scores.gain(state, at)
                better = self._rank(state, at)[0] & (gain > scores.gain(state, old) * (1 + 1e-6))
                return better, gain * 1.0, -jnp.asarray(scores.cost(at))

            new = scores.best_in_row(scores.groups, pick(site, old), rank)
            state = scores.flip(state, jnp.where(new == NONE, old, new), 1)
            return state, scores.next_chosen(state, old + 1), changed | (new != NONE)

        start = (state, jnp.where(extend, scores.next_chosen(state, 0), NONE), jnp.bool(False))
        state, _, changed = lax.while_loop(lambda carry: carry[1] != NONE, swap, start)
        return state, changed

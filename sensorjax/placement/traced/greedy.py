"""Building a traced plan greedily: the kernel behind `Greedy`, and behind repair and pruning.

It is Algorithm 1 of Sen et al., "Coverage Problem for Sensors Embedded in Temperature Sensitive
Environments", with costs, weights, demands and limits. See `docs/methods/placement.md`.
"""

import functools
import operator
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int, Real

from sensorjax.core.arrays import Condition
from sensorjax.core.tracing.loops import select
from sensorjax.placement.model import Model
from sensorjax.placement.traced import scores_for
from sensorjax.placement.traced.scores import (
    NONE,
    At,
    Column,
    PlanState,
    Scores,
    one_sighting_covers,
    pick,
)

_LEAST_UPGRADE = 1e-6
"""By what share another type must gain more to replace a sensor, so that rounding cannot cycle."""


class Offers(NamedTuple):
    """Columns to offer first. Each is taken if it is free, fits and gains."""

    order: Int[Array, " offers"]
    offered: Bool[Array, " offers"]
    """Which places in the order count."""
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
    """Build a plan from nothing, by adding the best column until none gains.

    Args:
        weight: What each row is worth, or `None` for 1.
        seed: The columns to offer before any greedy pick.
        by_penalty, prune: As for `GreedyBuilder`.
        reweighted: Whether the weights differ from those of `row_weights`.
    """
    has_types = model.site is not None  # and so a sensor may be dropped for another type
    scores = scores_for(model, reweighted=reweighted, drops=prune or has_types)
    builder = GreedyBuilder(scores, by_penalty, prune)

    state = scores.start(weight)
    if seed is None:
        state = builder.complete(state, is_empty=True)
    else:
        state = builder.take_offers(state, seed)
        state = builder.complete(state, seed.extend)
    return builder.finish(state)


def filled_and_pruned(
    model: Model, weight: Float[Array, " rows"] | None, chosen: Bool[Array, " columns"]
) -> Bool[Array, " columns"]:
    """Prune a plan that is within its limits, and fill it in where that can only help."""
    scores = scores_for(model)
    builder = GreedyBuilder(scores)
    state = scores.start(weight, chosen)
    state = builder.complete(state, extend=one_sighting_covers(model))
    return builder.finish(state)


def row_weights(model: Model) -> Float[Array, " rows"] | None:
    """Return what each row is worth to a greedy pick, or `None` if all are worth 1.

    That is its target's weight, if the target can be covered at all.
    """
    if not model.partial:
        return None

    weight = model.weight
    if one_sighting_covers(model):
        return None if weight is None else jnp.asarray(weight)

    if weight is None:
        targets = model.covers.shape[0] // model.modalities
        weight = jnp.ones(targets)
    coverable = model.covered(model.everything()).dense()
    return jnp.asarray(model.per_row(jnp.where(coverable, weight, 0)))


def best_single(model: Model, weight: Float[Array, " rows"] | None) -> Offers:
    """Offer the affordable column that gains most on its own."""
    scores = scores_for(model)
    if weight is None:
        weight = jnp.ones(scores.rows)
    worth = scores.worth(weight, scores.demand())

    usable = scores.affords(scores.cost(None)) & model.everything()
    gains = jnp.where(usable, model.covers.column_sums(worth), -1)
    column = jnp.argmax(gains).astype(jnp.int32)
    return Offers(order=column[None], offered=jnp.ones(1, bool), extend=jnp.bool(True))


class _Offering(NamedTuple):
    """The state of the loop over offers."""

    state: PlanState
    place: Int[Array, ""]
    """The place in the order of the next offer to take."""


class _Adding(NamedTuple):
    """The state of the loop that adds columns."""

    state: PlanState
    column: Column
    """The next column to add."""


class _Pruning(NamedTuple):
    """The state of the loop that drops redundant columns."""

    state: PlanState
    redundant_count: Int[Array, ""]


class _Upgrading(NamedTuple):
    """The state of the loop that tries other types at each chosen site."""

    state: PlanState
    column: Column
    """The next chosen column to reconsider."""
    changed: Bool[Array, ""]


class _Round(NamedTuple):
    """The plan after a round of upgrades, and whether any was made."""

    state: PlanState
    changed: Bool[Array, ""]


class _Redundant(NamedTuple):
    """A redundant column, with the reasons to drop it before another."""

    column: Column
    freed_worth: Real[Array, ""]
    cost: Float[Array, ""] | float


class GreedyBuilder:
    """The steps of the greedy algorithm, each of which takes a plan's state and returns the next.

    Args:
        by_penalty: Whether a column's merit is divided by the free columns that it would block.
        prune: Whether redundant columns are dropped after every pick.
    """

    def __init__(self, scores: Scores, by_penalty: bool = False, prune: bool = True) -> None:
        self.scores = scores
        self.model = scores.model
        self.by_penalty = by_penalty and scores.model.conflicts is not None
        self.prunes = prune

    def take_offers(self, state: PlanState, offers: Offers) -> PlanState:
        """Add each offered column in turn, if it is free, fits and gains."""
        count = len(offers.order)
        if not count:
            return state

        def take(offering: _Offering) -> _Offering:
            column = pick(offers.order, offering.place)
            state = self.scores.flip(offering.state, column, 1)
            return _Offering(state, self._next_offer(state, offers, offering.place + 1))

        first = _Offering(state, self._next_offer(state, offers, jnp.int32(0)))
        return lax.while_loop(lambda offering: offering.place < count, take, first).state

    def complete(
        self, state: PlanState, extend: Condition = True, *, is_empty: bool = False
    ) -> PlanState:
        """Prune, then add the best column and prune again until no column gains.

        Args:
            extend: Whether to add columns, or only to prune.
            is_empty: Whether the plan is known to be empty, which saves the first pruning.
        """
        if self.model.site is None:
            if not is_empty:
                state = self._prune(state)
            return self._extend(state, extend)

        # An upgrade may make other columns redundant or useful, so it is followed by a new round.
        def next_round(last: _Round) -> _Round:
            state = self._extend(self._prune(last.state), extend)
            return self._upgrade(state, extend)

        first = _Round(state, changed=jnp.bool(True))
        return lax.while_loop(lambda last: last.changed, next_round, first).state

    def finish(self, state: PlanState) -> Bool[Array, " columns"]:
        """Return the plan, less any sensors that serve only targets whose demands stay unmet."""
        model = self.model
        if not self.prunes or not model.partial or one_sighting_covers(model):
            return state.chosen

        met_by_modality = (state.by_row.need <= 0).reshape(-1, model.modalities).T
        covered = functools.reduce(operator.and_, met_by_modality)
        weight = jnp.where(model.per_row(covered), state.by_row.weight, 0)
        return self._prune(self.scores.start(weight, state.chosen)).chosen

    # Adding

    def _rank(self, state: PlanState, at: At) -> tuple[Bool[Array, "*at"], Real[Array, "*at"]]:
        """Return whether a column could be added with a gain, and its merit."""
        scores = self.scores
        gain = scores.gain(state, at)
        if self.by_penalty:
            penalty = jnp.maximum(scores.penalty(state, at), 1)
            merit = gain / (penalty * scores.cost(at))
        elif self.model.cost is not None:
            merit = gain / scores.cost(at)
        else:
            merit = gain

        qualifies = (gain > 0) & scores.free(state, at) & scores.fits(state, at)
        return qualifies, merit

    def _next_offer(
        self, state: PlanState, offers: Offers, start: Int[Array, ""]
    ) -> Int[Array, ""]:
        """Return the first place from `start` on whose offer would be taken, or the order's end."""
        count = len(offers.order)

        def is_passed_over(place: Array) -> Array:
            within = jnp.minimum(place, count - 1)
            is_offered = pick(offers.offered, within)
            qualifies, _ = self._rank(state, pick(offers.order, within))
            is_taken = is_offered & qualifies
            return (place < count) & ~is_taken

        return lax.while_loop(is_passed_over, lambda place: place + 1, start)

    def _extend(self, state: PlanState, extend: Condition) -> PlanState:
        """Add the best column and prune, until no column gains."""

        def choose(state: PlanState) -> _Adding:
            column = self.scores.best(True, functools.partial(self._rank, state))
            return _Adding(state, jnp.where(extend, column, NONE))

        def add(adding: _Adding) -> _Adding:
            state = self.scores.flip(adding.state, adding.column, 1)
            return choose(self._prune(state))

        return lax.while_loop(lambda adding: adding.column != NONE, add, choose(state)).state

    # Pruning

    def _prune(self, state: PlanState) -> PlanState:
        """Drop redundant columns one at a time, unless pruning is off."""
        if not self.prunes:
            return state

        def drop(pruning: _Pruning) -> _Pruning:
            column = self._most_redundant(pruning.state, pruning.redundant_count)
            state = self.scores.flip(pruning.state, column, -1)
            return _Pruning(state, self.scores.redundant_count(state))

        first = _Pruning(state, self.scores.redundant_count(state))
        return lax.while_loop(lambda pruning: pruning.redundant_count > 0, drop, first).state

    def _most_redundant(self, state: PlanState, redundant_count: Int[Array, ""]) -> Column:
        """Return the redundant column that blocks the most worth, and then costs the most."""
        scores = self.scores

        def by_cost(at: At) -> tuple[Array, ...]:
            is_redundant = scores.loss(state, at) == 0
            if self.model.cost is None:
                return (is_redundant,)
            return is_redundant, pick(self.model.cost, at)

        dearest = scores.best(state.chosen, by_cost)
        if self.model.conflicts is None:
            return dearest

        def compare(column: Column, best: _Redundant) -> _Redundant:
            new = _Redundant(column, scores.freed_worth(state, column), scores.cost(column))
            return select(_drops_first(new, best), new, best)

        # Comparing is slow, and is skipped in the usual case of a single redundant column.
        lowest = jnp.asarray(-1, scores.dtype)
        unrated = _Redundant(dearest, freed_worth=lowest, cost=lowest)
        return scores.for_each_redundant(state, compare, unrated, when=redundant_count > 1).column

    # Upgrading

    def _upgrade(self, state: PlanState, extend: Condition) -> _Round:
        """Give each sensor in turn the type that gains most at its site.

        A cheap pick may have taken the place of the only type that reaches a target.
        """
        scores = self.scores

        def reconsider(upgrading: _Upgrading) -> _Upgrading:
            old = upgrading.column
            state = scores.flip(upgrading.state, old, -1)
            better = self._better_type(state, old)
            state = scores.flip(state, jnp.where(better == NONE, old, better), 1)

            following = scores.next_chosen(state, old + 1)
            return _Upgrading(state, following, upgrading.changed | (better != NONE))

        first_column = jnp.where(extend, scores.next_chosen(state, 0), NONE)
        first = _Upgrading(state, first_column, changed=jnp.bool(False))
        last = lax.while_loop(lambda upgrading: upgrading.column != NONE, reconsider, first)
        return _Round(last.state, last.changed)

    def _better_type(self, state: PlanState, old: Column) -> Column:
        """Return the best column that gains more than `old`, which has just left the same site."""
        scores = self.scores

        def by_gain_then_cost(at: At) -> tuple[Array, ...]:
            gain = scores.gain(state, at)
            qualifies, _ = self._rank(state, at)
            gains_more = gain > scores.gain(state, old) * (1 + _LEAST_UPGRADE)
            return qualifies & gains_more, gain, -jnp.asarray(scores.cost(at))

        site = pick(jnp.asarray(self.model.site), old)
        return scores.best_in_row(scores.groups, site, by_gain_then_cost)


def _drops_first(one: _Redundant, other: _Redundant) -> Bool[Array, ""]:
    """Whether `one` frees more worth than `other`, or else costs more, or else comes first."""
    wins_on_index = (one.cost == other.cost) & (one.column < other.column)
    wins_tie = (one.cost > other.cost) | wins_on_index
    is_tie = one.freed_worth == other.freed_worth
    return (one.freed_worth > other.freed_worth) | (is_tie & wins_tie)

"""Scores for the plain case, held in bits throughout."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, UInt32

from sensorjax.core import bits
from sensorjax.core.tracing.loops import get
from sensorjax.placement.model import Model
from sensorjax.placement.traced.scores import At, Column, PlanState, Scores, pick

RowSet = UInt32[Array, " words"]
"""A bit set of rows."""


class RowBits(NamedTuple):
    """Which rows matter, and how deeply each is covered."""

    wanted: RowSet
    """The rows that have a demand and a weight."""
    depth_digits: tuple[RowSet, ...]
    """Each row's depth in binary: a bit set for each digit, lowest first."""


class BitScores(Scores):
    """Scores for demands and weights of 0 or 1, where every sum is a count of bits.

    Args:
        drops: Whether columns may leave the plan. If not, depths are counted only up to 1.
    """

    def __init__(self, model: Model, drops: bool) -> None:
        super().__init__(model)
        self.drops = drops

    def gain(self, state: PlanState, at: At) -> Int[Array, "*at"]:
        if at is not None:
            return self._worth_of(state, self.covers.column(at))
        return bits.overlap(self.covers.words, _unseen(state.by_row))

    def loss(self, state: PlanState, at: At) -> Int[Array, "*at"]:
        return pick(bits.overlap(self.covers.words, _seen_at_most_once(state.by_row)), at)

    def _worth_of(self, state: PlanState, rows: Bool[Array, " rows"]) -> Int[Array, ""]:
        as_one_set = bits.pack(rows)[:, None]
        return bits.overlap(as_one_set, _unseen(state.by_row))[0]

    def _start_rows(
        self, weight: Float[Array, " rows"] | None, depth: Int[Array, " rows"]
    ) -> RowBits:
        wanted = self.demand() > 0
        if weight is not None:
            wanted &= weight > 0

        if self.drops:
            places = range(self.columns.bit_length())
            digits = tuple(_row_set(((depth >> place) & 1) != 0) for place in places)
        else:  # one digit that sticks at 1 will do
            digits = (_row_set(depth > 0),)
        return RowBits(_row_set(wanted), digits)

    def _flip_rows(self, by_row: RowBits, column: Column, step: int) -> RowBits:
        seen = get(self.covers.words, column, axis=1)
        if not self.drops:
            return RowBits(by_row.wanted, (by_row.depth_digits[0] | seen,))

        # Add or subtract 1 in binary, in all rows at once. A 1 passes on a carry, and a 0 a borrow.
        digits = []
        carry = seen
        for digit in by_row.depth_digits:
            digits.append(digit ^ carry)
            if step > 0:
                carry &= digit
            else:
                carry &= ~digit
        return RowBits(by_row.wanted, tuple(digits))


def _row_set(rows: Bool[Array, " rows"]) -> RowSet:
    return jnp.asarray(bits.pack(rows))


def _unseen(by_row: RowBits) -> RowSet:
    """Return the wanted rows of depth 0."""
    return _without(by_row.wanted, by_row.depth_digits)


def _seen_at_most_once(by_row: RowBits) -> RowSet:
    """Return the wanted rows of depth 0 or 1."""
    return _without(by_row.wanted, by_row.depth_digits[1:])


def _without(rows: RowSet, others: tuple[RowSet, ...]) -> RowSet:
    for other in others:
        rows &= ~other
    return rows

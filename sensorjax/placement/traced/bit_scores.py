"""Scores for the plain case, held in bits throughout."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, UInt32

from sensorjax.core import bits
from sensorjax.core.tracing.loops import get
from sensorjax.placement.model import Model
from sensorjax.placement.traced.scores import At, Column, PlanState, Scores, pick


class Planes(NamedTuple):
    wanted: UInt32[Array, " words"]
    depth: tuple[UInt32[Array, " words"], ...]
    """Each row's depth in binary, a bit set per digit, lowest first."""


class BitScores(Scores):
    """Demands of at most 1 and weights of 0 or 1, so that every sum is a population count."""

    def __init__(self, model: Model, drops: bool) -> None:
        super().__init__(model)
        self.drops = drops

    def _start_rows(self, weight: Array | None, depth: Array) -> Planes:
        wanted = self.demand() > 0 if weight is None else (self.demand() > 0) & (weight > 0)
        if not self.drops:  # one digit that sticks at 1 will do
            return Planes(jnp.asarray(bits.pack(wanted)), (jnp.asarray(bits.pack(depth > 0)),))
        digits = [bits.pack(depth >> d & 1 != 0) for d in range(self.columns.bit_length())]
        return Planes(jnp.asarray(bits.pack(wanted)), tuple(map(jnp.asarray, digits)))

    def _flip_rows(self, by_row: Planes, column: Column, step: int) -> Planes:
        rows = get(self.covers.words, column, axis=1)
        if not self.drops:
            return Planes(by_row.wanted, (by_row.depth[0] | rows,))
        digits = []
        carry = rows
        for digit in by_row.depth:
            digits.append(digit ^ carry)
            carry &= digit if step > 0 else ~digit
        return Planes(by_row.wanted, tuple(digits))

    def _below(self, by_row: Planes, digit: int) -> UInt32[Array, " words"]:
        """The wanted rows whose depth is under `2 ** digit`."""
        rows = by_row.wanted
        for higher in by_row.depth[digit:]:
            rows &= ~higher
        return rows

    def _worth_of(self, state: PlanState, rows: Bool[Array, " rows"]) -> Array:
        return bits.overlap(bits.pack(rows)[:, None], self._below(state.by_row, 0))[0]

    def gain(self, state: PlanState, at: At) -> Array:
        if at is not None:
            return self._worth_of(state, self.covers.column(at))
        return bits.overlap(self.covers.words, self._below(state.by_row, 0))

    def loss(self, state: PlanState, at: At) -> Array:
        return pick(bits.overlap(self.covers.words, self._below(state.by_row, 1)), at)

"""Books for the plain case, held in bits throughout."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, UInt32

from sensorjax.core import bits
from sensorjax.core.loops import get
from sensorjax.placement.ledger.dense import At, Column, Ledger, State, pick
from sensorjax.placement.model import Model


class Planes(NamedTuple):
    wanted: UInt32[Array, " words"]
    depth: tuple[UInt32[Array, " words"], ...]
    """Each row's depth in binary, a bit set per digit, lowest first."""


class BitLedger(Ledger):
    """Demands of at most 1 and prices of 0 or 1, so that every sum is a population count."""

    def __init__(self, model: Model, drops: bool) -> None:
        super().__init__(model)
        self.drops = drops

    def _start_tally(self, price: Array | None, depth: Array) -> Planes:
        wanted = self.demand() > 0 if price is None else (self.demand() > 0) & (price > 0)
        if not self.drops:  # one digit that sticks at 1 will do
            return Planes(jnp.asarray(bits.pack(wanted)), (jnp.asarray(bits.pack(depth > 0)),))
        digits = [bits.pack(depth >> d & 1 != 0) for d in range(self.columns.bit_length())]
        return Planes(jnp.asarray(bits.pack(wanted)), tuple(map(jnp.asarray, digits)))

    def _flip_tally(self, tally: Planes, column: Column, step: int) -> Planes:
        rows = get(self.covers.words, column, axis=1)
        if not self.drops:
            return Planes(tally.wanted, (tally.depth[0] | rows,))
        digits, carry = [], rows
        for digit in tally.depth:
            digits.append(digit ^ carry)
            carry &= digit if step > 0 else ~digit
        return Planes(tally.wanted, tuple(digits))

    def _below(self, tally: Planes, digit: int) -> UInt32[Array, " words"]:
        """The wanted rows whose depth is under `2 ** digit`."""
        rows = tally.wanted
        for higher in tally.depth[digit:]:
            rows &= ~higher
        return rows

    def _worth_of(self, state: State, rows: Bool[Array, " rows"]) -> Array:
        return bits.overlap(bits.pack(rows)[:, None], self._below(state.tally, 0))[0]

    def gain(self, state: State, at: At) -> Array:
        if at is not None:
            return self._worth_of(state, self.covers.column(at))
        return bits.overlap(self.covers.words, self._below(state.tally, 0))

    def loss(self, state: State, at: At) -> Array:
        return pick(bits.overlap(self.covers.words, self._below(state.tally, 1)), at)

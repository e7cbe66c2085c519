"""Cheap random numbers for the traced search.

One draw from JAX's own generator, Threefry, costs as much as a whole step of a small search. These
come from a Weyl sequence, which adds a constant at each step, passed through a hash function.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, UInt32

from sensorjax.core.tracing.loops import fold
from sensorjax.placement.traced.scores import NONE

Draw = Float[Array, ""]
"""A uniform random number in [0, 1)."""

_DRAW_BITS = 24
"""The random bits in a draw, which are as many as float32 holds."""

_WEYL_STEP = 0x9E3779B9
"""2³² divided by the golden ratio, whose multiples spread most evenly."""

_SALT_FACTOR = 0x2C1B3C6D
"""An odd number that spreads the bits of a draw over a whole word."""


def next_draw(seed: UInt32[Array, ""]) -> tuple[UInt32[Array, ""], Draw]:
    """Return the next seed, and a draw."""
    seed = seed + jnp.uint32(_WEYL_STEP)
    return seed, _hashed(seed)


def random_index(flags: Bool[Array, " length"], draw: Draw) -> Int[Array, ""]:
    """Return one of the marked indices, each as likely as any other, or `NONE`."""
    index = jnp.arange(len(flags), dtype=np.int32)
    tickets = jnp.where(flags, _draw_for_each(index, draw), -1)
    wins = flags & (tickets == fold(jnp.maximum, tickets))
    return fold(jnp.maximum, jnp.where(wins, index, NONE))


def log_exponential(index: Int[Array, "*shape"], draw: Draw) -> Float[Array, "*shape"]:
    """Return the logarithm of an exponential variate for each index. Minus that is Gumbel noise."""
    above_zero = 2.0 ** -(_DRAW_BITS + 1)
    exponential = -jnp.log(_draw_for_each(index, draw) + above_zero)
    return jnp.log(exponential + above_zero)


def _draw_for_each(index: Int[Array, "*shape"], draw: Draw) -> Float[Array, "*shape"]:
    """Make a fresh draw for each index, out of one."""
    draw_bits = (draw * 2.0**_DRAW_BITS).astype(jnp.uint32)
    salt = draw_bits * jnp.uint32(_SALT_FACTOR)
    return _hashed(index.astype(jnp.uint32) * jnp.uint32(_WEYL_STEP) + salt)


def _hashed(word: UInt32[Array, "*shape"]) -> Float[Array, "*shape"]:
    """Turn a word into a draw, by the finaliser of MurmurHash3."""
    word = (word ^ (word >> 16)) * jnp.uint32(0x85EBCA6B)
    word = (word ^ (word >> 13)) * jnp.uint32(0xC2B2AE35)
    word = word ^ (word >> 16)

    high_bits = (word >> (32 - _DRAW_BITS)).astype(jnp.int32)
    return high_bits.astype(jnp.float32) * 2.0**-_DRAW_BITS

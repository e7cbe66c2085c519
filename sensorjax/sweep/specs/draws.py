"""The random numbers that instances are made of: Salmon et al.'s Threefry-2x32-20, written out.

They are those of `jax.random`, bit for bit. But JAX has changed its streams before, and has flags
that change them, while a folder's instances must stay as they are. On a CPU, JAX also loops over
the rounds, and then takes half as long to draw a field as to cover it.
"""

import jax
import numpy as np
from jaxtyping import Float32, PRNGKeyArray, UInt32

from sensorjax.core.arrays import AnyArray, Scalar, namespace

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_PARITY = np.uint32(0x1BD11BDA)
_ONE = np.uint32(0x3F800000)


def key_of(words: UInt32[AnyArray, " 2"]) -> PRNGKeyArray:
    return jax.random.wrap_key_data(words, impl="threefry2x32")  # pyright: ignore[reportArgumentType]


def fold_in(key: PRNGKeyArray, number: Scalar) -> PRNGKeyArray:
    xp = namespace(key, number)
    return key_of(xp.stack(_threefry(key, xp.asarray(number, np.uint32))))


def bits(key: PRNGKeyArray, length: int) -> UInt32[AnyArray, " length"]:
    """A longer draw begins with a shorter."""
    first, second = _threefry(key, namespace(key).arange(length, dtype=np.uint32))
    return first ^ second


def uniform(key: PRNGKeyArray, length: int) -> Float32[AnyArray, " length"]:
    return ((bits(key, length) >> 9) | _ONE).view(np.float32) - 1


def _threefry(key: PRNGKeyArray, counter: Scalar) -> tuple[AnyArray, AnyArray]:
    first, second = namespace(key).asarray(jax.random.key_data(key))
    words = (first, second, first ^ second ^ _PARITY)
    with np.errstate(over="ignore"):
        x, y = first, counter + second
        for group in range(1, 6):
            for turn in _ROTATIONS[(group - 1) % 2]:
                x = x + y
                y = x ^ ((y << turn) | (y >> (32 - turn)))
            x = x + words[group % 3]
            y = y + (words[(group + 1) % 3] + np.uint32(group))
    return x, y

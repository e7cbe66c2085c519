"""The random numbers that instances are made of.

The generator is Threefry-2x32 with 20 rounds, from Salmon, Moraes, Dror and Shaw, "Parallel random
numbers: as easy as 1, 2, 3". Its numbers are those of `jax.random`, bit for bit.

It is written out here for two reasons. JAX has changed its streams before, and has flags that
change them, while a folder's instances must stay as they are. And on a CPU, JAX loops over the
rounds, and then takes half as long to draw a field as to cover it.
"""

import enum
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float32, PRNGKeyArray, UInt32

from sensorjax.core import checks
from sensorjax.core.arrays import AnyArray, Numbers, Scalar, namespace
from sensorjax.core.memory import require_memory

MOST_TRIALS = 2**32 - 1
"""A key takes in 32 bits at a time, and the last of their values is kept for the methods' keys."""

_BYTES_PER_DRAW = 32.0

# Threefry's constants. The rounds come in groups of four, which take turns with these rotations.
_GROUPS = 5
_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_KEY_PARITY = np.uint32(0x1BD11BDA)

# In a float32, the sign and the exponent take the top 9 bits.
_SIGN_AND_EXPONENT_BITS = 9
_BITS_OF_ONE = np.uint32(0x3F800000)


class Stream(enum.IntEnum):
    """What is folded into a trial's key, for each thing that is drawn."""

    SITES = 0
    TARGETS = 1
    WALL_MIDDLES = 2
    WALL_ANGLES = 3
    DIRECTIONS = 4


class TrialKeys(NamedTuple):
    """The second key is no child of the first, so a generator may split its own at will."""

    for_field: PRNGKeyArray
    for_method: PRNGKeyArray


def trial_keys(seed: UInt32[AnyArray, " 2"], trial: Scalar) -> TrialKeys:
    root = key_of(seed)
    for_field = fold_in(root, trial)
    for_method = fold_in(fold_in(root, MOST_TRIALS), trial)
    return TrialKeys(for_field, for_method)


def key_of(words: UInt32[AnyArray, " 2"]) -> PRNGKeyArray:
    return jax.random.wrap_key_data(words, impl="threefry2x32")  # pyright: ignore[reportArgumentType]


def fold_in(key: PRNGKeyArray, number: Scalar) -> PRNGKeyArray:
    """A new key, which is independent for each number."""
    xp = namespace(key, number)
    words = _threefry(key, xp.asarray(number, np.uint32))
    return key_of(xp.stack(words))


def bits(key: PRNGKeyArray, length: int) -> UInt32[AnyArray, " length"]:
    """Random words. A longer draw begins with a shorter one."""
    counters = namespace(key).arange(length, dtype=np.uint32)
    x, y = _threefry(key, counters)
    return x ^ y


def uniform(key: PRNGKeyArray, length: int) -> Float32[AnyArray, " length"]:
    """Random numbers from 0 up to 1."""
    mantissas = bits(key, length) >> _SIGN_AND_EXPONENT_BITS
    from_one_to_two = (mantissas | _BITS_OF_ONE).view(np.float32)
    return from_one_to_two - 1


def uniform_rows(
    key: PRNGKeyArray, name: str, count: Numbers, each: int
) -> Float32[AnyArray, "count each"]:
    """Draw `each` numbers for each of `count` things, which messages call `name`."""
    rows = checks.count(name, count)
    require_memory(_BYTES_PER_DRAW * rows * each, f"{count:,} {name}", "ask for fewer")
    return uniform(key, rows * each).reshape(rows, each)


def _threefry(
    key: PRNGKeyArray, counter: UInt32[AnyArray, " *length"]
) -> tuple[UInt32[AnyArray, " *length"], UInt32[AnyArray, " *length"]]:
    """Encrypt the pair of words (0, `counter`) with `key`."""
    first, second = namespace(key).asarray(jax.random.key_data(key))
    key_schedule = (first, second, first ^ second ^ _KEY_PARITY)

    with np.errstate(over="ignore"):
        x = first
        y = counter + second
        for group in range(1, _GROUPS + 1):
            for rotation in _ROTATIONS[(group - 1) % 2]:
                x = x + y
                y = x ^ ((y << rotation) | (y >> (32 - rotation)))
            x = x + key_schedule[group % 3]
            y = y + (key_schedule[(group + 1) % 3] + np.uint32(group))
    return x, y

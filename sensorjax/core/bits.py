"""Bit sets in uint32 words. Bit `b` of word `w` is element `32 w + b`, along the first axis."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Int, UInt32

from sensorjax.core.arrays import AnyArray, Condition, namespace
from sensorjax.core.tracing.loops import fold

WORD = 32


def word_count(elements: int) -> int:
    return -(-elements // WORD)


def pad_to(array: AnyArray, length: int, value: float = 0, axis: int = 0) -> AnyArray:
    if array.shape[axis] == length:
        return array
    widths = [(0, 0)] * array.ndim
    widths[axis] = (0, length - array.shape[axis])
    return namespace(array).pad(array, widths, constant_values=value)


def _shifts(trailing_axes: int) -> UInt32[np.ndarray, "1 32 ..."]:
    return np.arange(WORD, dtype=np.uint32).reshape(1, WORD, *[1] * trailing_axes)


def pack(flags: Bool[AnyArray, "n *rest"]) -> UInt32[AnyArray, "words *rest"]:
    words = word_count(len(flags))
    rest = flags.shape[1:]
    if isinstance(flags, np.ndarray) and not rest:
        octets = np.zeros(4 * words, np.uint8)
        octets[: -(-len(flags) // 8)] = np.packbits(flags, bitorder="little")
        return octets.view("<u4")
    grouped = pad_to(flags, words * WORD).reshape(words, WORD, *rest)
    return (grouped.astype(np.uint32) << _shifts(len(rest))).sum(1, dtype=np.uint32)


def unpack(words: UInt32[AnyArray, "words *rest"], length: int) -> Bool[AnyArray, "n *rest"]:
    flags = (words[:, None] >> _shifts(words.ndim - 1)) & 1 != 0
    return flags.reshape(len(words) * WORD, *words.shape[1:])[:length]


def overlap(
    sets: UInt32[AnyArray, "words sets"], other: UInt32[AnyArray, " words"]
) -> Int[Array, " sets"]:
    """How many elements each of `sets` shares with `other`."""
    shared = lax.population_count(jnp.asarray(sets) & other[:, None])
    return shared.astype(jnp.int32).sum(0, dtype=jnp.int32)


def union(
    sets: UInt32[AnyArray, "words sets"], which: Bool[AnyArray, " sets"]
) -> UInt32[AnyArray, " words"]:
    xp = namespace(sets, which)
    return fold(xp.bitwise_or, xp.where(which[None, :], sets, np.uint32(0)))


# Not a module, which takes longer to make than these operations take on a small field.
@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Flags:
    """A boolean vector held as bits, so that counting and searching it take a few words each."""

    words: UInt32[AnyArray, " words"]
    length: int = dataclasses.field(metadata={"static": True})

    @staticmethod
    def of(flags: Condition) -> "Flags":
        vector = namespace(flags).asarray(flags)
        return Flags(pack(vector), len(vector))

    def dense(self) -> Bool[AnyArray, " length"]:
        return unpack(self.words, self.length)

    def __invert__(self) -> "Flags":
        return Flags(self.words ^ pack(np.ones(self.length, bool)), self.length)

    def __or__(self, other: "Flags") -> "Flags":
        return Flags(self.words | other.words, self.length)

    def where(self, condition: Condition, otherwise: "Flags") -> "Flags":
        xp = namespace(condition, self, otherwise)
        return Flags(xp.where(condition, self.words, otherwise.words), self.length)

    def any(self) -> AnyArray:
        return (self.words != 0).any()

    def count(self) -> Int[AnyArray, ""]:
        return namespace(self).bitwise_count(self.words).sum(dtype=np.int32)

    def first(self) -> Int[AnyArray, ""]:
        """The lowest index that is set, or -1."""
        xp = namespace(self)
        words = self.words
        below = xp.bitwise_count(~words & (words - np.uint32(1))).astype(np.int32)
        index = WORD * np.arange(len(words), dtype=np.int32) + below
        first = xp.where(words != 0, index, self.length).min(initial=self.length)
        return xp.where(first < self.length, first, -1)

"""Bit sets in uint32 words. Bit `b` of word `w` is element `32 w + b`, along the first axis."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Int, Shaped, UInt32

from sensorjax.core.arrays import AnyArray, Condition, ceil_div, namespace
from sensorjax.core.tracing.loops import fold

WORD = 32
"""The number of bits in a word."""


def word_count(elements: int) -> int:
    """Return how many words a set of so many elements takes."""
    return ceil_div(elements, WORD)


def locate(index: Int[Array, "*shape"]) -> tuple[Int[Array, "*shape"], UInt32[Array, "*shape"]]:
    """Return the word and the bit that hold an element: `divmod(index, 32)`, by shift and mask."""
    return index >> 5, (index & 31).astype(jnp.uint32)


def pad_to(
    array: Shaped[AnyArray, "..."], length: int, value: float = 0, axis: int = 0
) -> Shaped[AnyArray, "..."]:
    """Lengthen an axis to `length`, by putting `value` at its end."""
    if array.shape[axis] == length:
        return array

    widths = [(0, 0)] * array.ndim
    widths[axis] = (0, length - array.shape[axis])
    return namespace(array).pad(array, widths, constant_values=value)


def pack(flags: Bool[AnyArray, "elements *rest"]) -> UInt32[AnyArray, "words *rest"]:
    """Pack the first axis into words. The last word is filled up with zeros."""
    words = word_count(len(flags))
    rest = flags.shape[1:]

    if isinstance(flags, np.ndarray) and not rest:
        packed = np.packbits(flags, bitorder="little")
        whole_words = np.zeros(words * WORD // 8, np.uint8)
        whole_words[: len(packed)] = packed
        return whole_words.view("<u4")

    by_word = pad_to(flags, words * WORD).reshape(words, WORD, *rest)
    shifted = by_word.astype(np.uint32) << _bit_positions(len(rest))
    return shifted.sum(axis=1, dtype=np.uint32)


def unpack(words: UInt32[AnyArray, "words *rest"], length: int) -> Bool[AnyArray, "elements *rest"]:
    """Undo `pack`, for a set of `length` elements."""
    rest = words.shape[1:]
    by_word = ((words[:, None] >> _bit_positions(len(rest))) & 1) != 0
    flags = by_word.reshape(len(words) * WORD, *rest)
    return flags[:length]


def _bit_positions(trailing_axes: int) -> UInt32[np.ndarray, "1 32 ..."]:
    """Return 0 to 31, shaped to broadcast against words × bits × the trailing axes."""
    shape = (1, WORD) + (1,) * trailing_axes
    return np.arange(WORD, dtype=np.uint32).reshape(shape)


def overlap(
    sets: UInt32[AnyArray, "words sets"], other: UInt32[AnyArray, " words"]
) -> Int[Array, " sets"]:
    """Count the elements that each of `sets` shares with `other`."""
    shared = lax.population_count(jnp.asarray(sets) & other[:, None])
    return shared.astype(jnp.int32).sum(axis=0, dtype=jnp.int32)


def union(
    sets: UInt32[AnyArray, "words sets"], which: Bool[AnyArray, " sets"]
) -> UInt32[AnyArray, " words"]:
    """Return the union of the sets that `which` marks."""
    xp = namespace(sets, which)
    marked = xp.where(which[None, :], sets, np.uint32(0))
    return fold(xp.bitwise_or, marked)


# An Equinox module would take longer to make than these operations take on a small field.
@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Flags:
    """A boolean vector held as bits, so that counting and searching it take a few words each."""

    words: UInt32[AnyArray, " words"]
    length: int = dataclasses.field(metadata={"static": True})

    @staticmethod
    def of(flags: Condition) -> "Flags":
        """Pack a boolean vector."""
        vector = namespace(flags).asarray(flags)
        return Flags(pack(vector), len(vector))

    def dense(self) -> Bool[AnyArray, " length"]:
        """Unpack the flags into a boolean vector."""
        return unpack(self.words, self.length)

    def __invert__(self) -> "Flags":
        # The padding in the last word must stay 0, which `~` would set.
        everything = pack(np.ones(self.length, bool))
        return Flags(self.words ^ everything, self.length)

    def __or__(self, other: "Flags") -> "Flags":
        return Flags(self.words | other.words, self.length)

    def where(self, condition: Condition, otherwise: "Flags") -> "Flags":
        """Return these flags if the one `condition` holds, and else `otherwise`."""
        xp = namespace(condition, self, otherwise)
        return Flags(xp.where(condition, self.words, otherwise.words), self.length)

    def any(self) -> Bool[AnyArray, ""]:
        return (self.words != 0).any()

    def count(self) -> Int[AnyArray, ""]:
        return namespace(self).bitwise_count(self.words).sum(dtype=np.int32)

    def first(self) -> Int[AnyArray, ""]:
        """Return the lowest index that is set, or -1."""
        xp = namespace(self)
        words = self.words

        # Subtracting 1 sets exactly the zeros below a word's lowest bit.
        trailing_zeros = ~words & (words - np.uint32(1))
        lowest_bit = xp.bitwise_count(trailing_zeros).astype(np.int32)
        index = WORD * np.arange(len(words), dtype=np.int32) + lowest_bit

        first = xp.where(words != 0, index, self.length).min(initial=self.length)
        return xp.where(first < self.length, first, -1)

"""Naming sets by sums, so that equal sets are found without listing their members.

Each item gets a random *tag* of 64 bits. The *name* of a set is the sum of its items' tags, which
wraps round. Adding or dropping an item is then one addition, and two different sets have the same
name with a chance of 1 in 2⁶⁴.
"""

import numpy as np
from jaxtyping import Float, Integer, UInt64

from sensorjax.geometry.arrays import Indices

Names = UInt64[np.ndarray, " _"]


def random_tags(count: int) -> UInt64[np.ndarray, " count"]:
    """A tag for each of so many items. They are the same on every call."""
    return np.random.default_rng(0).integers(2**64, size=count, dtype=np.uint64)


def largest_of_each(
    name: Integer[np.ndarray, " pieces"], size: Float[np.ndarray, " pieces"], among: Indices
) -> Indices:
    """The largest piece of each name `among` some, in order. Of equal pieces, it is the last."""
    distinct, group = np.unique(name[among], return_inverse=True)
    size = size[among]
    largest_size = np.zeros(len(distinct))
    np.maximum.at(largest_size, group, size)

    is_largest = size == largest_size[group]
    largest = np.zeros(len(distinct), int)
    largest[group[is_largest]] = among[is_largest]
    return np.sort(largest)


def totals_of(
    wanted: UInt64[np.ndarray, " wanted"],
    name: UInt64[np.ndarray, " pieces"],
    amount: Float[np.ndarray, " pieces"],
) -> Float[np.ndarray, " wanted"]:
    """For each of the `wanted` names, the sum of the amounts of the pieces that have it."""
    distinct, group = np.unique(np.concatenate([wanted, name]), return_inverse=True)
    wanted_group, piece_group = np.split(group, [len(wanted)])
    return np.bincount(piece_group, amount, len(distinct))[wanted_group]

"""A tournament tree: the least of many keys that keep changing, in logarithmic time.

Node `i` holds the lesser of nodes `2i` and `2i + 1`, and the second half of the array the keys.
"""

import numpy as np

from sensorjax.core.kernels.compiled import subroutine
from sensorjax.cover.lists import Floats


def new_tree(count: int) -> Floats:
    """A tree of at least `count` keys, all infinite."""
    return np.full(2 << max(count - 1, 1).bit_length(), np.inf)


@subroutine
def set_key(tree: Floats, index: int, key: float) -> None:
    node = index + (len(tree) >> 1)
    while node > 0 and tree[node] != key:
        tree[node] = key
        key = min(key, tree[node ^ 1])
        node >>= 1


@subroutine
def least(tree: Floats) -> int:
    """The index of the least key, `tree[1]`: the lowest among equals."""
    node = 1
    while 2 * node < len(tree):
        node = 2 * node + (tree[2 * node + 1] < tree[2 * node])
    return node - (len(tree) >> 1)

"""A tournament tree: the least of many keys that keep changing, in logarithmic time.

The second half of the array holds the keys. Node `i` of the first half holds the lesser of nodes
`2i` and `2i + 1`, so node 1 holds the least of all. An infinite key counts as absent.
"""

import numpy as np
from jaxtyping import Float64

from sensorjax.core.kernels.compiled import subroutine
from sensorjax.cover.lists import Lists

Tree = Float64[np.ndarray, " _"]


def new_tree(count: int) -> Tree:
    """Make a tree with room for at least `count` keys, all absent."""
    leaves = 1 << max(count - 1, 1).bit_length()
    return np.full(2 * leaves, np.inf)


def tree_of(keys: Float64[np.ndarray, " keys"]) -> Tree:
    """Make a tree of these keys."""
    tree = new_tree(len(keys))
    width = len(tree) // 2
    tree[width : width + len(keys)] = keys
    while width > 1:
        level = tree[width : 2 * width]
        tree[width // 2 : width] = np.minimum(level[0::2], level[1::2])
        width //= 2
    return tree


@subroutine
def has_keys(tree: Tree) -> bool:
    return tree[1] < np.inf


@subroutine
def least_key(tree: Tree) -> float:
    return tree[1]


@subroutine
def set_key(tree: Tree, index: int, key: float) -> None:
    """Set one key, and carry the change up for as long as it alters a node."""
    node = index + (len(tree) >> 1)
    while node > 0 and tree[node] != key:
        tree[node] = key
        sibling = node ^ 1
        key = min(key, tree[sibling])
        node >>= 1


@subroutine
def least(tree: Tree) -> int:
    """Return the index of the least key, the lowest among equals."""
    node = 1
    while 2 * node < len(tree):
        left = 2 * node
        node = left + (tree[left + 1] < tree[left])  # a branch here could not be predicted
    return node - (len(tree) >> 1)


@subroutine
def reset_keys(tree: Tree, lists: Lists, index: int) -> None:
    """Bring the items of one of the `lists` to the top, so that their keys are refreshed first."""
    for k in range(lists.start[index], lists.start[index + 1]):
        set_key(tree, lists.items[k], -np.inf)

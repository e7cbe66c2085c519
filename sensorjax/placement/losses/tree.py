"""The tree in which a sensor's descendants are those that its failure cuts off from the root.

It is the network's block-cut tree. Below each sensor is a node for each *part* that would be left
on its own, and below a part are the sensors that no other single failure parts from that sensor.
"""

import dataclasses
import functools
from collections.abc import Iterator

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse
from scipy.sparse import csgraph

NO_SITE = -1

PerNode = Float[np.ndarray, " nodes"]


@dataclasses.dataclass(frozen=True)
class FailureTree:
    """Nodes are numbered depth first, so the subtree of `node` runs from it up to `end[node]`."""

    parent: Int[np.ndarray, " nodes"]
    """The root is node 0, and is its own parent."""
    end: Int[np.ndarray, " nodes"]
    site: Int[np.ndarray, " nodes"]
    """It is `NO_SITE` for a part, and for the base stations."""

    @staticmethod
    def of(links: sparse.csr_array, site: Int[np.ndarray, " members"], root: int) -> "FailureTree":
        """The tree of those members of a network that are joined to its `root`."""
        reached, predecessor = csgraph.depth_first_order(links, root)
        rank = np.zeros(len(site), int)
        rank[reached] = np.arange(len(reached))
        above = [0, *rank[predecessor[reached[1:]]].tolist()]
        low = _lowest_links(sparse.csr_array(links[reached][:, reached]), above)

        parent = [0]
        sites = [int(site[root])]
        node_of = [0]
        for member, own_site in enumerate(site[reached[1:]].tolist(), 1):
            upper = node_of[above[member]]
            if low[member] >= above[member]:  # no link leads round the member above it
                parent.append(upper)
                sites.append(NO_SITE)
                part = len(parent) - 1
            else:
                part = parent[upper]
            node_of.append(len(parent))
            parent.append(part)
            sites.append(own_site)
        return _depth_first(parent, sites)

    def __len__(self) -> int:
        return len(self.parent)

    @property
    def is_sensor(self) -> Bool[np.ndarray, " nodes"]:
        return self.site != NO_SITE

    def sums(self, values: PerNode) -> PerNode:
        """The sum over each subtree. Differences of running sums would lose the small ones."""
        sums = values.tolist()
        parent = self.parent.tolist()
        for node in range(len(self) - 1, 0, -1):
            sums[parent[node]] += sums[node]
        return np.array(sums)

    def common_ancestors(
        self, first: Int[np.ndarray, " pairs"], second: Int[np.ndarray, " pairs"]
    ) -> Int[np.ndarray, " pairs"]:
        """The lowest node above each pair, of which `first` has the smaller number.

        That is the least parent of any node after the first, up to the second.
        """
        _, exponent = np.frexp(second - first)
        level = exponent - 1
        least = self._least_parents
        return np.minimum(least[level, first + 1], least[level, second + 1 - 2**level])

    @functools.cached_property
    def _least_parents(self) -> Int[np.ndarray, "levels nodes"]:
        """At each level k, the least parent among the 2 ** k nodes from each."""
        levels = [self.parent]
        for level in range(len(self).bit_length() - 1):
            levels.append(np.minimum(levels[-1], np.roll(levels[-1], -(2**level))))
        return np.stack(levels)

    def heavy_paths(self) -> Iterator[list[int]]:
        """Paths down the tree, each by the largest children. A node is below O(log n) of them."""
        nodes = np.arange(len(self))
        smallest_first = 1 + np.argsort((self.end - nodes)[1:], kind="stable")
        parents = self.parent[smallest_first].tolist()
        largest_child = dict(zip(parents, smallest_first.tolist(), strict=True))

        for top in np.setdiff1d(nodes, list(largest_child.values())).tolist():
            path = [top]
            while path[-1] in largest_child:
                path.append(largest_child[path[-1]])
            yield path


def _lowest_links(links: sparse.csr_array, above: list[int]) -> list[int]:
    """The least member that each one's subtree has a link to, after Hopcroft and Tarjan."""
    own = np.arange(len(above))
    np.minimum.at(own, *links.nonzero())
    low = own.tolist()
    for member in range(len(above) - 1, 0, -1):
        low[above[member]] = min(low[above[member]], low[member])
    return low


def _depth_first(parent: list[int], site: list[int]) -> FailureTree:
    """Renumber a tree in which each node comes after its parent."""
    size = [1] * len(parent)
    for node in range(len(parent) - 1, 0, -1):
        size[parent[node]] += size[node]

    number = [0] * len(parent)
    next_free = [1] * len(parent)
    for node in range(1, len(parent)):
        number[node] = next_free[parent[node]]
        next_free[parent[node]] += size[node]
        next_free[node] = number[node] + 1

    numbers = np.array(number)
    order = numbers.argsort()
    return FailureTree(numbers[parent][order], (numbers + size)[order], np.array(site)[order])

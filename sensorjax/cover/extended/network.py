"""One connected network: which nodes a plan holds, which of them it cannot lose, and the cheapest
chains of relays to the others."""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np
from jaxtyping import Int
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from sensorjax.core.kernels.compiled import kernel, subroutine
from sensorjax.core.kernels.intrinsics import signed
from sensorjax.cover.lists import Counts, Flags, Floats, Indices, Lists, Longs
from sensorjax.cover.tournament import least, new_tree, set_key


class Topology(NamedTuple):
    """The held nodes. From `order` on, the arrays are those of the last depth-first search."""

    links: Lists
    node: Indices
    held: Counts
    """The chosen columns at each node, and one more if it is fixed."""
    near: Indices
    """Each node's held neighbours: `degree` of them, from the start of its `links`."""
    degree: Counts
    members: Indices
    place: Indices
    size: Longs
    """The number of `members`, as its one entry."""
    order: Counts
    last: Counts
    """The greatest `order` in a node's subtree."""
    low: Counts
    parent: Counts
    cursor: Counts
    cut: Flags
    """Whether the network would split without the node."""


class Paths(NamedTuple):
    """The state of Dijkstra's algorithm. A path pays the `toll` of the nodes between its ends."""

    links: Lists
    toll: Floats
    distance: Floats
    previous: Counts
    """-1 at a source."""
    tree: Floats

    def extend(self, sources: Int[np.ndarray, " some"]) -> None:
        """Add sources. Distances only fall, so only the nodes near them are visited."""
        _extend(self, sources.astype(np.uint32))

    def relays(self, node: int) -> list[int]:
        """The nodes between this one and its nearest source."""
        found = []
        while (node := int(self.previous[node])) >= 0 and self.previous[node] >= 0:
            found.append(node)
        return found


@dataclasses.dataclass(frozen=True)
class Network:
    """A plan holds the nodes of its columns, and the `fixed` ones. They must be connected."""

    links: sparse.csr_array
    """Nodes × nodes, symmetric, with no loops."""
    node: Indices
    """For each column."""
    fixed: Flags

    @staticmethod
    def absent() -> "Network":
        return Network(sparse.csr_array((0, 0)), np.zeros(0, np.uint32), np.zeros(0, bool))

    @property
    def nodes(self) -> int:
        return len(self.fixed)

    @functools.cached_property
    def columns(self) -> Lists:
        """By node."""
        return Lists.singles(self.node).transposed(self.nodes)

    def on_columns(self, columns: Int[np.ndarray, " kept"]) -> "Network":
        """Nodes that can no longer be held are left out."""
        kept = np.union1d(self.node[columns], np.flatnonzero(self.fixed)).astype(np.intp)
        node = np.searchsorted(kept, self.node[columns]).astype(np.uint32)
        return Network(self.links[kept][:, kept], node, self.fixed[kept])

    def held(self, chosen: Flags) -> Flags:
        held = self.fixed.copy()
        held[self.node[chosen]] = True
        return held

    def components(self, among: Flags) -> Counts:
        """A label from 0 for each of these nodes, and -1 for the others."""
        nodes = np.flatnonzero(among)
        label = np.full(self.nodes, -1, np.int32)
        if len(nodes):
            label[nodes] = connected_components(self.links[nodes][:, nodes], directed=False)[1]
        return label

    def holds(self, chosen: Flags) -> bool:
        return bool(self.components(self.held(chosen)).max(initial=0) == 0)

    def tolls(self, cost: Floats) -> Floats:
        """The least that it costs to hold each node."""
        toll = np.where(self.fixed, 0, np.inf)
        np.minimum.at(toll, self.node, cost)
        return toll

    def paths(self, toll: Floats) -> Paths:
        """With no source yet."""
        far = np.full(self.nodes, np.inf)
        none = np.full(self.nodes, -1, np.int32)
        return Paths(Lists.of(self.links), toll, far, none, new_tree(self.nodes))

    def topology(self, chosen: Flags) -> Topology:
        links = Lists.of(self.links)
        nodes = self.nodes
        topology = Topology(
            links,
            self.node,
            np.zeros(nodes, np.int32),
            np.empty(len(links.items), np.uint32),
            np.zeros(nodes, np.int32),
            members=np.zeros(nodes, np.uint32),
            place=np.zeros(nodes, np.uint32),
            size=np.zeros(1, np.int64),
            order=np.zeros(nodes, np.int32),
            last=np.zeros(nodes, np.int32),
            low=np.zeros(nodes, np.int32),
            parent=np.zeros(nodes, np.int32),
            cursor=np.zeros(nodes, np.int32),
            cut=np.zeros(nodes, bool),
        )
        held = np.r_[np.flatnonzero(self.fixed), self.node[chosen]]
        hold_all(topology, held.astype(np.uint32), 1)
        return topology


@kernel
def hold_all(topology: Topology, nodes: Indices, step: int) -> None:
    for k in range(len(nodes)):
        hold(topology, signed(nodes[k]), step)
    find_cuts(topology)


@subroutine
def hold(topology: Topology, node: int, step: int) -> None:
    """Add a column at the node (`step` 1), or drop one (`step` -1)."""
    (start, neighbours) = topology.links
    near = topology.near
    degree = topology.degree
    topology.held[node] += step
    if topology.held[node] != (step > 0):
        return
    topology.size[0] += step
    end = topology.size[0] - (step > 0)
    moved = node if step > 0 else signed(topology.members[end])
    place = end if step > 0 else signed(topology.place[node])
    topology.members[place] = moved
    topology.place[moved] = place
    for k in range(start[node], start[node + 1]):
        other = neighbours[k]
        degree[other] += step
        low = signed(start[other])
        if step > 0:
            near[low + degree[other] - 1] = node
        for slot in range(low, low + degree[other] * (step < 0)):
            near[slot] = near[low + degree[other]] if near[slot] == node else near[slot]


@subroutine
def find_cuts(topology: Topology) -> bool:
    """Hopcroft and Tarjan's search for cut vertices. Returns whether the network is connected."""
    order = topology.order
    low = topology.low
    parent = topology.parent
    cursor = topology.cursor
    for k in range(topology.size[0]):
        node = topology.members[k]
        order[node] = 0
        cursor[node] = 0
        topology.cut[node] = False
    if topology.size[0] == 0:
        return True
    node = root = signed(topology.members[0])
    order[root] = 1
    low[root] = 1
    parent[root] = -1
    count = 1
    branches = 0
    while node >= 0:
        if cursor[node] < topology.degree[node]:
            other = signed(topology.near[signed(topology.links.start[node]) + cursor[node]])
            cursor[node] += 1
            if order[other]:
                low[node] = min(low[node], order[other])
            else:
                count = count + 1
                branches = branches + (node == root)
                order[other] = count
                low[other] = count
                parent[other] = node
                node = other
        else:
            topology.last[node] = count
            above = signed(parent[node])
            if above >= 0:
                low[above] = min(low[above], low[node])
                topology.cut[above] |= low[node] >= order[above]
            node = above
    topology.cut[root] = branches > 1
    return count == topology.size[0]


@subroutine
def is_attached(topology: Topology, node: int) -> bool:
    """Whether a column could be added here with no relay."""
    return topology.size[0] == 0 or topology.held[node] > 0 or topology.degree[node] > 0


@subroutine
def survives_swap(topology: Topology, entering: int, leaving: int) -> bool:
    """Whether the network stays connected if it gains an attached node and loses a column at
    another. The new node must be linked to every piece that the loss leaves."""
    if topology.held[leaving] > 1 or entering == leaving or topology.size[0] == 1:
        return True
    if topology.held[entering]:
        return not topology.cut[leaving]
    start = topology.links.start
    near = topology.near
    order = topology.order
    first = signed(start[entering])
    links_to_rest = 0
    for k in range(first, first + topology.degree[entering]):
        links_to_rest += near[k] != leaving
    for at in range(start[leaving], signed(start[leaving]) + topology.degree[leaving]):
        child = near[at]
        if topology.parent[child] == leaving and topology.low[child] >= order[leaving]:
            links = 0
            for k in range(first, first + topology.degree[entering]):
                links += order[child] <= order[near[k]] <= topology.last[child]
            if links == 0:
                return False
            links_to_rest -= links
    return bool(links_to_rest > 0 or topology.parent[leaving] < 0)


@kernel
def _extend(paths: Paths, sources: Indices) -> None:
    for k in range(len(sources)):
        start_at(paths, signed(sources[k]))
    spread(paths, paths.previous[:0])


@subroutine
def start_at(paths: Paths, node: int) -> None:
    paths.distance[node] = 0.0
    paths.previous[node] = -1
    set_key(paths.tree, node, 0.0)


@subroutine
def spread(paths: Paths, goal: Counts) -> int:
    """Settle nodes until one has a `goal` above 0, and return it or -1. `goal` may be empty."""
    start, neighbours = paths.links
    while paths.tree[1] < np.inf:
        node = least(paths.tree)
        if len(goal) and goal[node] > 0:
            return node
        set_key(paths.tree, node, np.inf)
        beyond = paths.distance[node] + (paths.toll[node] if paths.previous[node] >= 0 else 0.0)
        for k in range(start[node], start[node + 1]):
            other = signed(neighbours[k])
            if beyond < paths.distance[other]:
                paths.distance[other] = beyond
                paths.previous[other] = node
                set_key(paths.tree, other, beyond + paths.toll[other])
    return -1

"""One connected network.

This finds which nodes a plan holds, which of them it cannot lose, and the cheapest chains of relays
to the others.
"""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Float64, Int, Int32, Int64, Integer, UInt32
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from sensorjax.core.kernels.compiled import kernel, subroutine
from sensorjax.core.kernels.intrinsics import signed
from sensorjax.cover.instance import Chosen
from sensorjax.cover.lists import Counts, Indices, Lists, remove_item
from sensorjax.cover.tournament import Tree, has_keys, least, new_tree, set_key

Nodes = Bool[np.ndarray, " nodes"]
"""A set of a network's nodes."""


class Topology(NamedTuple):
    """The held nodes, and the tree of the last depth-first search through them."""

    links: Lists
    node: UInt32[np.ndarray, " columns"]
    """The node of each column."""
    held: Int32[np.ndarray, " nodes"]
    """The number of chosen columns at each node, and one more if it is fixed."""
    held_links: UInt32[np.ndarray, " links"]
    """Each node's held neighbours: `degree` of them, from the start of its `links`."""
    degree: Int32[np.ndarray, " nodes"]
    members: UInt32[np.ndarray, " nodes"]
    """The held nodes come first."""
    place: UInt32[np.ndarray, " nodes"]
    """Where each held node is among the `members`."""
    size: Int64[np.ndarray, " 1"]
    """The number of held nodes."""

    order: Int32[np.ndarray, " nodes"]
    """When the search reached each node, counted from 1."""
    last: Int32[np.ndarray, " nodes"]
    """The greatest `order` in a node's subtree."""
    low: Int32[np.ndarray, " nodes"]
    """The least `order` that a node's subtree has a link to."""
    parent: Int32[np.ndarray, " nodes"]
    cursor: Int32[np.ndarray, " nodes"]
    """How many of each node's held neighbours the search has tried."""
    is_cut: Bool[np.ndarray, " nodes"]
    """Whether the network would split without the node."""


class Paths(NamedTuple):
    """The state of Dijkstra's algorithm. A path pays the `toll` of the nodes between its ends."""

    links: Lists
    toll: Float64[np.ndarray, " nodes"]
    distance: Float64[np.ndarray, " nodes"]
    previous: Int32[np.ndarray, " nodes"]
    """The node before each on its cheapest path, or -1 at a source."""
    tree: Tree
    """The nodes that are not settled, by what a path through them costs."""

    def add_sources(self, sources: Integer[np.ndarray, " sources"]) -> None:
        """Let paths start at these nodes too. No distance falls until the search goes on."""
        _start_at_all(self, sources.astype(np.uint32))

    def nearest(self, goal: Counts) -> int:
        """Search on to the nearest node whose `goal` is above 0, and return it or -1."""
        return _spread_to(self, goal)

    def extend(self, sources: Integer[np.ndarray, " sources"]) -> None:
        """Add sources, and find the distance to every node."""
        self.add_sources(sources)
        self.nearest(np.zeros(0, np.int32))

    def relays(self, node: int) -> list[int]:
        """List the nodes between this one and its nearest source."""
        path = []
        while self.previous[node] >= 0:
            node = int(self.previous[node])
            path.append(node)
        return path[:-1]


@dataclasses.dataclass(frozen=True)
class Network:
    """A plan holds the nodes of its columns, and the `fixed` ones. They must be connected."""

    links: sparse.csr_array
    """A symmetric matrix of nodes × nodes, with no loops."""
    node: UInt32[np.ndarray, " columns"]
    """The node of each column."""
    fixed: Nodes

    @staticmethod
    def absent() -> "Network":
        """Make the network of no nodes, which kernels take for no requirement."""
        return Network(sparse.csr_array((0, 0)), np.zeros(0, np.uint32), np.zeros(0, bool))

    @property
    def nodes(self) -> int:
        return len(self.fixed)

    @functools.cached_property
    def columns(self) -> Lists:
        """The columns at each node."""
        return Lists.singles(self.node).transposed(self.nodes)

    def on_columns(self, columns: Int[np.ndarray, " kept"]) -> "Network":
        """Keep only these columns, and the nodes that can still be held."""
        is_kept = self.fixed.copy()
        is_kept[self.node[columns]] = True
        kept = np.flatnonzero(is_kept)
        node = np.searchsorted(kept, self.node[columns]).astype(np.uint32)
        return Network(self.links[kept][:, kept], node, self.fixed[kept])

    def held(self, chosen: Chosen) -> Nodes:
        held = self.fixed.copy()
        held[self.node[chosen]] = True
        return held

    def linked_to(self, nodes: Nodes) -> Nodes:
        """Return the nodes that have a link to any of these."""
        return self.links @ nodes > 0

    def components(self, among: Nodes | None = None) -> Int32[np.ndarray, " nodes"]:
        """Label the components `among` these nodes, or all, from 0. The others get -1."""
        nodes = np.arange(self.nodes) if among is None else np.flatnonzero(among)
        label = np.full(self.nodes, -1, np.int32)
        if len(nodes):
            _, label[nodes] = connected_components(self.links[nodes][:, nodes], directed=False)
        return label

    def holds(self, chosen: Chosen) -> bool:
        """Whether a plan's network is connected."""
        return bool(self.components(self.held(chosen)).max(initial=0) == 0)

    def tolls(self, cost: Float[np.ndarray, " columns"]) -> Float[np.ndarray, " nodes"]:
        """Return the least that it costs to hold each node."""
        toll = np.where(self.fixed, 0, np.inf)
        np.minimum.at(toll, self.node, cost)
        return toll

    def paths(self, toll: Float[np.ndarray, " nodes"]) -> Paths:
        """Set up the search for cheapest paths, with no source yet."""
        return Paths(
            links=Lists.of(self.links),
            toll=toll,
            distance=np.full(self.nodes, np.inf),
            previous=np.full(self.nodes, -1, np.int32),
            tree=new_tree(self.nodes),
        )

    def topology(self, chosen: Chosen) -> Topology:
        """Hold the nodes of a plan, and find those that it cannot lose."""
        links = Lists.of(self.links)
        nodes = self.nodes
        topology = Topology(
            links=links,
            node=self.node,
            held=np.zeros(nodes, np.int32),
            held_links=np.empty(len(links.items), np.uint32),
            degree=np.zeros(nodes, np.int32),
            members=np.zeros(nodes, np.uint32),
            place=np.zeros(nodes, np.uint32),
            size=np.zeros(1, np.int64),
            order=np.zeros(nodes, np.int32),
            last=np.zeros(nodes, np.int32),
            low=np.zeros(nodes, np.int32),
            parent=np.zeros(nodes, np.int32),
            cursor=np.zeros(nodes, np.int32),
            is_cut=np.zeros(nodes, bool),
        )
        held = np.concatenate([np.flatnonzero(self.fixed), self.node[chosen]])
        hold_all(topology, held.astype(np.uint32), 1)
        return topology


@kernel
def hold_all(topology: Topology, nodes: Indices, step: int) -> None:
    """Call `hold` for each of the `nodes`, and then find the cuts again."""
    for k in range(len(nodes)):
        hold(topology, signed(nodes[k]), step)
    find_cuts(topology)


@subroutine
def hold(topology: Topology, node: int, step: int) -> None:
    """Add a column at the node (`step` 1), or drop one (`step` -1)."""
    was_held = topology.held[node] > 0
    topology.held[node] += step
    is_held = topology.held[node] > 0
    if is_held == was_held:
        return

    members = topology.members
    place = topology.place
    size = topology.size[0]
    topology.size[0] = size + step
    if is_held:
        members[size] = node
        place[node] = size
    else:
        last = members[size - 1]
        members[place[node]] = last
        place[last] = place[node]

    start, neighbours = topology.links
    degree = topology.degree
    for k in range(start[node], start[node + 1]):
        other = neighbours[k]
        first = signed(start[other])
        if is_held:
            topology.held_links[first + degree[other]] = node
        else:
            remove_item(topology.held_links, first, first + signed(degree[other]) - 1, node)
        degree[other] += step


@subroutine
def find_cuts(topology: Topology) -> bool:
    """Find the cut vertices, and return whether the network is connected.

    This is the depth-first search of Hopcroft and Tarjan, "Efficient algorithms for graph
    manipulation". A node is a cut if no link from some child's subtree leads above it.
    """
    order = topology.order
    low = topology.low
    parent = topology.parent
    cursor = topology.cursor
    is_cut = topology.is_cut
    size = topology.size[0]
    if size == 0:
        return True
    for k in range(size):
        member = topology.members[k]
        order[member] = 0
        cursor[member] = 0
        is_cut[member] = False

    root = signed(topology.members[0])
    order[root] = 1
    low[root] = 1
    parent[root] = -1
    reached = 1
    children_of_root = 0

    node = root
    while node >= 0:
        if cursor[node] < topology.degree[node]:
            other = signed(topology.held_links[signed(topology.links.start[node]) + cursor[node]])
            cursor[node] += 1
            if order[other]:
                low[node] = min(low[node], order[other])
            else:
                if node == root:
                    children_of_root += 1
                reached += 1
                order[other] = reached
                low[other] = reached
                parent[other] = node
                node = other
        else:
            topology.last[node] = reached
            above = signed(parent[node])
            if above >= 0:
                low[above] = min(low[above], low[node])
                is_cut[above] |= low[node] >= order[above]
            node = above

    is_cut[root] = children_of_root > 1
    return reached == size


@subroutine
def is_attached(topology: Topology, node: int) -> bool:
    """Whether a column could be added here with no relay."""
    return topology.size[0] == 0 or topology.held[node] > 0 or topology.degree[node] > 0


@subroutine
def survives_swap(topology: Topology, entering: int, leaving: int) -> bool:
    """Whether the network stays connected if an attached node gains a column and another loses one.

    The new node must be linked to every piece that the loss leaves. The pieces are the subtrees
    that are cut off, and the rest of the tree.
    """
    if topology.held[leaving] > 1 or entering == leaving or topology.size[0] == 1:
        return True
    if topology.held[entering]:
        return not topology.is_cut[leaving]

    start = topology.links.start
    held_links = topology.held_links
    order = topology.order
    first = signed(start[entering])
    end = first + topology.degree[entering]
    links_to_rest = 0
    for k in range(first, end):
        if held_links[k] != leaving:
            links_to_rest += 1

    for at in range(start[leaving], signed(start[leaving]) + topology.degree[leaving]):
        child = held_links[at]
        is_cut_off = topology.parent[child] == leaving and topology.low[child] >= order[leaving]
        if is_cut_off:
            links_to_subtree = 0
            for k in range(first, end):
                if order[child] <= order[held_links[k]] <= topology.last[child]:
                    links_to_subtree += 1
            if links_to_subtree == 0:
                return False
            links_to_rest -= links_to_subtree

    has_no_rest = topology.parent[leaving] < 0
    return links_to_rest > 0 or has_no_rest


@kernel
def _start_at_all(paths: Paths, sources: Indices) -> None:
    for k in range(len(sources)):
        start_at(paths, signed(sources[k]))


@kernel
def _spread_to(paths: Paths, goal: Counts) -> int:
    return spread(paths, goal)


@subroutine
def start_at(paths: Paths, node: int) -> None:
    """Make the node a source."""
    paths.distance[node] = 0.0
    paths.previous[node] = -1
    set_key(paths.tree, node, 0.0)


@subroutine
def spread(paths: Paths, goal: Counts) -> int:
    """Settle nodes until one has a `goal` above 0, and return it or -1. `goal` may be empty."""
    while has_keys(paths.tree):
        node = least(paths.tree)
        if len(goal) and goal[node] > 0:
            return node
        settle(paths, node)
    return -1


@subroutine
def settle(paths: Paths, node: int) -> None:
    """Take the node out of the tree, and let its neighbours' paths go through it if that pays."""
    set_key(paths.tree, node, np.inf)
    onward = paths.distance[node]
    if paths.previous[node] >= 0:  # a source takes no toll
        onward += paths.toll[node]

    start, neighbours = paths.links
    for k in range(start[node], start[node + 1]):
        other = signed(neighbours[k])
        if onward < paths.distance[other]:
            paths.distance[other] = onward
            paths.previous[other] = node
            set_key(paths.tree, other, onward + paths.toll[other])

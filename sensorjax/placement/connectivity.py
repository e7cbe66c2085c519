"""Whether a plan's sensors form one radio network, and how many of them may fail."""

import dataclasses

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse
from scipy.sparse import csgraph

from sensorjax.core import checks
from sensorjax.core.arrays import TOLERANCE, Scalar
from sensorjax.core.problem import Choice
from sensorjax.geometry.field import Field
from sensorjax.geometry.neighbours import pairs_within
from sensorjax.placement.radio import placed_sites
from sensorjax.placement.solution import Placement

Nodes = Int[np.ndarray, " some"]


@dataclasses.dataclass(frozen=True)
class Connectivity:
    """What `connectivity` returns."""

    connected: bool
    components: int
    """The number of separate networks."""
    degree: int
    """The network is `degree`-connected: so many paths with no sensor in common join any two
    sensors. It is 0 if it is not connected, and n - 1 if all n sensors hear each other."""
    cut: Nodes
    """The sites of a smallest set of sensors whose loss splits the network, if any set does."""

    @property
    def failures(self) -> int:
        """So many sensors may fail, whichever they are, and the rest stay connected."""
        return max(self.degree - 1, 0)


def connectivity(field: Field, plan: Choice, radio_range: float) -> Connectivity:
    """Describe the radio network of a plan. Each of several sensors at one site is a node.

    Args:
        field: A field whose sites have coordinates.
        plan: A `Placement`, or a mask of sites.
        radio_range: Sensors at most this far apart are linked.

    Returns:
        Whether it is `connected`, with its `components`, `degree`, `failures` and `cut`.
    """
    sites = placed_sites(field, plan)
    if isinstance(plan, Placement):
        sites = sites.repeat(np.asarray(plan.counts).sum(1)[sites])
    reach = checks.amounts("radio_range", radio_range, infinite=True) * (1 + TOLERANCE)
    points = np.asarray(field.sites, np.float64)[sites]
    links = _links_within(field, points, reach)

    nodes = len(sites)
    no_cut = sites[:0]
    components, _ = csgraph.connected_components(links, directed=False)
    if components > 1:
        return Connectivity(False, int(components), degree=0, cut=no_cut)
    if links.nnz == nodes * (nodes - 1):  # all hear each other, so no loss splits them
        return Connectivity(True, int(components), degree=max(nodes - 1, 0), cut=no_cut)
    cut = _smallest_cut(links)
    return Connectivity(True, 1, degree=len(cut), cut=sites[np.sort(cut)])


def _links_within(
    field: Field, points: Float[np.ndarray, "nodes dimensions"], reach: Scalar
) -> sparse.csr_array:
    """Nodes × nodes: 1 for each two that are within reach of each other."""
    first, second = pairs_within(field.space, points, points, reach, np.less_equal)
    differ = first != second
    ones = np.ones(differ.sum(), np.int32)
    return sparse.csr_array((ones, (first[differ], second[differ])), (len(points), len(points)))


def _smallest_cut(links: sparse.csr_array) -> Nodes:
    """The fewest nodes whose loss splits a connected network, after Esfahanian and Hakimi.

    A smallest cut parts a given node from another, or else holds that node and parts two of its
    neighbours. The node with the fewest neighbours leaves the least to try.
    """
    network = _split_nodes(links)
    degrees = np.diff(links.indptr)
    start = int(degrees.argmin())
    neighbours = links[[start]].indices

    cut = _cut_from(links, network, start, np.arange(len(degrees)), best=neighbours)
    for neighbour in neighbours:
        cut = _cut_from(links, network, neighbour, neighbours, best=cut)
    return cut


def _split_nodes(links: sparse.csr_array) -> sparse.csr_array:
    """The capacities of a flow network in which only one path may pass through each node.

    Node i of n is entered at i and left at n + i, by an arc of capacity 1. Links have no limit.
    """
    nodes = len(links.indptr) - 1
    blocks = [[None, sparse.eye_array(nodes)], [nodes * links, None]]
    return sparse.csr_array(sparse.block_array(blocks), dtype=np.int32)


def _cut_from(
    links: sparse.csr_array,
    network: sparse.csr_array,
    source: int | np.integer,
    sinks: Int[np.ndarray, " sinks"],
    best: Int[np.ndarray, " best"],
) -> Nodes:
    """The smallest cut that parts `source` from one of the `sinks`, unless `best` is as small."""
    nodes = len(links.indptr) - 1
    # A node is safe once it is known that no smaller cut parts it from the source.
    is_safe = links[[source]].toarray()[0] > 0
    is_safe[source] = True

    while len(best) > 1 and not is_safe[sinks].all():
        # Fewer failures than a node has safe neighbours cannot cut it off: most need no flow.
        unsettled = sinks[~is_safe[sinks]]
        safe_neighbours = (links @ is_safe.astype(np.int32))[unsettled]
        if safe_neighbours.max() >= len(best):
            is_safe[unsettled[safe_neighbours >= len(best)]] = True
            continue

        sink = unsettled[safe_neighbours.argmax()]
        flow = csgraph.maximum_flow(network, nodes + source, sink)
        if flow.flow_value < len(best):
            # The cut's nodes are those that the residual network can enter and cannot leave.
            order, _ = csgraph.breadth_first_order(network - flow.flow > 0, nodes + source)
            is_reached = np.isin(np.arange(2 * nodes), order)
            best = np.flatnonzero(is_reached[:nodes] & ~is_reached[nodes:])
        is_safe[sink] = True
    return best

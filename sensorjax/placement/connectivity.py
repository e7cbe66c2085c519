"""Whether a plan's sensors form one radio network, and how many of them may fail."""

import dataclasses

import numpy as np
from jaxtyping import Int
from scipy import sparse
from scipy.sparse import csgraph

from sensorjax.core import checks
from sensorjax.core.arrays import TOLERANCE
from sensorjax.core.problem import Choice
from sensorjax.geometry.field import Field
from sensorjax.geometry.neighbours import pairs_within
from sensorjax.placement.radio import placed_sites
from sensorjax.placement.solution import Placement

Nodes = Int[np.ndarray, " some"]


@dataclasses.dataclass(frozen=True)
class Connectivity:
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
    a, b = pairs_within(field.space, points, points, reach, np.less_equal)
    a, b = a[a != b], b[a != b]
    links = sparse.csr_array((np.ones(len(a), np.int32), (a, b)), shape=(len(sites),) * 2)
    components = int(csgraph.connected_components(links, directed=False)[0])
    if components > 1 or len(a) == len(sites) * (len(sites) - 1):
        degree = 0 if components > 1 else max(len(sites) - 1, 0)
        return Connectivity(components <= 1, components, degree, sites[:0])
    cut = _smallest_cut(links)
    return Connectivity(True, 1, len(cut), sites[np.sort(cut)])


def _smallest_cut(links: sparse.csr_array) -> Nodes:
    """Esfahanian and Hakimi: a smallest cut parts a given node from another, or else holds that
    node and parts two of its neighbours."""
    count = len(links.indptr) - 1
    # Node i is entered at i and left at count + i, by an arc that only one path may use.
    blocks = [[None, sparse.eye_array(count)], [count * links, None]]
    network = sparse.csr_array(sparse.block_array(blocks), dtype=np.int32)
    start = int(np.diff(links.indptr).argmin())
    cut = neighbours = links[[start]].indices
    for source, others in [(start, np.arange(count)), *((n, neighbours) for n in neighbours)]:
        safe = links[[source]].toarray()[0] > 0
        safe[source] = True
        while len(cut) > 1 and len(left := others[~safe[others]]):
            # Fewer failures than a node has safe neighbours cannot cut it off: most need no flow.
            support = (links @ safe.astype(np.int32))[left]
            if support.max() >= len(cut):
                safe[left[support >= len(cut)]] = True
                continue
            sink = left[support.argmax()]
            flow = csgraph.maximum_flow(network, count + source, sink)
            if flow.flow_value < len(cut):
                order = csgraph.breadth_first_order(network - flow.flow > 0, count + source)[0]
                reached = np.isin(np.arange(2 * count), order)
                cut = np.flatnonzero(reached[:count] & ~reached[count:])
            safe[sink] = True
    return cut

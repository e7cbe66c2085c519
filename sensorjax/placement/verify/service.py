"""The check of `serves`: a maximum flow from the targets to the sites that see them."""

from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse
from scipy.sparse import csgraph

from sensorjax.core.arrays import Csr
from sensorjax.core.text import number
from sensorjax.geometry.field import Field
from sensorjax.geometry.targets.base import Counts
from sensorjax.geometry.verify.pairs import sightings
from sensorjax.placement.verify.faults import TOLERANCE, fault_at_sites, fault_of_targets

PerTarget = Float[np.ndarray, " targets"]
PerSite = Float[np.ndarray, " sites"]
PairEnds = Int[np.ndarray, " pairs"]
ArcEnds = Int[np.ndarray, " arcs"]
PerArc = Float[np.ndarray, " arcs"]

_FLOW_BITS = 29
"""A pass sends under 2 to this power of its units, since SciPy's flow counts in 32 bits."""
_FLOW_PRECISION = 1e-12
"""The passes end once no more than this share of the flow is left to send."""
_ROUNDING = 1e-14
"""An arc with no more room than this share of the flow is full but for rounding."""
_LEAST_FLOW = 1e-290
"""With less than this left, a pass's unit would underflow."""


def seen_by_site(field: Field, counts: Counts) -> Csr:
    """Targets × sites: whether some sensor there sees the target, in any modality."""
    pairs = [np.zeros((2, 0), int)]
    for kind, column in enumerate(counts.T):
        sites = np.flatnonzero(column > 0)
        for modality in range(len(field.modalities)):
            target, position = sightings(field, sites, kind, modality).nonzero()
            pairs.append(np.stack([target, sites[position]]))
    target, site = np.hstack(pairs)
    shape = (field.n_targets, field.n_sites)
    return sparse.csr_array((np.ones(len(target), bool), (target, site)), shape=shape)


def most_served(seen: Csr, weights: PerTarget, serves: PerSite, claimed: object = None) -> float:
    """The most weight that can go from the targets to the sites that see them.

    A plan's `claimed` account of who serves whom only saves time: the flow starts from as much of
    it as is allowed.
    """
    targets, sites = seen.shape
    target, site = seen.nonzero()
    by_pair = _allowed_part(claimed, target, site, weights, serves)

    # The nodes are the targets, the sites, a source and a sink.
    source = targets + sites
    sink = source + 1
    tail = np.concatenate([np.full(targets, source), target, targets + np.arange(sites)])
    head = np.concatenate([np.arange(targets), targets + site, np.full(sites, sink)])
    capacity = np.concatenate([weights, np.full(len(target), np.inf), serves])
    by_target = np.bincount(target, by_pair, targets)
    by_site = np.bincount(site, by_pair, sites)
    start = np.concatenate([by_target, by_pair, by_site])

    by_pairs = float(np.minimum(weights[target], serves[site]).sum())
    at_most = min(by_pairs, float(weights.sum()))
    return _maximum_flow(tail, head, capacity, start, source, sink, at_most)


def _allowed_part(
    claimed: object, target: PairEnds, site: PairEnds, weights: PerTarget, serves: PerSite
) -> Float[np.ndarray, " pairs"]:
    """The claimed amount for each pair, cut down to the targets' weights and the sites' limits."""
    if not (len(target) and _is_account(claimed, (len(weights), len(serves)))):
        return np.zeros(len(target))

    amount = np.asarray(sparse.csr_array(claimed)[target, site], float)
    amount = np.nan_to_num(amount).clip(0, weights[target])
    for owner, limit in ((target, weights), (site, serves)):
        total = np.bincount(owner, amount, len(limit))
        share = np.divide(limit, total, out=np.ones(len(limit)), where=total > limit)
        amount *= share[owner]
    return amount


def _is_account(served: Any, shape: tuple[int, ...]) -> bool:
    return sparse.issparse(served) and served.shape == shape


def _maximum_flow(
    tail: ArcEnds,
    head: ArcEnds,
    capacity: PerArc,
    start: PerArc,
    source: int,
    sink: int,
    at_most: float,
) -> float:
    """The value of a maximum flow, which is known to be `at_most` this. The sink is the last node.

    It adds to the flow `start`. SciPy's takes whole numbers. So each pass sends what it can in some
    unit, and the next has a finer unit for what is left.
    """
    sent = float(start[tail == source].sum())
    at_most -= sent

    # Each arc gets a reverse, along which a later pass can take back what was sent.
    tail, head = np.concatenate([tail, head]), np.concatenate([head, tail])
    room = np.concatenate([(capacity - start).clip(0), start])
    nodes = sink + 1

    def room_across_cut(is_open: Bool[np.ndarray, " both_ways"]) -> float:
        """A bound on what is left to send, if the open arcs do not lead to the sink."""
        is_near = _reached_from(source, tail[is_open], head[is_open], nodes)
        if is_near[sink]:
            return np.inf
        return float(room[is_near[tail] & ~is_near[head]].sum())

    if at_most > _FLOW_PRECISION * sent > 0:  # the start may be a maximum flow already
        at_most = min(at_most, room_across_cut(room > _ROUNDING * sent))

    while at_most > _FLOW_PRECISION * sent and at_most > _LEAST_FLOW:
        _, exponent = np.frexp(at_most)
        unit = 2.0 ** (exponent - _FLOW_BITS)
        units = np.floor(np.minimum(room, 2 * at_most) / unit).astype(np.int32)
        graph = sparse.csr_array((units, (tail, head)), shape=(nodes, nodes))
        result = csgraph.maximum_flow(graph, source, sink)
        flow = sparse.csr_array(result.flow)[tail, head]
        room = room - unit * flow
        sent += unit * float(result.flow_value)
        at_most = room_across_cut(units > flow)
    return sent


def _reached_from(
    source: int, tail: ArcEnds, head: ArcEnds, nodes: int
) -> Bool[np.ndarray, " nodes"]:
    graph = sparse.csr_array((np.ones(len(tail)), (tail, head)), (nodes, nodes))
    reached = np.zeros(nodes, bool)
    reached[csgraph.breadth_first_order(graph, source, return_predecessors=False)] = True
    return reached


def service_faults(
    field: Field, served: Csr, seen: Csr, weights: PerTarget, serves: PerSite, most: float
) -> list[str]:
    """The faults in a plan's own account of who serves whom, which must add up to the `most`."""
    if not _is_account(served, seen.shape):
        return ["served must be a sparse matrix of targets × sites."]
    served = sparse.csr_array(served)

    is_unseen = sparse.csr_array((served != 0) > seen).sum(1) > 0
    is_negative = (served < 0).sum(1) > 0
    fits = served.sum(1) <= weights * (1 + TOLERANCE)
    faults = fault_of_targets("served is wrong about", field, is_unseen | is_negative | ~fits)

    is_overloaded = served.sum(0) > serves * (1 + TOLERANCE)
    faults += fault_at_sites("Too much weight is served at", is_overloaded)
    if not abs(served.sum() - most) <= 10 * TOLERANCE * most:
        faults.append(f"served adds up to {number(served.sum())}, not {number(most)}.")
    return faults

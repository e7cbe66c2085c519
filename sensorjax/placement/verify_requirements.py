"""`verify` for a share, a limit on service and a network. It shares no code with any solver."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial import KDTree

from sensorjax.core.arrays import Csr
from sensorjax.core.text import named, number, plural
from sensorjax.geometry.field import Field
from sensorjax.geometry.verify.pairs import sightings, too_close

if TYPE_CHECKING:
    from sensorjax.placement.problem import PlacementProblem

Counts = Int[np.ndarray, "sites types"]
Nodes = Int[np.ndarray, " some"]
Amounts = Float[np.ndarray, " n"]

TOLERANCE = 1e-9
_FLOW_BITS = 29  # SciPy's maximum flow counts in 32 bits


def zone_faults(problem: PlacementProblem, new: Counts) -> list[str]:
    held = new.sum(1)
    over = [(sites, most) for sites, most in problem.limits or () if held[sites].sum() > most]
    if not over:
        return []
    sites, most = over[0]
    more = f"; likewise in {plural(len(over) - 1, 'more zone')}" * (len(over) > 1)
    return [
        f"There are {plural(held[sites].sum(), 'new sensor')} where the limit is {most:,}: at "
        f"{named('site', sites[held[sites] > 0])}{more}."
    ]


def same_direction(field: Field) -> Bool[np.ndarray, "types types"]:
    """Which types take each other's place at a site: those that see all round, or point one way."""
    ways = [sensor.azimuth for sensor in field.sensors]
    angles = [-1 if way is None else np.nan if way.ndim else float(way) for way in ways]
    return np.equal.outer(angles, angles) | np.eye(len(ways), dtype=bool)


def most_allowed(problem: PlacementProblem) -> tuple[Counts, Int[np.ndarray, " sites"]]:
    """How many new sensors each site could take if it alone took any: of each type, and in all."""
    field = problem.field
    enough = int(np.max(problem.q, initial=1))
    shape = (field.n_sites, len(field.sensors))
    existing = np.zeros(shape, int) if problem.existing is None else np.asarray(problem.existing)
    alike = same_direction(field)
    of_type = existing @ np.equal.outer(field.type_of, field.type_of)
    directions = len(np.unique(alike, axis=0))
    limit = directions if problem.site_limit is None else np.asarray(problem.site_limit)
    room = (np.minimum(limit, 1) if problem.separation > 0 else limit) - existing.sum(1)
    held = existing.sum(1) > 0
    pairs = np.zeros((0, 2), int)
    if held.any() and problem.separation > 0:
        pairs = too_close(field, np.arange(shape[0]), float(problem.separation))
    pairs = pairs if problem.conflicts is None else np.vstack([pairs, problem.conflicts])
    room[pairs[held[pairs][:, ::-1]]] = 0
    for sites, most in problem.limits or ():
        room[sites] *= most > 0
    spare = np.broadcast_to(room[:, None], shape)
    if problem.site_limit is None:
        spare = np.minimum(spare, 1 - existing @ alike)
    if problem.forbidden is not None:
        spare = spare * ~np.asarray(problem.forbidden)
    if problem.capacity is not None:
        spare = np.minimum(spare, problem.capacity - of_type)
    if problem.type_limit is not None:
        spare = np.minimum(spare, np.asarray(problem.type_limit) - of_type.sum(0))
    spare = spare.clip(0, enough)
    fixed = np.r_[held, np.ones(_stations(problem), bool)]
    if is_linked(problem) and fixed.any():
        nodes = np.flatnonzero(fixed | np.r_[spare.any(1), fixed[shape[0] :]])
        links = _links(problem, nodes)
        new = ~fixed[nodes][links].any(1)  # two new sensors that conflict make no link
        if problem.separation > 0:
            pairs = too_close(field, nodes[~fixed[nodes]], float(problem.separation))
        pairs = pairs if problem.conflicts is None else np.vstack([pairs, problem.conflicts])
        code = np.array([len(fixed), 1])
        barred = np.isin(np.sort(nodes[links], axis=1) @ code, np.sort(pairs, axis=1) @ code)
        label = _components(links[~(new & barred)], len(nodes))
        spare[nodes[~np.isin(label, label[fixed[nodes]])]] = 0
    return spare, room.clip(0, enough)


def can_be_covered(
    problem: PlacementProblem, among: Bool[np.ndarray, " targets"]
) -> Bool[np.ndarray, " targets"]:
    field = problem.field
    (spare, room) = most_allowed(problem)
    existing = 0 * spare if problem.existing is None else np.asarray(problem.existing)
    sites = np.flatnonzero((spare + existing).any(1))
    depth = np.zeros((field.n_targets, len(field.modalities)), int)
    for modality in range(depth.shape[1]):
        new = sparse.csr_array((field.n_targets, len(sites)), dtype=np.int64)
        for kind in range(spare.shape[1]):
            seen = sightings(field, sites, kind, modality, among)
            depth[:, modality] += seen @ existing[sites, kind]
            new = sparse.csr_array(new + seen * spare[None, sites, kind])
        new.data = np.minimum(new.data, room[sites][new.indices])
        depth[:, modality] += new.sum(1)
    return among & ((depth < np.asarray(problem.q)).sum(1) == 0)


def fullest_plan(problem: PlacementProblem) -> Counts:
    """Sensors that cover all of a region that can be: where a site cannot hold all that might
    count, those of the longest range."""
    field = problem.field
    (spare, room) = most_allowed(problem)
    if np.max(problem.q) > 1:
        ranges = [
            np.max([np.broadcast_to(r, len(room)) for r in s.ranges], 0) for s in field.sensors
        ]
        for kind in np.argsort(-np.array(ranges), axis=0, kind="stable"):
            place = np.arange(len(room)), kind
            spare[place] = np.minimum(spare[place], room)
            room = room - spare[place]
    return spare if problem.existing is None else spare + np.asarray(problem.existing)


def is_linked(problem: PlacementProblem) -> bool:
    return problem.radio_range is not None or problem.links is not None


def network_faults(problem: PlacementProblem, counts: Counts, claimed: Nodes | None) -> list[str]:
    """`claimed` is the plan's own list of links, if it has one."""
    sites = len(counts)
    stations = _stations(problem)
    nodes = np.r_[np.flatnonzero(counts.sum(1) > 0), sites + np.arange(stations)]
    links = _links(problem, nodes)
    label = _components(links, len(nodes))
    if label.max(initial=0) > 0:
        apart = nodes[label != (label[-stations] if stations else np.bincount(label).argmax())]
        which = f"the sensors at {named('site', apart[apart < sites])}"
        which = which if apart[0] < sites else f"base station {apart[0] - sites + 1}"
        home = "the others" if not stations else "the first " * (stations > 1) or "the "
        home += "base station" * (stations > 0)
        return [
            f"There are {label.max() + 1:,} separate networks: no links join {which} to {home}."
        ]
    if claimed is None:
        return []
    code = np.array([sites + stations, 1])
    claimed = np.sort(np.reshape(claimed, (-1, 2)), axis=1)
    if not np.isin(claimed @ code, np.sort(nodes[links], axis=1) @ code).all():
        return ["links holds a pair that cannot talk, or that is not in the plan."]
    if _components(np.searchsorted(nodes, claimed), len(nodes)).max(initial=0) > 0:
        return ["links does not join all the sensors."]
    return []


def _stations(problem: PlacementProblem) -> int:
    return 0 if problem.base is None else len(problem.base)


def _components(links: Int[np.ndarray, "links 2"], count: int) -> Nodes:
    graph = sparse.csr_array((np.ones(len(links), bool), tuple(links.T)), shape=(count, count))
    return csgraph.connected_components(graph, directed=False)[1]


def _links(problem: PlacementProblem, nodes: Nodes) -> Int[np.ndarray, "links 2"]:
    """The pairs that can talk, by their places among `nodes`: sites, and then base stations."""
    field = problem.field
    stations = _stations(problem)
    if problem.radio_range is None:
        at = np.r_[np.arange(field.n_sites), problem.base if stations else []].astype(int)[nodes]
        stands = sparse.csr_array(
            (np.ones(len(at)), (np.arange(len(at)), at)), (len(at), field.n_sites)
        )
        first, second = np.asarray(problem.links).T
        talks = stands[:, first] @ stands[:, second].T + stands @ stands.T
        return np.transpose(sparse.csr_array(talks).nonzero())
    points = np.asarray(field.sites, np.float64)
    points = np.vstack([points, *([np.asarray(problem.base)] if stations else [])])[nodes]
    reach = float(problem.radio_range) * (1 + TOLERANCE)
    if (sphere := field.space.earth_radius) is None:
        return KDTree(points).query_pairs(reach, output_type="ndarray")
    lon, lat = np.deg2rad(points).T
    unit = np.c_[np.cos(lon) * np.cos(lat), np.sin(lon) * np.cos(lat), np.sin(lat)]
    pairs = KDTree(unit).query_pairs(reach / sphere + 1e-12, output_type="ndarray")
    east, north = np.deg2rad(points[pairs[:, 0]] - points[pairs[:, 1]]).T
    share = np.sin(north / 2) ** 2 + np.cos(lat[pairs]).prod(1) * np.sin(east / 2) ** 2
    return pairs[2 * sphere * np.arcsin(np.sqrt(share.clip(0, 1))) <= reach]


def seen_by_site(field: Field, counts: Counts) -> Csr:
    """Targets × sites: whether some sensor there sees the target, in any modality."""
    pairs = [np.zeros((2, 0), int)]
    for kind, column in enumerate(counts.T):
        sites = np.flatnonzero(column > 0)
        for modality in range(len(field.modalities)):
            target, place = sightings(field, sites, kind, modality).nonzero()
            pairs.append(np.stack([target, sites[place]]))
    target, site = np.hstack(pairs)
    shape = field.n_targets, field.n_sites
    return sparse.csr_array((np.ones(len(target), bool), (target, site)), shape=shape)


def most_served(seen: Csr, weights: Amounts, serves: Amounts) -> float:
    """The maximum flow from targets to the sites that see them. SciPy's takes whole numbers, so
    each pass sends what it can in some unit, and the next has a finer one for what is left."""
    (targets, sites) = seen.shape
    (target, site) = seen.nonzero()
    source = targets + sites
    sink = targets + sites + 1
    tail = np.r_[np.full(targets, source), target, targets + np.arange(sites)]
    head = np.r_[np.arange(targets), targets + site, np.full(sites, sink)]
    most = float(np.minimum(weights[target], serves[site]).sum())
    most = min(most, float(weights.sum()))
    room = np.r_[weights, np.full(len(target), np.inf), serves, np.zeros(len(tail))]
    tail, head, sent = np.r_[tail, head], np.r_[head, tail], 0.0
    while most > 1e-12 * sent and most > 1e-290:
        unit = 2.0 ** (np.frexp(most)[1] - _FLOW_BITS)
        whole = np.floor(np.minimum(room, 2 * most) / unit).astype(np.int32)
        graph = sparse.csr_array((whole, (tail, head)), shape=(sink + 1, sink + 1))
        result = csgraph.maximum_flow(graph, source, sink)
        flow = sparse.csr_array(result.flow)[tail, head]
        room = room - unit * flow
        sent = sent + unit * float(result.flow_value)
        # What is left to send is at most the room across the cut that this pass has filled.
        left = whole > flow
        graph = sparse.csr_array((np.ones(left.sum()), (tail[left], head[left])), graph.shape)
        near = np.zeros(sink + 1, bool)
        near[csgraph.breadth_first_order(graph, source, return_predecessors=False)] = True
        most = float(room[near[tail] & ~near[head]].sum())
    return sent


def service_faults(
    served: Csr, seen: Csr, weights: Amounts, serves: Amounts, most: float
) -> list[str]:
    """Whether a plan's own account of who serves whom holds, and adds up to the `most`."""
    if not sparse.issparse(served) or served.shape != seen.shape:
        return ["served must be a sparse matrix of targets × sites."]
    served = sparse.csr_array(served)
    margin = 1 + TOLERANCE
    unseen = sparse.csr_array((served != 0) > seen).sum(1) + (served < 0).sum(1) > 0
    wrong = unseen | ~(served.sum(1) <= weights * margin)
    faults = [f"served is wrong about {named('target', np.flatnonzero(wrong))}."] * int(wrong.any())
    if len(over := np.flatnonzero(served.sum(0) > serves * margin)):
        faults.append(f"Too much weight is served at {named('site', over)}.")
    if not abs(served.sum() - most) <= 10 * TOLERANCE * most:
        faults.append(f"served adds up to {number(served.sum())}, not {number(most)}.")
    return faults

"""The check that sensors form one network. The *nodes* are the sites, then the base stations."""

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial import KDTree

from sensorjax.core.vocabulary import Message, Vocabulary
from sensorjax.geometry.field import Field
from sensorjax.placement.rules.network import Connected
from sensorjax.placement.verify.faults import TOLERANCE

Nodes = Int[np.ndarray, " nodes"]
Links = Int[np.ndarray, "links 2"]

_CHORD_ROUNDING = 1e-12
"""On a unit sphere, a chord may be off by this much."""


def network_faults(
    field: Field,
    rule: Connected,
    is_used: Bool[np.ndarray, " sites"],
    claimed: Int[np.ndarray, "..."] | None,
) -> list[str]:
    """A fault if the used sites are not one network, or else if the `claimed` links are wrong."""
    sites = len(is_used)
    nodes = np.concatenate([np.flatnonzero(is_used), sites + np.arange(rule.stations)])
    links = links_among(field, rule, nodes)
    component = components(links, len(nodes))
    if component.max(initial=0) > 0:
        return [_split_fault(nodes, component, sites, rule.stations)]
    if claimed is None:
        return []

    claimed = np.reshape(claimed, (-1, 2))
    if not are_among(claimed, nodes[links], sites + rule.stations).all():
        return ["links holds a pair that cannot talk, or that is not in the plan."]
    if components(np.searchsorted(nodes, claimed), len(nodes)).max(initial=0) > 0:
        return ["links does not join all the sensors."]
    return []


def _split_fault(nodes: Nodes, component: Nodes, sites: int, stations: int) -> Message:
    """Name what is cut off from the first base station or, with none, from the largest part."""
    if stations:
        main = component[-stations]
        home = "the first base station" if stations > 1 else "the base station"
    else:
        main = np.bincount(component).argmax()
        home = "the others"
    apart = nodes[component != main]
    networks = component.max() + 1

    def wording(words: Vocabulary) -> str:
        if apart[0] < sites:
            cut_off = f"the sensors at {words.sites(apart[apart < sites])}"
        else:
            cut_off = f"base station {apart[0] - sites + 1}"
        return f"There are {networks:,} separate networks: no links join {cut_off} to {home}."

    return Message(wording)


def components(links: Links, nodes: int) -> Nodes:
    """For each of so many nodes, the number of its component, counted from 0."""
    first, second = links.T
    graph = sparse.csr_array((np.ones(len(links), bool), (first, second)), (nodes, nodes))
    _, component = csgraph.connected_components(graph, directed=False)
    return component


def are_among(
    links: Links, others: Int[np.ndarray, "others 2"], nodes: int
) -> Bool[np.ndarray, " links"]:
    """Whether each link is one of the `others`, in either direction."""
    place_values = np.array([nodes, 1])
    return np.isin(np.sort(links, axis=1) @ place_values, np.sort(others, axis=1) @ place_values)


def links_among(field: Field, rule: Connected, nodes: Nodes) -> Links:
    """The pairs of these nodes that can talk, by their places in `nodes`."""
    if rule.radio_range is None:
        return _listed_links(rule, field.n_sites, nodes)

    points = np.asarray(field.sites, np.float64)
    if rule.stations:
        points = np.vstack([points, np.asarray(rule.base)])
    reach = float(rule.radio_range) * (1 + TOLERANCE)
    if field.space.earth_radius is None:
        return KDTree(points[nodes]).query_pairs(reach, output_type="ndarray")
    return _links_on_sphere(points[nodes], reach, field.space.earth_radius)


def _listed_links(rule: Connected, sites: int, nodes: Nodes) -> Links:
    """Two nodes talk if they stand at the two ends of a link, or at one site."""
    site_of_node = np.arange(sites)
    if rule.stations:
        site_of_node = np.concatenate([site_of_node, np.asarray(rule.base, int)])
    entries = (np.arange(len(nodes)), site_of_node[nodes])
    stands_at = sparse.csr_array((np.ones(len(nodes)), entries), (len(nodes), sites))

    first, second = np.asarray(rule.links).T
    talks = stands_at[:, first] @ stands_at[:, second].T + stands_at @ stands_at.T
    return np.transpose(sparse.csr_array(talks).nonzero())


def _links_on_sphere(points: Float[np.ndarray, "nodes 2"], reach: float, radius: float) -> Links:
    """A chord is no longer than its arc, so chords find the candidates. Haversines then decide."""
    lon, lat = np.deg2rad(points).T
    vectors = np.column_stack([np.cos(lon) * np.cos(lat), np.sin(lon) * np.cos(lat), np.sin(lat)])
    pairs = KDTree(vectors).query_pairs(reach / radius + _CHORD_ROUNDING, output_type="ndarray")

    east, north = np.deg2rad(points[pairs[:, 0]] - points[pairs[:, 1]]).T
    haversine = np.sin(north / 2) ** 2 + np.cos(lat[pairs]).prod(1) * np.sin(east / 2) ** 2
    lengths = 2 * radius * np.arcsin(np.sqrt(haversine.clip(0, 1)))
    return pairs[lengths <= reach]

"""`radio_range=` or `links=`, and `base=`: the sensors and base stations form one network.

The *nodes* are the sites, and after them the base stations.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse
from scipy.sparse import csgraph

from sensorjax.core import checks
from sensorjax.core.arrays import TOLERANCE, AnyArray, Numbers, is_traced
from sensorjax.core.caveats import Caveat
from sensorjax.core.relation import Relation
from sensorjax.core.text import span
from sensorjax.core.vocabulary import Fix
from sensorjax.cover.extended.network import Network
from sensorjax.geometry.caveats import beside_straight_lines
from sensorjax.geometry.field import Field
from sensorjax.geometry.neighbours import pairs_within
from sensorjax.placement.arguments import regular_array, site_marks, site_pairs
from sensorjax.placement.rules.base import Obstacle, PlacementRule, SentenceContext
from sensorjax.placement.rules.restrictions import Restrictions

Nodes = Int[np.ndarray, " nodes"]
LinkEnds = Int[np.ndarray, " links"]

TALK_FURTHER = Fix("radio_range", "let sensors talk further")


class Connected(PlacementRule):
    """Exactly one of `radio_range` and `links` says which nodes can talk."""

    radio_range: Float[AnyArray, ""] | None
    links: Int[AnyArray, "pairs 2"] | None
    base: Float[AnyArray, "stations dimensions"] | Int[AnyArray, " stations"] | None
    """Coordinates with a range, and sites with `links`."""

    obstacle = Obstacle("the need for one network", TALK_FURTHER)

    @staticmethod
    def of(
        field: Field, radio_range: Numbers | None, links: Numbers | None, base: Numbers | None
    ) -> "Connected | None":
        if links is not None:
            if radio_range is not None:
                raise ValueError("links takes the place of radio_range: give only one of them.")
            return Connected(None, site_pairs(field, "links", links), _base_sites(field, base))

        if radio_range is None:
            if base is not None:
                raise checks.argument_error(
                    "base", "is part of a network: give radio_range or links too."
                )
            return None
        if field.sites is None:
            raise ValueError(
                "radio_range needs the sites' coordinates: give the field sites=, or list the "
                "pairs that can talk with links=[(i, j), ...]."
            )
        reach = checks.amounts("radio_range", radio_range, infinite=True)
        return Connected(reach, None, _base_points(field, base))

    @property
    def requirement(self) -> str:
        return "links" if self.radio_range is None else "radio_range"

    @property
    def stations(self) -> int:
        """How many base stations there are."""
        return 0 if self.base is None else len(self.base)

    def sentences(self, context: SentenceContext) -> Iterator[str]:
        nodes = "sensors" if self.base is None else "sensors and the base stations"
        if self.radio_range is None:
            yield f"The {nodes} must form one network."
        else:
            reach = span(self.radio_range, context.unit)
            yield f"The {nodes} must form one network, with links of up to {reach}."

    def caveats(self, field: Field) -> Iterator[Caveat]:
        if self.radio_range is not None and (ignored := beside_straight_lines(field)):
            yield Caveat(f"Radio links ignore {ignored}: they go by straight distance alone.")
        if self.stations > 1:
            yield Caveat(
                f"The {self.stations:,} base stations must be joined by radio too: it is not "
                "enough that each sensor reaches one of them."
            )

    def network(
        self, field: Field, restrictions: Restrictions, site: Int[np.ndarray, " columns"]
    ) -> Network:
        """The engine's network for columns at these sites.

        Its nodes are theirs and the fixed ones, in order. Existing sensors and stations are fixed.
        """
        is_fixed = self._with_stations(np.asarray(restrictions.existing).sum(1) > 0)
        nodes = np.union1d(site, np.flatnonzero(is_fixed)).astype(np.intp)
        first, second = self._pairs(field, nodes)
        if restrictions.conflicts is not None:
            usable = _are_usable(nodes[first], nodes[second], is_fixed, restrictions.conflicts)
            first = first[usable]
            second = second[usable]

        shape = (len(nodes), len(nodes))
        links = sparse.csr_array((np.ones(len(first), bool), (first, second)), shape)
        node_of_column = np.searchsorted(nodes, site).astype(np.uint32)
        return Network(links, node_of_column, is_fixed[nodes])

    def joinable(self, field: Field, restrictions: Restrictions) -> Bool[np.ndarray, " sites"]:
        """The sites that some chain of allowed sites joins to a base station or existing sensor."""
        sites = np.arange(field.n_sites)
        if (spare := restrictions.spare) is not None:
            sites = sites[(spare > 0).any(1)]

        network = self.network(field, restrictions, sites)
        if network.fixed.any():  # otherwise the network may start anywhere
            component = network.components(np.ones(network.nodes, bool))
            sites = sites[np.isin(component[network.node], component[network.fixed])]
        return np.isin(np.arange(field.n_sites), sites)

    def tree(
        self, field: Field, selected: Bool[np.ndarray, " sites"]
    ) -> Int[np.ndarray, "links 2"]:
        """The shortest links that join a plan's nodes, as far as they can be joined."""
        nodes = np.flatnonzero(self._with_stations(selected))
        first, second = self._pairs(field, nodes)

        # Ranks stand for the lengths, since SciPy would take a length of 0 for no link.
        rank = np.arange(1.0, len(first) + 1)
        if self.radio_range is not None:
            points = self.points(field)[nodes]
            shortest_first = np.argsort(field.space.distance(points[first], points[second]))
            rank[shortest_first] = rank.copy()

        graph = sparse.csr_array((rank, (first, second)), (len(nodes), len(nodes)))
        links = np.transpose(csgraph.minimum_spanning_tree(graph).nonzero())
        return nodes[np.unique(np.sort(links, axis=1), axis=0)]

    def graph(self, field: Field, selected: Bool[np.ndarray, " sites"]) -> sparse.csr_array:
        """The links among a plan's sites, in order. Any base stations follow them, as one node."""
        first, second = self._pairs(field, np.flatnonzero(self._with_stations(selected)))
        sensors = int(selected.sum())
        size = sensors + min(self.stations, 1)
        ends = (first.clip(max=sensors), second.clip(max=sensors))
        return sparse.csr_array((np.ones(len(first)), ends), (size, size))

    def points(self, field: Field) -> Float[np.ndarray, "nodes dimensions"]:
        """Where the nodes are, in a field whose sites have coordinates."""
        sites = np.asarray(field.sites, float)
        if self.base is None:
            return sites
        stations = sites[self.base] if self.radio_range is None else self.base
        return np.vstack([sites, stations])

    def _with_stations(self, sites: Bool[np.ndarray, " sites"]) -> Bool[np.ndarray, " nodes"]:
        """A mask of these sites and every base station."""
        return np.concatenate([sites, np.ones(self.stations, bool)])

    def _pairs(self, field: Field, nodes: Nodes) -> tuple[LinkEnds, LinkEnds]:
        """The links among these nodes, in both directions, by their places in `nodes`."""
        if self.radio_range is None:
            first, second = self._listed_pairs(field.n_sites, nodes)
        else:
            points = self.points(field)[nodes]
            reach = self.radio_range * (1 + TOLERANCE)
            first, second = pairs_within(field.space, points, points, reach, np.less_equal)
        differ = first != second
        return first[differ], second[differ]

    def _listed_pairs(self, sites: int, nodes: Nodes) -> tuple[LinkEnds, LinkEnds]:
        """A base station has the links of its site, and hears a sensor there."""
        first, second = np.asarray(self.links).T
        one_way = sparse.csr_array((np.ones(len(first)), (first, second)), (sites, sites))
        talks = sparse.csr_array(one_way + one_way.T + sparse.eye_array(sites))

        site_of_node = np.arange(sites)
        if self.base is not None:
            site_of_node = np.concatenate([site_of_node, self.base])
        site = site_of_node[nodes]
        return talks[site][:, site].nonzero()


def _are_usable(
    first: LinkEnds, second: LinkEnds, is_fixed: Bool[np.ndarray, " nodes"], conflicts: Relation
) -> Bool[np.ndarray, " links"]:
    """Which links could ever be used. One between two new sensors that conflict could not."""
    usable = np.ones(len(first), bool)
    both_new = np.flatnonzero(~is_fixed[first] & ~is_fixed[second])
    if len(both_new):
        usable[both_new] = ~conflicts.to_scipy()[first[both_new], second[both_new]]
    return usable


def _base_points(field: Field, base: Any) -> Float[AnyArray, "stations dimensions"] | None:
    """Read `base` as coordinates."""
    if base is None:
        return None
    dimensions = field.places.sites.shape[1]
    if np.shape(base) == (dimensions,):  # one station may be given as a bare point
        base = [base]
    points = field.space.points("base", base, dimensions)
    if points.shape[1] != dimensions:
        raise checks.argument_error(
            "base", f"has shape {points.shape}: give {dimensions} coordinates, as the sites have."
        )
    return points


def _base_sites(field: Field, base: Numbers | None) -> Int[np.ndarray, " stations"] | None:
    """Read `base` as sites."""
    if base is None:
        return None
    if is_traced(base):
        raise ValueError("base sets a shape, so it cannot be traced: pass concrete sites.")
    if regular_array("base", base).ndim > 1:
        raise checks.argument_error(
            "base", "has coordinates, but links speaks of sites: give the stations' sites."
        )
    marks = site_marks(field, "base", base)
    return None if marks is None else np.flatnonzero(marks)

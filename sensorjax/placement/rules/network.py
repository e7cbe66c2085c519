"""`radio_range=` or `links=`, and `base=`: the sensors and base stations form one network.

The *nodes* are the sites, and after them the base stations.
"""

from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse
from scipy.sparse import csgraph

from sensorjax.core import checks
from sensorjax.core.arrays import TOLERANCE, AnyArray, Numbers, is_traced
from sensorjax.cover.extended.network import Network
from sensorjax.geometry.field import Field
from sensorjax.geometry.neighbours import pairs_within
from sensorjax.placement.arguments import regular_array, site_marks, site_pairs
from sensorjax.placement.rules.base import PlacementRule, Restrictions

Nodes = Int[np.ndarray, " some"]


class Connected(PlacementRule):
    radio_range: Float[AnyArray, ""] | None
    links: Int[AnyArray, "pairs 2"] | None
    base: Float[AnyArray, "stations dimensions"] | Int[AnyArray, " stations"] | None
    """Coordinates with a range, and sites with `links`."""

    obstacle = "the need for one network", "let sensors talk further"

    @staticmethod
    def of(
        field: Field, radio_range: Numbers | None, links: Numbers | None, base: Numbers | None
    ) -> "Connected | None":
        if radio_range is None and links is None:
            if base is not None:
                raise ValueError("base is part of a network: give radio_range or links too.")
            return None
        if radio_range is not None and links is not None:
            raise ValueError("links takes the place of radio_range: give only one of them.")
        if links is not None:
            return Connected(None, site_pairs(field, "links", links), _base_sites(field, base))
        assert radio_range is not None
        if field.sites is None:
            raise ValueError(
                "radio_range needs the sites' coordinates: give the field sites=, or list the "
                "pairs that can talk with links=[(i, j), ...]."
            )
        reach = checks.amounts("radio_range", radio_range, infinite=True)
        return Connected(reach, None, None if base is None else _base_points(field, base))

    @property
    def requirement(self) -> str:
        return "links" if self.radio_range is None else "radio_range"

    @property
    def stations(self) -> int:
        return 0 if self.base is None else len(self.base)

    def network(self, field: Field, restrictions: Restrictions, site: Nodes) -> Network:
        """For columns at these sites. Its nodes are theirs and the fixed ones, in order."""
        fixed = np.r_[np.asarray(restrictions.existing).any(1), np.ones(self.stations, bool)]
        nodes = np.union1d(site, np.flatnonzero(fixed)).astype(np.intp)
        first, second = self._pairs(field, nodes)
        if restrictions.conflicts is not None and len(first):  # such a link could never be used
            ends = nodes[first], nodes[second]
            new = np.flatnonzero(~fixed[ends[0]] & ~fixed[ends[1]])
            usable = np.ones(len(first), bool)
            if len(new):
                usable[new] = ~restrictions.conflicts.to_scipy()[ends[0][new], ends[1][new]]
            first, second = first[usable], second[usable]
        links = sparse.csr_array((np.ones(len(first), bool), (first, second)), (len(nodes),) * 2)
        return Network(links, np.searchsorted(nodes, site).astype(np.uint32), fixed[nodes])

    def joinable(self, field: Field, restrictions: Restrictions) -> Bool[np.ndarray, " sites"]:
        """The sites that some chain of allowed sites joins to a base station or existing sensor."""
        spare = restrictions.spare
        sites = np.arange(field.n_sites)
        sites = sites if spare is None else sites[(spare > 0).any(1)]
        network = self.network(field, restrictions, sites)
        label = network.components(np.ones(network.nodes, bool))
        joined = np.isin(label[network.node], label[network.fixed]) | ~network.fixed.any()
        return np.isin(np.arange(field.n_sites), sites[joined])

    def tree(
        self, field: Field, selected: Bool[np.ndarray, " sites"]
    ) -> Int[np.ndarray, "links 2"]:
        """The shortest links that join a plan's nodes, as far as they can be joined."""
        nodes = np.flatnonzero(np.r_[selected, np.ones(self.stations, bool)])
        first, second = self._pairs(field, nodes)
        rank = np.arange(1.0, len(first) + 1)  # SciPy would take a length of 0 for no link
        if self.radio_range is not None:
            points = self.points(field)[nodes]
            rank[np.argsort(field.space.distance(points[first], points[second]))] = rank.copy()
        graph = sparse.csr_array((rank, (first, second)), (len(nodes),) * 2)
        ends = np.sort(np.transpose(csgraph.minimum_spanning_tree(graph).nonzero()), axis=1)
        return nodes[np.unique(ends, axis=0)]

    def points(self, field: Field) -> Float[np.ndarray, "nodes dimensions"]:
        """Where the nodes are, in a field whose sites have coordinates."""
        sites = np.asarray(field.sites, float)
        if self.base is None:
            return sites
        return np.vstack([sites, sites[self.base] if self.radio_range is None else self.base])

    def _pairs(self, field: Field, nodes: Nodes) -> tuple[Nodes, Nodes]:
        """The links among these nodes, in both directions, by their places in `nodes`."""
        if self.radio_range is not None:
            points = self.points(field)[nodes]
            reach = self.radio_range * (1 + TOLERANCE)
            first, second = pairs_within(field.space, points, points, reach, np.less_equal)
        else:  # a base station has the links of its site, and hears a sensor there
            pairs = np.asarray(self.links)
            count = field.n_sites
            links = sparse.csr_array((np.ones(len(pairs)), tuple(pairs.T)), (count, count))
            site = np.r_[:count, np.zeros(0, int) if self.base is None else self.base][nodes]
            first, second = sparse.csr_array(links + links.T + sparse.eye_array(count))[site][
                :, site
            ].nonzero()
        return first[first != second], second[first != second]


def _base_points(field: Field, base: Numbers) -> AnyArray:
    assert field.sites is not None
    width = field.sites.shape[1]
    points = field.space.points("base", _as_rows(base, width), width)
    if points.shape[1] != width:
        raise ValueError(
            f"base has shape {points.shape}: give {width} coordinates, as the sites have."
        )
    return points


def _as_rows(base: Any, width: int) -> Numbers:
    """One station may be given as a bare point."""
    return [base] if np.shape(base) == (width,) else base


def _base_sites(field: Field, base: Numbers | None) -> AnyArray | None:
    if base is None:
        return None
    if is_traced(base):
        raise ValueError("base sets a shape, so it cannot be traced: pass concrete sites.")
    if regular_array("base", base).ndim > 1:
        raise ValueError(
            "base has coordinates, but links speaks of sites: give the stations' sites."
        )
    marks = site_marks(field, "base", base)
    return None if marks is None else np.flatnonzero(marks)

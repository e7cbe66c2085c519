"""Losses of served weight. Sites are switched off and on again, which moves little of the flow."""

import numpy as np
from jaxtyping import Bool, Int
from scipy import sparse
from scipy.sparse import csgraph

from sensorjax.cover.extended.balancing import repair
from sensorjax.cover.extended.flow import CONGESTED, switch_all
from sensorjax.geometry.joins import runs
from sensorjax.placement.losses.sightings import PerSite, Sightings
from sensorjax.placement.losses.tree import NO_SITE, FailureTree, PerNode
from sensorjax.placement.rules.serves import Serves

_NEGLIGIBLE_LOSS = 100
"""A loss of up to so many of a flow's negligible amounts is rounding, and counts as none."""

Sites = Int[np.ndarray, " some"]


class SwitchedFlow:
    """A plan's maximum flow, whose sites can be switched. At first they are all on."""

    def __init__(self, seen: Sightings, serves: Serves) -> None:
        field = seen.field
        service = serves.service(field, np.arange(field.n_targets), np.flatnonzero(seen.counts))
        self._site_of_server = service.site
        self._flow = service.flow(np.zeros(0, bool), seen.weights * seen.is_due)
        self.with_all = self._flow.served
        self.rounding = _NEGLIGIBLE_LOSS * self._flow.negligible

        self._used = np.unique(service.site).astype(int)
        self._capacity = service.capacity
        congested = self._flow.queue[: self._flow.counts[CONGESTED]]
        self._congested = np.unique(service.site[np.isin(self._flow.site, congested)]).astype(int)
        self._any_server_covers = len(field.modalities) == 1 and seen.q.max(initial=0) <= 1
        """Whether a target is covered for as long as any site could serve it."""

        self._rows = sparse.csr_array(seen.by_site.T)
        self._spare = seen.spare
        self._lacking = np.zeros(field.n_targets, np.int32)
        self._is_on = np.ones(field.n_sites, bool)

    def switch(self, sites: Sites) -> None:
        """Turn each of these sites off or, if it is off, on."""
        if not len(sites):
            return
        self._is_on[sites] ^= True
        which, entry = runs(self._rows.indptr[sites], self._rows.indptr[sites + 1])
        target, modality = np.divmod(self._rows.indices[entry], self._spare.shape[1])
        sensors = self._rows.data[entry].astype(int)
        change = np.where(self._is_on[sites][which], sensors, -sensors)
        np.add.at(self._spare, (target, modality), change)
        self._lacking[target] = (self._spare[target] < 0).any(1)

        first, end = np.searchsorted(self._site_of_server, np.array([sites, sites + 1], np.uint32))
        _, servers = runs(first, end)
        switch_all(self._flow, servers.astype(np.uint32), self._lacking)

    def served(self) -> float:
        """The most weight that the sites which are on can serve."""
        return repair(self._flow)

    def lost_with_each_site(self) -> PerSite:
        """The weight that is no longer served if each site alone fails."""
        loss = np.zeros(len(self._is_on))

        # No other site could take over from a congested one, or be helped by it. So it loses all
        # that it serves, and may stay off meanwhile, unless targets also need it to be covered.
        set_aside = self._congested if self._any_server_covers else self._congested[:0]
        loss[set_aside] = self._capacity[set_aside]
        self.switch(set_aside)
        with_the_rest = self.served()

        # Where room is scarce, it stays at the site that was off last. So go on to one nearby.
        tour = self._used[_depth_first(self._rows[self._used])]
        for site in tour[self._is_on[tour], None]:
            self.switch(site)
            loss[site] = with_the_rest - self.served()
            self.switch(site)
            self.served()

        self.switch(set_aside)
        return np.where(loss > self.rounding, loss, 0)


def _depth_first(sees: sparse.csr_array) -> Sites:
    """Order the rows of a matrix so that most share a column with the one before."""
    count = len(sees.indptr) - 1
    if not count:
        return np.zeros(0, int)
    shares = sparse.csr_array(sees @ sees.T)

    # A chain through the first row of each component makes one search reach them all.
    _, component = csgraph.connected_components(shares, directed=False)
    _, first = np.unique(component, return_index=True)
    chain = sparse.csr_array((np.ones(len(first) - 1), (first[:-1], first[1:])), shares.shape)
    return csgraph.depth_first_order(shares + chain, 0, return_predecessors=False)


class ServedBySubtrees:
    """What each subtree's sensors mean to the served weight.

    Up a heavy path, each subtree needs only the sites that the last one lacked. So a site is
    switched O(log n) times, however deep the tree is.
    """

    def __init__(self, flow: SwitchedFlow, tree: FailureTree) -> None:
        self.flow = flow
        self.tree = tree

    def lost_without(self) -> PerNode:
        """The weight that is no longer served if the subtree of each sensor fails."""
        return self.flow.with_all - self._served_when_switched(self.tree.is_sensor)

    def kept_alone(self) -> PerNode:
        """The weight that is still served if all but the subtree of each part fails."""
        self._switch(self.tree.site)
        served = self._served_when_switched(~self.tree.is_sensor)
        self._switch(self.tree.site)
        return served

    def _served_when_switched(self, is_wanted: Bool[np.ndarray, " nodes"]) -> PerNode:
        tree = self.tree
        served = np.zeros(len(tree))
        for path in tree.heavy_paths():
            low = high = path[-1]  # the nodes from `low` up to `high` have been switched
            for node in reversed(path):
                end = tree.end[node]
                self._switch(np.concatenate([tree.site[node:low], tree.site[high:end]]))
                low = node
                high = end
                if is_wanted[node]:
                    served[node] = self.flow.served()
            self._switch(tree.site[low:high])
        return served

    def _switch(self, sites: Sites) -> None:
        self.flow.switch(sites[sites != NO_SITE])

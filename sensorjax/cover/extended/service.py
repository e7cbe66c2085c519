"""A limit on the weight that each site serves, which makes a plan's worth a maximum flow."""

import dataclasses
import functools

import numpy as np
from jaxtyping import Bool, Float, Int, Real, UInt32
from scipy import sparse

from sensorjax.cover.extended.balancing import rebalance
from sensorjax.cover.extended.flow import Flow, open_slots, spread_like
from sensorjax.cover.instance import Chosen
from sensorjax.cover.lists import Lists, renumbering

_ROUNDING = 1e-14
"""Less than this share of all the weight is neither excess nor room."""

PerTarget = Real[np.ndarray, " targets"]
Servers = Bool[np.ndarray, " servers"]
"""A set of a service's servers."""


@dataclasses.dataclass(frozen=True)
class Service:
    """Who can serve whom. The *servers* are the columns, and then the sensors that exist anyway."""

    sees: Lists
    """The targets of each server."""
    site: UInt32[np.ndarray, " servers"]
    capacity: Float[np.ndarray, " sites"]
    """All the servers at a site share its capacity."""
    targets: int

    @staticmethod
    def absent() -> "Service":
        """Make the service of no servers, which kernels take for no requirement."""
        return Service(Lists.empty(0), np.zeros(0, np.uint32), np.zeros(0), 0)

    def part(
        self, targets: Int[np.ndarray, " some"], columns: Int[np.ndarray, " kept"], among: int
    ) -> "Service":
        """Keep only these targets, and these columns `among` so many."""
        existing = np.arange(among, len(self.site))
        servers = np.concatenate([columns, existing]).astype(np.intp)
        sees = self.sees.select(servers, renumbering(targets, self.targets))
        return Service(sees, self.site[servers], self.capacity, len(targets))

    def servers_on(self, chosen: Chosen) -> Servers:
        """Return a plan's columns, and the existing sensors."""
        is_on = np.ones(len(self.site), bool)
        is_on[: len(chosen)] = chosen
        return is_on

    def most_served(self, weight: PerTarget) -> Float[np.ndarray, " servers"]:
        """Return what each server would serve if it were alone."""
        return np.minimum(self.sees.sums(weight), self.capacity[self.site])

    @functools.cached_property
    def _servers_by_site(self) -> Lists:
        return Lists.singles(self.site).transposed(len(self.capacity))

    def idle(self, weight: PerTarget, usable: Servers) -> Flow:
        """Set up a flow in which no server is on, and only the `usable` ones ever will be."""
        same_numbers = np.arange(self.targets, dtype=np.int32)
        seen = self.sees.select(np.flatnonzero(usable), same_numbers)
        most_slots = np.bincount(seen.items, minlength=self.targets)
        slots = len(seen.items)
        sites = len(self.capacity)

        # Weight that its sites could never serve is left out, or it would swamp the sums.
        capacity_by_slot = self.capacity[self.site[usable]].repeat(seen.lengths)
        capacity_in_reach = np.bincount(seen.items, capacity_by_slot, self.targets)
        weight = np.minimum(weight, capacity_in_reach).astype(float)

        return Flow(
            sees=self.sees,
            site=self.site,
            servers=self._servers_by_site,
            capacity=np.minimum(self.capacity, 2 * weight.sum()),  # so that it is finite
            weight=weight,
            negligible=_ROUNDING * float(weight.sum()),
            is_on=np.zeros(len(self.site), bool),
            first_slot=(most_slots.cumsum() - most_slots).astype(np.uint32),
            slot_count=np.zeros(self.targets, np.int32),
            slot_site=np.empty(slots, np.uint32),
            slot_server=np.empty(slots, np.uint32),
            amount=np.empty(slots),
            load=np.zeros(sites),
            queue=np.empty(sites, np.uint32),
            last_reached=np.zeros(sites, np.int64),
            last_scanned=np.zeros(self.targets, np.int64),
            level=np.empty(sites, np.int32),
            cursor=np.empty((sites, 2), np.int64),
            path=np.empty((sites, 2), np.int64),
            counts=np.array([1, 0], np.int64),
        )

    def flow(self, chosen: Chosen, weight: PerTarget, like: Flow | None = None) -> Flow:
        """Find a maximum flow of `weight` to a plan's sites.

        A target starts evenly spread over its sites, or as it is in the flow `like` of a similar
        plan. That saves most of the work where nearly all sites are full. The flow has its own
        numbers for the sites.
        """
        flow = self._empty_flow(chosen, weight)
        spread_like(flow, like or flow)
        rebalance(flow)
        return flow

    def _empty_flow(self, chosen: Chosen, weight: PerTarget) -> Flow:
        """Set up a flow in which a plan's servers are on, but have been given nothing."""
        is_on = self.servers_on(chosen)
        flow = self._with_sites_of(is_on).idle(weight, is_on)
        flow.is_on[:] = is_on
        open_slots(flow)
        return flow

    def _with_sites_of(self, is_on: Servers) -> "Service":
        """Renumber the sites of these servers in the order of their targets, for the cache's sake.

        All the other sites become one last site, which can serve nothing.
        """
        servers = np.flatnonzero(is_on)
        some_target = np.zeros(len(servers), np.uint32)
        sees_any = self.sees.lengths[servers] > 0
        some_target[sees_any] = self.sees.items[self.sees.start[servers[sees_any]]]
        sites = self.site[servers[np.argsort(some_target, kind="stable")]]
        _, first = np.unique(sites, return_index=True)
        used = sites[np.sort(first)]

        place = np.full(len(self.capacity), len(used), np.uint32)
        place[used] = np.arange(len(used))
        return Service(self.sees, place[self.site], np.append(self.capacity[used], 0), self.targets)

    def assignment(
        self, chosen: Chosen, weight: PerTarget, rank: sparse.csr_array
    ) -> sparse.csr_array:
        """Return the weight served, as targets × sites.

        A target starts at its site of least `rank`, and moves only to relieve that. A site that is
        still too full turns away high ranks.
        """
        order = self._local_order()
        local = self.part(order, np.zeros(0, int), among=0)
        flow = local._empty_flow(chosen, weight[order])
        slot, place = flow.slots()
        target = order[place]
        site = self.site[flow.slot_server[slot]]
        if len(slot):
            flow.amount[slot] = _is_least_of_target(rank[target, site], place)
        spread_like(flow, flow)
        rebalance(flow)

        shape = (self.targets, len(self.capacity))
        served = sparse.csc_array((flow.amount[slot], (target, site)), shape=shape)
        self._turn_away_excess(served, rank)
        served.eliminate_zeros()
        return sparse.csr_array(served)

    def _turn_away_excess(self, served: sparse.csc_array, rank: sparse.csr_array) -> None:
        """Cut each site's column down to its capacity, from the highest rank."""
        too_full = np.flatnonzero(served.sum(0) > self.capacity)
        if not len(too_full):
            return

        ranks = rank[served.tocoo().coords]
        for site in too_full:
            entries = np.arange(served.indptr[site], served.indptr[site + 1])
            entries = entries[np.argsort(ranks[entries], kind="stable")]
            amounts = served.data[entries]
            served_before = np.append(0, amounts.cumsum()[:-1])
            served.data[entries] = (self.capacity[site] - served_before).clip(0, amounts)

    def _local_order(self) -> Int[np.ndarray, " targets"]:
        """List the targets server by server, so that a flow's steps stay within the cache."""
        last_entry = np.zeros(self.targets, np.intp)
        last_entry[self.sees.items] = np.arange(len(self.sees.items))
        return np.argsort(last_entry)


def _is_least_of_target(
    rank: Real[np.ndarray, " used"], target: Int[np.ndarray, " used"]
) -> Bool[np.ndarray, " used"]:
    """Mark the first slot of least rank of each target. A target's slots lie together."""
    least = np.full(target[-1] + 1, np.inf)
    np.minimum.at(least, target, rank)
    ties = np.flatnonzero(rank == least[target])

    is_least = np.zeros(len(rank), bool)
    is_least[ties] = np.diff(target[ties], prepend=-1) > 0
    return is_least

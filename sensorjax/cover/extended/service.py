"""A limit on the weight that each site serves: a maximum flow from targets to sites.

All the weight of a covered target is always given to sites that see it, which may overload them.
Balancing moves the excess along paths of sites to those that have room. Once no path is left the
flow is a maximum one. The sites that the excess can then reach are *congested*, and are one side of
a minimum cut.
"""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Float64, Int, Int32, Int64, Real, UInt32
from scipy import sparse

from sensorjax.core.kernels.compiled import kernel, subroutine
from sensorjax.core.kernels.intrinsics import signed
from sensorjax.cover.instance import Chosen
from sensorjax.cover.lists import Counts, Indices, Lists, renumbering

# Places in `Flow.counts`: the number of the last round of balancing, and of the congested sites.
ROUND, CONGESTED = range(2)
# Places in a row of `Flow.cursor`, and of `Flow.path`.
_SERVER, _TARGET = range(2)
_GIVER, _TAKER = range(2)

_ROUNDING = 1e-14
"""Less than this share of all the weight is neither excess nor room."""

PerTarget = Real[np.ndarray, " targets"]
Servers = Bool[np.ndarray, " servers"]
"""A set of a service's servers."""


class Flow(NamedTuple):
    """How much of each target's weight each site has been given.

    A target has a *slot* for each server that is on and sees it. Those of target `t` are the
    `slot_count[t]` from `first_slot[t]`.
    """

    sees: Lists
    """The targets of each server."""
    site: UInt32[np.ndarray, " servers"]
    servers: Lists
    """The servers at each site."""
    capacity: Float64[np.ndarray, " sites"]
    weight: Float64[np.ndarray, " targets"]
    negligible: float
    """A smaller amount than this is only rounding."""

    is_on: Bool[np.ndarray, " servers"]
    first_slot: UInt32[np.ndarray, " targets"]
    slot_count: Int32[np.ndarray, " targets"]
    slot_site: UInt32[np.ndarray, " slots"]
    slot_server: UInt32[np.ndarray, " slots"]
    amount: Float64[np.ndarray, " slots"]
    load: Float64[np.ndarray, " sites"]

    queue: UInt32[np.ndarray, " sites"]
    """After balancing, its first `counts[CONGESTED]` sites are the congested ones."""
    last_reached: Int64[np.ndarray, " sites"]
    """The last round of balancing that reached each site."""
    level: Int32[np.ndarray, " sites"]
    """Each site's steps from an overloaded one in this round, or -1 once it leads to no room."""
    cursor: Int64[np.ndarray, "sites 2"]
    """The first of a site's servers, and of that one's targets, that this round may still use."""
    path: Int64[np.ndarray, "sites 2"]
    """For each step of the path in hand, the slot that gives weight and the one that takes it."""
    counts: Int64[np.ndarray, " 2"]

    @property
    def served(self) -> float:
        """The weight that is within the sites' capacities."""
        return float(np.minimum(self.load, self.capacity).sum())

    def slots(self) -> tuple[Int[np.ndarray, " used"], Int[np.ndarray, " used"]]:
        """Return the slots in use, and the target of each."""
        target = np.arange(len(self.slot_count)).repeat(self.slot_count)
        used_before = self.slot_count.cumsum() - self.slot_count
        rank = np.arange(len(target)) - used_before[target]
        return self.first_slot[target] + rank, target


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
            level=np.empty(sites, np.int32),
            cursor=np.empty((sites, 2), np.int64),
            path=np.empty((sites, 2), np.int64),
            counts=np.array([1, 0], np.int64),
        )

    def flow(self, chosen: Chosen, weight: PerTarget, rank: sparse.csr_array | None = None) -> Flow:
        """Find a maximum flow of `weight` to a plan's sites.

        A target starts evenly spread over its sites. Given a `rank` of targets × sites, it starts
        at its site of least rank instead, and moves only to relieve that.
        """
        is_on = self.servers_on(chosen)
        flow = self.idle(weight, is_on)
        all_lacking = np.ones(self.targets, np.int32)  # so that the slots start empty
        switch_all(flow, np.flatnonzero(is_on).astype(np.uint32), all_lacking)

        slot, target = flow.slots()
        site = flow.slot_site[slot]
        share = 1 / flow.slot_count[target]
        if rank is not None and len(slot):
            by_target_and_rank = np.lexsort((rank[target, site], target))
            is_first_of_target = np.diff(target, prepend=-1) > 0
            share[by_target_and_rank] = is_first_of_target

        flow.amount[slot] = share * flow.weight[target]
        flow.load[:] = np.bincount(site, flow.amount[slot], len(flow.load))
        rebalance(flow)
        return flow

    def assignment(
        self, chosen: Chosen, weight: PerTarget, rank: sparse.csr_array
    ) -> sparse.csr_array:
        """Return the weight served, as targets × sites. A full site turns away high ranks."""
        flow = self.flow(chosen, weight, rank)
        slot, target = flow.slots()
        places = (target, flow.slot_site[slot])
        shape = (self.targets, len(self.capacity))
        served = sparse.csc_array((flow.amount[slot], places), shape=shape)

        for site in np.flatnonzero(served.sum(0) > self.capacity):
            entries = np.arange(served.indptr[site], served.indptr[site + 1])
            ranks = rank[served.indices[entries], np.full(len(entries), site)]
            entries = entries[np.argsort(ranks, kind="stable")]
            amounts = served.data[entries]
            served_before = np.append(0, amounts.cumsum()[:-1])
            served.data[entries] = (self.capacity[site] - served_before).clip(0, amounts)

        served.eliminate_zeros()
        return sparse.csr_array(served)


def unserved(flow: Flow) -> tuple[Float[np.ndarray, " targets"], Bool[np.ndarray, " targets"]]:
    """Return each target's part of the excess at its sites, and whether they are all congested."""
    slot, target = flow.slots()
    site = flow.slot_site[slot]
    targets = len(flow.slot_count)

    excess = (flow.load - flow.capacity - flow.negligible).clip(0)
    excess_share = np.divide(excess, flow.load, out=np.zeros(len(excess)), where=excess > 0)
    turned_away = np.bincount(target, flow.amount[slot] * excess_share[site], targets)

    is_uncongested = flow.last_reached[site] != flow.counts[ROUND]
    uncongested_sites = np.bincount(target, is_uncongested, targets)
    return turned_away, (flow.slot_count > 0) & (uncongested_sites == 0)


@kernel
def switch_all(flow: Flow, servers: Indices, lacking: Counts) -> None:
    """Call `switch` for each of the `servers`."""
    for k in range(len(servers)):
        switch(flow, signed(servers[k]), lacking)


@kernel
def rebalance(flow: Flow) -> float:
    """Call `balance` from Python."""
    return balance(flow)


@subroutine
def switch(flow: Flow, server: int, lacking: Counts) -> None:
    """Turn a server on, or off if it is on. Only a target that is `lacking` nothing is served."""
    start, targets = flow.sees
    slot_server = flow.slot_server
    slot_site = flow.slot_site
    amount = flow.amount
    load = flow.load
    is_on = not flow.is_on[server]
    flow.is_on[server] = is_on

    for k in range(start[server], start[server + 1]):
        target = targets[k]
        first = signed(flow.first_slot[target])
        end = first + flow.slot_count[target]

        if is_on:
            slot_server[end] = server
            slot_site[end] = flow.site[server]
            amount[end] = 0.0
            end += 1
        else:  # the last slot takes the place of the server's
            own = _own_slot(slot_server, first, server)
            end -= 1
            load[slot_site[own]] -= amount[own]
            slot_server[own] = slot_server[end]
            slot_site[own] = slot_site[end]
            amount[own] = amount[end]
        flow.slot_count[target] = end - first

        if lacking[target]:
            for slot in range(first, end):
                load[slot_site[slot]] -= amount[slot]
                amount[slot] = 0.0
            continue

        # Whatever weight has no site goes to the one with the most room.
        unassigned = flow.weight[target]
        roomiest = -1
        most_room = -np.inf
        for slot in range(first, end):
            unassigned -= amount[slot]
            room = flow.capacity[slot_site[slot]] - load[slot_site[slot]]
            if room > most_room:
                roomiest = slot
                most_room = room
        if unassigned > 0 and roomiest >= 0:
            amount[roomiest] += unassigned
            load[slot_site[roomiest]] += unassigned


@subroutine
def _own_slot(slot_server: Indices, first: int, server: int) -> int:
    """Find the slot of a server that is on, among those of a target that start at `first`."""
    slot = first
    while slot_server[slot] != server:
        slot += 1
    return slot


@subroutine
def balance(flow: Flow) -> float:
    """Make the flow a maximum one, and return the excess that is left.

    This is Dinic's algorithm. But each round's breadth-first search ends once it has found room
    enough, and so stays near a small change.
    """
    load = flow.load
    capacity = flow.capacity
    queue = flow.queue
    while True:
        flow.counts[ROUND] += 1

        tail = 0
        excess = 0.0
        for site in range(len(load)):
            if load[site] > capacity[site] + flow.negligible:
                tail = _enqueue(flow, site, 0, tail)
                excess = excess + load[site] - capacity[site]
        overloaded = tail

        head = 0
        room_found = 0.0
        while head < tail and room_found < excess:
            new_tail = _scan(flow, signed(queue[head]), tail)
            for k in range(tail, new_tail):
                room = capacity[queue[k]] - load[queue[k]]
                if room > flow.negligible:
                    room_found += room
            head += 1
            tail = new_tail
        if room_found == 0:
            flow.counts[CONGESTED] = tail
            return excess

        for k in range(head, tail):  # these were not scanned, so no path goes on from them
            flow.cursor[queue[k], _SERVER] = len(flow.site)
        for k in range(overloaded):
            _relieve(flow, signed(queue[k]))


@subroutine
def _enqueue(flow: Flow, site: int, level: int, tail: int) -> int:
    """Note that this round has reached a site, and return the queue's new tail."""
    flow.queue[tail] = site
    flow.level[site] = level
    flow.last_reached[site] = flow.counts[ROUND]
    flow.cursor[site, _SERVER] = flow.servers.start[site]
    flow.cursor[site, _TARGET] = 0
    return tail + 1


@subroutine
def _scan(flow: Flow, site: int, tail: int) -> int:
    """Queue each new site that could take over some of this one's weight. Return the new tail."""
    server_start, servers = flow.servers
    target_start, targets = flow.sees
    for at in range(server_start[site], server_start[site + 1]):
        server = signed(servers[at])
        if not flow.is_on[server]:
            continue

        for k in range(target_start[server], target_start[server + 1]):
            first = signed(flow.first_slot[targets[k]])
            count = flow.slot_count[targets[k]]
            if count == 1:
                continue
            if flow.amount[_own_slot(flow.slot_server, first, server)] > flow.negligible:
                for slot in range(first, first + count):
                    other = signed(flow.slot_site[slot])
                    if flow.last_reached[other] != flow.counts[ROUND]:
                        tail = _enqueue(flow, other, flow.level[site] + 1, tail)
    return tail


@subroutine
def _relieve(flow: Flow, source: int) -> None:
    """Move a site's excess along paths of rising level, depth first, to sites that have room."""
    load = flow.load
    capacity = flow.capacity
    amount = flow.amount
    path = flow.path
    depth = 0
    while depth >= 0 and load[source] > capacity[source] + flow.negligible:
        site = signed(flow.slot_site[path[depth - 1, _TAKER]]) if depth else source
        room = capacity[site] - load[site]

        if room > flow.negligible:
            moved = min(room, load[source] - capacity[source])
            for step in range(depth):
                moved = min(moved, amount[path[step, _GIVER]])
            for step in range(depth):
                amount[path[step, _GIVER]] -= moved
                amount[path[step, _TAKER]] += moved
            load[source] -= moved
            load[site] += moved
            depth = 0
        elif _extend_path(flow, site, depth):
            depth += 1
        else:
            flow.level[site] = -1
            depth -= 1


@subroutine
def _extend_path(flow: Flow, site: int, depth: int) -> bool:
    """Add to the path a step from this site to the next level. Return whether any was left."""
    server_start, servers = flow.servers
    target_start, targets = flow.sees
    cursor = flow.cursor
    while cursor[site, _SERVER] < server_start[site + 1]:
        server = signed(servers[cursor[site, _SERVER]])
        begin = signed(target_start[server])
        end = signed(target_start[server + 1]) if flow.is_on[server] else begin

        for k in range(begin + cursor[site, _TARGET], end):
            first = signed(flow.first_slot[targets[k]])
            own = _own_slot(flow.slot_server, first, server)
            if flow.amount[own] <= flow.negligible:
                continue
            for slot in range(first, first + flow.slot_count[targets[k]]):
                other = flow.slot_site[slot]
                is_in_this_round = flow.last_reached[other] == flow.counts[ROUND]
                if is_in_this_round and flow.level[other] == depth + 1:
                    flow.path[depth, _GIVER] = own
                    flow.path[depth, _TAKER] = slot
                    cursor[site, _TARGET] = k - begin
                    return True

        cursor[site, _SERVER] += 1
        cursor[site, _TARGET] = 0
    return False

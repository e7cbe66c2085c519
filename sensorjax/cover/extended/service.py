"""A limit on the weight that each site serves: a maximum flow from targets to sites.

All the weight of a covered target is always given to sites that see it, which may overload them.
Balancing moves the excess along chains of sites to those that have room. Once no chain is left the
flow is a maximum one, and the sites that the excess can reach are one side of a minimum cut.
"""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int, Int64
from scipy import sparse

from sensorjax.core.kernels.compiled import kernel, subroutine
from sensorjax.core.kernels.intrinsics import signed
from sensorjax.cover.lists import Counts, Flags, Floats, Indices, Lists, Longs, renumbering

ROUND, CONGESTED = range(2)  # places in `Flow.counts`
_ROUNDING = 1e-14  # of all the weight: less than this is neither excess nor room


class Flow(NamedTuple):
    """Target `t` has a slot for each server that is on and sees it: `used[t]`, from `first[t]`."""

    sees: Lists
    site: Indices
    servers: Lists
    """By site."""
    capacity: Floats
    weight: Floats
    negligible: float
    on: Flags
    first: Indices
    used: Counts
    slot_site: Indices
    slot_server: Indices
    amount: Floats
    load: Floats
    queue: Indices
    """After balancing, its first `counts[CONGESTED]` sites are those that the excess can reach."""
    visited: Longs
    """The last round of balancing that reached each site."""
    level: Counts
    """Each site's steps from an overloaded one in this round, or -1 once it leads to no room."""
    cursor: Int64[np.ndarray, "sites 2"]
    """The first of a site's servers, and of that one's targets, that this round may still use."""
    chain: Int64[np.ndarray, "sites 2"]
    """For each step of the chain in hand, the slot that gives weight and the one that takes it."""
    counts: Longs

    @property
    def served(self) -> float:
        return float(np.minimum(self.load, self.capacity).sum())

    def slots(self) -> tuple[Int[np.ndarray, " slots"], Int[np.ndarray, " slots"]]:
        """The slots in use, and the target of each."""
        target = np.arange(len(self.used)).repeat(self.used)
        return np.arange(len(target)) + (self.first - self.used.cumsum() + self.used)[
            target
        ], target


@dataclasses.dataclass(frozen=True)
class Service:
    """The *servers* are the columns, and then the sensors that are there in any case."""

    sees: Lists
    """The targets of each server."""
    site: Indices
    capacity: Floats
    """For each site. All its servers share it."""
    targets: int

    @staticmethod
    def absent() -> "Service":
        return Service(Lists.empty(0), np.zeros(0, np.uint32), np.zeros(0), 0)

    def part(
        self, targets: Int[np.ndarray, " some"], columns: Int[np.ndarray, " kept"], among: int
    ) -> "Service":
        """For these targets, and for these columns `among` so many."""
        servers = np.r_[columns, among : len(self.site)].astype(np.intp)
        sees = self.sees.select(servers, renumbering(targets, self.targets))
        return Service(sees, self.site[servers], self.capacity, len(targets))

    def servers_on(self, chosen: Flags) -> Flags:
        return np.r_[chosen, np.ones(len(self.site) - len(chosen), bool)]

    def most_served(self, weight: Floats) -> Floats:
        """By each server, if it were alone."""
        return np.minimum(self.sees.sums(weight), self.capacity[self.site])

    @functools.cached_property
    def _by_site(self) -> Lists:
        return Lists.singles(self.site).transposed(len(self.capacity))

    def idle(self, weight: Floats, usable: Flags) -> Flow:
        """A flow in which no server is on, and only the `usable` ones ever will be."""
        lists = self.sees.select(np.flatnonzero(usable), np.arange(self.targets, dtype=np.int32))
        sites = len(self.capacity)
        slots = len(lists.items)
        seers = np.bincount(lists.items, minlength=self.targets)
        # Weight that its sites could never serve is left out, or it would swamp the sums.
        most = self.capacity[self.site[usable]].repeat(lists.lengths)
        weight = np.minimum(weight, np.bincount(lists.items, most, self.targets)).astype(float)
        return Flow(
            sees=self.sees,
            site=self.site,
            servers=self._by_site,
            capacity=np.minimum(self.capacity, 2 * weight.sum()),
            weight=weight,
            negligible=_ROUNDING * float(weight.sum()),
            on=np.zeros(len(self.site), bool),
            first=(seers.cumsum() - seers).astype(np.uint32),
            used=np.zeros(self.targets, np.int32),
            slot_site=np.empty(slots, np.uint32),
            slot_server=np.empty(slots, np.uint32),
            amount=np.empty(slots),
            load=np.zeros(sites),
            queue=np.empty(sites, np.uint32),
            visited=np.zeros(sites, np.int64),
            level=np.empty(sites, np.int32),
            cursor=np.empty((sites, 2), np.int64),
            chain=np.empty((sites, 2), np.int64),
            counts=np.array([1, 0], np.int64),
        )

    def flow(self, chosen: Flags, weight: Floats, rank: sparse.csr_array | None = None) -> Flow:
        """A maximum flow of `weight` to a plan's sites. Given a `rank` of targets × sites, each
        target starts at its site of least rank, and moves only to relieve it."""
        on = self.servers_on(chosen)
        flow = self.idle(weight, on)
        nobody = np.ones(self.targets, np.int32)
        switch_all(flow, np.flatnonzero(on).astype(np.uint32), nobody)
        slot, target = flow.slots()
        site = flow.slot_site[slot]
        share = 1 / flow.used[target]
        if rank is not None and len(slot):
            order = np.lexsort((rank[target, site], target))
            share[order] = np.diff(target, prepend=-1) > 0
        flow.amount[slot] = share * flow.weight[target]
        flow.load[:] = np.bincount(site, flow.amount[slot], len(flow.load))
        rebalance(flow)
        return flow

    def assignment(self, chosen: Flags, weight: Floats, rank: sparse.csr_array) -> sparse.csr_array:
        """Targets × sites: the weight served. A full site turns away those of highest rank."""
        flow = self.flow(chosen, weight, rank)
        shape = (self.targets, len(self.capacity))
        slot, target = flow.slots()
        served = sparse.csc_array((flow.amount[slot], (target, flow.slot_site[slot])), shape=shape)
        for site in np.flatnonzero(served.sum(0) > self.capacity):
            places = np.arange(*served.indptr[site : site + 2])
            ranks = rank[served.indices[places], np.full(len(places), site)]
            places = places[np.argsort(ranks, kind="stable")]
            before = np.r_[0, served.data[places].cumsum()[:-1]]
            served.data[places] = (self.capacity[site] - before).clip(0, served.data[places])
        served.eliminate_zeros()
        return sparse.csr_array(served)


def unserved(flow: Flow) -> tuple[Float[np.ndarray, " targets"], Flags]:
    """Each target's part of the excess at its sites, and whether all those sites are congested."""
    slot, target = flow.slots()
    site = flow.slot_site[slot]
    count = len(flow.used)
    excess = (flow.load - flow.capacity - flow.negligible).clip(0)
    share = np.divide(excess, flow.load, out=np.zeros(len(excess)), where=excess > 0)
    free = flow.visited[site] != flow.counts[ROUND]
    congested = (flow.used > 0) & (np.bincount(target, free, count) == 0)
    return np.bincount(target, flow.amount[slot] * share[site], count), congested


@kernel
def switch_all(flow: Flow, servers: Indices, lacking: Counts) -> None:
    for k in range(len(servers)):
        switch(flow, signed(servers[k]), lacking)


@kernel
def rebalance(flow: Flow) -> float:
    return balance(flow)


@subroutine
def switch(flow: Flow, server: int, lacking: Counts) -> None:
    """Turn a server on, or off if it is on. Only a target that is `lacking` nothing is served."""
    on = flow.on[server] = not flow.on[server]
    for k in range(flow.sees.start[server], flow.sees.start[server + 1]):
        target = flow.sees.items[k]
        low = signed(flow.first[target])
        flow.used[target] += 1 if on else -1
        high = low + flow.used[target]
        if on:
            flow.slot_server[high - 1] = server
            flow.slot_site[high - 1] = flow.site[server]
            flow.amount[high - 1] = 0.0
        for slot in range(low, low if on else high + 1):
            if flow.slot_server[slot] == server:
                flow.load[flow.slot_site[slot]] -= flow.amount[slot]
                flow.slot_server[slot] = flow.slot_server[high]
                flow.slot_site[slot] = flow.slot_site[high]
                flow.amount[slot] = flow.amount[high]
                break
        missing = flow.weight[target] * (lacking[target] == 0)
        roomiest = -1
        most = -np.inf
        for slot in range(low, high):
            site = flow.slot_site[slot]
            if lacking[target]:
                flow.load[site] -= flow.amount[slot]
                flow.amount[slot] = 0.0
            missing -= flow.amount[slot]
            if flow.capacity[site] - flow.load[site] > most:
                roomiest = slot
                most = flow.capacity[site] - flow.load[site]
        if missing > 0 and roomiest >= 0:
            flow.amount[roomiest] += missing
            flow.load[flow.slot_site[roomiest]] += missing


@subroutine
def balance(flow: Flow) -> float:
    """Make the flow a maximum one, and return the excess that is left. This is Dinic's algorithm,
    but each round goes on until it has found room enough, and so stays near a small change."""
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
        sources = tail
        head = 0
        found = 0.0
        while head < tail and found < excess:
            reached = _scan(flow, signed(queue[head]), tail)
            for k in range(tail, reached):
                room = capacity[queue[k]] - load[queue[k]]
                found += room if room > flow.negligible else 0.0
            head = head + 1
            tail = reached
        if found == 0:
            flow.counts[CONGESTED] = tail
            return excess
        for k in range(head, tail):  # these were not scanned, so no chain goes on from them
            flow.cursor[queue[k], 0] = len(flow.site)
        for k in range(sources):
            _relieve(flow, signed(queue[k]))


@subroutine
def _enqueue(flow: Flow, site: int, level: int, tail: int) -> int:
    flow.queue[tail] = site
    flow.level[site] = level
    flow.visited[site] = flow.counts[ROUND]
    flow.cursor[site, 0] = flow.servers.start[site]
    flow.cursor[site, 1] = 0
    return tail + 1


@subroutine
def _own_slot(flow: Flow, target: int, server: int) -> int:
    slot = signed(flow.first[target])
    while flow.slot_server[slot] != server:
        slot += 1
    return slot


@subroutine
def _scan(flow: Flow, site: int, tail: int) -> int:
    """Queue each new site that could take over some of this one's weight. Returns the new tail."""
    for at in range(flow.servers.start[site], flow.servers.start[site + 1]):
        server = signed(flow.servers.items[at])
        for k in range(flow.sees.start[server], flow.sees.start[server + 1] * flow.on[server]):
            target = signed(flow.sees.items[k])
            low = signed(flow.first[target])
            used = flow.used[target]
            if used > 1 and flow.amount[_own_slot(flow, target, server)] > flow.negligible:
                for slot in range(low, low + used):
                    other = signed(flow.slot_site[slot])
                    if flow.visited[other] != flow.counts[ROUND]:
                        tail = _enqueue(flow, other, flow.level[site] + 1, tail)
    return tail


@subroutine
def _relieve(flow: Flow, source: int) -> None:
    """Move the excess down chains of rising level, depth first, to sites that have room."""
    load = flow.load
    capacity = flow.capacity
    amount = flow.amount
    chain = flow.chain
    depth = 0
    while depth >= 0 and load[source] > capacity[source] + flow.negligible:
        site = signed(flow.slot_site[chain[depth - 1, 1]]) if depth else source
        if capacity[site] - load[site] > flow.negligible:
            moved = min(capacity[site] - load[site], load[source] - capacity[source])
            for step in range(depth):
                moved = min(moved, amount[chain[step, 0]])
            for step in range(depth):
                amount[chain[step, 0]] -= moved
                amount[chain[step, 1]] += moved
            load[source], load[site], depth = load[source] - moved, load[site] + moved, 0
        elif _advance(flow, site, depth):
            depth += 1
        else:
            flow.level[site] = -1
            depth = depth - 1


@subroutine
def _advance(flow: Flow, site: int, depth: int) -> bool:
    """Add to the chain a step from this site to the next level, if any is left."""
    cursor = flow.cursor
    while cursor[site, 0] < flow.servers.start[site + 1]:
        server = signed(flow.servers.items[cursor[site, 0]])
        first = signed(flow.sees.start[server])
        last = signed(flow.sees.start[server + 1])
        for k in range(first + cursor[site, 1], last * flow.on[server]):
            target = signed(flow.sees.items[k])
            low = signed(flow.first[target])
            own = _own_slot(flow, target, server)
            for slot in range(low, low + flow.used[target] * (flow.amount[own] > flow.negligible)):
                other = flow.slot_site[slot]
                if flow.level[other] == depth + 1 and flow.visited[other] == flow.counts[ROUND]:
                    flow.chain[depth, 0] = own
                    flow.chain[depth, 1] = slot
                    cursor[site, 1] = k - first
                    return True
        cursor[site, 0] = cursor[site, 0] + 1
        cursor[site, 1] = 0
    return False

"""A flow of the targets' weight to the sites that see them.

All the weight of a covered target is always given to sites that see it, which may overload them.
Balancing moves the excess along paths of sites to those that have room. Once no path is left the
flow is a maximum one. The sites that the excess can then reach are *congested*, and are one side of
a minimum cut.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Float64, Int, Int32, Int64, UInt32

from sensorjax.core.kernels.compiled import kernel, subroutine
from sensorjax.core.kernels.intrinsics import signed
from sensorjax.cover.lists import Counts, Flags, Floats, Indices, Lists

# Places in `Flow.counts`: the number of the last round of balancing, and of the congested sites.
ROUND, CONGESTED = range(2)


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
    last_scanned: Int64[np.ndarray, " targets"]
    """The last round that queued all the sites of each target."""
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


def unserved(flow: Flow) -> tuple[Float[np.ndarray, " targets"], Bool[np.ndarray, " targets"]]:
    """Return each target's part of the excess at its sites, and whether they are all congested."""
    excess = (flow.load - flow.capacity - flow.negligible).clip(0)
    excess_share = np.divide(excess, flow.load, out=np.zeros(len(excess)), where=excess > 0)
    turned_away = np.zeros(len(flow.slot_count))
    is_congested = flow.slot_count > 0
    _find_unserved(flow, excess_share, turned_away, is_congested)
    return turned_away, is_congested


@kernel
def _find_unserved(
    flow: Flow, excess_share: Floats, turned_away: Floats, is_congested: Flags
) -> None:
    for target in range(len(flow.slot_count)):
        first = signed(flow.first_slot[target])
        for slot in range(first, first + flow.slot_count[target]):
            site = flow.slot_site[slot]
            turned_away[target] += flow.amount[slot] * excess_share[site]
            if flow.last_reached[site] != flow.counts[ROUND]:
                is_congested[target] = False


@kernel
def spread_like(flow: Flow, like: Flow) -> None:
    """Give each target to its servers in the shares that `like` has, or else evenly.

    The sites have no load yet. `like` may be this same flow.
    """
    for target in range(len(flow.slot_count)):
        first = signed(flow.first_slot[target])
        end = first + flow.slot_count[target]
        first_like = signed(like.first_slot[target])
        total = 0.0
        for slot in range(first, end):
            for other in range(first_like, first_like + like.slot_count[target]):
                if like.slot_server[other] == flow.slot_server[slot]:
                    flow.amount[slot] = like.amount[other]
            total += flow.amount[slot]

        for slot in range(first, end):
            share = flow.amount[slot] / total if total > 0 else 1 / (end - first)
            flow.amount[slot] = share * flow.weight[target]
            flow.load[flow.slot_site[slot]] += flow.amount[slot]


@kernel
def open_slots(flow: Flow) -> None:
    """Give each server that is marked as on its slots, with nothing in them."""
    start, targets = flow.sees
    for server in range(len(flow.is_on)):
        if flow.is_on[server]:
            for k in range(start[server], start[server + 1]):
                target = targets[k]
                slot = signed(flow.first_slot[target]) + flow.slot_count[target]
                flow.slot_count[target] += 1
                flow.slot_server[slot] = server
                flow.slot_site[slot] = flow.site[server]
                flow.amount[slot] = 0.0


@kernel
def switch_all(flow: Flow, servers: Indices, lacking: Counts) -> None:
    """Call `switch` for each of the `servers`."""
    for k in range(len(servers)):
        switch(flow, signed(servers[k]), lacking)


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
            own = own_slot(slot_server, first, server)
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
def own_slot(slot_server: Indices, first: int, server: int) -> int:
    """Find the slot of a server that is on, among those of a target that start at `first`."""
    slot = first
    while slot_server[slot] != server:
        slot += 1
    return slot

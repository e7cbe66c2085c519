"""Making a flow a maximum one: by Dinic's algorithm, which keeps a small change small."""

import numpy as np

from sensorjax.core.kernels.compiled import kernel, subroutine
from sensorjax.core.kernels.intrinsics import signed
from sensorjax.cover.extended.flow import CONGESTED, ROUND, Flow, own_slot
from sensorjax.cover.extended.push_relabel import push_and_relabel

# Places in a row of `Flow.cursor`, and of `Flow.path`.
_SERVER, _TARGET = range(2)
_GIVER, _TAKER = range(2)

ANY_SCANS = np.iinfo(np.int64).max
# Push-relabel takes over once Dinic's algorithm has scanned so many sites.
_LEAST_SCANS = 4000
_SCANS_PER_OVERLOADED_SITE = 10

_SCANS_NEARBY = 100
"""So many sites count as near a small change."""


def rebalance(flow: Flow) -> None:
    """Make the flow a maximum one, after a change of any size.

    On a large field whose sites are nearly all full, weight must travel far. Push-relabel is then
    several times faster. But it moves more weight than need be, and leaves any excess far from
    where it arose. So it only finishes the work.
    """
    overloaded = int(np.count_nonzero(flow.load > flow.capacity))
    if _balance(flow, _LEAST_SCANS + _SCANS_PER_OVERLOADED_SITE * overloaded) < 0:
        push_and_relabel(flow)
        _balance(flow, ANY_SCANS)  # which finds the congested sites


def repair(flow: Flow) -> float:
    """Make the flow a maximum one after a small change, and return what it serves.

    This leaves the congested sites unknown, since they may be the whole field. Once the room nearby
    is used, push-relabel searches back from what room is left, which may be little.
    """
    served = flow.served
    while _balance(flow, _SCANS_NEARBY) < 0:
        if flow.served <= served:
            push_and_relabel(flow)
            break
        served = flow.served
    return flow.served


@kernel
def _balance(flow: Flow, most_scans: int) -> float:
    return balance(flow, most_scans)


@subroutine
def balance(flow: Flow, most_scans: int) -> float:
    """Make the flow a maximum one, and return the excess that is left, or -1 if it gives up.

    Each round's breadth-first search ends once it has found room enough, and so stays near a small
    change. Once it has scanned `most_scans` sites in all, it uses the room found and gives up.
    """
    load = flow.load
    capacity = flow.capacity
    queue = flow.queue
    scans = 0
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
        while head < tail and room_found < excess and scans < most_scans:
            scans += 1
            new_tail = _scan(flow, signed(queue[head]), tail)
            for k in range(tail, new_tail):
                room = capacity[queue[k]] - load[queue[k]]
                if room > flow.negligible:
                    room_found += room
            head += 1
            tail = new_tail
        if room_found == 0 and head == tail:
            flow.counts[CONGESTED] = tail
            return excess

        for k in range(head, tail):  # these were not scanned, so no path goes on from them
            flow.cursor[queue[k], _SERVER] = len(flow.site)
        for k in range(overloaded):
            _relieve(flow, signed(queue[k]))
        if scans == most_scans:
            return -1.0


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
            target = targets[k]
            count = flow.slot_count[target]
            if count == 1 or flow.last_scanned[target] == flow.counts[ROUND]:
                continue
            first = signed(flow.first_slot[target])
            if flow.amount[own_slot(flow.slot_server, first, server)] > flow.negligible:
                flow.last_scanned[target] = flow.counts[ROUND]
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
            own = own_slot(flow.slot_server, first, server)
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

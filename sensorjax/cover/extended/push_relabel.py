"""A maximum flow by Goldberg and Tarjan's "A new approach to the maximum-flow problem".

A site's *height* is at most its number of steps from a site with room. Excess is pushed downhill,
and a site that has no way down is lifted. The excess of many sites so travels together.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int32, UInt32

from sensorjax.core.kernels.compiled import kernel, subroutine
from sensorjax.core.kernels.intrinsics import signed
from sensorjax.cover.extended.flow import Flow, own_slot

_DISCHARGES_PER_SITE = 0.25
"""The heights are measured again after so many discharges for each site that can reach room."""


class _Heights(NamedTuple):
    height: Int32[np.ndarray, " sites"]
    """It is the number of sites for one that cannot reach any room."""
    rising: UInt32[np.ndarray, " sites"]
    """The sites that can reach room, the lowest first when they were last measured."""
    is_scanned: Bool[np.ndarray, " targets"]


def push_and_relabel(flow: Flow) -> None:
    """Move excess until none can reach a site with room."""
    sites = len(flow.load)
    heights = _Heights(
        height=np.empty(sites, np.int32),
        rising=np.empty(sites, np.uint32),
        is_scanned=np.empty(len(flow.weight), np.bool_),
    )
    is_finished = False
    while not is_finished:
        heights.height.fill(sites)
        heights.is_scanned.fill(False)
        is_finished = _take_round(flow, heights)


@kernel
def _take_round(flow: Flow, heights: _Heights) -> bool:
    """Measure the heights, and discharge sites from the top down. Return whether all are done."""
    reaching = _measure(flow, heights)
    out_of_reach = len(heights.height)
    discharges = 0
    while discharges <= _DISCHARGES_PER_SITE * reaching:
        before_sweep = discharges
        for k in range(reaching - 1, -1, -1):
            site = signed(heights.rising[k])
            while _is_overloaded(flow, site) and heights.height[site] < out_of_reach:
                _discharge(flow, heights, site)
                discharges += 1
        if discharges == before_sweep:
            return True
    return False


@subroutine
def _is_overloaded(flow: Flow, site: int) -> bool:
    return flow.load[site] > flow.capacity[site] + flow.negligible


@subroutine
def _measure(flow: Flow, heights: _Heights) -> int:
    """Search back from the sites with room, breadth first, and return how many sites it reaches."""
    height = heights.height
    rising = heights.rising
    out_of_reach = len(height)
    tail = 0
    for server in range(len(flow.site)):
        site = flow.site[server]
        has_room = flow.capacity[site] - flow.load[site] > flow.negligible
        if flow.is_on[server] and has_room and height[site] > 0:
            height[site] = 0
            rising[tail] = site
            tail += 1

    server_start, servers = flow.servers
    target_start, targets = flow.sees
    head = 0
    while head < tail:
        taker = rising[head]
        head += 1
        for at in range(server_start[taker], server_start[taker + 1]):
            if not flow.is_on[servers[at]]:
                continue
            for k in range(target_start[servers[at]], target_start[servers[at] + 1]):
                target = targets[k]
                if heights.is_scanned[target]:
                    continue
                heights.is_scanned[target] = True

                first = signed(flow.first_slot[target])
                for slot in range(first, first + flow.slot_count[target]):
                    giver = flow.slot_site[slot]
                    if height[giver] == out_of_reach and flow.amount[slot] > flow.negligible:
                        height[giver] = height[taker] + 1
                        rising[tail] = giver
                        tail += 1
    return tail


@subroutine
def _discharge(flow: Flow, heights: _Heights, site: int) -> None:
    """Push a site's excess to lower sites. If some is left, lift it just above the lowest other."""
    height = heights.height
    server_start, servers = flow.servers
    target_start, targets = flow.sees
    lifted = len(height)
    for at in range(server_start[site], server_start[site + 1]):
        server = signed(servers[at])
        if not flow.is_on[server]:
            continue

        for k in range(target_start[server], target_start[server + 1]):
            target = signed(targets[k])
            own = own_slot(flow.slot_server, signed(flow.first_slot[target]), server)
            if flow.amount[own] <= flow.negligible:
                continue
            slot = _lowest_slot(flow, heights, target, site)
            if slot < 0:
                continue
            taker = flow.slot_site[slot]
            if height[taker] >= height[site]:
                lifted = min(lifted, height[taker] + 1)
                continue

            moved = min(flow.amount[own], flow.load[site] - flow.capacity[site])
            flow.amount[own] -= moved
            flow.amount[slot] += moved
            flow.load[site] -= moved
            flow.load[taker] += moved
            if not _is_overloaded(flow, site):
                return
    height[site] = lifted


@subroutine
def _lowest_slot(flow: Flow, heights: _Heights, target: int, site: int) -> int:
    """Find the target's slot at the lowest other site that can reach room, or return -1."""
    lowest = -1
    least_height = len(heights.height)
    first = signed(flow.first_slot[target])
    for slot in range(first, first + flow.slot_count[target]):
        other = flow.slot_site[slot]
        if other != site and heights.height[other] < least_height:
            lowest = slot
            least_height = heights.height[other]
    return lowest

"""The slot loop of Greedy-MSC, with energy in whole units."""

from collections.abc import Iterator

import numpy as np

from sensorjax.core.compiled import kernel
from sensorjax.cover.lists import Floats
from sensorjax.lifetime.draining import Reserves, Slots, empty_slots
from sensorjax.lifetime.kernels.greedy import Covers, Greedy, build_cover
from sensorjax.lifetime.network import Host


def unit_runs(host: Host, reserves: Reserves) -> Iterator[tuple[Reserves, Slots]]:
    greedy = Greedy.of(host, critical=True, prune=False)
    greedy.energy[:], greedy.cost[:] = reserves.energy, np.where(reserves.energy > 0, 1, np.inf)
    reach, keys = host.row_sums(greedy.energy), np.empty(len(host.demand))
    while True:
        # The kernel keeps the rows sorted by insertion, which is quick only if they are few.
        greedy.order[:] = (reach / host.demand.clip(1)).argsort(kind="stable")
        slots = empty_slots(host, len(reach) ** 2 // 16)
        _run_units(greedy, reach, keys, float(reserves.length), *slots)
        yield reserves._replace(energy=greedy.energy), slots


@kernel
def _run_units(
    greedy: Greedy, reach: Floats, keys: Floats, longest: float, active: Covers, duration: Floats
) -> None:
    """Fill the slots, or as many as the network lives for."""
    order, energy, members = greedy.order, greedy.energy, greedy.members
    for slot in range(len(duration)):
        for place in range(len(order)):
            row, at = order[place], place
            key = reach[row] / max(greedy.demand[row], 1)
            while at and (keys[at - 1] > key) | ((keys[at - 1] == key) & (order[at - 1] > row)):
                order[at], keys[at], at = order[at - 1], keys[at - 1], at - 1
            order[at], keys[at] = row, key
        size, length = build_cover(greedy), longest
        if size <= 0:
            return
        for at in range(size):
            length = min(length, energy[members[at]])
        for at in range(size):
            column = members[at]
            active[slot, column] = True
            energy[column] -= length
            greedy.cost[column] = 1.0 if energy[column] > 0 else np.inf
        for row in range(len(reach)):
            reach[row] -= length * (greedy.demand[row] - greedy.need[row])
        duration[slot] = length

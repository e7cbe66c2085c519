"""A schedule that aims straight at the simple bound, which most geometric fields allow.

To last until the bound, each row can waste only so much of the energy in its reach: its *slack*. A
cover wastes energy on a row by seeing it more often than is needed, so covers are chosen to spare
the rows with little slack, and each runs until a battery is empty or a slack is gone. On a small
network this takes less time than setting up a linear program.
"""

import numpy as np

from sensorjax.core.deadline import Deadline
from sensorjax.lifetime.instance import Slots, SparseNetwork
from sensorjax.lifetime.kernels.greedy import CoverBuilder

_NEGLIGIBLE = 1e-12


def aim_at(bound: float, network: SparseNetwork, deadline: Deadline) -> Slots:
    """Full covers that last until `bound` if all goes well, and are valid however it goes."""
    energy = network.battery.copy()
    left = bound
    covers = []
    durations = []
    negligible = _NEGLIGIBLE * energy
    tiny = _NEGLIGIBLE * bound
    greedy = CoverBuilder.of(network, critical=True)
    for _ in range(2 * sum(network.covers.shape)):
        slack = network.row_sums(np.minimum(energy, left)) - network.demand * left
        cost = network.column_sums(1 / np.maximum(slack / left, 1e-4) ** 2) + _NEGLIGIBLE
        cost[energy <= negligible] = np.inf
        greedy.order[:] = slack.argsort(kind="stable")
        cover = greedy.covers(cost[None])[0]
        if not len(spare := energy[cover]):
            break
        waste = -greedy.need
        tightening = (waste > 0) & (slack > tiny)
        duration = (slack[tightening] / waste[tightening]).min(initial=min(spare.min(), left))
        energy[cover] = spare - duration
        left -= duration
        covers.append(cover)
        durations.append(duration)
        if left <= tiny or deadline.passed:
            break
    return Slots(np.array(covers, bool).reshape(-1, network.columns), np.array(durations))

"""A schedule that aims straight at the simple bound, which most geometric fields allow.

To last until the bound, each row can waste only so much of the energy in its reach: its *slack*. A
cover wastes energy on a row by seeing it more often than is needed, so covers are chosen to spare
the rows with little slack, and each runs until a battery is empty or a slack is gone. On a small
network this takes less time than setting up a linear program.
"""

import numpy as np
from jaxtyping import Float

from sensorjax.core.deadline import Deadline
from sensorjax.lifetime.instance import Slots, SparseNetwork
from sensorjax.lifetime.kernels.greedy import CoverBuilder

_NEGLIGIBLE = 1e-12
"""The part of a battery, or of the bound, below which what is left of it is only rounding."""

_LEAST_RELATIVE_SLACK = 1e-4
"""A slack counts as at least this part of the time left, which keeps the costs finite."""


def aim_at(bound: float, network: SparseNetwork, deadline: Deadline) -> Slots:
    """Build full covers that last until `bound` if all goes well, and are valid however it goes."""
    builder = CoverBuilder.of(network, critical=True)
    negligible_energy = _NEGLIGIBLE * network.battery
    negligible_time = _NEGLIGIBLE * bound
    # Each slot uses up a battery or a slack. Twice their number leaves a margin.
    most_slots = 2 * (network.rows + network.columns)

    energy = network.battery.copy()
    time_left = bound
    covers = []
    durations = []
    for _ in range(most_slots):
        usable = np.minimum(energy, time_left)
        slack = network.row_sums(usable) - network.demand * time_left
        cost = _costs(network, slack / time_left)
        cost[energy <= negligible_energy] = np.inf

        builder.order[:] = slack.argsort(kind="stable")
        cover = builder.cover(cost)
        cover_energy = energy[cover]
        if not len(cover_energy):
            break

        surplus = -builder.need  # how many more sensors see each row than it needs
        tightening = (surplus > 0) & (slack > negligible_time)
        slack_lasts = slack[tightening] / surplus[tightening]
        duration = slack_lasts.min(initial=min(cover_energy.min(), time_left))
        covers.append(cover)
        durations.append(duration)

        energy[cover] = cover_energy - duration
        time_left -= duration
        if time_left <= negligible_time or deadline.passed:
            break
    return Slots.of(covers, durations, network.columns)


def _costs(
    network: SparseNetwork, relative_slack: Float[np.ndarray, " rows"]
) -> Float[np.ndarray, " columns"]:
    """Charge each sensor 1 / slack² for every row that it sees. No cost is 0."""
    tightness = 1 / np.maximum(relative_slack, _LEAST_RELATIVE_SLACK) ** 2
    return network.column_sums(tightness) + _NEGLIGIBLE

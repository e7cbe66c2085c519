"""Cheng, Ruan and Wu's RELAXATION: solve the linear program, and round it."""

import numpy as np
from jaxtyping import Bool, Float

from sensorjax.breach.formulation import total_program
from sensorjax.breach.instance import Assignment, BreachInstance
from sensorjax.breach.problem import MinBreach
from sensorjax.breach.repair import repair
from sensorjax.core.deadline import Deadline
from sensorjax.core.incumbent import Run
from sensorjax.core.method import BuiltIn
from sensorjax.core.programs.solve import solve_program

_DECIMALS = 9
"""The solver's values are rounded to so many places, so that its noise breaks no ties."""


class Relaxation(BuiltIn):
    """Round the linear program: for each slot and target, best covered first, assign the sensor
    that the program favours most. Sensors left out are then assigned where they add most.

    It aims at the total breach, whatever the problem's goal. If the time limit comes before the
    program is solved, the schedule is the greedy one.
    """

    problems = (MinBreach,)

    def run(self, network: BreachInstance, run: Run[Assignment]) -> None:
        preferences = _solve_and_round(network, run.deadline)
        run.offer(repair(network, preferences, run.deadline))


def _solve_and_round(
    network: BreachInstance, deadline: Deadline
) -> Bool[np.ndarray, "slots sensors"] | None:
    """Take the paper's first two steps, or return `None` if there is no time to."""
    if not network.slots or deadline.passed:
        return None
    point = solve_program(total_program(network).relaxed(), deadline).x
    if point is None:
        return None

    choices, unseen = np.split(point.round(_DECIMALS), [network.slots * network.sensors])
    return rounded(network, x=choices.reshape(network.slots, -1), y=1 - unseen)


def rounded(
    network: BreachInstance,
    x: Float[np.ndarray, "slots sensors"],
    y: Float[np.ndarray, " slots*targets"],
) -> Bool[np.ndarray, "slots sensors"]:
    """Round the linear program's `x`, as the paper's second step does. Sensors may be left out.

    It takes each pair of a slot and a target in order of falling `y`, the heavier target first
    among equals. Of the target's sensors that are in no other slot, the one of greatest `x` joins.
    """
    assigned = np.zeros(x.shape, bool)
    is_placed = np.zeros(network.sensors, bool)
    room = np.full(network.slots, network.bandwidth)
    weights = np.tile(network.weights, network.slots)
    seen_by = [np.flatnonzero(column) for column in network.sees.T]

    for pair in np.lexsort((-weights, -y)):
        slot, target = divmod(pair, network.targets)
        if not room[slot] or not weights[pair]:
            continue

        sensors = seen_by[target]
        available = sensors[assigned[slot, sensors] | ~is_placed[sensors]]
        if not len(available):
            continue

        favourite = available[x[slot, available].argmax()]
        if not is_placed[favourite]:
            assigned[slot, favourite] = True
            is_placed[favourite] = True
            room[slot] -= 1
    return assigned

"""Cheng, Ruan and Wu's RELAXATION: solve the linear program, and round it."""

import numpy as np
from jaxtyping import Bool, Float

from sensorjax.breach.formulation import total_program
from sensorjax.breach.instance import Assignment, BreachInstance
from sensorjax.breach.problem import MinBreach
from sensorjax.breach.repair import repair
from sensorjax.core.incumbent import Run
from sensorjax.core.method import BuiltIn
from sensorjax.core.programs.solve import solve_program


class Relaxation(BuiltIn):
    """Round the linear program: for each slot and target, best covered first, assign the sensor
    that the program favours most. Sensors left out are then assigned where they add most.

    It aims at the total breach, whatever the problem's goal. If the time limit comes before the
    program is solved, the schedule is the greedy one.
    """

    problems = (MinBreach,)

    def run(self, network: BreachInstance, run: Run[Assignment]) -> None:
        deadline = run.deadline
        preferences = None
        if network.slots and not deadline.passed:
            point = solve_program(total_program(network).relaxed(), deadline).x
            if point is not None:
                x, z = np.split(point.round(9), [network.slots * network.sensors])
                preferences = rounded(network, x.reshape(network.slots, -1), 1 - z)
        run.offer(repair(network, preferences, deadline))


def rounded(
    network: BreachInstance,
    x: Float[np.ndarray, "slots sensors"],
    y: Float[np.ndarray, " slots*targets"],
) -> Bool[np.ndarray, "slots sensors"]:
    """The paper's second step. Among equal y, heavier targets come first."""
    assigned = np.zeros(x.shape, bool)
    placed = np.zeros(network.sensors, bool)
    room = np.full(network.slots, network.bandwidth)
    weights = np.tile(network.weights, network.slots)
    watchers = [np.flatnonzero(column) for column in network.sees.T]
    for pair in np.lexsort((-weights, -y)):
        slot, target = divmod(pair, network.targets)
        if not room[slot] or not weights[pair]:
            continue
        able = watchers[target][assigned[slot, watchers[target]] | ~placed[watchers[target]]]
        if len(able) and not placed[sensor := able[x[slot, able].argmax()]]:
            assigned[slot, sensor] = placed[sensor] = True
            room[slot] -= 1
    return assigned

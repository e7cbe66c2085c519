"""The sequential loops of repair and of MINBREACH on concrete input, compiled by Numba.

A kernel cannot be interrupted, so its caller hands it a slice of the work at a time, and reads the
clock in between. `repair.py` and `methods/elimination.py` have the same loops in JAX.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float32, Float64, Int32, Int64

from sensorjax.core.kernels.compiled import kernel, subroutine
from sensorjax.cover.lists import Lists

WORK_PER_CALL = 10**7
"""Array elements that a kernel visits between two looks at the clock: about 10 ms."""

NOT_STARTED = -1
"""In place of the cell that was last struck out, before the first step."""


def steps_per_call(step_work: float) -> int:
    """How many steps make one call of a kernel, if each visits `step_work` elements."""
    return max(int(WORK_PER_CALL / max(step_work, 1)), 1)


@kernel
def assign_in_order(
    sees: Lists,
    order: Int64[np.ndarray, " some"],
    preference: Float64[np.ndarray, "sensors slots"],
    scaled_weights: Float32[np.ndarray, " targets"],
    need: Float32[np.ndarray, "targets slots"],
    room: Int64[np.ndarray, " slots"],
    gains: Float32[np.ndarray, " slots"],
    assignment: Int32[np.ndarray, " sensors"],
) -> None:
    """Give each sensor of `order` its best slot, and update `need`, `room` and `assignment`.

    `gains` is scratch space, which starts and ends as zeros.
    """
    start, targets = sees
    slots = len(room)
    for sensor in order:
        for entry in range(start[sensor], start[sensor + 1]):
            target = targets[entry]
            for slot in range(slots):
                gains[slot] += need[target, slot]

        best = _best_slot(preference, sensor, gains, room)
        assignment[sensor] = best
        room[best] -= 1

        for entry in range(start[sensor], start[sensor + 1]):
            target = targets[entry]
            _lower_need(need, target, best, float(scaled_weights[target]))


@subroutine
def _best_slot(
    preference: Float64[np.ndarray, "sensors slots"],
    sensor: int,
    gains: Float32[np.ndarray, " slots"],
    room: Int64[np.ndarray, " slots"],
) -> int:
    """The slot with room that is best by preference, then gain, then room. It clears `gains`."""
    best = -1
    best_preference = 0.0
    best_gain = 0.0
    best_room = 0
    for slot in range(len(room)):
        preferred = preference[sensor, slot]
        gain = gains[slot]
        gains[slot] = 0

        adds_more = (gain > best_gain) | ((gain == best_gain) & (room[slot] > best_room))
        is_better = (preferred > best_preference) | ((preferred == best_preference) & adds_more)
        if (room[slot] > 0) & ((best < 0) | is_better):
            best = slot
            best_preference = preferred
            best_gain = gain
            best_room = room[slot]
    return best


@subroutine
def _lower_need(
    need: Float32[np.ndarray, "targets slots"], target: int, seen_in: int, weight: float
) -> None:
    """Note that a slot now sees a target, in that slot and in those around it.

    It goes outwards in both directions, until another slot that sees the target is as near.
    """
    slots = need.shape[1]
    for direction in range(-1, 2, 2):
        slot = seen_in
        new_need = 0.0
        while True:
            need[target, slot] = new_need
            new_need += weight
            slot += direction
            if slot < 0:
                slot = slots - 1
            elif slot == slots:
                slot = 0
            if new_need >= need[target, slot]:
                break


class Eliminating(NamedTuple):
    """The state of MINBREACH. A *cell* is a sensor in a slot, at `slot * sensors + sensor`."""

    assigned: Bool[np.ndarray, "slots sensors"]
    """The paper's x: the cells that have not been struck out."""
    extra_turns: Int32[np.ndarray, " sensors"]
    """By how much each sensor is over its one slot, in equation (3)."""
    extra_sensors: Int32[np.ndarray, " slots"]
    """By how much each slot is over the bandwidth, in equation (4)."""
    counts: Int32[np.ndarray, "slots targets"]
    """How many sensors of the slot see the target."""
    loss: Int32[np.ndarray, "slots sensors"]
    """The paper's |u|: the weight of the targets that the sensor alone sees in the slot."""


@kernel
def strike_out(
    sees: Lists,
    weights: Int32[np.ndarray, " targets"],
    unit: int,
    fills_slots: bool,
    state: Eliminating,
    owners: Int64[np.ndarray, "slots targets"],
    tree: Int64[np.ndarray, " 2*cells"],
    struck: int,
    steps: int,
) -> int:
    """Take so many steps of MINBREACH, each of which strikes out the cell of most merit.

    `struck` and the result are the cell last struck out: `NOT_STARTED` at the start, and the number
    of cells at the end. `owners` is the sum of the sensors that see a target, which names one that
    is alone. `tree` is a tournament tree over the cells' merits.
    """
    start, targets = sees
    assigned, extra_turns, extra_sensors, counts, loss = state
    slots, sensors = assigned.shape
    cells = slots * sensors
    for _ in range(steps):
        _update_merits(state, unit, fills_slots, tree, struck)
        if tree[1] == 0:
            return cells

        struck = cells - 1 - tree[1] % cells
        slot = struck // sensors
        sensor = struck - slot * sensors
        assigned[slot, sensor] = False
        if extra_turns[sensor] > 0:
            extra_turns[sensor] -= 1
        if extra_sensors[slot] > 0:
            extra_sensors[slot] -= 1

        for entry in range(start[sensor], start[sensor + 1]):
            target = targets[entry]
            counts[slot, target] -= 1
            owners[slot, target] -= sensor
            if counts[slot, target] == 1:
                loss[slot, owners[slot, target]] += weights[target]
    return struck


@subroutine
def _update_merits(
    state: Eliminating,
    unit: int,
    fills_slots: bool,
    tree: Int64[np.ndarray, " 2*cells"],
    struck: int,
) -> None:
    """Recompute the merits in the slot and of the sensor of the `struck` cell, or at first all.

    A leaf holds its cell's merit and then its index counted from the end, so that the greatest
    among equals is the first. It is 0 for a cell that cannot be struck out.
    """
    assigned, extra_turns, extra_sensors, _, loss = state
    slots, sensors = assigned.shape
    cells = slots * sensors
    struck_slot = struck // sensors
    struck_sensor = struck - struck_slot * sensors

    for slot in range(slots):
        first = struck_sensor
        stop = struck_sensor + 1
        if (struck == NOT_STARTED) | (slot == struck_slot):
            first = 0
            stop = sensors

        overfull = extra_sensors[slot]
        offset = slot * sensors
        for sensor in range(first, stop):
            # The paper's l − |u| decides where it is positive for any cell, and its p elsewhere.
            settled = (extra_turns[sensor] == 1) + (overfull == 1)
            contribution = unit * settled - loss[slot, sensor]
            potential = extra_turns[sensor] + overfull
            merit = slots + sensors + contribution if contribution > 0 else potential

            excess = overfull if fills_slots else potential
            can_go = assigned[slot, sensor] & (excess > 0)
            cell = offset + sensor
            tree[cells + cell] = merit * cells + (cells - 1 - cell) if can_go else 0

        # Replay the matches above those leaves, a level at a time.
        low = (cells + offset + first) >> 1
        high = (cells + offset + stop - 1) >> 1
        while high > 0:
            node = high
            while (node >= low) & (node > 0):
                left = tree[2 * node]
                right = tree[2 * node + 1]
                tree[node] = left if left > right else right
                node -= 1
            low >>= 1
            high >>= 1

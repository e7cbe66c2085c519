"""Trying every schedule of a few sensors."""

import functools

import numpy as np
from jaxtyping import Bool, Float, Int

from sensorjax.breach.formulation import merged
from sensorjax.breach.instance import Assignment, BreachInstance
from sensorjax.core.deadline import Deadline
from sensorjax.core.enumeration import most_candidates, prove_among
from sensorjax.core.incumbent import Incumbent

Assignments = Int[np.ndarray, "schedules sensors"]
PerSchedule = Float[np.ndarray, " schedules"]

_MOST_SENSORS = 32


def enumerate_schedules(
    instance: BreachInstance,
    incumbent: Incumbent[Assignment],
    deadline: Deadline,
    *,
    last_resort: bool = False,
) -> bool:
    """Settle the instance if it has few schedules, and return whether that was done."""
    if incumbent.proved or deadline.passed or instance.sensors > _MOST_SENSORS:
        return False
    network = merged(instance, np.inf)
    cells_each = network.slots * (network.targets + network.sensors)
    assignments = _assignments(network, most_candidates(cells_each, last_resort=last_resort))
    if assignments is None:
        return False
    scores = functools.partial(_scores, network)
    return prove_among(assignments, scores, cells_each, incumbent, deadline)


def _assignments(network: BreachInstance, most: int) -> Assignments | None:
    """List the assignments, a sensor at a time, unless there are over `most`.

    Where the order of the slots does not matter, they are opened in turn.
    """
    slots = network.slots
    resting = max(network.sensors - network.capacity, 0)
    assignments = np.zeros((1, 0), np.int32)
    room = np.array([[network.bandwidth] * slots + [resting]], np.int8)

    for _ in range(network.sensors):
        may_join = room > 0
        if network.goal != "longest":
            may_join[:, 1:slots] &= room[:, : slots - 1] < network.bandwidth
        parent, slot = np.nonzero(may_join)
        if len(parent) > most:
            return None

        assignments = np.column_stack([assignments[parent], slot.astype(np.int32)])
        room = room[parent]
        room[np.arange(len(slot)), slot] -= 1
    return assignments


def _scores(network: BreachInstance, assignments: Assignments) -> tuple[PerSchedule, PerSchedule]:
    """Return the objective and the total breach of each assignment."""
    active = assignments[:, None] == np.arange(network.slots)[:, None]
    unseen = active.astype(np.float32) @ network.sees.astype(np.float32) == 0
    by_slot = unseen @ network.weights
    total = by_slot.sum(1)
    if network.goal == "total":
        return total, total
    if network.goal == "worst":
        return by_slot.max(1), total
    return _longest_runs(unseen), total


def _longest_runs(unseen: Bool[np.ndarray, "schedules slots targets"]) -> PerSchedule:
    """Count the most slots in a row that miss one target. A run of all the slots never ends."""
    schedules, slots, _ = unseen.shape
    longest = np.zeros(schedules)
    ends_run = unseen
    for _ in range(slots):
        longest += ends_run.any((1, 2))
        ends_run = ends_run & np.roll(ends_run, 1, axis=1)
    return np.where(longest < slots, longest, np.inf)

"""From any preferences of sensors for slots to a valid assignment.

What a sensor adds to a slot is the slot's *need* of the targets that it sees. The need of a target
is its weight times the distance to the nearest slot that sees it. That distance counts only up to
1, unless the goal is the longest breach.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from sensorjax.breach.instance import Assignment, BreachInstance
from sensorjax.breach.kernels import assign_in_order, steps_per_call
from sensorjax.core.arrays import AnyArray, is_traced, namespace
from sensorjax.core.deadline import Deadline
from sensorjax.cover.lists import Lists

Preferences = Float[AnyArray, "slots sensors"] | Bool[AnyArray, "slots sensors"]

_VECTOR_WIDTH = 8
"""How many slots the kernel's vectorised loops visit in the time of one."""


class _Assigning(NamedTuple):
    """An assignment that is being made under a trace."""

    assignment: Int[Array, " sensors"]
    slot_sizes: Int[Array, " slots"]
    need: Float[Array, "targets slots"]


def repair(
    network: BreachInstance,
    preferences: Preferences | None = None,
    deadline: Deadline | None = None,
) -> Assignment:
    """Assign the sensors one by one: strongest preference first, then those that see most.

    `preferences` is a soft assignment, or a hard one that leaves sensors out or uses them twice. Of
    the slots with room, a sensor takes the one that it prefers, then the one where it adds most,
    then the emptiest. Without preferences this is a greedy schedule. Traceable.

    If the deadline passes on a large field, the remaining sensors ignore what they add.
    """
    xp = namespace(network, preferences)
    slots = network.slots
    if not slots:
        return xp.full(network.sensors, slots, np.int32)

    if preferences is None:
        preference = xp.zeros((slots, network.sensors), bool)
    else:
        preference = xp.asarray(preferences)
    weights = xp.asarray(network.scaled_weights())
    strongest = preference.max(0).astype(np.float32)
    order = xp.lexsort((-network.weight_seen(weights), -strongest))[: network.capacity]

    farthest = slots if network.goal == "longest" else 1
    need = xp.repeat(farthest * weights[:, None], slots, 1)
    if is_traced(network, preferences):
        return _assign_traced(network, order, preference, weights, need)
    return _assign_concrete(network, order, preference, weights, need, deadline)


def _assign_concrete(
    network: BreachInstance,
    order: Int[np.ndarray, " assigned"],
    preference: Preferences,
    weights: Float[np.ndarray, " targets"],
    need: Float[np.ndarray, "targets slots"],
    deadline: Deadline | None,
) -> Assignment:
    """Hand the sensors to the kernel, some at a time."""
    slots = network.slots
    sees = Lists.of_dense(np.asarray(network.sees))
    order = order.astype(np.int64)
    by_sensor = np.array(preference.T, np.float64, order="C")

    assignment = np.full(network.sensors, slots, np.int32)
    room = np.full(slots, network.bandwidth, np.int64)
    gains = np.zeros(slots, np.float32)

    targets_per_sensor = len(sees.items) / network.sensors
    stride = steps_per_call(slots * (1 + targets_per_sensor) / _VECTOR_WIDTH)
    for done in range(0, len(order), stride):
        if done and deadline is not None and deadline.passed:
            sees.start[:] = 0  # the rest see nothing, which makes them quick to assign
        sensors = order[done : done + stride]
        assign_in_order(sees, sensors, by_sensor, weights, need, room, gains, assignment)
    return assignment


def _assign_traced(
    network: BreachInstance,
    order: Int[Array, " assigned"],
    preference: Preferences,
    weights: Float[Array, " targets"],
    need: Float[Array, "targets slots"],
) -> Assignment:
    """Take the kernel's steps, on whole arrays."""
    slots = network.slots
    sees = jnp.asarray(network.sees)
    slot_index = jnp.arange(slots, dtype=np.int32)

    def assign(turn: Int[Array, ""], state: _Assigning) -> _Assigning:
        sensor = order[turn]
        is_seen = sees[sensor][:, None]
        gain = jnp.where(is_seen, state.need, 0).sum(0)

        in_the_running = state.slot_sizes < network.bandwidth
        for merit in (preference[:, sensor], gain, -state.slot_sizes):
            merit = jnp.where(in_the_running, merit, -jnp.inf)
            in_the_running &= merit == merit.max()
        slot = jnp.where(in_the_running, slot_index, slots).min()

        offset = abs(slot_index - slot)
        distance = jnp.minimum(offset, slots - offset).astype(np.float32)
        new_need = weights[:, None] * distance[None, :]
        return _Assigning(
            assignment=state.assignment.at[sensor].set(slot),
            slot_sizes=state.slot_sizes + (offset == 0),
            need=jnp.where(is_seen, jnp.minimum(state.need, new_need), state.need),
        )

    all_resting = jnp.full(network.sensors, slots, np.int32)
    start = _Assigning(all_resting, jnp.zeros(slots, np.int32), need)
    return lax.fori_loop(jnp.int32(0), jnp.int32(len(order)), assign, start).assignment

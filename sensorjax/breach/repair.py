"""From any preferences of sensors for slots to a valid assignment."""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Float32, Float64, Int, Int32, Int64

from sensorjax.breach.instance import Assignment, BreachInstance
from sensorjax.breach.slices import per_call
from sensorjax.core.arrays import AnyArray, is_traced, namespace
from sensorjax.core.deadline import Deadline
from sensorjax.core.kernels.compiled import kernel
from sensorjax.cover.lists import Lists

Preferences = Float[AnyArray, "slots sensors"] | Bool[AnyArray, "slots sensors"]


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
    sensors = network.sensors
    if not slots:
        return xp.full(sensors, slots, np.int32)
    scaled_weights = xp.asarray(network.scaled_weights())
    preference = (
        xp.zeros((slots, sensors), bool) if preferences is None else xp.asarray(preferences)
    )
    order = xp.lexsort((-network.sizes(scaled_weights), -preference.max(0).astype(np.float32)))
    order = order[: network.capacity]
    # A slot's need of a target is its distance from the nearest slot that sees it, up to this.
    far = slots if network.goal == "longest" else 1
    need = xp.repeat(far * scaled_weights[:, None], slots, 1)
    if is_traced(network, preferences):
        return _traced(network, order, preference, scaled_weights, need)

    sees = Lists.of_dense(np.asarray(network.sees))
    assignment = np.full(sensors, slots, np.int32)
    order = order.astype(np.int64)
    preference = np.array(preference.T, np.float64, order="C")
    room = np.full(slots, network.bandwidth, np.int64)
    gains = np.zeros(slots, np.float32)
    stride = per_call(slots * (1 + len(sees.items) / sensors) / 8)  # the loops are vectorised
    for done in range(0, len(order), stride):
        if done and deadline is not None and deadline.passed:
            sees.start[:] = 0
        some = order[done : done + stride]
        _assign(sees, some, preference, scaled_weights, need, room, gains, assignment)
    return assignment


@kernel
def _assign(
    sees: Lists,
    order: Int64[np.ndarray, " some"],
    preference: Float64[np.ndarray, "sensors slots"],
    scaled_weights: Float32[np.ndarray, " targets"],
    need: Float32[np.ndarray, "targets slots"],
    room: Int64[np.ndarray, " slots"],
    gains: Float32[np.ndarray, " slots"],
    assignment: Int32[np.ndarray, " sensors"],
) -> None:
    starts, items = sees
    slots = len(room)
    for sensor in order:
        for at in range(starts[sensor], starts[sensor + 1]):
            target = items[at]
            for slot in range(slots):
                gains[slot] += need[target, slot]
        best = -1
        top_preference = 0.0
        top_gain = 0.0
        top_room = 0
        for slot in range(slots):
            preferred = preference[sensor, slot]
            gain = gains[slot]
            free = room[slot]
            gains[slot] = 0
            adds_more = (gain > top_gain) | ((gain == top_gain) & (free > top_room))
            better = (
                (best < 0)
                | (preferred > top_preference)
                | ((preferred == top_preference) & adds_more)
            )
            if (free > 0) & better:
                best = slot
                top_preference = preferred
                top_gain = gain
                top_room = free
        assignment[sensor] = best
        room[best] -= 1
        for at in range(starts[sensor], starts[sensor + 1]):
            target = items[at]
            # Outwards in both directions, until another slot that sees the target is as near.
            for way in range(-1, 2, 2):
                slot = best
                left = 0.0
                nearer = True
                while nearer:
                    need[target, slot] = left
                    slot = slot + way
                    left = left + scaled_weights[target]
                    slot += slots * ((slot < 0) - (slot == slots))
                    nearer = left < need[target, slot]


def _traced(
    network: BreachInstance,
    order: Int[Array, " assigned"],
    preference: Preferences,
    scaled_weights: Float[Array, " targets"],
    need: Float[Array, "targets slots"],
) -> Assignment:
    slots = network.slots
    sees = jnp.asarray(network.sees)
    every = jnp.arange(slots, dtype=np.int32)

    def assign(turn: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        assignment, taken, need = state
        sensor = order[turn]
        mine = sees[sensor][:, None]
        best = taken < network.bandwidth
        for merit in (preference[:, sensor], jnp.where(mine, need, 0).sum(0), -taken):
            merit = jnp.where(best, merit, -jnp.inf)
            best &= merit == merit.max()
        slot = jnp.where(best, every, slots).min()
        away = abs(every - slot)
        left = scaled_weights[:, None] * jnp.minimum(away, slots - away).astype(np.float32)[None, :]
        need = jnp.where(mine, jnp.minimum(need, left), need)
        return assignment.at[sensor].set(slot), taken + (away == 0), need

    start = (jnp.full(network.sensors, slots, np.int32), jnp.zeros(slots, np.int32), need)
    return lax.fori_loop(jnp.int32(0), jnp.int32(len(order)), assign, start)[0]

"""Cheng, Ruan and Wu's MINBREACH: start with every sensor in every slot, and strike them out.

The paper scores each cell, a sensor in a slot, on the full constraint matrix. Here the same scores
come from counts:

- The *contribution*, l − |u|, is the number of constraints that striking the cell would settle,
  less the targets that it would leave unseen.
- The *potential*, p, is by how much the cell's sensor and slot are over their limits.

The greatest contribution goes first if it is positive, and otherwise the greatest potential. One
*merit* ranks both, by lifting a positive contribution above any potential.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Int

from sensorjax.breach.bounds import lower_bound
from sensorjax.breach.instance import Assignment, BreachInstance
from sensorjax.breach.kernels import NOT_STARTED, Eliminating, steps_per_call, strike_out
from sensorjax.breach.problem import MinBreach
from sensorjax.breach.repair import repair
from sensorjax.core import bits
from sensorjax.core.arrays import AnyArray, is_traced, namespace
from sensorjax.core.deadline import Deadline
from sensorjax.core.incumbent import Run
from sensorjax.core.method import BuiltIn
from sensorjax.cover.lists import Lists

_MEAN_WEIGHT = 256
"""Weights are rounded to whole numbers, with a mean of about this."""


class Elimination(BuiltIn):
    """Cheng, Ruan and Wu's MINBREACH, for `MinBreach`. Traceable.

    Every sensor starts in every slot. Each step takes one sensor out of one slot: the one that
    settles most overfull slots and doubly assigned sensors, less the targets that it leaves unseen,
    or else the one whose slot and sensor are furthest over. Sensors that end up in no slot, or in
    several, are then assigned where they add most. It aims at the total breach, whatever the goal.
    """

    problems = (MinBreach,)
    traceable = True
    one_pass = True

    def run(self, network: BreachInstance, run: Run[Assignment]) -> None:
        run.offer_bound(lower_bound(network, pairs=False))
        assigned = eliminate(network, run.deadline)
        run.offer(repair(network, assigned, run.deadline))


class _WholeWeights(NamedTuple):
    """The weights of the targets, as whole numbers."""

    by_target: Int[AnyArray, " targets"]
    unit: int
    """The weight of a mean target, which is also what settling a constraint is worth."""


def eliminate(network: BreachInstance, deadline: Deadline) -> Bool[AnyArray, "slots sensors"]:
    """Run the paper's first phase, which need not give each sensor exactly one slot."""
    if not network.slots:
        return np.zeros((0, 0), bool)
    # Where equation (4) is an equality, a slot that is down to the bandwidth is left alone.
    fills_slots = network.capacity <= network.sensors
    if is_traced(network):
        return _eliminate_traced(jax.tree.map(jnp.asarray, network), fills_slots)
    return _eliminate_concrete(network, fills_slots, deadline)


def _whole_weights(network: BreachInstance) -> _WholeWeights:
    xp = namespace(network)
    weights = network.scaled_weights()
    weighted_targets = (weights > 0).sum(dtype=np.float32)
    mean = xp.maximum(weights.sum(), 1) / xp.maximum(weighted_targets, 1)
    unit = 1 if network.unit_weights else _MEAN_WEIGHT
    # A cell settles at most two constraints, so all weights above two units are alike.
    whole = xp.minimum(xp.rint(weights * unit / mean), 2 * unit)
    return _WholeWeights(whole.astype(np.int32), unit)


def _first_state(network: BreachInstance, weights: Int[AnyArray, " targets"]) -> Eliminating:
    """The state with every sensor in every slot."""
    xp = namespace(network)
    slots = network.slots
    sensors = network.sensors
    degree = network.degrees()
    loss = network.weight_seen(xp.where(degree == 1, weights, 0)).astype(np.int32)
    return Eliminating(
        assigned=xp.ones((slots, sensors), bool),
        extra_turns=xp.full(sensors, slots - 1, np.int32),
        extra_sensors=xp.full(slots, sensors - network.bandwidth, np.int32),
        counts=xp.repeat(degree[None], slots, 0),
        loss=xp.repeat(loss[None], slots, 0),
    )


def _eliminate_concrete(
    network: BreachInstance, fills_slots: bool, deadline: Deadline
) -> Bool[np.ndarray, "slots sensors"]:
    """Run the kernel, some steps at a time."""
    slots = network.slots
    sensors = network.sensors
    cells = slots * sensors
    by_target, unit = _whole_weights(network)
    weights = np.asarray(by_target)
    sees = Lists.of_dense(np.asarray(network.sees))
    state = _first_state(network, weights)

    sensor_of_entry = np.arange(sensors).repeat(sees.lengths)
    sensor_sums = np.bincount(sees.items, sensor_of_entry, network.targets).astype(np.int64)
    owners = np.tile(sensor_sums, (slots, 1))
    tree = np.zeros(2 * cells, np.int64)

    # A step renews the merits of one slot, and a path up the tree in each of the others.
    tree_work = 4 * (sensors + slots * cells.bit_length())
    steps = steps_per_call(tree_work + len(sees.items) / sensors)
    struck = NOT_STARTED
    while struck < cells and not deadline.passed:
        struck = strike_out(sees, weights, unit, fills_slots, state, owners, tree, struck, steps)
    return state.assigned


def _eliminate_traced(
    network: BreachInstance, fills_slots: bool
) -> Bool[AnyArray, "slots sensors"]:
    """Take the kernel's steps, on whole arrays. Steps after the end change nothing."""
    slots = network.slots
    sensors = network.sensors
    cells = slots * sensors
    slot_index = jnp.arange(slots, dtype=np.int32)
    sensor_index = jnp.arange(sensors, dtype=np.int32)
    weights, unit = _whole_weights(network)
    packed = bits.pack(network.sees.T)
    # Cells count down, so that the greatest among equals is the first, and 0 is no cell at all.
    countdown = cells - (slot_index[:, None] * sensors + sensor_index[None, :])

    def weight_seen(targets: Bool[Array, " targets"]) -> Int[Array, " sensors"]:
        if network.unit_weights:
            return bits.overlap(packed, bits.pack(targets))
        their_weights = jnp.where(targets, weights, 0)
        return jnp.where(network.sees, their_weights[None, :], 0).sum(1, dtype=np.int32)

    def strike(_: Int[Array, ""], state: Eliminating) -> Eliminating:
        chosen = _best_cell(state, unit, fills_slots, countdown)
        slot, sensor = jnp.divmod(cells - chosen, sensors)  # with no cell, the slot is out of range
        is_slot = slot_index == slot
        is_sensor = (sensor_index == sensor) & (chosen > 0)

        counts = state.counts[jnp.minimum(slot, slots - 1)] - network.sees[sensor]
        loss = weight_seen(counts == 1)
        return state._replace(
            assigned=state.assigned & ~(is_slot[:, None] & is_sensor[None, :]),
            extra_turns=jnp.maximum(state.extra_turns - is_sensor, 0),
            extra_sensors=jnp.maximum(state.extra_sensors - is_slot, 0),
            counts=jnp.where(is_slot[:, None], counts[None, :], state.counts),
            loss=jnp.where(is_slot[:, None], loss[None, :], state.loss),
        )

    most_steps = cells - network.capacity if fills_slots else cells
    start = _first_state(network, weights)
    return lax.fori_loop(jnp.int32(0), jnp.int32(most_steps), strike, start).assigned


def _best_cell(
    state: Eliminating, unit: int, fills_slots: bool, countdown: Int[Array, "slots sensors"]
) -> Int[Array, ""]:
    """The `countdown` of the first cell of most merit, or 0 if none can be struck out."""
    slots, sensors = countdown.shape
    extra_turns = state.extra_turns[None, :]
    extra_sensors = state.extra_sensors[:, None]
    potential = extra_turns + extra_sensors
    settled = (extra_turns == 1).astype(np.int32) + (extra_sensors == 1)
    contribution = unit * settled - state.loss
    merit = jnp.where(contribution > 0, slots + sensors + contribution, potential)

    excess = extra_sensors if fills_slots else potential
    can_go = state.assigned & (excess > 0)

    # If a merit and a cell fit in one word, one reduction does the work of two.
    cell_bits = countdown.size.bit_length()
    most_merit = slots + sensors + 2 * unit
    if most_merit << cell_bits < 2**31:
        keys = jnp.where(can_go, (merit << cell_bits) + countdown, 0)
        return keys.max() & ((1 << cell_bits) - 1)
    best_merit = jnp.where(can_go, merit, 0).max()
    return jnp.where(can_go & (merit == best_merit), countdown, 0).max()

"""Cheng, Ruan and Wu's MINBREACH: start with every sensor in every slot, and strike them out."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Int, Int32, Int64

from sensorjax.breach.bounds import lower_bound
from sensorjax.breach.instance import Assignment, BreachInstance
from sensorjax.breach.problem import MinBreach
from sensorjax.breach.repair import repair
from sensorjax.breach.slices import per_call
from sensorjax.core import bits
from sensorjax.core.arrays import AnyArray, is_traced, namespace
from sensorjax.core.deadline import Deadline
from sensorjax.core.incumbent import Run
from sensorjax.core.kernels.compiled import kernel
from sensorjax.core.method import BuiltIn
from sensorjax.cover.lists import Lists

_MEAN_WEIGHT = 256  # weights are counted in 256ths of their mean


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
        run.offer(repair(network, eliminate(network, run.deadline), run.deadline))


class _Eliminating(NamedTuple):
    assigned: Bool[np.ndarray, "slots sensors"]
    turns: Int32[np.ndarray, " sensors"]
    """By how much each sensor is over its one slot."""
    overfull: Int32[np.ndarray, " slots"]
    """By how much each slot is over the bandwidth."""
    counts: Int32[np.ndarray, "slots targets"]
    loss: Int32[np.ndarray, "slots sensors"]
    """The weight of the targets that the sensor alone sees in the slot."""


def eliminate(network: BreachInstance, deadline: Deadline) -> Bool[AnyArray, "slots sensors"]:
    """The paper's first phase, which need not give each sensor exactly one slot."""
    slots = network.slots
    sensors = network.sensors
    if not slots:
        return np.zeros((0, 0), bool)
    # Where equation (4) is an equality, a slot that is down to the bandwidth is left alone.
    exact = network.capacity <= sensors
    if is_traced(network):
        return _traced(jax.tree.map(jnp.asarray, network), exact)
    (unit, scaled_weights) = _scaled_weights(network)
    sees = Lists.of_dense(np.asarray(network.sees))
    state = _start(network, scaled_weights)
    scaled_weights = np.asarray(scaled_weights)
    cells = slots * sensors
    owner = np.arange(sensors).repeat(sees.lengths)
    owners = np.tile(np.bincount(sees.items, owner, network.targets).astype(np.int64), (slots, 1))
    tree = np.zeros(2 * cells, np.int64)
    changed = -1
    stride = per_call(4 * (sensors + slots * cells.bit_length()) + len(owner) / sensors)
    while changed < cells and not deadline.passed:
        changed = _strike(sees, scaled_weights, unit, exact, state, owners, tree, changed, stride)
    return state.assigned


def _scaled_weights(network: BreachInstance) -> tuple[int, Int[AnyArray, " targets"]]:
    """The weight of a mean target, and of each."""
    xp = namespace(network)
    scaled_weights = network.scaled_weights()
    mean = xp.maximum(scaled_weights.sum(), 1) / xp.maximum(
        (scaled_weights > 0).sum(dtype=np.float32), 1
    )
    unit = 1 if network.unit_weights else _MEAN_WEIGHT
    # More than two mean targets outweigh any contribution, so larger scaled_weights are all alike.
    return unit, xp.minimum(xp.rint(scaled_weights * unit / mean), 2 * unit).astype(np.int32)


def _start(network: BreachInstance, scaled_weights: Int[AnyArray, " targets"]) -> _Eliminating:
    xp = namespace(network)
    slots = network.slots
    sensors = network.sensors
    degree = network.sees.sum(0, dtype=np.int32)
    loss = network.sizes(xp.where(degree == 1, scaled_weights, 0)).astype(np.int32)
    return _Eliminating(
        assigned=xp.ones((slots, sensors), bool),
        turns=xp.full(sensors, slots - 1, np.int32),
        overfull=xp.full(slots, sensors - network.bandwidth, np.int32),
        counts=xp.repeat(degree[None], slots, 0),
        loss=xp.repeat(loss[None], slots, 0),
    )


@kernel
def _strike(
    sees: Lists,
    scaled_weights: Int32[np.ndarray, " targets"],
    unit: int,
    exact: bool,
    state: _Eliminating,
    owners: Int64[np.ndarray, "slots targets"],
    tree: Int64[np.ndarray, " 2*cells"],
    changed: int,
    steps: int,
) -> int:
    """Take so many steps. `changed` and the result are the cell last struck out, as slot × sensors
    + sensor: -1 at the start, and the number of cells at the end.

    `owners` is the sum of the sensors that see a target, which names one that is alone. `tree` is a
    tournament tree over the cells' merits, of which a step changes one slot and one sensor.
    """
    starts, items = sees
    assigned, turns, overfull, counts, loss = state
    slots, sensors = assigned.shape
    cells = slots * sensors
    k = changed // sensors
    i = changed - k * sensors
    for _ in range(steps):
        for slot in range(slots):
            whole = (changed < 0) | (slot == k)
            low, high = (0, sensors) if whole else (i, i + 1)
            over = overfull[slot]
            first = slot * sensors
            for sensor in range(low, high):
                extra = turns[sensor]
                potential = extra + over
                contribution = unit * ((extra == 1) + (over == 1)) - loss[slot, sensor]
                merit = slots + sensors + contribution if contribution > 0 else potential
                able = assigned[slot, sensor] & ((over if exact else potential) > 0)
                # The greatest among equals is the first, and 0 is no cell at all.
                tree[cells + first + sensor] = able * ((merit + 1) * cells - 1 - first - sensor)
            low = (cells + first + low) >> 1
            high = (cells + first + high - 1) >> 1
            while high > 0:
                node = high
                while (node >= low) & (node > 0):
                    left, right = tree[2 * node], tree[2 * node + 1]
                    tree[node] = left if left > right else right
                    node = node - 1
                low, high = low >> 1, high >> 1
        if tree[1] == 0:
            return cells
        changed = cells - 1 - tree[1] % cells
        k = changed // sensors
        i = changed - k * sensors
        assigned[k, i] = False
        turns[i] -= turns[i] > 0
        overfull[k] -= overfull[k] > 0
        for at in range(starts[i], starts[i + 1]):
            target = items[at]
            count = counts[k, target] - 1
            owner = owners[k, target] - i
            counts[k, target] = count
            owners[k, target] = owner
            if count == 1:
                loss[k, owner] += scaled_weights[target]
    return changed


def _traced(network: BreachInstance, exact: bool) -> Bool[AnyArray, "slots sensors"]:
    """The same steps, on whole arrays. Steps after the end change nothing."""
    slots = network.slots
    sensors = network.sensors
    sees = network.sees
    slot = jnp.arange(slots, dtype=np.int32)
    sensor = jnp.arange(sensors, dtype=np.int32)
    unit, scaled_weights = _scaled_weights(network)
    words = bits.pack(sees.T)
    # Places count down, so that the greatest among equals is the first, and 0 is no place at all.
    cells = slots * sensors
    place = cells - (slot[:, None] * sensors + sensor[None, :])
    shift = cells.bit_length()

    def loss(targets: Bool[Array, " targets"]) -> Int[Array, " sensors"]:
        if network.unit_weights:
            return bits.overlap(words, bits.pack(targets))
        return jnp.where(sees, jnp.where(targets, scaled_weights, 0)[None, :], 0).sum(
            1, dtype=np.int32
        )

    def strike(_: Array, state: _Eliminating) -> _Eliminating:
        turns = state.turns[None, :]
        overfull = state.overfull[:, None]
        potential = turns + overfull
        contribution = unit * ((turns == 1).astype(np.int32) + (overfull == 1)) - state.loss
        merit = jnp.where(contribution > 0, slots + sensors + contribution, potential)
        able = state.assigned & ((overfull if exact else potential) > 0)
        if (slots + sensors + 2 * unit) << shift < 2**31:  # one reduction in place of two
            chosen = jnp.where(able, (merit << shift) + place, 0).max() & ((1 << shift) - 1)
        else:
            chosen = jnp.where(able & (merit == jnp.where(able, merit, 0).max()), place, 0).max()
        k, i = jnp.divmod(cells - chosen, sensors)
        here = slot == k
        who = (sensor == i) & (chosen > 0)
        row = state.counts[jnp.minimum(k, slots - 1)] - sees[i]
        return state._replace(
            assigned=state.assigned & ~(here[:, None] & who[None, :]),
            turns=jnp.maximum(state.turns - who, 0),
            overfull=jnp.maximum(state.overfull - here, 0),
            counts=jnp.where(here[:, None], row[None, :], state.counts),
            loss=jnp.where(here[:, None], loss(row == 1)[None, :], state.loss),
        )

    steps = slots * (sensors - network.bandwidth * exact)
    return lax.fori_loop(
        jnp.int32(0), jnp.int32(steps), strike, _start(network, scaled_weights)
    ).assigned

"""The integer programs for the total, the worst and the longest breach.

The first is that of Cheng, Ruan and Wu, "Achieving Minimum Coverage Breach under Bandwidth
Constraints in Wireless Sensor Networks", and equations are numbered as they are there. The
variables are the *choices* x[k, i], for sensor i in slot k, and then z[k, j] = 1 − y[k, j], for
target j unseen in slot k.
"""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse

from sensorjax.breach.instance import Assignment, BreachInstance
from sensorjax.breach.repair import repair
from sensorjax.core.arrays import Csr
from sensorjax.core.memory import require_memory
from sensorjax.core.multiples import common_step
from sensorjax.core.programs.conditioning import MOST_STEPS
from sensorjax.core.programs.program import Program

_BYTES_PER_ENTRY = 400.0
"""The memory that solving takes, for each non-zero of the program."""

_MOST_ORDER_ENTRIES = 100_000
"""The most non-zeros that are worth adding to fix the order of the slots."""


class _Constraints(NamedTuple):
    """The inequalities `matrix @ x >= floor`."""

    matrix: Csr
    floor: Float[np.ndarray, " rows"]


def merged(network: BreachInstance, reached: float) -> BreachInstance:
    """The same problem with one target for all that share their sensors, and none of weight 0.

    No schedule that beats the objective `reached` misses a heavier target, so weights are capped.
    """
    matters = network.weights > 0
    sees = np.asarray(network.sees)[:, matters]

    # Each target's sensors become one opaque value, which sorts far quicker than a row does.
    packed = np.ascontiguousarray(np.packbits(sees, axis=0).T)
    keys = packed.view(f"V{packed.shape[1]}").ravel()
    _, first_targets, merged_target = np.unique(keys, return_index=True, return_inverse=True)

    weights = np.bincount(merged_target, network.weights[matters], len(first_targets))
    if network.goal != "longest":
        weights = weights.clip(max=2 * reached)
    sees = sees[:, first_targets]
    return dataclasses.replace(network, sees=sees, weights=weights, unit_weights=False)


def entries(network: BreachInstance) -> int:
    """About how many non-zeros the program for the total breach has."""
    covering = int(network.sees.sum()) + network.targets
    assigning = 4 * network.sensors  # two equalities, each as two inequalities
    return network.slots * (covering + assigning)


def total_program(network: BreachInstance) -> Program:
    """The paper's program, equations (1) to (6). With x whole, z need not be declared so."""
    _require_room(entries(network))
    slots = network.slots
    choices = slots * network.sensors
    misses = slots * network.targets

    assigning = _assigning(network)
    # Equation (2): in each slot, a target has a sensor that sees it, or else it is unseen.
    seeing = sparse.kron(sparse.eye_array(slots), _covers(network))
    matrix = sparse.block_array([[assigning.matrix, None], [seeing, sparse.eye_array(misses)]])
    return Program(
        cost=np.concatenate([np.zeros(choices), np.tile(network.weights, slots)]),
        matrix=matrix.tocsr(),
        floor=np.concatenate([assigning.floor, np.ones(misses)]),
        ceiling=np.ones(choices + misses),
        integer=np.arange(choices + misses) < choices,
        whole_objective=True,
    )


def worst_program(network: BreachInstance) -> Program:
    """The paper's constraints, and a variable to minimise, which no slot's breach exceeds."""
    total = total_program(network)
    slots = network.slots
    unit = _worst_unit(network)

    on_choices = sparse.csr_array((slots, slots * network.sensors))
    on_misses = sparse.kron(sparse.eye_array(slots), -network.weights[None, :] / unit)
    less_breach = sparse.hstack([on_choices, on_misses])
    matrix = sparse.block_array([[total.matrix, None], [less_breach, np.ones((slots, 1))]])

    most_units = np.ceil(network.weights.sum() / unit) + 1
    is_whole = unit == common_step(network.weights)
    return Program(
        cost=np.append(np.zeros(len(total.cost)), unit),
        matrix=matrix.tocsr(),
        floor=np.concatenate([total.floor, np.zeros(slots)]),
        ceiling=np.append(total.ceiling, most_units),
        integer=np.append(total.integer, is_whole),
    )


def longest_program(network: BreachInstance, longest: int) -> Program:
    """A program that is feasible if no target need go unseen for over `longest` slots in a row.

    It has only the choices, and asks that every span of `longest + 1` slots sees every target.
    """
    _require_room(entries(network) * (longest + 1))
    slots = network.slots
    choices = slots * network.sensors

    assigning = _assigning(network)
    slots_back = np.subtract.outer(np.arange(slots), np.arange(slots)) % slots
    spans = sparse.csr_array(slots_back <= longest)
    seeing = sparse.kron(spans, _covers(network))
    return Program(
        cost=np.zeros(choices),
        matrix=sparse.vstack([assigning.matrix, seeing]).tocsr(),
        floor=np.concatenate([assigning.floor, np.ones(slots * network.targets)]),
        ceiling=np.ones(choices),
        integer=np.ones(choices, bool),
    )


def without_symmetry(network: BreachInstance, program: Program) -> Program:
    """Allow only one order of the same slots: that of their best-ranked sensors."""
    rank = _ranks(network)
    ceiling = program.ceiling.copy()
    ceiling[np.flatnonzero(_barred_choices(network, rank))] = 0
    program = dataclasses.replace(program, ceiling=ceiling)

    order_entries = (network.slots - 1) * network.sensors**2 / 2
    if network.goal == "longest" or not 0 < order_entries <= _MOST_ORDER_ENTRIES:
        return program

    ordering = _ordering(network, rank, len(ceiling))
    return dataclasses.replace(
        program,
        matrix=sparse.vstack([program.matrix, ordering.matrix], "csr"),
        floor=np.concatenate([program.floor, ordering.floor]),
    )


def without_worst_slot(
    network: BreachInstance, program: Program, assignment: Assignment, reached: float
) -> Program:
    """Narrow the worst program to the schedules that could beat an objective of `reached`.

    The `assignment` does not. So in none of them does a slot miss all that its worst slot misses.
    """
    slots = network.slots
    unseen = ~network.seen(assignment)
    missed = unseen[np.argmax(unseen @ network.weights)]

    on_choices = sparse.csr_array((slots, slots * network.sensors))
    on_misses = sparse.kron(sparse.eye_array(slots), -missed[None, :].astype(float))
    rows = sparse.hstack([on_choices, on_misses, sparse.csr_array((slots, 1))])
    most_units = min(np.ceil(reached / _worst_unit(network)) + 1, program.ceiling[-1])
    return dataclasses.replace(
        program,
        matrix=sparse.vstack([program.matrix, rows], "csr"),
        floor=np.concatenate([program.floor, np.full(slots, 1.0 - missed.sum())]),
        ceiling=np.append(program.ceiling[:-1], most_units),
    )


def assignment_of(network: BreachInstance, point: Float[np.ndarray, " variables"]) -> Assignment:
    """The assignment at a point of any of the programs."""
    choices = point[: network.slots * network.sensors]
    return repair(network, choices.reshape(network.slots, network.sensors) > 0.5)


def point_of(network: BreachInstance, assignment: Assignment) -> Float[np.ndarray, " variables"]:
    """A start for the total or the worst program, with its slots in the order that they keep."""
    active = np.arange(network.slots)[:, None] == assignment[None, :]
    best_ranks = np.where(active, _ranks(network), network.sensors).min(1)
    order = best_ranks.argsort()
    unseen = ~network.seen(assignment)[order]

    point = np.concatenate([active[order].ravel(), unseen.ravel()]).astype(float)
    if network.goal == "worst":
        worst = (unseen @ network.weights).max()
        point = np.append(point, worst / _worst_unit(network))
    return point


def _require_room(entries: int) -> None:
    size = _BYTES_PER_ENTRY * entries
    require_memory(size, "The program for this schedule", "use Auto() or Search()")


def _covers(network: BreachInstance) -> sparse.csr_array:
    """The paper's a[i, j], with a row for each target."""
    return sparse.csr_array(network.sees.T, dtype=float)


def _assigning(network: BreachInstance) -> _Constraints:
    """Equations (3) and (4): a sensor has at most one turn, and a slot at most `bandwidth` sensors.

    The first is an equality if the slots can hold every sensor, and the second if the sensors can
    fill every slot.
    """
    slots = network.slots
    sensors = network.sensors
    turns = sparse.kron(np.ones((1, slots)), sparse.eye_array(sensors))
    sizes = sparse.kron(sparse.eye_array(slots), np.ones((1, sensors)))
    one_turn = np.ones(sensors)
    full_size = np.full(slots, float(network.bandwidth))

    matrices = [-turns, -sizes]
    floors = [-one_turn, -full_size]
    if sensors <= network.capacity:
        matrices.append(turns)
        floors.append(one_turn)
    if sensors >= network.capacity:
        matrices.append(sizes)
        floors.append(full_size)
    return _Constraints(sparse.vstack(matrices), np.concatenate(floors))


def _worst_unit(network: BreachInstance) -> float:
    """The weight that counts as 1 in the rows for the worst slot, where tolerances are absolute."""
    weights = np.asarray(network.weights)
    finest = 2.0 ** np.ceil(np.log2(weights.max() / MOST_STEPS))
    return float(max(common_step(weights), finest))


def _ranks(network: BreachInstance) -> Int[np.ndarray, " sensors"]:
    """Each sensor's rank. Those that see most come first, since fixing them settles most."""
    order = np.argsort(-network.weight_seen(network.weights), kind="stable")
    return np.argsort(order)


def _barred_choices(
    network: BreachInstance, rank: Int[np.ndarray, " sensors"]
) -> Bool[np.ndarray, "slots sensors"]:
    """The choices that no schedule needs, once its slots are put in order."""
    slot = np.arange(network.slots)[:, None]
    if network.goal != "longest":
        return slot > rank  # the sensor of rank r is in the first r + 1 slots

    # Here the order of the slots matters, but the cycle can still be turned and mirrored.
    by_turning = (rank == 0) & (slot > 0)
    by_mirroring = (rank == 1) & (slot > network.slots // 2)
    return by_turning | by_mirroring


def _ordering(
    network: BreachInstance, rank: Int[np.ndarray, " sensors"], variables: int
) -> _Constraints:
    """Allow a sensor in a slot only if the slot before has a better-ranked one."""
    slots = network.slots
    earlier_slot = sparse.eye_array(slots - 1, slots)
    later_slot = sparse.eye_array(slots - 1, slots, k=1)
    better_ranked = sparse.csr_array(np.greater.outer(rank, rank)).astype(float)

    matrix = sparse.kron(earlier_slot, better_ranked, "csr")
    matrix -= sparse.kron(later_slot, sparse.eye_array(network.sensors))
    rows = matrix.shape[0]
    matrix.resize(rows, variables)
    return _Constraints(matrix, np.zeros(rows))

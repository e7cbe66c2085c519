"""The paper's integer program, and its forms for the worst slot and the longest breach.

The variables are x[k, i], for sensor i in slot k, and then z[k, j] = 1 − y[k, j], for target j
unseen in slot k.
"""

import dataclasses

import numpy as np
from jaxtyping import Float
from scipy import sparse

from sensorjax.breach.instance import Assignment, BreachInstance
from sensorjax.breach.repair import repair
from sensorjax.core.arrays import Csr
from sensorjax.core.memory import require_memory
from sensorjax.core.multiples import common_step
from sensorjax.core.programs.program import Program

_MOST_ORDER_ENTRIES = 100_000
_MOST_UNITS = 2**20


def merged(network: BreachInstance, reached: float) -> BreachInstance:
    """The same problem with one target for all that share their sensors, and none of weight 0.

    No schedule that beats the objective `reached` misses a heavier target, so weights are capped.
    """
    matters = network.weights > 0
    sees = np.asarray(network.sees)[:, matters]
    words = np.ascontiguousarray(np.packbits(sees, axis=0).T)
    keys = words.view(f"V{words.shape[1]}").ravel()
    _, first, group = np.unique(keys, return_index=True, return_inverse=True)
    weights = np.bincount(group, network.weights[matters], len(first))
    if network.goal != "longest":
        weights = weights.clip(max=2 * reached)
    return dataclasses.replace(network, sees=sees[:, first], weights=weights, unit_weights=False)


def entries(network: BreachInstance) -> int:
    """About how many non-zeros the program has."""
    return network.slots * (int(network.sees.sum()) + network.targets + 4 * network.sensors)


def total_program(network: BreachInstance) -> Program:
    """Equations (1) to (6). With x whole, z need not be declared so."""
    slots = network.slots
    unseen = network.slots * network.targets
    assigning, floor = _assigning(network, entries(network))
    covering = sparse.kron(sparse.eye_array(slots), _covers(network))
    matrix = sparse.block_array([[assigning, None], [covering, sparse.eye_array(unseen)]])
    choices = slots * network.sensors
    return Program(
        cost=np.r_[np.zeros(choices), np.tile(network.weights, slots)],
        matrix=matrix.tocsr(),
        floor=np.r_[floor, np.ones(unseen)],
        ceiling=np.ones(choices + unseen),
        integer=np.arange(choices + unseen) < choices,
        whole_objective=True,
    )


def worst_program(network: BreachInstance) -> Program:
    """One more variable, which is at least the breach of each slot."""
    total = total_program(network)
    slots = network.slots
    unit = worst_unit(network)
    sums = sparse.kron(sparse.eye_array(slots), -network.weights[None, :] / unit)
    sums = sparse.hstack([sparse.csr_array((slots, slots * network.sensors)), sums])
    matrix = sparse.block_array([[total.matrix, None], [sums, np.ones((slots, 1))]])
    return Program(
        cost=np.r_[np.zeros(len(total.cost)), unit],
        matrix=matrix.tocsr(),
        floor=np.r_[total.floor, np.zeros(slots)],
        ceiling=np.r_[total.ceiling, np.ceil(network.weights.sum() / unit) + 1],
        integer=np.r_[total.integer, unit == common_step(network.weights)],
    )


def worst_unit(network: BreachInstance) -> float:
    """The weight that counts as 1 in the program's rows, where tolerances are absolute."""
    weights = np.asarray(network.weights)
    return float(max(common_step(weights), 2.0 ** np.floor(np.log2(weights.sum() / _MOST_UNITS))))


def longest_program(network: BreachInstance, longest: int) -> Program:
    """Feasible if no target need go unseen for more than `longest` slots in a row."""
    slots = network.slots
    choices = network.slots * network.sensors
    assigning, floor = _assigning(network, entries(network) * (longest + 1))
    spans = np.subtract.outer(np.arange(slots), np.arange(slots)) % slots <= longest
    covering = sparse.kron(sparse.csr_array(spans), _covers(network))
    matrix = sparse.vstack([assigning, covering])
    floor = np.r_[floor, np.ones(slots * network.targets)]
    return Program(
        np.zeros(choices), matrix.tocsr(), floor, np.ones(choices), np.ones(choices, bool)
    )


def without_symmetry(network: BreachInstance, program: Program) -> Program:
    """Keep one of the orders in which the same slots can be listed: by their best-ranked sensors.

    So the sensor of rank r is in the first r + 1 slots, and only after a slot with a better one.
    Where the order of slots matters, the cycle can still be turned and mirrored.
    """
    slots = network.slots
    sensors = network.sensors
    rank = _ranks(network)
    slot = np.arange(slots)[:, None]
    if network.goal == "longest":
        barred = ((rank == 0) & (slot > 0)) | ((rank == 1) & (slot > slots // 2))
    else:
        barred = slot > rank
    ceiling = program.ceiling.copy()
    ceiling[: barred.size][barred.ravel()] = 0
    program = dataclasses.replace(program, ceiling=ceiling)
    if network.goal == "longest" or not 0 < (slots - 1) * sensors**2 / 2 <= _MOST_ORDER_ENTRIES:
        return program
    better = sparse.csr_array(np.greater.outer(rank, rank)).astype(float)
    rows = sparse.kron(sparse.eye_array(slots - 1, slots), better, "csr")
    rows -= sparse.kron(sparse.eye_array(slots - 1, slots, k=1), sparse.eye_array(sensors))
    rows.resize(rows.shape[0], len(ceiling))
    matrix = sparse.vstack([program.matrix, rows], "csr")
    floor = np.zeros(rows.shape[0])
    return dataclasses.replace(program, matrix=matrix, floor=np.r_[program.floor, floor])


def assignment_of(network: BreachInstance, point: Float[np.ndarray, " variables"]) -> Assignment:
    choices = point[: network.slots * network.sensors]
    return repair(network, choices.reshape(network.slots, network.sensors) > 0.5)


def point_of(network: BreachInstance, assignment: Assignment) -> Float[np.ndarray, " variables"]:
    """A start for the total or the worst program, with its slots in the order that they keep."""
    active = np.arange(network.slots)[:, None] == assignment[None, :]
    order = np.where(active, _ranks(network), network.sensors).min(1).argsort()
    unseen = ~network.seen(assignment)[order]
    point = np.r_[active[order].ravel(), unseen.ravel()].astype(float)
    if network.goal == "worst":
        return np.r_[point, (unseen @ network.weights).max() / worst_unit(network)]
    return point


def _ranks(network: BreachInstance) -> np.ndarray:
    """Sensors that see most come first, since fixing them settles most."""
    return np.argsort(np.argsort(-network.sizes(network.weights), kind="stable"))


def _covers(network: BreachInstance) -> sparse.csr_array:
    return sparse.csr_array(network.sees.T, dtype=float)


def _assigning(network: BreachInstance, size: int) -> tuple[Csr, Float[np.ndarray, " rows"]]:
    """Equations (3) and (4), each as a pair of inequalities where it is an equality."""
    require_memory(400.0 * size, "The program for this schedule", "use Auto() or Search()")
    slots = network.slots
    sensors = network.sensors
    width = network.bandwidth
    turns = sparse.kron(np.ones((1, slots)), sparse.eye_array(sensors))
    sizes = sparse.kron(sparse.eye_array(slots), np.ones((1, sensors)))
    rows = [(-turns, np.full(sensors, -1.0)), (-sizes, np.full(slots, -float(width)))]
    if sensors <= network.capacity:
        rows.append((turns, np.ones(sensors)))
    if sensors >= network.capacity:
        rows.append((sizes, np.full(slots, float(width))))
    matrices, floors = zip(*rows, strict=True)
    return sparse.vstack(matrices), np.concatenate(floors)

"""Proofs for narrow slots, from a table of every group of sensors that could fill one.

The paper's program has a weak relaxation. Choosing disjoint groups has a strong one, and its duals
rule out all but a few of the groups, which an integer program then settles.
"""

import math

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from sensorjax.breach.bounds import tightened
from sensorjax.breach.formulation import merged
from sensorjax.breach.instance import Assignment, BreachInstance
from sensorjax.breach.repair import repair
from sensorjax.core.deadline import Deadline
from sensorjax.core.incumbent import Incumbent
from sensorjax.core.programs.program import Program
from sensorjax.core.programs.solve import solve_program

Groups = Int[np.ndarray, "groups bandwidth"]
"""Sensors by index. A smaller group is padded with the number of sensors."""

_MOST_ENTRIES = 8_000_000  # in the table
_MOST_WORK = 1e9  # places in the table × targets
_PRICED_AT_ONCE = 400
_MOST_IN_PROGRAM = 30_000


def can_list_groups(network: BreachInstance) -> bool:
    if network.goal == "longest" or network.bandwidth > 16:
        return False
    places = network.bandwidth * sum(math.comb(network.sensors, size) for size in _sizes(network))
    return places <= _MOST_ENTRIES and places * network.targets <= _MOST_WORK


def solve_by_groups(
    instance: BreachInstance, incumbent: Incumbent[Assignment], deadline: Deadline
) -> None:
    """Improve the incumbent and its bound."""
    network = merged(instance)
    groups = np.concatenate([_groups(network, size) for size in _sizes(network)])
    seen, everything = _weight_seen(network, groups), float(network.weights.sum())

    def beat(groups: Groups, value: np.ndarray, floor: float) -> float:
        chosen, most = _pack(network, groups, value, floor, deadline)
        if chosen is not None:
            preferences = np.zeros((network.slots, network.sensors + 1), bool)
            preferences[np.arange(len(chosen))[:, None], chosen] = True
            incumbent.offer(repair(network, preferences[:, :-1]))
        return most

    if network.goal == "total":
        whole = network.slots * everything
        least = whole - beat(groups, seen, whole - incumbent.objective)
        if least >= incumbent.objective - 1e-9 * whole:
            incumbent.offer_bound(incumbent.objective)
        elif math.isfinite(least):
            incumbent.offer_bound(tightened(instance, least))
        return
    while not incumbent.proved:  # are there enough disjoint groups that each beat the worst slot?
        worst = incumbent.objective
        good = groups[everything - seen < worst - 1e-12 * everything]
        if beat(good, np.ones(len(good)), network.slots - 1) < network.slots - 1e-3:
            incumbent.offer_bound(worst)
        elif incumbent.objective == worst:
            return


def _pack(
    network: BreachInstance,
    groups: Groups,
    value: Float[np.ndarray, " groups"],
    floor: float,
    deadline: Deadline,
) -> tuple[Groups | None, float]:
    """Disjoint groups, one to a slot, that may be worth more than `floor`; and a value that no
    choice passes, which is at least `floor`."""
    if not len(groups):
        return None, floor
    margin = 1e-9 * network.slots * value.max()
    step = 1 - 1e-3 if np.all(value % 1 == 0) and floor % 1 == 0 else margin
    pool, most, reduced = np.zeros(0, int), math.inf, value
    while not deadline.passed:
        fresh = np.setdiff1d(_greatest(reduced, _PRICED_AT_ONCE), pool)
        fresh = fresh[reduced[fresh] > margin]
        if not len(fresh):
            break
        pool = np.r_[pool, fresh]
        program = _packing(network, groups[pool], value[pool])
        duals = solve_program(program.relaxed(), deadline).duals
        if duals is None:
            return None, math.inf
        reduced = value - np.r_[duals[:-1], 0][groups].sum(1) - duals[-1]
        most = -program.floor @ duals + network.slots * max(reduced.max(), 0)
        if most < floor + step:
            return None, floor
    # Taking a group loses at least its reduced value from the bound.
    unfixed = np.flatnonzero(most + np.minimum(reduced, 0) >= floor + step - margin)
    if len(unfixed) > _MOST_IN_PROGRAM or deadline.passed:
        return None, most
    outcome = solve_program(_packing(network, groups[unfixed], value[unfixed]), deadline)
    chosen = None if outcome.x is None else groups[unfixed[outcome.x > 0.5]]
    return chosen, max(floor, min(most, -outcome.bound))


def _packing(
    network: BreachInstance, groups: Groups, value: Float[np.ndarray, " groups"]
) -> Program:
    """A row for each sensor, and a last one that counts the slots."""
    count, sensors = len(groups), network.sensors
    group, place = np.nonzero(groups < sensors)
    rows, columns = np.r_[groups[group, place], np.full(count, sensors)], np.r_[group, :count]
    matrix = sparse.csr_array((-np.ones(len(rows)), (rows, columns)), shape=(sensors + 1, count))
    floor = -np.r_[np.ones(sensors), network.slots]
    # A ceiling of 1 would take a share of the duals, so it is left to the rows.
    return Program(-value, matrix, floor, np.full(count, 2.0), np.ones(count, bool))


def _sizes(network: BreachInstance) -> range:
    width = network.bandwidth
    return range(width - max(network.capacity - network.sensors, 0), width + 1)


def _groups(network: BreachInstance, size: int) -> Groups:
    """Every choice of `size` sensors, built a place at a time."""
    groups = np.full((1, network.bandwidth), network.sensors, np.int32)
    last = np.full(1, -1)
    for place in range(size):
        options = network.sensors - (size - place) - last
        groups = groups.repeat(options, 0)
        last = np.arange(len(groups)) + (last + 1 + options - options.cumsum()).repeat(options)
        groups[:, place] = last
    return groups


def _weight_seen(network: BreachInstance, groups: Groups) -> Float[np.ndarray, " groups"]:
    """Eight targets at a time, through a table of the weight of each byte."""
    octets = np.packbits(np.pad(network.sees, ((0, 1), (0, 0))), axis=1).T
    weights = np.pad(network.weights, (0, -network.targets % 8)).reshape(-1, 8)
    tables = weights @ np.unpackbits(np.arange(256, dtype=np.uint8)[None, :], axis=0)
    places, total = np.ascontiguousarray(groups.T, np.intp), np.zeros(len(groups))
    for octet, table in zip(octets, tables, strict=True):
        total += table[np.bitwise_or.reduce(octet[places])]
    return total


def _greatest(values: Float[np.ndarray, " n"], count: int) -> Int[np.ndarray, " count"]:
    """The best of each of `count` strides through the table. Neighbours in it share most of their
    sensors, so the best of all would be too much alike."""
    count = min(count, len(values))
    padded = np.pad(values, (0, -len(values) % count), constant_values=-np.inf).reshape(count, -1)
    best = np.arange(count) * padded.shape[1] + padded.argmax(1)
    return best[best < len(values)]

"""Proofs for narrow slots, from a table of every group of sensors that could fill one.

The paper's program has a weak relaxation. Choosing disjoint groups has a strong one, and its duals
rule out all but a few of the groups, which an integer program then settles.
"""

import math

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from sensorjax.breach.formulation import merged
from sensorjax.breach.instance import Assignment, BreachInstance
from sensorjax.breach.repair import repair
from sensorjax.core.arrays import TOLERANCE
from sensorjax.core.deadline import Deadline
from sensorjax.core.incumbent import Incumbent
from sensorjax.core.multiples import common_step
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
    network = merged(instance, incumbent.objective)
    groups = np.concatenate([_groups(network, size) for size in _sizes(network)])
    unseen = _weight_unseen(network, groups)

    def beat(groups: Groups, loss: Float[np.ndarray, " groups"], cutoff: float) -> float:
        chosen, least = _pack(network, groups, loss, cutoff, deadline)
        if chosen is not None:
            preferences = np.zeros((network.slots, network.sensors + 1), bool)
            preferences[np.arange(network.slots)[:, None], chosen[: network.slots]] = True
            incumbent.offer(repair(network, preferences[:, :-1]))
        return least

    if network.goal == "total":
        useful = unseen < (total := incumbent.objective)
        return incumbent.offer_bound(beat(groups[useful], unseen[useful], total))
    while not incumbent.proved:  # are there enough disjoint groups that each beat the worst slot?
        worst = incumbent.objective
        good = groups[unseen < worst * (1 - 1e-12)]
        if beat(good, np.zeros(len(good)), 1) > 0.5:
            incumbent.offer_bound(worst)
        elif incumbent.objective == worst:
            break
    return None


def _pack(
    network: BreachInstance,
    groups: Groups,
    loss: Float[np.ndarray, " groups"],
    cutoff: float,
    deadline: Deadline,
) -> tuple[Groups | None, float]:
    """Disjoint groups, one for each slot, that may lose less than `cutoff` in all; and a bound on
    the loss of any such choice, which is at most `cutoff`.

    In the linear program a slot may stay empty, at a loss of `cutoff`.
    """
    if not len(groups):
        return None, cutoff
    value, margin = cutoff - loss, 1e-13 * network.slots * cutoff  # for the rounding of the sums
    step = float(common_step(np.r_[network.weights, cutoff])) if loss.any() else cutoff
    better = cutoff - max(step, TOLERANCE / 2 * cutoff)  # the most that a better choice loses
    unbeaten = cutoff if step >= TOLERANCE / 2 * cutoff else better  # the bound, if there is none
    pool = np.zeros(0, int)
    least = 0.0
    reduced = value
    while not deadline.passed:
        fresh = np.setdiff1d(_greatest(reduced, _PRICED_AT_ONCE), pool)
        fresh = fresh[reduced[fresh] > 100 * margin]
        if not len(fresh):
            break
        pool = np.r_[pool, fresh]
        program = _packing(network, groups[pool], -value[pool], fill=False)
        duals = solve_program(program.relaxed(), deadline).duals
        if duals is None:
            return None, 0.0
        reduced = value - np.r_[duals[:-1], 0][groups].sum(1) - duals[-1]
        least = network.slots * (cutoff - max(reduced.max(), 0)) + program.floor @ duals - margin
        if least > better:
            return None, unbeaten
    # Taking a group adds at least its reduced cost to the bound.
    unfixed = np.flatnonzero(least - np.minimum(reduced, 0) <= better + margin)
    if len(unfixed) > _MOST_IN_PROGRAM or deadline.passed:
        return None, least
    program = _packing(network, groups[unfixed], loss[unfixed], fill=True)
    outcome = solve_program(program, deadline, reached=cutoff)
    chosen = None if outcome.x is None else groups[unfixed[outcome.x > 0.5]]
    return chosen, min(unbeaten, max(least, outcome.bound))


def _packing(
    network: BreachInstance, groups: Groups, cost: Float[np.ndarray, " groups"], *, fill: bool
) -> Program:
    """A row for each sensor, and a last one that counts the slots: all of them, to `fill`."""
    count = len(groups)
    sensors = network.sensors
    group, place = np.nonzero(groups < sensors)
    rows = np.r_[groups[group, place], np.full(count, sensors)]
    columns = np.r_[group, :count]
    signs = np.where((rows == sensors) & fill, 1.0, -1.0)
    matrix = sparse.csr_array((signs, (rows, columns)), shape=(sensors + 1, count))
    floor = np.r_[-np.ones(sensors), network.slots if fill else -network.slots]
    # A ceiling of 1 would take a share of the duals, so it is left to the rows.
    return Program(cost, matrix, floor, np.full(count, 2.0), np.ones(count, bool))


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


def _weight_unseen(network: BreachInstance, groups: Groups) -> Float[np.ndarray, " groups"]:
    """Eight targets at a time, through a table of the weight of each byte."""
    octets = np.packbits(np.pad(network.sees, ((0, 1), (0, 0))), axis=1).T
    weights = np.pad(network.weights, (0, -network.targets % 8)).reshape(-1, 8)
    tables = weights @ np.unpackbits(np.arange(256, dtype=np.uint8)[None, :], axis=0)
    places = np.ascontiguousarray(groups.T, np.intp)
    total = np.zeros(len(groups))
    for octet, table in zip(octets, tables, strict=True):
        total += table[~np.bitwise_or.reduce(octet[places])]
    return total


def _greatest(values: Float[np.ndarray, " n"], count: int) -> Int[np.ndarray, " count"]:
    """The best of each of `count` strides through the table. Neighbours in it share most of their
    sensors, so the best of all would be too much alike."""
    count = min(count, len(values))
    padded = np.pad(values, (0, -len(values) % count), constant_values=-np.inf).reshape(count, -1)
    best = np.arange(count) * padded.shape[1] + padded.argmax(1)
    return best[best < len(values)]

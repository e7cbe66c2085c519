"""Proofs for narrow slots, from a table of every group of sensors that could fill one.

Cheng, Ruan and Wu's program has a weak relaxation. Choosing disjoint groups, which is set packing,
has a strong one. Its duals rule out all but a few of the groups, which an integer program then
settles.
"""

import math
from typing import NamedTuple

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

_WIDEST = 16
"""The most sensors in a group."""
_MOST_ENTRIES = 8_000_000
"""The most entries in the table, which sets its memory."""
_MOST_WORK = 1e9
"""The most entries × targets, which sets the time to work out what each group leaves unseen."""

_PRICED_AT_ONCE = 400
"""The most groups that enter the linear program in a round."""
_MOST_IN_PROGRAM = 30_000
"""The most groups for which the integer program is tried."""

_ROUNDING = 1e-13
"""The relative error of a sum, for each slot."""
_LEAST_PROFIT = 100
"""A group enters the linear program only if it gains so many times that error."""
_CLEARLY_LESS = 1 - 1e-12
"""A group beats the worst slot if it leaves less than this part as much unseen."""


class _Packing(NamedTuple):
    """The outcome of a search for disjoint groups, one for each slot."""

    chosen: Groups | None
    bound: float
    """No such choice loses less than this, which is at most the cutoff."""


class _Relaxed(NamedTuple):
    """What the linear program for such a choice has shown."""

    bound: float
    reduced_cost: Float[np.ndarray, " groups"]
    """Taking a group adds at least this much to the bound."""


def can_list_groups(network: BreachInstance) -> bool:
    """Whether the table suits the goal, and is small enough to build."""
    if network.goal == "longest" or network.bandwidth > _WIDEST:
        return False
    groups = sum(math.comb(network.sensors, size) for size in _group_sizes(network))
    entries = network.bandwidth * groups
    return entries <= _MOST_ENTRIES and entries * network.targets <= _MOST_WORK


def solve_by_groups(
    instance: BreachInstance, incumbent: Incumbent[Assignment], deadline: Deadline
) -> None:
    """Improve the incumbent and its bound, for the total or the worst breach."""
    network = merged(instance, incumbent.objective)
    groups = np.concatenate([_groups_of_size(network, size) for size in _group_sizes(network)])
    unseen = _weight_unseen(network, groups)

    if network.goal == "total":
        total = incumbent.objective
        useful = unseen < total
        packing = _pack(network, groups[useful], unseen[useful], total, deadline)
        _offer(network, incumbent, packing.chosen)
        incumbent.offer_bound(packing.bound)
        return

    # Are there enough disjoint groups that each beat the worst slot? Those lose nothing, so a
    # bound at the cutoff of 1 says that there are not.
    while not incumbent.proved:
        worst = incumbent.objective
        good = groups[unseen < worst * _CLEARLY_LESS]
        packing = _pack(network, good, np.zeros(len(good)), 1, deadline)
        _offer(network, incumbent, packing.chosen)
        if packing.bound > 0.5:
            incumbent.offer_bound(worst)
        elif incumbent.objective == worst:
            return


def _offer(
    network: BreachInstance, incumbent: Incumbent[Assignment], chosen: Groups | None
) -> None:
    """Offer the assignment that gives each slot one of the `chosen` groups, if there are any."""
    if chosen is None:
        return
    slots = np.arange(network.slots)
    in_slot = np.zeros((network.slots, network.sensors + 1), bool)  # the last column is padding
    in_slot[slots[:, None], chosen[: network.slots]] = True
    incumbent.offer(repair(network, in_slot[:, :-1]))


def _pack(
    network: BreachInstance,
    groups: Groups,
    loss: Float[np.ndarray, " groups"],
    cutoff: float,
    deadline: Deadline,
) -> _Packing:
    """Look for disjoint groups, one for each slot, that lose less than `cutoff` in all."""
    if not len(groups):
        return _Packing(None, cutoff)

    # A better choice loses at most `aim`. If there is none, then `unbeaten` is a bound.
    step = cutoff
    if loss.any():
        step = float(common_step(np.append(network.weights, cutoff)))
    tolerance = TOLERANCE / 2 * cutoff
    aim = cutoff - max(step, tolerance)
    unbeaten = cutoff if step >= tolerance else aim

    relaxed = _relax(network, groups, loss, cutoff, aim, deadline)
    if relaxed is None:
        return _Packing(None, 0.0)
    if relaxed.bound > aim:
        return _Packing(None, unbeaten)

    bound_with_group = relaxed.bound + relaxed.reduced_cost
    still_open = np.flatnonzero(bound_with_group <= aim + _margin(network, cutoff))
    if len(still_open) > _MOST_IN_PROGRAM or deadline.passed:
        return _Packing(None, relaxed.bound)

    program = _packing_program(network, groups[still_open], loss[still_open], fill=True)
    outcome = solve_program(program, deadline, reached=cutoff)
    chosen = None
    if outcome.x is not None:
        chosen = groups[still_open[outcome.x > 0.5]]
    return _Packing(chosen, min(unbeaten, max(relaxed.bound, outcome.bound)))


def _relax(
    network: BreachInstance,
    groups: Groups,
    loss: Float[np.ndarray, " groups"],
    cutoff: float,
    aim: float,
    deadline: Deadline,
) -> _Relaxed | None:
    """Solve the linear program by column generation, or until its bound passes `aim`.

    A slot may stay empty in it, at a loss of `cutoff`. Returns `None` if the solver gives up.
    """
    margin = _margin(network, cutoff)
    saving = cutoff - loss  # over an empty slot
    profit = saving  # the saving, less the duals of the group's sensors and of a slot
    pool = np.zeros(0, int)
    bound = 0.0
    while bound <= aim and not deadline.passed:
        entering = np.setdiff1d(_spread_greatest(profit, _PRICED_AT_ONCE), pool)
        entering = entering[profit[entering] > _LEAST_PROFIT * margin]
        if not len(entering):
            break
        pool = np.concatenate([pool, entering])

        program = _packing_program(network, groups[pool], -saving[pool], fill=False)
        duals = solve_program(program.relaxed(), deadline).duals
        if duals is None:
            return None
        sensor_duals = np.append(duals[:-1], 0)  # padding costs nothing
        profit = saving - sensor_duals[groups].sum(1) - duals[-1]

        # The Lagrangian bound, in which every slot takes the most profitable group.
        slot_loss = cutoff - max(profit.max(), 0)
        bound = network.slots * slot_loss + program.floor @ duals - margin
    return _Relaxed(bound, reduced_cost=-np.minimum(profit, 0))


def _margin(network: BreachInstance, cutoff: float) -> float:
    """An allowance for the rounding of the sums in a bound."""
    return _ROUNDING * network.slots * cutoff


def _packing_program(
    network: BreachInstance, groups: Groups, cost: Float[np.ndarray, " groups"], *, fill: bool
) -> Program:
    """The program that chooses disjoint groups, with a 0-1 variable for each.

    It has a row for each sensor, and a last one that counts the groups: at least as many as there
    are slots if it must `fill` them, and otherwise at most as many.
    """
    count = len(groups)
    sensors = network.sensors
    count_sign = 1.0 if fill else -1.0
    group, place = np.nonzero(groups < sensors)

    rows = np.concatenate([groups[group, place], np.full(count, sensors)])
    columns = np.concatenate([group, np.arange(count)])
    values = np.where(rows == sensors, count_sign, -1.0)
    return Program(
        cost=cost,
        matrix=sparse.csr_array((values, (rows, columns)), shape=(sensors + 1, count)),
        floor=np.append(-np.ones(sensors), count_sign * network.slots),
        # A ceiling of 1 would take a share of the duals, so it is left to the rows.
        ceiling=np.full(count, 2.0),
        integer=np.ones(count, bool),
    )


def _group_sizes(network: BreachInstance) -> range:
    """The numbers of sensors that a slot can have."""
    free_places = max(network.capacity - network.sensors, 0)
    return range(network.bandwidth - free_places, network.bandwidth + 1)


def _groups_of_size(network: BreachInstance, size: int) -> Groups:
    """Every choice of `size` sensors, in lexical order, built a place at a time."""
    groups = np.full((1, network.bandwidth), network.sensors, np.int32)
    previous = np.full(1, -1)
    for place in range(size):
        # Each group goes on with any later sensor that leaves enough for its remaining places.
        highest = network.sensors - (size - place)
        options = highest - previous
        groups = groups.repeat(options, 0)

        first_copy = options.cumsum() - options
        previous = np.arange(len(groups)) + (previous + 1 - first_copy).repeat(options)
        groups[:, place] = previous
    return groups


def _weight_unseen(network: BreachInstance, groups: Groups) -> Float[np.ndarray, " groups"]:
    """The weight that each group leaves unseen.

    It takes eight targets at a time, through a table of the weight of each byte.
    """
    sees = np.pad(network.sees, ((0, 1), (0, 0)))  # padding sees nothing
    bytes_seen = np.packbits(sees, axis=1).T

    weights = np.pad(network.weights, (0, -network.targets % 8)).reshape(-1, 8)
    bits_of_bytes = np.unpackbits(np.arange(256, dtype=np.uint8)[None, :], axis=0)
    byte_weights = weights @ bits_of_bytes

    members = np.ascontiguousarray(groups.T, np.intp)
    unseen = np.zeros(len(groups))
    for byte_of_sensor, weight_of_byte in zip(bytes_seen, byte_weights, strict=True):
        byte_of_group = np.bitwise_or.reduce(byte_of_sensor[members])
        unseen += weight_of_byte[~byte_of_group]
    return unseen


def _spread_greatest(values: Float[np.ndarray, " groups"], count: int) -> Int[np.ndarray, " some"]:
    """The place of the greatest value in each of `count` stretches of the table.

    Neighbours in it share most of their sensors, so the greatest of all would be too much alike.
    """
    count = min(count, len(values))
    padded = np.pad(values, (0, -len(values) % count), constant_values=-np.inf)
    stretches = padded.reshape(count, -1)
    best = np.arange(count) * stretches.shape[1] + stretches.argmax(1)
    return best[best < len(values)]

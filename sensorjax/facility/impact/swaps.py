"""Kernels that build a plan greedily, and improve it by swaps.

Each row knows its two nearest sensors, and each sensor what its removal would lose. One pass over
a free column's rows then weighs its swap with every sensor at once (Whitaker's fast interchange).
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float64, Int32, Int64, UInt32

from sensorjax.core.kernels.compiled import kernel, subroutine
from sensorjax.core.kernels.intrinsics import signed, unsigned
from sensorjax.core.kernels.xorshift import uniform
from sensorjax.cover.lists import Counts, Flags, Floats, Indices, remove_item
from sensorjax.cover.rules import Counters
from sensorjax.cover.rules.counters import change_load, has_room
from sensorjax.cover.search.state import Seed, draw
from sensorjax.cover.tournament import Tree, has_keys, least, set_key
from sensorjax.facility.impact.table import ValuedLists

# Places in `SwapState.sums`: the plan's total impact, its cost, and the best plan's total.
TOTAL, SPENT, BEST = range(3)
# Places in `SwapState.counts`: the number of sensors, and the last candidate that was tried.
_SIZE, _CURSOR = range(2)

_ROUNDING = 1e-12
"""A gain of less than this share of the total is none."""


class SwapInput(NamedTuple):
    """An impact table, as a chain reads it."""

    by_row: ValuedLists
    """Each row's list is in rising order of impact."""
    by_column: ValuedLists
    fallback: Float64[np.ndarray, " rows"]
    cost: Float64[np.ndarray, " columns"]
    budget: float


class SwapState(NamedTuple):
    """A plan, with all that is needed to weigh a swap quickly.

    A row with too few sensors in its list has the fallback, whose index is past the columns'.
    """

    chosen: Bool[np.ndarray, " columns"]
    sensors: UInt32[np.ndarray, " columns"]
    """The chosen columns come first."""
    nearest: Float64[np.ndarray, " rows"]
    """Each row's impact from its nearest sensor."""
    second: Float64[np.ndarray, " rows"]
    """Each row's impact without that sensor."""
    owner: UInt32[np.ndarray, " rows"]
    """Each row's nearest sensor."""
    loss: Float64[np.ndarray, " columns+1"]
    """By how much the total would rise without each sensor."""
    refund: Float64[np.ndarray, " columns+1"]
    """The part of each loss that the column on trial would make up."""
    load: Int32[np.ndarray, " counters"]
    best: Bool[np.ndarray, " columns"]
    counts: Int64[np.ndarray, " 2"]
    sums: Float64[np.ndarray, " 3"]
    seed: Seed


@kernel
def construct(
    given: SwapInput, counters: Counters, state: SwapState, appeal: Floats, merits: Tree
) -> None:
    """Add the column whose gain times its `appeal` is greatest, until none fits and gains.

    Gains only fall. So `merits` holds minus a bound on each, which is renewed when it comes to the
    top.
    """
    start, rows = given.by_column.lists
    impacts = given.by_column.values
    while has_keys(merits):
        column = least(merits)
        gain = 0.0
        is_affordable = state.sums[SPENT] + given.cost[column] <= given.budget
        if is_affordable and has_room(counters, state.load, column):
            for k in range(start[column], start[column + 1]):
                gain += max(state.nearest[rows[k]] - impacts[k], 0.0)

        set_key(merits, column, -gain * appeal[column] if gain > 0 else np.inf)
        if gain > 0 and least(merits) == column:
            set_key(merits, column, np.inf)
            _flip(given, counters, state, column)


@kernel
def anneal(
    given: SwapInput,
    counters: Counters,
    state: SwapState,
    candidates: Indices,
    steps: int,
    temperature: float,
    budget_multiplier: float,
) -> int:
    """Try the next so many `candidates`, and return how many moves were made.

    A free column is added, or swapped for the sensor that suits it best. With a multiplier on what
    is spent, a sensor may also be dropped, to make room for others.
    """
    counts = state.counts
    sums = state.sums
    moves = 0
    for _ in range(steps):
        counts[_CURSOR] = (counts[_CURSOR] + 1) % len(candidates)
        column = signed(candidates[counts[_CURSOR]])

        # By Metropolis's rule, a move is made if it raises the total by less than this.
        most_rise = -temperature * math.log(uniform(draw(state.seed))) - _ROUNDING * sums[TOTAL]
        if state.chosen[column]:
            rise = state.loss[column] - budget_multiplier * given.cost[column]
            is_moving = budget_multiplier > 0 and rise < most_rise
            leaving = -1
        else:
            is_moving, leaving = _best_move(
                given, counters, state, column, budget_multiplier, most_rise
            )
        if not is_moving:
            continue

        moves += 1
        while column >= 0:  # a loop over the pair, so that `_flip` is compiled in only once
            _flip(given, counters, state, column)
            column = leaving
            leaving = -1

        if sums[TOTAL] < sums[BEST] * (1 - _ROUNDING):
            sums[BEST] = sums[TOTAL]
            for index in range(len(state.best)):
                state.best[index] = state.chosen[index]
    return moves


@subroutine
def _best_move(
    given: SwapInput,
    counters: Counters,
    state: SwapState,
    column: int,
    budget_multiplier: float,
    most_rise: float,
) -> tuple[bool, int]:
    """Find the best way to add a free column.

    Returns:
        Whether any way raises the total by less than `most_rise`, and the sensor that then leaves,
        or -1 if none need.
    """
    start, rows = given.by_column.lists
    impacts = given.by_column.values
    cost = given.cost
    refund = state.refund

    rise_if_added = budget_multiplier * cost[column]
    for k in range(start[column], start[column + 1]):
        row = rows[k]
        impact = impacts[k]
        second = state.second[row]
        if impact < second:
            nearest = state.nearest[row]
            rise_if_added -= max(nearest - impact, 0.0)
            refund[state.owner[row]] += second - max(nearest, impact)

    found = False
    leaving = -1
    overspent = state.sums[SPENT] + cost[column] - given.budget
    if overspent <= 0 and rise_if_added < most_rise and has_room(counters, state.load, column):
        found = True
        most_rise = rise_if_added

    for place in range(state.counts[_SIZE]):
        sensor = unsigned(state.sensors[place])
        saving = budget_multiplier * cost[sensor]
        rise = rise_if_added + state.loss[sensor] - refund[sensor] - saving
        refund[sensor] = 0
        is_better = rise < most_rise and overspent <= cost[sensor]
        if is_better and _has_room_without(counters, state.load, column, signed(sensor)):
            found = True
            most_rise = rise
            leaving = signed(sensor)
    return found, leaving


@subroutine
def _has_room_without(counters: Counters, load: Counts, column: int, leaving: int) -> bool:
    """Whether the rules allow this column once the sensor `leaving` has gone."""
    start, needed = counters.depends_on
    filled_start, filled = counters.fills
    for k in range(start[column], start[column + 1]):
        counter = needed[k]
        room_left = counters.room[counter] - load[counter]
        if room_left == 0:
            for at in range(filled_start[leaving], filled_start[leaving + 1]):
                if filled[at] == counter:
                    room_left += 1
        if room_left <= 0:
            return False
    return True


@subroutine
def _flip(given: SwapInput, counters: Counters, state: SwapState, column: int) -> None:
    """Add a free column, or drop a chosen one."""
    is_adding = not state.chosen[column]
    step = 1 if is_adding else -1
    size = signed(state.counts[_SIZE])
    if is_adding:
        state.sensors[size] = column
    else:
        remove_item(state.sensors, 0, size - 1, column)
    state.counts[_SIZE] = size + step
    state.chosen[column] = is_adding
    state.sums[SPENT] += step * given.cost[column]
    change_load(counters.fills, state.load, column, step)

    start, rows = given.by_column.lists
    impacts = given.by_column.values
    for k in range(start[column], start[column + 1]):
        row = rows[k]
        impact = impacts[k]
        nearest = state.nearest[row]
        second = state.second[row]
        owner = signed(state.owner[row])
        if impact > second:
            continue

        state.loss[owner] -= second - nearest
        if not is_adding:
            owner, nearest, second = _two_nearest(given, state.chosen, row)
        elif impact < nearest:
            second = nearest
            nearest = impact
            owner = column
        else:
            second = impact
        state.loss[owner] += second - nearest

        state.sums[TOTAL] += nearest - state.nearest[row]
        state.nearest[row] = nearest
        state.second[row] = second
        state.owner[row] = owner


@subroutine
def _two_nearest(given: SwapInput, chosen: Flags, row: int) -> tuple[int, float, float]:
    """Return a row's nearest sensor, its impact, and the impact of the second nearest."""
    start, columns = given.by_row.lists
    impacts = given.by_row.values
    no_sensor = len(chosen)
    owner = no_sensor
    nearest = given.fallback[row]
    for k in range(start[row], start[row + 1]):
        if chosen[columns[k]]:
            if owner != no_sensor:
                return owner, nearest, impacts[k]
            owner = signed(columns[k])
            nearest = impacts[k]
    return owner, nearest, given.fallback[row]

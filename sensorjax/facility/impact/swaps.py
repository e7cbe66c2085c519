"""Kernels that build a plan greedily, and improve it by swaps.

Each row knows its two nearest sensors, and each sensor what its removal would lose. One pass over
a free column's rows then prices its swap with every sensor at once (Whitaker's fast interchange).
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import UInt64

from sensorjax.core.kernels.compiled import kernel, subroutine
from sensorjax.core.kernels.intrinsics import signed, unsigned
from sensorjax.core.kernels.xorshift import next_state, uniform
from sensorjax.cover.lists import Counts, Flags, Floats, Indices, Longs
from sensorjax.cover.rules import Counters
from sensorjax.cover.tournament import least, set_key
from sensorjax.facility.impact.table import Entries

TOTAL, SPENT, BEST = range(3)
_SIZE, _CURSOR = range(2)
_ROUNDING = 1e-12  # of the total: a smaller gain is none


class SwapInput(NamedTuple):
    by_row: Entries
    by_column: Entries
    fallback: Floats
    cost: Floats
    budget: float


class SwapState(NamedTuple):
    """A row with too few sensors in its list has the fallback, whose index is past the columns'."""

    chosen: Flags
    sensors: Indices
    """The chosen columns come first."""
    first: Floats
    second: Floats
    owner: Indices
    loss: Floats
    refund: Floats
    """For each sensor, the part of its loss that the column on trial would make up."""
    load: Counts
    best: Flags
    counts: Longs
    sums: Floats
    seed: UInt64[np.ndarray, " 1"]


@kernel
def construct(
    given: SwapInput, counters: Counters, state: SwapState, appeal: Floats, tree: Floats
) -> None:
    """Add the column whose gain times its `appeal` is greatest, until none fits and gains. Gains
    only fall, so `tree` holds minus a bound on each, which is renewed when it comes to the top."""
    (start, rows), values = given.by_column
    while tree[1] < np.inf:
        column = least(tree)
        gain = 0.0
        affordable = state.sums[SPENT] + given.cost[column] <= given.budget
        if affordable and _fits(counters, state, column, -1):
            for k in range(start[column], start[column + 1]):
                gain += max(state.first[rows[k]] - values[k], 0.0)
        set_key(tree, column, -gain * appeal[column] if gain > 0 else np.inf)
        if gain > 0 and least(tree) == column:
            set_key(tree, column, np.inf)
            _flip(given, counters, state, column)


@kernel
def anneal(
    given: SwapInput,
    counters: Counters,
    state: SwapState,
    candidates: Indices,
    steps: int,
    temperature: float,
    price: float,
) -> int:
    """Try the next so many `candidates`, and return how many moves were made. A free column is
    added, or swapped for the sensor that suits it best. With a `price` on what is spent, a sensor
    may also be dropped, to make room for others."""
    ((start, rows), values) = given.by_column
    cost = given.cost
    sums = state.sums
    moves = 0
    seed = state.seed[0]
    for _ in range(steps):
        state.counts[_CURSOR] = cursor = (state.counts[_CURSOR] + 1) % len(candidates)
        column = signed(candidates[cursor])
        seed = next_state(seed)
        allowed = -temperature * math.log(uniform(seed)) - _ROUNDING * sums[TOTAL]
        leaving = -1
        moving = False
        if state.chosen[column]:
            moving = price > 0 and state.loss[column] - price * cost[column] < allowed
        else:
            change = price * cost[column]
            for k in range(start[column], start[column + 1]):
                row = rows[k]
                value = values[k]
                if value < state.second[row]:
                    change -= max(state.first[row] - value, 0.0)
                    state.refund[state.owner[row]] += state.second[row] - max(
                        state.first[row], value
                    )
            lacking = sums[SPENT] + cost[column] - given.budget
            if lacking <= 0 and change < allowed and _fits(counters, state, column, -1):
                moving = True
                allowed = change
            for place in range(state.counts[_SIZE]):
                sensor = unsigned(state.sensors[place])
                swap = change + state.loss[sensor] - state.refund[sensor] - price * cost[sensor]
                state.refund[sensor] = 0
                better = swap < allowed and lacking <= cost[sensor]
                if better and _fits(counters, state, column, signed(sensor)):
                    moving = True
                    allowed = swap
                    leaving = signed(sensor)
        if not moving:
            continue
        moves += 1
        while column >= 0:
            _flip(given, counters, state, column)
            column = leaving
            leaving = -1
        if sums[TOTAL] < sums[BEST] * (1 - _ROUNDING):
            sums[BEST] = sums[TOTAL]
            for index in range(len(cost)):
                state.best[index] = state.chosen[index]
    state.seed[0] = seed
    return moves


@subroutine
def _fits(counters: Counters, state: SwapState, column: int, leaving: int) -> bool:
    """Whether the rules allow this column once the sensor `leaving` has gone, if that is not -1."""
    (start, needed) = counters.depends_on
    (ends, filled) = counters.fills
    for k in range(start[column], start[column + 1]):
        load = state.load[needed[k]]
        if leaving >= 0 and load == counters.room[needed[k]]:
            for at in range(ends[leaving], ends[leaving + 1]):
                load -= filled[at] == needed[k]
        if load >= counters.room[needed[k]]:
            return False
    return True


@subroutine
def _flip(given: SwapInput, counters: Counters, state: SwapState, column: int) -> None:
    """Add a free column, or drop a chosen one."""
    adding = not state.chosen[column]
    size = state.counts[_SIZE]
    step = 1 if adding else -1
    place = size if adding else 0
    while not adding and state.sensors[place] != column:
        place += 1
    state.sensors[place] = column if adding else signed(state.sensors[size - 1])
    state.chosen[column] = adding
    state.counts[_SIZE] = size + step
    state.sums[SPENT] += step * given.cost[column]
    for k in range(counters.fills.start[column], counters.fills.start[column + 1]):
        state.load[counters.fills.items[k]] += step
    ((start, rows), values) = given.by_column
    ((ends, columns), impacts) = given.by_row
    for k in range(start[column], start[column + 1]):
        row = rows[k]
        value = values[k]
        first = state.first[row]
        second = state.second[row]
        owner = signed(state.owner[row])
        if value > second:
            continue
        state.loss[owner] -= second - first
        if not adding:
            first = second = given.fallback[row]
            owner = len(given.cost)
            for at in range(ends[row], ends[row + 1]):
                if state.chosen[columns[at]]:
                    if owner < len(given.cost):
                        second = impacts[at]
                        break
                    first = impacts[at]
                    owner = signed(columns[at])
        elif value < first:
            first, second, owner = value, first, column
        else:
            second = value
        state.sums[TOTAL] += first - state.first[row]
        state.loss[owner] += second - first
        state.first[row] = first
        state.second[row] = second
        state.owner[row] = owner

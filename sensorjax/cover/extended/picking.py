"""The next column of a greedy plan: the one that costs least for its gain, with its relays.

Little is looked at for one pick. A column's bound is refreshed only when it comes to the top, as in
Minoux's lazy greedy. The search for relays goes only so far from the network that no column beyond
could win.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float64

from sensorjax.core.kernels.compiled import kernel, subroutine
from sensorjax.core.kernels.intrinsics import signed
from sensorjax.cover.extended.gains import Gains, useful_gain
from sensorjax.cover.extended.network import Paths, settle
from sensorjax.cover.lists import Counts, Indices, Lists
from sensorjax.cover.rules import Counters
from sensorjax.cover.rules.counters import free_rivals, has_room
from sensorjax.cover.tournament import has_keys, least, least_key, reset_keys, set_key


class Candidates(NamedTuple):
    """The columns, and what decides whether each may still be added to a plan."""

    cost: Float64[np.ndarray, " columns"]
    least_cost: float
    budget: float
    spent: Float64[np.ndarray, " 1"]
    chosen: Bool[np.ndarray, " columns"]
    has_failed: Bool[np.ndarray, " columns"]
    """The columns that could not be added, and are not tried again."""
    load: Counts
    """The load of each counter of the rules."""
    by_penalty: bool
    """Whether a cost is multiplied by the number of free columns that the pick would block."""
    node: Indices
    """The node of each column. It is empty if there is no network."""
    at_node: Lists
    """The columns at each node."""


@kernel
def best_column(gains: Gains, counters: Counters, candidates: Candidates, paths: Paths) -> int:
    """Return the column to add, the lowest among equals, or -1 if none gains.

    `paths` leads out from the network. It has no nodes if no column needs relays.
    """
    keys = gains.cost_per_gain
    largest_gain = 0.0
    if has_keys(paths.tree):
        largest_gain = _largest_gain(gains, counters, candidates)

    while True:
        column = -1
        if has_keys(keys):
            column = least(keys)
            set_key(keys, column, _cost_per_gain(gains, counters, candidates, paths, column))
            if not has_keys(keys) or least(keys) != column:
                continue

        if largest_gain == 0 or not has_keys(paths.tree):
            return column
        best_beyond = (candidates.least_cost + least_key(paths.tree)) / largest_gain
        if best_beyond > least_key(keys):
            return column
        _look_further(gains, candidates, paths)


@kernel
def reset_penalties(gains: Gains, counters: Counters, column: int, columns: int) -> None:
    """A column that has been added blocks its rivals, so their own rivals would now block fewer."""
    start, filled = counters.fills
    for k in range(start[column], start[column + 1]):
        if filled[k] < columns:  # the counters of conflicts come first
            reset_keys(gains.cost_per_gain, counters.fillers, signed(filled[k]))


@subroutine
def _is_free(counters: Counters, candidates: Candidates, column: int) -> bool:
    if candidates.chosen[column] or candidates.has_failed[column]:
        return False
    return has_room(counters, candidates.load, column)


@subroutine
def _cost_per_gain(
    gains: Gains, counters: Counters, candidates: Candidates, paths: Paths, column: int
) -> float:
    """Return what the column and its relays cost for its gain. It is infinite if it is no use."""
    cost = candidates.cost[column]
    if len(paths.distance):
        cost += paths.distance[candidates.node[column]]
    if candidates.spent[0] + cost > candidates.budget or not _is_free(counters, candidates, column):
        return np.inf

    gain = useful_gain(gains, column)
    if gain <= 0:
        return np.inf
    if candidates.by_penalty:
        cost *= max(free_rivals(counters, candidates.load, candidates.chosen, column), 1)
    return cost / gain


@subroutine
def _largest_gain(gains: Gains, counters: Counters, candidates: Candidates) -> float:
    """Return the most that any free column gains."""
    keys = gains.largest
    while has_keys(keys):
        column = least(keys)
        if not _is_free(counters, candidates, column):
            set_key(keys, column, np.inf)
            continue

        gain = useful_gain(gains, column)
        set_key(keys, column, -gain)
        if least(keys) == column:
            return gain
    return 0.0


@subroutine
def _look_further(gains: Gains, candidates: Candidates, paths: Paths) -> None:
    """Settle one more node, and have the columns that it brings nearer refreshed."""
    node = least(paths.tree)
    settle(paths, node)
    if paths.previous[node] < 0:  # it has just joined the network
        reset_keys(gains.cost_per_gain, candidates.at_node, node)

    start, neighbours = paths.links
    for k in range(start[node], start[node + 1]):
        other = signed(neighbours[k])
        if paths.previous[other] == node:
            reset_keys(gains.cost_per_gain, candidates.at_node, other)

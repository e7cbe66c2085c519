"""One greedy cover after another, with no set-up in between.

A schedule takes thousands of small covers, each at new costs, so a call to `cover.greedy` for each
would cost more than the cover. Gains are counted a word of rows at a time.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float64

from sensorjax.core.kernels.compiled import kernel, subroutine
from sensorjax.core.kernels.intrinsics import popcount
from sensorjax.cover.lists import Counts, Floats, Indices, Lists, Longs
from sensorjax.lifetime.instance import SparseNetwork

Covers = Bool[np.ndarray, "covers columns"]
Table = Float64[np.ndarray, "_ _"]

_NEAR_BEST = 0.97  # of the last best merit, at which a column is taken without looking further


class CoverBuilder(NamedTuple):
    """The input of `build_cover` and its working arrays. Callers change `order` and `energy`."""

    by_row: Lists
    by_column: Lists
    words: Lists
    masks: Longs
    demand: Counts
    order: Indices
    """The rows, in the order in which they are served."""
    energy: Floats
    """More of it breaks ties, and then the lowest index."""
    worth: Floats
    """What a row adds to a gain, at most 1. Empty if all add 1."""
    critical: bool
    """Whether each pick must serve the first unmet row of `order`."""
    prune: bool
    need: Counts
    unmet: Longs
    """A bit for each row."""
    bound: Floats
    """On each column's merit, which only falls. Negative once it is chosen."""
    members: Indices

    @staticmethod
    def of(network: SparseNetwork, *, critical: bool, prune: bool = True) -> "CoverBuilder":
        rows, columns = len(network.demand), network.columns
        return CoverBuilder(
            *network.lists,
            demand=network.demand.astype(np.int32),
            order=np.arange(rows, dtype=np.uint32),
            energy=np.zeros(columns),
            worth=np.zeros(0),
            critical=critical,
            prune=prune,
            need=np.empty(rows, np.int32),
            unmet=np.zeros(rows // 64 + 1, np.int64),
            bound=np.empty(columns),
            members=np.empty(columns, np.uint32),
        )

    def covers(self, costs: Table, penalties: Table | None = None) -> Covers:
        """A cover for each row of `costs`, which is empty if there is none."""
        covers = np.zeros(costs.shape, bool)
        if penalties is None:
            penalties = np.full((len(costs), len(self.demand)), np.inf)
        _build_each(self, costs, penalties, covers)
        return covers


@subroutine
def build_cover(greedy: CoverBuilder, cost: Floats, penalty: Floats) -> int:
    """Add the column of most gain for its cost until the demands are met. Then drop the columns
    that cost more than the penalties they avoid, the greatest saving first.

    Costs are above 0, and an infinite one bars its column. A row's `penalty` is for leaving it
    unmet, and is infinite if it must be met. Returns how many `members` the cover has, or -1 if
    there is no cover.
    """
    (start, rows) = greedy.by_column
    by_row = greedy.by_row
    words = greedy.words
    need = greedy.need
    unmet = greedy.unmet
    bound = greedy.bound
    members = greedy.members
    demand = greedy.demand
    masks = greedy.masks
    energy = greedy.energy
    worth = greedy.worth
    critical = greedy.critical
    columns = len(cost)
    for row in range(len(need)):
        need[row] = demand[row]
        unmet[row >> 6] |= (demand[row] > 0) << (row & 63)
    for column in range(columns):
        bound[column] = (start[column + 1] - start[column]) / cost[column]
    size = 0
    cursor = 0
    enough = np.inf
    for row in greedy.order:
        while need[row] > 0:
            best = 0
            most = 0.0
            first = cursor
            stop = cursor + columns
            if critical:
                first, stop = by_row.start[row], by_row.start[row + 1]
            for at in range(first, stop):
                column = by_row.items[at] if critical else np.uint32(at - columns * (at >= columns))
                if (bound[column] < most) | (bound[column] == 0):
                    continue
                count = 0
                gain = 0.0
                if len(worth):
                    for k in range(start[column], start[column + 1]):
                        gain += worth[rows[k]] * (need[rows[k]] > 0)
                else:
                    for k in range(words.start[column], words.start[column + 1]):
                        count += popcount(masks[k] & unmet[words.items[k]])
                bound[column] = merit = (count + gain) / cost[column]
                if (merit > most) | ((merit == most) & (energy[column] > energy[best])):
                    best = column
                    most = merit
                    if merit >= enough:
                        break
            if most == 0:
                if penalty[row] == np.inf:
                    return -1
                break
            if (most < enough) & (not critical):
                enough = _NEAR_BEST * most
            members[size] = best
            bound[best] = -1.0
            size = size + 1
            cursor = best
            for k in range(start[best], start[best + 1]):
                need[rows[k]] -= 1
                unmet[rows[k] >> 6] &= ~((need[rows[k]] == 0) << (rows[k] & 63))
    while greedy.prune:
        place = 0
        most = 0.0
        for at in range(size):
            column = members[at]
            saving = cost[column]
            if (saving >= most) & (bound[column] > -np.inf):
                for k in range(start[column], start[column + 1]):
                    if need[rows[k]] == 0:  # each of a row's sensors answers for a part of it
                        saving -= penalty[rows[k]] / demand[rows[k]]
                        if saving == -np.inf:
                            bound[column] = saving
                            break
                if (saving > most) | ((saving == most) & (column < members[place])):
                    place = at
                    most = saving
        if most == 0:
            break
        column = members[place]
        size = size - 1
        members[place] = members[size]
        for k in range(start[column], start[column + 1]):
            need[rows[k]] += 1
    return size


@kernel
def _build_each(greedy: CoverBuilder, costs: Table, penalties: Table, covers: Covers) -> None:
    for index in range(len(covers)):
        for at in range(build_cover(greedy, costs[index], penalties[index])):
            covers[index, greedy.members[at]] = True

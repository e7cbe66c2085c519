"""One greedy cover after another, with no set-up in between.

A schedule takes thousands of small covers, each at new costs, so a call to `cover.greedy` for each
would cost more than the cover. Gains are counted a word of rows at a time.

A column's *merit* is its gain over its cost. Tests in the inner loops are joined by `&` and `|`,
since a branch for each would often be mispredicted.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float64

from sensorjax.core.kernels.compiled import kernel, subroutine
from sensorjax.core.kernels.intrinsics import popcount, unsigned
from sensorjax.cover.lists import Counts, Floats, Indices, Lists, Longs
from sensorjax.lifetime.instance import SparseNetwork

Covers = Bool[np.ndarray, "covers columns"]
Costs = Float64[np.ndarray, "covers columns"]
Penalties = Float64[np.ndarray, "covers rows"]

NO_COVER = -1
"""In place of the size of a cover, where there is none."""

_NEAR_BEST = 0.97
"""A column with this part of the last best merit is taken without looking further."""

_CHOSEN = -1.0
"""In place of the bound on a column's merit, once it is in the cover."""
_ESSENTIAL = -np.inf
"""In place of that bound, once pruning has found that the cover cannot do without the column."""


class CoverBuilder(NamedTuple):
    """The input of `build_cover` and its working arrays. Callers change `order` and `energy`.

    The first four fields are those of the network's `Incidence`.
    """

    by_row: Lists
    by_column: Lists
    words: Lists
    masks: Longs
    demand: Counts
    order: Indices
    """The rows, in the order in which they are served."""
    energy: Floats
    """Among columns of equal merit, more energy wins, and then the lowest index."""
    worth: Floats
    """What a row adds to a gain, at most 1. Empty if all add 1."""
    critical: bool
    """Whether each pick must serve the first unmet row of `order`."""
    prune: bool
    """Whether columns that are not worth their cost are dropped at the end."""
    need: Counts
    """Each row's demand, less the chosen columns that see it."""
    unmet: Longs
    """A bit for each row that still has a need."""
    merit_bound: Floats
    """Each column's merit when it was last computed. Merits only fall, so this is a bound."""
    members: Indices
    """The chosen columns, at the front."""

    @staticmethod
    def of(network: SparseNetwork, *, critical: bool, prune: bool = True) -> CoverBuilder:
        incidence = network.incidence
        rows = network.rows
        columns = network.columns
        return CoverBuilder(
            by_row=incidence.by_row,
            by_column=incidence.by_column,
            words=incidence.words,
            masks=incidence.masks,
            demand=network.demand.astype(np.int32),
            order=np.arange(rows, dtype=np.uint32),
            energy=np.zeros(columns),
            worth=np.zeros(0),
            critical=critical,
            prune=prune,
            need=np.empty(rows, np.int32),
            unmet=np.zeros(rows // 64 + 1, np.int64),
            merit_bound=np.empty(columns),
            members=np.empty(columns, np.uint32),
        )

    def covers(self, costs: Costs, penalties: Penalties | None = None) -> Covers:
        """Build a cover for each set of `costs`. Where there is none, it is empty."""
        covers = np.zeros(costs.shape, bool)
        if penalties is None:
            penalties = np.full((len(costs), len(self.demand)), np.inf)
        _build_each(self, costs, penalties, covers)
        return covers

    def cover(self, cost: Float64[np.ndarray, " columns"]) -> Bool[np.ndarray, " columns"]:
        """Build one cover that meets every row. If there is none, it is empty."""
        return self.covers(cost[None])[0]


@kernel
def _build_each(builder: CoverBuilder, costs: Costs, penalties: Penalties, covers: Covers) -> None:
    for index in range(len(covers)):
        size = build_cover(builder, costs[index], penalties[index])
        for place in range(size):
            covers[index, builder.members[place]] = True


@subroutine
def build_cover(builder: CoverBuilder, cost: Floats, penalty: Floats) -> int:
    """Add the column of most merit until the demands are met, and then prune.

    Costs are above 0, and an infinite one bars its column. A row's `penalty` is for leaving it
    unmet, and is infinite if it must be met. Returns how many `members` there are, or `NO_COVER`.
    """
    start, rows = builder.by_column
    need = builder.need
    unmet = builder.unmet

    for row in range(len(need)):
        need[row] = builder.demand[row]
        unmet[row >> 6] |= (need[row] > 0) << (row & 63)
    for column in range(len(cost)):
        builder.merit_bound[column] = (start[column + 1] - start[column]) / cost[column]

    size = 0
    last_pick = 0
    good_enough = np.inf
    for row in builder.order:
        while need[row] > 0:
            column, merit = _best_column(builder, cost, row, last_pick, good_enough)
            if merit == 0:
                if penalty[row] == np.inf:
                    return NO_COVER
                break
            if (merit < good_enough) & (not builder.critical):
                good_enough = _NEAR_BEST * merit

            builder.members[size] = column
            builder.merit_bound[column] = _CHOSEN
            size += 1
            last_pick = column
            for entry in range(start[column], start[column + 1]):
                seen = rows[entry]
                need[seen] -= 1
                now_met = need[seen] == 0
                unmet[seen >> 6] &= ~(now_met << (seen & 63))

    if builder.prune:
        return _prune(builder, cost, penalty, size)
    return size


@subroutine
def _best_column(
    builder: CoverBuilder, cost: Floats, row: int, last_pick: int, good_enough: float
) -> tuple[int, float]:
    """The column of most merit, or the first that is `good_enough`, and its merit: 0 if none gains.

    A critical builder looks among the columns of `row`. Any other looks at all columns, going round
    from the `last_pick`.
    """
    start, rows = builder.by_column
    words = builder.words
    merit_bound = builder.merit_bound
    columns = len(cost)

    first = last_pick
    stop = last_pick + columns
    if builder.critical:
        first = builder.by_row.start[row]
        stop = builder.by_row.start[row + 1]

    best = 0
    best_merit = 0.0
    for place in range(first, stop):
        if builder.critical:
            column = builder.by_row.items[place]
        else:
            column = unsigned(place if place < columns else place - columns)
        if (merit_bound[column] < best_merit) | (merit_bound[column] == 0):
            continue

        if len(builder.worth):
            gain = 0.0
            for entry in range(start[column], start[column + 1]):
                is_unmet = builder.need[rows[entry]] > 0
                gain += builder.worth[rows[entry]] * is_unmet
        else:
            count = 0
            for entry in range(words.start[column], words.start[column + 1]):
                count += popcount(builder.masks[entry] & builder.unmet[words.items[entry]])
            gain = float(count)

        merit = gain / cost[column]
        merit_bound[column] = merit
        wins_tie = (merit == best_merit) & (builder.energy[column] > builder.energy[best])
        if (merit > best_merit) | wins_tie:
            best = column
            best_merit = merit
            if merit >= good_enough:
                break
    return best, best_merit


@subroutine
def _prune(builder: CoverBuilder, cost: Floats, penalty: Floats, size: int) -> int:
    """Drop the columns that cost more than the penalties they avoid, the greatest saving first.

    Returns how many of the `size` members are left.
    """
    start, rows = builder.by_column
    members = builder.members
    need = builder.need
    while True:
        best_place = 0
        best_saving = 0.0
        for place in range(size):
            column = members[place]
            saving = cost[column]
            if (saving < best_saving) | (builder.merit_bound[column] == _ESSENTIAL):
                continue

            for entry in range(start[column], start[column + 1]):
                row = rows[entry]
                if need[row] == 0:  # each of the row's sensors answers for a part of its penalty
                    saving -= penalty[row] / builder.demand[row]
                    if saving == -np.inf:
                        builder.merit_bound[column] = _ESSENTIAL
                        break

            wins_tie = (saving == best_saving) & (column < members[best_place])
            if (saving > best_saving) | wins_tie:
                best_place = place
                best_saving = saving

        if best_saving == 0:
            return size

        dropped = members[best_place]
        size -= 1
        members[best_place] = members[size]
        for entry in range(start[dropped], start[dropped + 1]):
            need[rows[entry]] += 1

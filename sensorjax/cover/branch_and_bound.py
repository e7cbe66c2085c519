"""Branch and bound on bit sets, for batches of instances of up to 128 columns.

A row is the set of its columns, in two words. A node takes the best column of the row with the
fewest to spare, and its sibling rules that column out. Where every open row must be met, dual
ascent bounds the cost. Where a budget leaves rows unmet, a fractional knapsack bounds the weight.
Without a budget, the weight that may be given up starts at 0 and doubles until a plan is found.
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Float64, Int, Int32, Int64, UInt32

from sensorjax.core import bits
from sensorjax.core.arrays import TOLERANCE
from sensorjax.core.deadline import Deadline
from sensorjax.core.incumbent import Incumbent
from sensorjax.core.kernels.compiled import kernel, subroutine
from sensorjax.core.kernels.intrinsics import lowest_bit, popcount, signed, unsigned
from sensorjax.core.threads import core_count, in_parallel
from sensorjax.cover.greedy import pruned
from sensorjax.cover.instance import Chosen, CoverInstance
from sensorjax.cover.lists import Flags, Floats, Longs

MOST_COLUMNS = 128
MOST_ROWS = 4096
EXACT_SECONDS = 0.1
"""The work after which `Exact` turns to HiGHS, which takes about as long on a small instance."""
_VISITS_PER_SECOND = 1e8  # of a row, roughly
_TIE = 1e-13  # sums that differ by this share are equal
_LANES_PER_TASK = 64
_NO_COLUMN = -1
_ROOT = -2

Words = UInt32[np.ndarray, "lanes words columns"]


class Batch(NamedTuple):
    """Instances of one shape."""

    words: Words
    """For each column, as bits: its rows, the counters that it fills, and those that it depends on.
    Each of the three starts a new word."""
    demand: Int32[np.ndarray, "lanes rows"]
    weight: Float64[np.ndarray, "lanes rows"]
    cost: Float64[np.ndarray, "lanes columns"]
    """Infinite for a column that is not allowed."""
    room: Int32[np.ndarray, "lanes counters"]
    budget: Float64[np.ndarray, " lanes"]
    partial: bool

    def may_hold_spares(self, chosen: Bool[np.ndarray, "lanes columns"]) -> Flags:
        """Whether each optimal plan could lose a column: only one that costs next to nothing."""
        cost = np.where(chosen, self.cost, 0)
        return (chosen & (cost <= 10 * _TIE * cost.sum(1, keepdims=True))).any(1)


class LaneResults(NamedTuple):
    chosen: Bool[np.ndarray, "lanes columns"]
    found: Flags
    finished: Flags
    """Whether the plan is proved optimal or, if none was found, the instance impossible."""


def is_small(rows: int, columns: int, partial: bool, modalities: int) -> bool:
    """Whether branch and bound takes instances of this kind."""
    return columns <= MOST_COLUMNS and rows <= MOST_ROWS and (modalities == 1 or not partial)


def batch_of(
    relations: tuple[Words, Words, Words],
    demand: Int[np.ndarray, "lanes rows"],
    weight: Float[np.ndarray, "lanes rows"],
    cost: Float[np.ndarray, "lanes columns"],
    room: Int[np.ndarray, "lanes counters"],
    budget: Float[np.ndarray, " lanes"],
    partial: bool,
) -> Batch:
    """Private copies, in the kernel's types."""
    return Batch(
        np.ascontiguousarray(np.concatenate(relations, axis=1), np.uint32),
        np.array(demand, np.int32, order="C"),
        np.array(weight, float, order="C"),
        np.array(cost, float, order="C"),
        np.array(room, np.int32, order="C"),
        np.array(budget, float) * (1 + TOLERANCE),
        partial,
    )


def solve_batch(batch: Batch, seconds: float) -> LaneResults:
    """Solve every lane, on every core. A lane is given up after work of about so many `seconds`,
    which is counted and not timed, so that the answers depend on nothing but the input."""
    (lanes, words, columns) = batch.words.shape
    rows = batch.demand.shape[1]
    results = LaneResults(np.zeros((lanes, columns), bool), *np.zeros((2, lanes), bool))

    def solve(first: int, last: int) -> None:
        work = _Work(
            sets=np.empty((bits.WORD * words, 2), np.int64),
            rows=np.empty((columns + 2, rows + 1), np.uint32),
            nodes=np.empty((columns + 2, 5), np.int64),
            sums=np.empty((columns + 2, 2)),
            by_column=np.empty(MOST_COLUMNS),
            places=np.empty(MOST_COLUMNS + 2, np.int64),
        )
        _solve_lanes(batch, results, work, first, last, int(seconds * _VISITS_PER_SECOND))

    size = min(_LANES_PER_TASK, -(-lanes // core_count())) or 1
    in_parallel(lambda first: solve(first, min(first + size, lanes)), range(0, lanes, size))
    return results


def branch_and_bound(
    instance: CoverInstance, incumbent: Incumbent[Chosen], deadline: Deadline, seconds: float
) -> bool:
    """For one instance. Returns whether it found a plan and proved it optimal."""
    small = is_small(instance.rows, instance.columns, instance.partial, instance.modalities)
    if not small or instance.values is not None or deadline.passed:
        return False
    counters = instance.counters
    words = []
    for lists in (instance.by_row, counters.fillers, counters.dependants):
        dense = np.zeros((len(lists.lengths), instance.columns), bool)
        dense[np.arange(len(dense)).repeat(lists.lengths), lists.items] = True
        words.append(np.asarray(bits.pack(dense))[None])
    batch = batch_of(
        (words[0], words[1], words[2]),
        instance.demand[None],
        instance.weight.repeat(instance.modalities)[None],
        instance.cost[None],
        counters.room[None],
        np.array([instance.budget]),
        instance.partial,
    )
    (chosen,), (found,), (finished,) = solve_batch(batch, min(seconds, deadline.left))
    if found:
        incumbent.offer(
            chosen := pruned(instance, chosen) if batch.may_hold_spares(chosen[None])[0] else chosen
        )
    if finished:
        incumbent.offer_bound(abs(instance.score(chosen)[0]) if found else math.inf)
    return bool(found and finished)


class _Work(NamedTuple):
    sets: Int64[np.ndarray, "sets 2"]
    """`Batch.words`, transposed."""
    rows: UInt32[np.ndarray, "depths rows"]
    """The open rows of the node at each depth."""
    nodes: Int64[np.ndarray, "depths 5"]
    """The free columns and the chosen ones, two words each, and the number of open rows."""
    sums: Float64[np.ndarray, "depths 2"]
    """The weight given up, and the cost."""
    by_column: Floats
    places: Longs


@kernel
def _solve_lanes(
    batch: Batch, results: LaneResults, work: _Work, first: int, last: int, most_visits: int
) -> None:
    for lane in range(first, last):
        demand = batch.demand[lane]
        weight = batch.weight[lane]
        cost = batch.cost[lane]
        sets = work.sets
        nodes = work.nodes
        sums = work.sums
        budget = batch.budget[lane]
        count, total = _load(batch, lane, work)
        best_lost = np.inf if budget < np.inf else 0.0
        best_spent = np.inf
        visits = 0
        depth = 0
        column = _NO_COLUMN
        while visits <= most_visits:
            if depth == 0:  # start again from the root, which is kept at this depth
                exhausted = visits > 0 and (best_lost >= total or not batch.partial)
                if results.found[lane] or exhausted:
                    results.finished[lane] = not batch.partial or _is_resolved(
                        weight, total, best_lost
                    )
                    break
                best_lost = 2 * best_lost + 2 * total / max(count, 1) if visits else best_lost
                column = _ROOT
            # A node either adds `column` to the one above, or is tried again without a column.
            above = depth
            depth = depth + (column != _NO_COLUMN)
            if column != _NO_COLUMN:
                _descend(batch, lane, work, depth, column)
            visits += nodes[above, 4] + 16
            hardest, at_stake, lightest = _open_rows(work, above, depth, demand, weight)
            kept = nodes[depth, 4]
            lost = sums[depth, 0]
            spent = sums[depth, 1]
            column = _NO_COLUMN
            spare_weight = best_lost * (1 + _TIE) - lost
            tied = lost >= best_lost * (1 - _TIE)
            spare_cost = min(budget, best_spent * (1 - _TIE) if tied else np.inf) - spent
            if spare_weight < 0 or spare_cost < 0 or (tied and spent >= best_spent):
                depth -= 1
                continue
            may_give_up = lightest <= spare_weight
            if kept == 0:
                best_lost = lost
                best_spent = spent
                results.found[lane] = True
                for k in range(len(cost)):
                    results.chosen[lane, k] = nodes[depth, 2 + (k >> 6)] >> (k & 63) & 1
            elif may_give_up or _may_afford(work, depth, hardest, demand, cost, spare_cost):
                rationed = may_give_up and budget < np.inf
                row = work.rows[depth, hardest]
                among0 = nodes[depth, 0] & (-1 if rationed else sets[row, 0])
                among1 = nodes[depth, 1] & (-1 if rationed else sets[row, 1])
                visits += kept * (8 if rationed else 2)
                wanted = (at_stake * (1 - _TIE) - spare_weight) if rationed else 0.0
                column = _best_column(
                    work, depth, among0, among1, demand, weight, cost, wanted, budget - spent
                )
            depth -= column < 0


@subroutine
def _is_resolved(weight: Floats, total: float, lost: float) -> bool:
    """Plans were compared by the weight that they give up. Whether that was exact enough to compare
    the weight that they cover, which may be far less."""
    lightest = np.inf
    for row in range(len(weight)):
        lightest = min(lightest, weight[row] if weight[row] > 0 else np.inf)
    error = 10 * _TIE * total
    covered = total - lost
    return error <= TOLERANCE * covered or covered + 2 * error < lightest


@subroutine
def _descend(batch: Batch, lane: int, work: _Work, depth: int, column: int) -> None:
    """Make the node at `depth` from the one above by taking `column`, which the one above then
    rules out. Whatever the rules or the budget now forbid is no longer free."""
    sets = work.sets
    above = work.nodes[depth - 1]
    node = work.nodes[depth]
    cost = batch.cost[lane]
    word = max(column, 0) >> 6
    bit = (column >= 0) << (column & 63)
    above[word] &= ~bit
    for k in range(4):
        node[k] = above[k]
    node[2 + word] |= bit
    spent = work.sums[depth - 1, 1] + (cost[column] if column >= 0 else 0.0)
    work.sums[depth, 1] = spent
    fillers = (batch.demand.shape[1] + 31) // 32
    dependants = (batch.words.shape[1] + fillers) // 2
    counters = batch.room.shape[1]
    for k in range(dependants - fillers):
        filled = signed(batch.words[lane, fillers + k, column] if column >= 0 else 0)
        filled |= (column < 0) * ((1 << min(counters - 32 * k, 32)) - 1)
        while filled:
            counter = 32 * k + lowest_bit(filled)
            filled = filled & (filled - 1)
            at = 32 * fillers + counter
            load = popcount(sets[at, 0] & node[2]) + popcount(sets[at, 1] & node[3])
            full = -signed(load >= batch.room[lane, counter])
            at = 32 * dependants + counter
            node[0] &= ~(sets[at, 0] & full)
            node[1] &= ~(sets[at, 1] & full)
    for k in range(len(cost) * (batch.budget[lane] < np.inf)):
        node[k >> 6] &= ~((spent + cost[k] > batch.budget[lane]) << (k & 63))


@subroutine
def _open_rows(
    work: _Work, above: int, depth: int, demand: Int32[np.ndarray, " rows"], weight: Floats
) -> tuple[int, float, float]:
    """Keep the rows that are unmet and can still be met. Returns the place of the one with the
    fewest columns to spare, their weight, and the least of their weights."""
    sets = work.sets
    node = work.nodes[depth]
    source = work.rows[above]
    rows = work.rows[depth]
    free0 = node[0]
    free1 = node[1]
    held0 = node[2]
    held1 = node[3]
    lost = work.sums[above, 0]
    kept = 0
    hardest = 1 << 40
    at_stake = 0.0
    lightest = np.inf
    for k in range(work.nodes[above, 4]):  # whether a row is met cannot be predicted, so no branch
        row = source[k]
        rows[kept] = row
        kept += popcount(sets[row, 0] & held0) + popcount(sets[row, 1] & held1) < demand[row]
    unmet = kept
    kept = 0
    for k in range(unmet):
        row = unsigned(rows[k])
        low = sets[row, 0] & (free0 | held0)
        high = sets[row, 1] & (free1 | held1)
        spare = popcount(low) + popcount(high) - demand[row]
        if spare < 0:
            lost += weight[row]
        else:
            rows[kept] = row
            at_stake = at_stake + weight[row]
            hardest = min(hardest, spare << 32 | kept)
            kept = kept + 1
            lightest = min(lightest, weight[row])
    node[4] = kept
    work.sums[depth, 0] = lost
    return hardest & 0xFFFFFFFF, at_stake, lightest


@subroutine
def _load(batch: Batch, lane: int, work: _Work) -> tuple[int, float]:
    """Set up the root, with its rows in order of length. Returns their number and their weight."""
    sets = work.sets
    places = work.places
    nodes = work.nodes
    weight = batch.weight[lane]
    for k in range(len(sets)):
        sets[k, 0] = sets[k, 1] = 0
    for k in range(len(places)):
        places[k] = 0
    for k in range(4):
        nodes[0, k] = 0
        work.sums[0, k & 1] = 0.0
    for column in range(batch.cost.shape[1]):
        if batch.cost[lane, column] <= min(batch.budget[lane], 1.79e308):
            nodes[0, column >> 6] |= 1 << (column & 63)
            for k in range(batch.words.shape[1]):
                word = signed(batch.words[lane, k, column])
                while word:
                    sets[32 * k + lowest_bit(word), column >> 6] |= 1 << (column & 63)
                    word &= word - 1
    length = work.rows[1]
    count = 0
    total = 0.0
    for row in range(len(weight)):
        weight[row] = weight[row] if batch.partial else 1.0
        length[row] = popcount(sets[row, 0]) + popcount(sets[row, 1])
        if weight[row] == 0 or (batch.partial and length[row] < batch.demand[lane, row]):
            length[row] = MOST_COLUMNS + 1  # of no account
        else:
            places[length[row] + 1] += 1
            count = count + 1
            total = total + weight[row]
    for k in range(MOST_COLUMNS + 1):
        places[k + 1] += places[k]
    for row in range(len(weight)):
        work.rows[0, places[length[row]]] = row
        places[length[row]] += 1
    nodes[0, 4] = count
    return count, total


@subroutine
def _may_afford(
    work: _Work,
    depth: int,
    hardest: int,
    demand: Int32[np.ndarray, " rows"],
    cost: Floats,
    most: float,
) -> bool:
    """Whether a bound on the cost of meeting every open row is at `most` so much. In turn, each
    row's dual rises until one of its columns is paid for."""
    if most == np.inf:
        return True
    sets = work.sets
    node = work.nodes[depth]
    left = work.by_column
    for column in range(len(cost)):
        left[column] = cost[column]
    bound = 0.0
    paid0 = 0
    paid1 = 0
    for k in range(-1, node[4]):
        row = work.rows[depth, hardest if k < 0 else k]
        if (sets[row, 0] & paid0) | (sets[row, 1] & paid1) == 0:
            step = np.inf
            for turn in range(4):  # find the least in both words, and then subtract it
                word = sets[row, turn & 1] & node[turn & 1]
                while word:
                    column = 64 * (turn & 1) + lowest_bit(word)
                    bit = word & -word
                    word ^= bit
                    if turn < 2:
                        step = min(step, left[column])
                    else:
                        left[column] -= step
                        paid0 |= bit * (left[column] <= 0 and turn == 2)
                        paid1 |= bit * (left[column] <= 0 and turn == 3)
            held = popcount(sets[row, 0] & node[2]) + popcount(sets[row, 1] & node[3])
            bound += step * (demand[row] - held)
            if bound > most:
                return False
    return True


@subroutine
def _best_column(
    work: _Work,
    depth: int,
    among0: int,
    among1: int,
    demand: Int32[np.ndarray, " rows"],
    weight: Floats,
    cost: Floats,
    wanted: float,
    budget: float,
) -> int:
    """The column that gains most for its cost, or -1 if the `budget` cannot buy the weight `wanted`
    even with no overlap. A row's weight is shared among the columns that it still needs."""
    sets = work.sets
    node = work.nodes[depth]
    gain = work.by_column
    for column in range(len(cost)):
        gain[column] = 0.0
    for k in range(node[4]):
        row = work.rows[depth, k]
        low = sets[row, 0] & among0
        high = sets[row, 1] & among1
        if low | high:
            held = popcount(sets[row, 0] & node[2]) + popcount(sets[row, 1] & node[3])
            share = weight[row] / (demand[row] - held)
            while low:
                gain[lowest_bit(low)] = gain[lowest_bit(low)] + share
                low = low & (low - 1)
            while high:
                gain[64 + lowest_bit(high)] = gain[64 + lowest_bit(high)] + share
                high = high & (high - 1)
    first = -1
    while first < 0 or wanted > 0:
        best = -1
        top = -1.0
        for half in range(2):
            word = among1 if half else among0
            while word:
                column = 64 * half + lowest_bit(word)
                word = word & (word - 1)
                if gain[column] > 0 and gain[column] / cost[column] > top:
                    best = column
                    top = gain[column] / cost[column]
        if best < 0:
            return -1
        first = best if first < 0 else first
        if cost[best] > budget:
            return first if top * budget >= wanted else -1
        wanted = wanted - gain[best]
        budget = budget - cost[best]
        gain[best] = 0.0
    return first

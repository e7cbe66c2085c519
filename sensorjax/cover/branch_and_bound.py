"""Branch and bound on bit sets, for batches of instances of up to 128 columns.

A row is the set of its columns, in two words. A node takes the best column of the row with the
fewest to spare, and its sibling rules that column out. Where every open row must be met, dual
ascent bounds the cost. Where a budget leaves rows unmet, a fractional knapsack bounds the weight.
Without a budget, the weight that may be given up starts at 0 and doubles until a plan is found.

Each instance of a batch is a *lane*.
"""

import math
import sys
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Float64, Int, Int32, Int64, Real, UInt32

from sensorjax.core import bits
from sensorjax.core.arrays import TOLERANCE
from sensorjax.core.deadline import Deadline
from sensorjax.core.incumbent import Incumbent
from sensorjax.core.kernels.compiled import kernel, subroutine
from sensorjax.core.kernels.intrinsics import lowest_bit, popcount, signed, unsigned
from sensorjax.core.threads import core_count, in_parallel
from sensorjax.cover.greedy import pruned
from sensorjax.cover.instance import Chosen, CoverInstance
from sensorjax.cover.lists import Counts, Floats, Lists

MOST_COLUMNS = 128
MOST_ROWS = 4096
EXACT_SECONDS = 0.1
"""The work after which `Exact` turns to HiGHS, which takes about as long on a small instance."""

# Work is counted in visits to a row: about so many in a second, so many for any node, and so many
# for each of its open rows when a column is picked with or without the knapsack.
_VISITS_PER_SECOND = 1e8
_NODE_VISITS = 16
_KNAPSACK_VISITS = 8
_PICK_VISITS = 2

_LANES_PER_TASK = 64
"""A thread takes at most so many lanes at a time, so that all threads finish together."""
_TIE = 1e-13
"""Sums that differ by this share are equal."""
_DRIFT = 10 * _TIE
"""Several such ties may add up to this share."""
_GREATEST_COST = sys.float_info.max

# What stands in place of a column to branch on.
_NO_COLUMN = -1
_ROOT = -2

Words = UInt32[np.ndarray, "lanes _ columns"]
"""For each column of each lane, a set as the bits of 32-bit words."""
_Sets = Int64[np.ndarray, "_ 2"]
"""Sets of columns, each as a low and a high word. Column `c` is bit `c & 63` of word `c >> 6`."""


class Batch(NamedTuple):
    """Instances of one shape."""

    words: Words
    """Each column's rows, the counters that it fills, and those that it depends on. Each of the
    three starts a new word."""
    demand: Int32[np.ndarray, "lanes rows"]
    weight: Float64[np.ndarray, "lanes rows"]
    cost: Float64[np.ndarray, "lanes columns"]
    """It is infinite for a column that is not allowed."""
    room: Int32[np.ndarray, "lanes counters"]
    budget: Float64[np.ndarray, " lanes"]
    partial: bool

    def may_hold_spares(
        self, chosen: Bool[np.ndarray, "lanes columns"]
    ) -> Bool[np.ndarray, " lanes"]:
        """Whether each optimal plan could lose a column: only one that costs next to nothing."""
        cost = np.where(chosen, self.cost, 0)
        is_negligible = cost <= _DRIFT * cost.sum(1, keepdims=True)
        return (chosen & is_negligible).any(1)


class LaneResults(NamedTuple):
    """The best plan of each lane."""

    chosen: Bool[np.ndarray, "lanes columns"]
    found: Bool[np.ndarray, " lanes"]
    finished: Bool[np.ndarray, " lanes"]
    """Whether the plan is proved optimal or, if none was found, the instance impossible."""


def is_small(rows: float, columns: int, partial: bool, modalities: int) -> bool:
    """Whether branch and bound takes instances of this kind."""
    return columns <= MOST_COLUMNS and rows <= MOST_ROWS and (modalities == 1 or not partial)


def branch_and_bound(
    instance: CoverInstance, incumbent: Incumbent[Chosen], deadline: Deadline, seconds: float
) -> bool:
    """Work on one instance, if it is small. Return whether a plan was found and proved optimal."""
    small = is_small(instance.rows, instance.columns, instance.partial, instance.modalities)
    if not small or instance.values is not None or deadline.passed:
        return False

    batch = _batch_of_one(instance)
    results = solve_batch(batch, min(seconds, deadline.left))
    finished = bool(results.finished[0])
    if not results.found[0]:
        if finished:
            incumbent.offer_bound(math.inf)
        return False

    plan = results.chosen[0]
    if batch.may_hold_spares(results.chosen)[0]:
        plan = pruned(instance, plan)
    incumbent.offer(plan)
    if finished:
        incumbent.offer_bound(abs(instance.score(plan)[0]))
    return finished


def _batch_of_one(instance: CoverInstance) -> Batch:
    def words_of(lists: Lists) -> Words:
        lengths = lists.lengths
        dense = np.zeros((len(lengths), instance.columns), bool)
        dense[np.arange(len(lengths)).repeat(lengths), lists.items] = True
        return np.asarray(bits.pack(dense))[None]

    counters = instance.counters
    return batch_of(
        (words_of(instance.by_row), words_of(counters.fillers), words_of(counters.dependants)),
        instance.demand[None],
        instance.weight.repeat(instance.modalities)[None],
        instance.cost[None],
        counters.room[None],
        np.array([instance.budget]),
        instance.partial,
    )


def batch_of(
    relations: tuple[Words, Words, Words],
    demand: Real[np.ndarray, "lanes rows"],
    weight: Float[np.ndarray, "lanes rows"],
    cost: Float[np.ndarray, "lanes columns"],
    room: Int[np.ndarray, "lanes counters"],
    budget: Float[np.ndarray, " lanes"],
    partial: bool,
) -> Batch:
    """Copy the arrays into the kernel's types. The `relations` are the three parts of `words`."""
    if not partial:  # every row must be met, whatever its weight
        weight = np.ones(weight.shape)
    return Batch(
        words=np.ascontiguousarray(np.concatenate(relations, axis=1), np.uint32),
        demand=np.array(demand, np.int32, order="C"),
        weight=np.array(weight, float, order="C"),
        cost=np.array(cost, float, order="C"),
        room=np.array(room, np.int32, order="C"),
        budget=np.array(budget, float) * (1 + TOLERANCE),
        partial=partial,
    )


def solve_batch(batch: Batch, seconds: float) -> LaneResults:
    """Solve every lane, on every core.

    A lane is given up after work of about so many `seconds`. The work is counted and not timed, so
    that the answers depend on nothing but the input.
    """
    lanes, columns = batch.cost.shape
    results = LaneResults(
        chosen=np.zeros((lanes, columns), bool),
        found=np.zeros(lanes, bool),
        finished=np.zeros(lanes, bool),
    )
    most_visits = int(seconds * _VISITS_PER_SECOND)
    lanes_per_core = max(math.ceil(lanes / core_count()), 1)
    task_size = min(_LANES_PER_TASK, lanes_per_core)

    def solve_from(first: int) -> None:
        last = min(first + task_size, lanes)
        _solve_lanes(batch, results, _new_workspace(batch), first, last, most_visits)

    in_parallel(solve_from, range(0, lanes, task_size))
    return results


class _Workspace(NamedTuple):
    """Room for one lane's search. It has one node at each depth, and keeps the root at depth 0."""

    sets: _Sets
    """`Batch.words` transposed: the columns of each row, and then two sets for each counter."""
    free: _Sets
    """The columns that each node may still take."""
    chosen: _Sets
    open_rows: UInt32[np.ndarray, "depths places"]
    """The rows of each node that are unmet, and can still be met."""
    open_count: Int64[np.ndarray, " depths"]
    lost: Float64[np.ndarray, " depths"]
    """The weight that each node has given up."""
    spent: Float64[np.ndarray, " depths"]
    per_column: Float64[np.ndarray, " columns"]
    """Room for a bound's sums."""
    per_length: Int64[np.ndarray, " lengths"]
    """Room for sorting the rows by length."""


def _new_workspace(batch: Batch) -> _Workspace:
    _, words, columns = batch.words.shape
    rows = batch.demand.shape[1]
    depths = columns + 2
    return _Workspace(
        sets=np.empty((bits.WORD * words, 2), np.int64),
        free=np.empty((depths, 2), np.int64),
        chosen=np.zeros((depths, 2), np.int64),
        open_rows=np.empty((depths, rows + 1), np.uint32),
        open_count=np.empty(depths, np.int64),
        lost=np.zeros(depths),
        spent=np.zeros(depths),
        per_column=np.empty(columns),
        per_length=np.empty(MOST_COLUMNS + 2, np.int64),
    )


@kernel
def _solve_lanes(
    batch: Batch, results: LaneResults, work: _Workspace, first: int, last: int, most_visits: int
) -> None:
    """Search each lane depth first, for the least weight lost and then the least cost."""
    for lane in range(first, last):
        demand = batch.demand[lane]
        weight = batch.weight[lane]
        cost = batch.cost[lane]
        budget = batch.budget[lane]
        _load_columns(batch, lane, work)
        total = _load_rows(work, demand, weight, batch.partial)

        # Until a plan is found, `best_lost` is the most weight that may be given up.
        best_lost = np.inf if budget < np.inf else 0.0
        best_spent = np.inf
        visits = 0
        depth = 0
        column = _NO_COLUMN

        while visits <= most_visits:
            if depth == 0:
                column = _ROOT
                if visits > 0:  # the whole tree has been searched
                    if results.found[lane] or best_lost >= total or not batch.partial:
                        is_exact = not batch.partial or _is_resolved(weight, total, best_lost)
                        results.finished[lane] = is_exact
                        break
                    best_lost = 2 * best_lost + 2 * total / max(work.open_count[0], 1)

            # Either take `column`, or go on with a node that has just ruled one out.
            parent = depth
            if column != _NO_COLUMN:
                depth += 1
                _descend(batch, lane, work, depth, column)
            visits += work.open_count[parent] + _NODE_VISITS
            hardest, open_weight, lightest = _keep_open_rows(work, parent, depth, demand, weight)

            # A plan that loses as much as the best one must be cheaper.
            lost = work.lost[depth]
            spent = work.spent[depth]
            is_tied = lost >= best_lost * (1 - _TIE)
            most_cost = min(budget, best_spent * (1 - _TIE)) if is_tied else budget
            spare_cost = most_cost - spent
            spare_weight = best_lost * (1 + _TIE) - lost
            column = _NO_COLUMN
            if spare_weight < 0 or spare_cost < 0 or (is_tied and spent >= best_spent):
                depth -= 1
                continue

            # Keep a finished plan, or find a column to branch on unless a bound forbids it.
            may_give_up = lightest <= spare_weight
            if work.open_count[depth] == 0:
                best_lost = lost
                best_spent = spent
                results.found[lane] = True
                for k in range(len(cost)):
                    results.chosen[lane, k] = (work.chosen[depth, k >> 6] >> (k & 63)) & 1
            elif may_give_up or _may_afford(work, depth, hardest, demand, cost, spare_cost):
                low = work.free[depth, 0]
                high = work.free[depth, 1]
                if may_give_up and budget < np.inf:  # any column may be best for the budget
                    wanted = open_weight * (1 - _TIE) - spare_weight
                    visits += _KNAPSACK_VISITS * work.open_count[depth]
                else:
                    low &= work.sets[hardest, 0]
                    high &= work.sets[hardest, 1]
                    wanted = 0.0
                    visits += _PICK_VISITS * work.open_count[depth]
                _add_up_gains(work, depth, low, high, demand, weight)
                column = _best_column(work.per_column, cost, low, high, wanted, budget - spent)

            if column == _NO_COLUMN:
                depth -= 1


@subroutine
def _count_common(sets: _Sets, index: int, low: int, high: int) -> int:
    """Count the columns that one of the `sets` shares with the set of these two words."""
    return popcount(sets[index, 0] & low) + popcount(sets[index, 1] & high)


@subroutine
def _is_resolved(weight: Floats, total: float, lost: float) -> bool:
    """Whether the search was exact enough to compare plans by the weight that they cover.

    It compared them by the weight that they give up, which may be far more.
    """
    lightest = np.inf
    for row in range(len(weight)):
        if weight[row] > 0:
            lightest = min(lightest, weight[row])
    error = _DRIFT * total
    covered = total - lost
    return error <= TOLERANCE * covered or covered + 2 * error < lightest


@subroutine
def _load_columns(batch: Batch, lane: int, work: _Workspace) -> None:
    """Fill the `sets` with the columns that the budget allows, which are free at the root."""
    sets = work.sets
    free = work.free
    for index in range(len(sets)):
        sets[index, 0] = 0
        sets[index, 1] = 0
    free[0, 0] = 0
    free[0, 1] = 0

    most_cost = min(batch.budget[lane], _GREATEST_COST)
    for column in range(batch.cost.shape[1]):
        if batch.cost[lane, column] <= most_cost:
            bit = 1 << (column & 63)
            free[0, column >> 6] |= bit
            for k in range(batch.words.shape[1]):
                word = signed(batch.words[lane, k, column])
                while word:
                    sets[32 * k + lowest_bit(word), column >> 6] |= bit
                    word &= word - 1


@subroutine
def _load_rows(work: _Workspace, demand: Counts, weight: Floats, partial: bool) -> float:
    """Open the root's rows, sorted by counting with the shortest first. Return their weight."""
    length = work.open_rows[1]  # which is not yet in use
    places = work.per_length
    for k in range(len(places)):
        places[k] = 0

    count = 0
    total = 0.0
    for row in range(len(weight)):
        length[row] = _count_common(work.sets, row, -1, -1)
        if weight[row] == 0 or (partial and length[row] < demand[row]):
            length[row] = MOST_COLUMNS + 1  # it is of no account, and so goes last
        else:
            places[length[row] + 1] += 1
            count += 1
            total += weight[row]

    for k in range(MOST_COLUMNS + 1):
        places[k + 1] += places[k]
    for row in range(len(weight)):
        work.open_rows[0, places[length[row]]] = row
        places[length[row]] += 1
    work.open_count[0] = count
    return total


@subroutine
def _descend(batch: Batch, lane: int, work: _Workspace, depth: int, column: int) -> None:
    """Make the node at `depth` from its parent by taking `column`, which the parent rules out.

    Whatever the rules or the budget now forbid is no longer free.
    """
    free = work.free
    chosen = work.chosen
    cost = batch.cost[lane]
    spent = work.spent[depth - 1]
    for half in range(2):
        free[depth, half] = free[depth - 1, half]
        chosen[depth, half] = chosen[depth - 1, half]
    if column != _ROOT:
        bit = 1 << (column & 63)
        free[depth - 1, column >> 6] &= ~bit
        free[depth, column >> 6] &= ~bit
        chosen[depth, column >> 6] |= bit
        spent += cost[column]
    work.spent[depth] = spent

    # Check the counters that the column fills or, at the root, all of them.
    row_words = (batch.demand.shape[1] + 31) // 32
    counter_words = (batch.words.shape[1] - row_words) // 2
    for k in range(counter_words):
        if column == _ROOT:
            filled = (1 << min(batch.room.shape[1] - 32 * k, 32)) - 1
        else:
            filled = signed(batch.words[lane, row_words + k, column])
        while filled:
            counter = 32 * k + lowest_bit(filled)
            filled &= filled - 1
            fillers = 32 * row_words + counter
            dependants = fillers + 32 * counter_words
            load = _count_common(work.sets, fillers, chosen[depth, 0], chosen[depth, 1])
            if load >= batch.room[lane, counter]:
                free[depth, 0] &= ~work.sets[dependants, 0]
                free[depth, 1] &= ~work.sets[dependants, 1]

    budget = batch.budget[lane]
    if budget < np.inf:
        for other in range(len(cost)):
            too_dear = spent + cost[other] > budget
            free[depth, other >> 6] &= ~(too_dear << (other & 63))  # quicker than a branch


@subroutine
def _keep_open_rows(
    work: _Workspace, parent: int, depth: int, demand: Counts, weight: Floats
) -> tuple[int, float, float]:
    """Give a node those of the `parent`'s open rows that are unmet and can still be met.

    Returns:
        The first row with the fewest columns to spare, the weight of all the open rows, and the
        least of their weights.
    """
    sets = work.sets
    rows = work.open_rows[depth]
    chosen_low = work.chosen[depth, 0]
    chosen_high = work.chosen[depth, 1]
    possible_low = chosen_low | work.free[depth, 0]
    possible_high = chosen_high | work.free[depth, 1]

    # Whether a row is met cannot be predicted, so this loop has no branch.
    unmet = 0
    for k in range(work.open_count[parent]):
        row = work.open_rows[parent, k]
        rows[unmet] = row
        unmet += _count_common(sets, row, chosen_low, chosen_high) < demand[row]

    count = 0
    lost = work.lost[parent]
    open_weight = 0.0
    lightest = np.inf
    least_key = 1 << 40
    for k in range(unmet):
        row = unsigned(rows[k])
        spare = _count_common(sets, row, possible_low, possible_high) - demand[row]
        if spare < 0:
            lost += weight[row]
        else:
            rows[count] = row
            least_key = min(least_key, (spare << 32) | count)  # by `spare`, and then by place
            count += 1
            open_weight += weight[row]
            lightest = min(lightest, weight[row])

    work.open_count[depth] = count
    work.lost[depth] = lost
    return signed(rows[least_key & 0xFFFFFFFF]), open_weight, lightest


@subroutine
def _may_afford(
    work: _Workspace, depth: int, hardest: int, demand: Counts, cost: Floats, most: float
) -> bool:
    """Whether a bound on the cost of meeting every open row is at `most` so much.

    This is dual ascent. In turn, and the `hardest` first, each row's multiplier rises until one of
    its columns is paid for.
    """
    if most == np.inf:
        return True

    sets = work.sets
    unpaid = work.per_column
    for column in range(len(cost)):
        unpaid[column] = cost[column]
    paid_low = 0
    paid_high = 0
    bound = 0.0

    for k in range(-1, work.open_count[depth]):
        row = unsigned(hardest) if k < 0 else work.open_rows[depth, k]
        if (sets[row, 0] & paid_low) | (sets[row, 1] & paid_high):
            continue

        low = sets[row, 0] & work.free[depth, 0]
        high = sets[row, 1] & work.free[depth, 1]
        rise = min(_least_of(unpaid, low, 0), _least_of(unpaid, high, 64))
        paid_low |= _lower(unpaid, low, 0, rise)
        paid_high |= _lower(unpaid, high, 64, rise)

        met = _count_common(sets, row, work.chosen[depth, 0], work.chosen[depth, 1])
        bound += rise * (demand[row] - met)
        if bound > most:
            return False
    return True


@subroutine
def _least_of(values: Floats, word: int, offset: int) -> float:
    """Return the least value among the columns in a word, whose first column is `offset`."""
    least = np.inf
    while word:
        least = min(least, values[offset + lowest_bit(word)])
        word &= word - 1
    return least


@subroutine
def _lower(values: Floats, word: int, offset: int, amount: float) -> int:
    """Lower the value of each column in a word. Return those that have reached 0, as a word."""
    at_zero = 0
    while word:
        bit = lowest_bit(word)
        values[offset + bit] -= amount
        at_zero |= (values[offset + bit] <= 0) << bit
        word &= word - 1
    return at_zero


@subroutine
def _add_up_gains(
    work: _Workspace, depth: int, low: int, high: int, demand: Counts, weight: Floats
) -> None:
    """Put in `per_column` what each column in the words `low` and `high` would gain.

    A row's weight is shared among the columns that it still needs.
    """
    sets = work.sets
    gain = work.per_column
    for column in range(len(gain)):
        gain[column] = 0.0

    for k in range(work.open_count[depth]):
        row = work.open_rows[depth, k]
        row_low = sets[row, 0] & low
        row_high = sets[row, 1] & high
        if row_low | row_high:
            met = _count_common(sets, row, work.chosen[depth, 0], work.chosen[depth, 1])
            share = weight[row] / (demand[row] - met)
            while row_low:
                gain[lowest_bit(row_low)] += share
                row_low &= row_low - 1
            while row_high:
                gain[64 + lowest_bit(row_high)] += share
                row_high &= row_high - 1


@subroutine
def _best_column(
    gain: Floats, cost: Floats, low: int, high: int, wanted: float, budget: float
) -> int:
    """Return the column in the words `low` and `high` that gains most for its cost.

    There is none if the `budget` cannot buy the weight `wanted` even with no overlap. That is
    Dantzig's bound for a knapsack, which takes the columns by their rate, and the last one in part.
    """
    first = _NO_COLUMN
    while first == _NO_COLUMN or wanted > 0:
        best = _NO_COLUMN
        best_rate = -1.0
        for half in range(2):
            word = high if half else low
            while word:
                column = 64 * half + lowest_bit(word)
                word &= word - 1
                if gain[column] > 0 and gain[column] / cost[column] > best_rate:
                    best = column
                    best_rate = gain[column] / cost[column]

        if best == _NO_COLUMN:
            return _NO_COLUMN
        if first == _NO_COLUMN:
            first = best
        if cost[best] > budget:
            return first if best_rate * budget >= wanted else _NO_COLUMN
        wanted -= gain[best]
        budget -= cost[best]
        gain[best] = 0.0
    return first

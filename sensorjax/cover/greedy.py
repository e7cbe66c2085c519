"""Greedy plans for concrete instances: Minoux's lazy greedy, which also repairs and prunes.

The steps and ties are those of Sen et al.'s Algorithm 1, as in `docs/methods/placement.md`. A
tournament tree holds minus an upper bound on each column's merit. Merits mostly fall, so a bound is
refreshed only when it comes to the top. Where a merit may have risen, its bound is reset.
"""

import sys
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from sensorjax.core.arrays import TOLERANCE
from sensorjax.core.kernels.compiled import kernel, subroutine
from sensorjax.core.kernels.intrinsics import signed, unsigned
from sensorjax.cover.instance import Chosen, CoverInstance
from sensorjax.cover.lists import Counts, Flags, Floats, Indices, Lists, Longs
from sensorjax.cover.rules import Conflicts, Counters, Limits
from sensorjax.cover.tournament import least, new_tree, set_key

_REFRESHES_PER_CALL = 2**18  # between which Python can hear Ctrl-C
_MOST_COMPARED = 256  # redundant columns: comparing all of a huge number would take quadratic time
_NO_BUDGET = sys.float_info.max  # which still rules out a column of infinite cost
_NO_COLUMNS = np.zeros(0, np.uint32)


def greedy_plan(instance: CoverInstance, *, by_penalty: bool = False, prune: bool = True) -> Chosen:
    """The greedy plan. It may fall short of a full cover."""
    chosen = complete(instance, by_penalty=by_penalty, prune=prune)
    if instance.budget < np.inf and instance.columns and np.ptp(instance.cost) > 0:
        # A cheap first pick can shut out a far better one (Khuller, Moss and Naor).
        worth = np.where(instance.demand > 0, instance.row_weights / instance.demand.clip(1), 0)
        first = np.array([instance.by_column.sums(worth).argmax()])
        other = complete(instance, first, by_penalty=by_penalty, prune=prune)
        if instance.score(other)[0] < instance.score(chosen)[0]:
            chosen = other
    return chosen


def pruned(instance: CoverInstance, chosen: Chosen) -> Chosen:
    """A valid plan, less the columns that it can lose at no loss."""
    counts = instance.covered(chosen) & instance.at_stake
    tight = counts.repeat(instance.modalities) & (instance.depth(chosen) == instance.demand)
    if instance.values is None and instance.by_column.sums(tight)[chosen].all():
        return chosen
    return complete(instance, np.flatnonzero(chosen), extend=False)


def complete(
    instance: CoverInstance,
    offers: Int[np.ndarray, " offers"] = _NO_COLUMNS,
    *,
    extend: bool = True,
    by_penalty: bool = False,
    prune: bool = True,
    weights: Float[np.ndarray, " rows"] | None = None,
    cost: Float[np.ndarray, " columns"] | None = None,
) -> Chosen:
    """Take those of the columns `offers` that fit and gain, in order, and `extend` the plan.

    `weights` and `cost` replace the instance's own. A column of infinite cost is never taken.
    With `by_penalty`, a merit is divided by the number of free columns that the pick would block.
    """
    several = bool(instance.demand.max(initial=0) > 1)
    conflicts = instance.rule(Conflicts) is not None
    given = _GreedyInput(
        by_row=instance.by_row,
        by_column=instance.by_column,
        values=np.zeros(0) if instance.values is None else instance.covers.tocsc().data,
        weight=np.array(instance.row_weights if weights is None else weights, float),
        cost=np.array(instance.cost if cost is None else cost, float),
        site=_site_counters(instance),
        budget=min(instance.budget * (1 + TOLERANCE / 2), _NO_BUDGET),
        conflicts=conflicts,
        by_penalty=by_penalty and conflicts,
        finishing=instance.partial and several,
        prune=prune,
    )
    chosen = _run(instance, given, offers, extend)
    if prune and instance.partial and (several or instance.modalities > 1):
        # Columns that serve only targets whose demands stay unmet are of no use.
        weight = given.weight * instance.covered(chosen).repeat(instance.modalities)
        chosen = _run(instance, given._replace(weight=weight), np.flatnonzero(chosen), False, True)
    return chosen


class _GreedyInput(NamedTuple):
    by_row: Lists
    by_column: Lists
    values: Floats
    """By column. Empty if all are 1."""
    weight: Floats
    cost: Floats
    site: Indices
    """The counter of each column's site. Empty if no site has several columns."""
    budget: float
    conflicts: bool
    """Whether the first counters are those of `Conflicts`."""
    by_penalty: bool
    finishing: bool
    """Where only whole demands count, the last sighting is worth more than the first."""
    prune: bool


class _GreedyState(NamedTuple):
    chosen: Flags
    need: Floats
    worth: Floats
    """What one more sighting is worth to each row."""
    load: Counts
    tree: Floats
    doubtful: Floats
    """A tree of the chosen columns that may be redundant, the most expensive first."""
    compared: Indices
    visited: Longs
    """For each row, the last comparison that counted it. At the end is the number of those."""
    spent: Floats


def _site_counters(instance: CoverInstance) -> Indices:
    limits = instance.rule(Limits)
    if limits is None or limits.site is None:
        return _NO_COLUMNS
    earlier = instance.rules[: [rule is limits for rule in instance.rules].index(True)]
    return (limits.site + sum(len(rule.counters()[2]) for rule in earlier)).astype(np.uint32)


def _run(
    instance: CoverInstance,
    given: _GreedyInput,
    offers: Int[np.ndarray, " offers"],
    extend: bool,
    forced: bool = False,
) -> Chosen:
    columns = instance.columns
    counters = instance.counters
    need = instance.demand.astype(float)
    state = _GreedyState(
        chosen=np.zeros(columns, bool),
        need=need,
        worth=given.weight * (need > 0) / (need.clip(1) if given.finishing else 1),
        load=np.zeros(len(counters.room), np.int32),
        tree=new_tree(columns),
        doubtful=new_tree(columns),
        compared=np.empty(_MOST_COMPARED, np.uint32),
        visited=np.zeros(instance.rows * given.conflicts + 1, np.int64),
        spent=np.zeros(1),
    )
    offers = np.array(offers, np.uint32)
    restart = True
    while not _construct(given, counters, state, offers, forced, extend, restart):
        offers = _NO_COLUMNS
        restart = False
    return state.chosen


@kernel
def _construct(
    given: _GreedyInput,
    counters: Counters,
    state: _GreedyState,
    offers: Indices,
    forced: bool,
    extend: bool,
    restart: bool,
) -> bool:
    """Make one change to the plan a pass, and say whether it is finished."""
    chosen = state.chosen
    tree = state.tree
    columns = len(state.chosen)
    offered = 0
    refreshes = 0
    # While types are upgraded: the next column to try, and the one that has been lifted out.
    cursor = columns
    lifted = -1
    upgraded = False
    over_budget = not restart
    while True:
        column = -1
        step = 1
        upgrading = lifted >= 0 or cursor < columns
        if offered < len(offers):
            column = int(offers[offered])
            offered = offered + 1
            if forced:
                set_key(state.doubtful, column, -given.cost[column])
            elif _gain(given, counters, state, column) <= 0:
                continue
        elif lifted >= 0:
            column = _best_at_site(given, counters, state, lifted)
            upgraded = upgraded or column != lifted
            lifted = -1
        elif cursor < columns:
            column = cursor
            step = -1
            cursor = cursor + 1
            if not chosen[column]:
                continue
            lifted = column
        elif state.doubtful[1] < np.inf:
            column = _most_redundant(given, counters, state)
            step = -1
            if column < 0:
                continue
            restart = restart or (over_budget and given.budget < _NO_BUDGET)
        elif not extend:
            return True
        elif restart or upgraded:
            restart = False
            upgraded = False
            over_budget = False
            for node in range(len(tree)):
                tree[node] = -np.inf
            continue
        elif tree[1] < np.inf:
            if refreshes == _REFRESHES_PER_CALL:
                return False
            column = least(tree)
            key = np.inf
            refreshes = refreshes + 1
            if column < columns:
                over_budget |= state.spent[0] + given.cost[column] > given.budget
                gain = _gain(given, counters, state, column)
                if gain > 0:
                    key = -gain / (_penalty(given, counters, state, column) * given.cost[column])
            set_key(tree, column, key)
            if key == np.inf or least(tree) != column:
                continue
        elif len(given.site) and refreshes:
            # A cheap pick may have taken the place of the only type that reaches a target.
            cursor = 0
            refreshes = 0
            continue
        else:
            return True
        _flip(given, counters, state, column, step)
        if not upgrading:  # any upgrade restarts the tree
            _reset_risen(given, counters, state, column, step)


@subroutine
def _gain(given: _GreedyInput, counters: Counters, state: _GreedyState, column: int) -> float:
    """What adding the column is worth, or 0 if it is chosen or does not fit."""
    if state.chosen[column] or state.spent[0] + given.cost[column] > given.budget:
        return 0.0
    start, items = counters.depends_on
    for k in range(start[column], start[column + 1]):
        if state.load[items[k]] >= counters.room[items[k]]:
            return 0.0
    (start, rows) = given.by_column
    gain = 0.0
    for k in range(start[column], start[column + 1]):
        share = min(given.values[k], state.need[rows[k]]) if len(given.values) else 1.0
        gain += state.worth[unsigned(rows[k])] * share
    return gain


@subroutine
def _penalty(given: _GreedyInput, counters: Counters, state: _GreedyState, column: int) -> int:
    (start, rivals) = counters.fillers
    free = 0
    if given.by_penalty:
        for k in range(start[column], start[column + 1]):
            free += state.load[rivals[k]] == 0 and not state.chosen[rivals[k]]
    return max(free, 1)


@subroutine
def _is_needed(given: _GreedyInput, state: _GreedyState, column: int) -> bool:
    start, rows = given.by_column
    for k in range(start[column], start[column + 1]):
        value = given.values[k] if len(given.values) else 1.0
        if state.need[rows[k]] + value > 0 and given.weight[rows[k]] > 0:
            return True
    return False


@subroutine
def _flip(
    given: _GreedyInput, counters: Counters, state: _GreedyState, column: int, step: int
) -> None:
    """Add a column (`step` 1) or drop it (`step` -1)."""
    state.chosen[column] = step > 0
    state.spent[0] += step * given.cost[column]
    start, items = counters.fills
    for k in range(start[column], start[column + 1]):
        state.load[items[k]] += step
    (start, rows) = given.by_column
    graded = len(given.values) > 0
    for k in range(start[column], start[column + 1]):
        row = rows[k]
        state.need[row] = need = state.need[row] - step * (given.values[k] if graded else 1.0)
        weight = given.weight[row]
        state.worth[row] = 0.0 if need <= 0 else weight / need if given.finishing else weight
        if given.prune and step > 0 and (need == -1 or (graded and need < 0)):
            for at in range(given.by_row.start[row], given.by_row.start[row + 1]):
                other = unsigned(given.by_row.items[at])
                if state.chosen[other]:
                    set_key(state.doubtful, other, -given.cost[other])


@subroutine
def _reset(tree: Floats, lists: Lists, index: int) -> None:
    for k in range(lists.start[index], lists.start[index + 1]):
        set_key(tree, lists.items[k], -np.inf)


@subroutine
def _reset_risen(
    given: _GreedyInput, counters: Counters, state: _GreedyState, column: int, step: int
) -> None:
    """Reset the bound of each column whose merit may have risen with this change."""
    start, items = counters.fills
    for k in range(start[column], start[column + 1]):
        counter = items[k]
        freed = step < 0 and state.load[counter] == counters.room[counter] - 1
        if freed or (step > 0 and given.by_penalty and counter < len(state.chosen)):
            _reset(state.tree, counters.dependants if freed else counters.fillers, counter)
    start, rows = given.by_column
    for k in range(start[column], start[column + 1] if given.finishing else 0):
        if state.need[rows[k]] > 0:
            _reset(state.tree, given.by_row, rows[k])


@subroutine
def _most_redundant(given: _GreedyInput, counters: Counters, state: _GreedyState) -> int:
    """The redundant column whose removal unblocks the most worth, then the most expensive, or
    -1."""
    (start, rivals) = counters.fillers
    (ends, rows) = given.by_column
    visited = state.visited
    best = -1
    most = -1.0
    count = 0
    while state.doubtful[1] < np.inf and count < (len(state.compared) if given.conflicts else 1):
        column = least(state.doubtful)
        freed = 0.0
        set_key(state.doubtful, column, np.inf)
        if not state.chosen[column] or _is_needed(given, state, column):
            continue
        state.compared[count] = column
        count = count + 1
        if given.conflicts:
            visited[-1] += 1
            for k in range(start[column], start[column + 1]):
                if state.load[rivals[k]] == 1:
                    for at in range(ends[rivals[k]], ends[rivals[k] + 1]):
                        freed += state.worth[rows[at]] * (visited[rows[at]] != visited[-1])
                        visited[rows[at]] = visited[-1]
        if freed > most:
            best = column
            most = freed
    for k in range(count):
        column = signed(state.compared[k])
        set_key(state.doubtful, column, -given.cost[column])
    return best


@subroutine
def _best_at_site(given: _GreedyInput, counters: Counters, state: _GreedyState, old: int) -> int:
    """The column that gains most at the site of `old`, then the cheapest, if it beats `old`."""
    (start, items) = counters.fillers
    site = given.site[old]
    best = old
    most = 0.0
    own = 0.0
    for k in range(start[site], start[site + 1]):
        column = int(items[k])
        gain = _gain(given, counters, state, column)
        own = gain if column == old else own
        if gain > most or (
            gain == most and (given.cost[column], column) < (given.cost[best], best)
        ):
            best = column
            most = gain
    return best if most > own * (1 + 1e-6) else old

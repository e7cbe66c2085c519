"""Greedy plans for concrete instances: Minoux's lazy greedy, which also repairs and prunes.

The steps and ties are those of Sen et al.'s Algorithm 1, as in `docs/methods/placement.md`. A
column's *merit* is what it gains for its cost. A tournament tree holds minus an upper bound on each
merit. Merits mostly fall, so a bound is refreshed only when it comes to the top. Where a merit may
have risen, its bound is reset.
"""

import sys
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Float64, Int, Int32, Int64, UInt32

from sensorjax.core.arrays import TOLERANCE
from sensorjax.core.kernels.compiled import kernel, subroutine
from sensorjax.core.kernels.intrinsics import signed, unsigned
from sensorjax.cover.instance import Chosen, CoverInstance
from sensorjax.cover.lists import Floats, Indices, Lists
from sensorjax.cover.rules import Conflicts, Counters, Limits
from sensorjax.cover.rules.counters import change_load, free_rivals, has_room
from sensorjax.cover.tournament import Tree, has_keys, least, new_tree, reset_keys, set_key

_REFRESHES_PER_CALL = 2**18
"""The kernel returns after so many refreshed bounds, so that Python can hear Ctrl-C."""
_MOST_COMPARED = 256
"""So many redundant columns are compared at once, since comparing all would take quadratic time."""
_LEAST_UPGRADE = 1e-6
"""A column replaces another at its site only if it gains more by this share."""
_NO_BUDGET = sys.float_info.max
"""This stands for no budget, but still rules out a column of infinite cost."""
_NO_COLUMNS = np.zeros(0, np.uint32)


def greedy_plan(instance: CoverInstance, *, by_penalty: bool = False, prune: bool = True) -> Chosen:
    """Build the greedy plan. It may fall short of a full cover."""
    plan = complete(instance, by_penalty=by_penalty, prune=prune)
    if not (instance.budget < np.inf and instance.costs_differ):
        return plan

    # A cheap first pick can shut out a far better one, so also start from the column that gains
    # most (Khuller, Moss and Naor, "The budgeted maximum coverage problem").
    worth = np.where(instance.demand > 0, instance.row_weights / instance.demand.clip(1), 0)
    first_pick = instance.by_column.sums(worth).argmax()
    other = complete(instance, np.array([first_pick]), by_penalty=by_penalty, prune=prune)
    if instance.score(other)[0] < instance.score(plan)[0]:
        return other
    return plan


def pruned(instance: CoverInstance, chosen: Chosen) -> Chosen:
    """Drop from a valid plan the columns that it can lose at no loss."""
    if instance.values is None:
        # Mostly each column has a row that would fall short without it, which is quick to see.
        counted = instance.covered(chosen) & instance.is_open
        tight = counted.repeat(instance.modalities) & (instance.depth(chosen) == instance.demand)
        if instance.by_column.sums(tight)[chosen].all():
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
    """Build a plan greedily, from a given start.

    Args:
        offers: The columns to take first, in this order, each if it fits and gains.
        extend: Whether to add further columns.
        by_penalty: Whether to divide a merit by the number of free columns that the pick would
            block.
        prune: Whether to drop columns as they become redundant.
        weights: These replace the instance's own.
        cost: This replaces the instance's own. A column of infinite cost is never taken.
    """
    has_conflicts = instance.rule(Conflicts) is not None
    is_single = instance.is_single
    values = np.zeros(0)
    if instance.values is not None:
        values = instance.covers.tocsc().data

    given = _GreedyInput(
        by_row=instance.by_row,
        by_column=instance.by_column,
        values=values,
        weight=np.array(instance.row_weights if weights is None else weights, float),
        cost=np.array(instance.cost if cost is None else cost, float),
        site=_site_counters(instance),
        budget=min(instance.budget * (1 + TOLERANCE / 2), _NO_BUDGET),
        has_conflicts=has_conflicts,
        by_penalty=by_penalty and has_conflicts,
        favours_finishing=instance.partial and not is_single,
        prune=prune,
    )
    plan = _run(instance, given, offers, extend=extend)

    needs_several = not is_single or instance.modalities > 1
    if prune and instance.partial and needs_several:
        # Columns that serve only targets whose demands stay unmet are of no use.
        counted = instance.covered(plan).repeat(instance.modalities)
        given = given._replace(weight=np.where(counted, given.weight, 0.0))
        plan = _run(instance, given, np.flatnonzero(plan), extend=False, forced=True)
    return plan


class _GreedyInput(NamedTuple):
    by_row: Lists
    by_column: Lists
    values: Floats
    """What each entry of `by_column` gives its row. It is empty if all give 1."""
    weight: Float64[np.ndarray, " rows"]
    cost: Float64[np.ndarray, " columns"]
    site: Indices
    """The counter of each column's site. It is empty if no site has several columns."""
    budget: float
    has_conflicts: bool
    """Whether the first counters are those of `Conflicts`, one for each column."""
    by_penalty: bool
    favours_finishing: bool
    """Whether the last sighting is worth more than the first, since only whole demands count."""
    prune: bool


class _GreedyState(NamedTuple):
    chosen: Bool[np.ndarray, " columns"]
    need: Float64[np.ndarray, " rows"]
    """What each row still lacks. It is negative if the row has more than it demands."""
    worth: Float64[np.ndarray, " rows"]
    """What one more sighting is worth to each row."""
    load: Int32[np.ndarray, " counters"]
    spent: Float64[np.ndarray, " 1"]
    merits: Tree
    """Minus a bound on the merit of each column that may still be picked."""
    suspects: Tree
    """Minus the cost of each chosen column that may be redundant."""
    compared: UInt32[np.ndarray, " compared"]
    """Room for the redundant columns that are being compared."""
    last_counted: Int64[np.ndarray, " marks"]
    """The last sum that counted each row, under conflicts. The last place numbers the sums."""


def _site_counters(instance: CoverInstance) -> Indices:
    """Find the counter of each column's site, among those of all the rules."""
    limits = instance.rule(Limits)
    if limits is None or limits.site is None:
        return _NO_COLUMNS

    earlier_counters = 0
    for rule in instance.rules:
        if rule is limits:
            break
        earlier_counters += len(rule.counters().room)
    return (limits.site + earlier_counters).astype(np.uint32)


def _run(
    instance: CoverInstance,
    given: _GreedyInput,
    offers: Int[np.ndarray, " offers"],
    *,
    extend: bool,
    forced: bool = False,
) -> Chosen:
    """Call the kernel until it has finished. If `forced`, every offer is taken."""
    counters = instance.counters
    need = instance.demand.astype(float)
    worth = np.where(need > 0, given.weight, 0.0)
    if given.favours_finishing:
        worth /= need.clip(1)
    marked_rows = instance.rows if given.has_conflicts else 0

    state = _GreedyState(
        chosen=np.zeros(instance.columns, bool),
        need=need,
        worth=worth,
        load=np.zeros(len(counters.room), np.int32),
        spent=np.zeros(1),
        merits=new_tree(instance.columns),
        suspects=new_tree(instance.columns),
        compared=np.empty(_MOST_COMPARED if given.has_conflicts else 1, np.uint32),
        last_counted=np.zeros(marked_rows + 1, np.int64),
    )

    offers = np.array(offers, np.uint32)
    resumes = False
    while not _construct(given, counters, state, offers, forced, extend, resumes):
        offers = _NO_COLUMNS
        resumes = True
    return state.chosen


@kernel
def _construct(
    given: _GreedyInput,
    counters: Counters,
    state: _GreedyState,
    offers: Indices,
    forced: bool,
    extend: bool,
    resumes: bool,
) -> bool:
    """Take the offers, and then prune and extend the plan. Return whether it is finished."""
    cost = given.cost
    merits = state.merits

    for k in range(len(offers)):
        column = signed(offers[k])
        if forced:
            set_key(state.suspects, column, -cost[column])
        if forced or _gain(given, counters, state, column) > 0:
            _flip(given, counters, state, column, 1)

    refreshes = 0
    resets_all = not resumes
    was_short_of_budget = resumes  # as it may have been in an earlier call
    while True:
        if has_keys(state.suspects):
            column = _most_redundant(given, counters, state)
            if column < 0:
                continue
            step = -1
            if was_short_of_budget and given.budget < _NO_BUDGET:
                resets_all = True  # the saving may pay for a column that was turned away

        elif not extend:
            return True

        elif resets_all:
            for node in range(len(merits)):
                merits[node] = -np.inf
            resets_all = False
            was_short_of_budget = False
            continue

        elif has_keys(merits):
            if refreshes == _REFRESHES_PER_CALL:
                return False
            refreshes += 1
            column = least(merits)
            key = np.inf
            if column < len(cost):  # the tree has places to spare
                was_short_of_budget |= state.spent[0] + cost[column] > given.budget
                gain = _gain(given, counters, state, column)
                if gain > 0:
                    key = -gain / (_penalty(given, counters, state, column) * cost[column])
            set_key(merits, column, key)
            if key == np.inf or least(merits) != column:
                continue
            step = 1

        elif len(given.site) and refreshes:
            # A cheap pick may have taken the place of the only type that reaches a target.
            resets_all = _upgrade_types(given, counters, state)
            refreshes = 0
            continue

        else:
            return True

        _flip(given, counters, state, column, step)
        _reset_risen(given, counters, state, column, step)


@subroutine
def _gain(given: _GreedyInput, counters: Counters, state: _GreedyState, column: int) -> float:
    """Return what adding the column is worth, or 0 if it is chosen or does not fit."""
    if state.chosen[column] or state.spent[0] + given.cost[column] > given.budget:
        return 0.0
    if not has_room(counters, state.load, column):
        return 0.0

    start, rows = given.by_column
    values = given.values
    gain = 0.0
    for k in range(start[column], start[column + 1]):
        row = unsigned(rows[k])
        sightings = min(values[k], state.need[row]) if len(values) else 1.0
        gain += state.worth[row] * sightings
    return gain


@subroutine
def _penalty(given: _GreedyInput, counters: Counters, state: _GreedyState, column: int) -> int:
    """Return what divides the column's merit: the free columns that it would block, or 1."""
    if not given.by_penalty:
        return 1
    return max(free_rivals(counters, state.load, state.chosen, column), 1)


@subroutine
def _flip(
    given: _GreedyInput, counters: Counters, state: _GreedyState, column: int, step: int
) -> None:
    """Add a column (`step` 1) or drop it (`step` -1)."""
    chosen = state.chosen
    chosen[column] = step > 0
    state.spent[0] += step * given.cost[column]
    change_load(counters.fills, state.load, column, step)

    start, rows = given.by_column
    row_start, columns = given.by_row
    has_values = len(given.values) > 0
    for k in range(start[column], start[column + 1]):
        row = rows[k]
        value = given.values[k] if has_values else 1.0
        need = state.need[row] - step * value
        state.need[row] = need

        worth = given.weight[row]
        if need <= 0:
            worth = 0.0
        elif given.favours_finishing:
            worth /= need
        state.worth[row] = worth

        # Once a row has more than it demands, any of its chosen columns may be redundant.
        now_has_spare = need == -1 or (has_values and need < 0)
        if given.prune and step > 0 and now_has_spare:
            for at in range(row_start[row], row_start[row + 1]):
                other = unsigned(columns[at])
                if chosen[other]:
                    set_key(state.suspects, other, -given.cost[other])


@subroutine
def _reset_risen(
    given: _GreedyInput, counters: Counters, state: _GreedyState, column: int, step: int
) -> None:
    """Reset the bound of each column whose merit may have risen with this flip."""
    merits = state.merits
    start, filled = counters.fills
    for k in range(start[column], start[column + 1]):
        counter = filled[k]
        if step < 0:
            if state.load[counter] == counters.room[counter] - 1:  # it has room again
                reset_keys(merits, counters.dependants, counter)
        elif given.by_penalty and counter < len(state.chosen):
            # This rival is now blocked, so its own rivals have a smaller penalty.
            reset_keys(merits, counters.fillers, counter)

    if given.favours_finishing:
        start, rows = given.by_column
        for k in range(start[column], start[column + 1]):
            if state.need[rows[k]] > 0:
                reset_keys(merits, given.by_row, rows[k])


@subroutine
def _most_redundant(given: _GreedyInput, counters: Counters, state: _GreedyState) -> int:
    """Return the redundant column to drop next, or -1.

    It is the one whose removal unblocks the most worth, and then the most expensive.
    """
    suspects = state.suspects
    compared = state.compared
    best = -1
    most_unblocked = -1.0
    count = 0
    while has_keys(suspects) and count < len(compared):
        column = least(suspects)
        set_key(suspects, column, np.inf)
        if not state.chosen[column] or _is_needed(given, state.need, column):
            continue
        compared[count] = column
        count += 1

        unblocked = 0.0
        if given.has_conflicts:
            unblocked = _unblocked_worth(given.by_column, counters.fillers, state, column)
        if unblocked > most_unblocked:
            best = column
            most_unblocked = unblocked

    for k in range(count):  # the others may still be redundant once the best has gone
        column = signed(compared[k])
        set_key(suspects, column, -given.cost[column])
    return best


@subroutine
def _is_needed(given: _GreedyInput, need: Floats, column: int) -> bool:
    """Whether some row that has a weight would fall short without this chosen column."""
    start, rows = given.by_column
    for k in range(start[column], start[column + 1]):
        value = given.values[k] if len(given.values) else 1.0
        if need[rows[k]] + value > 0 and given.weight[rows[k]] > 0:
            return True
    return False


@subroutine
def _unblocked_worth(by_column: Lists, rivals: Lists, state: _GreedyState, column: int) -> float:
    """Add up the worth of the rows of the rivals that only this column blocks, each row once."""
    start, rows = by_column
    last_counted = state.last_counted
    last_counted[-1] += 1
    this_sum = last_counted[-1]

    total = 0.0
    for k in range(rivals.start[column], rivals.start[column + 1]):
        rival = rivals.items[k]
        if state.load[rival] == 1:
            for at in range(start[rival], start[rival + 1]):
                row = rows[at]
                total += state.worth[row] * (last_counted[row] != this_sum)  # quicker than a branch
                last_counted[row] = this_sum
    return total


@subroutine
def _upgrade_types(given: _GreedyInput, counters: Counters, state: _GreedyState) -> bool:
    """Replace each chosen column with the best at its site. Return whether any has changed."""
    changed = False
    for column in range(len(state.chosen)):
        if state.chosen[column]:
            _flip(given, counters, state, column, -1)
            best = _best_at_site(given, counters, state, column)
            _flip(given, counters, state, best, 1)
            changed |= best != column
    return changed


@subroutine
def _best_at_site(given: _GreedyInput, counters: Counters, state: _GreedyState, old: int) -> int:
    """Return the column that gains most at the site of `old`, or `old` if none clearly beats it.

    Among equals it is the cheapest, and then the lowest.
    """
    start, columns = counters.fillers
    cost = given.cost
    site = given.site[old]
    best = old
    best_gain = 0.0
    old_gain = 0.0
    for k in range(start[site], start[site + 1]):
        column = signed(columns[k])
        gain = _gain(given, counters, state, column)
        if column == old:
            old_gain = gain
        wins_tie = cost[column] < cost[best] or (cost[column] == cost[best] and column < best)
        if gain > best_gain or (gain == best_gain and wins_tie):
            best = column
            best_gain = gain

    if best_gain > old_gain * (1 + _LEAST_UPGRADE):
        return best
    return old

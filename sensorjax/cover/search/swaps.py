"""The steps of local search: swap a column in for the one that is then missed least.

A step picks an unmet row. For each of its columns it adds up the weight gained, and credits every
row that the column shares to the chosen columns that the row depends on. That gives the best
partner to remove: one of those, or the column of least loss anywhere. The best swap is made even if
it loses, and the weights of unmet rows rise until they are met (after Luo, Zhang, Su and Lü's
solver for PACE 2025). With a temperature, a step tries one column and takes it by Metropolis's
rule.

The plan always keeps every rule and its budget. For a full cover, the budget is just under the
cost of the best one found.
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import UInt64

from sensorjax.core.kernels.compiled import kernel, subroutine
from sensorjax.core.kernels.intrinsics import signed, unsigned
from sensorjax.core.kernels.xorshift import below, next_state, uniform
from sensorjax.cover.lists import Counts, Flags, Floats, Indices, Lists, Longs
from sensorjax.cover.rules import Counters
from sensorjax.cover.tournament import least, set_key

# Places in `ChainState.counts` and `ChainState.sums`.
UNMET, CHANGED, STEP, NEWEST, REMOVED = range(5)
SPENT, UNCOVERED, BEST_SPENT, BEST_UNCOVERED = range(4)


class ChainInput(NamedTuple):
    by_row: Lists
    by_column: Lists
    demand: Counts
    cost: Floats
    """All above 0."""
    target_weight: Floats
    """Empty for a full cover."""
    modalities: int
    single: bool
    """Whether no demand is above 1."""
    budget: float
    highest_cost: float


class StepParameters(NamedTuple):
    steps: int
    sampled: float
    """The share of steps that try one random column only."""
    raised: int
    """How many unmet rows gain weight after a step that has not lowered their number."""
    temperature: float
    """In weight. At 0 every step is taken."""
    cooling: float
    """The factor on the temperature at each step."""
    anywhere: float = 0.0
    """The share of steps that try any column at all, and not one of an unmet row. Annealing needs
    these: they move a sensor a little way, where the others mostly move it far."""


class ChainState(NamedTuple):
    chosen: Flags
    need: Counts
    weight: Longs
    """Whole numbers, so that running sums of them are exact."""
    increment: Longs
    owners: Indices
    """Each row's chosen columns: their exclusive or if `single`, or else a list like `by_row`."""
    sole: Indices
    """If `single`: the row's one owner, or `columns` if it is unmet, or else `columns + 1`."""
    loss: Longs
    credit: Longs
    touched: Indices
    moved: Longs
    """The step at which each column was last added or dropped."""
    tree: Floats
    """Of the chosen columns, by loss for their cost and then by age."""
    unmet: Indices
    place: Indices
    lacking: Counts
    """How many of each target's rows are unmet."""
    load: Counts
    best: Flags
    changed: Indices
    """The columns in which `chosen` may differ from `best`, so that it is never copied whole."""
    is_changed: Flags
    counts: Longs
    sums: Floats
    seed: UInt64[np.ndarray, " 1"]


@kernel
def search(
    given: ChainInput,
    counters: Counters,
    state: ChainState,
    parameters: StepParameters,
    first: Indices,
) -> None:
    """Add the columns `first`, and take so many steps. Each pass makes one change to the plan."""
    counts = state.counts
    sums = state.sums
    cost = given.cost
    tree = state.tree
    seed = state.seed[0]
    temperature = parameters.temperature
    last = counts[STEP] + parameters.steps
    placed = 0
    entering = -1
    leaving = -1
    before = len(state.need) + 1
    while True:
        column = -1
        budget = given.budget
        if placed < len(first):
            column = signed(first[placed])
            placed = placed + 1
        elif leaving >= 0:
            column = leaving
            leaving = -1
        elif entering >= 0:
            column = blocker(counters, state, entering)
            if column < 0:
                column = entering
                entering = -1
        else:
            _record(given, state)
            if sums[BEST_UNCOVERED] == 0:  # only a cheaper plan is better
                budget = min(budget, sums[BEST_SPENT] * (1 - 1e-11))
            cheapest = least(tree) if tree[1] < np.inf else counts[NEWEST]
            if cheapest >= 0 and (sums[SPENT] > budget or state.loss[cheapest] == 0):
                column = cheapest
        if column >= 0:
            flip(given, counters, state, column)
            continue
        if counts[UNMET] == 0:
            break
        for _ in range(min(parameters.raised, counts[UNMET]) * (counts[UNMET] >= before)):
            seed = next_state(seed)
            raise_weight(given, state, state.unmet[below(seed, counts[UNMET])])
        before = counts[UNMET]
        cheapest = least(tree)
        rate = 0.0
        if tree[1] < np.inf and sums[SPENT] + given.highest_cost > budget:
            rate = state.loss[cheapest] / cost[cheapest]  # what a unit of the budget is worth
        while entering < 0 and counts[STEP] < last:
            counts[STEP] = counts[STEP] + 1
            seed = next_state(seed)
            row = state.unmet[below(seed, counts[UNMET])]
            low = signed(given.by_row.start[row])
            high = signed(given.by_row.start[row + 1])
            top = -np.inf
            oldest = 0
            if uniform(seed) < parameters.sampled:
                seed = next_state(seed)
                low += below(seed, high - low)
                high = min(low + 1, high)
            seed = next_state(seed)
            anywhere = uniform(seed) < parameters.anywhere
            for k in range(low, high):
                column = below(seed, len(cost)) if anywhere else signed(given.by_row.items[k])
                if state.chosen[column] or cost[column] > budget:
                    continue
                value, partner = _weigh(given, counters, state, column, rate)
                age = (
                    state.moved[column]
                    + state.moved[cheapest if partner < 0 and rate > 0 else max(partner, 0)]
                )
                if value > top or (value == top and age < oldest):
                    top = value
                    oldest = age
                    entering = column
                    leaving = partner
            temperature = temperature * parameters.cooling
            seed = next_state(seed)
            if temperature > 0 and top < 0 and top < temperature * math.log(uniform(seed)):
                entering = -1
                leaving = -1
            if parameters.raised:
                break
        if entering < 0:
            if counts[STEP] >= last:
                break
        elif sums[SPENT] + cost[entering] <= budget or _completes(given, state, entering):
            leaving = -1 if _has_room(counters, state, entering) else leaving
    state.seed[0] = seed


@subroutine
def _worth(given: ChainInput, weight: int, need: int) -> int:
    """Of one more sighting. A partial cover counts only whole demands, so the last counts most."""
    return 0 if need <= 0 else weight >> min(need - 1, 8 * (len(given.target_weight) > 0))


@subroutine
def credit_rows(given: ChainInput, state: ChainState, column: int) -> tuple[int, int]:
    """The weight that `column` gains, and how many chosen columns it relieves. Those are listed in
    `touched`, each with its `credit`, which the caller must set back to 0."""
    (start, rows) = given.by_column
    credit = state.credit
    touched = state.touched
    count = 0
    unmet = len(state.chosen)
    credit[unmet] = 1  # never 0, so that it is not listed among the partners
    if given.single:  # no branches: this loop takes most of the time
        for k in range(start[column], start[column + 1]):
            owner = state.sole[rows[k]]
            touched[count] = owner
            count += credit[owner] == 0
            credit[owner] += state.weight[rows[k]]
    else:
        for k in range(start[column], start[column + 1]):
            row = unsigned(rows[k])
            if state.need[row] >= 0:
                weight = state.weight[row]
                need = state.need[row]
                first = given.by_row.start[row]
                credit[unmet] += _worth(given, weight, need)
                relief = _worth(given, weight, need + 1) - _worth(given, weight, need)
                for at in range(first, first + (given.demand[row] - need) * (relief > 0)):
                    touched[count] = state.owners[at]
                    count += credit[state.owners[at]] == 0
                    credit[state.owners[at]] += relief
    credit[unmet + 1] = 1
    return credit[unmet] - 1, count


@subroutine
def _weigh(
    given: ChainInput, counters: Counters, state: ChainState, column: int, rate: float
) -> tuple[float, int]:
    """What the best swap for `column` gains, with costs at `rate`. Its partner is -1 if that is
    whichever column is missed least."""
    (gain, count) = credit_rows(given, state, column)
    credit = state.credit
    value = gain - rate * given.cost[column]
    best = 0.0
    partner = -1
    blocked = False
    full = -1
    # The columns that a rule would evict are this one's partners.
    for k in range(counters.depends_on.start[column], counters.depends_on.start[column + 1]):
        counter = counters.depends_on.items[k]
        if state.load[counter] > 0 and counters.room[counter] == 1:
            for at in range(counters.fillers.start[counter], counters.fillers.start[counter + 1]):
                other = counters.fillers.items[at]
                if state.chosen[other]:
                    value += credit[other] - state.loss[other] + rate * given.cost[other]
                    blocked = True
        elif state.load[counter] >= max(counters.room[counter], 2):
            full = signed(counter)
    if full >= 0 and not blocked:  # any one of the group may go, but one must
        partner = _least_in_group(counters, state, full)
        best = credit[partner] - state.loss[partner] + rate * given.cost[partner]
    for k in range(count):
        other = signed(state.touched[k])
        saving = credit[other] - state.loss[other] + rate * given.cost[other]
        credit[other] = 0
        undoes = other == state.counts[NEWEST] and column == state.counts[REMOVED]
        if (
            saving > best
            and not (blocked or undoes)
            and (full < 0 or _fills(counters, other, full))
        ):
            best = saving
            partner = other
    return value + best, partner


@subroutine
def _fills(counters: Counters, column: int, counter: int) -> bool:
    found = False
    for k in range(counters.fills.start[column], counters.fills.start[column + 1]):
        found |= counters.fills.items[k] == counter
    return found


@subroutine
def _least_in_group(counters: Counters, state: ChainState, counter: int) -> int:
    """The chosen column of least loss, but for the newest, among two or more in a counter."""
    found = least(state.tree)
    if state.tree[1] < np.inf and _fills(counters, found, counter):  # which spares a large group
        return found
    found = -1
    for k in range(counters.fillers.start[counter], counters.fillers.start[counter + 1]):
        other = signed(counters.fillers.items[k])
        listed = state.chosen[other] and other != state.counts[NEWEST]
        if listed and (found < 0 or state.loss[other] < state.loss[found]):
            found = other
    return found


@subroutine
def _completes(given: ChainInput, state: ChainState, column: int) -> bool:
    """Whether the column alone gives a plan as good as the best. Noting such plans lets a search
    that finds no better one still hand on its progress."""
    (start, rows) = given.by_column
    left = state.counts[UNMET]
    for k in range(start[column], start[column + 1]):
        left -= state.need[rows[k]] == 1
    return left == 0 and state.sums[SPENT] + given.cost[column] <= state.sums[BEST_SPENT]


@subroutine
def _has_room(counters: Counters, state: ChainState, column: int) -> bool:
    (start, items) = counters.depends_on
    free = True
    for k in range(start[column], start[column + 1]):
        free &= state.load[items[k]] < counters.room[items[k]]
    return bool(free)


@subroutine
def blocker(counters: Counters, state: ChainState, column: int) -> int:
    """A chosen column that a rule needs gone before `column` is added, of least loss, or -1."""
    (start, items) = counters.fillers
    found = -1
    for k in range(counters.depends_on.start[column], counters.depends_on.start[column + 1]):
        counter = counters.depends_on.items[k]
        if state.load[counter] >= counters.room[counter]:
            for at in range(start[counter], start[counter + 1]):
                other = signed(items[at])
                if state.chosen[other] and (found < 0 or state.loss[other] < state.loss[found]):
                    found = other
    return found


@subroutine
def _record(given: ChainInput, state: ChainState) -> None:
    """Keep the plan if it is valid, and no worse than the best."""
    if state.counts[UNMET] == 0:
        state.sums[UNCOVERED] = 0  # a running sum drifts
    elif len(given.target_weight) == 0:
        return
    keep_if_best(given, state, state.sums[UNCOVERED])


@subroutine
def keep_if_best(given: ChainInput, state: ChainState, uncovered: float) -> None:
    counts = state.counts
    sums = state.sums
    margin = 1e-11 * uncovered
    tied = uncovered <= sums[BEST_UNCOVERED] + margin and sums[SPENT] <= sums[BEST_SPENT]
    if sums[SPENT] <= given.budget and (tied or uncovered < sums[BEST_UNCOVERED] - margin):
        sums[BEST_UNCOVERED], sums[BEST_SPENT] = uncovered, sums[SPENT]
        for k in range(counts[CHANGED]):
            column = state.changed[k]
            state.best[column] = state.chosen[column]
            state.is_changed[column] = False
        counts[CHANGED] = 0


@subroutine
def _rank(given: ChainInput, state: ChainState, column: int) -> None:
    """The newest column stays out of the tree, or the next change would undo the last."""
    key = (state.loss[column] + state.moved[column] * 2.0**-32) / given.cost[column]
    listed = state.chosen[column] and column != state.counts[NEWEST]
    set_key(state.tree, column, key if listed else np.inf)


@subroutine
def raise_weight(given: ChainInput, state: ChainState, row: int) -> None:
    old = state.weight[row]
    need = state.need[row]
    first = given.by_row.start[row]
    state.weight[row] = new = old + state.increment[row]
    for at in range(first, first + given.demand[row] - need):
        state.loss[state.owners[at]] += _worth(given, new, need + 1) - _worth(given, old, need + 1)
        _rank(given, state, state.owners[at])


@subroutine
def flip(given: ChainInput, counters: Counters, state: ChainState, column: int) -> None:
    """Add the column, or drop it if it is chosen."""
    counts = state.counts
    owners = state.owners
    credit = state.credit
    touched = state.touched
    step = -1 if state.chosen[column] else 1
    previous = counts[NEWEST]
    state.chosen[column] = step > 0
    state.moved[column] = counts[STEP]
    state.sums[SPENT] += step * given.cost[column]
    counts[NEWEST] = column if step > 0 else -1 if previous == column else previous
    counts[REMOVED] = column if step < 0 else counts[REMOVED]
    state.changed[counts[CHANGED]] = column
    counts[CHANGED] += not state.is_changed[column]
    state.is_changed[column] = True
    for k in range(counters.fills.start[column], counters.fills.start[column + 1]):
        state.load[counters.fills.items[k]] += step
    # `touched` lists the columns to rank again, and `credit` marks them meanwhile.
    touched[0] = column
    touched[1] = column if previous < 0 else previous
    count = 2
    loss = 0
    for k in range(given.by_column.start[column], given.by_column.start[column + 1]):
        row = unsigned(given.by_column.items[k])
        state.need[row] -= step
        need = state.need[row] + (step > 0)  # without this column
        others = given.demand[row] - need
        first = signed(row)
        if not given.single:
            first = signed(given.by_row.start[row])
            if step > 0:
                owners[first + others] = column
            for at in range(first, first + others * (step < 0)):
                owners[at] = owners[first + others] if owners[at] == column else owners[at]
        elif step < 0:
            owners[row] ^= column
        if need >= 0:
            loss += _worth(given, state.weight[row], need)
            change = _worth(given, state.weight[row], need) - _worth(
                given, state.weight[row], need + 1
            )
            for at in range(first, first + others):
                state.loss[owners[at]] += step * change
                touched[count] = owners[at]
                count += credit[owners[at]] == 0
                credit[owners[at]] = 1
        if given.single:
            owners[row] ^= column * (step > 0)
            depth = others + (step > 0)
            tight = owners[row] if depth == 1 else len(state.chosen)
            state.sole[row] = (
                tight if state.need[row] >= 0 and given.demand[row] else len(state.chosen) + 1
            )
        if need == 1:
            _note(given, state, row, step)
    state.loss[column] = loss * (step > 0)
    for k in range(count):
        credit[touched[k]] = 0
        _rank(given, state, touched[k])


@subroutine
def _note(given: ChainInput, state: ChainState, row: int, step: int) -> None:
    """The row has been met (`step` 1), or has become unmet (`step` -1)."""
    state.counts[UNMET] -= step
    end = state.counts[UNMET] - (step < 0)
    other, place = (
        (state.unmet[end], signed(state.place[row])) if step > 0 else (unsigned(row), end)
    )
    state.unmet[place] = other
    state.place[other] = place
    if len(given.target_weight):
        target = row // given.modalities
        state.lacking[target] -= step
        if state.lacking[target] == (step < 0):
            state.sums[UNCOVERED] -= step * given.target_weight[target]

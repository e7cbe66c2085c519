"""The state of a chain of local search, and the subroutines that keep it up to date.

Each row has a search weight. A chosen column's *loss* is the weight that the plan would miss
without it. A row's *owners* are its chosen columns. `swaps.py` and `extended/steps.py` both take
their steps on this state.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float64, Int32, Int64, UInt32, UInt64

from sensorjax.core.kernels.compiled import subroutine
from sensorjax.core.kernels.intrinsics import signed, unsigned
from sensorjax.core.kernels.xorshift import below, next_state
from sensorjax.cover.lists import Floats, Indices, Lists, remove_item
from sensorjax.cover.rules import Counters
from sensorjax.cover.rules.counters import change_load
from sensorjax.cover.tournament import Tree, set_key

# Places in `ChainState.counts`: the numbers of unmet rows, of changed columns and of steps, and the
# columns that were added and dropped last, or -1.
UNMET, CHANGED, STEP, NEWEST, REMOVED = range(5)
# Places in `ChainState.sums`: the cost and the weight left out, of the plan and of the best one.
SPENT, UNCOVERED, BEST_SPENT, BEST_UNCOVERED = range(4)

DRIFT = 1e-11
"""A running sum may be out by this share, so a smaller gain is none."""
AGE_WEIGHT = 2.0**-32
"""A step's number times this is below 1, so a column's age only breaks ties between losses."""

Seed = UInt64[np.ndarray, " 1"]
"""The state of a random generator."""


class ChainInput(NamedTuple):
    """An instance, as a chain reads it."""

    by_row: Lists
    by_column: Lists
    demand: Int32[np.ndarray, " rows"]
    cost: Float64[np.ndarray, " columns"]
    """Every cost is above 0."""
    target_weight: Floats
    """It is empty for a full cover."""
    modalities: int
    is_single: bool
    """Whether no demand is above 1."""
    most_halvings: int
    """A sighting's worth is halved for each further one that its row needs, up to so many times."""
    budget: float
    highest_cost: float


class StepParameters(NamedTuple):
    """How a chain takes its steps."""

    steps: int
    sampled_share: float
    """The share of steps that try one random column only."""
    rows_raised: int
    """How many unmet rows gain weight after a step that has not lowered their number."""
    temperature: float = 0.0
    """In the units of the search weights. At 0 every step is taken."""
    cooling: float = 1.0
    """The factor on the temperature at each step."""
    anywhere_share: float = 0.0
    """The share of steps that try any column at all, and not one of an unmet row. Annealing needs
    these: they move a sensor a little way, where the others mostly move it far."""


class ChainState(NamedTuple):
    """A plan, with all that is needed to weigh a swap quickly."""

    chosen: Bool[np.ndarray, " columns"]
    need: Int32[np.ndarray, " rows"]
    """How many more columns each row demands. It is negative if the row has some to spare."""
    weight: Int64[np.ndarray, " rows"]
    """The search weights are whole numbers, so that running sums of them are exact."""
    increment: Int64[np.ndarray, " rows"]
    """By how much each weight is raised."""
    owners: Indices
    """In a single cover, the exclusive or of each row's owners. Otherwise their list, which starts
    where the row's list in `by_row` does."""
    sole_owner: UInt32[np.ndarray, " rows"]
    """In a single cover, each row's one owner: `columns` if it is unmet, and else `columns + 1`."""
    loss: Int64[np.ndarray, " columns"]
    credit: Int64[np.ndarray, " columns+2"]
    """The part of each loss that the column on trial would make up. It is 0 between trials."""
    touched: UInt32[np.ndarray, " columns+3"]
    """Room for a list of the columns that have credit."""
    last_moved: Int64[np.ndarray, " columns"]
    """The step at which each column was last added or dropped."""
    tree: Tree
    """The chosen columns, by loss for their cost and then by age."""
    unmet: UInt32[np.ndarray, " rows"]
    """The unmet rows come first."""
    place: UInt32[np.ndarray, " rows"]
    """Where each unmet row is in that list."""
    lacking: Int32[np.ndarray, " targets"]
    """How many of each target's rows are unmet."""
    load: Int32[np.ndarray, " counters"]
    best: Bool[np.ndarray, " columns"]
    changed: UInt32[np.ndarray, " columns"]
    """The columns in which `chosen` may differ from `best`, so that it is never copied whole."""
    is_changed: Bool[np.ndarray, " columns"]
    counts: Int64[np.ndarray, " 5"]
    sums: Float64[np.ndarray, " 4"]
    seed: Seed


@subroutine
def draw(seed: Seed) -> np.uint64:
    """Advance a generator, and return its new random bits."""
    seed[0] = next_state(seed[0])
    return seed[0]


@subroutine
def _worth(weight: int, need: int, most_halvings: int) -> int:
    """Return what one more sighting is worth to a row that still has this `need`."""
    if need <= 0:
        return 0
    return weight >> min(need - 1, most_halvings)


@subroutine
def _relief(weight: int, need: int, most_halvings: int) -> int:
    """Return by how much one more sighting lowers the loss of each of a row's owners."""
    return _worth(weight, need + 1, most_halvings) - _worth(weight, need, most_halvings)


@subroutine
def flip(given: ChainInput, counters: Counters, state: ChainState, column: int) -> None:
    """Add the column, or drop it if it is chosen."""
    counts = state.counts
    owners = state.owners
    loss = state.loss
    is_adding = not state.chosen[column]
    step = 1 if is_adding else -1
    was_newest = counts[NEWEST]

    state.chosen[column] = is_adding
    state.last_moved[column] = counts[STEP]
    state.sums[SPENT] += step * given.cost[column]
    change_load(counters.fills, state.load, column, step)
    if is_adding:
        counts[NEWEST] = column
    else:
        counts[REMOVED] = column
        if was_newest == column:
            counts[NEWEST] = -1
    if not state.is_changed[column]:
        state.is_changed[column] = True
        state.changed[counts[CHANGED]] = column
        counts[CHANGED] += 1

    # `touched` lists the columns to rank again, and `credit` marks them meanwhile.
    touched = state.touched
    credit = state.credit
    touched[0] = column
    touched[1] = column if was_newest < 0 else was_newest
    count = 2

    start, rows = given.by_column
    own_loss = 0
    for k in range(start[column], start[column + 1]):
        row = unsigned(rows[k])
        need_without = state.need[row] if is_adding else state.need[row] + 1
        state.need[row] -= step
        others = given.demand[row] - need_without

        # Find the row's other owners at `owners[first : first + others]`. In a single cover that
        # holds only for one or none, which is all that can matter.
        first = signed(row) if given.is_single else signed(given.by_row.start[row])
        if given.is_single and not is_adding:
            owners[row] ^= column
        elif not is_adding:
            remove_item(owners, first, first + others, column)

        if need_without >= 0:
            weight = state.weight[row]
            own_loss += _worth(weight, need_without, given.most_halvings)
            relief = _relief(weight, need_without, given.most_halvings)
            for at in range(first, first + others):
                owner = owners[at]
                loss[owner] -= step * relief
                touched[count] = owner
                count += credit[owner] == 0  # it stays in the list only if it is new there
                credit[owner] = 1

        if given.is_single:
            if is_adding:
                owners[row] ^= column
            _note_sole_owner(given.demand[row], state, row)
        elif is_adding:
            owners[first + others] = column

        if need_without == 1:
            _note_met_or_unmet(given, state, row, step)

    loss[column] = own_loss if is_adding else 0
    for k in range(count):
        credit[touched[k]] = 0
        _rank(given.cost, state, touched[k])


@subroutine
def _note_sole_owner(demand: int, state: ChainState, row: int) -> None:
    need = state.need[row]
    if need > 0:
        state.sole_owner[row] = len(state.chosen)
    elif need == 0 and demand > 0:
        state.sole_owner[row] = state.owners[row]
    else:
        state.sole_owner[row] = len(state.chosen) + 1


@subroutine
def _note_met_or_unmet(given: ChainInput, state: ChainState, row: int, step: int) -> None:
    """Note that the row has been met (`step` 1), or has become unmet (`step` -1)."""
    unmet = state.unmet
    place = state.place
    count = state.counts[UNMET]
    state.counts[UNMET] = count - step
    if step > 0:
        last = unmet[count - 1]
        unmet[place[row]] = last
        place[last] = place[row]
    else:
        unmet[count] = row
        place[row] = count

    if len(given.target_weight):
        target = row // given.modalities
        lacked = state.lacking[target]
        state.lacking[target] = lacked - step
        if lacked == 0 or lacked == step:  # it was covered, or is now
            state.sums[UNCOVERED] -= step * given.target_weight[target]


@subroutine
def _rank(cost: Floats, state: ChainState, column: int) -> None:
    """Renew a column's key. The newest has none, or the next change would undo the last."""
    key = np.inf
    if state.chosen[column] and column != state.counts[NEWEST]:
        key = (state.loss[column] + state.last_moved[column] * AGE_WEIGHT) / cost[column]
    set_key(state.tree, column, key)


@subroutine
def raise_weights(given: ChainInput, state: ChainState, count: int) -> None:
    """Raise the weights of so many random unmet rows, and the losses of their owners."""
    halvings = given.most_halvings
    for _ in range(count):
        row = state.unmet[below(draw(state.seed), state.counts[UNMET])]
        need = signed(state.need[row])
        old = signed(state.weight[row])
        new = old + signed(state.increment[row])
        state.weight[row] = new

        rise = _worth(new, need + 1, halvings) - _worth(old, need + 1, halvings)
        first = given.by_row.start[row]
        for at in range(first, first + given.demand[row] - need):
            owner = state.owners[at]
            state.loss[owner] += rise
            _rank(given.cost, state, owner)


@subroutine
def credit_rows(given: ChainInput, state: ChainState, column: int) -> tuple[int, int]:
    """Return the weight that adding `column` gains, and how many chosen columns it relieves.

    Those are listed in `touched`, each with its `credit`, which the caller must set back to 0.
    """
    start, rows = given.by_column
    credit = state.credit
    touched = state.touched
    count = 0

    # Two places past the columns take the weight of unmet rows, and of rows that have plenty.
    # Their credit is never 0, so that they are not listed.
    unmet = len(state.chosen)
    plenty = unmet + 1
    credit[unmet] = 1
    credit[plenty] = 1

    if given.is_single:
        # This loop takes most of the time, so it has no branch. Every owner is written, and stays
        # in the list only if it is new there.
        for k in range(start[column], start[column + 1]):
            owner = state.sole_owner[rows[k]]
            touched[count] = owner
            count += credit[owner] == 0
            credit[owner] += state.weight[rows[k]]
    else:
        for k in range(start[column], start[column + 1]):
            row = unsigned(rows[k])
            need = state.need[row]
            if need < 0:
                continue
            credit[unmet] += _worth(state.weight[row], need, given.most_halvings)
            relief = _relief(state.weight[row], need, given.most_halvings)
            if relief > 0:
                first = given.by_row.start[row]
                for at in range(first, first + given.demand[row] - need):
                    owner = state.owners[at]
                    touched[count] = owner
                    count += credit[owner] == 0
                    credit[owner] += relief
    return credit[unmet] - 1, count


@subroutine
def blocker(counters: Counters, state: ChainState, column: int) -> int:
    """Return a chosen column that a rule needs gone before `column` is added, or -1.

    Of several, it is the one of least loss.
    """
    start, needed = counters.depends_on
    filler_start, fillers = counters.fillers
    loss = state.loss
    found = -1
    for k in range(start[column], start[column + 1]):
        counter = needed[k]
        if state.load[counter] >= counters.room[counter]:
            for at in range(filler_start[counter], filler_start[counter + 1]):
                other = signed(fillers[at])
                if state.chosen[other] and (found < 0 or loss[other] < loss[found]):
                    found = other
    return found


@subroutine
def budget_to_beat(budget: float, sums: Floats) -> float:
    """Return what a plan may spend. Once one leaves nothing out, only a cheaper one is better."""
    if sums[BEST_UNCOVERED] == 0:
        return min(budget, sums[BEST_SPENT] * (1 - DRIFT))
    return budget


@subroutine
def keep_if_best(state: ChainState, budget: float, uncovered: float) -> None:
    """Keep the plan if it is within the budget, and no worse than the best."""
    counts = state.counts
    sums = state.sums
    margin = DRIFT * uncovered
    covers_more = uncovered < sums[BEST_UNCOVERED] - margin
    covers_as_much = uncovered <= sums[BEST_UNCOVERED] + margin
    is_no_worse = covers_more or (covers_as_much and sums[SPENT] <= sums[BEST_SPENT])

    if is_no_worse and sums[SPENT] <= budget:
        sums[BEST_UNCOVERED] = uncovered
        sums[BEST_SPENT] = sums[SPENT]
        for k in range(counts[CHANGED]):
            column = state.changed[k]
            state.best[column] = state.chosen[column]
            state.is_changed[column] = False
        counts[CHANGED] = 0

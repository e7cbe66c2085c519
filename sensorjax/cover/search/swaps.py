"""The steps of local search: swap a column in for the one that is then missed least.

A step picks an unmet row. For each of its columns it adds up the weight gained, and credits every
row that the column shares to the chosen columns that the row depends on. That gives the best
*partner* to remove: one of those, or the column of least loss anywhere. The best swap is made even
if it loses, and the weights of unmet rows rise until they are met (after Luo, Zhang, Su and Lü's
solver for PACE 2025). With a temperature, a step tries one column and takes it by Metropolis's
rule.

The plan always keeps every rule and its budget. For a full cover, the budget is just under the
cost of the best one found.
"""

import math

import numpy as np

from sensorjax.core.kernels.compiled import kernel, subroutine
from sensorjax.core.kernels.intrinsics import signed
from sensorjax.core.kernels.xorshift import below, uniform
from sensorjax.cover.lists import Indices, Lists
from sensorjax.cover.rules import Counters
from sensorjax.cover.rules.counters import has_room
from sensorjax.cover.search.state import (
    BEST_SPENT,
    NEWEST,
    REMOVED,
    SPENT,
    STEP,
    UNCOVERED,
    UNMET,
    ChainInput,
    ChainState,
    StepParameters,
    blocker,
    budget_to_beat,
    credit_rows,
    draw,
    flip,
    keep_if_best,
    raise_weights,
)
from sensorjax.cover.tournament import has_keys, least


@kernel
def search(
    given: ChainInput,
    counters: Counters,
    state: ChainState,
    parameters: StepParameters,
    first: Indices,
) -> None:
    """Add the columns `first`, and take so many steps.

    Each pass of the loop either flips one column or chooses a swap. So `flip`, which is large, is
    compiled in only once.
    """
    counts = state.counts
    sums = state.sums
    temperature = parameters.temperature
    last_step = counts[STEP] + parameters.steps
    placed = 0
    entering = -1
    leaving = -1
    unmet_before = len(state.need) + 1

    while True:
        if placed < len(first):
            column = signed(first[placed])
            placed += 1
        elif leaving >= 0:
            column = leaving
            leaving = -1
        elif entering >= 0:
            column = blocker(counters, state, entering)
            if column < 0:
                column = entering
                entering = -1
        else:
            if counts[UNMET] == 0:
                sums[UNCOVERED] = 0  # a running sum drifts
            if counts[UNMET] == 0 or len(given.target_weight):
                keep_if_best(state, given.budget, sums[UNCOVERED])
            column = _surplus_column(state, given.budget)
        if column >= 0:
            flip(given, counters, state, column)
            continue

        if counts[UNMET] == 0:
            return
        if counts[UNMET] >= unmet_before:
            raise_weights(given, state, min(parameters.rows_raised, counts[UNMET]))
        unmet_before = counts[UNMET]

        # Where the budget binds, a unit of it is worth what the column missed least makes of it.
        budget = budget_to_beat(given.budget, sums)
        least_missed = least(state.tree)
        rate = 0.0
        if has_keys(state.tree) and sums[SPENT] + given.highest_cost > budget:
            rate = state.loss[least_missed] / given.cost[least_missed]

        while entering < 0 and counts[STEP] < last_step:
            counts[STEP] += 1
            value, entering, leaving = _best_swap(
                given, counters, state, parameters, budget, rate, least_missed
            )
            temperature *= parameters.cooling
            luck = uniform(draw(state.seed))
            if temperature > 0 and value < 0 and value < temperature * math.log(luck):
                entering = -1
                leaving = -1
            if parameters.rows_raised:  # weights rise after every step, taken or not
                break

        if entering >= 0:
            fits_budget = sums[SPENT] + given.cost[entering] <= budget
            needs_no_saving = fits_budget or _completes(given, state, entering)
            if needs_no_saving and has_room(counters, state.load, entering):
                leaving = -1
        elif counts[STEP] >= last_step:
            return


@subroutine
def _surplus_column(state: ChainState, budget: float) -> int:
    """Return the column missed least if it is useless or the plan costs too much, or else -1."""
    column = least(state.tree) if has_keys(state.tree) else state.counts[NEWEST]
    if column < 0:
        return -1
    if state.loss[column] == 0 or state.sums[SPENT] > budget_to_beat(budget, state.sums):
        return column
    return -1


@subroutine
def _best_swap(
    given: ChainInput,
    counters: Counters,
    state: ChainState,
    parameters: StepParameters,
    budget: float,
    rate: float,
    least_missed: int,
) -> tuple[float, int, int]:
    """Try columns of a random unmet row. Ties go to the pair that has stood still longest.

    Returns:
        What the best swap gains, the column that enters or -1, and its partner or -1.
    """
    start, columns = given.by_row
    cost = given.cost
    seed = state.seed

    bits = draw(seed)
    row = state.unmet[below(bits, state.counts[UNMET])]
    first = signed(start[row])
    end = signed(start[row + 1])
    if uniform(bits) < parameters.sampled_share:
        first += below(draw(seed), end - first)
        end = min(first + 1, end)
    bits = draw(seed)
    tries_anywhere = uniform(bits) < parameters.anywhere_share

    best_value = -np.inf
    best_recency = 0
    entering = -1
    leaving = -1
    for k in range(first, end):
        column = below(bits, len(cost)) if tries_anywhere else signed(columns[k])
        if state.chosen[column] or cost[column] > budget:
            continue
        value, partner = _weigh(given, counters, state, column, rate)

        dropped = least_missed if partner < 0 and rate > 0 else max(partner, 0)
        recency = state.last_moved[column] + state.last_moved[dropped]
        if value > best_value or (value == best_value and recency < best_recency):
            best_value = value
            best_recency = recency
            entering = column
            leaving = partner
    return best_value, entering, leaving


@subroutine
def _weigh(
    given: ChainInput, counters: Counters, state: ChainState, column: int, rate: float
) -> tuple[float, int]:
    """Return what the best swap for `column` gains, with costs at `rate`, and its partner.

    The partner is -1 if it is whichever column is missed least, or whichever a rule evicts.
    """
    cost = given.cost
    credit = state.credit
    loss = state.loss
    gain, relieved = credit_rows(given, state, column)
    value = gain - rate * cost[column]

    # A counter with room for one evicts its columns. From a larger full one, any one must go.
    start, needed = counters.depends_on
    filler_start, fillers = counters.fillers
    evicts = False
    full_counter = -1
    for k in range(start[column], start[column + 1]):
        counter = needed[k]
        load = state.load[counter]
        if load > 0 and counters.room[counter] == 1:
            for at in range(filler_start[counter], filler_start[counter + 1]):
                other = fillers[at]
                if state.chosen[other]:
                    value += credit[other] - loss[other] + rate * cost[other]
                    evicts = True
        elif load >= max(counters.room[counter], 2):
            full_counter = signed(counter)

    partner = -1
    best_saving = 0.0
    if full_counter >= 0 and not evicts:
        partner = _least_in_counter(counters, state, full_counter)
        best_saving = credit[partner] - loss[partner] + rate * cost[partner]

    # A column that this one relieves may be a better partner, unless that undoes the last swap.
    tabu = state.counts[NEWEST] if column == state.counts[REMOVED] else -1
    for k in range(relieved):
        other = signed(state.touched[k])
        saving = credit[other] - loss[other] + rate * cost[other]
        credit[other] = 0
        if saving <= best_saving or evicts or other == tabu:
            continue
        if full_counter < 0 or _fills(counters.fills, other, full_counter):
            best_saving = saving
            partner = other
    return value + best_saving, partner


@subroutine
def _fills(fills: Lists, column: int, counter: int) -> bool:
    found = False
    for k in range(fills.start[column], fills.start[column + 1]):
        found |= fills.items[k] == counter
    return found


@subroutine
def _least_in_counter(counters: Counters, state: ChainState, counter: int) -> int:
    """Return the column of least loss, but for the newest, among two or more in a counter."""
    least_missed = least(state.tree)
    if has_keys(state.tree) and _fills(counters.fills, least_missed, counter):
        return least_missed  # which spares a pass over a large group

    start, fillers = counters.fillers
    loss = state.loss
    found = -1
    for k in range(start[counter], start[counter + 1]):
        other = signed(fillers[k])
        may_go = state.chosen[other] and other != state.counts[NEWEST]
        if may_go and (found < 0 or loss[other] < loss[found]):
            found = other
    return found


@subroutine
def _completes(given: ChainInput, state: ChainState, column: int) -> bool:
    """Whether adding the column alone gives a plan as good as the best.

    Noting such plans lets a search that finds no better one still hand on its progress.
    """
    start, rows = given.by_column
    unmet = state.counts[UNMET]
    for k in range(start[column], start[column + 1]):
        if state.need[rows[k]] == 1:
            unmet -= 1
    return unmet == 0 and state.sums[SPENT] + given.cost[column] <= state.sums[BEST_SPENT]

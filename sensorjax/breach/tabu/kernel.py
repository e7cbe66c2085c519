"""Tabu search over swaps, on incremental scores.

The search lowers the unseen weight, summed over rows. A row is a slot or, for the longest breach, a
span of slots as long as the best longest breach so far: once every span sees everything, that
breach is beaten. Row `r` holds slots `r`, `r + 1`, ... round the cycle.

Free places hold sensors that see nothing, and the sensors that rest are in one more slot that is in
no row, so that every move is a swap.

Each step draws some *candidates* among the sensors that see something unseen. It scores their swaps
with every sensor of the slots that they would help, and makes the best that is not tabu, even if it
makes things worse.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float64, Int32, Int64, UInt32, UInt64

from sensorjax.core.kernels.compiled import kernel, subroutine
from sensorjax.core.kernels.intrinsics import signed
from sensorjax.core.kernels.xorshift import below, next_state, uniform
from sensorjax.cover.lists import Lists


class TabuParameters(NamedTuple):
    """What tunes a step of the search."""

    candidates: int = 32
    """How many candidates a step draws."""
    least_tenure: int = 2
    """The fewest steps for which a sensor may not return to the slot that it left."""
    tenures: int = 5
    """A tenure is drawn from so many values, from the least one up."""
    steps_per_random_swap: int = 1024
    """One step in so many makes a random swap, which ends any cycle."""
    excess_penalty: float = 4.0
    """The factor on the surcharge for a slot that does not beat the best worst slot so far."""


PARAMETERS = TabuParameters()

# The columns of `TabuState.tabu`.
_LEFT_SLOT = 0
_RETURNS_AT = 1
_CANDIDATE_AT = 2

# The entries of `TabuState.best_score`.
_WORST = 0
_TOTAL = 1


class TabuInput(NamedTuple):
    """The problem that a chain works on."""

    sees: Lists
    """Each sensor's targets."""
    seen_by: Lists
    """Each target's sensors."""
    scaled_weights: Float64[np.ndarray, " targets"]
    """Whole numbers, so that sums kept up over a long search stay exact."""
    bandwidth: int
    penalty: float
    """What a slot is charged for only equalling the best worst slot. It is 0 for other goals."""
    reweights: bool
    """Whether a step that gains nothing raises the weight of an unseen target."""


class TabuScores(NamedTuple):
    """What is kept up to date as sensors move.

    A *cell* is a target in a row, and has the index `target * rows + row`.
    """

    span: int
    """The slots in a row."""
    counts: Int32[np.ndarray, " cells"]
    """How many sensors of the row see the target."""
    owners: UInt32[np.ndarray, " cells"]
    """The exclusive or of those sensors, which names a sensor that is alone."""
    unseen: UInt32[np.ndarray, " cells+1"]
    """The cells with a count of 0, in any order. The last entry is their number."""
    places: UInt32[np.ndarray, " cells"]
    """Where each such cell is in `unseen`."""
    score: Float64[np.ndarray, "rows sensors"]
    """The weight of what the sensor alone sees in the row, or else of what it would add."""
    loss: Float64[np.ndarray, " sensors"]
    """A sensor's scores, summed over the rows that it is in."""
    breach: Float64[np.ndarray, " rows+1"]
    """The weight of what each row leaves unseen. The last is 0, for the sensors that rest."""


class TabuState(NamedTuple):
    """Where a chain stands, and the best place where it has stood."""

    members: UInt32[np.ndarray, " sensors"]
    """Slot `s` has the sensors `members[s * bandwidth:][:bandwidth]`."""
    positions: Int64[np.ndarray, " sensors"]
    """The inverse of `members`."""
    best: Int64[np.ndarray, " sensors"]
    """The best `positions` so far."""
    best_score: Float64[np.ndarray, " 2"]
    """The breach of `best` in its worst row, if that is the goal, and summed over the rows."""
    tabu: Int64[np.ndarray, "sensors 3"]
    """The slot that the sensor last left, the step before which it may not return, and the step
    before which it is not a candidate again."""
    random: UInt64[np.ndarray, " 1"]
    kept: Float64[np.ndarray, " room"]
    """Scratch: how much of each sensor's loss the candidate sees. `room` is a power of two, so that
    any entry of `owners` is an index."""
    added: Float64[np.ndarray, " sensors"]
    """Scratch: what each sensor would add to the candidate's rows, once the candidate has left."""


class _Swap(NamedTuple):
    """The best swap that a step has found so far."""

    first: int
    second: int
    change: float
    """What it adds to the cost. That is infinite for a random swap, which any other beats."""
    ties: int
    """How many swaps have been as good."""


@kernel
def search(instance: TabuInput, scores: TabuScores, state: TabuState, step: int, stop: int) -> int:
    """Take steps up to `stop`, or until nothing is unseen, and return the step that was reached.

    The scores start from empty rows. Step `-1 - i` enters sensor `i` in them, and the search proper
    begins at step 0.
    """
    rows, sensors = scores.score.shape
    positions = state.positions
    while True:
        total = 0.0
        if step >= 0:
            total = _keep_if_best(scores.breach, state, instance.penalty > 0)
            if scores.unseen[-1] == 0:
                return step
        if step >= stop:
            return step

        # A random swap stands unless a candidate has one that is allowed.
        random = state.random[0]
        swap = _Swap(below(random, sensors), int(uniform(random) * sensors), np.inf, 0)
        state.random[0] = next_state(random)
        if (step >= 0) & (below(state.random[0], PARAMETERS.steps_per_random_swap) > 0):
            target = 0
            for _ in range(PARAMETERS.candidates):
                target, candidate = _draw_candidate(instance.seen_by, scores, state.random)
                if state.tabu[candidate, _CANDIDATE_AT] <= step:
                    state.tabu[candidate, _CANDIDATE_AT] = step + 1
                    _score_leaving(instance, scores, state, candidate)
                    swap = _best_swap(instance, scores, state, candidate, step, total, swap)
            if instance.reweights & (swap.change >= 0) & (swap.change < np.inf):
                _raise_weight(instance, scores, target)

        # Entering is half a swap, from the slot of those that rest. The two share one call of
        # `_move`, since each call is compiled again.
        if step >= 0:
            moves = 2
            sensor = swap.first
            source = positions[swap.first]
            destination = positions[swap.second]
        else:
            moves = 1
            sensor = -1 - step
            source = rows * instance.bandwidth
            destination = positions[sensor]
        for _ in range(moves):
            state.members[destination] = sensor
            positions[sensor] = destination
            old_slot = source // instance.bandwidth
            _move(instance, scores, sensor, old_slot, destination // instance.bandwidth)

            state.random[0] = next_state(state.random[0])
            tenure = PARAMETERS.least_tenure + below(state.random[0], PARAMETERS.tenures)
            state.tabu[sensor, _LEFT_SLOT] = old_slot
            state.tabu[sensor, _RETURNS_AT] = step + tenure

            sensor = swap.second
            source, destination = destination, source
        step += 1


@subroutine
def _holds(row: int, slot: int, rows: int, span: int) -> bool:
    """Whether a slot is in a row."""
    ahead = slot - row
    if ahead < 0:
        ahead += rows
    return (slot < rows) & (ahead < span)


@subroutine
def _cost(breach: float, level: float, penalty: float) -> float:
    """A slot's breach, and a surcharge unless it is under the `level` of the best worst slot.

    The worst slot alone would not tell most swaps apart.
    """
    excess = breach - level + penalty if breach >= level else 0.0
    return breach + PARAMETERS.excess_penalty * excess


@subroutine
def _keep_if_best(breach: Float64[np.ndarray, " rows"], state: TabuState, by_worst: bool) -> float:
    """Record the current positions if they are the best so far, and return their total breach."""
    worst = 0.0
    total = 0.0
    for row in range(len(breach)):
        total += breach[row]
        if by_worst & (breach[row] > worst):
            worst = breach[row]

    best_score = state.best_score
    wins_tie = (worst == best_score[_WORST]) & (total < best_score[_TOTAL])
    if (worst < best_score[_WORST]) | wins_tie:
        best_score[_WORST] = worst
        best_score[_TOTAL] = total
        for sensor in range(len(state.best)):
            state.best[sensor] = state.positions[sensor]
    return total


@subroutine
def _draw_candidate(
    seen_by: Lists, scores: TabuScores, random: UInt64[np.ndarray, " 1"]
) -> tuple[int, int]:
    """Return the target of a random unseen cell, and a random sensor that sees it."""
    random[0] = next_state(random[0])
    cell = scores.unseen[below(random[0], scores.unseen[-1])]
    target = cell // len(scores.score)

    first = signed(seen_by.start[target])
    degree = seen_by.start[target + 1] - first
    return target, seen_by.items[first + int(uniform(random[0]) * degree)]


@subroutine
def _score_leaving(
    instance: TabuInput, scores: TabuScores, state: TabuState, candidate: int
) -> None:
    """Fill `kept` and `added`, which score any swap with the candidate in constant time."""
    sees = instance.sees
    seen_by = instance.seen_by
    kept = state.kept
    added = state.added
    rows, sensors = scores.score.shape

    for sensor in range(sensors):
        kept[sensor] = 0.0
        added[sensor] = 0.0
    slot = state.positions[candidate] // instance.bandwidth
    if slot < rows:
        for row in range(slot + 1 - scores.span, slot + 1):  # a negative row wraps round
            for sensor in range(sensors):
                added[sensor] += scores.score[row, sensor]

    for entry in range(sees.start[candidate], sees.start[candidate + 1]):
        target = sees.items[entry]
        weight = instance.scaled_weights[target]
        for cell in range(target * rows, target * rows + rows):
            has_one_owner = scores.counts[cell] == 1
            kept[scores.owners[cell]] += weight * has_one_owner  # a branch would be mispredicted

        # Where the candidate itself was alone, any sensor of the target can make up for it.
        exposed = kept[candidate]
        if exposed > 0:
            kept[candidate] = 0.0
            for other in range(seen_by.start[target], seen_by.start[target + 1]):
                added[seen_by.items[other]] += exposed


@subroutine
def _best_swap(
    instance: TabuInput,
    scores: TabuScores,
    state: TabuState,
    candidate: int,
    step: int,
    total: float,
    best: _Swap,
) -> _Swap:
    """Return the best of the candidate's swaps and `best`. Ties are broken at random."""
    span, _, _, _, _, score, loss, breach = scores
    bandwidth = instance.bandwidth
    penalty = instance.penalty
    tabu = state.tabu
    rows = len(score)
    home = signed(state.positions[candidate]) // bandwidth
    home_before = float(breach[home])
    home_without_candidate = home_before + loss[candidate]

    # A tabu swap is allowed if it would beat the best total, unless the goal is the worst slot.
    level = np.inf
    aspiration = state.best_score[_TOTAL] - total
    if penalty > 0:
        level = state.best_score[_WORST]
        aspiration = -np.inf

    first, second, least_change, ties = best
    for slot in range(rows):
        gain = 0.0
        helps = False
        for back in range(span):
            row = slot - back if back <= slot else slot - back + rows
            row_gain = float(score[row, candidate])
            gain += row_gain
            helps |= (row_gain > 0) & (not _holds(row, home, rows, span))
        if not helps:  # a swap must cover something, or the search would idle among useless sensors
            continue

        slot_before = float(breach[slot])
        cost_before = _cost(slot_before, level, penalty) + _cost(home_before, level, penalty)
        slot_with_candidate = slot_before - gain
        returns = (tabu[candidate, _LEFT_SLOT] == slot) & (tabu[candidate, _RETURNS_AT] > step)

        for position in range(slot * bandwidth, (slot + 1) * bandwidth):
            partner = signed(state.members[position])
            slot_after = slot_with_candidate + loss[partner] - state.kept[partner]
            home_after = home_without_candidate - state.added[partner]
            cost_after = _cost(slot_after, level, penalty) + _cost(home_after, level, penalty)
            change = cost_after - cost_before
            if change > least_change:
                continue

            goes_back = (tabu[partner, _LEFT_SLOT] == home) & (tabu[partner, _RETURNS_AT] > step)
            if (returns | goes_back) & (change >= aspiration):
                continue

            ties = ties + 1 if change == least_change else 1
            state.random[0] = next_state(state.random[0])
            if below(state.random[0], ties) == 0:
                first = partner
                second = candidate
                least_change = change
    return _Swap(first, second, least_change, ties)


@subroutine
def _raise_weight(instance: TabuInput, scores: TabuScores, target: int) -> None:
    """Add 1 to a target's weight, and to every score that counts it."""
    seen_by = instance.seen_by
    rows = len(scores.score)
    instance.scaled_weights[target] += 1
    for row in range(rows):
        cell = target * rows + row
        if scores.counts[cell] == 1:
            owner = scores.owners[cell]
            scores.score[row, owner] += 1
            scores.loss[owner] += 1
        elif scores.counts[cell] == 0:
            scores.breach[row] += 1
            for entry in range(seen_by.start[target], seen_by.start[target + 1]):
                scores.score[row, seen_by.items[entry]] += 1


@subroutine
def _move(
    instance: TabuInput, scores: TabuScores, sensor: int, old_slot: int, new_slot: int
) -> None:
    """Update the scores for a sensor that changes its slot."""
    sees = instance.sees
    seen_by = instance.seen_by
    span, counts, owners, unseen, places, score, loss, breach = scores
    rows = len(score)

    for row in range(rows):
        enters = _holds(row, new_slot, rows, span)
        if enters == _holds(row, old_slot, rows, span):
            continue
        sign = 1 if enters else -1

        for entry in range(sees.start[sensor], sees.start[sensor + 1]):
            target = sees.items[entry]
            cell = target * rows + row
            weight = sign * instance.scaled_weights[target]

            # Apart from this sensor: how many see the cell, and which if it is only one.
            others = counts[cell] if enters else counts[cell] - 1
            other = owners[cell] if enters else owners[cell] ^ sensor
            counts[cell] += sign
            owners[cell] ^= sensor

            if others == 1:  # the other sensor ceases to be alone, or begins to be
                score[row, other] -= weight
                loss[other] -= weight
            elif others == 0:  # the cell becomes seen, or unseen
                breach[row] -= weight
                loss[sensor] += weight
                score[row, sensor] += weight  # so that the loop below leaves its score as it is
                for watcher in range(seen_by.start[target], seen_by.start[target + 1]):
                    score[row, seen_by.items[watcher]] -= weight

                if enters:  # the last unseen cell takes this one's place in the list
                    unseen[-1] -= 1
                    last_cell = unseen[unseen[-1]]
                    unseen[places[cell]] = last_cell
                    places[last_cell] = places[cell]
                else:
                    places[cell] = unseen[-1]
                    unseen[unseen[-1]] = cell
                    unseen[-1] += 1

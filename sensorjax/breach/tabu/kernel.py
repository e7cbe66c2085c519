"""Tabu search over swaps, on incremental scores.

The search lowers the unseen weight, summed over rows. A row is a slot or, for the longest breach, a
span of slots as long as the best longest breach so far: once every span sees everything, that
breach is beaten. Row `r` holds slots `r`, `r + 1`, ... round the cycle.

Free places hold sensors that see nothing, and the sensors that rest are in one more slot that is in
no row, so that every move is a swap.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float64, Int32, Int64, UInt32, UInt64

from sensorjax.core.kernels.compiled import kernel, subroutine
from sensorjax.core.kernels.intrinsics import signed
from sensorjax.core.kernels.xorshift import below, next_state, uniform
from sensorjax.cover.lists import Lists

CANDIDATES = 32
_LEAST_TENURE = 2
_TENURES = 5
_STEPS_PER_RANDOM_SWAP = 1024  # which ends any cycle
_EXCESS_PENALTY = 4.0
_NEVER = 2.0**100


class TabuInput(NamedTuple):
    """Weights are whole numbers, so that sums kept up over a long search stay exact."""

    sees: Lists
    seen_by: Lists
    scaled_weights: Float64[np.ndarray, " targets"]


class TabuScores(NamedTuple):
    """A cell is a target in a row, and has the index `target * rows + row`."""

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
    """The weight of what each row leaves unseen."""


class TabuState(NamedTuple):
    """Slot `s` has the sensors `members[s * bandwidth:][:bandwidth]`."""

    members: UInt32[np.ndarray, " sensors"]
    positions: Int64[np.ndarray, " sensors"]
    """The inverse of `members`."""
    best: Int64[np.ndarray, " sensors"]
    """The best `positions` so far."""
    best_score: Float64[np.ndarray, " 2"]
    """Of `best`: the breach of the worst row if that is the goal, and the sum over rows."""
    tabu: Int64[np.ndarray, "sensors 3"]
    """The slot that the sensor last left, the step before which it may not return, and the step
    before which it is not a candidate again."""
    random: UInt64[np.ndarray, " 1"]
    kept: Float64[np.ndarray, " room"]
    """Scratch: how much of each sensor's loss the candidate sees. `room` is a power of two, so that
    any entry of `owners` is an index."""
    added: Float64[np.ndarray, " sensors"]
    """Scratch: what each sensor would add to the candidate's rows, once the candidate has left."""


@subroutine
def _holds(row: int, slot: int, rows: int, span: int) -> int:
    return (slot < rows) * (slot - row + rows * (slot < row) < span)


@subroutine
def _cost(breach: float, level: float, penalty: float) -> float:
    """The breach, and a penalty unless it is under the best worst slot so far. The worst slot alone
    would not tell most swaps apart."""
    return breach + _EXCESS_PENALTY * (breach - level + penalty) * (breach >= level)


@kernel
def search(
    instance: TabuInput,
    scores: TabuScores,
    state: TabuState,
    bandwidth: int,
    penalty: float,
    reweight: bool,
    step: int,
    stop: int,
) -> int:
    """Take steps up to `stop`, or until nothing is unseen, and return the step that was reached.

    A step draws `CANDIDATES` among the sensors that see something unseen. It scores their
    swaps with every sensor of the slots that they would help, and makes the best that is not tabu,
    even if it makes things worse. `penalty` is positive if the goal is the worst slot. With
    `reweight`, a step that gains nothing raises the weight of an unseen target.

    The scores start from empty rows: step `-1 - i` enters sensor `i` in them. It is one function
    because a subroutine with so many arrays is slow to compile.
    """
    (starts, targets), (firsts, watchers), scaled_weights = instance
    span, counts, owners, unseen, places, score, loss, breach = scores
    members, positions, best, best_score, tabu, seed, kept, added = state
    rows, sensors = score.shape
    random = seed[0]
    missing = int(np.int64(unseen[-1]))
    while True:
        peak = total = 0.0
        for row in range(rows):
            amount = breach[row]
            total += amount
            peak += (amount - peak) * ((penalty > 0) & (amount > peak))
        if (step >= 0) & (
            (peak < best_score[0]) | ((peak == best_score[0]) & (total < best_score[1]))
        ):
            best_score[0] = peak
            best_score[1] = total
            for sensor in range(sensors):
                best[sensor] = positions[sensor]
        if (step >= stop) | ((step >= 0) & (missing == 0)):
            seed[0] = random
            unseen[-1] = missing
            return step
        level = best_score[0] + _NEVER * (penalty == 0)
        aspiration = best_score[1] - total - _NEVER * penalty

        # A random swap stands unless a candidate has one that is allowed.
        first = below(random, sensors)
        second = int(uniform(random) * sensors)
        random = next_state(random)
        least = _NEVER
        ties = 0
        missed = 0
        for _ in range(CANDIDATES * (step >= 0) * (below(random, _STEPS_PER_RANDOM_SWAP) > 0)):
            random = next_state(random)
            missed = unseen[below(random, missing)] // rows
            low = signed(firsts[missed])
            j = watchers[low + int(uniform(random) * (firsts[missed + 1] - low))]
            if tabu[j, 2] > step:
                continue
            tabu[j, 2] = step + 1
            b = int(positions[j]) // bandwidth

            for back in range(span):
                row = (b - back) * (b < rows)
                for sensor in range(sensors):
                    added[sensor] = added[sensor] * (back > 0) + score[row, sensor] * (b < rows)
                    kept[sensor] = 0.0
            for at in range(starts[j], starts[j + 1]):
                target = targets[at]
                for cell in range(target * rows, target * rows + rows):
                    kept[owners[cell]] += scaled_weights[target] * (counts[cell] == 1)
                alone = kept[j]
                kept[j] = 0.0
                for k in range(firsts[target], firsts[target + (alone > 0)]):
                    added[watchers[k]] += alone

            for a in range(rows):
                gain = 0.0
                helps = False
                for back in range(span):
                    row = a - back + rows * (a < back)
                    amount = score[row, j]
                    gain += amount
                    helps |= (amount > 0) > _holds(row, b, rows, span)
                before = _cost(breach[a], level, penalty) + _cost(breach[b], level, penalty)
                here = breach[a] - gain
                there = breach[b] + loss[j]
                barred = (tabu[j, 0] == a) & (tabu[j, 1] > step)
                # A swap must cover something, or the search would idle among useless sensors.
                for position in range(a * bandwidth, (a + helps) * bandwidth):
                    i = members[position]
                    after = _cost(here + loss[i] - kept[i], level, penalty)
                    delta = after + _cost(there - added[i], level, penalty) - before
                    if delta > least:
                        continue
                    if (barred | ((tabu[i, 0] == b) & (tabu[i, 1] > step))) & (delta >= aspiration):
                        continue
                    ties = ties * (delta == least) + 1
                    random = next_state(random)
                    if below(random, ties) == 0:
                        least = delta
                        first = i
                        second = j

        for row in range(rows * (reweight & (least >= 0) & (least < _NEVER))):
            cell = missed * rows + row
            single = counts[cell] == 1
            none = counts[cell] == 0
            other = owners[cell] * single
            score[row, other] += single
            loss[other] += single
            breach[row] += none
            scaled_weights[missed] += row == 0
            for k in range(firsts[missed], firsts[missed + none]):
                score[row, watchers[k]] += 1

        source = positions[first]
        if step < 0:
            first = -1 - step
            second = -1 - step
            source = rows * bandwidth
        goal = positions[second]
        for _ in range(1 + (step >= 0)):
            old = source // bandwidth
            new = goal // bandwidth
            members[goal] = first
            positions[first] = goal
            random = next_state(random)
            tabu[first, 0] = old
            tabu[first, 1] = step + _LEAST_TENURE + below(random, _TENURES)
            for row in range(rows):
                change = _holds(row, new, rows, span) - _holds(row, old, rows, span)
                for at in range(starts[first], starts[first + change * change]):
                    target = targets[at]
                    cell = target * rows + row
                    weight = change * scaled_weights[target]
                    others = counts[cell] - (change < 0)
                    other = owners[cell] ^ (first * (change < 0))
                    counts[cell] += change
                    owners[cell] ^= first
                    if others <= 1:  # the one that is or was alone: the other, or else this one
                        other = other + first * (others == 0)
                        amount = weight * (1 - 2 * others)
                        score[row, other] += amount
                        loss[other] += amount
                    if others == 0:
                        for k in range(firsts[target], firsts[target + 1]):
                            score[row, watchers[k]] -= weight
                        breach[row] -= weight
                        # A cell that is now seen gives its place to the last one.
                        place = missing
                        filler = cell
                        missing -= change
                        if change > 0:
                            place = places[cell]
                            filler = unseen[missing]
                        unseen[place] = filler
                        places[filler] = place
            first, source, goal = second, goal, source
        step += 1

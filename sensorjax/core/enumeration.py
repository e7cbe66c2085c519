"""Proofs by trying every answer, which need no solver and so have no solver's tolerances.

A family lists its *candidates* as the rows of an array, and works out for all at once a loss that
each cannot beat. Only the most promising then have to be scored.
"""

import math
from collections.abc import Callable

import numpy as np
from jaxtyping import Float, Shaped

from sensorjax.core.arrays import AnyArray
from sensorjax.core.deadline import Deadline
from sensorjax.core.incumbent import Incumbent, is_better

Candidates = Shaped[np.ndarray, "candidates width"]
PerCandidate = Float[np.ndarray, " candidates"]

# The work is counted in *cells*: the numbers that are worked out for all the candidates.
_QUICK_CELLS = 2**19
"""So many take about as long as a solver needs to start."""
_LAST_RESORT_CELLS = 2**26
"""So many are worth their time where a solver has ended without a proof."""
_CELLS_AT_ONCE = 2**20


def most_candidates(cells_each: int, *, last_resort: bool) -> int:
    """Return how many candidates are worth listing, if each takes so many cells."""
    cells = _LAST_RESORT_CELLS if last_resort else _QUICK_CELLS
    return cells // max(cells_each, 1)


def prove_among(
    candidates: Candidates,
    least_scores: Callable[[Candidates], tuple[PerCandidate, PerCandidate]],
    cells_each: int,
    incumbent: Incumbent[np.ndarray] | Incumbent[AnyArray],
    deadline: Deadline,
) -> bool:
    """Offer the best candidate and its proof, and return whether there was time to.

    Args:
        candidates: Every answer that could beat the incumbent's, or one as good as each.
        least_scores: For some candidates, a loss that each cannot beat, and its tie-break. The
            loss may be infinite only if the candidate is not valid.
        cells_each: The numbers that `least_scores` works out for each candidate.
    """
    parts = []
    for some in np.array_split(candidates, len(candidates) * cells_each // _CELLS_AT_ONCE + 1):
        if deadline.passed:
            return False
        parts.append(least_scores(some))
    losses, tie_breaks = np.concatenate(parts, axis=1)

    sign = -1 if incumbent.instance.maximise else 1
    for index in np.lexsort((tie_breaks, losses)):
        loss = float(losses[index])
        if loss == math.inf or is_better(incumbent.score, (loss, -math.inf)):
            break
        if deadline.passed:
            incumbent.offer_bound(sign * min(loss, incumbent.score[0]))
            return False
        if is_better((loss, tie_breaks[index]), incumbent.score):
            incumbent.offer(candidates[index].copy())

    incumbent.offer_bound(incumbent.objective)
    return True

"""`MinProduct` as a short series of covering problems, which keeps every program linear."""

import numpy as np
from jaxtyping import Float

from sensorjax.core.incumbent import INVALID, Instance, Run, Score, Solver
from sensorjax.cover.greedy import pruned
from sensorjax.cover.instance import Chosen, CoverInstance

_TIME_PER_COVER = 0.5
"""Each covering problem gets this share of the time that is left."""
_ROUNDING = 1e-6
"""A bound on a number of targets that is this close below a whole number stands for it."""


class ProductInstance(Instance[Chosen]):
    """The objective is (unseen targets + `alpha`) × sensors."""

    def __init__(self, cover: CoverInstance, alpha: float) -> None:
        self.cover = cover.replace(cost=np.ones(cover.columns))
        self.alpha = alpha

    def score(self, answer: Chosen) -> Score:
        if not answer.any():
            return INVALID
        unseen = self.cover.weight[~self.cover.covered(answer)].sum()  # it counts merged targets
        return float((unseen + self.alpha) * answer.sum()), 0.0

    def solve_by(self, solver: Solver, run: Run[Chosen]) -> None:
        """Find the most coverage with any number of sensors, then with fewer and fewer.

        A bound on the coverage of k sensors holds for fewer too, which rules most counts out.
        """
        cover = self.cover
        if not cover.columns:
            run.offer_infeasible()
            return
        targets = cover.weight.sum()
        seen = cover.by_column.sums(cover.weight.repeat(cover.modalities))
        run.offer(np.arange(cover.columns) == np.argmax(seen))

        # For each count of sensors, they see no more than the best so many would with no overlap.
        counts = np.arange(1, cover.columns + 1)
        least_unseen = np.maximum(targets - np.cumsum(np.sort(seen)[::-1]), 0)
        run.offer_bound(self._products(least_unseen).min())

        budget = cover.columns
        while budget and not run.done:
            most_seen = self._cover_most(budget, solver, run)
            least_unseen[:budget] = least_unseen[:budget].clip(targets - most_seen)
            products = self._products(least_unseen)
            is_open = (products < run.objective) & (counts < budget)
            budget = int(counts[is_open].max(initial=0))
            run.offer_bound(products.min())

    def _products(self, unseen: Float[np.ndarray, " counts"]) -> Float[np.ndarray, " counts"]:
        """The objective for 1, 2, 3 and more sensors, where each count leaves so many `unseen`."""
        return (unseen + self.alpha) * np.arange(1, len(unseen) + 1)

    def _cover_most(self, sensors: int, solver: Solver, run: Run[Chosen]) -> float:
        """Offer a plan of at most so many sensors, and return a bound on what any such sees."""
        limited = self.cover.replace(budget=float(sensors))
        inner = run.nested(limited, run.deadline.share(_TIME_PER_COVER))
        solver(limited, inner)
        if inner.best is not None:
            run.offer(pruned(limited, inner.best))
        return np.floor(inner.bound + _ROUNDING)

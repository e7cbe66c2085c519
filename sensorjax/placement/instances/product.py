"""`MinProduct` as a short series of covering problems, which keeps every program linear."""

import numpy as np

from sensorjax.core.incumbent import INVALID, Instance, Run, Score, Solver
from sensorjax.cover.greedy import pruned
from sensorjax.cover.instance import Chosen, CoverInstance


class ProductInstance(Instance[Chosen]):
    def __init__(self, cover: CoverInstance, alpha: float) -> None:
        self.cover = cover.replace(cost=np.ones(cover.columns))
        self.alpha = alpha

    def score(self, answer: Chosen) -> Score:
        unseen = self.cover.weight[~self.cover.covered(answer)].sum()  # it counts merged targets
        return (float((unseen + self.alpha) * answer.sum()), 0.0) if answer.any() else INVALID

    def solve_by(self, solver: Solver, run: Run[Chosen]) -> None:
        """Find the most coverage with any number of sensors, then with fewer and fewer. A bound on
        the coverage of k sensors holds for fewer too, which rules most counts out."""
        cover = self.cover
        budget = self.cover.columns
        if not budget:
            return run.offer_infeasible()
        targets = cover.weight.sum()
        counts = np.arange(1, budget + 1)
        seen = cover.by_column.sums(cover.weight.repeat(cover.modalities))
        least_unseen = np.maximum(targets - np.cumsum(np.sort(seen)[::-1]), 0)  # for each count
        run.offer(np.arange(budget) == np.argmax(seen))
        while True:
            products = (least_unseen + self.alpha) * counts
            run.offer_bound(products.min())
            if budget < 1 or run.done:
                return None
            limited = cover.replace(budget=float(budget))
            solver(limited, inner := run.nested(limited, run.deadline.share(0.5)))
            run.offer(None if inner.best is None else pruned(limited, inner.best))
            least_unseen[:budget] = least_unseen[:budget].clip(
                targets - np.floor(inner.bound + 1e-6)
            )
            open_counts = (least_unseen + self.alpha) * counts < run.objective
            budget = int(counts[open_counts & (counts < budget)].max(initial=0))

"""`MinProduct` as a short series of covering problems, which keeps every program linear."""

from collections.abc import Callable

import numpy as np

from sensorjax.core.method import Deadline
from sensorjax.cover.instance import Answer, Instance

Solver = Callable[[Instance, Deadline], Answer]


def least_product(instance: Instance, alpha: float, deadline: Deadline, solve: Solver) -> Answer:
    """Find the most coverage with any number of sensors, then with fewer and fewer. A bound on the
    coverage of k sensors holds for fewer too, which rules most counts out."""
    targets, columns = instance.weight.sum(), instance.columns  # a weight counts merged targets
    if not columns:
        return Answer(None, np.inf, impossible=True)
    instance = instance.replace(cost=np.ones(columns))
    seen = instance.by_column.sums(instance.weight.repeat(instance.modalities))
    sizes = np.sort(seen)[::-1]
    counts = np.arange(1, columns + 1)
    least_unseen = np.maximum(targets - np.cumsum(sizes), 0).astype(float)  # for each count

    def product(chosen: np.ndarray) -> float:
        return (instance.weight[~instance.covered(chosen)].sum() + alpha) * chosen.sum()

    best = np.arange(columns) == np.argmax(seen)
    budget = columns
    while budget > 1 and not deadline.passed:
        answer = solve(instance.replace(budget=float(budget)), deadline.share(0.5))
        if answer.chosen is not None and answer.chosen.any():
            best = min(best, answer.chosen, key=product)
        if answer.bound is not None:
            unseen = targets - np.floor(answer.bound + 1e-6)
            least_unseen[:budget] = np.maximum(least_unseen[:budget], unseen)
        hopeful = counts[((least_unseen + alpha) * counts < product(best)) & (counts < budget)]
        budget = int(hopeful.max(initial=0))
    return Answer(best, float(((least_unseen + alpha) * counts).min()))

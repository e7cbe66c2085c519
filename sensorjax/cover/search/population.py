"""A population of plans for a partial cover, which stays varied as it improves."""

import numpy as np

from sensorjax.core.incumbent import is_better
from sensorjax.cover.instance import Chosen, CoverInstance

_MOST_MEMBERS = 40
_NEAR = 0.2  # two plans are near if they differ in fewer columns than this share of one's own


class Population:
    def __init__(self, instance: CoverInstance) -> None:
        self.instance = instance
        self.plans: list[Chosen] = []
        self._scores: list[tuple[float, float]] = []

    def add(self, plan: Chosen | None, *, fresh: bool = False) -> None:
        """A `fresh` plan always gets a place. Every other competes with its nearest member, so that
        no one family takes over, or with the worst if none is near."""
        score = self.instance.score(plan)
        if plan is None or score[0] == np.inf:
            return
        if not self.plans or (fresh and len(self.plans) < _MOST_MEMBERS):
            self.plans.append(plan)
            self._scores.append(score)
            return
        distances = [np.count_nonzero(plan != member) for member in self.plans]
        rival = int(np.argmin(distances))
        worst = self._ranking()[-1]
        far = distances[rival] > _NEAR * plan.sum()
        if fresh or (far and not is_better(score, self._scores[rival])):
            rival = worst
        if fresh or is_better(score, self._scores[rival]):
            self.plans[rival] = plan
            self._scores[rival] = score

    def union(self, most: float) -> Chosen:
        """The columns of the best plans: of as many as have at `most` so many between them."""
        union = np.zeros(self.instance.columns, bool)
        for index in self._ranking():
            if np.count_nonzero(more := union | self.plans[index]) > most:
                break
            union = more
        return union

    def _ranking(self) -> list[int]:
        return sorted(range(len(self.plans)), key=self._scores.__getitem__)

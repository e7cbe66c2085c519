"""A population of plans for a partial cover, which stays varied as it improves."""

import numpy as np

from sensorjax.core.incumbent import INVALID, Score, is_better
from sensorjax.cover.instance import Chosen, CoverInstance

_MOST_MEMBERS = 40
_NEAR = 0.2
"""Two plans are near if they differ in fewer columns than this share of one's own."""


class Population:
    """Valid plans, of which a newcomer may replace one."""

    def __init__(self, instance: CoverInstance) -> None:
        self.instance = instance
        self.plans: list[Chosen] = []
        self._scores: list[Score] = []

    def add(self, plan: Chosen | None, *, fresh: bool = False) -> None:
        """Offer a plan. A `fresh` one always gets a place.

        Every other competes with its nearest member, so that no one family takes over. If it loses,
        and that member is not near, it competes with the worst.
        """
        score = self.instance.score(plan)
        if plan is None or score == INVALID:
            return
        if not self.plans or (fresh and len(self.plans) < _MOST_MEMBERS):
            self.plans.append(plan)
            self._scores.append(score)
            return

        distances = [np.count_nonzero(plan != member) for member in self.plans]
        nearest = int(np.argmin(distances))
        is_far = distances[nearest] > _NEAR * plan.sum()
        worst = self._ranking()[-1]

        if fresh:
            self._replace(worst, plan, score)
        elif is_better(score, self._scores[nearest]):
            self._replace(nearest, plan, score)
        elif is_far and is_better(score, self._scores[worst]):
            self._replace(worst, plan, score)

    def union(self, most: float) -> Chosen:
        """Join the columns of the best plans, for as long as that makes at `most` so many."""
        union = np.zeros(self.instance.columns, bool)
        for index in self._ranking():
            larger = union | self.plans[index]
            if np.count_nonzero(larger) > most:
                break
            union = larger
        return union

    def _replace(self, index: int, plan: Chosen, score: Score) -> None:
        self.plans[index] = plan
        self._scores[index] = score

    def _ranking(self) -> list[int]:
        """List the members' indices, the best first."""
        return sorted(range(len(self.plans)), key=lambda index: self._scores[index])

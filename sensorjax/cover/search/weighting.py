"""The search for a full cover, in which the weights of unmet rows rise."""

import functools
import math

import numpy as np

from sensorjax.core.deadline import Deadline
from sensorjax.core.incumbent import is_better
from sensorjax.cover.instance import Chosen, CoverInstance
from sensorjax.cover.lists import Longs
from sensorjax.cover.search.chain import whole_weights
from sensorjax.cover.search.rounds import LocalSearch, RoundSettings
from sensorjax.cover.search.swaps import StepParameters

_CORE_SIZES = (5, 10, 20, 8, 40)  # columns a row: small cores are fast, and large ones are safe
# Areas, in chosen columns. Small ones stay in the cache, but have more border.
_LEAST_AREA = 100
_USUAL_AREA = 600
# Shares of the entries that lie within areas: below these, areas grow, and then are given up.
_WELL_KEPT = 0.95
_LEAST_KEPT = 0.75


class WeightingSearch(LocalSearch):
    _area_size = _USUAL_AREA
    _avoids_areas = False
    """A plan of few areas takes turns at being searched whole, which suits regular patterns."""

    @functools.cached_property
    def _increase(self) -> Longs:
        """By how much each row's weight has risen."""
        return np.zeros(self.instance.rows, np.int64)

    def _round(self, deadline: Deadline, most: float) -> float:
        instance = self.instance
        size = int(self.plan.sum())
        first = self._first_weights()
        before = instance.score(self.plan)
        raised = 4 if instance.entries > 0.02 * instance.rows * instance.columns else 1

        def settings(steps: float) -> RoundSettings:
            parameters = StepParameters(math.ceil(steps * self.chains), 0.05, raised, 0.0, 1.0)
            return RoundSettings(parameters, first + self._increase, first // 16 + 1)

        areas = self.chains * max(round(size / self._area_size / self.chains), 1)
        areas = min(areas, size // _LEAST_AREA) * (self.is_local and before[1] < math.inf)
        if areas > (self.chains if self._avoids_areas else 1):
            steps = min(min(4 * 1.5 ** min(self.rounds, 20), 150) * size / self.chains, most)
            self.plan, weight, kept = self.search_areas(areas, settings(steps), deadline)
            if kept < _WELL_KEPT:
                self._area_size = min(8 * self._area_size, instance.columns)
                self.is_local = areas > self.chains or kept >= _LEAST_KEPT
        else:
            steps = min((500 + 10 * (size or instance.rows)) * 1.3 ** min(self.rounds, 60), most)
            turns = range(self.chains * (self.rounds - 1), self.chains * self.rounds)
            cores = [self._core(_CORE_SIZES[turn % len(_CORE_SIZES)]) for turn in turns]
            self.plan, weight, _ = self.search_whole(cores, settings(steps), deadline)
        self._increase = weight - first
        if not is_better(instance.score(self.plan), before):
            # The higher the weights have risen, the less a further rise counts, so they now fade.
            self._increase = self._increase // 2
            self._avoids_areas = not self._avoids_areas
        return steps

    def _first_weights(self) -> Longs:
        """Multipliers say which rows are expensive to meet."""
        worth = whole_weights(self.instance.row_weights)
        if self.lagrangian is None:
            return worth
        return whole_weights(worth + whole_weights(self.lagrangian.best.multipliers))

    def _core(self, per_row: int) -> Chosen:
        """The columns worth searching. Where costs differ, these are the few of least reduced cost
        for each unit of demand (Caprara, Fischetti and Toth's core)."""
        instance = self.instance
        keep = self.unfixed()
        if self.lagrangian is None or instance.rules or not costs_steer(instance):
            return keep
        reduced = self.lagrangian.best.reduced_costs
        order = np.argsort(reduced, kind="stable")
        rows = np.arange(instance.rows, dtype=np.int32)
        ranked = instance.by_column.select(order, rows).transposed(instance.rows)
        depth = np.minimum(per_row * instance.demand, ranked.lengths)
        last = order[ranked.items[ranked.start[:-1] + depth - 1]]
        # Near ties are all in, or a symmetric instance would lose columns at random.
        limit = reduced[last] + 0.02 * instance.cost[last].mean()
        near = reduced[order][ranked.items] <= limit.repeat(ranked.lengths)
        return keep & (np.bincount(order[ranked.items[near]], minlength=len(keep)) > 0) | self.plan


def costs_steer(instance: CoverInstance) -> bool:
    """With equal costs the relaxation is too weak a guide: a core shuts out the best plans."""
    return not instance.partial and bool(np.ptp(instance.cost) > 0)

"""The search for a full cover, in which the weights of unmet rows rise."""

import functools
import math
from typing import NamedTuple

import numpy as np

from sensorjax.core.deadline import Deadline
from sensorjax.core.incumbent import INVALID, is_better
from sensorjax.cover.instance import Chosen, CoverInstance
from sensorjax.cover.search.chain import Weights, whole_weights
from sensorjax.cover.search.rounds import Growth, LocalSearch, RoundResult, RoundSettings
from sensorjax.cover.search.state import StepParameters


class WeightingParameters(NamedTuple):
    """The tuning of the search for a full cover."""

    sampled_share: float = 0.05
    """The share of steps that try one random column only."""
    raises_to_double: int = 16
    """A row's weight is raised by its first weight over this."""
    dense_share: float = 0.02
    """An instance is dense if more than this share of its cells are entries."""
    rows_raised_if_dense: int = 4
    """So many rows are raised at once in a dense instance, and one in any other."""

    least_steps: int = 500
    """A chain on the whole plan takes at least so many steps."""
    steps_per_column: int = 10
    """It takes so many more for each chosen column."""
    whole_growth: Growth = Growth(first=1, factor=1.3)
    """The factor on those steps."""
    core_sizes: tuple[int, ...] = (5, 10, 20, 8, 40)
    """The columns for each row in a core, by turns. Small cores are fast, and large ones safe."""
    core_tie: float = 0.02
    """Reduced costs within this share of a usual cost are tied. Ties are all in the core, or a
    symmetric instance would lose columns at random."""

    area_steps: Growth = Growth(first=4, factor=1.5, most=150)
    """The steps for each chosen column, in a round of areas."""
    least_area: int = 100
    """An area has at least so many chosen columns."""
    usual_area: int = 600
    """Areas start at this size. Small ones stay in the cache, but have more border."""
    well_kept: float = 0.95
    """If a smaller share of the entries lies within areas, they grow."""
    area_growth: int = 8
    """They then grow by this factor."""
    least_kept: float = 0.75
    """If a smaller share lies within the largest areas, they are given up."""


class WeightingSearch(LocalSearch):
    """Rounds of swaps, whose search weights are handed on from one round to the next."""

    tuning = WeightingParameters()
    _area_size = tuning.usual_area
    _prefers_whole = False
    """A plan of few areas takes turns at being searched whole, which suits regular patterns."""

    @functools.cached_property
    def _increase(self) -> Weights:
        """By how much each row's weight has risen."""
        return np.zeros(self.instance.rows, np.int64)

    def _round(self, deadline: Deadline, most: float) -> float:
        tuning = self.tuning
        size = int(self.plan.sum())
        first_weights = self._first_weights()
        score_before = self.instance.score(self.plan)

        areas = 0 if score_before == INVALID else self._area_count(size)
        if areas > 1:
            steps = min(tuning.area_steps.after(self.rounds) * size / self.chains, most)
            result = self.search_areas(areas, self._settings(steps, first_weights), deadline)
            self._adapt_areas(areas, result)
        else:
            usual = tuning.least_steps + tuning.steps_per_column * (size or self.instance.rows)
            steps = min(usual * tuning.whole_growth.after(self.rounds), most)
            settings = self._settings(steps, first_weights)
            result = self.search_whole(self._cores(), settings, deadline)

        self.plan = result.plan
        self._increase = result.weight - first_weights
        if not is_better(self.instance.score(self.plan), score_before):
            # The higher the weights have risen, the less a further rise counts, so they now fade.
            self._increase = self._increase // 2
            self._prefers_whole = not self._prefers_whole
        return steps

    def _first_weights(self) -> Weights:
        """Weigh the rows by their worth and their multipliers, which say how dear they are."""
        worth = whole_weights(self.instance.row_weights)
        if self.lagrangian is None:
            return worth
        return whole_weights(worth + whole_weights(self.lagrangian.best.multipliers))

    def _settings(self, steps: float, first_weights: Weights) -> RoundSettings:
        """Set up a round of so many steps for each chain."""
        instance = self.instance
        tuning = self.tuning
        is_dense = instance.entries > tuning.dense_share * instance.rows * instance.columns
        parameters = StepParameters(
            steps=math.ceil(steps * self.chains),
            sampled_share=tuning.sampled_share,
            rows_raised=tuning.rows_raised_if_dense if is_dense else 1,
        )
        increment = first_weights // tuning.raises_to_double + 1
        return RoundSettings(parameters, first_weights + self._increase, increment)

    def _area_count(self, size: int) -> int:
        """Say into how many areas to cut a plan of this size. Fewer than 2 means none."""
        if not self.uses_areas:
            return 0
        areas_per_chain = max(round(size / self._area_size / self.chains), 1)
        areas = min(self.chains * areas_per_chain, size // self.tuning.least_area)
        if self._prefers_whole and areas <= self.chains:
            return 0
        return areas

    def _adapt_areas(self, areas: int, result: RoundResult) -> None:
        """If the borders cut too many entries, make the areas larger, or else give them up."""
        tuning = self.tuning
        if result.kept < tuning.well_kept:
            self._area_size = min(tuning.area_growth * self._area_size, self.instance.columns)
            self.uses_areas = areas > self.chains or result.kept >= tuning.least_kept

    def _cores(self) -> list[Chosen]:
        """Give each chain a core of the next size in turn."""
        sizes = self.tuning.core_sizes
        turns = range(self.chains * (self.rounds - 1), self.chains * self.rounds)
        return [self._core(sizes[turn % len(sizes)]) for turn in turns]

    def _core(self, per_row: int) -> Chosen:
        """Return the columns worth searching.

        Where costs differ, these are the few of least reduced cost for each unit of demand
        (Caprara, Fischetti and Toth, "A heuristic method for the set covering problem").
        """
        instance = self.instance
        unfixed = self.unfixed()
        if self.lagrangian is None or instance.rules or not costs_steer(instance):
            return unfixed

        # List each row's columns by their ranks in reduced cost.
        reduced = self.lagrangian.best.reduced_costs
        by_rank = np.argsort(reduced, kind="stable")
        rows_by_rank = instance.by_column.select(by_rank, np.arange(instance.rows, dtype=np.int32))
        ranks = rows_by_rank.transposed(instance.rows)

        # Find the last column that each row keeps, and keep all that are not much dearer.
        kept_count = np.minimum(per_row * instance.demand, ranks.lengths)
        last = by_rank[ranks.items[ranks.start[:-1] + kept_count - 1]]
        limit = reduced[last] + self.tuning.core_tie * instance.cost[last].mean()
        within_limit = reduced[by_rank][ranks.items] <= limit.repeat(ranks.lengths)

        core = np.zeros(instance.columns, bool)
        core[by_rank[ranks.items[within_limit]]] = True
        return (unfixed & core) | self.plan


def costs_steer(instance: CoverInstance) -> bool:
    """Whether the relaxation is a good guide to a full cover.

    With equal costs it is too weak, and a core shuts out the best plans.
    """
    return not instance.partial and instance.costs_differ

"""The search for a partial cover, by annealing.

A large plan is annealed again and again in small areas. A smaller one is the first of a population.
A new member is annealed from nothing. A child takes one area from another member, or anneals one
area of its own afresh.
"""

import functools
import math

import numpy as np

from sensorjax.core.deadline import Deadline
from sensorjax.core.threads import in_parallel
from sensorjax.cover.greedy import complete
from sensorjax.cover.instance import Chosen, CoverInstance
from sensorjax.cover.lists import Longs
from sensorjax.cover.partition import Areas, breadth_first
from sensorjax.cover.search.chain import MEAN_WEIGHT, Chain, whole_weights
from sensorjax.cover.search.population import Population
from sensorjax.cover.search.rounds import LocalSearch, RoundSettings
from sensorjax.cover.search.swaps import StepParameters

_SMALL_PLAN, _LARGE_PLAN = 30, 200  # columns
_FIRST_ROUNDS = 6  # in which the one best plan gets all the work
# Temperatures, as shares of what a chosen column covers. A plan's layout sets at about the first,
# and only single columns still move at the last.
_HOT = 0.02
_WARM = 0.01
_COLD = 0.001
# Steps for each chosen column.
_FRESH_STEPS = 5000
_AREA_STEPS = 3000
_CHILD_STEPS = 500
_GENERATIONS_TO_RECOMBINE = 25


class AnnealingSearch(LocalSearch):
    @functools.cached_property
    def _population(self) -> Population:
        return Population(self.instance)

    @functools.cached_property
    def _weight(self) -> Longs:
        return whole_weights(self.instance.row_weights)

    def columns_to_recombine(self) -> Chosen | None:
        if self.rounds % _GENERATIONS_TO_RECOMBINE or len(self._population.plans) < 2:
            return None
        return self._population.union(2.5 * self.plan.sum()) | self.plan

    def _round(self, deadline: Deadline, most: float) -> float:
        instance = self.instance
        random = self.random
        size = max(int(self.plan.sum()), 1)
        left = self._uncovered()
        # Rising weights suit a plan that leaves little out, or that rules and no budget hold back.
        often = 0.6 if instance.budget == math.inf else 0.4 if left < 0.01 else 0.05
        weighs = left == 0 or random.random() < often or (self.rounds == 1 and often > 0.5)
        if not weighs and size <= _LARGE_PLAN and self.rounds > _FIRST_ROUNDS:
            return self._generation(deadline, most)
        areas = round(size / random.uniform(12, 35)) * self.is_local
        steps = min(400 * 1.5 ** min(self.rounds, 20), _AREA_STEPS) * size / self.chains
        if weighs:
            areas = areas // 3
            steps = max(min(steps / (2 if often > 0.5 else 20), most), 1)
            # Rules leave a small plan few ways out of a local optimum, so more steps are random.
            sampled = 0.2 if instance.rules and size <= _SMALL_PLAN else 0.05
            parameters = StepParameters(math.ceil(steps * self.chains), sampled, 16, 0.0, 1.0)
        else:
            areas = areas * (self.rounds > 1 or size > 500)
            steps = max(min(steps, most), 1)
            parameters = self._cooling(steps * self.chains, _HOT * self._variation(random))
        settings = RoundSettings(parameters, self._weight, self._weight // 64 + 1)
        if areas > 1:
            self.plan, _, kept = self.search_areas(areas, settings, deadline)
            self.is_local = self.rounds > 2 or kept >= 0.3
        else:
            self.plan = self.search_whole([self.unfixed()] * self.chains, settings, deadline).plan
        return steps

    def _uncovered(self) -> float:
        """The share of the weight that `plan` leaves out."""
        weight = self.instance.weight
        return weight[~self.instance.covered(self.plan)].sum() / weight.sum()

    def _variation(self, random: np.random.Generator) -> float:
        """A factor on the temperature. Where little is left uncovered, a plan turns on far less
        weight than a column covers. With few targets to a column, it turns on more."""
        instance = self.instance
        left = self._uncovered()
        least = np.clip(30 * left, 0.05, 0.5)
        most = np.clip(20 * self.plan.sum() / instance.rows, 1.3, 10)
        return float(least * (most / least) ** random.random())

    def _cooling(self, steps: float, temperature: float) -> StepParameters:
        instance = self.instance
        covered = max(-instance.score(self.plan)[0], instance.weight.max())
        per_column = MEAN_WEIGHT * covered / instance.weight.mean() / max(self.plan.sum(), 1)
        factor = min(_COLD / temperature, 1 / 8) if temperature > 2 * _COLD else 1 / 4
        return StepParameters(
            math.ceil(steps), 1.0, 0, float(temperature * per_column), factor, 0.8
        )

    def _generation(self, deadline: Deadline, most: float) -> float:
        population = self._population
        size = max(int(self.plan.sum()), 1)
        population.add(self.plan)
        members = list(population.plans)
        fresh = self.chains
        children = self.chains * math.ceil(len(members) / self.chains)
        usual = size * (fresh * _FRESH_STEPS + children * 2 * _CHILD_STEPS) / self.chains
        effort = min(most / usual, 1)

        def breed(job: tuple[int, int]) -> Chosen | None:
            random = np.random.default_rng(job[1])
            if deadline.passed or self.finished:
                return None
            if job[0] < fresh:
                return self._new_member(effort, random, deadline)
            parent, other = (members[i % len(members)] for i in (job[0], random.integers(2**30)))
            return self._child(parent, other, effort, random, deadline)

        plans = in_parallel(breed, list(enumerate(self.seeds(fresh + children))))
        for index, plan in enumerate(plans):
            population.add(plan, fresh=index < fresh)
        self.plan = self.better(self.plan, *plans)
        return max(effort * usual, 1)

    def _new_member(
        self, effort: float, random: np.random.Generator, deadline: Deadline
    ) -> Chosen | None:
        steps = effort * _FRESH_STEPS * self.plan.sum()
        empty = np.zeros_like(self.plan)
        temperature = _HOT * max(self._variation(random), 1)
        return self._annealed(
            self.instance, empty, self._weight, steps, temperature, random, deadline
        )

    def _child(
        self,
        parent: Chosen,
        other: Chosen,
        effort: float,
        random: np.random.Generator,
        deadline: Deadline,
    ) -> Chosen | None:
        instance = self.instance
        size = int(parent.sum())
        variation = self._variation(random)
        count = min(round(size / random.uniform(12, 35)), instance.rows) * self.is_local
        if count > 1 and (other is parent or random.random() < 0.35):
            area, rows = Areas(instance, parent, count, random).cut(0)
            start = parent[area.origin]
            child = parent.copy()
            temperature = 2 * _COLD
            steps = effort * _AREA_STEPS * start.sum()
            found = self._annealed(
                area, start, self._weight[rows], steps, _HOT * variation, random, deadline
            )
            child[area.origin] = start if found is None else found
            effort /= 3
        else:
            seeds = random.choice(instance.rows, min(random.integers(2, 6), instance.rows), False)
            inside = breadth_first(instance, seeds).column_label == 0
            child = np.where(inside, other, parent)
            temperature = _WARM * min(variation, 1.3)
            if instance.rules:  # a chain fixes the budget itself
                unlimited = instance.replace(budget=math.inf)
                child = complete(unlimited, np.flatnonzero(child), extend=False, prune=False)
        steps = effort * _CHILD_STEPS * size
        return self._annealed(instance, child, self._weight, steps, temperature, random, deadline)

    def _annealed(
        self,
        instance: CoverInstance,
        start: Chosen,
        weight: Longs,
        steps: float,
        temperature: float,
        random: np.random.Generator,
        deadline: Deadline,
    ) -> Chosen | None:
        chain = Chain(instance, start, weight, weight, int(random.integers(2**63)))
        self.advance(chain, self._cooling(steps, temperature), deadline)
        return chain.best

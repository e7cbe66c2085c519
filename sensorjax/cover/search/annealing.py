"""The search for a partial cover, by annealing.

A large plan is annealed again and again in small areas. A smaller one is the first of a population.
A new member is annealed from nothing. A child takes one area from another member, or anneals one
area of its own afresh. Some rounds raise the weights of unmet rows instead, as for a full cover.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from sensorjax.core.deadline import Deadline
from sensorjax.core.threads import in_parallel
from sensorjax.cover.greedy import complete
from sensorjax.cover.instance import Chosen, CoverInstance
from sensorjax.cover.partition import Areas, breadth_first
from sensorjax.cover.search.chain import (
    MEAN_WEIGHT,
    Chain,
    Weights,
    new_seed,
    new_seeds,
    whole_weights,
)
from sensorjax.cover.search.population import Population
from sensorjax.cover.search.rounds import Growth, LocalSearch, RoundSettings
from sensorjax.cover.search.state import StepParameters


class TemperatureParameters(NamedTuple):
    """The temperatures of annealing, as shares of what a chosen column covers."""

    hot: float = 0.02
    """A plan's layout sets at about this temperature."""
    warm: float = 0.01
    """A child of two parents starts here, to mend its seam."""
    cool: float = 0.002
    """A child with a new area starts here."""
    cold: float = 0.001
    """Only single columns still move at this temperature, which is where cooling ends."""
    least_cooling: float = 1 / 8
    """A start above `cool` falls by at least this factor."""
    least_cooling_if_cool: float = 1 / 4
    """Any other start falls by this factor."""
    anywhere_share: float = 0.8
    """The share of steps that try any column at all."""

    # Each first temperature is varied by a random factor, between a least and a greatest one.
    factor_per_left_out: float = 30
    """The least factor is this times the share left out. Where that is small, a plan turns on far
    less weight than a column covers."""
    least_factors: tuple[float, float] = (0.05, 0.5)
    """The least factor is kept within this range."""
    factor_per_column: float = 20
    """The greatest factor is this times the chosen columns for each row. With few targets to a
    column, a plan turns on more."""
    greatest_factors: tuple[float, float] = (1.3, 10)
    """The greatest factor is kept within this range."""
    greatest_warm_factor: float = 1.3
    """The factor on `warm` is at most this."""


class RisingWeightParameters(NamedTuple):
    """The rounds in which weights rise.

    These suit a plan that leaves little out, or that rules and no budget hold back.
    """

    chance: float = 0.05
    """The chance of such a round."""
    chance_if_little_left: float = 0.4
    """Its chance for a plan that leaves little out."""
    little_left: float = 0.01
    """A plan leaves little out if it is less than this share of the weight."""
    chance_without_budget: float = 0.6
    """Its chance where there is no budget. The first round is then always one."""

    shorter: int = 20
    """Such a round has so many times fewer steps than one of annealing."""
    shorter_without_budget: int = 2
    """This takes the place of `shorter` where there is no budget."""
    larger_areas: int = 3
    """Its areas are so many times larger."""

    rows_raised: int = 16
    """So many unmet rows gain weight at once."""
    raises_to_double: int = 64
    """A row's weight is raised by its first weight over this."""
    sampled_share: float = 0.05
    """The share of steps that try one random column only."""
    sampled_share_if_cramped: float = 0.2
    """Rules leave a small plan few ways out of a local optimum, so more steps are random."""
    small_plan: int = 30
    """A plan is small if it has at most so many columns."""


class AreaParameters(NamedTuple):
    """The rounds that work on the one best plan."""

    steps: Growth = Growth(first=400, factor=1.5, most=3000)
    """The steps for each chosen column."""
    area_sizes: tuple[float, float] = (12, 35)
    """An area has a random number of chosen columns within this range."""
    huge_plan: int = 500
    """The first round anneals a plan whole, unless it has more columns than this."""
    trial_rounds: int = 2
    """In so many first rounds, areas are given up if they keep less than `least_kept`."""
    least_kept: float = 0.3
    """The least share of the entries that must lie within areas."""


class BreedingParameters(NamedTuple):
    """The rounds that work on a population. Steps are counted for each chosen column."""

    first_rounds: int = 6
    """In so many rounds, the one best plan gets all the work."""
    large_plan: int = 200
    """A plan of more columns than this always does."""

    fresh_steps: int = 5000
    """The steps that anneal a new member."""
    child_steps: int = 500
    """The steps that anneal a child of two parents."""
    new_area_chance: float = 0.35
    """The chance that a child anneals an area of its own, though it has a second parent."""
    shorter_after_new_area: int = 3
    """Such a child is then annealed whole in so many times fewer steps."""
    crossover_regions: tuple[int, int] = (2, 6)
    """A second parent gives one of a random number of regions, within this half-open range."""

    rounds_to_recombine: int = 25
    """HiGHS combines the best members once in so many rounds."""
    recombined_size: float = 2.5
    """It gets at most so many times the columns of one plan."""


class _Effort(NamedTuple):
    """What the making of one member may use."""

    share: float
    """The share of the usual steps."""
    random: np.random.Generator
    deadline: Deadline


class AnnealingSearch(LocalSearch):
    """Rounds of annealing: on the best plan at first, and then on a population if it is small."""

    temperatures = TemperatureParameters()
    rising = RisingWeightParameters()
    areas = AreaParameters()
    breeding = BreedingParameters()

    @functools.cached_property
    def _population(self) -> Population:
        return Population(self.instance)

    @functools.cached_property
    def _weight(self) -> Weights:
        return whole_weights(self.instance.row_weights)

    @property
    def _size(self) -> int:
        """The columns of `plan`, but at least 1."""
        return max(int(self.plan.sum()), 1)

    def columns_to_recombine(self) -> Chosen | None:
        is_due = self.rounds % self.breeding.rounds_to_recombine == 0
        if not is_due or len(self._population.plans) < 2:
            return None
        most = self.breeding.recombined_size * self.plan.sum()
        return self._population.union(most) | self.plan

    def _round(self, deadline: Deadline, most: float) -> float:
        if self._weights_should_rise():
            return self._weighting_round(deadline, most)
        if self._size <= self.breeding.large_plan and self.rounds > self.breeding.first_rounds:
            return self._generation(deadline, most)
        return self._annealing_round(deadline, most)

    def _weights_should_rise(self) -> bool:
        rising = self.rising
        left_out = self._share_left_out()
        if left_out == 0:
            return True

        luck = self.random.random()
        if self.instance.budget == math.inf:
            return luck < rising.chance_without_budget or self.rounds == 1
        if left_out < rising.little_left:
            return luck < rising.chance_if_little_left
        return luck < rising.chance

    def _weighting_round(self, deadline: Deadline, most: float) -> float:
        instance = self.instance
        rising = self.rising
        areas = self._area_count(self._size, self.random) // rising.larger_areas
        shorter = rising.shorter_without_budget if instance.budget == math.inf else rising.shorter
        steps = max(min(self._usual_steps() / shorter, most), 1)

        is_cramped = instance.rules and self._size <= rising.small_plan
        parameters = StepParameters(
            steps=math.ceil(steps * self.chains),
            sampled_share=rising.sampled_share_if_cramped if is_cramped else rising.sampled_share,
            rows_raised=rising.rows_raised,
        )
        self._improve_plan(areas, parameters, deadline)
        return steps

    def _annealing_round(self, deadline: Deadline, most: float) -> float:
        areas = self._area_count(self._size, self.random)
        if self.rounds == 1 and self._size <= self.areas.huge_plan:
            areas = 0
        steps = max(min(self._usual_steps(), most), 1)
        temperature = self.temperatures.hot * self._temperature_factor(self.random)
        self._improve_plan(areas, self._cooling(steps * self.chains, temperature), deadline)
        return steps

    def _usual_steps(self) -> float:
        """Return the steps for each chain in a round of annealing."""
        return self.areas.steps.after(self.rounds) * self._size / self.chains

    def _area_count(self, size: int, random: np.random.Generator) -> int:
        """Draw into how many areas to cut a plan of this size. Fewer than 2 means none."""
        area_size = random.uniform(*self.areas.area_sizes)
        return round(size / area_size) if self.uses_areas else 0

    def _improve_plan(self, areas: int, parameters: StepParameters, deadline: Deadline) -> None:
        increment = self._weight // self.rising.raises_to_double + 1
        settings = RoundSettings(parameters, self._weight, increment)
        if areas > 1:
            result = self.search_areas(areas, settings, deadline)
            if self.rounds <= self.areas.trial_rounds:
                self.uses_areas = result.kept >= self.areas.least_kept
        else:
            unfixed = self.unfixed()
            result = self.search_whole([unfixed for _ in range(self.chains)], settings, deadline)
        self.plan = result.plan

    def _share_left_out(self) -> float:
        """Return the share of the weight that `plan` does not cover."""
        weight = self.instance.weight
        return weight[~self.instance.covered(self.plan)].sum() / weight.sum()

    def _temperature_factor(self, random: np.random.Generator) -> float:
        """Draw a factor on a first temperature, whose logarithm is uniform."""
        tuning = self.temperatures
        least = tuning.factor_per_left_out * self._share_left_out()
        least = np.clip(least, *tuning.least_factors)
        greatest = tuning.factor_per_column * self.plan.sum() / self.instance.rows
        greatest = np.clip(greatest, *tuning.greatest_factors)
        return float(least * (greatest / least) ** random.random())

    def _cooling(self, steps: float, temperature: float) -> StepParameters:
        """Set up so many steps of annealing, from this temperature."""
        instance = self.instance
        tuning = self.temperatures
        covered = max(-instance.score(self.plan)[0], instance.weight.max())
        weight_per_column = MEAN_WEIGHT * covered / instance.weight.mean() / self._size

        if temperature > tuning.cool:
            cooling = min(tuning.cold / temperature, tuning.least_cooling)
        else:
            cooling = tuning.least_cooling_if_cool
        return StepParameters(
            steps=math.ceil(steps),
            sampled_share=1.0,
            rows_raised=0,
            temperature=float(temperature * weight_per_column),
            cooling=cooling,
            anywhere_share=tuning.anywhere_share,
        )

    def _generation(self, deadline: Deadline, most: float) -> float:
        """Make a new member for each chain, and a child of each old one."""
        breeding = self.breeding
        population = self._population
        population.add(self.plan)
        members = list(population.plans)

        fresh = self.chains
        children = self.chains * math.ceil(len(members) / self.chains)
        # With the annealing of new areas, a child takes about twice its own steps.
        per_column = fresh * breeding.fresh_steps + children * 2 * breeding.child_steps
        usual_steps = self._size * per_column / self.chains
        share = min(most / usual_steps, 1)
        seeds = new_seeds(self.random, fresh + children)

        def breed(index: int) -> Chosen | None:
            if self.must_stop(deadline):
                return None
            effort = _Effort(share, np.random.default_rng(seeds[index]), deadline)
            if index < fresh:
                return self._new_member(effort)
            parent = members[index % len(members)]
            other = members[effort.random.integers(2**30) % len(members)]
            return self._child(parent, other, effort)

        plans = in_parallel(breed, range(fresh + children))
        for index, plan in enumerate(plans):
            population.add(plan, fresh=index < fresh)
        self.plan = self.best_of(self.plan, *plans)
        return max(share * usual_steps, 1)

    def _new_member(self, effort: _Effort) -> Chosen | None:
        nothing = np.zeros_like(self.plan)
        steps = effort.share * self.breeding.fresh_steps * self.plan.sum()
        temperature = self.temperatures.hot * max(self._temperature_factor(effort.random), 1)
        return self._annealed(self.instance, nothing, self._weight, steps, temperature, effort)

    def _child(self, parent: Chosen, other: Chosen, effort: _Effort) -> Chosen | None:
        """Change one part of the `parent`, and anneal the whole gently."""
        breeding = self.breeding
        temperatures = self.temperatures
        random = effort.random
        size = int(parent.sum())
        factor = self._temperature_factor(random)
        areas = min(self._area_count(size, random), self.instance.rows)

        if areas > 1 and (other is parent or random.random() < breeding.new_area_chance):
            child = self._with_new_area(parent, areas, temperatures.hot * factor, effort)
            temperature = temperatures.cool
            share = effort.share / breeding.shorter_after_new_area
        else:
            child = self._crossover(parent, other, random)
            temperature = temperatures.warm * min(factor, temperatures.greatest_warm_factor)
            share = effort.share

        steps = share * breeding.child_steps * size
        return self._annealed(self.instance, child, self._weight, steps, temperature, effort)

    def _with_new_area(
        self, parent: Chosen, areas: int, temperature: float, effort: _Effort
    ) -> Chosen:
        """Copy the `parent`, with one of so many areas annealed afresh."""
        area, rows = Areas(self.instance, parent, areas, effort.random).cut(0)
        start = parent[area.origin]
        steps = effort.share * self.areas.steps.most * start.sum()
        found = self._annealed(area, start, self._weight[rows], steps, temperature, effort)

        child = parent.copy()
        if found is not None:
            child[area.origin] = found
        return child

    def _crossover(self, parent: Chosen, other: Chosen, random: np.random.Generator) -> Chosen:
        """Copy the `parent`, with one random region as the `other` has it."""
        instance = self.instance
        regions = min(random.integers(*self.breeding.crossover_regions), instance.rows)
        seeds = random.choice(instance.rows, regions, replace=False)
        in_region = breadth_first(instance, seeds).column_label == 0
        child = np.where(in_region, other, parent)

        # Drop the columns that break a rule. A chain mends the budget itself.
        if instance.rules:
            unlimited = instance.replace(budget=math.inf)
            child = complete(unlimited, np.flatnonzero(child), extend=False, prune=False)
        return child

    def _annealed(
        self,
        instance: CoverInstance,
        start: Chosen,
        weight: Weights,
        steps: float,
        temperature: float,
        effort: _Effort,
    ) -> Chosen | None:
        """Run one chain on the instance or an area of it, and return its best plan."""
        chain = Chain(instance, start, weight, weight, new_seed(effort.random))
        self.advance(chain, self._cooling(steps, temperature), effort.deadline)
        return chain.best

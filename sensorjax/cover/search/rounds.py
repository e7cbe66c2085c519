"""Local search in rounds, on every core: what the full and the partial cover share.

A plan with many columns is cut into areas, each searched by a chain of its own, so that their gains
add up. Otherwise several chains search the whole plan, and the best one wins.
"""

import abc
import functools
import math
import threading
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool

from sensorjax.core.deadline import Deadline
from sensorjax.core.incumbent import INVALID, Incumbent, is_better
from sensorjax.core.threads import core_count, in_parallel
from sensorjax.cover.instance import Chosen, CoverInstance
from sensorjax.cover.lagrangian import Lagrangian
from sensorjax.cover.partition import Areas
from sensorjax.cover.search.chain import Chain, Weights, new_seeds
from sensorjax.cover.search.state import StepParameters

ENTRIES_PER_SLICE = 4e6
"""A chain reads about so many entries between two looks at the clock."""

# A step takes as long as reading so many entries beside its own, and so does each column it tries.
_STEP_OVERHEAD = 30
_CANDIDATE_OVERHEAD = 10

# Checking a large plan takes time. So the areas' chains offer theirs only after so many seconds,
# and so many more for each row.
_OFFER_SECONDS = 0.02
_OFFER_SECONDS_PER_ROW = 2e-7

_MOST_GROWTHS = 60
"""Rounds stop growing after so many, whatever their limit, so that no power overflows."""

Lift = Callable[[Chosen], Chosen | None]
"""Turns a chain's best plan into one of the whole instance, or `None` if it is not to be shown."""


class Growth(NamedTuple):
    """A length that grows from round to round, so that early rounds give an answer soon."""

    first: float
    factor: float
    most: float = math.inf

    def after(self, rounds: int) -> float:
        return min(self.first * self.factor ** min(rounds, _MOST_GROWTHS), self.most)


class RoundSettings(NamedTuple):
    """How chains take their steps in one round."""

    parameters: StepParameters
    """`steps` counts those of all chains together, and `cooling` is the factor over all of them."""
    weight: Weights
    increment: Weights

    def for_one_of(self, chains: int) -> StepParameters:
        """Give one of so many chains its share of the steps."""
        return self.parameters._replace(steps=math.ceil(self.parameters.steps / chains))


class RoundResult(NamedTuple):
    """What the chains of one round have found."""

    plan: Chosen
    weight: Weights
    """The search weights as the chains left them."""
    kept: float = 1.0
    """The share of the entries that lay within areas."""


class LocalSearch(abc.ABC):
    """A search of an instance whose targets are all still open.

    With the same `chains` and rounds, it takes the same steps on any machine, as long as no other
    thread changes the `incumbent`.

    Attributes:
        offer: Gets the plans that are found. By default they go to the `incumbent`.
        lagrangian: If one is set, its multipliers guide the search.
        cores: Other work takes a core from the search by holding this.
        plan: Where the next round starts.
        uses_areas: Whether areas are worth cutting.
    """

    def __init__(
        self,
        instance: CoverInstance,
        incumbent: Incumbent[Chosen],
        seed: int,
        chains: int,
        offer: Callable[[Chosen], None] | None = None,
    ) -> None:
        self.instance = instance
        self.incumbent = incumbent
        self.chains = chains
        self.offer = offer or incumbent.offer
        self.lagrangian: Lagrangian | None = None
        self.cores = threading.Semaphore(max(core_count(), 2))
        self.random = np.random.default_rng(seed)
        self.rounds = 0
        self.uses_areas = instance.modalities == 1

        first = incumbent.result().answer
        assert first is not None
        self.plan: Chosen = first

    @property
    def finished(self) -> bool:
        """Whether no plan can be better. A bound on the weight leaves the cost open."""
        _, cost = self.incumbent.score
        may_be_cheaper = self.instance.partial and 0 < cost < np.inf
        return self.incumbent.proved and not may_be_cheaper

    def run(self, deadline: Deadline, steps: float, offer: Callable[[Chosen], None]) -> None:
        """Search until the deadline, a proof, or the end of so many `steps` in each chain.

        `offer` gets the plan after each round.
        """
        while steps >= 1 and not self.must_stop(deadline):
            steps -= self.take_round(deadline, steps)
            offer(self.plan)

    def take_round(self, deadline: Deadline, most: float = math.inf) -> float:
        """Take at `most` so many steps in each chain, and return how many."""
        self.plan = self.best_of(self.plan, self.incumbent.best)
        self.rounds += 1
        steps = self._round(deadline, most)
        self.offer(self.plan)
        return steps

    def columns_to_recombine(self) -> Chosen | None:
        """Return the columns of several good plans, if it is time for HiGHS to combine them."""
        return None

    @abc.abstractmethod
    def _round(self, deadline: Deadline, most: float) -> float:
        """Improve `plan`, and return the steps taken for each chain."""

    def must_stop(self, deadline: Deadline) -> bool:
        return deadline.passed or self.finished

    def best_of(self, *plans: Chosen | None) -> Chosen:
        """Return the best valid plan, the first among equals, or else `plan`."""
        best = self.instance.best(*plans)
        return self.plan if best is None else best

    def unfixed(self) -> Chosen:
        """Return the columns that the bound leaves in play, and those of `plan`."""
        if self.lagrangian is None:
            return np.ones(self.instance.columns, bool)
        return self.lagrangian.unfixed(self.incumbent, ties=self.instance.partial) | self.plan

    def search_whole(
        self, column_sets: list[Chosen], settings: RoundSettings, deadline: Deadline
    ) -> RoundResult:
        """Run a chain from `plan` within each of the `column_sets`."""
        instance = self.instance.renumbered()
        count = len(column_sets)
        seeds = new_seeds(self.random, count)

        def search(index: int) -> tuple[Chosen | None, Weights]:
            part = instance.with_columns(column_sets[index])
            if not (part.partial or part.reachable.all()):
                part = instance
            start = self.plan[part.origin]
            chain = Chain(part, start, settings.weight, settings.increment, seeds[index])
            lift = functools.partial(part.lift, columns=instance.columns)
            self.advance(chain, settings.for_one_of(count), deadline, lift)

            best = chain.best
            plan = None if best is None else lift(best)
            return plan, chain.state.weight

        results = in_parallel(search, range(count))
        plans = [plan for plan, _ in results]
        mean_weight = np.sum([weight for _, weight in results], axis=0) // count
        return RoundResult(self.best_of(*plans, self.plan), mean_weight)

    def search_areas(self, count: int, settings: RoundSettings, deadline: Deadline) -> RoundResult:
        """Cut `plan` into so many areas, and run a chain in each."""
        instance = self.instance
        count = min(count, instance.rows)
        areas = Areas(instance, self.plan, count, self.random)
        seeds = new_seeds(self.random, count)
        patchwork = _Patchwork(self.plan, settings.weight)

        def search(index: int) -> int:
            """Return the area's entries."""
            if self.must_stop(deadline):
                return instance.entries // count

            area, rows = areas.cut(index)
            start = self.plan[area.origin]
            weight = settings.weight[rows]
            chain = Chain(area, start, weight, settings.increment[rows], seeds[index])
            lift = functools.partial(patchwork.snapshot_if_due, area)
            self.advance(chain, settings.for_one_of(count), deadline, lift)

            best = chain.best
            with patchwork.lock:
                patchwork.plan[area.origin] = start if best is None else best
                patchwork.weight[rows] = np.maximum(patchwork.weight[rows], chain.state.weight)
            return area.entries

        kept_entries = sum(in_parallel(search, range(count)))
        plan = self.best_of(patchwork.plan, self.plan)
        return RoundResult(plan, patchwork.weight, kept_entries / instance.entries)

    def advance(
        self, chain: Chain, parameters: StepParameters, deadline: Deadline, lift: Lift | None = None
    ) -> None:
        """Take a chain's steps in slices, and offer each better plan as `lift` gives it."""
        steps = parameters.steps
        anneals = parameters.temperature > 0
        stride = math.ceil(ENTRIES_PER_SLICE / step_work(chain.instance, anneals))
        cooling = parameters.cooling ** (1 / max(steps, 1))
        offered = INVALID

        for done in range(0, steps, stride):
            this_slice = parameters._replace(
                steps=min(stride, steps - done),
                temperature=parameters.temperature * cooling**done,
                cooling=cooling,
            )
            with self.cores:
                if self.must_stop(deadline):
                    return
                chain.advance(this_slice)

            if lift is not None and is_better(chain.score, offered):
                best = chain.best
                plan = None if best is None else lift(best)
                if plan is not None:
                    offered = chain.score
                    self.offer(plan)


class _Patchwork:
    """A whole plan and its search weights, into which the chain of each area writes its part."""

    def __init__(self, plan: Chosen, weight: Weights) -> None:
        self.plan = plan.copy()
        self.weight = weight.copy()
        self.lock = threading.Lock()
        self._next_snapshot = Deadline(_OFFER_SECONDS)

    def snapshot_if_due(
        self, area: CoverInstance, best: Bool[np.ndarray, " area_columns"]
    ) -> Chosen | None:
        """Return a copy of the plan with an area's `best`, unless the last copy is too recent."""
        with self.lock:
            if not self._next_snapshot.passed:
                return None
            rows = len(self.weight)
            self._next_snapshot = Deadline(_OFFER_SECONDS + _OFFER_SECONDS_PER_ROW * rows)
            self.plan[area.origin] = best
            return self.plan.copy()


def step_work(instance: CoverInstance, anneals: bool) -> float:
    """Estimate how many entries a step reads."""
    columns = max(instance.columns, 1)
    rows_per_column = instance.entries / columns
    counters_per_column = len(instance.counters.fills.items) / columns
    candidates = 1 if anneals else instance.entries / max(instance.rows, 1)
    per_candidate = rows_per_column + counters_per_column + _CANDIDATE_OVERHEAD
    return _STEP_OVERHEAD + candidates * per_candidate

"""Local search in rounds, on every core: what both goals share.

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

from sensorjax.core.deadline import Deadline
from sensorjax.core.incumbent import Incumbent, is_better
from sensorjax.core.threads import core_count, in_parallel
from sensorjax.cover.instance import Chosen, CoverInstance
from sensorjax.cover.lagrangian import Lagrangian
from sensorjax.cover.lists import Longs
from sensorjax.cover.partition import Areas
from sensorjax.cover.search.chain import Chain
from sensorjax.cover.search.swaps import StepParameters

_ENTRIES_PER_SLICE = 4e6  # read between two looks at the clock

Lift = Callable[[Chosen], Chosen | None]
"""From a chain's best plan to one of the whole instance, or to `None` if it is not to be shown."""


class RoundSettings(NamedTuple):
    """How chains take their steps in one round."""

    parameters: StepParameters
    """`steps` counts those of all chains together, and `cooling` is the factor over all of them."""
    weight: Longs
    increment: Longs


class Searched(NamedTuple):
    plan: Chosen
    weight: Longs
    """As the chains left it."""
    kept: float = 1.0
    """The share of the entries that lay within areas."""


class LocalSearch(abc.ABC):
    """A search of an instance whose targets are all at stake. With the same `chains` and rounds, it
    takes the same steps on any machine, as long as no other thread changes the `incumbent`."""

    def __init__(
        self,
        instance: CoverInstance,
        incumbent: Incumbent[Chosen],
        seed: int,
        chains: int,
        offer: Callable[[Chosen], None] | None = None,
    ) -> None:
        self.incumbent = incumbent
        self.instance = instance
        self.chains = chains
        self.offer = offer or incumbent.offer
        self.lagrangian: Lagrangian | None = None
        self.cores = threading.Semaphore(max(core_count(), 2))
        """Other work takes a core from the search by holding this."""
        self.random = np.random.default_rng(seed)
        self.rounds = 0
        first = incumbent.result().answer
        assert first is not None
        self.plan: Chosen = first
        self.is_local = self.instance.modalities == 1
        """Whether areas are worth cutting."""

    @property
    def finished(self) -> bool:
        """Whether no plan can be better. A bound on the weight leaves the cost open."""
        incumbent = self.incumbent
        return incumbent.proved and not (self.instance.partial and 0 < incumbent.score[1] < np.inf)

    def run(self, deadline: Deadline, steps: float, offer: Callable[[Chosen], None]) -> None:
        """Search until the deadline, a proof, or the end of so many `steps` in each chain.
        `offer` gets the plan after each round."""
        while steps >= 1 and not (deadline.passed or self.finished):
            steps -= self.take_round(deadline, steps)
            offer(self.plan)

    def take_round(self, deadline: Deadline, most: float = math.inf) -> float:
        """Returns the steps taken for each chain, which are at `most` so many."""
        self.plan = self.better(self.plan, self.incumbent.best)
        self.rounds = self.rounds + 1
        steps = self._round(deadline, most)
        self.offer(self.plan)
        return steps

    def columns_to_recombine(self) -> Chosen | None:
        """Those of several good plans, if it is time for HiGHS to make the best of them."""
        return None

    @abc.abstractmethod
    def _round(self, deadline: Deadline, most: float) -> float:
        """Improve `plan`, and return the steps taken for each chain."""

    def better(self, *plans: Chosen | None) -> Chosen:
        """The best valid plan, the first among equals, or else `plan`."""
        best = self.instance.best(*plans)
        return self.plan if best is None else best

    def seeds(self, count: int) -> list[int]:
        return self.random.integers(2**63, size=count).tolist()

    def unfixed(self) -> Chosen:
        """The columns that the bound leaves in play, and those of `plan`."""
        if self.lagrangian is None:
            return np.ones(self.instance.columns, bool)
        return self.lagrangian.unfixed(self.incumbent, ties=self.instance.partial) | self.plan

    def search_whole(
        self, columns: list[Chosen], settings: RoundSettings, deadline: Deadline
    ) -> Searched:
        """A chain from `plan` within each set of `columns`."""
        instance = self.instance.renumbered()
        count = len(columns)

        def search(job: tuple[Chosen, int]) -> tuple[Chosen | None, Longs]:
            part = instance.with_columns(job[0])
            part = part if part.reachable.all() or part.partial else instance
            chain = Chain(part, self.plan[part.origin], settings.weight, settings.increment, job[1])
            lift = functools.partial(part.lift, columns=instance.columns)
            self.advance(chain, _shared(settings.parameters, count), deadline, lift)
            return None if (best := chain.best) is None else lift(best), chain.state.weight

        jobs = list(zip(columns, self.seeds(count), strict=True))
        plans, weights = zip(*in_parallel(search, jobs), strict=True)
        return Searched(self.better(*plans, self.plan), np.sum(weights, axis=0) // count)

    def search_areas(self, count: int, settings: RoundSettings, deadline: Deadline) -> Searched:
        """A chain in each of so many areas of `plan`."""
        instance = self.instance
        plan = self.plan
        count = min(count, self.instance.rows)
        areas = Areas(instance, plan, count, self.random)
        raised = settings.weight.copy()
        changed = plan.copy()
        lock = threading.Lock()
        next_offer = Deadline(0.02)

        def search(job: tuple[int, int]) -> int:
            if deadline.passed or self.finished:
                return instance.entries // count
            area, rows = areas.cut(job[0])

            def merged(best: Chosen) -> Chosen | None:
                nonlocal next_offer
                with lock:
                    if not next_offer.passed:  # checking a large plan takes time
                        return None
                    next_offer = Deadline(0.02 + 2e-7 * instance.rows)
                    changed[area.origin] = best
                    return changed.copy()

            start = plan[area.origin]
            chain = Chain(area, start, settings.weight[rows], settings.increment[rows], job[1])
            self.advance(chain, _shared(settings.parameters, count), deadline, merged)
            with lock:
                raised[rows] = np.maximum(raised[rows], chain.state.weight)
                changed[area.origin] = start if (best := chain.best) is None else best
            return area.entries

        kept = sum(in_parallel(search, list(enumerate(self.seeds(count)))))
        return Searched(self.better(changed, plan), raised, kept / instance.entries)

    def advance(
        self, chain: Chain, parameters: StepParameters, deadline: Deadline, lift: Lift | None = None
    ) -> None:
        """Take a chain's steps in slices, and offer each better plan as `lift` gives it."""
        steps = parameters.steps
        temperature = parameters.temperature
        stride = math.ceil(_ENTRIES_PER_SLICE / step_work(chain.instance, temperature > 0))
        cooling = parameters.cooling ** (1 / max(steps, 1))
        offered = (math.inf, math.inf)
        for done in range(0, steps, stride):
            with self.cores:
                if deadline.passed or self.finished:
                    return
                now = {
                    "steps": min(stride, steps - done),
                    "temperature": temperature * cooling**done,
                }
                chain.advance(parameters._replace(cooling=cooling, **now))
            if lift is None or not is_better(chain.score, offered):
                continue
            if (best := chain.best) is not None and (plan := lift(best)) is not None:
                offered = chain.score
                self.offer(plan)


def _shared(parameters: StepParameters, chains: int) -> StepParameters:
    return parameters._replace(steps=math.ceil(parameters.steps / chains))


def step_work(instance: CoverInstance, anneals: bool = False) -> float:
    """About how many entries a step reads."""
    per_column = instance.entries / max(instance.columns, 1)
    rivals = len(instance.counters.fills.items) / max(instance.columns, 1)
    candidates = 1 if anneals else instance.entries / max(instance.rows, 1)
    return 30 + candidates * (per_column + rivals + 10)

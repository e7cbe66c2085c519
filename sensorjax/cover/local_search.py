"""Local search in rounds, on every core.

A plan with many columns is cut into areas, each searched by a chain of its own, so that their gains
add up. Otherwise several chains search the whole plan, and the best one wins. A full cover is
searched with rising row weights. A partial cover is mostly annealed, in small areas, and starts
afresh when that no longer helps.
"""

import functools
import math
import threading
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sensorjax.core.method import Deadline
from sensorjax.core.threads import core_count, in_parallel
from sensorjax.cover.chain import Chain, whole_weights
from sensorjax.cover.greedy import greedy_plan
from sensorjax.cover.incumbent import Incumbent
from sensorjax.cover.instance import Answer, Chosen, Instance, is_better
from sensorjax.cover.lagrangian import EPOCHS, Lagrangian
from sensorjax.cover.lists import Longs
from sensorjax.cover.partition import Areas
from sensorjax.cover.swaps import Parameters

_ENTRIES_PER_SLICE = 4e6  # read between two looks at the clock
_CORE_SIZES = (5, 10, 20, 8, 40)  # columns a row: small cores are fast, and large ones are safe
# Areas of a full cover, in chosen columns. Small ones stay in the cache, but have more border.
_LEAST_AREA, _USUAL_AREA = 100, 600
# Shares of the entries that lie within areas: below these, areas grow, and then are given up.
_WELL_KEPT, _LEAST_KEPT = 0.95, 0.75
_STALLED_ROUNDS = 16
import os

T = eval(os.environ.get("TUNE", "{}"))


class _Task(NamedTuple):
    """A chain's work in one round."""

    steps: int
    seed: int
    heat: float = 0.0
    """The first temperature, as a share of what a chosen column covers. At 0, weights rise."""


class LocalSearch:
    """A search of an instance whose targets are all at stake. With the same `chains` and rounds, it
    takes the same steps on any machine, as long as no other thread changes the `incumbent`."""

    def __init__(
        self,
        incumbent: Incumbent,
        seed: int,
        chains: int,
        offer: Callable[[Chosen], None] | None = None,
    ) -> None:
        self.incumbent, self.instance, self.chains = incumbent, incumbent.instance, chains
        self.offer = offer or incumbent.offer
        self.lagrangian: Lagrangian | None = None
        self.cores = threading.Semaphore(max(core_count(), 2))
        """Other work takes a core from the search by holding this."""
        self.random, self.rounds = np.random.default_rng(seed), 0
        self.plan = incumbent.attempt if incumbent.best is None else incumbent.best
        self.elite: list[Chosen] = []
        """For a partial cover: the plans at which the search has stalled."""
        self._risen = np.zeros(self.instance.rows, np.int64)
        """For a full cover: by how much each row's weight has risen."""
        self._whole=False
        self._area_size = T.get("area",_USUAL_AREA)
        self._is_local, self._stalled = self.instance.modalities == 1, 0

    @property
    def finished(self) -> bool:
        """Whether no plan can be better. A bound on the weight leaves the cost open."""
        incumbent = self.incumbent
        return incumbent.proved and not (self.instance.partial and 0 < incumbent.score[1] < np.inf)

    def run(self, deadline: Deadline, steps: float = math.inf) -> None:
        """Search until the deadline, a proof, or the end of so many `steps` in each chain."""
        while steps >= 1 and not (deadline.passed or self.finished):
            steps -= self.take_round(deadline, steps)

    def take_round(self, deadline: Deadline, most: float = math.inf) -> float:
        """Returns the steps taken for each chain, which are at `most` so many."""
        instance = self.instance
        if not (instance.partial and self.elite):  # a fresh start must find its own way
            self.plan = _first(instance.best(self.plan, self.incumbent.best), self.plan)
        assert self.plan is not None
        self.rounds += 1
        take = self._partial_round if instance.partial else self._cover_round
        return take(self.plan, deadline, most)

    def _cover_round(self, plan: Chosen, deadline: Deadline, most: float) -> float:
        size, before = int(plan.sum()), self.instance.score(plan)
        areas = self.chains * max(round(size / self._area_size / self.chains), 1)
        areas = min(areas, size // T.get("least", _LEAST_AREA))
        if self._is_local and areas > 1 and before[1] < math.inf and not (self._whole and areas==self.chains):
            steps = min(4 * 1.5 ** min(self.rounds, 20), T.get("per", 150)) * size / self.chains
            kept = self._search_areas(plan, areas, steps := min(steps, most), 0.0, deadline)
            if kept < T.get("good",_WELL_KEPT):
                self._area_size *= 8
                self._is_local = areas > self.chains or kept >= T.get("kept",_LEAST_KEPT)
        else:
            size = size or self.instance.rows // 20
            steps = min((500 + 10 * size) * 1.3 ** min(self.rounds, 60), T.get("most",1e9), most)
            self._search_whole(plan, steps, 0.0, deadline)
        # Weights carry over between rounds, but fade once that stops helping: the higher they have
        # risen, the less a further rise counts.
        self._stalled = 0 if is_better(self.instance.score(self.plan), before) else self._stalled + 1
        if self._stalled >= T.get("patience",1):
            self._whole = not self._whole
            self._risen, self._stalled = (self._risen * T.get("keep",0.5)).astype(np.int64), 0
        return steps

    def _partial_round(self, plan: Chosen, deadline: Deadline, most: float) -> float:
        instance, random, size = self.instance, self.random, max(int(plan.sum()), 1)
        before, restart = instance.score(plan), self._stalled >= T.get("stall", _STALLED_ROUNDS)
        # Where little is left uncovered, a plan turns on far less weight than a column covers.
        left = min(before[0] / instance.weight.sum(), 1.0)
        heat = T.get("hot", 0.08) * min(max(10 * left, 0.02), 0.5) ** random.random()
        areas = (
            round(size / random.uniform(T.get("lo", 8), T.get("hi", 24))) if self._is_local else 1
        )
        steps = min(400 * 1.5 ** min(self.rounds, 20), T.get("per", 4000)) * size / self.chains
        if restart or self.rounds == 1:
            heat, areas = 0.08, areas * (size > 500)
        elif before[0] == 0 or random.random() < (0.4 if left < 0.01 else 0.05):
            heat, areas, steps = 0.0, areas // 3, steps / 20
        if restart:
            self.elite.append(plan)
        steps = max(min(steps, most), 1)
        if areas > 1:
            kept = self._search_areas(plan, areas, steps, heat, deadline)
            self._is_local = self.rounds > 1 or kept >= 0.3
        else:
            self._search_whole(plan, steps, heat, deadline, restart)
        improved = restart or is_better(instance.score(self.plan), before)
        self._stalled = 0 if improved else self._stalled + 1
        return steps

    def _tasks(self, count: int, steps: float, heat: float) -> list[_Task]:
        seeds = self.random.integers(2**63, size=count).tolist()
        return [_Task(math.ceil(steps * self.chains / count), seed, heat) for seed in seeds]

    def _search_whole(
        self, plan: Chosen, steps: float, heat: float, deadline: Deadline, restart: bool = False
    ) -> None:
        instance, (first, increment) = self.instance, self._first_weights()
        risen = []

        def search(job: tuple[int, _Task]) -> Chosen | None:
            core = self._core(_CORE_SIZES[job[0] % len(_CORE_SIZES)], plan)
            start = plan[core.origin] & (not restart)
            chain = Chain(core, start, first + self._risen, increment, job[1].seed)
            lift = functools.partial(core.lift, columns=instance.columns)
            self._advance(chain, job[1], core, deadline, lift)
            risen.append(chain.state.weight - first)
            return None if (best := chain.best) is None else lift(best)

        tasks = self._tasks(self.chains, steps, heat)
        found = in_parallel(search, list(enumerate(tasks, self.chains * (self.rounds - 1))))
        if not instance.partial:
            self._risen = np.sum(risen, axis=0) // len(risen)
        self.plan = _first(instance.best(*found, None if restart else plan), plan)
        self.offer(self.plan)

    def _search_areas(
        self, plan: Chosen, count: int, steps: float, heat: float, deadline: Deadline
    ) -> float:
        """Returns the share of the entries that lay within the areas."""
        instance, (first, increment) = self.instance, self._first_weights()
        areas = Areas(instance, plan, min(count, instance.rows), self.random)
        weight = first + self._risen
        raised, changed, lock = weight.copy(), plan.copy(), threading.Lock()
        next_offer = [Deadline(0.02)]

        def search(job: tuple[int, _Task]) -> int:
            if deadline.passed or self.finished:
                return instance.entries
            area, rows = areas.cut(job[0])
            chain = Chain(area, plan[area.origin], weight[rows], increment[rows], job[1].seed)
            self._advance(chain, job[1], area, deadline, merge_into(area))
            with lock:
                raised[rows] = np.maximum(raised[rows], chain.state.weight)
                changed[area.origin] = _first(chain.best, plan[area.origin])
            return area.entries

        def merge_into(area: Instance) -> Callable[[Chosen], Chosen | None]:
            def merge(best: Chosen) -> Chosen | None:
                with lock:
                    if not next_offer[0].passed:  # checking a large plan takes time
                        return None
                    next_offer[0] = Deadline(0.02 + 2e-7 * instance.rows)
                    changed[area.origin] = best
                    return changed.copy()

            return merge

        tasks = self._tasks(len(areas.columns), steps, heat)
        kept = sum(in_parallel(search, list(enumerate(tasks))))
        if not instance.partial:
            self._risen = raised - first
        self.plan = _first(instance.best(changed, plan), plan)
        self.offer(self.plan)
        return kept / instance.entries

    def _advance(
        self,
        chain: Chain,
        task: _Task,
        part: Instance,
        deadline: Deadline,
        lift: Callable[[Chosen], Chosen | None],
    ) -> None:
        """Take the task's steps in slices, and offer each better plan as `lift` gives it."""
        instance, temperature, cooling = self.instance, 0.0, 1.0
        if task.heat:
            assert self.plan is not None
            covered = max(
                instance.weight.sum() - instance.score(self.plan)[0], instance.weight.max()
            )
            per_column = covered / instance.weight.mean() / max(self.plan.sum(), 1)
            temperature = task.heat * per_column * whole_weights(np.ones(1))[0]
            cooling = T.get("cool", 15) ** (-1 / task.steps)
        dense = part.entries > 0.02 * part.rows * part.columns
        raised = (
            0
            if task.heat
            else 16
            if part.partial
            else T.get("dense", 4)
            if dense
            else T.get("raised", 1)
        )
        parameters = Parameters(
            0, 1.0 if task.heat else T.get("sampled", 0.05), raised, 0.0, cooling
        )
        stride = math.ceil(_ENTRIES_PER_SLICE / step_work(part, bool(task.heat)))
        offered = (math.inf, math.inf)
        for done in range(0, task.steps, stride):
            with self.cores:
                if deadline.passed or self.finished:
                    return
                steps, now = min(stride, task.steps - done), temperature * cooling**done
                chain.advance(parameters._replace(steps=steps, temperature=now))
            better = is_better(chain.score, offered) and (best := chain.best) is not None
            if better and (plan := lift(best)) is not None:
                offered = chain.score
                self.offer(plan)

    def _first_weights(self) -> tuple[Longs, Longs]:
        """Each row's first weight and its increment. Where costs differ, multipliers say which rows
        are expensive to meet."""
        worth = self.instance.row_weights
        if self.lagrangian is not None and not self.instance.partial:
            worth = whole_weights(worth) + whole_weights(self.lagrangian.best.multipliers)
        weight = whole_weights(worth)
        return weight, weight // (64 if self.instance.partial else T.get("div", 16)) + 1

    def _core(self, per_row: int, plan: Chosen) -> Instance:
        """The columns worth searching, with those of `plan`. Where costs differ, these are the few
        of least reduced cost for each unit of demand (Caprara, Fischetti and Toth's core)."""
        instance = self.instance.renumbered()
        if self.lagrangian is None:
            return instance
        relaxation = self.lagrangian.best
        keep = self.incumbent.promising(relaxation, ties=instance.partial)
        if uses_multipliers(instance) and not instance.rules:
            reduced = relaxation.reduced_costs
            order = np.argsort(reduced, kind="stable")
            rows = np.arange(instance.rows, dtype=np.int32)
            ranked = instance.by_column.select(order, rows).transposed(instance.rows)
            depth = np.minimum(per_row * instance.demand, ranked.lengths)
            last = order[ranked.items[ranked.start[:-1] + depth - 1]]
            # Near ties are all in, or a symmetric instance would lose columns at random.
            limit = reduced[last] + 0.02 * instance.cost[last].mean()
            near = reduced[order][ranked.items] <= limit.repeat(ranked.lengths)
            keep &= np.bincount(order[ranked.items[near]], minlength=len(keep)) > 0
        core = instance.with_columns(keep | plan)
        return core if core.reachable.all() else instance


def uses_multipliers(instance: Instance) -> bool:
    """With equal costs the relaxation is too weak a guide: a core shuts out the best plans."""
    return not instance.partial and np.ptp(instance.cost) > 0


def step_work(instance: Instance, anneals: bool = False) -> float:
    """About how many entries a step reads."""
    per_column = instance.entries / max(instance.columns, 1)
    rivals = len(instance.counters.fills.items) / max(instance.columns, 1)
    candidates = 1 if anneals else instance.entries / max(instance.rows, 1)
    return 30 + candidates * (per_column + rivals + 10)


def _first(plan: Chosen | None, otherwise: Chosen | None) -> Chosen:
    assert otherwise is not None
    return otherwise if plan is None else plan


def search_instance(
    instance: Instance, deadline: Deadline, seed: int, steps: int | None, chains: int | None
) -> Answer:
    """`Search`. Without a number of `steps`, a time limit is used in full, unless a proof comes."""
    incumbent = Incumbent(instance.with_targets(instance.at_stake))
    rest = incumbent.instance
    incumbent.offer(greedy_plan(rest))
    if not (rest.entries and rest.reachable.all()):
        return Answer(incumbent.attempt)
    length = steps
    if length is None and deadline.unlimited:
        length = min(
            20_000 + 20 * rest.entries**0.75, 1e6, 1e3 + 3e8 / step_work(rest, rest.partial)
        )
        length *= 10 if rest.partial else 1
    search = LocalSearch(incumbent, seed, chains or (core_count() if length is None else 4))
    search.lagrangian, bounding = Lagrangian(rest, deadline), deadline.share(0.3)
    for epoch in EPOCHS:
        if not (bounding.passed or incumbent.proved):
            search.lagrangian.improve(epoch, bounding)
            incumbent.tighten(search.lagrangian.best.bound)
    running = deadline.share(1)
    try:
        search.run(running, math.inf if length is None else length)
    finally:
        running.end()
    # Chains offer their plans in any order, so the search's own is the one that can be repeated.
    chosen = _first(rest.best(search.plan, incumbent.best), incumbent.attempt)
    incumbent.best = None if incumbent.best is None else chosen
    answer = incumbent.answer()
    if rest.partial and answer.bound is not None:
        return answer._replace(bound=answer.bound + instance.weight[instance.settled].sum())
    return answer

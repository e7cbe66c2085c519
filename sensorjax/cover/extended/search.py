"""Local search in rounds: a chain on each core starts from the best plan, and the best one wins.

A full cover is searched with rising row weights. A partial one is mostly annealed.
"""

import math

import numpy as np

from sensorjax.core.deadline import Deadline, now
from sensorjax.core.incumbent import Incumbent
from sensorjax.core.threads import in_parallel
from sensorjax.cover.extended import steps
from sensorjax.cover.extended.greedy import completed
from sensorjax.cover.extended.instance import ExtendedInstance
from sensorjax.cover.extended.network import Network
from sensorjax.cover.extended.pruning import pruned
from sensorjax.cover.extended.service import Service, switch_all
from sensorjax.cover.instance import Chosen
from sensorjax.cover.lists import Longs
from sensorjax.cover.search.chain import MEAN_WEIGHT, Chain, whole_weights
from sensorjax.cover.search.swaps import UNCOVERED, StepParameters

_SLICE_SECONDS = 0.02  # between two looks at the clock
_LONG_ROUND_SECONDS = 2.0  # after which a proof ends the round, at the price of repeatability
_SMALL_PLAN = 100  # columns, up to which a chain sometimes starts afresh
_HOT, _COLD = (0.004, 0.03), 0.001  # temperatures, as shares of what a chosen column covers
# Steps for each chosen column: in the first round, and at most.
_WEIGHTING_STEPS = (4, 2000)
_ANNEALING_STEPS = (200, 40_000)

_Found = tuple[tuple[float, float], Chosen | None, Longs]


class ExtendedSearch:
    """With the same chains and rounds, and no time limit, it takes the same steps anywhere."""

    def __init__(self, instance: ExtendedInstance, incumbent: Incumbent[Chosen], seed: int) -> None:
        self.instance = instance
        self.incumbent = incumbent
        self.rounds = 0
        self.cover = instance.cover.replace(partial=True)
        self.random = np.random.default_rng(seed)
        first = incumbent.result().answer
        assert first is not None
        self.plan: Chosen = first
        self._first_weight = self._weight = whole_weights(
            instance.cover.row_weights if instance.cover.partial else np.ones(self.cover.rows)
        )

    def run(self, deadline: Deadline, chains: int, most: float = math.inf) -> None:
        """Until the deadline, a proof, or the end of so many steps in each chain."""
        while most >= 1 and not (deadline.passed or self.incumbent.proved):
            most -= self.take_round(deadline, chains, most)

    def take_round(self, deadline: Deadline, chains: int, most: float = math.inf) -> float:
        """Returns the steps taken in each chain."""
        instance = self.instance
        best = self.incumbent.best
        self.rounds = self.rounds + 1
        began = now()
        self.plan = self.plan if best is None else instance.best(self.plan, best)
        size = max(int(self.plan.sum()), 4)
        weighs = not instance.cover.partial or self.random.random() < self._weighting_share()
        first, longest = _WEIGHTING_STEPS if weighs else _ANNEALING_STEPS
        count = min(size * min(first * 2 ** min(self.rounds - 1, 20), longest), most)
        seeds = self.random.integers(2**63, size=chains).tolist()
        # Scoring a plan may take a flow across the whole field, and a late offer would be lost.
        reserve = 2 * (now() - began)
        turn = deadline.share(1, most=max(deadline.left - reserve, deadline.left / 2))

        def chain(index: int) -> _Found:
            random = np.random.default_rng(seeds[index])
            afresh = size <= _SMALL_PLAN and (self.rounds + index) % 3 == 0
            start = self._fresh_plan(random) if afresh else self.plan
            return self._search(start, math.ceil(count), weighs, random, turn)

        _, plan, weight = min(in_parallel(chain, range(chains)), key=lambda found: found[0])
        if plan is not None:
            before = self.incumbent.score
            if deadline.left < 2 * reserve:
                self.incumbent.offer(plan)
            self.incumbent.offer(plan := pruned(instance, plan))
            self.plan = instance.best(plan, self.plan)
            if not instance.cover.partial:  # weights fade once they no longer help
                risen = (weight - self._first_weight) // (1 + (self.incumbent.score == before))
                self._weight = self._first_weight + risen
        return count

    def _weighting_share(self) -> float:
        """Rising weights suit a plan that leaves little out, or that no budget holds back. They
        also need fewer steps than annealing where sites are full, and each step is then slow."""
        cover = self.cover
        left = cover.weight[~cover.covered(self.plan)].sum() / cover.weight.sum()
        turned_away = 1 - left - self.instance.weight_of(self.plan) / cover.weight.sum()
        if turned_away > 0.01:
            return 0.9
        return 0.5 if left < 0.01 or (self.instance.maximise and cover.budget == math.inf) else 0.1

    def _fresh_plan(self, random: np.random.Generator) -> Chosen:
        columns = self.cover.columns
        return completed(self.instance, np.arange(columns) == random.integers(columns))

    def _search(
        self, start: Chosen, count: int, weighs: bool, random: np.random.Generator, until: Deadline
    ) -> _Found:
        cover = self.cover
        increment = self._first_weight // 16 + 1
        chain = Chain(cover, start, self._weight, increment, int(random.integers(2**63)))
        extension = self._extension(chain, random)
        pending = int(start.sum())
        extension.pending[:pending] = np.flatnonzero(start)
        hot = cold = 0.0
        if weighs:
            limited = self.instance.service is not None or bool(cover.rules)
            parameters = StepParameters(0, 0.2 if limited else 0.05, 2, 0.0, 1.0, 0.02)
        else:
            covered = max(cover.weight[cover.covered(start)].sum(), cover.weight.max())
            per_column = extension.unit * covered / max(pending, 1)
            hot = per_column * _HOT[0] * (_HOT[1] / _HOT[0]) ** random.random()
            cold = per_column * _COLD
            parameters = StepParameters(0, 1.0, 0, 0.0, 1.0, 0.8)
        done = 0
        stride = 16 if until.unlimited else 2
        began = now()
        seconds = 0.95 * until.left
        while done < count and not (until.passed or self.incumbent.proved):
            # Short of time, it cools faster rather than stopping while hot.
            cooled = min(max(done / count, (now() - began) / (seconds or math.inf)), 1)
            temperature = hot * (cold / hot) ** cooled if hot else 0.0
            taken = min(stride, count - done)
            clock = now()
            settings = parameters._replace(steps=taken, temperature=float(temperature))
            steps.search(chain.given, chain.counters, chain.state, settings, extension, pending)
            done = done + taken
            pending = 0
            if until.unlimited:
                stride = min(2 * stride, max(count // 64, 16))
            else:
                stride = stride * 2 if now() - clock < _SLICE_SECONDS else max(stride // 2, 2)
                stride = min(stride, max(count // 64, 16))
                if now() - began > _LONG_ROUND_SECONDS and self._meets_bound(chain):
                    until.end()
        return chain.score, chain.best, chain.state.weight

    def _meets_bound(self, chain: Chain) -> bool:
        if self.instance.maximise or chain.score[0] > 0 or (plan := chain.best) is None:
            return False
        return bool(self.cover.cost[plan].sum() <= self.incumbent.bound)

    def _extension(self, chain: Chain, random: np.random.Generator) -> steps.Extension:
        instance = self.instance
        cover = self.cover
        network = instance.network or Network.absent()
        service = instance.service or Service.absent()
        cost = chain.given.cost[: len(network.node)] * random.uniform(1, 1.2, len(network.node))
        relay = np.zeros(network.nodes, np.uint32)
        dearest_first = np.argsort(-cost)
        relay[network.node[dearest_first]] = dearest_first
        flow = service.idle(cover.weight[: service.targets], np.ones(len(service.site), bool))
        if len(service.site) > cover.columns:
            existing = np.arange(cover.columns, len(service.site), dtype=np.uint32)
            switch_all(flow, existing, chain.state.lacking)
        weight = cover.weight if instance.service is None else flow.weight
        chain.given.target_weight[:] = weight
        chain.state.sums[UNCOVERED] = weight[~cover.settled].sum()
        floor = instance.floor
        if instance.maximise:  # a plan that meets the bound is as good as any
            floor = (self.incumbent.bound - instance.offset) * (1 - 1e-11)
        return steps.Extension(
            topology=network.topology(np.zeros(len(network.node), bool)),
            paths=network.paths(network.tolls(cost)),
            relay=relay,
            flow=flow,
            full=not instance.cover.partial,
            spare=float(weight.sum() - min(floor, weight.sum() * (1 - 1e-13))),
            unit=MEAN_WEIGHT / float(cover.weight.mean() or 1),
            pending=np.empty(cover.columns + 1, np.uint32),
            trail=np.empty(3 * cover.columns + 3, np.uint32),
        )

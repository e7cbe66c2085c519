"""Local search in rounds: a chain on each core starts from the best plan, and the best one wins.

A full cover is searched with rising row weights. A partial one is mostly annealed.
"""

import math
from typing import NamedTuple

import numpy as np

from sensorjax.core.deadline import Deadline, now
from sensorjax.core.incumbent import Incumbent, Score
from sensorjax.core.threads import in_parallel
from sensorjax.cover.extended import steps
from sensorjax.cover.extended.flow import Flow, switch_all
from sensorjax.cover.extended.greedy import completed
from sensorjax.cover.extended.instance import ExtendedInstance
from sensorjax.cover.extended.network import Network
from sensorjax.cover.extended.pruning import FLOW_ROUNDING, pruned
from sensorjax.cover.extended.service import Service
from sensorjax.cover.instance import Chosen
from sensorjax.cover.search.chain import (
    MEAN_WEIGHT,
    Chain,
    Weights,
    new_seed,
    new_seeds,
    whole_weights,
)
from sensorjax.cover.search.rounds import Growth
from sensorjax.cover.search.state import DRIFT, UNCOVERED, StepParameters

_SLICE_SECONDS = 0.02
"""The time between two looks at the clock."""
_LEAST_SLICES = 64
"""A long chain takes at least so many slices, each at one temperature."""
_SHORT_SLICE = 16
"""No slice need have fewer steps than this for that reason."""
_SHORTEST_SLICE = 2
"""Against a clock, slices start at so many steps, since a step may be slow."""
_LONG_ROUND_SECONDS = 2.0
"""After so long a proof ends the round at once, though the answer is then not repeatable."""
_TIME_TO_COOL = 0.95
"""A chain is cold after this share of its time."""
_SHORTEST_SECONDS = 1e-9
"""It is taken to have at least so long, so that its progress can be measured."""


class ExtendedSearchParameters(NamedTuple):
    """The tuning of the search under further requirements."""

    least_size: int = 4
    """A round is as long as if the plan had at least so many columns."""
    small_plan: int = 100
    """A chain sometimes starts afresh if the plan has at most so many columns."""
    afresh_every: int = 3
    """It then does so once in so many rounds."""
    relay_noise: float = 1.2
    """Each chain's relays seem dearer by random factors up to this, so that routes vary."""

    # Rising weights suit a plan that leaves little out, or that no budget holds back. They also
    # need fewer steps than annealing where sites are full, and each step is then slow.
    weighting_chance: float = 0.1
    """The chance that weights rise in a round of a partial cover."""
    weighting_chance_if_suited: float = 0.5
    """That chance for a plan that leaves little out, or has no budget."""
    weighting_chance_if_full: float = 0.9
    """That chance where sites are full, and turn more than a little away."""
    little: float = 0.01
    """A plan leaves little out, or turns little away, below this share of the weight."""

    weighting_steps: Growth = Growth(first=4, factor=2, most=2000)
    """The steps for each chosen column, where weights rise."""
    weighting: StepParameters = StepParameters(
        steps=0, sampled_share=0.05, rows_raised=2, anywhere_share=0.02
    )
    """How those steps are taken."""
    sampled_share_if_cramped: float = 0.2
    """Rules and full sites leave few ways out of a local optimum, so more steps are random."""
    raises_to_double: int = 16
    """A row's weight is raised by its first weight over this."""

    annealing_steps: Growth = Growth(first=200, factor=2, most=40_000)
    """The steps for each chosen column, in annealing."""
    annealing: StepParameters = StepParameters(
        steps=0, sampled_share=1.0, rows_raised=0, anywhere_share=0.8
    )
    """How those steps are taken. The temperature is set for each slice."""
    hot: tuple[float, float] = (0.004, 0.03)
    """The range of first temperatures, as shares of what a chosen column covers."""
    cold: float = 0.001
    """The last temperature, in the same measure."""


class _ChainResult(NamedTuple):
    score: Score
    plan: Chosen | None
    weight: Weights
    """The search weights as the chain left them."""


class _Cooling(NamedTuple):
    """A chain's steps. Their temperature, if any, falls geometrically from `hot` to `cold`."""

    parameters: StepParameters
    hot: float = 0.0
    cold: float = 0.0

    def slice(self, steps: int, progress: float) -> StepParameters:
        """Set up so many steps, at the temperature for this share of the way."""
        temperature = 0.0
        if self.hot:
            temperature = float(self.hot * (self.cold / self.hot) ** progress)
        return self.parameters._replace(steps=steps, temperature=temperature)


class ExtendedSearch:
    """A search of an extended instance, which offers its plans to the `incumbent`.

    With the same chains and rounds, and no time limit, it takes the same steps anywhere.
    """

    tuning = ExtendedSearchParameters()

    def __init__(self, instance: ExtendedInstance, incumbent: Incumbent[Chosen], seed: int) -> None:
        cover = instance.cover
        self.instance = instance
        self.incumbent = incumbent
        self._cover = cover.replace(partial=True)  # so that chains add up the weight left out
        self._random = np.random.default_rng(seed)
        self._rounds = 0

        first = incumbent.result().answer
        assert first is not None
        self._plan: Chosen = first

        worth = cover.row_weights if cover.partial else np.ones(cover.rows)
        self._first_weight = whole_weights(worth)
        self._weight = self._first_weight

    def run(self, deadline: Deadline, chains: int, most: float = math.inf) -> None:
        """Search until the deadline, a proof, or the end of so many steps in each chain."""
        while most >= 1 and not (deadline.passed or self.incumbent.proved):
            most -= self.take_round(deadline, chains, most)

    def take_round(self, deadline: Deadline, chains: int, most: float = math.inf) -> float:
        """Take at `most` so many steps in each chain, and return how many."""
        tuning = self.tuning
        began = now()
        best = self.incumbent.best
        if best is not None:
            self._plan = self.instance.best(self._plan, best)

        size = max(int(self._plan.sum()), tuning.least_size)
        weights_rise = self._weights_should_rise()
        growth = tuning.weighting_steps if weights_rise else tuning.annealing_steps
        length = min(size * growth.after(self._rounds), most)
        self._rounds += 1
        seeds = new_seeds(self._random, chains)

        # Scoring a plan may take a flow across the whole field, and a late offer would be lost.
        reserve = 2 * (now() - began)
        searching = deadline.share(1, most=max(deadline.left - reserve, deadline.left / 2))

        def search(index: int) -> _ChainResult:
            random = np.random.default_rng(seeds[index])
            start = self._plan
            if size <= tuning.small_plan and (self._rounds + index) % tuning.afresh_every == 0:
                start = self._fresh_plan(random)
            return self._run_chain(start, math.ceil(length), weights_rise, random, searching)

        winner = min(in_parallel(search, range(chains)), key=lambda result: result.score)
        if winner.plan is not None:
            self._adopt(winner.plan, winner.weight, in_haste=deadline.left < 2 * reserve)
        return length

    def _adopt(self, plan: Chosen, weight: Weights, *, in_haste: bool) -> None:
        """Prune and offer the plan of the best chain, and take over its search weights."""
        score_before = self.incumbent.score
        if in_haste:  # pruning may take too long
            self.incumbent.offer(plan)
        plan = pruned(self.instance, plan)
        self.incumbent.offer(plan)
        self._plan = self.instance.best(plan, self._plan)

        if not self.instance.cover.partial:
            increase = weight - self._first_weight
            if self.incumbent.score == score_before:  # weights fade once they no longer help
                increase //= 2
            self._weight = self._first_weight + increase

    def _weights_should_rise(self) -> bool:
        instance = self.instance
        tuning = self.tuning
        cover = instance.cover
        if not cover.partial:
            return True

        total = cover.weight.sum()
        left_out = cover.weight[~cover.covered(self._plan)].sum() / total
        turned_away = 1 - left_out - instance.weight_of(self._plan) / total
        if turned_away > tuning.little:
            chance = tuning.weighting_chance_if_full
        elif left_out < tuning.little or (instance.maximise and cover.budget == math.inf):
            chance = tuning.weighting_chance_if_suited
        else:
            chance = tuning.weighting_chance
        return self._random.random() < chance

    def _fresh_plan(self, random: np.random.Generator) -> Chosen:
        """Grow a greedy plan from one random column."""
        columns = self._cover.columns
        return completed(self.instance, np.arange(columns) == random.integers(columns))

    def _run_chain(
        self,
        start: Chosen,
        length: int,
        weights_rise: bool,
        random: np.random.Generator,
        deadline: Deadline,
    ) -> _ChainResult:
        """Take so many steps from `start`, in slices. A proof may end the `deadline`."""
        increment = self._first_weight // self.tuning.raises_to_double + 1
        chain = Chain(self._cover, start, self._weight, increment, new_seed(random))
        extension = self._extension(chain, random)
        cooling = self._weighting() if weights_rise else self._annealing(start, extension, random)
        pending = int(start.sum())
        extension.pending[:pending] = np.flatnonzero(start)

        began = now()
        seconds_to_cool = max(_TIME_TO_COOL * deadline.left, _SHORTEST_SECONDS)
        stride = _SHORT_SLICE if deadline.unlimited else _SHORTEST_SLICE
        longest_stride = max(length // _LEAST_SLICES, _SHORT_SLICE)
        done = 0
        while done < length and not (deadline.passed or self.incumbent.proved):
            # Short of time, it cools faster rather than stopping while hot.
            slice_began = now()
            progress = max(done / length, (slice_began - began) / seconds_to_cool)
            parameters = cooling.slice(min(stride, length - done), min(progress, 1))
            steps.search(chain.given, chain.counters, chain.state, parameters, extension, pending)
            done += parameters.steps
            pending = 0

            if deadline.unlimited or now() - slice_began < _SLICE_SECONDS:
                stride = min(2 * stride, longest_stride)
            else:
                stride = max(stride // 2, _SHORTEST_SLICE)
            is_long = not deadline.unlimited and now() - began > _LONG_ROUND_SECONDS
            if is_long and self._meets_bound(chain):
                deadline.end()
        return _ChainResult(chain.score, chain.best, chain.state.weight)

    def _weighting(self) -> _Cooling:
        parameters = self.tuning.weighting
        if self.instance.service is not None or self._cover.rules:
            parameters = parameters._replace(sampled_share=self.tuning.sampled_share_if_cramped)
        return _Cooling(parameters)

    def _annealing(
        self, start: Chosen, extension: steps.Extension, random: np.random.Generator
    ) -> _Cooling:
        """Draw a first temperature, whose logarithm is uniform."""
        cover = self._cover
        covered = max(cover.weight[cover.covered(start)].sum(), cover.weight.max())
        weight_per_column = extension.unit * covered / max(int(start.sum()), 1)

        least, most = self.tuning.hot
        hot = weight_per_column * least * (most / least) ** random.random()
        return _Cooling(self.tuning.annealing, hot, weight_per_column * self.tuning.cold)

    def _meets_bound(self, chain: Chain) -> bool:
        """Whether the chain has a valid plan that costs no more than the bound."""
        shortfall, _ = chain.score
        if self.instance.maximise or shortfall > 0:
            return False
        return bool(self._cover.cost[chain.state.best].sum() <= self.incumbent.bound)

    def _extension(self, chain: Chain, random: np.random.Generator) -> steps.Extension:
        """Set up the further requirements for a chain that has no column yet."""
        instance = self.instance
        cover = self._cover
        network = instance.network or Network.absent()
        linked_columns = len(network.node)

        noise = random.uniform(1, self.tuning.relay_noise, linked_columns)
        relay_cost = chain.given.cost[:linked_columns] * noise
        dearest_first = np.argsort(-relay_cost)
        relay = np.zeros(network.nodes, np.uint32)
        relay[network.node[dearest_first]] = dearest_first  # the cheapest is written last

        # The chain counts only the weight that could be served.
        flow = self._first_flow(chain)
        weight = cover.weight if instance.service is None else flow.weight
        chain.given.target_weight[:] = weight
        chain.state.sums[UNCOVERED] = weight[~cover.settled].sum()

        enough = instance.floor
        if instance.maximise:  # a plan that meets the bound is as good as any
            enough = (self.incumbent.bound - instance.offset) * (1 - DRIFT)
        enough = min(enough, weight.sum() * (1 - FLOW_ROUNDING))

        return steps.Extension(
            topology=network.topology(np.zeros(linked_columns, bool)),
            paths=network.paths(network.tolls(relay_cost)),
            relay=relay,
            flow=flow,
            is_full=not instance.cover.partial,
            spare=float(weight.sum() - enough),
            unit=MEAN_WEIGHT / float(cover.weight.mean() or 1),
            pending=np.empty(cover.columns + 1, np.uint32),
            trail=np.empty(3 * (cover.columns + 1), np.uint32),  # a column may go, come and go
            stream=np.zeros(1, np.uint64),
        )

    def _first_flow(self, chain: Chain) -> Flow:
        """Set up the flow in which only the existing sensors are on."""
        service = self.instance.service or Service.absent()
        servers = len(service.site)
        flow = service.idle(self._cover.weight[: service.targets], np.ones(servers, bool))
        if servers > self._cover.columns:
            existing = np.arange(self._cover.columns, servers, dtype=np.uint32)
            switch_all(flow, existing, chain.state.lacking)
        return flow

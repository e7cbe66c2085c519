"""`Search` for an instance: greedy, the Lagrangian bound, and then local search."""

import math
from collections.abc import Callable

import numpy as np

from sensorjax.core.incumbent import Incumbent, Run
from sensorjax.core.memory import require_memory
from sensorjax.core.threads import core_count
from sensorjax.cover.greedy import complete, greedy_plan
from sensorjax.cover.instance import Chosen, CoverInstance
from sensorjax.cover.lagrangian import EPOCHS, Lagrangian
from sensorjax.cover.search.annealing import AnnealingSearch
from sensorjax.cover.search.chain import Chain, whole_weights
from sensorjax.cover.search.rounds import LocalSearch, step_work
from sensorjax.cover.search.swaps import StepParameters
from sensorjax.cover.search.weighting import WeightingSearch

# Steps for each column of a small instance: at first, and then if some weight is still left out.
_FIRST = 12
_FURTHER = 48


def new_search(
    instance: CoverInstance,
    incumbent: Incumbent[Chosen],
    seed: int,
    chains: int,
    offer: Callable[[Chosen], None] | None = None,
) -> LocalSearch:
    """The search that suits the instance."""
    kind = AnnealingSearch if instance.partial else WeightingSearch
    return kind(instance, incumbent, seed, chains, offer)


def search_instance(
    instance: CoverInstance,
    run: Run[Chosen],
    *,
    steps: int | None,
    chains: int | None,
    bounds: bool = True,
) -> None:
    """Without a number of `steps`, a time limit is used in full, unless a proof comes."""
    rest = instance.with_targets(instance.at_stake)
    deadline = run.deadline
    run.offer(first := greedy_plan(rest))
    if not (rest.entries and rest.reachable.all()):
        return
    incumbent = Incumbent(rest)
    incumbent.offer(first)
    length = steps
    if length is None and deadline.unlimited:
        length = min(
            20_000 + 20 * rest.entries**0.75, 1e6, 1e3 + 3e8 / step_work(rest, rest.partial)
        )
        length *= 10 if rest.partial else 1
    chains = chains or (core_count() if length is None else 4)
    require_memory(
        16.0 * chains * (rest.rows + rest.columns), f"{chains:,} chains", "ask for fewer"
    )
    # Chains find their plans in any order. To be repeatable, keep only the plan that ends a round.
    search = new_search(
        rest, incumbent, run.seed, chains, None if length is None else lambda _: None
    )
    if bounds:
        search.lagrangian = Lagrangian(rest, deadline)
        bounding = deadline.share(0.3)
        for epoch in EPOCHS:
            if not (bounding.passed or incumbent.proved):
                search.lagrangian.improve(epoch, bounding)
                incumbent.offer_bound(search.lagrangian.bound)
        run.offer_bound(incumbent.bound + instance.weight[instance.settled].sum() * rest.partial)

    def offer(plan: Chosen) -> None:
        incumbent.offer(plan)
        run.offer(incumbent.best)

    search.run(deadline, math.inf if length is None else length, offer)


def search_small(
    instance: CoverInstance, run: Run[Chosen], *, steps: int | None, chains: int | None
) -> None:
    """For a small partial cover that only conflicts hold back, where rounds would cost as much as
    the steps. Such a plan has few ways out of a local optimum, so weights rise fast."""
    rest = instance.with_targets(instance.at_stake)
    run.offer(first := greedy_plan(rest))
    if not rest.entries:
        return
    weight = whole_weights(rest.row_weights)
    parameters = StepParameters(0, 0.2, 16, 0.0, 1.0)
    for seed in run.random().integers(2**63, size=chains or 1).tolist():
        chain = Chain(rest, first, weight, weight, seed)
        chain.advance(parameters._replace(steps=_FIRST * rest.columns if steps is None else steps))
        if steps is None and chain.score[0] > 0:
            chain.advance(parameters._replace(steps=_FURTHER * rest.columns))
        if (best := chain.best) is not None:
            run.offer(complete(rest, np.flatnonzero(best)))  # it may have room for one more

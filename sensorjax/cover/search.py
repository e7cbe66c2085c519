"""`Search` for an instance: greedy, the Lagrangian bound, and then local search."""

import math
from collections.abc import Callable

from sensorjax.core.method import Deadline
from sensorjax.core.threads import core_count
from sensorjax.cover.annealing import AnnealingSearch
from sensorjax.cover.greedy import greedy_plan
from sensorjax.cover.incumbent import Incumbent
from sensorjax.cover.instance import Answer, Chosen, Instance
from sensorjax.cover.lagrangian import EPOCHS, Lagrangian
from sensorjax.cover.local_search import LocalSearch, step_work
from sensorjax.cover.weighting import WeightingSearch


def new_search(
    incumbent: Incumbent, seed: int, chains: int, offer: Callable[[Chosen], None] | None = None
) -> LocalSearch:
    """The search that suits the instance."""
    kind = AnnealingSearch if incumbent.instance.partial else WeightingSearch
    return kind(incumbent, seed, chains, offer)


def search_instance(
    instance: Instance,
    deadline: Deadline,
    seed: int,
    steps: int | None,
    chains: int | None,
    *,
    bounds: bool = True,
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
    search = new_search(incumbent, seed, chains or (core_count() if length is None else 4))
    if bounds:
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
    chosen = search.better(search.plan, incumbent.best)
    incumbent.best = None if incumbent.best is None else chosen
    answer = incumbent.answer()
    if rest.partial and answer.bound is not None:
        return answer._replace(bound=answer.bound + instance.weight[instance.settled].sum())
    return answer

"""`Search` for an instance: greedy, the Lagrangian bound, and then local search."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sensorjax.core.deadline import Deadline
from sensorjax.core.incumbent import Incumbent, Run
from sensorjax.core.memory import require_memory
from sensorjax.core.threads import core_count
from sensorjax.cover.greedy import complete, greedy_plan
from sensorjax.cover.instance import Chosen, CoverInstance
from sensorjax.cover.lagrangian import EPOCHS, Lagrangian
from sensorjax.cover.search.annealing import AnnealingSearch
from sensorjax.cover.search.chain import Chain, new_seeds, whole_weights
from sensorjax.cover.search.rounds import LocalSearch, step_work
from sensorjax.cover.search.state import StepParameters
from sensorjax.cover.search.weighting import WeightingSearch

PARTIAL_STEPS_FACTOR = 10
"""A partial cover gets so many times the steps of a full one, since each tries only one column."""

_USUAL_CHAINS = 4
"""A search of counted steps has so many chains on any machine, so that its answer is the same."""
_BOUNDING_SHARE = 0.3
"""The share of the time left that the Lagrangian bound may take."""
_BYTES_PER_VERTEX = 16.0
"""About what a chain needs for each row and each column."""

# The steps of `search_small`, and how many it takes for each column: at first, and then if some
# weight is still left out.
_SMALL_STEPS = StepParameters(steps=0, sampled_share=0.2, rows_raised=16)
_FIRST_STEPS = 12
_FURTHER_STEPS = 48


class LengthParameters(NamedTuple):
    """The steps of each chain, where neither they nor a time limit are given."""

    base: int = 20_000
    """Every instance should get so many steps."""
    per_entry: int = 20
    """It should get so many more, times its entries to the `power`."""
    power: float = 0.75
    """A large instance so gets fewer steps for each entry."""
    most_steps: float = 1e6
    """No instance gets more than so many."""
    least_steps: int = 1000
    """Every instance gets so many, however slow they are."""
    most_entries_read: float = 3e8
    """Its further steps may read so many entries between them."""


_LENGTH = LengthParameters()


class SearchSize(NamedTuple):
    """How many chains a search has, and how many steps each takes."""

    chains: int
    steps: float
    """It is infinite if the search lasts until the time limit."""

    @staticmethod
    def of(
        chains: int | None,
        steps: int | None,
        deadline: Deadline,
        *,
        usual_steps: float,
        bytes_per_chain: float,
    ) -> "SearchSize":
        """Fill in what the user has left open, and refuse more chains than fit in memory."""
        if steps is not None:
            size = SearchSize(chains or _USUAL_CHAINS, steps)
        elif deadline.unlimited:
            size = SearchSize(chains or _USUAL_CHAINS, usual_steps)
        else:
            size = SearchSize(chains or core_count(), math.inf)

        require_memory(size.chains * bytes_per_chain, f"{size.chains:,} chains", "ask for fewer")
        return size


def new_search(
    instance: CoverInstance,
    incumbent: Incumbent[Chosen],
    seed: int,
    chains: int,
    offer: Callable[[Chosen], None] | None = None,
) -> LocalSearch:
    """Set up the search that suits the instance."""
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
    """Search for so many `steps` or, without them, until the time limit or a proof."""
    rest = instance.with_open_targets()
    first = greedy_plan(rest)
    run.offer(first)
    if not (rest.entries and rest.reachable.all()):
        return

    size = SearchSize.of(
        chains,
        steps,
        run.deadline,
        usual_steps=_usual_steps(rest),
        bytes_per_chain=_BYTES_PER_VERTEX * (rest.rows + rest.columns),
    )

    # Chains find their plans in any order. To be repeatable, keep only the plan that ends a round.
    incumbent = Incumbent(rest)
    incumbent.offer(first)
    is_counted = size.steps < math.inf
    search = new_search(rest, incumbent, run.seed, size.chains, _ignore if is_counted else None)

    if bounds:
        search.lagrangian = _bound(rest, incumbent, run.deadline)
        settled_weight = instance.settled_weight if instance.partial else 0.0
        run.offer_bound(incumbent.bound + settled_weight)

    def offer(plan: Chosen) -> None:
        incumbent.offer(plan)
        run.offer(incumbent.best)

    search.run(run.deadline, size.steps, offer)


def _ignore(plan: Chosen) -> None:
    pass


def _usual_steps(instance: CoverInstance) -> float:
    wanted = _LENGTH.base + _LENGTH.per_entry * instance.entries**_LENGTH.power
    work = step_work(instance, anneals=instance.partial)
    affordable = _LENGTH.least_steps + _LENGTH.most_entries_read / work
    steps = min(wanted, affordable, _LENGTH.most_steps)
    if instance.partial:
        steps *= PARTIAL_STEPS_FACTOR
    return steps


def _bound(instance: CoverInstance, incumbent: Incumbent[Chosen], deadline: Deadline) -> Lagrangian:
    """Offer the Lagrangian bound after each epoch, and return its multipliers."""
    lagrangian = Lagrangian(instance, deadline)
    bounding = deadline.share(_BOUNDING_SHARE)
    for steps in EPOCHS:
        if bounding.passed or incumbent.proved:
            break
        lagrangian.improve(steps, bounding)
        incumbent.offer_bound(lagrangian.bound)
    return lagrangian


def search_small(
    instance: CoverInstance, run: Run[Chosen], *, steps: int | None, chains: int | None
) -> None:
    """Search a small partial cover that only conflicts hold back.

    Rounds would cost as much as the steps here. Such a plan has few ways out of a local optimum, so
    weights rise fast.
    """
    rest = instance.with_open_targets()
    first = greedy_plan(rest)
    run.offer(first)
    if not rest.entries:
        return

    weight = whole_weights(rest.row_weights)
    first_steps = _FIRST_STEPS * rest.columns if steps is None else steps
    for seed in new_seeds(run.random(), chains or 1):
        chain = Chain(rest, first, weight, weight, seed)
        chain.advance(_SMALL_STEPS._replace(steps=first_steps))
        left_out, _ = chain.score
        if steps is None and left_out > 0:
            chain.advance(_SMALL_STEPS._replace(steps=_FURTHER_STEPS * rest.columns))

        best = chain.best
        if best is not None:
            run.offer(complete(rest, np.flatnonzero(best)))  # it may have room for one more

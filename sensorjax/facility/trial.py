"""Whether the budget buys a cover. Each `by_` function is one way to put that to the engine."""

import math
from collections.abc import Callable

import numpy as np

from sensorjax.core.deadline import Deadline
from sensorjax.core.incumbent import Incumbent, Run
from sensorjax.cover.auto import solve_automatically
from sensorjax.cover.exact import solve_exactly
from sensorjax.cover.greedy import complete, greedy_plan
from sensorjax.cover.instance import Chosen, CoverInstance
from sensorjax.cover.lagrangian import EPOCHS, Lagrangian
from sensorjax.cover.partition import in_local_order
from sensorjax.cover.presolve import implied_rows
from sensorjax.cover.search.method import new_search
from sensorjax.facility.instance import FacilityInstance

_LONG_EPOCH = 40  # steps
_HOPELESS = 0.8
"""A bound below this share of the budget, after a long epoch, will not pass the budget."""


class Trial(Run[Chosen]):
    """A run on a cover, which ends as soon as it is known whether the budget buys one.

    Attributes:
        columns: The costs and the budget.
        start: The best plan of the run that this is part of, which is likely to be close.
    """

    def __init__(self, cover: CoverInstance, whole: Run[Chosen], deadline: Deadline) -> None:
        super().__init__(cover, deadline.share(1), whole.key)
        assert isinstance(whole.instance, FacilityInstance)
        self.columns = whole.instance.columns
        self.start = whole.best
        self.on_change = self._end_if_decided

    @property
    def bought(self) -> bool:
        """Whether a cover within the budget has been found."""
        return self.best is not None and bool(self.columns.affords(self.objective))

    @property
    def refuted(self) -> bool:
        """Whether it is proved that there is none."""
        return self.bound == math.inf or not self.columns.affords(self.bound)

    def _end_if_decided(self, _: Incumbent[Chosen]) -> None:
        if self.bought or self.refuted:
            self.deadline.end()


Decider = Callable[[CoverInstance, Trial], None]


def decide(cover: CoverInstance, whole: Run[Chosen], deadline: Deadline, how: Decider) -> Trial:
    """Put a cover to trial. If it is bought, its plan is offered to the `whole` run."""
    trial = Trial(cover, whole, deadline)
    if not cover.rows:
        trial.offer(np.zeros(cover.columns, bool))
    elif not cover.reachable.all():
        trial.offer_infeasible()
    else:
        how(cover, trial)

    if trial.bought:
        whole.offer(trial.best)
    return trial


def by_greedy(cover: CoverInstance, trial: Trial, *, by_penalty: bool = False) -> None:
    """Try to buy the cover with the greedy plan."""
    trial.offer(greedy_plan(cover, by_penalty=by_penalty))


def by_bound(cover: CoverInstance, trial: Trial) -> None:
    """Try to refute the cover with the Lagrangian bound."""
    lagrangian = Lagrangian(cover, trial.deadline)
    for steps in EPOCHS:
        lagrangian.improve(steps, trial.deadline)
        # With rules and no plan the multipliers may grow for ever, and so would their error.
        trial.offer_bound(min(lagrangian.bound, cover.cost.sum()))
        is_hopeless = steps >= _LONG_EPOCH and trial.bound < _HOPELESS * trial.columns.budget
        if trial.done or is_hopeless:
            break


def by_search(cover: CoverInstance, trial: Trial, *, steps: float, chains: int, seed: int) -> None:
    """Try to buy the cover by local search.

    The search is told of plans only at the end of a round, so that it is repeatable.
    """
    implied = implied_rows(cover.by_row, cover.columns, cover.demand, None, trial.deadline)
    part = in_local_order(cover.with_targets(~implied))

    def pass_on(found: Incumbent[Chosen]) -> None:
        if found.best is not None:
            trial.offer(part.lift(found.best, cover.columns))

    incumbent = Incumbent(part, pass_on)
    if trial.start is not None:
        incumbent.offer(complete(part, np.flatnonzero(trial.start[part.origin])))
    incumbent.offer(greedy_plan(part))
    search = new_search(part, incumbent, seed, chains, lambda _: None)
    search.run(trial.deadline, steps, incumbent.offer)


def by_proof(cover: CoverInstance, trial: Trial, *, backend: str = "auto") -> None:
    """Buy the cover or refute it, if there is time."""
    if backend != "auto":
        solve_exactly(cover, trial, backend=backend)
        return
    if trial.start is not None:
        trial.offer(complete(cover, np.flatnonzero(trial.start)))
    if not trial.done:
        solve_automatically(cover, trial)

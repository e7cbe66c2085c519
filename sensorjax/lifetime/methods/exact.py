"""The longest lifetime, by column generation.

A linear program shares the batteries among known covers, and its duals are the sensors' costs. A
cover that costs less than 1 at those duals lengthens the lifetime. If none costs less than `least`,
no schedule outlives the batteries' total cost over `least` (Farley's bound).
"""

import numpy as np
from jaxtyping import Float

from sensorjax.core.deadline import Deadline
from sensorjax.core.incumbent import Incumbent, Run
from sensorjax.lifetime.bounds import bound_duals, longest_cover
from sensorjax.lifetime.column_generation.master import Duals, Master
from sensorjax.lifetime.column_generation.pricing import Pricer
from sensorjax.lifetime.heuristics import slack
from sensorjax.lifetime.heuristics.multiplicative_weights import (
    Weights,
    first_weights,
    weighted_pass,
)
from sensorjax.lifetime.instance import Slots, SparseNetwork, Timetable
from sensorjax.lifetime.kernels.greedy import Covers
from sensorjax.lifetime.methods.disjoint import longest_disjoint
from sensorjax.lifetime.presolve import DuplicateColumns, without_implied_rows
from sensorjax.lifetime.report import with_rest

_SAVING = 1e-10  # on a cost of 1, below which a cover cannot matter to a proof
_TINY = 2**10  # entries
_MOST_AIM_WORK = 2**30  # entries × slots
_SEED_PASSES = 6
_SEED_TURNS = 4


def exact(network: SparseNetwork, run: Run[Timetable], *, backend: str = "highs") -> None:
    if network.disjoint:
        longest_disjoint(network, run, backend)
    else:
        longest_lifetime(network, run, backend)
    if run.best is None:  # there was no time for anything better than one cover
        duration = longest_cover(network, network.battery)
        slots = Slots(network.battery[None] >= duration, np.array([duration]))
        run.offer(Timetable(with_rest(network, slots)))


def longest_lifetime(
    network: SparseNetwork, run: Run[Timetable], backend: str
) -> Float[np.ndarray, " columns"]:
    """Returns the duals of the bound: with any batteries, no schedule outlives `duals @ battery`.
    Once the bound is met, they are the lifetime's gradient (a supergradient, at a kink)."""
    if network.covers.nnz <= _TINY:  # presolve would take longer than a first attempt
        (first := ColumnGeneration(network, run)).aim(run.deadline)
        if run.proved:
            return first.duals
    duplicates = DuplicateColumns(without_implied_rows(network, run.deadline))

    def forward(found: Incumbent[Timetable]) -> None:
        run.offer(found.best and found.best._replace(duplicates=duplicates))
        run.offer_bound(found.bound)

    inner = Incumbent(duplicates.network, forward)
    inner.offer(run.best and Timetable(duplicates.together(run.best.slots)))
    generation = ColumnGeneration(duplicates.network, inner)
    generation.solve(run.deadline, run.random(), backend)
    return generation.duals[duplicates.kind]


class ColumnGeneration:
    """For a network whose lifetime is above 0 and finite."""

    def __init__(self, network: SparseNetwork, incumbent: Incumbent[Timetable]) -> None:
        self.network = network
        self.incumbent = incumbent
        bound, self.duals = bound_duals(network)
        incumbent.offer_bound(bound)

    @property
    def slots(self) -> Slots:
        """The best so far, without padding."""
        if (best := self.incumbent.best) is None:
            return Slots(np.zeros((0, self.network.columns), bool), np.zeros(0))
        return Slots(*(part[best.slots.duration > 0] for part in best.slots))

    def aim(self, deadline: Deadline) -> None:
        network = self.network
        bound = self.incumbent.bound
        if network.covers.nnz * sum(network.covers.shape) <= _MOST_AIM_WORK:
            bound = bound if network.share is None else bound_duals(network.replace(share=None))[0]
            slots = slack.aim_at(bound, network, deadline.share(0.25))
            self.incumbent.offer(Timetable(with_rest(network, slots)))

    def solve(self, deadline: Deadline, random: np.random.Generator, backend: str) -> None:
        network = self.network
        incumbent = self.incumbent
        self.aim(deadline)
        if incumbent.proved or (incumbent.best and deadline.passed):
            return
        seeds = random.integers(2**32, size=network.columns, dtype=np.uint32)
        weights = first_weights(network, seeds)
        incumbent.offer(Timetable(weighted_pass(network, deadline, 0, weights)[1]))
        if incumbent.proved or deadline.passed:
            return
        master = Master(network, incumbent.bound, backend)
        master.add(np.asarray(self.slots.active))
        pricer = Pricer(master, np.asarray(weights.multiplier), random)
        self._seed(master, weights, deadline)
        # Should the greedy covers never run out, the bound gets one turn near the end.
        bound_is_due = deadline.share(0.8)
        while not (incumbent.proved or deadline.passed):
            slots, duals = master.solve(deadline)
            incumbent.offer(Timetable(slots := slots or self.slots))
            if duals is None or incumbent.proved:
                return
            master.drop_expensive(duals)
            running = np.asarray(slots.active)
            batches = pricer.batches(duals, running, deadline)
            found = any(_add_cheap(master, covers, duals) for covers in batches)
            if found and not bound_is_due.passed:
                continue
            bound_is_due = Deadline(None) if found else bound_is_due
            start = running[0] if len(running) else None
            covers, least = pricer.exact(duals, start, deadline.share(0.6 if found else 1))
            if least > 0:
                self._offer_bound(
                    float(duals.battery @ network.battery) / least, duals.battery / least
                )
            if not (_add_cheap(master, covers, duals) or found):
                return

    def _offer_bound(self, bound: float, duals: Float[np.ndarray, " columns"]) -> None:
        self.duals = duals if bound < self.incumbent.bound else self.duals
        self.incumbent.offer_bound(bound)

    def _seed(self, master: Master, weights: Weights, deadline: Deadline) -> None:
        """Multiplicative weights do in a few passes what the program would take many rounds for."""
        enough = deadline.share(0.5)
        for _ in range(_SEED_PASSES):
            weights, slots = weighted_pass(self.network, deadline, _SEED_TURNS, weights)
            self.incumbent.offer(Timetable(slots))
            if self.incumbent.proved or enough.passed:
                break
        master.add(np.asarray(self.slots.active))


def _add_cheap(master: Master, covers: Covers, duals: Duals) -> int:
    costs = master.costs(covers, duals)
    order = np.argsort(costs, kind="stable")[: np.count_nonzero(costs < 1 - _SAVING)]
    return master.add(covers[order], most=max(len(duals.battery) // 2, 64))

"""The longest lifetime, by column generation.

A linear program shares the batteries among known covers, and its duals price the sensors. Any cover
that costs less than 1 at those prices lengthens the lifetime. If none costs less than `least`, no
schedule outlives the batteries' total price over `least` (Farley's bound).
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from sensorjax.core.method import Deadline
from sensorjax.lifetime import slack
from sensorjax.lifetime.bounds import bound_prices
from sensorjax.lifetime.draining import Slots
from sensorjax.lifetime.kernels.greedy import Covers
from sensorjax.lifetime.master import Duals, Master
from sensorjax.lifetime.network import Host
from sensorjax.lifetime.pricing import Pricer
from sensorjax.lifetime.record import Record
from sensorjax.lifetime.reduce import Twins, without_easy_rows
from sensorjax.lifetime.report import with_rest
from sensorjax.lifetime.weights import Weights, first_weights, priced_pass

_SAVING = 1e-8  # on a cost of 1, below which a cover is no better than the solver's tolerance
_TINY = 2**10  # entries
_MOST_AIM_WORK = 2**30  # entries × slots
_SEED_PASSES = 6
_SEED_TURNS = 4


class Optimum(NamedTuple):
    slots: Slots
    bound: float
    prices: Float[np.ndarray, " columns"]
    """Dual values: with any batteries, no schedule outlives `prices @ battery`. Once the bound is
    met, they are the lifetime's gradient in the batteries (a supergradient, at a kink)."""


class Generation:
    """A run for a network whose lifetime is above 0 and finite. `best()` may be called from another
    thread, at any moment."""

    def __init__(self, host: Host, deadline: Deadline) -> None:
        self.host, record = host, Record(host)
        self._stage: tuple[Record, Twins | None] = record, None
        if host.covers.nnz <= _TINY:  # shrinking would take longer than a first attempt
            _aim(host, record, deadline)

    @property
    def record(self) -> Record:
        return self._stage[0]

    def run(self, deadline: Deadline, random: np.random.Generator, backend: str) -> None:
        twins = Twins(without_easy_rows(self.host, deadline))
        record = Record(twins.host)
        record.offer(twins.together(self.record.slots))
        self._stage = record, twins
        _generate(twins.host, record, deadline, random, backend)

    def best(self) -> Optimum:
        record, twins = self._stage
        bound, prices = record.bound, record.prices  # first, so that a proof has its schedule
        if twins is None:
            return Optimum(record.slots, bound, prices)
        return Optimum(twins.apart(record.slots), bound, prices[twins.kind])


def longest_lifetime(host: Host, deadline: Deadline, random: np.random.Generator) -> Optimum:
    """For a network whose lifetime is above 0 and finite."""
    generation = Generation(host, deadline)
    if not generation.record.proved:
        generation.run(deadline, random, "highs")
    return generation.best()


def _generate(
    host: Host, record: Record, deadline: Deadline, random: np.random.Generator, backend: str
) -> None:
    """Improve `record` until it is proved or the time is up."""
    _aim(host, record, deadline)
    if record.proved or (record.lifetime and deadline.passed):
        return
    weights = first_weights(host, random.integers(2**32, size=len(host.battery), dtype=np.uint32))
    record.offer(priced_pass(host, deadline, 0, weights)[1])
    if record.proved or deadline.passed:
        return
    master = Master(host, record.bound, backend)
    master.add(record.slots.active)
    pricer = Pricer(master, np.asarray(weights.price), random)
    _seed(master, record, weights, deadline)
    # Should the greedy covers never run dry, the bound gets one turn near the end.
    bound_is_due = deadline.share(0.8)
    while not (record.proved or deadline.passed):
        slots, duals = master.solve(deadline)
        slots = slots or record.slots
        record.offer(slots)
        if duals is None or record.proved:
            return
        master.forget_dear(duals)
        batches = pricer.batches(duals, slots.active, deadline)
        found = any(_add_cheap(master, covers, duals) for covers in batches)
        if found and not bound_is_due.passed:
            continue
        bound_is_due = Deadline(None) if found else bound_is_due
        start = slots.active[0] if len(slots.active) else None
        covers, least, finished = pricer.exact(duals, start, deadline.share(0.6 if found else 1))
        if least > 0:
            record.limit(float(duals.price @ host.battery) / least, duals.price / least)
        if not (_add_cheap(master, covers, duals) or found):
            if finished and record.bound <= record.lifetime * (1 + 1e-6):  # the solver's tolerance
                record.limit(record.lifetime, duals.price)
            return


def _aim(host: Host, record: Record, deadline: Deadline) -> None:
    if host.covers.nnz * sum(host.covers.shape) <= _MOST_AIM_WORK:
        bound = record.bound if host.share is None else bound_prices(host.replace(share=None))[0]
        record.offer(with_rest(host, slack.aim_at(bound, host, deadline.share(0.25))))


def _seed(master: Master, record: Record, weights: Weights, deadline: Deadline) -> None:
    """Multiplicative weights reach in a few passes what the program would take many rounds for."""
    enough = deadline.share(0.5)
    for _ in range(_SEED_PASSES):
        weights, slots = priced_pass(master.host, deadline, _SEED_TURNS, weights)
        record.offer(slots)
        if record.proved or enough.passed:
            break
    master.add(record.slots.active)


def _add_cheap(master: Master, covers: Covers, duals: Duals) -> int:
    costs = master.costs(covers, duals)
    order = np.argsort(costs, kind="stable")[: np.count_nonzero(costs < 1 - _SAVING)]
    return master.add(covers[order], most=max(len(duals.price) // 2, 64))

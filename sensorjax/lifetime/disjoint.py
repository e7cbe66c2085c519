"""The longest run of disjoint covers: a search, and then an integer program for what it leaves."""

from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int, PRNGKeyArray
from scipy import sparse

from sensorjax.core.memory import memory_limit, require_memory
from sensorjax.core.method import Deadline
from sensorjax.core.multiples import sharpened
from sensorjax.core.programs import Outcome, Program, solve_from_start, solve_program
from sensorjax.cover.greedy import pruned
from sensorjax.lifetime.bounds import disjoint_bound
from sensorjax.lifetime.draining import Slots
from sensorjax.lifetime.network import Host
from sensorjax.lifetime.record import Record
from sensorjax.lifetime.reduce import without_easy_rows
from sensorjax.lifetime.search import search

_ENTRIES_PER_SECOND = 2e5  # that HiGHS can load and presolve between looks at the clock
_BYTES_PER_ENTRY = 400


def longest_disjoint(
    host: Host, record: Record, deadline: Deadline, key: PRNGKeyArray, backend: str
) -> None:
    """Improve `record` until it is proved or the time is up."""
    host = without_easy_rows(host, deadline)
    record.limit(float(disjoint_bound(host)))
    partition = Partition(host)
    most = min(_ENTRIES_PER_SECOND * deadline.left, memory_limit() / _BYTES_PER_ENTRY)
    hopeless = partition.entries > most and not deadline.unlimited
    steps = 2**30 if hopeless else min(8 + partition.entries // 500, 256)
    hunt = deadline if hopeless else deadline.share(0.5)
    search(host, hunt, key, disjoint=True, steps=steps, offer=record.offer)
    if not (record.proved or deadline.passed):
        _prove(partition, record, deadline, backend)


def _prove(partition: "Partition", record: Record, deadline: Deadline, backend: str) -> None:
    def take(outcome: Outcome) -> None:
        if outcome.x is not None:
            record.offer(partition.slots(outcome.x))
        if outcome.bound == -np.inf:
            return
        bound = float(sharpened(-outcome.bound, partition.host.battery, upper=True))
        close = outcome.finished and bound <= record.lifetime * (1 + 1e-6)  # the solver's tolerance
        record.limit(record.lifetime if close else bound)

    require_memory(_BYTES_PER_ENTRY * partition.entries, "The integer program", "give a time_limit")
    program = partition.program()
    if backend == "highs":
        take(solve_from_start(program, deadline, partition.point(record.slots), report=take))
    else:
        take(solve_program(program, deadline, backend))


class Partition:
    """A variable for each sensor in each cover, with the symmetry between covers broken.

    Each cover is named after a *leader*, its last sensor in order of falling battery, and so runs
    for that sensor's battery. With equal batteries, the sensors of the poorest row come last: every
    cover holds one of them, so only they can lead.
    """

    def __init__(self, host: Host) -> None:
        self.host = host
        leads = np.ones(host.columns, bool)
        if np.ptp(host.battery) == 0:
            poorest = np.argmin(np.diff(host.covers.indptr) / host.demand)
            leads = host.row(int(poorest))
        self.order: Int[np.ndarray, " columns"] = np.lexsort((leads, -host.battery))
        self.covers: Any = host.covers[:, self.order]
        self.covers.sort_indices()
        # No cover ends before the place at which every row has had its demand.
        first = self.covers.indices[self.covers.indptr[:-1] + host.demand - 1].max()
        self.leaders = np.arange(max(first, np.count_nonzero(~leads)), host.columns)
        self.ends = np.cumsum(self.leaders + 1)
        """Each cover's variables end here, with its leader's."""
        self.entries = int(np.cumsum(self.covers.sum(0) + 3)[self.leaders].sum())

    def program(self) -> Program:
        demand, size, own = self.host.demand, self.ends[-1], self.ends - 1
        place = np.concatenate([np.arange(leader + 1) for leader in self.leaders])
        cost = np.zeros(size)
        cost[own] = -self.host.battery[self.order[self.leaders]]

        def matrix(values: Any, rows: Any, columns: Any, height: int) -> Any:
            return sparse.csr_array((values, (rows, columns)), shape=(height, size))

        seen: Any = sparse.block_diag([self.covers[:, : last + 1] for last in self.leaders], "csr")
        height, every = seen.shape[0], np.arange(size)
        needed = matrix(
            np.tile(demand, len(own)), np.arange(height), own.repeat(len(demand)), height
        )
        once = matrix(np.ones(size), place, every, len(self.order))
        blocks = [seen - needed, -once]
        floor = [np.zeros(height), -np.ones(len(self.order))]
        return Program(
            cost=cost,
            matrix=sparse.csr_array(sparse.vstack(blocks), dtype=float),
            floor=np.concatenate(floor),
            ceiling=np.ones(size),
            integer=np.ones(size, bool),
        )

    def point(self, slots: Slots) -> Float[np.ndarray, " variables"]:
        x = np.zeros(self.ends[-1])
        for awake in slots.active:
            places = np.flatnonzero(awake[self.order])
            x[self.ends[places[-1] - self.leaders[0]] - 1 - places[-1] + places] = 1
        return x

    def slots(self, x: Float[np.ndarray, " variables"]) -> Slots:
        covers: list[Bool[np.ndarray, " columns"]] = []
        for members in np.split(x > 0.5, self.ends[:-1]):
            if members[-1]:
                cover = np.zeros(len(self.order), bool)
                cover[self.order[: len(members)][members]] = True
                covers.append(pruned(self.host.instance, cover))
        active = np.array(covers, bool).reshape(-1, len(self.order))
        return Slots(active, np.where(active, self.host.battery[None, :], np.inf).min(1))

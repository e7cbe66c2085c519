"""The longest run of disjoint covers: a search, and then an integer program for what it leaves."""

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse

from sensorjax.core.arrays import AnyArray, Csr
from sensorjax.core.incumbent import Run
from sensorjax.core.memory import memory_limit, require_memory
from sensorjax.core.programs.program import Outcome, Program
from sensorjax.core.programs.solve import solve_program
from sensorjax.cover.greedy import pruned
from sensorjax.lifetime.bounds import disjoint_bound
from sensorjax.lifetime.instance import Slots, SparseNetwork, Timetable
from sensorjax.lifetime.methods.search import search
from sensorjax.lifetime.presolve import without_implied_rows

_ENTRIES_PER_SECOND = 2e5  # that HiGHS can load and presolve between looks at the clock
_BYTES_PER_ENTRY = 400


def longest_disjoint(network: SparseNetwork, run: Run[Timetable], backend: str) -> None:
    deadline = run.deadline
    network = without_implied_rows(network, deadline)
    run.offer_bound(disjoint_bound(network))
    partition = Partition(network)
    most = min(_ENTRIES_PER_SECOND * deadline.left, memory_limit() / _BYTES_PER_ENTRY)
    too_large = partition.entries > most and not deadline.unlimited
    searching = run.nested(network, deadline if too_large else deadline.share(0.5))
    searching.on_change = lambda found: run.offer(found.best)
    search(network, searching, steps=2**30 if too_large else min(8 + partition.entries // 500, 256))
    if run.done:
        return

    def note(outcome: Outcome) -> None:
        if outcome.x is not None:
            run.offer(Timetable(partition.slots(outcome.x)))
        run.offer_bound(-outcome.bound)

    require_memory(_BYTES_PER_ENTRY * partition.entries, "The integer program", "give a time_limit")
    start = None if run.best is None else partition.point(run.best.slots)
    solve_program(partition.program(), deadline, backend, start=start, report=note)


class Partition:
    """A variable for each sensor in each cover, with the symmetry between covers broken.

    Each cover is named after a *leader*, its last sensor in order of falling battery, and so runs
    for that sensor's battery. With equal batteries, the sensors of the poorest row come last: every
    cover holds one of them, so only they can lead.
    """

    def __init__(self, network: SparseNetwork) -> None:
        self.network = network
        leads = np.ones(network.columns, bool)
        if np.ptp(network.battery) == 0:
            poorest = np.argmin(np.diff(network.covers.indptr) / network.demand)
            leads = network.row(int(poorest))
        self.order: Int[np.ndarray, " columns"] = np.lexsort((leads, -network.battery))
        self.covers = network.covers[:, self.order]
        self.covers.sort_indices()
        # No cover ends before the place at which every row has had its demand.
        first = self.covers.indices[self.covers.indptr[:-1] + network.demand - 1].max()
        self.leaders = np.arange(max(first, np.count_nonzero(~leads)), network.columns)
        self.ends = np.cumsum(self.leaders + 1)
        """Each cover's variables end here, with its leader's."""
        self.entries = int(np.cumsum(self.covers.sum(0) + 3)[self.leaders].sum())

    def program(self) -> Program:
        demand = self.network.demand
        size = self.ends[-1]
        own = self.ends - 1
        place = np.concatenate([np.arange(leader + 1) for leader in self.leaders])
        cost = np.zeros(size)
        cost[own] = -self.network.battery[self.order[self.leaders]]

        def matrix(values: AnyArray, rows: AnyArray, columns: AnyArray, height: int) -> Csr:
            return sparse.csr_array((values, (rows, columns)), shape=(height, size))

        seen: Csr = sparse.block_diag([self.covers[:, : last + 1] for last in self.leaders], "csr")
        height = seen.shape[0]
        every = np.arange(size)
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
        for awake in slots.active[slots.duration > 0]:
            places = np.flatnonzero(awake[self.order])
            x[self.ends[places[-1] - self.leaders[0]] - 1 - places[-1] + places] = 1
        return x

    def slots(self, x: Float[np.ndarray, " variables"]) -> Slots:
        covers: list[Bool[np.ndarray, " columns"]] = []
        for members in np.split(x > 0.5, self.ends[:-1]):
            if members[-1]:
                cover = np.zeros(len(self.order), bool)
                cover[self.order[: len(members)][members]] = True
                covers.append(pruned(self.network.one_cover, cover))
        active = np.array(covers, bool).reshape(-1, len(self.order))
        return Slots(active, np.where(active, self.network.battery[None, :], np.inf).min(1))

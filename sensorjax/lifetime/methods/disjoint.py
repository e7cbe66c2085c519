"""The longest run of disjoint covers: a search, and then an integer program for what it leaves."""

import numpy as np
from jaxtyping import Bool, Float
from scipy import sparse

from sensorjax.core.arrays import Csr
from sensorjax.core.incumbent import Run
from sensorjax.core.memory import memory_limit, require_memory
from sensorjax.core.programs.program import Outcome, Program
from sensorjax.core.programs.solve import solve_program
from sensorjax.cover.greedy import pruned
from sensorjax.lifetime.bounds import disjoint_bound
from sensorjax.lifetime.instance import Slots, SparseNetwork, Timetable
from sensorjax.lifetime.methods.search import search
from sensorjax.lifetime.presolve import without_implied_rows

_ENTRIES_PER_SECOND = 2e5
"""How fast HiGHS loads and presolves a program, during which it does not look at the clock."""
_BYTES_PER_ENTRY = 400
"""The memory that solving takes, for each non-zero of the program."""
_ENTRIES_PER_VARIABLE = 3
"""What a variable adds to the program's size, besides an entry for each row that it sees."""

_SEARCH_SHARE = 0.5
"""The part of the time left that the search may take, if the program is to follow."""
_FEWEST_STEPS = 8
"""The steps of search before the smallest program."""
_ENTRIES_PER_STEP = 500
"""A larger program is slower, and so earns one more step of search for so many entries."""
_MOST_STEPS = 256
"""The steps of search before the largest program."""
_ENDLESS_STEPS = 2**30


def longest_disjoint(network: SparseNetwork, run: Run[Timetable], backend: str) -> None:
    """Offer disjoint covers and bounds until they meet, or the deadline passes."""
    network = without_implied_rows(network, run.deadline)
    run.offer_bound(disjoint_bound(network))
    partition = Partition(network)
    _search_first(network, run, partition.entries)
    if run.done:
        return

    def offer_outcome(outcome: Outcome) -> None:
        if outcome.x is not None:
            run.offer(Timetable(partition.slots(outcome.x)))
        run.offer_bound(-outcome.bound)

    require_memory(_BYTES_PER_ENTRY * partition.entries, "The integer program", "give a time_limit")
    start = None if run.best is None else partition.point(run.best.slots)
    solve_program(partition.program(), run.deadline, backend, start=start, notify=offer_outcome)


def _search_first(network: SparseNetwork, run: Run[Timetable], entries: int) -> None:
    """Search for a while, or for all of the time if a program of so many `entries` is too large."""
    deadline = run.deadline
    affordable = min(_ENTRIES_PER_SECOND * deadline.left, memory_limit() / _BYTES_PER_ENTRY)
    if entries > affordable and not deadline.unlimited:
        steps = _ENDLESS_STEPS
    else:
        steps = min(_FEWEST_STEPS + entries // _ENTRIES_PER_STEP, _MOST_STEPS)
        deadline = deadline.share(_SEARCH_SHARE)

    searching = run.nested(network, deadline)
    searching.on_change = lambda found: run.offer(found.best)
    search(network, searching, steps=steps)


class Partition:
    """The integer program for disjoint covers, with the symmetry between covers broken.

    The sensors are put in order of falling battery. Each cover is named after a *leader*, its last
    sensor in that order, and so runs for the leader's battery. It has a 0-1 variable for each place
    up to the leader's, and the leader's own variable says whether the cover is used.

    With equal batteries, the sensors of the poorest row come last: every cover holds one of them,
    so only they can lead.

    Attributes:
        order: The sensor at each place.
        covers: The network's matrix, with its columns in that order.
        leaders: The places that can lead, which are the last ones.
        ends: Where each cover's variables end.
        entries: About how many non-zeros the program has.
    """

    def __init__(self, network: SparseNetwork) -> None:
        self.network = network
        may_lead = _possible_leaders(network)
        self.order = np.lexsort((may_lead, -network.battery))
        self.covers = network.covers[:, self.order]
        self.covers.sort_indices()

        # No cover ends before the place at which every row has had its demand.
        met_at = self.covers.indices[self.covers.indptr[:-1] + network.demand - 1]
        first_leader = max(met_at.max(), np.count_nonzero(~may_lead))
        self.leaders = np.arange(first_leader, network.columns)
        self.ends = np.cumsum(self.leaders + 1)

        entries_up_to = np.cumsum(self.covers.sum(0) + _ENTRIES_PER_VARIABLE)
        self.entries = int(entries_up_to[self.leaders].sum())

    def program(self) -> Program:
        """Maximise the batteries of the leaders whose covers are used."""
        variables = self.ends[-1]
        cost = np.zeros(variables)
        cost[self.ends - 1] = -self.network.battery[self.order[self.leaders]]

        surplus = self._surplus()
        uses = self._uses()
        return Program(
            cost=cost,
            matrix=sparse.csr_array(sparse.vstack([surplus, -uses]), dtype=float),
            floor=np.concatenate([np.zeros(surplus.shape[0]), -np.ones(self.network.columns)]),
            ceiling=np.ones(variables),
            integer=np.ones(variables, bool),
        )

    def point(self, slots: Slots) -> Float[np.ndarray, " variables"]:
        """The program's point for a schedule of disjoint covers."""
        point = np.zeros(self.ends[-1])
        for awake in slots.without_padding().active:
            places = np.flatnonzero(awake[self.order])
            leader = places[-1]
            first_variable = self.ends[leader - self.leaders[0]] - (leader + 1)
            point[first_variable + places] = 1
        return point

    def slots(self, point: Float[np.ndarray, " variables"]) -> Slots:
        """The schedule at a point of the program, without the sensors that it does not need."""
        network = self.network
        covers = []
        durations = []
        for is_member in np.split(point > 0.5, self.ends[:-1]):
            is_used = is_member[-1]
            if not is_used:
                continue
            cover = np.zeros(network.columns, bool)
            cover[self.order[np.flatnonzero(is_member)]] = True
            cover = pruned(network.one_cover, cover)
            covers.append(cover)
            durations.append(network.battery[cover].min(initial=np.inf))
        return Slots.of(covers, durations, network.columns)

    def _surplus(self) -> Csr:
        """For each cover and row: the members that see the row, less its demand if it is used."""
        blocks = [self.covers[:, : leader + 1] for leader in self.leaders]
        seen: Csr = sparse.block_diag(blocks, "csr")

        demands = np.tile(self.network.demand, len(self.leaders))
        constraints = np.arange(len(demands))
        leader_variables = (self.ends - 1).repeat(self.network.rows)
        return seen - sparse.csr_array((demands, (constraints, leader_variables)), shape=seen.shape)

    def _uses(self) -> Csr:
        """For each place: the number of covers that its sensor is in."""
        places = np.concatenate([np.arange(leader + 1) for leader in self.leaders])
        variables = np.arange(len(places))
        shape = (self.network.columns, len(places))
        return sparse.csr_array((np.ones(len(places)), (places, variables)), shape=shape)


def _possible_leaders(network: SparseNetwork) -> Bool[np.ndarray, " columns"]:
    """All sensors, or with equal batteries those of the row that has fewest for its demand."""
    if np.ptp(network.battery) > 0:
        return np.ones(network.columns, bool)
    in_reach = np.diff(network.covers.indptr)
    return network.row(int(np.argmin(in_reach / network.demand)))

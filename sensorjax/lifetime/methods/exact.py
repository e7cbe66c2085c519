"""The longest lifetime, by column generation.

A linear program shares the batteries among known covers, and its duals are the sensors' costs. A
cover that costs less than 1 at those duals lengthens the lifetime. If none costs less than `c`, no
schedule outlives the batteries' total cost over `c` (Farley's bound).
"""

import dataclasses

import numpy as np
from jaxtyping import Bool, Float

from sensorjax.core.deadline import Deadline
from sensorjax.core.incumbent import Incumbent, Run
from sensorjax.lifetime.assembly import with_rest
from sensorjax.lifetime.bounds import dual_bound, longest_cover
from sensorjax.lifetime.column_generation.master import Duals, Master
from sensorjax.lifetime.column_generation.pricing import Pricer
from sensorjax.lifetime.heuristics.multiplicative_weights import (
    Weights,
    first_weights,
    weighted_pass,
)
from sensorjax.lifetime.heuristics.slack import aim_at
from sensorjax.lifetime.instance import Slots, SparseNetwork, Timetable
from sensorjax.lifetime.kernels.greedy import Covers
from sensorjax.lifetime.methods.disjoint import longest_disjoint
from sensorjax.lifetime.methods.enumeration import enumerate_lifetime
from sensorjax.lifetime.presolve import DuplicateColumns, without_implied_rows


@dataclasses.dataclass(frozen=True)
class GenerationParameters:
    """What tunes column generation. Each share is a part of the time that is left."""

    few_entries: int = 2**10
    """On a network of up to so many entries, presolve takes longer than a first attempt."""
    most_aim_work: int = 2**30
    """The most entries × slots for which it pays to aim straight at the bound."""
    aim_share: float = 0.25
    """The time for aiming at the bound."""

    seed_passes: int = 6
    """The passes of multiplicative weights that give the master program its first covers."""
    seed_turns: int = 4
    """The slots in which such a pass spends an average battery."""
    seed_share: float = 0.5
    """The time after which no more of those passes begin."""

    least_saving: float = 1e-10
    """The saving on a cost of 1 below which a cover cannot matter to a proof."""
    covers_per_round: int = 64
    """The most covers that a round adds, unless half the number of sensors is more."""

    greedy_share: float = 0.8
    """The time after which exact pricing gets one turn, should the greedy covers never run out."""
    forced_pricing_share: float = 0.6
    """The time for that turn."""


_PARAMETERS = GenerationParameters()


def exact(network: SparseNetwork, run: Run[Timetable], *, backend: str = "highs") -> None:
    """Offer schedules and bounds until they meet, or the deadline passes."""
    if network.disjoint:
        longest_disjoint(network, run, backend)
    else:
        longest_lifetime(network, run, backend)
        if not run.done:
            enumerate_lifetime(network, run, run.deadline)

    if run.best is None:  # there was no time for anything better than one cover
        duration = longest_cover(network, network.battery)
        cover = network.battery >= duration
        slots = Slots(cover[None], np.array([duration]))
        run.offer(Timetable(with_rest(network, slots)))


def longest_lifetime(
    network: SparseNetwork, run: Run[Timetable], backend: str
) -> Float[np.ndarray, " columns"]:
    """Solve for covers that may overlap, and return the duals of the bound.

    With any batteries, no schedule outlives `duals @ battery`. Once the bound is met, the duals are
    the lifetime's gradient (a supergradient, at a kink).
    """
    if network.covers.nnz <= _PARAMETERS.few_entries:
        first_attempt = ColumnGeneration(network, run)
        first_attempt.aim(run.deadline)
        if run.proved:
            return first_attempt.duals

    duplicates = DuplicateColumns(without_implied_rows(network, run.deadline))

    def forward(found: Incumbent[Timetable]) -> None:
        if found.best is not None:
            run.offer(found.best._replace(duplicates=duplicates))
        run.offer_bound(found.bound)

    presolved = Incumbent(duplicates.network, forward)
    if run.best is not None:
        presolved.offer(Timetable(duplicates.together(run.best.slots)))
    generation = ColumnGeneration(duplicates.network, presolved)
    generation.solve(run.deadline, run.random(), backend)
    return generation.duals[duplicates.column_of]


class ColumnGeneration:
    """Improves an incumbent and its bound, on a network whose lifetime is above 0 and finite.

    Attributes:
        duals: The dual value of each battery in the best bound so far.
    """

    def __init__(self, network: SparseNetwork, incumbent: Incumbent[Timetable]) -> None:
        self.network = network
        self.incumbent = incumbent
        bound, self.duals = dual_bound(network)
        incumbent.offer_bound(bound)

    def aim(self, deadline: Deadline) -> None:
        """Try to meet the simple bound without a program, unless the network is too large."""
        network = self.network
        if network.covers.nnz * (network.rows + network.columns) > _PARAMETERS.most_aim_work:
            return

        bound = self.incumbent.bound
        if network.share is not None:  # it builds full covers, which cannot last that long
            bound = dual_bound(network.replace(share=None)).bound
        slots = aim_at(bound, network, deadline.share(_PARAMETERS.aim_share))
        self.incumbent.offer(Timetable(with_rest(network, slots)))

    def solve(self, deadline: Deadline, random: np.random.Generator, backend: str) -> None:
        """Try two quick heuristics, and generate columns if neither meets the bound."""
        network = self.network
        incumbent = self.incumbent
        self.aim(deadline)
        if incumbent.proved or (incumbent.best is not None and deadline.passed):
            return

        seeds = random.integers(2**32, size=network.columns, dtype=np.uint32)
        weights = first_weights(network, seeds)
        _, slots = weighted_pass(network, deadline, turns=0, weights=weights)
        incumbent.offer(Timetable(slots))
        if incumbent.proved or deadline.passed:
            return

        master = Master(network, incumbent.bound, backend)
        self._seed(master, weights, deadline)
        pricer = Pricer(master, np.asarray(weights.multiplier), random)
        self._generate(master, pricer, deadline)

    def _seed(self, master: Master, weights: Weights, deadline: Deadline) -> None:
        """Give the master the best schedule's covers, before and after some more passes.

        Multiplicative weights do in a few passes what the program would take many rounds for.
        """
        master.add(np.asarray(self._best_slots().active))
        seeding = deadline.share(_PARAMETERS.seed_share)
        for _ in range(_PARAMETERS.seed_passes):
            weights, slots = weighted_pass(self.network, deadline, _PARAMETERS.seed_turns, weights)
            self.incumbent.offer(Timetable(slots))
            if self.incumbent.proved or seeding.passed:
                break
        master.add(np.asarray(self._best_slots().active))

    def _generate(self, master: Master, pricer: Pricer, deadline: Deadline) -> None:
        """Solve the master and add cheap covers to it, until there are none."""
        incumbent = self.incumbent
        bound_is_due = deadline.share(_PARAMETERS.greedy_share)
        while not (incumbent.proved or deadline.passed):
            slots, duals = master.solve(deadline)
            if slots is None:
                slots = self._best_slots()
            incumbent.offer(Timetable(slots))
            if duals is None or incumbent.proved:
                return
            master.drop_expensive(duals)

            running = np.asarray(slots.active)
            batches = pricer.batches(duals, running, deadline)
            greedy_helped = any(_add_cheap(master, covers, duals) for covers in batches)
            if not greedy_helped:
                covers = self._price_exactly(pricer, duals, running, deadline)
                if not _add_cheap(master, covers, duals):
                    return
            elif bound_is_due.passed:  # only exact pricing gives a bound, so it gets one turn
                bound_is_due = Deadline(None)
                turn = deadline.share(_PARAMETERS.forced_pricing_share)
                covers = self._price_exactly(pricer, duals, running, turn)
                _add_cheap(master, covers, duals)

    def _price_exactly(
        self,
        pricer: Pricer,
        duals: Duals,
        running: Bool[np.ndarray, "running columns"],
        deadline: Deadline,
    ) -> Covers:
        """Look for the cheapest cover, offer Farley's bound, and return the covers found."""
        start = running[0] if len(running) else None
        covers, least_cost = pricer.exact(duals, start, deadline)
        if least_cost > 0:
            bound = float(duals.battery @ self.network.battery) / least_cost
            if bound < self.incumbent.bound:
                self.duals = duals.battery / least_cost
            self.incumbent.offer_bound(bound)
        return covers

    def _best_slots(self) -> Slots:
        """The incumbent's slots, of which there may be none."""
        best = self.incumbent.best
        if best is None:
            return Slots.of([], [], self.network.columns)
        return best.slots.without_padding()


def _add_cheap(master: Master, covers: Covers, duals: Duals) -> int:
    """Add the new covers that cost less than 1, the cheapest first, and say how many that was."""
    costs = master.costs(covers, duals)
    cheap = np.count_nonzero(costs < 1 - _PARAMETERS.least_saving)
    cheapest_first = np.argsort(costs, kind="stable")[:cheap]
    most = max(master.network.columns // 2, _PARAMETERS.covers_per_round)
    return master.add(covers[cheapest_first], most)

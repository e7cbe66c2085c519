"""Finding covers that the master program wants: greedily in batches, or exactly for the proof."""

import dataclasses
from collections.abc import Iterator

import numpy as np
from jaxtyping import Bool, Float
from scipy import sparse

from sensorjax.core.deadline import Deadline
from sensorjax.core.programs.program import Outcome, Program
from sensorjax.core.programs.solve import solve_program
from sensorjax.lifetime.column_generation.master import Duals, Master
from sensorjax.lifetime.kernels.greedy import Costs, CoverBuilder, Covers, Penalties


@dataclasses.dataclass(frozen=True)
class PricingParameters:
    """What tunes greedy pricing. A batch is a number of greedy covers, each at its own costs."""

    batch_size: tuple[int, int] = (4, 1024)
    """The fewest and the most covers in a batch."""
    covers_per_column: int = 16
    """The most covers in a batch for each sensor, since a small network has few to find."""
    picks_per_batch: int = 2**17
    """A limit on the sensors picked in a batch, which sets the time that it takes."""
    costs_per_batch: int = 2**22
    """A limit on the costs and penalties in a batch, which set the memory that it takes."""

    batch_count: tuple[int, int] = (3, 40)
    """The fewest and the most batches that are tried before the integer program."""
    entries_per_batch: int = 250
    """One batch is tried for so many entries of the network, since those slow that program."""

    tie_break: float = 1e-3
    """The weight of the guessed costs, as a part of the greatest dual."""
    least_dual_scale: float = 1e-3
    """What stands for the greatest dual if that is less, so that no cost is 0."""
    noise: tuple[float, float] = (0.05, 0.8)
    """The range from which each cover draws the width of the random factors on its costs."""
    penalty_factor: tuple[float, float] = (0.5, 2.0)
    """The range of the random factors on the penalties."""

    from_scratch: float = 0.25
    """The part of a batch that does not start from a running cover."""
    leavers: int = 2
    """How many sensors of a running cover are expected to leave it."""
    leaving_chance: tuple[float, float] = (0.1, 0.6)
    """The least and the greatest chance that one sensor leaves."""
    leaving_factor: float = 1.5
    """The factor on the cost of a sensor that leaves."""
    staying_factor: float = 1e-3
    """The factor on the cost of a sensor that stays."""


_PARAMETERS = PricingParameters()

_PRUNING_TIE_BREAK = 1e-9
"""The weight of the guessed costs when an exact cover is pruned."""


class Pricer:
    """Looks for covers that cost less than 1 at the master program's duals.

    Args:
        master: The program that wants the covers.
        guess: A positive cost for each sensor, to choose among those whose dual is 0.
        random: The source of the perturbations.
    """

    def __init__(
        self, master: Master, guess: Float[np.ndarray, " columns"], random: np.random.Generator
    ) -> None:
        self.master = master
        self.network = master.network
        self.guess = guess
        self.random = random
        self.builder = CoverBuilder.of(self.network, critical=False)

    def batches(self, duals: Duals, running: Covers, deadline: Deadline) -> Iterator[Covers]:
        """Yield greedy covers at perturbed duals, while they are a better bet than `exact`.

        `running` holds the covers of the master's current schedule.
        """
        size = self._batch_size()
        worth_trying = self.network.covers.nnz // _PARAMETERS.entries_per_batch
        for _ in range(_clamped(worth_trying, _PARAMETERS.batch_count)):
            if deadline.passed:
                return
            penalties = self._perturbed_penalties(duals, size)
            costs = self._perturbed_costs(duals, size)
            if len(running):
                self._favour_running(costs, running)
            yield self.builder.covers(costs, penalties)

    def exact(
        self, duals: Duals, start: Bool[np.ndarray, " columns"] | None, deadline: Deadline
    ) -> tuple[Covers, float]:
        """Return the covers on the way to the cheapest, and a lower bound on its cost."""
        network = self.network
        master = self.master
        point = None
        if start is not None:
            left_out = ~network.met(start)[master.partial]
            point = np.concatenate([start, left_out]).astype(float)

        outcomes: list[Outcome] = []
        program = self._program(duals)
        backend = master.program.backend
        last = solve_program(program, deadline, backend, start=point, notify=outcomes.append)

        covers = []
        for outcome in outcomes:
            if outcome.x is not None:
                covers.append(self._pruned(outcome.x[: network.columns] > 0.5, duals))

        # The program charges a row's penalty if it is left out. The master charges its share of
        # that, and pays back the rest if it is met. The two differ by a constant.
        least_cost = last.bound - float(duals.penalty @ (1 - master.share))
        return np.array(covers, bool).reshape(-1, network.columns), least_cost

    def _batch_size(self) -> int:
        network = self.network
        affordable = min(
            _PARAMETERS.picks_per_batch / network.picks,
            _PARAMETERS.costs_per_batch / (network.rows + network.columns),
            _PARAMETERS.covers_per_column * network.columns,
        )
        return _clamped(affordable, _PARAMETERS.batch_size)

    def _perturbed_penalties(self, duals: Duals, size: int) -> Penalties | None:
        """The penalties for each cover of a batch, unless every row must be met."""
        if self.network.share is None:
            return None
        low, high = _PARAMETERS.penalty_factor
        factors = self.random.uniform(low, high, (size, len(duals.penalty)))
        penalties = np.full((size, self.network.rows), np.inf)
        penalties[:, self.master.partial] = duals.penalty[None, :] * factors
        return penalties

    def _perturbed_costs(self, duals: Duals, size: int) -> Costs:
        """The costs for each cover of a batch. The first has the true duals."""
        scale = max(duals.battery.max(), _PARAMETERS.least_dual_scale)
        cost = duals.battery + _PARAMETERS.tie_break * scale * self.guess

        low, high = _PARAMETERS.noise
        spread = self.random.uniform(low, high, (size, 1)).astype(np.float32)
        spread[0] = 0
        factors = 1 + spread * (self.random.random((size, len(cost)), np.float32) - 0.5)
        return cost[None, :] * factors

    def _favour_running(self, costs: Costs, running: Bool[np.ndarray, "running columns"]) -> None:
        """Change most of a batch's costs, so that each keeps part of a random running cover.

        A running cover costs exactly 1, so any saving on it is a gain.
        """
        first = max(int(_PARAMETERS.from_scratch * len(costs)), 1)
        changed = costs[first:]
        parents = running[self.random.integers(len(running), size=len(changed))]
        cover, sensor = np.nonzero(parents)

        parent_size = np.bincount(cover, minlength=len(changed))[cover]
        low, high = _PARAMETERS.leaving_chance
        chance = np.clip(_PARAMETERS.leavers / parent_size, low, high)
        leaves = self.random.random(len(sensor)) < chance
        factors = np.where(leaves, _PARAMETERS.leaving_factor, _PARAMETERS.staying_factor)
        changed[cover, sensor] *= factors

    def _program(self, duals: Duals) -> Program:
        """The cheapest cover, with a 0-1 variable for each sensor and then for each partial row.

        A row's variable leaves the row out: it meets the whole demand, for the row's penalty.
        """
        network = self.network
        partial_rows = np.flatnonzero(self.master.partial)
        variables = np.arange(len(partial_rows))
        leaving_out = sparse.csr_array(
            (network.demand[partial_rows], (partial_rows, variables)),
            shape=(network.rows, len(partial_rows)),
        )
        cost = duals.stacked()
        return Program(
            cost=cost,
            matrix=sparse.csr_array(sparse.hstack([network.covers, leaving_out]), dtype=float),
            floor=network.demand.astype(float),
            ceiling=np.ones(len(cost)),
            integer=np.ones(len(cost), bool),
        )

    def _pruned(
        self, cover: Bool[np.ndarray, " columns"], duals: Duals
    ) -> Bool[np.ndarray, " columns"]:
        """A part of `cover` that meets the same rows.

        The program is free to add sensors that cost nothing, which would waste their energy.
        """
        network = self.network
        cost = np.where(cover, duals.battery + _PRUNING_TIE_BREAK * self.guess, np.inf)
        demand = np.where(network.met(cover), network.demand, 0)
        return CoverBuilder.of(network.replace(demand=demand), critical=False).cover(cost)


def _clamped(count: float, limits: tuple[int, int]) -> int:
    fewest, most = limits
    return int(min(max(count, fewest), most))

"""Finding covers that the master program wants: greedily in batches, or exactly for the proof."""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Bool, Float
from scipy import sparse

from sensorjax.core.deadline import Deadline
from sensorjax.core.programs.program import Outcome, Program
from sensorjax.core.programs.solve import solve_program
from sensorjax.lifetime.column_generation.master import Duals, Master
from sensorjax.lifetime.kernels.greedy import CoverBuilder, Covers

_BATCH = 1024
_BATCH_PER_COLUMN = 16
_ENTRIES_PER_TRY = 250
_PICKS_PER_BATCH = 2**17
_COSTS_PER_BATCH = 2**22


class Pricer:
    def __init__(self, master: Master, guess: np.ndarray, random: np.random.Generator) -> None:
        """`guess` is a positive cost for each sensor, to choose among those that cost nothing."""
        self.master = master
        self.network = master.network
        self.guess = guess
        self.random = random
        self.greedy = CoverBuilder.of(self.network, critical=False)

    def batches(self, duals: Duals, running: Covers, deadline: Deadline) -> Iterator[Covers]:
        """Greedy covers at perturbed duals, for as long as they are a better bet than the
        integer program."""
        network = self.network
        most = min(_PICKS_PER_BATCH / network.picks, _COSTS_PER_BATCH / sum(network.covers.shape))
        size = int(np.clip(min(most, _BATCH_PER_COLUMN * network.columns), 4, _BATCH))
        for _ in range(int(np.clip(network.covers.nnz // _ENTRIES_PER_TRY, 3, 40))):
            if deadline.passed:
                return
            penalties = None
            if network.share is not None:
                penalties = np.full((size, len(network.share)), np.inf)
                spread = self.random.uniform(0.5, 2, (size, len(duals.penalty)))
                penalties[:, self.master.partial] = duals.penalty[None, :] * spread
            yield self.greedy.covers(self._perturbed(duals.battery, running, size), penalties)

    def _perturbed(self, cost: np.ndarray, running: Covers, size: int) -> Float[np.ndarray, "n c"]:
        """The first lane has the true duals. Most others keep part of a running cover, since each
        of those costs exactly 1 and so any saving on it is a gain."""
        random = self.random
        shape = (size, len(cost))
        floor = 1e-3 * max(cost.max(), 1e-3) * self.guess
        spread = random.uniform(0.05, 0.8, (size, 1)).astype(np.float32)
        spread[0] = 0
        noise = 1 + spread * (random.random(shape, np.float32) - 0.5)
        costs = (cost + floor)[None, :] * noise
        if len(running):
            lanes = np.arange(max(size // 4, 1), size)
            lane, sensor = np.nonzero(running[random.integers(len(running), size=len(lanes))])
            members = np.bincount(lane, minlength=len(lanes))[lane]
            leaves = random.random(len(lane)) < np.maximum(2 / members, 0.1).clip(max=0.6)
            costs[lanes[lane], sensor] *= np.where(leaves, 1.5, 1e-3)
        return costs

    def exact(
        self, duals: Duals, start: np.ndarray | None, deadline: Deadline
    ) -> tuple[Covers, float]:
        """The covers on the way to the cheapest, and a bound on its cost."""
        network = self.network
        master = self.master
        partial = np.flatnonzero(master.partial)
        shape = (len(network.demand), len(partial))
        excuses = sparse.csr_array(
            (network.demand[partial], (partial, np.arange(len(partial)))), shape=shape
        )
        cost = np.r_[duals]
        program = Program(
            cost=cost,
            matrix=sparse.csr_array(sparse.hstack([network.covers, excuses]), dtype=float),
            floor=network.demand.astype(float),
            ceiling=np.ones(len(cost)),
            integer=np.ones(len(cost), bool),
        )
        outcomes: list[Outcome] = []
        if start is not None:
            unmet = (network.covers @ start.astype(np.int32) < network.demand)[partial]
            start = np.r_[start, unmet].astype(float)
        last = solve_program(
            program, deadline, master.program.backend, start=start, report=outcomes.append
        )
        points = [o.x[: network.columns] > 0.5 for o in outcomes if o.x is not None]
        covers = np.array([self._pruned(point, duals) for point in points], bool)
        least = last.bound - float(duals.penalty @ (1 - master.share))
        return covers.reshape(-1, network.columns), least

    def _pruned(self, cover: np.ndarray, duals: Duals) -> Bool[np.ndarray, " columns"]:
        """The program is free to add sensors that cost nothing, which would waste their energy."""
        network = self.network
        cost = np.where(cover, duals.battery + 1e-9 * self.guess, np.inf)
        met = network.replace(demand=network.demand * network.met(cover))
        return CoverBuilder.of(met, critical=False).covers(cost[None])[0]

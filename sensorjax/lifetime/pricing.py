"""Finding covers that the master program wants: greedily in batches, or exactly for the proof."""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Bool, Float
from scipy import sparse

from sensorjax.core.method import Deadline
from sensorjax.core.programs import Outcome, Program, solve_from_start, solve_program
from sensorjax.lifetime.kernels.greedy import Covers, Greedy
from sensorjax.lifetime.master import Duals, Master

_BATCH = 1024
_BATCH_PER_COLUMN = 16
_ENTRIES_PER_TRY = 250
_PICKS_PER_BATCH = 2**17
_PRICES_PER_BATCH = 2**22


class Pricer:
    def __init__(self, master: Master, guess: np.ndarray, random: np.random.Generator) -> None:
        """`guess` is a positive price for each sensor, to choose among those that cost nothing."""
        self.master, self.host, self.guess, self.random = master, master.host, guess, random
        self.greedy = Greedy.of(self.host, critical=False)

    def batches(self, duals: Duals, running: Covers, deadline: Deadline) -> Iterator[Covers]:
        """Greedy covers at perturbed prices, for as long as they are a better bet than the integer
        program."""
        host = self.host
        most = min(_PICKS_PER_BATCH / host.picks, _PRICES_PER_BATCH / sum(host.covers.shape))
        size = int(np.clip(min(most, _BATCH_PER_COLUMN * host.columns), 4, _BATCH))
        for _ in range(int(np.clip(host.covers.nnz // _ENTRIES_PER_TRY, 3, 40))):
            if deadline.passed:
                return
            penalties = None
            if host.share is not None:
                penalties = np.full((size, len(host.share)), np.inf)
                spread = self.random.uniform(0.5, 2, (size, len(duals.penalty)))
                penalties[:, self.master.partial] = duals.penalty[None, :] * spread
            yield self.greedy.covers(self._perturbed(duals.price, running, size), penalties)

    def _perturbed(self, price: np.ndarray, running: Covers, size: int) -> Float[np.ndarray, "n c"]:
        """The first lane has the true prices. Most others keep part of a running cover, since each
        of those costs exactly 1 and so any saving on it is a gain."""
        random, shape = self.random, (size, len(price))
        floor = 1e-3 * max(price.max(), 1e-3) * self.guess
        spread = random.uniform(0.05, 0.8, (size, 1)).astype(np.float32)
        spread[0] = 0
        noise = 1 + spread * (random.random(shape, np.float32) - 0.5)
        prices = (price + floor)[None, :] * noise
        if len(running):
            lanes = np.arange(max(size // 4, 1), size)
            lane, sensor = np.nonzero(running[random.integers(len(running), size=len(lanes))])
            members = np.bincount(lane, minlength=len(lanes))[lane]
            leaves = random.random(len(lane)) < np.maximum(2 / members, 0.1).clip(max=0.6)
            prices[lanes[lane], sensor] *= np.where(leaves, 1.5, 1e-3)
        return prices

    def exact(
        self, duals: Duals, start: np.ndarray | None, deadline: Deadline
    ) -> tuple[Covers, float, bool]:
        """The covers on the way to the cheapest, a bound on its cost, and if that is exact."""
        host, master = self.host, self.master
        partial = np.flatnonzero(master.partial)
        shape = (len(host.demand), len(partial))
        excuses = sparse.csr_array(
            (host.demand[partial], (partial, np.arange(len(partial)))), shape=shape
        )
        cost = np.r_[duals]
        program = Program(
            cost=cost,
            matrix=sparse.csr_array(sparse.hstack([host.covers, excuses]), dtype=float),
            floor=host.demand.astype(float),
            ceiling=np.ones(len(cost)),
            integer=np.ones(len(cost), bool),
        )
        outcomes: list[Outcome] = []
        if master.program.backend != "highs":
            last = solve_program(program, deadline, master.program.backend)
        else:
            if start is not None:
                unmet = (host.covers @ start.astype(np.int32) < host.demand)[partial]
                start = np.r_[start, unmet].astype(float)
            last = solve_from_start(program, deadline, start, report=outcomes.append)
        points = [o.x[: host.columns] > 0.5 for o in (*outcomes, last) if o.x is not None]
        covers = np.array([self._pruned(point, duals) for point in points], bool)
        least = last.bound - float(duals.penalty @ (1 - master.share))
        return covers.reshape(-1, host.columns), least, last.finished

    def _pruned(self, cover: np.ndarray, duals: Duals) -> Bool[np.ndarray, " columns"]:
        """The program is free to add sensors that cost nothing, which would waste their energy."""
        host, price = self.host, np.where(cover, duals.price + 1e-9 * self.guess, np.inf)
        greedy = Greedy.of(host.replace(demand=host.demand * host.met(cover)), critical=False)
        return greedy.covers(price[None])[0]

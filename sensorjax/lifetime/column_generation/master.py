"""The master program of column generation: for how long to run each of the covers found so far."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from sensorjax.core.arrays import Csr
from sensorjax.core.deadline import Deadline
from sensorjax.core.programs.growing import GrowingProgram
from sensorjax.lifetime.instance import Slots, SparseNetwork
from sensorjax.lifetime.kernels.greedy import Covers

_SIZE = 2.0**10  # of the bound, in the program's units: HiGHS's tolerances are absolute
_KEPT_PER_ROW = 3


class Duals(NamedTuple):
    battery: Float[np.ndarray, " columns"]
    """The lifetime that one more unit of each battery would buy."""
    penalty: Float[np.ndarray, " partial"]
    """The same for a unit of time unseen, for each row that may go unseen."""


class Master:
    """A row for each battery, and one for each target that needs only a share of the time."""

    def __init__(self, network: SparseNetwork, bound: float, backend: str) -> None:
        self.network = network
        self.unit = 2.0 ** np.round(np.log2(bound)) / _SIZE
        share = np.ones(len(network.demand)) if network.share is None else network.share
        self.partial = share < 1
        self.share = share[share < 1]
        # A battery that outlasts the network is no limit, however large.
        floor = np.r_[-network.battery.clip(max=2 * bound) / self.unit, np.zeros(len(self.share))]
        self.program = GrowingProgram(floor, backend)
        self._names: list[bytes] = []

    def columns(self, covers: Covers) -> Csr:
        """The program's column for each cover, as the rows of a sparse matrix."""
        awake = sparse.csr_array(covers).astype(float)
        if not len(self.share):
            return -awake
        network = self.network
        depth = (awake @ network.covers[self.partial].T).toarray()
        credit = (depth >= network.demand[None, self.partial]) - self.share[None, :]
        return sparse.hstack([-awake, sparse.csr_array(credit)], format="csr")

    def costs(self, covers: Covers, duals: Duals) -> Float[np.ndarray, " covers"]:
        """What a unit of time costs with each cover. One that costs less than 1 is worth adding."""
        return -(self.columns(covers) @ np.r_[duals])

    def add(self, covers: Covers, most: int | None = None) -> int:
        """Add the first so many that are new, and say how many there were."""
        known = set(self._names)
        names = (words.tobytes() for words in np.packbits(covers, axis=1))
        fresh = list({name: i for i, name in enumerate(names) if name not in known}.items())[:most]
        if fresh:
            self._names += [name for name, _ in fresh]
            columns = self.columns(covers[[index for _, index in fresh]])
            self.program.add(-np.ones(len(fresh)), sparse.csc_array(columns.T))
        return len(fresh)

    def covers(self, which: slice | Int[np.ndarray, " some"] = slice(None)) -> Covers:
        return (self.program.matrix[:, which][: len(self.network.battery)] != 0).T.toarray()

    def solve(self, deadline: Deadline) -> tuple[Slots | None, Duals | None]:
        """A valid schedule, and the duals if the program was solved to the end."""
        outcome = self.program.solve(deadline)
        slots = None if outcome.x is None else self._schedule(outcome.x)
        if outcome.duals is None:
            return slots, None
        duals = np.where(outcome.duals > 1e-11, outcome.duals, 0)
        return slots, Duals(*np.split(duals, [len(self.network.battery)]))

    def drop_expensive(self, duals: Duals) -> None:
        """Keep the program small, by dropping the covers that are furthest from being used."""
        most = _KEPT_PER_ROW * len(self.program.floor) + 256
        if len(self._names) > 1.5 * most:
            costs = -(np.r_[duals] @ self.program.matrix)
            kept = costs <= max(np.partition(costs, most)[most], 1 + 1e-6)
            self.program.keep(kept)
            self._names = [name for name, keep in zip(self._names, kept, strict=True) if keep]

    def _schedule(self, x: Float[np.ndarray, " covers"]) -> Slots | None:
        """The point, shortened wherever the solver's tolerance has overdrawn a battery."""
        used = np.flatnonzero(x > 1e-13 * _SIZE)
        active = self.covers(used)
        duration = x[used] * self.unit
        load = np.maximum(duration @ active / self.network.battery, 1)
        duration = duration / np.where(active, load[None, :], 1).max(1)
        credit = (self.program.matrix[:, used] @ duration)[len(load) :]
        return None if np.any(credit < -1e-9 * duration.sum()) else Slots(active, duration)

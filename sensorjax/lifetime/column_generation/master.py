"""The master program of column generation: for how long to run each of the covers found so far.

It has a variable `t` for each cover, and maximises Σ t subject to

    Σ t over the covers that hold a sensor  ≤  its battery,
    Σ t over the covers that meet a row     ≥  its share × Σ t.

Only a *partial* row, whose share is below 1, has the second constraint. All covers meet the others.
"""

import itertools
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import sparse

from sensorjax.core.arrays import Csr
from sensorjax.core.deadline import Deadline
from sensorjax.core.programs.growing import GrowingProgram
from sensorjax.lifetime.instance import Slots, SparseNetwork
from sensorjax.lifetime.kernels.greedy import Covers

_SCALED_BOUND = 2.0**10
"""About what the bound is in the program's units. HiGHS's tolerances are absolute."""
_LEAST_DUAL = 1e-11
"""A dual below this is the solver's noise."""
_LEAST_DURATION = 1e-13 * _SCALED_BOUND
"""A duration below this, in the program's units, is the solver's noise."""
_SHARE_TOLERANCE = 1e-9
"""The part of its share by which a row may miss it."""

_KEPT_PER_CONSTRAINT = 3
"""How many covers are kept for each constraint, when the expensive ones are dropped."""
_KEPT_ANYWAY = 256
"""How many are kept on top of those."""
_OVERGROWN = 1.5
"""Covers are dropped only once there are so many times as many as would be kept."""
_IN_USE = 1 + 1e-6
"""A cover that costs no more than this may be in the basis, and is never dropped."""


class Duals(NamedTuple):
    """The dual values of the master program's constraints."""

    battery: Float[np.ndarray, " columns"]
    """The lifetime that one more unit of each battery would buy."""
    penalty: Float[np.ndarray, " partial"]
    """The lifetime that one more unit of time unseen would buy, for each partial row."""

    def stacked(self) -> Float[np.ndarray, " constraints"]:
        """All the values, in the order of the constraints."""
        return np.concatenate([self.battery, self.penalty])


class Master:
    """The master program, to which covers are added, and from which they are dropped.

    Attributes:
        partial: Whether each row of the network is partial.
        share: The shares of those that are.
        unit: The time that counts as 1 in the program. It is a power of two, so scaling is exact.
    """

    def __init__(self, network: SparseNetwork, bound: float, backend: str) -> None:
        self.network = network
        self.unit = 2.0 ** np.round(np.log2(bound)) / _SCALED_BOUND
        shares = network.shares()
        self.partial = shares < 1
        self.share = shares[self.partial]

        # A battery that outlasts the network is no limit, however large.
        battery = network.battery.clip(max=2 * bound)
        floor = np.concatenate([-battery / self.unit, np.zeros(len(self.share))])
        self.program = GrowingProgram(floor, backend)
        self._keys: list[bytes] = []  # the packed bits of each variable's cover

    def costs(self, covers: Covers, duals: Duals) -> Float[np.ndarray, " covers"]:
        """What a unit of time costs with each cover. One that costs less than 1 is worth adding."""
        return -(self._coefficients(covers) @ duals.stacked())

    def add(self, covers: Covers, most: int | None = None) -> int:
        """Add the covers that are new, or the first `most` of them, and say how many that was."""
        known = set(self._keys)
        index_of: dict[bytes, int] = {}
        for index, packed in enumerate(np.packbits(covers, axis=1)):
            key = packed.tobytes()
            if key not in known:
                index_of[key] = index

        keys = list(index_of)[:most]
        if keys:
            self._keys += keys
            coefficients = self._coefficients(covers[[index_of[key] for key in keys]])
            self.program.add(-np.ones(len(keys)), sparse.csc_array(coefficients.T))
        return len(keys)

    def solve(self, deadline: Deadline) -> tuple[Slots | None, Duals | None]:
        """Return a valid schedule, and the duals if the program was solved to the end."""
        outcome = self.program.solve(deadline)
        slots = None
        if outcome.x is not None:
            slots = self._schedule(outcome.x)
        if outcome.duals is None:
            return slots, None

        duals = np.where(outcome.duals > _LEAST_DUAL, outcome.duals, 0)
        sensors = self.network.columns
        return slots, Duals(battery=duals[:sensors], penalty=duals[sensors:])

    def drop_expensive(self, duals: Duals) -> None:
        """Keep the program small, by dropping the covers that are furthest from being used."""
        room = _KEPT_PER_CONSTRAINT * len(self.program.floor) + _KEPT_ANYWAY
        if len(self._keys) <= _OVERGROWN * room:
            return

        costs = -(duals.stacked() @ self.program.matrix)
        last_kept_cost = np.partition(costs, room)[room]
        kept = costs <= max(last_kept_cost, _IN_USE)
        self.program.keep(kept)
        self._keys = list(itertools.compress(self._keys, kept))

    def _coefficients(self, covers: Covers) -> Csr:
        """The program's column for each cover, as the rows of a sparse matrix."""
        awake = sparse.csr_array(covers).astype(float)
        if not len(self.share):
            return -awake

        depth = (awake @ self.network.covers[self.partial].T).toarray()
        met = depth >= self.network.demand[None, self.partial]
        credit = met - self.share[None, :]
        return sparse.hstack([-awake, sparse.csr_array(credit)], format="csr")

    def _schedule(self, point: Float[np.ndarray, " covers"]) -> Slots | None:
        """The schedule at a point of the program, or `None` if it misses a row's share."""
        sensors = self.network.columns
        used = np.flatnonzero(point > _LEAST_DURATION)
        coefficients = self.program.matrix[:, used]
        active = (coefficients[:sensors] != 0).T.toarray()
        duration = point[used] * self.unit

        # Shorten the slots wherever the solver's tolerance has overdrawn a battery.
        overdraft = np.maximum(duration @ active / self.network.battery, 1)
        duration = duration / np.where(active, overdraft[None, :], 1).max(1)

        credit = (coefficients @ duration)[sensors:]
        if np.any(credit < -_SHARE_TOLERANCE * self.share * duration.sum()):
            return None
        return Slots(active, duration)

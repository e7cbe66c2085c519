"""A smaller network with the same lifetime."""

import dataclasses
import itertools

import numpy as np
from jaxtyping import Bool, Int

from sensorjax.core.arrays import Csr
from sensorjax.core.deadline import Deadline
from sensorjax.cover.lists import Lists
from sensorjax.cover.presolve import implied_rows
from sensorjax.lifetime.instance import Slots, SparseNetwork

_NEGLIGIBLE = 1e-12


def without_implied_rows(network: SparseNetwork, deadline: Deadline) -> SparseNetwork:
    """Less the rows that are met whenever some other row is."""
    network = network.with_rows(network.demand > 0)
    by_row = Lists.of(network.covers)
    soon = deadline.share(0.25)
    return network.with_rows(
        ~implied_rows(by_row, network.columns, network.demand, network.share, soon)
    )


class DuplicateColumns:
    """Where one sensor is enough for every row, those that see the same rows act as one, with the
    sum of their batteries. `network` is that network, and `kind` each sensor's column in it."""

    def __init__(self, network: SparseNetwork) -> None:
        self.battery = network.battery
        self.network = network
        self.kind: Int[np.ndarray, " sensors"] = np.arange(len(network.battery))
        if network.demand.max() > 1:
            return
        lists: Csr = network.by_column
        rows = lists.indices
        ends = lists.indptr.tolist()
        kinds: dict[bytes, int] = {}
        names = (rows[start:end].tobytes() for start, end in itertools.pairwise(ends))
        self.kind = np.array([kinds.setdefault(name, len(kinds)) for name in names])
        first: Bool[np.ndarray, " sensors"] = np.zeros(len(self.kind), bool)
        first[np.unique(self.kind, return_index=True)[1]] = True
        battery = np.bincount(self.kind, network.battery)
        self.network = dataclasses.replace(network.with_columns(first), battery=battery)

    def together(self, slots: Slots) -> Slots:
        active = np.zeros((len(slots.duration), self.network.columns), bool)
        slot, sensor = np.nonzero(slots.active)
        active[slot, self.kind[sensor]] = True
        return Slots(active, slots.duration)

    def apart(self, slots: Slots) -> Slots:
        """The same schedule for the sensors themselves: duplicates take turns until each is
        empty."""
        if len(self.network.battery) == len(self.battery):
            return slots
        queues: list[list[int]] = [[] for _ in self.network.battery]
        for sensor in np.argsort(self.battery, kind="stable").tolist():
            queues[self.kind[sensor]].append(sensor)
        left = self.battery.tolist()
        covers = []
        durations = []
        for awake, whole in zip(slots.active, slots.duration.tolist(), strict=True):
            turns = [queues[kind] for kind in np.flatnonzero(awake)]
            rest = whole
            while rest > _NEGLIGIBLE * whole and all(turns):
                cover = [queue[-1] for queue in turns]
                duration = min([rest, *(left[sensor] for sensor in cover)])
                covers.append(cover)
                durations.append(duration)
                rest -= duration
                for sensor, queue in zip(cover, turns, strict=True):
                    left[sensor] -= duration
                    if left[sensor] <= _NEGLIGIBLE * self.battery[sensor]:
                        queue.pop()
        active = np.zeros((len(covers), len(left)), bool)
        for slot, cover in enumerate(covers):
            active[slot, cover] = True
        return Slots(active, np.array(durations))

"""A smaller network with the same lifetime."""

import dataclasses
import itertools
from typing import Any

import numpy as np
from jaxtyping import Bool, Int

from sensorjax.core.method import Deadline
from sensorjax.cover.lists import Lists
from sensorjax.cover.presolve import implied_rows
from sensorjax.lifetime.draining import Slots
from sensorjax.lifetime.network import Host

_CRUMB = 1e-12


def without_easy_rows(host: Host, deadline: Deadline) -> Host:
    """Less the rows that are met whenever some other row is."""
    host = host.with_rows(host.demand > 0)
    by_row, soon = Lists.of(host.covers), deadline.share(0.25)
    return host.with_rows(~implied_rows(by_row, host.columns, host.demand, host.share, soon))


class Twins:
    """Where one sensor is enough for every row, those that see the same rows act as one, with the
    sum of their batteries. `host` is that network, and `kind` each sensor's column in it."""

    def __init__(self, host: Host) -> None:
        self.battery, self.host = host.battery, host
        self.kind: Int[np.ndarray, " sensors"] = np.arange(len(host.battery))
        if host.demand.max() > 1:
            return
        lists: Any = host.covers.tocsc()
        rows, ends = lists.indices, lists.indptr.tolist()
        kinds: dict[bytes, int] = {}
        names = (rows[start:end].tobytes() for start, end in itertools.pairwise(ends))
        self.kind = np.array([kinds.setdefault(name, len(kinds)) for name in names])
        first: Bool[np.ndarray, " sensors"] = np.zeros(len(self.kind), bool)
        first[np.unique(self.kind, return_index=True)[1]] = True
        battery = np.bincount(self.kind, host.battery)
        self.host = dataclasses.replace(host.with_columns(first), battery=battery)

    def together(self, slots: Slots) -> Slots:
        active = np.zeros((len(slots.duration), self.host.columns), bool)
        slot, sensor = np.nonzero(slots.active)
        active[slot, self.kind[sensor]] = True
        return Slots(active, slots.duration)

    def apart(self, slots: Slots) -> Slots:
        """The same schedule for the sensors themselves: twins take turns until each is empty."""
        if len(self.host.battery) == len(self.battery):
            return slots
        queues: list[list[int]] = [[] for _ in self.host.battery]
        for sensor in np.argsort(self.battery, kind="stable").tolist():
            queues[self.kind[sensor]].append(sensor)
        left, covers, durations = self.battery.tolist(), [], []
        for awake, whole in zip(slots.active, slots.duration.tolist(), strict=True):
            turns, rest = [queues[kind] for kind in np.flatnonzero(awake)], whole
            while rest > _CRUMB * whole and all(turns):
                cover = [queue[-1] for queue in turns]
                duration = min([rest, *(left[sensor] for sensor in cover)])
                covers.append(cover)
                durations.append(duration)
                rest -= duration
                for sensor, queue in zip(cover, turns, strict=True):
                    left[sensor] -= duration
                    if left[sensor] <= _CRUMB * self.battery[sensor]:
                        queue.pop()
        active = np.zeros((len(covers), len(left)), bool)
        for slot, cover in enumerate(covers):
            active[slot, cover] = True
        return Slots(active, np.array(durations))

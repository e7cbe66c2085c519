"""Making a network smaller without changing its lifetime."""

import dataclasses
import itertools

import numpy as np
from jaxtyping import Int

from sensorjax.core.arrays import Csr
from sensorjax.core.deadline import Deadline
from sensorjax.cover.lists import Lists
from sensorjax.cover.presolve import implied_rows
from sensorjax.lifetime.instance import Slots, SparseNetwork

_TIME_SHARE = 0.25
"""The part of the time left that the search for implied rows may take."""

_NEGLIGIBLE = 1e-12
"""The part of a slot or a battery below which what is left of it is only rounding."""


def without_implied_rows(network: SparseNetwork, deadline: Deadline) -> SparseNetwork:
    """Drop the rows that demand nothing, and those that are met whenever some other row is."""
    network = network.with_rows(network.demand > 0)
    by_row = Lists.of(network.covers)
    soon = deadline.share(_TIME_SHARE)
    implied = implied_rows(by_row, network.columns, network.demand, network.share, soon)
    return network.with_rows(~implied)


class DuplicateColumns:
    """Merges the sensors that see the same rows into one column, with the sum of their batteries.

    That is exact only where one sensor is enough for every row. Otherwise nothing is merged.

    Attributes:
        network: The network of merged columns.
        column_of: Each sensor's column in it.
        battery: Each sensor's own battery.
    """

    def __init__(self, network: SparseNetwork) -> None:
        self.battery = network.battery
        if network.demand.max() > 1:
            self.column_of = np.arange(network.columns)
            self.network = network
            return

        self.column_of = _number_duplicates(network)
        _, first_sensors = np.unique(self.column_of, return_index=True)
        is_first = np.zeros(network.columns, bool)
        is_first[first_sensors] = True
        battery = np.bincount(self.column_of, network.battery)
        self.network = dataclasses.replace(network.with_columns(is_first), battery=battery)

    def together(self, slots: Slots) -> Slots:
        """Turn a schedule of the sensors into one of the merged columns."""
        active = np.zeros((len(slots.duration), self.network.columns), bool)
        slot, sensor = np.nonzero(slots.active)
        active[slot, self.column_of[sensor]] = True
        return Slots(active, slots.duration)

    def apart(self, slots: Slots) -> Slots:
        """Turn a schedule of the merged columns into one of the sensors.

        A column's sensors take turns, the strongest first, until each is empty. So a slot is split
        wherever one of its sensors runs out.
        """
        sensors = len(self.battery)
        if self.network.columns == sensors:
            return slots

        stacks = self._stacks()
        energy = self.battery.tolist()
        covers = []
        durations = []
        for awake, slot_length in zip(slots.active, slots.duration.tolist(), strict=True):
            awake_stacks = [stacks[column] for column in np.flatnonzero(awake)]
            time_left = slot_length
            while time_left > _NEGLIGIBLE * slot_length and all(awake_stacks):
                cover = [stack[-1] for stack in awake_stacks]
                weakest = min((energy[sensor] for sensor in cover), default=time_left)
                duration = min(time_left, weakest)
                covers.append(cover)
                durations.append(duration)

                time_left -= duration
                for sensor, stack in zip(cover, awake_stacks, strict=True):
                    energy[sensor] -= duration
                    if energy[sensor] <= _NEGLIGIBLE * self.battery[sensor]:
                        stack.pop()

        active = np.zeros((len(covers), sensors), bool)
        for slot, cover in enumerate(covers):
            active[slot, cover] = True
        return Slots(active, np.array(durations))

    def _stacks(self) -> list[list[int]]:
        """Each merged column's sensors, with the strongest last."""
        stacks: list[list[int]] = [[] for _ in range(self.network.columns)]
        for sensor in np.argsort(self.battery, kind="stable").tolist():
            stacks[self.column_of[sensor]].append(sensor)
        return stacks


def _number_duplicates(network: SparseNetwork) -> Int[np.ndarray, " columns"]:
    """Give one number to the columns that see the same rows, in order of first appearance."""
    by_column: Csr = network.by_column
    number_of: dict[bytes, int] = {}
    numbers = []
    for start, stop in itertools.pairwise(by_column.indptr.tolist()):
        key = by_column.indices[start:stop].tobytes()
        numbers.append(number_of.setdefault(key, len(number_of)))
    return np.array(numbers)

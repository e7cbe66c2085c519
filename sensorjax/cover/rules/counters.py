"""Counters: the one form in which kernels see every rule."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Int, Int32
from scipy import sparse

from sensorjax.core.kernels.compiled import subroutine
from sensorjax.cover.lists import Counts, Flags, Lists


class RuleCounters(NamedTuple):
    """One rule's part of the `Counters`. The matrices are counters × columns."""

    fillers: sparse.csr_array
    dependants: sparse.csr_array
    room: Int[np.ndarray, " counters"]


class Counters(NamedTuple):
    """The rules as kernels read them.

    Each chosen column adds 1 to the counters that it fills. A column may be added while every
    counter that it depends on is below its room.
    """

    fillers: Lists
    """For each counter, the columns that fill it."""
    dependants: Lists
    """For each counter, the columns that depend on it."""
    fills: Lists
    """For each column, the counters that it fills."""
    depends_on: Lists
    """For each column, the counters that it depends on."""
    room: Int32[np.ndarray, " counters"]


def joined_counters(parts: Sequence[RuleCounters], columns: int) -> Counters:
    """Join the counters of several rules, in their order."""
    if not parts:
        by_counter = Lists.empty(0)
        by_column = Lists.empty(columns)
        return Counters(by_counter, by_counter, by_column, by_column, np.zeros(0, np.int32))

    fillers = _stacked([part.fillers for part in parts])
    dependants = _stacked([part.dependants for part in parts])
    return Counters(
        fillers=fillers,
        dependants=dependants,
        fills=fillers.transposed(columns),
        depends_on=dependants.transposed(columns),
        room=np.concatenate([part.room for part in parts]).astype(np.int32),
    )


def _stacked(matrices: list[sparse.csr_array]) -> Lists:
    if len(matrices) == 1:  # which then need not be copied
        return Lists.of(matrices[0])
    return Lists.of(sparse.csr_array(sparse.vstack(matrices)))


@subroutine
def has_room(counters: Counters, load: Counts, column: int) -> bool:
    """Whether the rules allow this column to be added, given the `load` of each counter."""
    start, needed = counters.depends_on
    for k in range(start[column], start[column + 1]):
        if load[needed[k]] >= counters.room[needed[k]]:
            return False
    return True


@subroutine
def change_load(fills: Lists, load: Counts, column: int, step: int) -> None:
    """Count a column that has been added (`step` 1) or dropped (`step` -1)."""
    for k in range(fills.start[column], fills.start[column + 1]):
        load[fills.items[k]] += step


@subroutine
def free_rivals(counters: Counters, load: Counts, chosen: Flags, column: int) -> int:
    """Count the free columns that this one would block. The counters of conflicts come first."""
    start, rivals = counters.fillers
    free = 0
    for k in range(start[column], start[column + 1]):
        rival = rivals[k]
        if load[rival] == 0 and not chosen[rival]:
            free += 1
    return free

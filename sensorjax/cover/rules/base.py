"""What the engine asks of a rule. It knows rules only through `Rule` and their `Counters`."""

import abc
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from sensorjax.core.deadline import Deadline
from sensorjax.cover.lists import Counts, Flags, Lists


class Rule(abc.ABC):
    """A rule on which columns may be chosen together. Dropping a column never breaks it."""

    @abc.abstractmethod
    def holds(self, chosen: Flags) -> bool: ...

    @abc.abstractmethod
    def constrained(self) -> Flags:
        """The columns that the rule could keep out of some plan."""

    @abc.abstractmethod
    def on_columns(self, columns: Int[np.ndarray, " kept"]) -> "Rule":
        """The rule for plans of these columns only, numbered in this order."""

    @abc.abstractmethod
    def after_taking(self, taken: Flags) -> tuple["Rule", Flags]:
        """The rule for the other columns once these are chosen, and which it then shuts out."""

    @abc.abstractmethod
    def within_area(self, area: Counts, index: int, chosen: Flags) -> tuple["Rule", Flags]:
        """Given each column's `area` and a valid plan: a stricter rule for one area, and the
        columns that it shuts out, such that all areas may change their part of the plan at once."""

    @abc.abstractmethod
    def inequalities(
        self, deadline: Deadline
    ) -> tuple[sparse.csr_array, Float[np.ndarray, " inequalities"]]:
        """The rule as `matrix @ x <= room`, for the integer program and the Lagrangian bound."""

    @abc.abstractmethod
    def counters(self) -> tuple[sparse.csr_array, sparse.csr_array, Counts]:
        """The rule for kernels: the `fillers`, `dependants` and `room` of `Counters`."""


class Counters(NamedTuple):
    """Each chosen column adds 1 to the counters that it fills. A column may be added while every
    counter that it depends on is below its room."""

    fillers: Lists
    """By counter."""
    dependants: Lists
    fills: Lists
    """By column."""
    depends_on: Lists
    room: Counts


def counters_of(rules: Sequence[Rule], columns: int) -> Counters:
    """The counters of all `rules`, in their order."""
    if not rules:
        by_counter = Lists.empty(0)
        by_column = Lists.empty(columns)
        return Counters(by_counter, by_counter, by_column, by_column, np.zeros(0, np.int32))
    *matrices, rooms = zip(*(rule.counters() for rule in rules), strict=True)
    fillers, dependants = (
        Lists.of(parts[0] if len(parts) == 1 else sparse.csr_array(sparse.vstack(parts)))
        for parts in matrices
    )
    by_column = fillers.transposed(columns), dependants.transposed(columns)
    return Counters(fillers, dependants, *by_column, np.concatenate(rooms).astype(np.int32))

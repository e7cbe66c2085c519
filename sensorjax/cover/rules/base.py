"""What the engine asks of a rule. It knows rules only through `Rule` and their `Counters`."""

import abc
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse

from sensorjax.core.deadline import Deadline
from sensorjax.cover.rules.counters import RuleCounters

Columns = Bool[np.ndarray, " columns"]


class Inequalities(NamedTuple):
    """Limits on a plan `x`, as `matrix @ x <= room`."""

    matrix: sparse.csr_array
    room: Float[np.ndarray, " inequalities"]


class Rule(abc.ABC):
    """A rule on which columns may be chosen together. Dropping a column never breaks it."""

    @abc.abstractmethod
    def holds(self, chosen: Columns) -> bool:
        """Whether a plan keeps the rule."""

    @abc.abstractmethod
    def constrained(self) -> Columns:
        """Return the columns that the rule could keep out of some plan."""

    @abc.abstractmethod
    def on_columns(self, columns: Int[np.ndarray, " kept"]) -> "Rule":
        """Return the rule for plans of these columns only, numbered in this order."""

    @abc.abstractmethod
    def after_taking(self, taken: Columns) -> tuple["Rule", Columns]:
        """Return the rule for the other columns once these are chosen, and which it shuts out."""

    @abc.abstractmethod
    def within_area(
        self, area: Int[np.ndarray, " columns"], index: int, chosen: Columns
    ) -> tuple["Rule", Columns]:
        """Return a stricter rule for one area, and the columns that it shuts out.

        Under these rules, all areas may change their part of the plan at once.

        Args:
            area: The area of each column.
            index: The area in question.
            chosen: A valid plan.
        """

    @abc.abstractmethod
    def inequalities(self, deadline: Deadline) -> Inequalities:
        """Write the rule out for the integer program and the Lagrangian bound."""

    @abc.abstractmethod
    def counters(self) -> RuleCounters:
        """Write the rule out for kernels."""

"""Pairs of columns that may not both be chosen."""

import dataclasses

import numpy as np
from jaxtyping import Int
from scipy import sparse

from sensorjax.core.deadline import Deadline
from sensorjax.cover.rules.base import Columns, Inequalities, Rule
from sensorjax.cover.rules.cliques import clique_rows
from sensorjax.cover.rules.counters import RuleCounters


@dataclasses.dataclass(frozen=True)
class Conflicts(Rule):
    """No two chosen columns may be one of the `pairs`."""

    pairs: sparse.csr_array
    """A symmetric matrix of columns × columns, in int32."""

    def holds(self, chosen: Columns) -> bool:
        return not self._rivals_of(chosen)[chosen].any()

    def constrained(self) -> Columns:
        return np.diff(self.pairs.indptr) > 0

    def on_columns(self, columns: Int[np.ndarray, " kept"]) -> Rule:
        return Conflicts(self.pairs[columns][:, columns])

    def after_taking(self, taken: Columns) -> tuple[Rule, Columns]:
        return self, self._rivals_of(taken)

    def within_area(
        self, area: Int[np.ndarray, " columns"], index: int, chosen: Columns
    ) -> tuple[Rule, Columns]:
        # Of two free columns that conflict across a border, that of the earlier area may be used.
        in_earlier_areas = area < index
        chosen_elsewhere = chosen & (area != index)
        return self, self._rivals_of(in_earlier_areas | chosen_elsewhere) & ~chosen

    def inequalities(self, deadline: Deadline) -> Inequalities:
        """Allow at most one column of each clique."""
        cliques = clique_rows(self.pairs, deadline)
        count = len(cliques.indptr) - 1
        return Inequalities(cliques, np.ones(count))

    def counters(self) -> RuleCounters:
        """Counter `j` counts the chosen rivals of column `j`, which alone depends on it."""
        count = len(self.pairs.indptr) - 1
        ones = np.ones(count, np.int32)
        places = np.arange(count + 1, dtype=np.int32)
        identity = sparse.csr_array((ones, places[:-1], places), shape=(count, count))
        return RuleCounters(fillers=self.pairs, dependants=identity, room=ones)

    def _rivals_of(self, columns: Columns) -> Columns:
        """Return the columns that conflict with any of these."""
        return self.pairs @ columns.astype(np.int32) > 0

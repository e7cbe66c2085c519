"""Pairs of columns that may not both be chosen."""

import dataclasses

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from sensorjax.core.deadline import Deadline
from sensorjax.cover.lists import Counts, Flags
from sensorjax.cover.rules.base import Rule
from sensorjax.cover.rules.cliques import clique_rows


@dataclasses.dataclass(frozen=True)
class Conflicts(Rule):
    pairs: sparse.csr_array
    """Columns × columns, symmetric, in int32."""

    def _blocked(self, chosen: Flags) -> Flags:
        return self.pairs @ chosen.astype(np.int32) > 0

    def holds(self, chosen: Flags) -> bool:
        return not self._blocked(chosen)[chosen].any()

    def constrained(self) -> Flags:
        return np.diff(self.pairs.indptr) > 0

    def on_columns(self, columns: Int[np.ndarray, " kept"]) -> Rule:
        return Conflicts(self.pairs[columns][:, columns])

    def after_taking(self, taken: Flags) -> tuple[Rule, Flags]:
        return self, self._blocked(taken)

    def within_area(self, area: Counts, index: int, chosen: Flags) -> tuple[Rule, Flags]:
        # Of two free columns that conflict across a border, that of the earlier area may be used.
        return self, self._blocked((area < index) | (chosen & (area != index))) & ~chosen

    def inequalities(
        self, deadline: Deadline
    ) -> tuple[sparse.csr_array, Float[np.ndarray, " inequalities"]]:
        cliques = clique_rows(self.pairs, deadline)
        return cliques, np.ones(len(cliques.indptr) - 1)

    def counters(self) -> tuple[sparse.csr_array, sparse.csr_array, Counts]:
        """Counter `j` counts the chosen columns that conflict with column `j`."""
        count = len(self.pairs.indptr) - 1
        ones = np.ones(count, np.int32)
        places = np.arange(count + 1, dtype=np.int32)
        return self.pairs, sparse.csr_array((ones, places[:-1], places), (count, count)), ones

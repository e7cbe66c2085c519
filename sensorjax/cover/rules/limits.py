"""Groups of columns of which at most so many may be chosen: a site's, or a type's."""

import dataclasses

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from sensorjax.core.deadline import Deadline
from sensorjax.cover.lists import Counts, Flags
from sensorjax.cover.rules.base import Rule


@dataclasses.dataclass(frozen=True)
class Limits(Rule):
    groups: sparse.csr_array
    """Groups × columns, in int32."""
    room: Counts
    site: Int[np.ndarray, " columns"] | None = None
    """Each column's site group, where a site has several columns."""

    def _used(self, chosen: Flags) -> Counts:
        return self.groups @ chosen.astype(np.int32)

    def _members(self, groups: Flags) -> Flags:
        return groups @ self.groups > 0

    def _binding(self) -> Flags:
        return np.diff(self.groups.indptr) > self.room

    def holds(self, chosen: Flags) -> bool:
        return bool((self._used(chosen) <= self.room).all())

    def constrained(self) -> Flags:
        return self._members(self._binding())

    def on_columns(self, columns: Int[np.ndarray, " kept"]) -> Rule:
        groups = self.groups[:, columns]
        used = np.flatnonzero(np.diff(groups.indptr))
        site = None if self.site is None else np.searchsorted(used, self.site[columns])
        return Limits(groups[used], self.room[used], site)

    def after_taking(self, taken: Flags) -> tuple[Rule, Flags]:
        room = self.room - self._used(taken)
        return dataclasses.replace(self, room=room), self._members(room <= 0)

    def within_area(self, area: Counts, index: int, chosen: Flags) -> tuple[Rule, Flags]:
        # An area keeps the room that it uses. What is spare goes with the group's first column.
        first = np.r_[self.groups.indices, 0][self.groups.indptr[:-1]]
        spare = (self.room - self._used(chosen)) * (area[first] == index)
        room = self._used(chosen & (area == index)) + spare
        return dataclasses.replace(self, room=room), self._members(room <= 0)

    def inequalities(
        self, deadline: Deadline
    ) -> tuple[sparse.csr_array, Float[np.ndarray, " inequalities"]]:
        binding = self._binding()
        return self.groups[binding], self.room[binding].astype(float)

    def counters(self) -> tuple[sparse.csr_array, sparse.csr_array, Counts]:
        return self.groups, self.groups, self.room

"""Groups of columns of which at most so many may be chosen: a site's, or a type's."""

import dataclasses

import numpy as np
from jaxtyping import Bool, Int
from scipy import sparse

from sensorjax.core.deadline import Deadline
from sensorjax.cover.rules.base import Columns, Inequalities, Rule
from sensorjax.cover.rules.counters import RuleCounters


@dataclasses.dataclass(frozen=True)
class Limits(Rule):
    """No group may hold more chosen columns than its `room`."""

    groups: sparse.csr_array
    """A matrix of groups × columns, in int32."""
    room: Int[np.ndarray, " groups"]
    site: Int[np.ndarray, " columns"] | None = None
    """The group of each column's site, where a site has several columns."""

    def holds(self, chosen: Columns) -> bool:
        return bool((self._used(chosen) <= self.room).all())

    def constrained(self) -> Columns:
        return self._members(self._binding())

    def on_columns(self, columns: Int[np.ndarray, " kept"]) -> Rule:
        groups = self.groups[:, columns]
        not_empty = np.flatnonzero(np.diff(groups.indptr))
        site = None
        if self.site is not None:
            site = np.searchsorted(not_empty, self.site[columns])
        return Limits(groups[not_empty], self.room[not_empty], site)

    def after_taking(self, taken: Columns) -> tuple[Rule, Columns]:
        return self._with_room(self.room - self._used(taken))

    def within_area(
        self, area: Int[np.ndarray, " columns"], index: int, chosen: Columns
    ) -> tuple[Rule, Columns]:
        # An area keeps the room that it uses. What is spare goes with the group's first column.
        members = np.append(self.groups.indices, 0)  # padded, since the last group may be empty
        first_column = members[self.groups.indptr[:-1]]
        spare = np.where(area[first_column] == index, self.room - self._used(chosen), 0)
        used_here = self._used(chosen & (area == index))
        return self._with_room(used_here + spare)

    def inequalities(self, deadline: Deadline) -> Inequalities:
        binding = self._binding()
        return Inequalities(self.groups[binding], self.room[binding].astype(float))

    def counters(self) -> RuleCounters:
        return RuleCounters(fillers=self.groups, dependants=self.groups, room=self.room)

    def _with_room(self, room: Int[np.ndarray, " groups"]) -> tuple[Rule, Columns]:
        """Return the rule with this `room`, and the columns of the groups that then have none."""
        return dataclasses.replace(self, room=room), self._members(room <= 0)

    def _used(self, chosen: Columns) -> Int[np.ndarray, " groups"]:
        return self.groups @ chosen.astype(np.int32)

    def _members(self, groups: Bool[np.ndarray, " groups"]) -> Columns:
        return groups @ self.groups > 0

    def _binding(self) -> Bool[np.ndarray, " groups"]:
        """Return the groups that have more columns than room."""
        return np.diff(self.groups.indptr) > self.room

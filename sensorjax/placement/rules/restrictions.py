"""The restrictions that rules are turned into: limits, groups and conflicts.

An *option* is a site and a type of sensor. Its index is `site * types + type`.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from sensorjax.core import checks
from sensorjax.core.arrays import AnyArray, Condition, namespace
from sensorjax.core.relation import Relation, either, from_pairs


class Groups(NamedTuple):
    """Sets of options, each of which may get only so many new sensors."""

    members: Relation
    """Groups × options."""
    room: Int[AnyArray, " groups"]


class Restrictions:
    """What new sensors may be added. Each rule in turn adds to it.

    Attributes:
        shape: The numbers of sites and of types.
        existing: The sensors that are already there.
        per_site: The most sensors at each site, existing ones included.
        conflicts: Sites × sites. No new sensor may be in such a pair with any other sensor.
        groups: The limits that several options share.
    """

    def __init__(
        self, shape: tuple[int, int], existing: Int[AnyArray, "sites types"] | None
    ) -> None:
        self.shape = shape
        self.existing = np.zeros(shape, np.int32) if existing is None else existing
        self.per_site: Int[AnyArray, " sites"] = np.ones(shape[0], np.int32)
        self.conflicts: Relation | None = None
        self.groups: list[Groups] = []
        self._limits: list[Int[AnyArray, "..."]] = []
        if existing is not None:  # they take up room, so there is a `spare` to work out
            self._limits.append(np.asarray(checks.MOST, np.int32))

    def limit(self, most: Int[AnyArray, "#sites #types"]) -> None:
        """Allow at most so many new sensors of each type at each site."""
        self._limits.append(most)

    def allow_only(self, allowed: Bool[AnyArray, "#sites #types"]) -> None:
        """Allow no new sensor of the other options."""
        self.limit(allowed * np.int32(checks.MOST))

    def limit_together(self, labels: tuple[int, ...], most: Int[AnyArray, "#sites #types"]) -> None:
        """At each site, allow at most so many sensors in all of the types that share a label."""
        same_label = np.equal.outer(labels, labels).astype(np.int32)
        room = (most - self.existing @ same_label).clip(0)
        self.limit(room)

        # A label that several types share makes a group at each site.
        _, first_type, size = np.unique(labels, return_index=True, return_counts=True)
        shared = first_type[size > 1]
        if not len(shared):
            return
        sites, types = self.shape
        is_member = np.broadcast_to(same_label[shared], (sites, len(shared), types))
        site, label, kind = np.nonzero(is_member)
        group = site * len(shared) + label
        members = from_pairs(group, site * types + kind, (sites * len(shared), sites * types))
        self.add_groups(members, room[:, shared].reshape(-1))

    def add_groups(self, members: Relation, room: Int[AnyArray, " groups"]) -> None:
        self.groups.append(Groups(members, room))

    def add_conflicts(self, pairs: Relation) -> None:
        self.conflicts = pairs if self.conflicts is None else either(self.conflicts, pairs)

    @property
    def site_room(self) -> Int[AnyArray, " sites"]:
        """The most new sensors at each site."""
        return (self.per_site - self.existing.sum(1)).clip(0)

    @property
    def spare(self) -> Int[AnyArray, "sites types"] | None:
        """The most new sensors of each option, or `None` if only `per_site` limits them."""
        if not self._limits:
            return None
        site_room = self.site_room
        xp = namespace(self._limits, site_room, self.conflicts)
        spare = xp.broadcast_to(site_room[:, None], self.shape)
        for most in self._limits:
            spare = xp.minimum(spare, xp.broadcast_to(most, self.shape))

        if self.conflicts is not None and not checks.is_constant(self.existing, 0):
            is_blocked = self.conflicts.any(self.existing.sum(1) > 0)
            spare = xp.where(is_blocked[:, None], 0, spare)
        return spare

    def allow(self, new: Int[AnyArray, "sites types"]) -> Condition:
        """Whether these new sensors keep every restriction."""
        per_site = new.sum(1)
        kept = (new >= 0).all() & (per_site <= self.site_room).all()
        if (spare := self.spare) is not None:
            kept &= (new <= spare.clip(0)).all()
        if self.conflicts is not None:
            is_used = per_site > 0
            kept &= ~(self.conflicts.any(is_used) & is_used).any()
        for members, room in self.groups:
            kept &= (members.row_sums(new.reshape(-1)) <= room).all()
        return kept

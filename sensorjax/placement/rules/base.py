"""What a rule is, and the restrictions that all rules are turned into.

A rule reads its own arguments, and says what it forbids by changing a `Restrictions`. Every method,
bound and relaxation then honours it, as does `evaluate`. To add one, write its file here, give the
problems its keyword, check it in `verify.py`, and give the command line its flag.

A rule that dropping a sensor can break is a *requirement*. It goes to the engine's extended
instance, in `instances/extended.py`.
"""

from typing import ClassVar

import equinox as eqx
import numpy as np
from jaxtyping import Int

from sensorjax.core import checks
from sensorjax.core.arrays import AnyArray, Condition, namespace
from sensorjax.core.relation import Relation, either, from_pairs


class Restrictions:
    """What new sensors may be added. An *option* is a site and a type, by `site * types + type`."""

    def __init__(
        self, shape: tuple[int, int], existing: Int[AnyArray, "sites types"] | None
    ) -> None:
        self.shape = shape
        self.existing = np.zeros(shape, np.int32) if existing is None else existing
        self.per_site: Int[AnyArray, " sites"] = np.ones(shape[0], np.int32)
        """The most sensors at each site, existing ones too."""
        self.conflicts: Relation | None = None
        """Sites × sites: no new sensor may be in such a pair with any other."""
        self.groups: list[tuple[Relation, Int[AnyArray, " groups"]]] = []
        """Groups × options, and the most new sensors in each group."""
        self._most: list[AnyArray] = [] if existing is None else [np.asarray(checks.MOST, np.int32)]

    def limit(self, most: Int[AnyArray, "#sites #types"]) -> None:
        """Allow at most so many new sensors of each type at each site."""
        self._most.append(most)

    def limit_together(self, label: tuple[int, ...], most: Int[AnyArray, "#sites #types"]) -> None:
        """At each site, allow at most so many sensors in all of the types that share a label."""
        labels = np.array(label)
        same = np.equal.outer(label, label).astype(np.int32)
        room = (most - self.existing @ same).clip(0)
        self.limit(room)
        first, size = np.unique(labels, return_index=True, return_counts=True)[1:]
        if len(shared := first[size > 1]):
            site, group, kind = np.nonzero(
                np.broadcast_to(same[shared], (len(room), *same[shared].shape))
            )
            shape = (len(room) * len(shared), room.size)
            members = from_pairs(site * len(shared) + group, site * len(labels) + kind, shape)
            self.groups.append((members, room[:, shared].reshape(-1)))

    def add_conflicts(self, pairs: Relation) -> None:
        self.conflicts = pairs if self.conflicts is None else either(self.conflicts, pairs)

    @property
    def site_room(self) -> Int[AnyArray, " sites"]:
        return (self.per_site - self.existing.sum(1)).clip(0)

    @property
    def spare(self) -> Int[AnyArray, "sites types"] | None:
        """The most new sensors of each option, or `None` if only `per_site` limits them."""
        if not self._most:
            return None
        xp = namespace(self._most, self.site_room, self.conflicts)
        spare = xp.broadcast_to(self.site_room[:, None], self.shape)
        for most in self._most:
            spare = xp.minimum(spare, xp.broadcast_to(most, self.shape))
        if self.conflicts is not None and not checks.is_constant(self.existing, 0):
            spare = xp.where(self.conflicts.any(self.existing.sum(1) > 0)[:, None], 0, spare)
        return spare

    def allow(self, new: Int[AnyArray, "sites types"]) -> Condition:
        """Whether these new sensors keep every restriction."""
        held = new.sum(1) > 0
        spare = self.spare
        kept = (new >= 0).all() & (new.sum(1) <= self.site_room).all()
        if spare is not None:
            kept &= (new <= spare.clip(0)).all()
        if self.conflicts is not None:
            kept &= ~(self.conflicts.any(held) & held).any()
        for members, room in self.groups:
            kept &= (members.row_sums(new.reshape(-1)) <= room).all()
        return kept


class PlacementRule(eqx.Module):
    """Its fields are the problem's arguments of the same names, checked."""

    obstacle: ClassVar[tuple[str, str] | None] = None
    """What a message calls the rule when it stands in the way of a cover, and how to relax it."""

    @property
    def requirement(self) -> str | None:
        """The argument's name, if restrictions cannot express the rule."""
        return None

    def restrict(self, restrictions: Restrictions) -> None:
        """Add what the rule forbids."""

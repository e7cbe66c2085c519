"""`type_limit=`: the most sensors of each type, in all."""

from collections.abc import Mapping

import equinox as eqx
import numpy as np
from jaxtyping import Int

from sensorjax.core import checks
from sensorjax.core.arrays import AnyArray, Numbers, namespace
from sensorjax.core.relation import from_pairs
from sensorjax.geometry.field import Field
from sensorjax.placement.rules.base import PlacementRule, Restrictions
from sensorjax.placement.rules.site_limits import SiteLimits


class TypeLimits(PlacementRule):
    type_limit: Int[AnyArray, " types"]
    """A type's directions share its limit."""
    type_of: tuple[int, ...] = eqx.field(static=True)

    obstacle = SiteLimits.obstacle

    @staticmethod
    def of(field: Field, limit: Numbers | Mapping[str, float] | None) -> "TypeLimits | None":
        if limit is None:
            return None
        names = [sensor.name for sensor in field.sensors if not sensor.direction]
        if isinstance(limit, Mapping):
            for name in limit.keys() - set(names):
                raise ValueError(f"type_limit names {name!r}; the sensors' names are {names}.")
            limit = [limit.get(name or "", np.inf) for name in names]
        most = checks.whole_numbers("type_limit", limit, per=("type", len(names)), infinite=True)
        each = namespace(most).broadcast_to(most, (len(names),))[field.type_of]
        return TypeLimits(each, tuple(field.type_of.tolist()))

    def restrict(self, restrictions: Restrictions) -> None:
        (sites, types) = restrictions.shape
        type_of = np.array(self.type_of)
        held = restrictions.existing.sum(0) @ np.equal.outer(type_of, type_of).astype(np.int32)
        room = (self.type_limit - held).clip(0)
        options = np.arange(sites * types)
        restrictions.limit(room[None, :])
        first = np.unique(type_of, return_index=True)[1]
        members = from_pairs(type_of[options % types], options, (len(first), len(options)))
        restrictions.groups.append((members, room[first]))

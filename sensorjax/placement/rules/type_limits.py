"""`type_limit=`: the most sensors of each type, in all."""

from collections.abc import Mapping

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

    obstacle = SiteLimits.obstacle

    @staticmethod
    def of(field: Field, limit: Numbers | Mapping[str, float] | None) -> "TypeLimits | None":
        if limit is None:
            return None
        names = [sensor.name for sensor in field.sensors]
        if isinstance(limit, Mapping):
            for name in limit.keys() - set(names):
                raise ValueError(f"type_limit names {name!r}; the sensors' names are {names}.")
            limit = [limit.get(name or "", np.inf) for name in names]
        most = checks.whole_numbers("type_limit", limit, per=("type", len(names)), infinite=True)
        return TypeLimits(namespace(most).broadcast_to(most, (len(names),)))

    def restrict(self, restrictions: Restrictions) -> None:
        sites, types = restrictions.shape
        room, options = (
            (self.type_limit - restrictions.existing.sum(0)).clip(0),
            np.arange(sites * types),
        )
        restrictions.limit(room[None, :])
        restrictions.groups.append(
            (from_pairs(options % types, options, (types, len(options))), room)
        )

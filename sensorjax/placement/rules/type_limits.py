"""`type_limit=`: the most sensors of each type, in all."""

from collections.abc import Iterator, Mapping

import equinox as eqx
import numpy as np
from jaxtyping import Int

from sensorjax.core import checks
from sensorjax.core.arrays import AnyArray, Numbers, namespace
from sensorjax.core.relation import from_pairs
from sensorjax.geometry.field import Field
from sensorjax.placement.rules.base import PlacementRule, SentenceContext
from sensorjax.placement.rules.restrictions import Restrictions
from sensorjax.placement.rules.site_limits import LIMITS_OBSTACLE, TYPES_ARE_LIMITED


class TypeLimits(PlacementRule):
    """Existing sensors count towards a type's limit."""

    type_limit: Int[AnyArray, " types"]
    """A type's directions share its limit."""
    type_of: tuple[int, ...] = eqx.field(static=True)
    """The field's own: which of the given types each column is a direction of."""

    obstacle = LIMITS_OBSTACLE

    @staticmethod
    def of(field: Field, limit: Numbers | Mapping[str, float] | None) -> "TypeLimits | None":
        if limit is None:
            return None
        names = [sensor.name for sensor in field.sensors if not sensor.direction]
        if isinstance(limit, Mapping):
            for name in limit:
                if name not in names:
                    raise ValueError(f"type_limit names {name!r}; the sensors' names are {names}.")
            limit = [limit.get(name or "", np.inf) for name in names]

        most = checks.whole_numbers("type_limit", limit, per=("type", len(names)), infinite=True)
        by_type = namespace(most).broadcast_to(most, (len(names),))
        return TypeLimits(by_type[field.type_of], tuple(field.type_of.tolist()))

    def restrict(self, restrictions: Restrictions) -> None:
        sites, types = restrictions.shape
        type_of = np.array(self.type_of)
        same_type = np.equal.outer(type_of, type_of).astype(np.int32)
        room = (self.type_limit - restrictions.existing.sum(0) @ same_type).clip(0)
        restrictions.limit(room[None, :])

        _, first_direction = np.unique(type_of, return_index=True)
        options = np.arange(sites * types)
        members = from_pairs(
            type_of[options % types], options, (len(first_direction), len(options))
        )
        restrictions.add_groups(members, room[first_direction])

    def sentences(self, context: SentenceContext) -> Iterator[str]:
        yield TYPES_ARE_LIMITED

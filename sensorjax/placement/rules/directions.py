"""Unless limits are given, a site may hold one sensor for each direction."""

from collections.abc import Hashable

import equinox as eqx
import numpy as np

from sensorjax.core.arrays import is_traced
from sensorjax.geometry.field import Field
from sensorjax.placement.rules.base import PlacementRule
from sensorjax.placement.rules.restrictions import Restrictions


class Directions(PlacementRule):
    """Sensors that see all round count as one more direction."""

    facing: tuple[int, ...] = eqx.field(static=True)
    """For each type, a number that it shares with the others that point the same way."""

    @staticmethod
    def of(field: Field) -> "Directions | None":
        ways = [_way(field, kind) for kind in range(len(field.sensors))]
        numbers = {way: number for number, way in enumerate(dict.fromkeys(ways))}
        if len(numbers) <= 1:
            return None
        return Directions(tuple(numbers[way] for way in ways))

    def restrict(self, restrictions: Restrictions) -> None:
        sites, _ = restrictions.shape
        directions = max(self.facing) + 1
        restrictions.per_site = np.full(sites, directions, np.int32)
        restrictions.limit_together(self.facing, np.ones((1, 1), np.int32))


def _way(field: Field, kind: int) -> Hashable:
    """A key that is equal for the types that are known to point the same way."""
    azimuth = field.sensors[kind].azimuth
    if azimuth is None:
        return "all round"
    if is_traced(azimuth) or azimuth.ndim:
        return "its own", kind
    return float(azimuth)

"""Unless limits are given, a site may hold one sensor for each direction."""

import equinox as eqx
import numpy as np

from sensorjax.core.arrays import is_traced
from sensorjax.geometry.field import Field
from sensorjax.placement.rules.base import PlacementRule, Restrictions


class Directions(PlacementRule):
    """Sensors that see all round count as one more direction."""

    facing: tuple[int, ...] = eqx.field(static=True)
    """For each type, a number that it shares with the others that point the same way."""

    @staticmethod
    def of(field: Field) -> "Directions | None":
        numbers: dict[object, int] = {}

        def number(kind: int) -> int:
            azimuth = field.sensors[kind].azimuth
            if azimuth is None:
                return numbers.setdefault(None, len(numbers))
            way = (kind,) if is_traced(azimuth) or azimuth.ndim else float(azimuth)
            return numbers.setdefault(way, len(numbers))

        facing = tuple(map(number, range(len(field.sensors))))
        return Directions(facing) if len(numbers) > 1 else None

    def restrict(self, restrictions: Restrictions) -> None:
        restrictions.per_site = np.full(restrictions.shape[0], max(self.facing) + 1, np.int32)
        restrictions.limit_together(self.facing, np.ones((1, 1), np.int32))

"""`forbidden=`: sites that may hold no new sensor."""

import numpy as np
from jaxtyping import Bool

from sensorjax.core import checks
from sensorjax.core.arrays import AnyArray, Numbers, is_traced, namespace
from sensorjax.geometry.field import Field
from sensorjax.placement.arguments import site_marks
from sensorjax.placement.rules.base import PlacementRule, Restrictions


class Forbidden(PlacementRule):
    forbidden: Bool[AnyArray, "sites types"]

    @staticmethod
    def of(
        field: Field, forbidden: Numbers | None, existing: AnyArray | None
    ) -> "Forbidden | None":
        if (marks := site_marks(field, "forbidden", forbidden)) is None:
            return None
        marks = marks != 0 if marks.ndim == 2 else marks[:, None]
        mask = namespace(marks).broadcast_to(marks, (field.n_sites, len(field.sensors)))
        known = existing is not None and not is_traced(existing, mask)
        if known and len(both := np.flatnonzero((existing * mask).any(1))):
            raise ValueError(
                f"Site {both[0]} is both existing and forbidden: drop it from one list."
            )
        return Forbidden(mask)

    def restrict(self, restrictions: Restrictions) -> None:
        restrictions.limit(~self.forbidden * np.int32(checks.MOST))

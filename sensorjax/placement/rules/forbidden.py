"""`forbidden=`: sites that may hold no new sensor."""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Bool, Int

from sensorjax.core.arrays import AnyArray, Numbers, is_traced, namespace
from sensorjax.core.vocabulary import Fix
from sensorjax.geometry.field import Field
from sensorjax.placement.arguments import regular_array, site_marks
from sensorjax.placement.rules.base import PlacementRule, SentenceContext
from sensorjax.placement.rules.restrictions import Restrictions

FORBID_FEWER = Fix("forbidden", "forbid fewer")


class Forbidden(PlacementRule):
    """It has no `obstacle`, since a summary names the very targets that it puts out of reach."""

    forbidden: Bool[AnyArray, "sites types"]

    @staticmethod
    def of(
        field: Field, forbidden: Numbers | None, existing: Int[AnyArray, "sites types"] | None
    ) -> "Forbidden | None":
        if forbidden is None:
            return None
        given = regular_array("forbidden", forbidden)
        if given.shape == (field.n_sites, field.type_of[-1] + 1):
            given = given[:, field.type_of]  # a type's column stands for all of its directions
        marks = site_marks(field, "forbidden", given)
        if marks is None:
            return None

        marks = marks != 0 if marks.ndim == 2 else marks[:, None]
        mask = namespace(marks).broadcast_to(marks, (field.n_sites, len(field.sensors)))
        if existing is not None and not is_traced(existing, mask):
            both = np.flatnonzero((existing * mask).any(1))
            if len(both):
                raise ValueError(
                    f"Site {both[0]} is both existing and forbidden: drop it from one list."
                )
        return Forbidden(mask)

    def restrict(self, restrictions: Restrictions) -> None:
        restrictions.allow_only(~self.forbidden)

    def sentences(self, context: SentenceContext) -> Iterator[str]:
        if sites := int(self.forbidden.any(1).sum()):
            yield f"No new sensor may stand at {sites:,} of the sites."

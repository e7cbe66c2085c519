"""`separation=`: no new sensor stands closer than this to any other."""

from jaxtyping import Float

from sensorjax.core import checks
from sensorjax.core.arrays import AnyArray, Numbers, namespace
from sensorjax.core.relation import Relation
from sensorjax.geometry.field import Field
from sensorjax.placement.rules.base import PlacementRule, Restrictions


class Separation(PlacementRule):
    separation: Float[AnyArray, ""]
    too_close: Relation

    obstacle = "the separation between sensors", "lower the separation"

    @staticmethod
    def of(field: Field, separation: Numbers) -> "Separation | None":
        length = checks.amounts("separation", separation, infinite=True)
        return (
            None if checks.is_constant(length, 0) else Separation(length, field.conflicts(length))
        )

    def restrict(self, restrictions: Restrictions) -> None:
        restrictions.add_conflicts(self.too_close)
        if not checks.is_constant(most := restrictions.per_site, 1):
            # Two sensors at one site are no distance apart.
            restrictions.per_site = namespace(self).where(
                self.separation > 0, most.clip(max=1), most
            )

"""`separation=`: no new sensor stands closer than this to any other."""

from collections.abc import Iterator

from jaxtyping import Float

from sensorjax.core import checks
from sensorjax.core.arrays import AnyArray, Numbers, namespace
from sensorjax.core.caveats import Caveat
from sensorjax.core.relation import Relation
from sensorjax.core.text import span
from sensorjax.core.vocabulary import Fix
from sensorjax.geometry.caveats import other_distances
from sensorjax.geometry.field import Field
from sensorjax.placement.rules.base import Obstacle, PlacementRule, SentenceContext
from sensorjax.placement.rules.restrictions import Restrictions


class Separation(PlacementRule):
    """It is a straight distance, whatever the field's metric."""

    separation: Float[AnyArray, ""]
    too_close: Relation
    """Sites × sites."""

    obstacle = Obstacle("the separation between sensors", Fix("separation", "lower the separation"))

    @staticmethod
    def of(field: Field, separation: Numbers) -> "Separation | None":
        length = checks.amounts("separation", separation, infinite=True)
        if checks.is_constant(length, 0):
            return None
        return Separation(length, field.conflicts(length))

    def restrict(self, restrictions: Restrictions) -> None:
        restrictions.add_conflicts(self.too_close)

        # Two sensors at one site are no distance apart. A traced separation may still be 0.
        most = restrictions.per_site
        if not checks.is_constant(most, 1):
            xp = namespace(self)
            restrictions.per_site = xp.where(self.separation > 0, most.clip(max=1), most)

    def caveats(self, field: Field) -> Iterator[Caveat]:
        if ignored := other_distances(field):
            yield Caveat(f"The separation ignores {ignored}: it is a straight distance.")

    def sentences(self, context: SentenceContext) -> Iterator[str]:
        if self.separation > 0:
            yield f"Sensors must be at least {span(self.separation, context.unit)} apart."

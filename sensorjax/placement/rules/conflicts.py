"""`conflicts=`: pairs of sites that may not both hold a sensor."""

from jaxtyping import Int

from sensorjax.core import checks
from sensorjax.core.arrays import AnyArray, Numbers, is_traced, namespace
from sensorjax.core.relation import from_pairs
from sensorjax.geometry.field import Field
from sensorjax.placement.arguments import site_pairs
from sensorjax.placement.rules.base import PlacementRule, Restrictions


class ListedConflicts(PlacementRule):
    conflicts: Int[AnyArray, "pairs 2"]

    obstacle = "the conflicts between sites", "list fewer conflicts"

    @staticmethod
    def of(field: Field, conflicts: Numbers | None) -> "ListedConflicts | None":
        if conflicts is None:
            return None
        if not len(pairs := site_pairs(field, "conflicts", conflicts)):
            return None
        if not is_traced(pairs):
            same = pairs == pairs[:, ::-1]
            checks.refuse(
                "conflicts", pairs, same, "a site cannot conflict with itself; use forbidden"
            )
        return ListedConflicts(pairs)

    def restrict(self, restrictions: Restrictions) -> None:
        xp = namespace(self)
        pairs = self.conflicts
        sites = restrictions.shape[0]
        # A traced list is padded with pairs that are out of range or of one site with itself.
        first = xp.where(pairs[:, 0] == pairs[:, 1], sites, pairs[:, 0])
        ends = xp.concatenate([first, pairs[:, 1]]), xp.concatenate([pairs[:, 1], first])
        restrictions.add_conflicts(from_pairs(*ends, (sites, sites)))

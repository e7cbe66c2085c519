"""`conflicts=`: pairs of sites that may not both hold a sensor."""

from collections.abc import Iterator

from jaxtyping import Int

from sensorjax.core import checks
from sensorjax.core.arrays import AnyArray, Numbers, is_traced, namespace
from sensorjax.core.relation import from_pairs
from sensorjax.core.vocabulary import Fix
from sensorjax.geometry.field import Field
from sensorjax.placement.arguments import site_pairs
from sensorjax.placement.rules.base import Obstacle, PlacementRule, SentenceContext
from sensorjax.placement.rules.restrictions import Restrictions


class ListedConflicts(PlacementRule):
    """A traced list is padded with pairs that are out of range, or of one site with itself."""

    conflicts: Int[AnyArray, "pairs 2"]

    obstacle = Obstacle("the conflicts between sites", Fix("conflicts", "list fewer conflicts"))

    @staticmethod
    def of(field: Field, conflicts: Numbers | None) -> "ListedConflicts | None":
        if conflicts is None:
            return None
        pairs = site_pairs(field, "conflicts", conflicts)
        if not len(pairs):
            return None
        if not is_traced(pairs):
            fix = "a site cannot conflict with itself; use forbidden"
            checks.refuse("conflicts", pairs, pairs == pairs[:, ::-1], fix)
        return ListedConflicts(pairs)

    def restrict(self, restrictions: Restrictions) -> None:
        xp = namespace(self.conflicts)
        sites, _ = restrictions.shape
        first = self.conflicts[:, 0]
        second = self.conflicts[:, 1]
        first = xp.where(first == second, sites, first)  # out of range, and so dropped

        rows = xp.concatenate([first, second])
        columns = xp.concatenate([second, first])
        restrictions.add_conflicts(from_pairs(rows, columns, (sites, sites)))

    def sentences(self, context: SentenceContext) -> Iterator[str]:
        yield "Some pairs of sites may not both hold a sensor."

"""What every problem that places sensors shares: a field, and a `RuleSet`."""

from typing import Any

import numpy as np
from jaxtyping import Float, Int

from sensorjax.core.arrays import AnyArray
from sensorjax.core.caveats import Caveats
from sensorjax.core.problem import Problem
from sensorjax.core.relation import Relation
from sensorjax.geometry.caveats import field_caveats
from sensorjax.geometry.field import Field
from sensorjax.placement.rules.base import PlacementRule
from sensorjax.placement.rules.conflicts import ListedConflicts
from sensorjax.placement.rules.forbidden import Forbidden
from sensorjax.placement.rules.network import Connected
from sensorjax.placement.rules.restrictions import Restrictions
from sensorjax.placement.rules.rule_set import R, RuleSet, find_rule
from sensorjax.placement.rules.separation import Separation
from sensorjax.placement.rules.serves import Serves
from sensorjax.placement.rules.share import Share
from sensorjax.placement.rules.site_limits import SiteLimits
from sensorjax.placement.rules.type_limits import TypeLimits
from sensorjax.placement.rules.zones import Zones


def _argument(kind: type[PlacementRule], name: str, default: object = None) -> Any:
    """A property for the argument `name` of one kind of rule. Without that rule it is `default`."""

    def read(problem: "ProblemWithRules") -> object:
        rule = find_rule(problem.rules.members, kind)
        return default if rule is None else getattr(rule, name)

    return property(read)


class ProblemWithRules(Problem):
    """A problem whose rules can also be read as attributes, by the names of their arguments."""

    field: Field
    rules: RuleSet

    separation = _argument(Separation, "separation", np.float64(0))
    conflicts = _argument(ListedConflicts, "conflicts")
    forbidden = _argument(Forbidden, "forbidden")
    capacity = _argument(SiteLimits, "capacity")
    site_limit = _argument(SiteLimits, "site_limit")
    type_limit = _argument(TypeLimits, "type_limit")
    limits = _argument(Zones, "limits")
    share = _argument(Share, "share")
    serves = _argument(Serves, "serves")
    radio_range = _argument(Connected, "radio_range")
    links = _argument(Connected, "links")
    base = _argument(Connected, "base")

    @property
    def budget(self) -> Float[AnyArray, ""] | None:
        return self.rules.budget

    @property
    def existing(self) -> Int[AnyArray, "sites types"] | None:
        return self.rules.existing

    @property
    def copies(self) -> int:
        return self.rules.copies

    @property
    def requirements(self) -> tuple[str, ...]:
        return self.rules.requirements

    @property
    def conflict_mask(self) -> Relation | None:
        """Sites × sites: the pairs that may not both hold a sensor, if there are any."""
        return self.rules.restrictions().conflicts

    @property
    def _q_to_count(self) -> Int[AnyArray, "targets modalities"] | None:
        """How many sensors make each target count as covered, in a problem that counts them so."""
        return None

    def _caveats(self) -> Caveats:
        of_rules = [caveat for rule in self.rules.members for caveat in rule.caveats(self.field)]
        return Caveats.of(*of_rules, *field_caveats(self.field), q=self._q_to_count)

    def rule(self, kind: type[R]) -> R | None:
        """The rule of this class, if it was given."""
        return find_rule(self.rules.members, kind)

    def restrictions(self) -> Restrictions:
        """What the rules forbid."""
        return self.rules.restrictions()

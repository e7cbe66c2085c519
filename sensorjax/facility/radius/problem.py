"""The least radius at which a budget covers every target."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sensorjax.core.arrays import Numbers
from sensorjax.core.description import Description
from sensorjax.core.problem import Choice
from sensorjax.core.solution import Verdict
from sensorjax.facility.problem import FacilityProblem, check_arguments
from sensorjax.facility.radius.family import RADIUS
from sensorjax.facility.verify import check_radius
from sensorjax.geometry.field import Field
from sensorjax.geometry.nearest import sees_everything
from sensorjax.placement.arguments import demand, greatest_demand
from sensorjax.placement.rules.rule_set import RuleSet
from sensorjax.placement.rules.zones import Limits


class MinRadius(FacilityProblem):
    """The least radius at which sensors that cost at most `budget` see each target `q` times. This
    is the p-center problem.

    Args:
        field: It needs no radius: if it has one, no sensor reaches further. Weights play no part.
            Lines and areas are exact unless something limits sight, and are then sampled, as
            `Field`'s `sample` says.
        budget: The most that the new sensors may cost, or `None` for no limit.
        q, separation, conflicts, existing, forbidden: As for `MinCost`.
        capacity, site_limit, type_limit, limits: As for `MinCost`.
        **others: Any other rule, such as `serves`, is refused.

    Example:
        >>> points = [[0, 0], [10, 0], [20, 0], [100, 0], [200, 0]]
        >>> plan = sj.solve(sj.MinRadius(sj.Field(sites=points, targets=points), budget=2))
        >>> float(plan.objective), plan.selected.nonzero()[0].tolist()
        (80.0, [2, 4])
    """

    goal = "radius"
    family = RADIUS

    def __init__(
        self,
        field: Field,
        *,
        budget: Numbers | None,
        q: Numbers | Mapping[str, Numbers] = 1,
        separation: Numbers = 0,
        conflicts: Numbers | None = None,
        existing: Numbers | None = None,
        forbidden: Numbers | None = None,
        capacity: Numbers | None = None,
        site_limit: Numbers | None = None,
        type_limit: Numbers | Mapping[str, float] | None = None,
        limits: Limits | None = None,
        **others: None,
    ) -> None:
        rules: dict[str, Any] = {
            "separation": separation,
            "conflicts": conflicts,
            "existing": existing,
            "forbidden": forbidden,
            "capacity": capacity,
            "site_limit": site_limit,
            "type_limit": type_limit,
            "limits": limits,
        }
        check_arguments("MinRadius", field, others, budget, q, rules)
        if not sees_everything(field):  # lines and areas then have no exact radius
            field = field.target_set.as_points()
        self.field = field
        self.q = np.asarray(demand(field, q))
        self.rules = RuleSet.of(field, greatest_demand(self.q), budget=budget, **rules)

    @property
    def described_by(self) -> type[Description]:
        from sensorjax.facility.description import RadiusDescription

        return RadiusDescription

    def radius_of(self, plan: Choice) -> float:
        return self.check(plan).objective

    def check(self, choice: Choice) -> Verdict:
        return check_radius(self, choice)

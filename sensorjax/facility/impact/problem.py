"""The least mean distance, time or damage that a budget allows."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from sensorjax.core import checks
from sensorjax.core.arrays import Numbers
from sensorjax.core.description import Description
from sensorjax.core.problem import Choice
from sensorjax.core.solution import Verdict
from sensorjax.facility.impact.base import ImpactProblem
from sensorjax.facility.impact.family import IMPACT
from sensorjax.facility.problem import check_arguments, problem_error
from sensorjax.facility.verify import check_impact
from sensorjax.geometry.field import Field
from sensorjax.geometry.nearest import Neighbours
from sensorjax.geometry.targets.distances import given_distances
from sensorjax.placement.rules.rule_set import RuleSet
from sensorjax.placement.rules.zones import Limits

_GREATEST = 1e250
"""Sums of greater finite impacts could overflow."""


class MinImpact(ImpactProblem):
    """The least weighted mean, over targets, of the distance to the nearest sensor, for a cost of
    at most `budget`. This is the p-median problem.

    With `Field.from_distances`, a target may be a scenario, and each entry the time until a site
    detects it, or the damage done by then.

    Args:
        field: The targets and their weights. Lines and areas are sampled, as `Field`'s `sample`
            says. It needs no radius: if it has one, no sensor reaches further.
        budget: The most that the new sensors may cost, or `None` for no limit.
        undetected: The impact where no sensor reaches: a scalar or one per target. No target counts
            for more than this. Without it, every target that has any weight must be reached.
        separation, conflicts, existing, forbidden: As for `MinCost`.
        capacity, site_limit, type_limit, limits: As for `MinCost`.
        **others: Any other rule, such as `q` or `serves`, is refused.

    Example:
        >>> field = sj.Field.from_distances([[1, 4], [float("inf"), 2]], weights=[3, 1])
        >>> float(sj.solve(sj.MinImpact(field, budget=1)).objective)
        3.5
        >>> float(sj.solve(sj.MinImpact(field, budget=1, undetected=5)).objective)
        2.0
    """

    goal = "impact"
    family = IMPACT

    def __init__(
        self,
        field: Field,
        *,
        budget: Numbers | None,
        undetected: Numbers | None = None,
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
        check_arguments("MinImpact", field, others, budget, undetected, rules)
        _check_field(field)
        field = field.target_set.as_points()
        self.field = field
        self.undetected = _checked_undetected(undetected, field.n_targets)

        must_be_reached = np.asarray(field.weights) > 0
        if self.undetected is not None:
            must_be_reached &= np.isinf(self.undetected)
        self.q = must_be_reached.astype(np.int32)[:, None]
        self.rules = RuleSet.of(field, most_q=1, budget=budget, **rules)

    @property
    def described_by(self) -> type[Description]:
        from sensorjax.facility.description import ImpactDescription

        return ImpactDescription

    def site_losses(
        self,
        pairs: Neighbours,
        sites: Int[np.ndarray, " sensors"],
        sensor: Int[np.ndarray, " targets"],
    ) -> Float[np.ndarray, " sites"]:
        """The rise in the mean impact if each site's targets went to their next nearest site."""
        weights = np.asarray(self.field.weights, float)
        most = np.inf if self.undetected is None else self.undetected
        other_sites = pairs.where(sites[pairs.column] != sensor[pairs.row])
        before = np.minimum(pairs.kth(1), most)
        after = np.minimum(other_sites.kth(1), most)

        matters = (sensor >= 0) & (weights > 0)
        rise = weights[matters] / weights.sum() * (after[matters] - before[matters])
        return np.bincount(sensor[matters], rise, self.field.n_sites).astype(float)

    def check(self, choice: Choice) -> Verdict:
        return check_impact(self, self.undetected, choice)


def _check_field(field: Field) -> None:
    if len(field.modalities) > 1:
        modalities = ", ".join(field.modalities)
        raise problem_error(
            "MinImpact",
            f"takes one modality, and the sensors have {modalities}: solve it for each.",
        )
    if (table := given_distances(field)) is not None:
        _refuse_huge("distances", table)


def _checked_undetected(
    given: Numbers | None, targets: int
) -> Float[np.ndarray, " targets"] | None:
    if given is None:
        return None
    values = np.asarray(checks.amounts("undetected", given, per=("target", targets), infinite=True))
    _refuse_huge("undetected", values)
    return np.broadcast_to(values, targets)


def _refuse_huge(name: str, values: Float[np.ndarray, "..."]) -> None:
    fix = "sums would overflow, so use a larger unit, or infinity for never"
    checks.refuse(name, values, (values > _GREATEST) & (values < np.inf), fix)

"""What a placement is asked to achieve."""

from collections.abc import Mapping
from typing import Literal

from jaxtyping import Float

from sensorjax.core import checks
from sensorjax.core.arrays import AnyArray, Numbers
from sensorjax.core.description import Description
from sensorjax.core.problem import Choice, Family
from sensorjax.core.solution import Verdict
from sensorjax.geometry.field import Field, ranged_field
from sensorjax.placement.arguments import demand, greatest_demand
from sensorjax.placement.base import PlacementProblem
from sensorjax.placement.batching import FullCoverBatching, PartialCoverBatching
from sensorjax.placement.family import PLACEMENT, PRODUCT
from sensorjax.placement.instances.extended import EXTENDED
from sensorjax.placement.rules.rule_set import RuleSet
from sensorjax.placement.rules.zones import Limits
from sensorjax.placement.verify import check_placement

_USUAL_ALPHA = 1e-3
"""Divided by the number of sites, it is so small that no number of sensors outweighs a target."""


class _Solvable(PlacementProblem):
    """A placement problem, joined to the family that solves it and to its check."""

    def _set_demand(self, field: Field, q: Numbers | Mapping[str, Numbers]) -> None:
        """The first step of each constructor."""
        self.field = ranged_field(field)
        self.q = demand(field, q)
        self.unit_q = checks.is_constant(self.q, 1)
        self.most_q = greatest_demand(self.q)

    @property
    def family(self) -> Family:  # pyright: ignore[reportIncompatibleVariableOverride]
        return EXTENDED if self.requirements else PLACEMENT

    def check(self, choice: Choice) -> Verdict:
        return check_placement(self, choice)


class MinCost(_Solvable):
    """The least cost at which each target is seen `q` times.

    Args:
        field: Who can see what.
        q: A scalar or, for points, one per target. With modalities, also a dictionary of those by
            modality; one that it leaves out is not wanted.
        separation: No new sensor stands closer than this to any other sensor.
        conflicts: Pairs of sites that may not both hold a sensor.
        existing: Sensors that are already there, and cost nothing: site indices or a boolean mask
            (of the first type), or counts of shape sites × types.
        forbidden: Sites that may hold no sensor: indices, a mask, or a mask of sites × types.
        capacity: The most sensors of a type at a site: a scalar, one per type, or sites × types.
        site_limit: The most sensors at a site: a scalar or one per site. Unless this or
            `capacity` is given, a site holds one sensor, or one for each direction.
        type_limit: The most sensors of a type in all: one per type, or a dictionary by name.
        limits: Pairs of some sites (indices or a mask) and the most new sensors among them.
        serves: The most weight that a site can serve: a scalar or one per site. All the weight
            must be served, and a target's may be split among the sites that see it.
        radio_range: The sensors must form one network, in which those at most this far apart are
            linked. A sensor may be placed only to relay.
        links: In place of `radio_range`, the pairs of sites that can talk.
        base: Base stations that are part of the network: coordinates or, with `links`, sites.
        share: Cover only this share of the weight, from 0 to 1. With `"reachable"`, cover every
            target that enough allowed sites see. By default, every target.

    Example:
        >>> field = sj.Field.from_matrix([[1, 1, 0], [0, 1, 1]], cost=[1, 5, 2])
        >>> float(sj.solve(sj.MinCost(field)).cost), float(sj.solve(sj.MinCost(field, q=2)).cost)
        (3.0, 8.0)
        >>> float(sj.solve(sj.MinCost(field, share=0.5)).cost)
        1.0
    """

    batching = FullCoverBatching()
    goal = "cost"

    def __init__(
        self,
        field: Field,
        *,
        q: Numbers | Mapping[str, Numbers] = 1,
        separation: Numbers = 0,
        conflicts: Numbers | None = None,
        existing: Numbers | None = None,
        forbidden: Numbers | None = None,
        capacity: Numbers | None = None,
        site_limit: Numbers | None = None,
        type_limit: Numbers | Mapping[str, float] | None = None,
        limits: Limits | None = None,
        serves: Numbers | None = None,
        radio_range: Numbers | None = None,
        links: Numbers | None = None,
        base: Numbers | None = None,
        share: Numbers | Literal["reachable"] | None = None,
    ) -> None:
        self._set_demand(field, q)
        self.rules = RuleSet.of(
            field,
            self.most_q,
            separation=separation,
            conflicts=conflicts,
            existing=existing,
            forbidden=forbidden,
            capacity=capacity,
            site_limit=site_limit,
            type_limit=type_limit,
            limits=limits,
            serves=serves,
            radio_range=radio_range,
            links=links,
            base=base,
            share=share,
        )

    @property
    def described_by(self) -> type[Description]:
        from sensorjax.placement.description.problems import CostDescription

        return CostDescription


class MaxCoverage(_Solvable):
    """The most weight seen `q` times for a cost of at most `budget`; among equals, the least cost.

    With modalities, a target counts once all of its demands are met.

    Args:
        field: Who can see what, and each target's weight.
        budget: The most that the new sensors may cost, or `None` for no limit.
        q, separation, conflicts, existing, forbidden: As for `MinCost`.
        capacity, site_limit, type_limit, limits, radio_range, links, base: As for `MinCost`.
        serves: The most weight that a site can serve. The objective is then the weight served, in
            which a target may count in part.

    Example:
        >>> field = sj.Field.from_matrix([[1, 0], [0, 1]], weights=[3, 7])
        >>> float(sj.solve(sj.MaxCoverage(field, budget=1)).objective)
        7.0
    """

    batching = PartialCoverBatching()
    goal = "coverage"
    maximise = True

    def __init__(
        self,
        field: Field,
        *,
        budget: Numbers | None = None,
        q: Numbers | Mapping[str, Numbers] = 1,
        separation: Numbers = 0,
        conflicts: Numbers | None = None,
        existing: Numbers | None = None,
        forbidden: Numbers | None = None,
        capacity: Numbers | None = None,
        site_limit: Numbers | None = None,
        type_limit: Numbers | Mapping[str, float] | None = None,
        limits: Limits | None = None,
        serves: Numbers | None = None,
        radio_range: Numbers | None = None,
        links: Numbers | None = None,
        base: Numbers | None = None,
    ) -> None:
        self._set_demand(field, q)
        self.rules = RuleSet.of(
            field,
            self.most_q,
            budget=budget,
            separation=separation,
            conflicts=conflicts,
            existing=existing,
            forbidden=forbidden,
            capacity=capacity,
            site_limit=site_limit,
            type_limit=type_limit,
            limits=limits,
            serves=serves,
            radio_range=radio_range,
            links=links,
            base=base,
        )

    @property
    def described_by(self) -> type[Description]:
        from sensorjax.placement.description.problems import CoverageDescription

        return CoverageDescription


class MinProduct(_Solvable):
    """Sen et al.'s GISM: the least (unseen targets + `alpha`) × sensors, with at least one sensor.

    Args:
        field: Who can see what. Costs and weights play no part.
        separation, conflicts: As for `MinCost`.
        alpha: By default 0.001 / sites, so that any full cover beats any partial one.
    """

    alpha: Float[AnyArray, ""]

    goal = "product"

    def __init__(
        self,
        field: Field,
        *,
        separation: Numbers = 0,
        conflicts: Numbers | None = None,
        alpha: Numbers | None = None,
    ) -> None:
        self._set_demand(field, 1)
        self.rules = RuleSet.of(field, self.most_q, separation=separation, conflicts=conflicts)
        if not field.target_set.is_listed:
            raise ValueError(
                "MinProduct counts unseen targets, and a region has no count: use MaxCoverage, or "
                "Field.on_grid."
            )
        if alpha is None:
            alpha = _USUAL_ALPHA / max(field.n_sites, 1)
        self.alpha = checks.amounts("alpha", alpha)

    @property
    def family(self) -> Family:
        return PRODUCT

    @property
    def described_by(self) -> type[Description]:
        from sensorjax.placement.description.problems import ProductDescription

        return ProductDescription

    @property
    def product_alpha(self) -> Float[AnyArray, ""]:
        return self.alpha

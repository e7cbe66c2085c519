"""What a placement is asked to achieve."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self, TypeVar

import equinox as eqx
import numpy as np
from jaxtyping import Bool, Float, Int

from sensorjax.core import checks
from sensorjax.core.arrays import AnyArray, Numbers, is_traced, namespace
from sensorjax.core.problem import Choice, Family, Problem
from sensorjax.core.relation import Relation
from sensorjax.core.solution import Verdict
from sensorjax.geometry.field import Field, ranged_field
from sensorjax.geometry.targets.base import Usable
from sensorjax.placement import arguments
from sensorjax.placement.batching import FullCoverBatching, PartialCoverBatching
from sensorjax.placement.family import PLACEMENT
from sensorjax.placement.instances.extended import EXTENDED
from sensorjax.placement.rules.base import PlacementRule, Restrictions
from sensorjax.placement.rules.conflicts import ListedConflicts
from sensorjax.placement.rules.directions import Directions
from sensorjax.placement.rules.forbidden import Forbidden
from sensorjax.placement.rules.network import Connected
from sensorjax.placement.rules.separation import Separation
from sensorjax.placement.rules.serves import Serves
from sensorjax.placement.rules.share import Share
from sensorjax.placement.rules.site_limits import SiteLimits
from sensorjax.placement.rules.type_limits import TypeLimits
from sensorjax.placement.rules.zones import Limits, Zones
from sensorjax.placement.verify import check_placement

R = TypeVar("R", bound=PlacementRule)


def _argument(name: str, default: object = None) -> Any:
    """A property for an argument that one of the rules holds."""
    return property(
        lambda self: next((getattr(r, name) for r in self.rules if hasattr(r, name)), default)
    )


class PlacementProblem(Problem):
    """The rules that all placement problems share. `MinCost` describes them."""

    field: Field
    q: Int[AnyArray, "targets modalities"]
    existing: Int[AnyArray, "sites types"] | None
    budget: Float[AnyArray, ""] | None
    rules: tuple[PlacementRule, ...]
    unit_q: bool = eqx.field(static=True)
    most_q: int = eqx.field(static=True)
    copies: int = eqx.field(static=True)
    """The most new sensors of one type that are of any use at one site."""

    goal: ClassVar[str]

    separation = _argument("separation", np.float64(0))
    conflicts = _argument("conflicts")
    forbidden = _argument("forbidden")
    capacity = _argument("capacity")
    site_limit = _argument("site_limit")
    type_limit = _argument("type_limit")
    limits = _argument("limits")
    share = _argument("share")
    serves = _argument("serves")
    radio_range = _argument("radio_range")
    links = _argument("links")
    base = _argument("base")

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
        field = ranged_field(field)
        self.field = field
        self.budget = None
        self.q = arguments.demand(field, q)
        self.unit_q = checks.is_constant(self.q, 1)
        self.most_q = checks.MOST if is_traced(self.q) else int(np.max(self.q, initial=0))
        self.existing = arguments.existing_counts(field, existing)
        site_limits = SiteLimits.of(field, capacity, site_limit)
        rules = (
            site_limits
            or Directions.of(field),  # first, since it raises the limit of one sensor at a site
            Separation.of(field, separation),
            ListedConflicts.of(field, conflicts),
            Forbidden.of(field, forbidden, self.existing),
            TypeLimits.of(field, type_limit),
            Zones.of(field, limits),
            Share.of(field, share),
            Serves.of(field, serves),
            Connected.of(field, radio_range, links, base),
        )
        self.rules = tuple(rule for rule in rules if rule is not None)
        self.copies = 1 if site_limits is None else max(min(site_limits.most, self.most_q), 1)
        if self.copies > 1 and not is_traced(per_site := self.restrictions().per_site):
            self.copies = min(self.copies, int(per_site.max(initial=1)))  # a separation allows one
        if self.copies == checks.MOST:
            raise ValueError("With a traced q, give a finite capacity or site_limit.")

    @property
    def family(self) -> Family:  # pyright: ignore[reportIncompatibleVariableOverride]
        return EXTENDED if self.requirements else PLACEMENT

    @property
    def requirements(self) -> tuple[str, ...]:
        return tuple(name for rule in self.rules if (name := rule.requirement))

    @property
    def weighs(self) -> bool:
        """Whether the targets' weights play a part."""
        return self.maximise or self.share is not None or self.serves is not None

    @property
    def reaches_all(self) -> bool:
        """Whether it asks for all the targets that can be reached, and no others."""
        return isinstance(self.share, str)

    def rule(self, kind: type[R]) -> R | None:
        return next((rule for rule in self.rules if isinstance(rule, kind)), None)

    def excused(self) -> Bool[AnyArray, " targets"] | None:
        """On points: the targets that a full cover may leave out."""
        if (share := self.rule(Share)) is None or not share.whole:
            return None
        restrictions = self.restrictions()
        if (connected := self.rule(Connected)) is not None:
            joinable = connected.joinable(self.field, restrictions)
            restrictions.limit(joinable[:, None] * np.int32(checks.MOST))
        return share.excused(self.field, self.q, restrictions)

    def restrictions(self) -> Restrictions:
        restrictions = Restrictions((self.field.n_sites, len(self.field.sensors)), self.existing)
        for rule in self.rules:
            rule.restrict(restrictions)
        return restrictions

    @property
    def conflict_mask(self) -> Relation | None:
        """Sites × sites: the pairs that may not both hold a sensor, if there are any."""
        return self.restrictions().conflicts

    def on_points(self, field: Field) -> Self:
        """The same rules for a field of points from `field.target_set`."""
        if field is self.field:
            return self
        q = namespace(self.q).broadcast_to(self.q, (field.n_targets, len(field.modalities)))
        return eqx.tree_at(lambda p: (p.field, p.q), self, (field, q))

    def listed(self, usable: Usable | None = None) -> Self:
        """The equivalent problem of points, if only the `usable` sensors may be placed."""
        return self.on_points(self.field.target_set.listed(weighted=self.weighs, usable=usable))

    def check(self, choice: Choice) -> Verdict:
        return check_placement(self, choice)


class MinCost(PlacementProblem):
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

    if TYPE_CHECKING:  # or checkers make up a constructor from the fields
        __init__ = PlacementProblem.__init__


class MaxCoverage(PlacementProblem):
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
        super().__init__(
            field,
            q=q,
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
        if budget is not None:
            self.budget = checks.amounts("budget", budget, infinite=True)


class MinProduct(PlacementProblem):
    """Sen et al.'s GISM: the least (unseen targets + `alpha`) × sensors, with at least one sensor.

    Args:
        field: Who can see what. Costs and weights play no part.
        separation, conflicts: As for `MinCost`.
        alpha: By default 0.001 / sites, so that any full cover beats any partial one.
    """

    alpha: Float[AnyArray, ""]

    goal = "product"
    family = PLACEMENT._replace(search=None)  # pyright: ignore

    def __init__(
        self,
        field: Field,
        *,
        separation: Numbers = 0,
        conflicts: Numbers | None = None,
        alpha: Numbers | None = None,
    ) -> None:
        super().__init__(field, separation=separation, conflicts=conflicts)
        if not field.target_set.is_listed:
            raise ValueError(
                "MinProduct counts unseen targets, and a region has no count: use MaxCoverage, or "
                "Field.on_grid."
            )
        self.alpha = checks.amounts(
            "alpha", 1e-3 / max(field.n_sites, 1) if alpha is None else alpha
        )

"""All the rules of one problem, as one object."""

from collections.abc import Iterable, Mapping
from typing import Literal, TypeVar

import equinox as eqx
from jaxtyping import Float, Int

from sensorjax.core import checks
from sensorjax.core.arrays import AnyArray, Numbers, is_traced
from sensorjax.core.text import plural
from sensorjax.core.vocabulary import Fix
from sensorjax.geometry.field import Field
from sensorjax.placement.arguments import existing_counts
from sensorjax.placement.rules.base import Obstacle, PlacementRule, SentenceContext
from sensorjax.placement.rules.conflicts import ListedConflicts
from sensorjax.placement.rules.directions import Directions
from sensorjax.placement.rules.forbidden import Forbidden
from sensorjax.placement.rules.network import Connected
from sensorjax.placement.rules.restrictions import Restrictions
from sensorjax.placement.rules.separation import Separation
from sensorjax.placement.rules.serves import Serves
from sensorjax.placement.rules.share import Share
from sensorjax.placement.rules.site_limits import LIMITS_OBSTACLE, SiteLimits
from sensorjax.placement.rules.type_limits import TypeLimits
from sensorjax.placement.rules.zones import Limits, Zones

R = TypeVar("R", bound=PlacementRule)

BUDGET_OBSTACLE = Obstacle("the budget", Fix("budget", "raise the budget"))


class RuleSet(eqx.Module):
    """The budget, the existing sensors, and the rules on where new ones may stand.

    It holds nothing of the targets, so it also serves any other field with the same sites.
    """

    budget: Float[AnyArray, ""] | None
    existing: Int[AnyArray, "sites types"] | None
    members: tuple[PlacementRule, ...]
    """The rules that were given, in the order in which they restrict."""
    shape: tuple[int, int] = eqx.field(static=True)
    """The numbers of sites and of types."""
    copies: int = eqx.field(static=True)
    """The most new sensors of one type that are of any use at one site."""

    @staticmethod
    def of(
        field: Field,
        most_q: int,
        *,
        budget: Numbers | None = None,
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
    ) -> "RuleSet":
        """Check the arguments that `MinCost` describes. No target needs over `most_q` sensors."""
        shape = (field.n_sites, len(field.sensors))
        held = existing_counts(field, existing)
        site_limits = SiteLimits.of(field, capacity, site_limit)
        rules = (
            Forbidden.of(field, forbidden, held),
            # It raises the limit of one sensor at a site, which a separation may lower again.
            site_limits or Directions.of(field),
            Separation.of(field, separation),
            ListedConflicts.of(field, conflicts),
            TypeLimits.of(field, type_limit),
            Zones.of(field, limits),
            Share.of(field, share),
            Serves.of(field, serves),
            Connected.of(field, radio_range, links, base),
        )
        members = tuple(rule for rule in rules if rule is not None)

        copies = 1
        if site_limits is not None and min(site_limits.most, most_q) > 1:
            per_site = _restrictions(shape, held, members).per_site
            copies = _useful_copies(min(site_limits.most, most_q), per_site)

        if budget is None:
            return RuleSet(None, held, members, shape, copies)
        most_cost = checks.amounts("budget", budget, infinite=True)
        return RuleSet(most_cost, held, members, shape, copies)

    @property
    def columns(self) -> int:
        """How many new sensors there are to choose from: each copy of each type at each site."""
        sites, types = self.shape
        return sites * types * self.copies

    def restrictions(self) -> Restrictions:
        """What the rules forbid, in the form that methods and bounds read."""
        return _restrictions(self.shape, self.existing, self.members)

    @property
    def requirements(self) -> tuple[str, ...]:
        """The names of the arguments that restrictions cannot express."""
        return tuple(rule.requirement for rule in self.members if rule.requirement)

    @property
    def obstacles(self) -> tuple[Obstacle, ...]:
        """The rules that may stand in the way of a cover, with no repeats."""
        obstacles = [rule.obstacle for rule in self.members if rule.obstacle]
        _, types = self.shape
        if types > 1:  # they vie for a site, even if no limit was given
            obstacles.append(LIMITS_OBSTACLE)
        return tuple(dict.fromkeys(obstacles))

    def sentences(self, *, unit: str, weight: str) -> list[str]:
        """A report's list of rules, with this `unit` of length and this name for the `weight`."""
        sentences = []
        if self.existing is not None and self.existing.any():
            sensors = plural(self.existing.sum(), "existing sensor")
            sentences.append(f"It starts from {sensors}, at no cost.")

        context = SentenceContext(self.shape[0], unit, weight)
        for rule in self.members:
            sentences += rule.sentences(context)
        return list(dict.fromkeys(sentences))


def find_rule(rules: Iterable[PlacementRule], kind: type[R]) -> R | None:
    """The rule of this class among some, or `None` if it was not given."""
    for rule in rules:
        if isinstance(rule, kind):
            return rule
    return None


def _restrictions(
    shape: tuple[int, int],
    existing: Int[AnyArray, "sites types"] | None,
    rules: Iterable[PlacementRule],
) -> Restrictions:
    restrictions = Restrictions(shape, existing)
    for rule in rules:
        rule.restrict(restrictions)
    return restrictions


def _useful_copies(wanted: int, per_site: Int[AnyArray, " sites"]) -> int:
    """As many as are `wanted`, unless no site has room for them, as under a separation."""
    copies = wanted
    if not is_traced(per_site):
        copies = min(wanted, int(per_site.max(initial=1)))
    if copies == checks.MOST:
        raise ValueError("With a traced q, give a finite capacity or site_limit.")
    return copies

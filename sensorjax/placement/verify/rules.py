"""Checks of the rules on where sensors stand. They read a rule's arguments, and call none of it.

Existing sensors may break a limit, but new ones may not add to the excess.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from sensorjax.core.text import number, plural
from sensorjax.core.vocabulary import Message, Vocabulary
from sensorjax.geometry.field import Field
from sensorjax.geometry.targets.base import Counts
from sensorjax.geometry.verify.pairs import too_close
from sensorjax.placement.rules.base import PlacementRule
from sensorjax.placement.rules.conflicts import ListedConflicts
from sensorjax.placement.rules.forbidden import Forbidden
from sensorjax.placement.rules.network import Connected
from sensorjax.placement.rules.rule_set import RuleSet, find_rule
from sensorjax.placement.rules.separation import Separation
from sensorjax.placement.rules.site_limits import SiteLimits
from sensorjax.placement.rules.type_limits import TypeLimits
from sensorjax.placement.rules.zones import Zones
from sensorjax.placement.verify.faults import TOLERANCE, fault_at_sites
from sensorjax.placement.verify.network import network_faults


class PlanToCheck(NamedTuple):
    """A plan's sensors, on their field."""

    field: Field
    counts: Counts
    """They include the existing sensors."""
    existing: Counts
    new: Counts
    cost: float
    """That of the new sensors."""
    links: Int[np.ndarray, "_ _"] | None
    """The links that the plan claims, if it claims any."""

    @staticmethod
    def of(
        field: Field, rules: RuleSet, counts: Counts, links: Int[np.ndarray, "..."] | None = None
    ) -> "PlanToCheck":
        existing = existing_sensors(rules)
        new = np.maximum(counts - existing, 0)
        costs = np.stack([np.broadcast_to(one.cost, len(counts)) for one in field.sensors], -1)
        cost = float((new * costs.astype(np.float64)).sum())
        return PlanToCheck(field, counts, existing, new, cost, links)


def rule_faults(rules: RuleSet, plan: PlanToCheck, tolerance: float = TOLERANCE) -> list[str]:
    """Each rule that a plan breaks. Its cost may pass the budget by the share `tolerance`.

    A share and a limit on service concern the targets, and are checked in `coverage.py`.
    """
    is_missing = np.any(plan.counts < plan.existing, axis=1)
    faults = fault_at_sites("An existing sensor is missing, or a count is negative, at", is_missing)
    faults += _crowding_faults(find_rule(rules.members, SiteLimits), plan)

    for kind, check in _CHECKS.items():
        if (rule := find_rule(rules.members, kind)) is not None:
            faults += check(rule, plan)

    if rules.budget is not None and plan.cost > float(rules.budget) * (1 + tolerance):
        faults.append(f"The cost {number(plan.cost)} is over the budget of {number(rules.budget)}.")
    return faults


def existing_sensors(rules: RuleSet) -> Counts:
    """The counts of the existing sensors, which are all 0 if none was given."""
    if rules.existing is None:
        return np.zeros(rules.shape, int)
    return np.asarray(rules.existing)


def same_direction(field: Field) -> Bool[np.ndarray, "types types"]:
    """Which types take each other's place at a site: those that see all round, or point one way."""
    angles = []
    for sensor in field.sensors:
        if sensor.azimuth is None:
            angles.append(-1.0)
        elif sensor.azimuth.ndim:  # it differs by site, and so equals no other
            angles.append(np.nan)
        else:
            angles.append(float(sensor.azimuth))
    return np.equal.outer(angles, angles) | np.eye(len(angles), dtype=bool)


def in_all_directions(field: Field, counts: Counts) -> Counts:
    """For each site and column, the sensors there of that column's type, wherever they point."""
    return counts @ np.equal.outer(field.type_of, field.type_of)


def _crowding_faults(limits: SiteLimits | None, plan: PlanToCheck) -> list[str]:
    """Without `limits`, a site may hold one sensor for each direction."""
    added = plan.new > 0
    if limits is None:
        is_crowded = np.any(added & (plan.counts @ same_direction(plan.field) > 1), axis=1)
    else:
        is_crowded = added.any(1) & (plan.counts.sum(1) > np.asarray(limits.site_limit))
    return fault_at_sites("There are more sensors than allowed at", is_crowded)


def _forbidden_faults(rule: Forbidden, plan: PlanToCheck) -> list[str]:
    is_forbidden = (plan.new > 0) & np.asarray(rule.forbidden)
    return fault_at_sites("A sensor is forbidden at", np.any(is_forbidden, axis=1))


def _capacity_faults(rule: SiteLimits, plan: PlanToCheck) -> list[str]:
    is_over = in_all_directions(plan.field, plan.counts) > np.asarray(rule.capacity)
    return fault_at_sites(
        "A type's capacity is passed at", np.any(is_over & (plan.new > 0), axis=1)
    )


def _type_limit_faults(rule: TypeLimits, plan: PlanToCheck) -> list[str]:
    is_over = in_all_directions(plan.field, plan.counts).sum(0) > np.asarray(rule.type_limit)
    types = np.flatnonzero(is_over & plan.new.any(0))
    if not len(types):
        return []
    return [Message(lambda words: f"There are too many sensors of {words.types(types)}.")]


def _separation_faults(rule: Separation, plan: PlanToCheck) -> list[str]:
    if not rule.separation > 0:
        return []
    per_site = plan.counts.sum(1)
    close = too_close(plan.field, np.flatnonzero(per_site > 0), float(rule.separation))
    shared = np.flatnonzero(per_site > 1)  # two sensors at one site are no distance apart
    pairs = np.vstack([close, np.column_stack([shared, shared])])
    return _pair_faults(pairs, "stand closer than the separation", plan)


def _conflict_faults(rule: ListedConflicts, plan: PlanToCheck) -> list[str]:
    listed = np.asarray(rule.conflicts)
    is_used = plan.counts.sum(1) > 0
    return _pair_faults(listed[is_used[listed].all(1)], "are listed as conflicting", plan)


def _pair_faults(pairs: Int[np.ndarray, "pairs 2"], wrong: str, plan: PlanToCheck) -> list[str]:
    """A fault for the first of these pairs of sites that has a new sensor, if any has."""
    has_new = plan.new.sum(1) > 0
    pairs = pairs[has_new[pairs].any(1)]
    if not len(pairs):
        return []
    if len(pairs) > 1:
        wrong += f", as do {plural(len(pairs) - 1, 'more pair')}"
    first, second = pairs[0]

    def wording(words: Vocabulary) -> str:
        return f"The sensors at sites {words.site_id(first)} and {words.site_id(second)} {wrong}."

    return [Message(wording)]


def _zone_faults(rule: Zones, plan: PlanToCheck) -> list[str]:
    new = plan.new.sum(1)
    over = [(sites, most) for sites, most in rule.limits if new[sites].sum() > most]
    if not over:
        return []
    sites, most = over[0]
    used = sites[new[sites] > 0]
    excess = f"There are {plural(new[sites].sum(), 'new sensor')} where the limit is {most:,}"
    others = f"; likewise in {plural(len(over) - 1, 'more zone')}" if len(over) > 1 else ""
    return [Message(lambda words: f"{excess}: at {words.sites(used)}{others}.")]


def _network_faults(rule: Connected, plan: PlanToCheck) -> list[str]:
    return network_faults(plan.field, rule, plan.counts.sum(1) > 0, plan.links)


_CHECKS: dict[type[PlacementRule], Callable[[Any, PlanToCheck], list[str]]] = {
    Forbidden: _forbidden_faults,
    SiteLimits: _capacity_faults,
    TypeLimits: _type_limit_faults,
    Separation: _separation_faults,
    ListedConflicts: _conflict_faults,
    Zones: _zone_faults,
    Connected: _network_faults,
}
"""The check of each kind of rule, in the order in which faults are listed."""

"""Finding the targets that stand in the way of a cover, for concrete and for traced input."""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from sensorjax.core.arrays import AnyArray, is_traced, namespace
from sensorjax.core.bits import Flags
from sensorjax.geometry.field import Field
from sensorjax.placement.base import PlacementProblem
from sensorjax.placement.model import Model
from sensorjax.placement.notes import Cause, Shortfall, first_few


class _Suspect(NamedTuple):
    """A cause, and the targets for which it holds."""

    cause: Cause
    targets: Flags


def find_shortfall(
    points: PlacementProblem, model: Model, covered: Flags, reachable: Flags, *, timed_out: bool
) -> Shortfall:
    """The targets that stand in the way, by the first cause that holds for any.

    An attempt has `covered` some targets, and all the allowed sensors would cover the `reachable`.
    """
    xp = namespace(points, covered)
    if xp is np and covered.count() == covered.length and not timed_out:  # the usual case, quickly
        return Shortfall.of(Cause.NOTHING)

    cause = int(Cause.NOTHING)
    missed = Flags.of(np.zeros(covered.length, bool))
    for suspect in reversed(_suspects(points, model, covered, reachable, timed_out)):
        holds = suspect.targets.any()
        cause = xp.where(holds, int(suspect.cause), cause)
        missed = suspect.targets.where(holds, missed)

    named = _to_name(missed)
    if model.partial or not points.field.n_targets:
        radii = [xp.asarray(np.inf, float)] * len(named)
    else:
        radii = _radii_to_reach(points, named)
    return Shortfall(xp.asarray(cause, np.int32), missed.count(), named, xp.stack(radii))


def _to_name(targets: Flags) -> Int[AnyArray, " named"]:
    if is_traced(targets):  # one is enough for a lane, and costs next to nothing
        return targets.first()[None]
    return first_few(np.flatnonzero(targets.dense()))


def _suspects(
    points: PlacementProblem, model: Model, covered: Flags, reachable: Flags, timed_out: bool
) -> list[_Suspect]:
    """The possible causes. Those that hold whatever the method and the time come first."""
    in_range = permitted = reachable
    if model.allowed is not None:
        xp = namespace(points, covered)
        everywhere = np.full(points.rules.shape, points.copies, np.int32)
        if points.existing is not None:
            everywhere = xp.maximum(everywhere, points.existing)
        in_range = permitted = _satisfied(points, model, everywhere)
        if points.forbidden is not None:
            permitted = _satisfied(points, model, xp.where(points.forbidden, 0, everywhere))

    out_of_reach = [_Suspect(Cause.RANGE, ~in_range), _Suspect(Cause.FORBIDDEN, ~permitted)]
    if model.partial:
        return [_Suspect(Cause.TIME, ~covered)] if timed_out else out_of_reach
    last_cause = Cause.TIME if timed_out else Cause.RULES
    return [*out_of_reach, _Suspect(Cause.RULES, ~reachable), _Suspect(last_cause, ~covered)]


def _satisfied(
    points: PlacementProblem, model: Model, counts: Int[AnyArray, "sites types"]
) -> Flags:
    """The targets that these sensors cover, or that need not be covered."""
    covered = points.covered_by(counts)
    return Flags.of(covered if model.left_out is None else covered | model.left_out)


def _radii_to_reach(
    points: PlacementProblem, targets: Int[AnyArray, " named"]
) -> list[Float[AnyArray, ""]]:
    allowed = _allowed_sites(points)
    radii = []
    for target in targets:
        q = 1
        if points.most_q > 1:
            q = namespace(points.q, target).asarray(points.q)[target].max()
        sites_needed = -(-q // points.copies)
        radii.append(points.field.radius_to_reach(target, sites_needed, allowed))
    return radii


def _allowed_sites(problem: PlacementProblem) -> Bool[AnyArray, " sites"] | None:
    """The sites where some type is not forbidden, or `None` if nothing is."""
    return None if problem.forbidden is None else ~problem.forbidden.all(1)


def radius_for_all(problem: PlacementProblem) -> float:
    """The least radius at which every target has enough sensors in range, if all sites are full."""
    restrictions = problem.restrictions()
    room = np.asarray(restrictions.site_room)
    if (spare := restrictions.spare) is not None:
        room = np.minimum(room, np.asarray(spare).clip(0).sum(1))
    held = np.minimum(room + np.asarray(restrictions.existing).sum(1), problem.most_q)

    sites = np.arange(problem.field.n_sites).repeat(held)  # one entry for each sensor
    return problem.field.target_set.radius_to_reach_all(sites, np.asarray(problem.q).max(1))


def in_places(
    shortfall: Shortfall, problem: PlacementProblem, rows: Field, *, is_full_cover: bool
) -> Shortfall:
    """Restate a shortfall of `rows` for lines and areas, whose rows mean nothing to a reader.

    It then names places, and the radius that would reach everything.
    """
    target_set = problem.field.target_set
    places = target_set.places_of(rows, shortfall.targets)
    if places is None:
        return shortfall

    xp = namespace(shortfall)
    radius = np.inf
    if xp is np and is_full_cover and shortfall.cause == Cause.RANGE:
        allowed = _allowed_sites(problem)
        sites = np.arange(rows.n_sites) if allowed is None else np.flatnonzero(allowed)
        sites_needed = -(-problem.most_q // problem.copies)
        radius = target_set.radius_to_reach_all(sites, np.array([sites_needed]))
    return dataclasses.replace(
        shortfall, places=places, radii=xp.full_like(shortfall.radii, radius)
    )

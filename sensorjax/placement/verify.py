"""`verify` for placements: NumPy float64, from the problem's inputs, with no code of any solver."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Bool, Float, Int

from sensorjax.core.arrays import Numbers, is_traced
from sensorjax.core.problem import Choice
from sensorjax.core.solution import Solution, Verdict, claim_faults
from sensorjax.core.text import named, number, place_text, plural
from sensorjax.geometry.field import Field
from sensorjax.geometry.verify.pairs import sightings, too_close
from sensorjax.placement import verify_requirements as requirements
from sensorjax.placement.arguments import demand
from sensorjax.placement.solution import Placement

if TYPE_CHECKING:
    from sensorjax.placement.problem import PlacementProblem


def check_placement(problem: PlacementProblem, plan: Choice) -> Verdict:
    """`plan` is a `Placement`, or a bare one: a mask of sites, site indices, or counts by type."""
    field = problem.field
    shape = (field.n_sites, len(field.sensors))
    existing = np.zeros(shape, int) if problem.existing is None else np.asarray(problem.existing)
    claims = plan if isinstance(plan, Placement) else None
    counts = plan_counts(plan, shape)
    faults = []
    if claims is not None and np.any(broken := (np.asarray(claims.counts) != counts).any(1)):
        faults.append(f"A count is not a whole number of sensors at {_some('site', broken)}.")
    if claims is not None and np.any(differs := np.asarray(claims.selected) != counts.any(1)):
        faults.append(f"selected and counts disagree at {_some('site', differs)}.")
        counts = np.where(
            differs[:, None], (counts.sum(1) == 0)[:, None] * np.eye(1, shape[1]), counts
        )
        counts = counts.astype(int)

    new = np.maximum(counts - existing, 0)
    costs = np.stack([np.broadcast_to(s.cost, shape[0]) for s in field.sensors], -1)
    cost = float((new * costs.astype(np.float64)).sum())
    covered = _covered(problem, counts)  # for a region, an empty list
    # A plan found in float32 added its costs in float32.
    narrow = claims is not None and np.asarray(claims.objective).dtype != np.float64
    tolerance = 1e-5 if narrow else 1e-9
    faults += _limit_faults(problem, counts, existing) + _conflict_faults(problem, counts, new)
    faults += requirements.zone_faults(problem, new)
    if requirements.is_linked(problem):
        links = claims.links if claims is not None and claims.valid else None
        faults += requirements.network_faults(problem, counts, links)
    if problem.budget is not None and cost > float(problem.budget) * (1 + tolerance):
        faults.append(f"The cost {number(cost)} is over the budget of {number(problem.budget)}.")

    if problem.goal != "product":
        weigh = _on_points if field.target_set.is_listed else _on_region
        weight, holes = weigh(problem, counts, covered, claims)
        objective = weight if problem.maximise else cost
        faults = faults + holes
    else:
        objective = float(((~covered).sum() + vars(problem)["alpha"]) * counts.sum())
        if not counts.any():
            faults.append("There must be at least one sensor.")

    if claims is not None:
        faults += claim_faults(claims, objective, maximise=problem.maximise)
        if claims.valid and not abs(float(claims.cost) - cost) <= 10 * tolerance * cost:
            faults.append(f"The cost is {number(cost)}, not {number(claims.cost)}.")
        if np.any(turned := _turned(field, claims) & (counts > 0)):
            faults.append(
                f"A sensor's direction is not its own at {_some('site', np.sum(turned, 1) > 0)}."
            )
        listed = claims.valid and field.target_set.is_listed
        if listed and np.any(wrong := np.asarray(claims.covered) != covered):
            faults.append(f"covered is wrong about {_some('target', wrong)}.")
    return Verdict(objective, tuple(faults))


def _turned(field: Field, claims: Placement) -> Bool[np.ndarray, "sites types"] | bool:
    if all(sensor.fov is None for sensor in field.sensors):
        return False
    return ~np.isclose(claims.azimuths, field.azimuths, rtol=0, atol=1e-3, equal_nan=True)


def served_weight(problem: PlacementProblem, counts: np.ndarray) -> float:
    """The most weight that these sensors can serve, for a problem with `serves`."""
    points = problem if problem.field.target_set.is_listed else problem.listed(counts > 0)
    return _on_points(points, counts, _covered(points, counts), None)[0]


def _on_points(
    problem: PlacementProblem, counts: np.ndarray, covered: np.ndarray, claims: Placement | None
) -> tuple[float, list[str]]:
    """The weight that is covered or served, and a fault if that is too little."""
    weights = np.asarray(problem.field.weights, np.float64)
    faults = []
    weight = offered = float(weights[covered].sum())
    if problem.serves is not None:
        seen = requirements.seen_by_site(problem.field, counts)
        serves = np.asarray(problem.serves)
        asked = np.asarray(problem.q).any(1)
        due = weights * (covered & asked)
        weight = requirements.most_served(seen, due, serves)
        if claims is not None and claims.valid and claims.served is not None:
            faults += requirements.service_faults(claims.served, seen, due, serves, weight)
        weight += float(weights[~asked].sum())
    if problem.maximise:
        return weight, faults
    if "share" in problem.requirements:
        return weight, faults + _share_faults(problem, weight, float(weights.sum()), 0)
    missed = ~covered
    if problem.share is not None and missed.any():
        missed &= (
            requirements.can_be_covered(problem, missed) if problem.reaches_all else weights > 0
        )
    if missed.any():
        faults.append(f"Too few sensors see {_some('target', missed)}.")
    return weight, faults + _overload_faults(weight, offered, 0)


def _on_region(
    problem: PlacementProblem, counts: np.ndarray, covered: np.ndarray, claims: Placement | None
) -> tuple[float, list[str]]:
    """The same for a region. Its weight is worked out only if it plays a part."""

    field = problem.field
    q = np.asarray(problem.q)[0]
    faults = []
    assert field.region is not None
    whole = not problem.maximise and problem.share is None
    if whole and (hole := uncovered_point(field, counts, problem.q)) is not None:
        faults.append(f"Too few sensors see the point {place_text(hole)}.")
    if not problem.weighs:
        return math.nan, faults
    weight = offered = field.target_set.covered_weight(counts, q)
    rounding = field.region.rounding
    if problem.serves is not None:
        # A flow needs the pieces into which the plan's sensors cut the region. Those come from the
        # field, so their weight is checked here, in all and for each site.
        pieces = problem.listed(counts > 0)
        met = _covered(pieces, counts)
        weights = np.asarray(pieces.field.weights)
        weight = _on_points(pieces, counts, met, None)[0]
        sums = [(weights[met].sum(), offered)]
        if len(field.modalities) == 1:
            by_site = weights @ requirements.seen_by_site(pieces.field, counts)
            alone = np.arange(field.n_sites)[:, None]
            sites = np.flatnonzero(counts.any(1))
            sums += [
                (by_site[s], field.target_set.covered_weight(counts * (alone == s))) for s in sites
            ]
        if any(abs(ours - theirs) > 2 * rounding for ours, theirs in sums):
            faults.append("The pieces of the region do not add up, so its service is not checked.")
    if problem.maximise:
        agrees = claims is not None and abs(float(claims.objective) - weight) <= rounding
        return float(claims.objective) if claims is not None and agrees else weight, faults
    if problem.share is not None and not problem.reaches_all:
        total = field.target_set.covered_weight(0 * counts, 0 * q)
        return weight, faults + _share_faults(problem, weight, total, rounding)
    if problem.reaches_all and uncovered_point(field, counts, problem.q) is not None:
        most = field.target_set.covered_weight(requirements.fullest_plan(problem), q)
        if offered < most - rounding:
            faults.append(f"It covers {number(offered)}, and {number(most)} can be reached.")
    return weight, faults + _overload_faults(weight, offered, rounding)


def _share_faults(
    problem: PlacementProblem, weight: float, total: float, rounding: float
) -> list[str]:
    wanted = float(problem.share) * total
    if weight >= wanted * (1 - requirements.TOLERANCE) - rounding:
        return []
    verb = "covers" if problem.serves is None else "serves"
    return [
        f"It {verb} a weight of {number(weight)}, and a share of {100 * problem.share:g}% is "
        f"{number(wanted)}."
    ]


def _overload_faults(served: float, offered: float, rounding: float) -> list[str]:
    if served >= offered * (1 - requirements.TOLERANCE) - rounding:
        return []
    return [f"Its sites can serve only {number(served)} of a weight of {number(offered)}."]


def uncovered_point(field: Field, plan: Choice, q: Numbers = 1) -> Float[np.ndarray, " 2"] | None:
    """Look for a hole in a plan for a region. This is the check that `verify` makes.

    Args:
        field: A field whose targets are a region.
        plan: A `Placement`, or a choice as `evaluate` takes it.
        q: How many sensors must see each point.

    Returns:
        A point that fewer than `q` sensors see, or `None` if there is none.
    """
    if not isinstance(field, Field) or field.region is None:
        raise ValueError("field has no region: for points, see field.depth(plan.counts).")
    if is_traced(field, plan, q):
        raise ValueError("uncovered_point runs on the host: call it outside jit and vmap.")

    counts = plan_counts(plan, (field.n_sites, len(field.sensors)))
    return field.target_set.uncovered_point(counts, demand(field, q))


def plan_counts(plan: Choice, shape: tuple[int, ...]) -> Int[np.ndarray, "sites types"]:
    return _claimed_counts(plan, shape) if isinstance(plan, Solution) else _bare_counts(plan, shape)


def _claimed_counts(plan: Solution, shape: tuple[int, ...]) -> Int[np.ndarray, "sites types"]:
    if not isinstance(plan, Placement):
        raise ValueError(f"This problem needs a Placement, not a {type(plan).__name__}.")
    if np.ndim(plan.status):
        raise ValueError(
            "This is a batch of plans: verify each, as plans[i], with its own problem."
        )
    if np.shape(plan.counts) != shape or np.shape(plan.selected) != shape[:1]:
        raise ValueError(
            f"The plan's counts have shape {np.shape(plan.counts)}, and the problem has {shape} "
            "sites × types: verify a plan with the problem that it solves."
        )
    return np.rint(np.nan_to_num(plan.counts)).clip(-1, 2**40).astype(int)


def _bare_counts(plan: Choice, shape: tuple[int, ...]) -> Int[np.ndarray, "sites types"]:
    array = np.asarray(plan)
    (sites, types) = shape
    if array.shape == shape and array.dtype.kind in "biu":
        return array.astype(int)
    is_mask = array.dtype == bool and array.shape == (sites,)
    is_list = array.ndim == 1 and (array.dtype.kind in "iu" or not array.size)
    if types > 1 or not (is_mask or (is_list and np.all((array >= 0) & (array < sites)))):
        raise ValueError(
            f"plan has shape {array.shape} and dtype {array.dtype}: give a Placement, counts of "
            f"shape {shape} or, with one type, a mask or indices of the {sites} sites."
        )
    counts = array if is_mask else np.bincount(array.astype(int), minlength=sites)
    return counts.astype(int)[:, None]


def _covered(problem: PlacementProblem, counts: np.ndarray) -> Bool[np.ndarray, " targets"]:
    field = problem.field
    depth = np.zeros((field.n_targets, len(field.modalities)), int)
    for kind, column in enumerate(counts.T):
        sites = np.flatnonzero(column > 0)
        for modality in range(depth.shape[1]):
            depth[:, modality] += sightings(field, sites, kind, modality) @ column[sites]
    return (depth < np.asarray(problem.q)).sum(1) == 0


def _limit_faults(problem: PlacementProblem, counts: np.ndarray, existing: np.ndarray) -> list[str]:
    """Existing sensors may pass a limit; new ones may not add to the excess."""
    added = counts > existing
    type_of = problem.field.type_of
    of_type = counts @ np.equal.outer(type_of, type_of)  # in all of its directions
    if problem.site_limit is None:
        crowded = (added & (counts @ requirements.same_direction(problem.field) > 1)).any(1)
    else:
        crowded = added.any(1) & (counts.sum(1) > np.asarray(problem.site_limit))
    broken = {
        "An existing sensor is missing, or a count is negative, at": (counts < existing).any(1),
        "There are more sensors than allowed at": crowded,
    }
    if problem.forbidden is not None:
        broken["A sensor is forbidden at"] = (added & np.asarray(problem.forbidden)).any(1)
    if problem.capacity is not None:
        broken["A type's capacity is passed at"] = (added & (of_type > problem.capacity)).any(1)
    faults = [f"{text} {_some('site', where)}." for text, where in broken.items() if where.any()]
    if problem.type_limit is not None:
        over = added.any(0) & (of_type.sum(0) > np.asarray(problem.type_limit))
        faults += [f"There are too many sensors of {_some('type', over)}."] if over.any() else []
    return faults


def _conflict_faults(problem: PlacementProblem, counts: np.ndarray, new: np.ndarray) -> list[str]:
    held = counts.sum(1) > 0
    fresh = new.sum(1) > 0
    faults = []
    pairs = {}
    if problem.separation > 0:
        stacked = np.flatnonzero(counts.sum(1) > 1)
        close = too_close(problem.field, np.flatnonzero(held), float(problem.separation))
        pairs["stand closer than the separation"] = np.vstack([close, np.c_[stacked, stacked]])
    if problem.conflicts is not None:
        listed = np.asarray(problem.conflicts)
        pairs["are listed as conflicting"] = listed[held[listed].all(1)]
    for text, found in pairs.items():
        if len(found := found[fresh[found].any(1)]):
            more = f", as do {plural(len(found) - 1, 'more pair')}" if len(found) > 1 else ""
            faults.append(f"The sensors at sites {found[0, 0]} and {found[0, 1]} {text}{more}.")
    return faults


def _some(noun: str, mask: Bool[np.ndarray, " n"]) -> str:
    return named(noun, np.flatnonzero(mask))

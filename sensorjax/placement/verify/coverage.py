"""The check of what a plan covers and serves, and of whether that is enough."""

import itertools
import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse

from sensorjax.core.arrays import Csr, Numbers, is_traced
from sensorjax.core.problem import Choice
from sensorjax.core.text import number, place_text
from sensorjax.geometry.field import Field
from sensorjax.geometry.targets.base import Counts
from sensorjax.placement.arguments import demand
from sensorjax.placement.base import PlacementProblem
from sensorjax.placement.solution import Placement
from sensorjax.placement.verify.choices import plan_counts
from sensorjax.placement.verify.faults import TOLERANCE, fault_of_targets
from sensorjax.placement.verify.reach import can_be_covered, fullest_plan
from sensorjax.placement.verify.service import most_served, seen_by_site, service_faults

Covered = Bool[np.ndarray, " targets"]

_LEAST_GROUPS = 8
"""The pieces of up to so many sites are weighed for each site by itself."""


class Coverage(NamedTuple):
    """What a plan achieves."""

    weight: float
    """What it covers or, with `serves`, serves. It may be NaN if weight plays no part."""
    covered: Covered | None
    """Exact shapes list no targets."""
    faults: list[str]


def check_coverage(problem: PlacementProblem, counts: Counts, claims: Placement | None) -> Coverage:
    """Work out what a plan achieves. `claims` is the plan as a solution, if it is one."""
    covered = problem.field.target_set.covered_targets(counts, problem.q)
    if covered is None:  # with no list to look through, the targets are swept
        return _on_shapes(problem, counts, claims)
    return _on_points(problem, counts, covered, claims)


def covered_targets(problem: PlacementProblem, counts: Counts) -> Covered:
    """The point targets that enough sensors see, in every modality."""
    covered = problem.field.target_set.covered_targets(counts, problem.q)
    assert covered is not None
    return covered


def served_weight(problem: PlacementProblem, counts: Counts) -> float:
    """The most weight that these sensors can serve, for a problem with `serves`."""
    points = problem.listed(counts > 0)
    weight, _ = _served(points, counts, covered_targets(points, counts), None)
    return weight


def uncovered_point(field: Field, plan: Choice, q: Numbers = 1) -> Float[np.ndarray, " 2"] | None:
    """Look for a hole in a plan for a region. This is the check that `verify` makes.

    Args:
        field: A field whose targets are a region.
        plan: A `Placement`, or a choice as `evaluate` takes it.
        q: How many sensors must see each point.

    Returns:
        A point that fewer than `q` sensors see, or `None` if there is none.
    """
    if not isinstance(field, Field) or field.target_set.words.is_counted:
        raise ValueError("field has no region: for points, see field.depth(plan.counts).")
    if is_traced(field, plan, q):
        raise ValueError("uncovered_point runs on the host: call it outside jit and vmap.")

    counts = plan_counts(plan, (field.n_sites, len(field.sensors)))
    return field.target_set.uncovered_point(counts, demand(field, q))


def _on_points(
    problem: PlacementProblem, counts: Counts, covered: Covered, claims: Placement | None
) -> Coverage:
    weights = np.asarray(problem.field.weights, np.float64)
    covered_weight = float(weights[covered].sum())
    weight = covered_weight
    faults = []
    if problem.serves is not None:
        weight, faults = _served(problem, counts, covered, claims)

    if "share" in problem.requirements:
        faults += _share_faults(problem, weight, float(weights.sum()), 0)
    elif not problem.maximise:
        missed = _wrongly_missed(problem, ~covered)
        faults += fault_of_targets("Too few sensors see", problem.field, missed)
        faults += _overload_faults(weight, covered_weight, 0)
    return Coverage(weight, covered, faults)


def _wrongly_missed(problem: PlacementProblem, missed: Covered) -> Covered:
    """Those of the `missed` targets that a full cover may not leave out."""
    if problem.share is None or not missed.any():
        return missed
    if problem.reaches_all:
        return can_be_covered(problem, missed)
    return missed & (np.asarray(problem.field.weights) > 0)


def _served(
    problem: PlacementProblem, counts: Counts, covered: Covered, claims: Placement | None
) -> tuple[float, list[str]]:
    """The most weight of point targets that a plan can serve, and the faults in its own account.

    A target that needs no sensor needs no service either, and counts in full.
    """
    field = problem.field
    weights = np.asarray(field.weights, np.float64)
    serves = np.asarray(problem.serves)
    needs_sensors = np.asarray(problem.q).any(1)
    due = weights * (covered & needs_sensors)
    seen = seen_by_site(field, counts)
    claimed = claims.served if claims is not None and claims.valid else None
    most = most_served(seen, due, serves, claimed)

    faults = []
    if claimed is not None:
        faults = service_faults(field, claimed, seen, due, serves, most)
    return most + float(weights[~needs_sensors].sum()), faults


def _on_shapes(problem: PlacementProblem, counts: Counts, claims: Placement | None) -> Coverage:
    """The shapes' weight is worked out only if it plays a part."""
    shapes = problem.field.target_set
    q = np.asarray(problem.q)
    faults = []
    if not problem.maximise and problem.share is None:
        hole = shapes.uncovered_point(counts, q)
        if hole is not None:
            faults.append(f"Too few sensors see the point {place_text(hole)}.")
    if not problem.weighs:
        return Coverage(math.nan, None, faults)

    covered_weight = shapes.covered_weight(counts, q)
    weight = covered_weight
    if problem.serves is not None:
        weight, wrong_pieces = _served_in_pieces(problem, counts, covered_weight)
        faults += wrong_pieces

    if problem.maximise:
        if claims is not None and abs(float(claims.objective) - weight) <= shapes.rounding:
            weight = float(claims.objective)  # two ways to add up an area agree only so far
    elif problem.share is not None and not problem.reaches_all:
        faults += _share_faults(problem, weight, shapes.total_weight(), shapes.rounding)
    else:
        if problem.reaches_all:
            faults += _unreached_faults(problem, counts, covered_weight)
        faults += _overload_faults(weight, covered_weight, shapes.rounding)
    return Coverage(weight, None, faults)


def _served_in_pieces(
    problem: PlacementProblem, counts: Counts, covered_weight: float
) -> tuple[float, list[str]]:
    """The most weight of exact shapes that a plan can serve, and a fault if that is in doubt.

    A flow needs the pieces into which the plan's sensors cut the shapes. Those come from the field,
    so their weight is checked here, in all and for each group of sites that share no piece.
    """
    field = problem.field
    shapes = field.target_set
    pieces = problem.listed(counts > 0)
    weights = np.asarray(pieces.field.weights)
    covered = covered_targets(pieces, counts)
    served, _ = _served(pieces, counts, covered, None)

    errors = [weights[covered].sum() - covered_weight]
    if len(field.modalities) == 1:
        seen = seen_by_site(pieces.field, counts)
        by_site = weights @ seen
        for sites in _groups_apart(seen, np.flatnonzero(counts.any(1))):
            alone = np.zeros_like(counts)
            alone[sites] = counts[sites]
            errors.append(by_site[sites].sum() - shapes.covered_weight(alone))

    if np.any(np.abs(errors) > 2 * shapes.rounding):
        return served, ["The pieces of the region do not add up, so its service is not checked."]
    return served, []


def _groups_apart(seen: Csr, sites: Int[np.ndarray, " used"]) -> list[Int[np.ndarray, " _"]]:
    """These sites in a few groups, within each of which no two see the same piece.

    Weighing a group sweeps all the shapes, so a group for each site would take quadratic time.
    """
    columns = seen[:, sites]
    overlap = sparse.csr_array(columns.T @ columns)
    group = np.full(len(sites), -1)
    for site in range(len(sites)):
        neighbours = overlap.indices[overlap.indptr[site] : overlap.indptr[site + 1]]
        taken = set(group[neighbours].tolist())
        choices = itertools.count(site % _LEAST_GROUPS)
        group[site] = next(choice for choice in choices if choice not in taken)
    return [sites[group == one] for one in np.unique(group)]


def _unreached_faults(problem: PlacementProblem, counts: Counts, weight: float) -> list[str]:
    """A fault if other sensors could cover more of the shapes than this `weight`."""
    shapes = problem.field.target_set
    q = np.asarray(problem.q)
    if shapes.uncovered_point(counts, q) is None:
        return []
    most = shapes.covered_weight(fullest_plan(problem), q)
    if weight >= most - shapes.rounding:
        return []
    return [f"It covers {number(weight)}, and {number(most)} can be reached."]


def _share_faults(
    problem: PlacementProblem, weight: float, total: float, rounding: float
) -> list[str]:
    wanted = float(problem.share) * total
    if weight >= wanted * (1 - TOLERANCE) - rounding:
        return []
    verb = "covers" if problem.serves is None else "serves"
    return [
        f"It {verb} a weight of {number(weight)}, and a share of {100 * problem.share:g}% is "
        f"{number(wanted)}."
    ]


def _overload_faults(served: float, covered: float, rounding: float) -> list[str]:
    if served >= covered * (1 - TOLERANCE) - rounding:
        return []
    return [f"Its sites can serve only {number(served)} of a weight of {number(covered)}."]

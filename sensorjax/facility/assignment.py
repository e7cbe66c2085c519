"""Which sensor serves which target, and what each sensor is worth."""

import dataclasses
import math

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from sensorjax.core.arrays import TOLERANCE, is_traced
from sensorjax.core.problem import Choice, Problem
from sensorjax.core.relation import take
from sensorjax.cover.extended.service import rebalance, switch_all
from sensorjax.facility.impact.problem import MinImpact
from sensorjax.facility.problem import FacilityProblem, at_radius
from sensorjax.facility.radius.problem import MinRadius
from sensorjax.geometry.field import Field
from sensorjax.geometry.nearest import Distances, Neighbours, distances_of
from sensorjax.geometry.targets.base import Counts
from sensorjax.placement.problem import PlacementProblem
from sensorjax.placement.rules.serves import Serves
from sensorjax.placement.verify import plan_counts

PerSite = Float[np.ndarray, " sites"]


@dataclasses.dataclass(frozen=True)
class Assignment:
    """What `assign` returns. A region lists no targets, so there the first three are empty.

    Attributes:
        sensor: The site of each target's nearest sensor among those that see it, or -1.
        distance: How far that is: infinite if there is none, and NaN in a field with no distances.
        depth: How many sensors see each target. With several modalities, targets × modalities.
        load: The weight of the targets whose `sensor` each site is. In a region, a place that
            several sensors see is shared equally among them. With `serves`, the weight that it
            serves, which may come from targets that are nearer to a full site.
        loss: The weight that would no longer be covered, or served, if each site alone failed. For
            `MinImpact`, the rise in the objective.
    """

    sensor: Int[np.ndarray, " targets"]
    distance: Float[np.ndarray, " targets"]
    depth: Int[np.ndarray, " targets *modalities"]
    load: PerSite
    loss: PerSite


def assign(problem: Problem, plan: Choice) -> Assignment:
    """Each target's sensor, and each sensor's load and what its failure would lose.

    Among equally near sensors, the lowest site wins. For `MinRadius`, sensors see as far as the
    least radius at which this plan covers every target.

    Args:
        problem: A `MinCost`, `MaxCoverage`, `MinProduct`, `MinRadius` or `MinImpact`.
        plan: A `Placement`, or a choice as `evaluate` takes it. It need not be valid.

    Returns:
        For each target its `sensor`, `distance` and `depth`, and for each site its `load` and
        `loss`.

    Example:
        >>> field = sj.Field(sites=[[0, 0], [4, 0]], targets=[[1, 0], [6, 0], [9, 0]], radius=3)
        >>> found = sj.assign(sj.MaxCoverage(field), [0, 1])
        >>> found.sensor.tolist(), found.depth.tolist(), found.loss.tolist()
        ([0, 1, -1], [2, 1, 0], [0.0, 1.0])
    """
    if not isinstance(problem, PlacementProblem | FacilityProblem):
        raise ValueError(
            f"problem is a {type(problem).__name__}: assign takes a problem that places sensors on "
            "a field, such as MinCost(field), and then its plan."
        )
    if is_traced(problem, plan):
        raise ValueError("assign runs on the host: call it outside jit and vmap.")
    field = problem.field
    q = np.asarray(problem.q)
    counts = plan_counts(plan, np.shape(field.costs)).clip(0)
    radius = problem.check(plan).objective if isinstance(problem, MinRadius) else math.inf
    if not field.target_set.is_listed:
        return _in_region(problem, at_radius(field, radius), counts)

    options = np.arange(counts.size).repeat(counts.ravel())
    sites = options // len(field.sensors)
    distances = distances_of(field, options)
    among = np.ones(len(options), bool)
    rows = np.arange(q.size)
    limit = radius * (1 + TOLERANCE)
    depth = distances.count(among, limit, rows).reshape(q.shape)
    # A site matters to a row only if it is among the first q + its own sensors.
    most = np.maximum(q.ravel(), 1) + counts.sum(1).max(initial=0)
    pairs = distances.nearest(among, most, rows).within(limit)
    sensor, distance = _nearest(distances, pairs, sites, q.shape)
    load = np.bincount(sensor + 1, np.asarray(field.weights), field.n_sites + 1)[1:].astype(float)
    if isinstance(problem, MinImpact):
        loss = _impact_losses(problem, pairs, sites, sensor)
    else:
        seen = sparse.csr_array(
            (np.ones(len(pairs.column), int), sites[pairs.column], pairs.start),
            (q.size, field.n_sites),
        )
        load, loss = _loads_and_losses(problem, field, counts, seen, depth, load)
    return Assignment(
        sensor,
        distance if field.has_distances else np.where(sensor < 0, np.inf, np.nan),
        depth if len(field.modalities) > 1 else depth[:, 0],
        load,
        loss,
    )


def _nearest(
    distances: Distances, pairs: Neighbours, sites: Int[np.ndarray, " sensors"], shape: tuple
) -> tuple[Int[np.ndarray, " targets"], Float[np.ndarray, " targets"]]:
    """In whichever modality. A row whose whole list is one tie may have a lower site beyond it."""
    distance = pairs.kth(1)
    column = np.full(len(pairs.counts), -1)
    column[pairs.counts > 0] = pairs.column[pairs.start[:-1][pairs.counts > 0]]
    tied = np.flatnonzero((pairs.counts > 1) & (pairs.kth(pairs.counts) == distance))
    ties = distances.within(np.ones(len(sites), bool), distance[tied], tied)
    column[tied] = ties.column[ties.start[:-1]]
    sensor = np.r_[sites, -1][column].reshape(shape)
    distance = distance.reshape(shape)
    best = np.arange(shape[0]), np.lexsort((sensor, distance))[:, 0]
    return sensor[best], distance[best]


def _loads_and_losses(
    problem: PlacementProblem | FacilityProblem,
    field: Field,
    counts: Counts,
    seen: sparse.csr_array,
    depth: Int[np.ndarray, "targets modalities"],
    load: PerSite,
) -> tuple[PerSite, PerSite]:
    """On a `field` of points. `seen` is rows × sites: how many of a site's sensors see a row. The
    `load` stands unless the sites have a limit on it."""
    seen = sparse.csr_array(seen, copy=True)
    seen.sum_duplicates()
    entries = seen.tocoo()
    spare = depth - problem.q
    weights = np.asarray(field.weights, float)
    target = entries.row // depth.shape[1]
    covered = (spare < 0).sum(1) == 0
    vital = (entries.data > spare.ravel()[entries.row]) & covered[target]
    lost = sparse.csr_array(
        (np.ones(vital.sum(), bool), (entries.col[vital], target[vital])), (len(load), len(depth))
    )
    serves = problem.rule(Serves) if isinstance(problem, PlacementProblem) else None
    if serves is None:
        return load, lost @ weights
    due = covered & np.asarray(problem.q).any(1)
    load = np.asarray(serves.served(field, counts, due).sum(0), float)
    service = serves.service(field, np.arange(len(depth)), np.flatnonzero(counts))
    flow = service.flow(np.zeros(0, bool), weights * due)
    loss = np.zeros(len(load))
    before = flow.served
    lacking = np.zeros(len(depth), np.int32)
    for site in np.unique(service.site):  # off and on again, which moves little of the flow
        servers = np.flatnonzero(service.site == site).astype(np.uint32)
        for off in (1, 0):
            lacking[lost.indices[lost.indptr[site] : lost.indptr[site + 1]]] = off
            switch_all(flow, servers, lacking)
            rebalance(flow)
            loss[site] += off * (before - flow.served)
    return load, np.where(loss > 100 * flow.negligible, loss, 0)


def _impact_losses(
    problem: MinImpact,
    pairs: Neighbours,
    sites: Int[np.ndarray, " sensors"],
    sensor: Int[np.ndarray, " targets"],
) -> PerSite:
    weights = np.asarray(problem.field.weights, float)
    most = np.inf if problem.undetected is None else problem.undetected
    others = pairs.where(sites[pairs.column] != sensor[pairs.row])
    now, then = (np.minimum(found.kth(1), most) for found in (pairs, others))
    hit = (sensor >= 0) & (weights > 0)
    rise = weights[hit] / weights.sum() * (then[hit] - now[hit])
    return np.bincount(sensor[hit], rise, problem.field.n_sites).astype(float)


def _in_region(
    problem: PlacementProblem | FacilityProblem, field: Field, counts: Counts
) -> Assignment:
    modalities = len(field.modalities)
    faces = field.target_set.listed(weighted=True, usable=counts > 0)
    options = np.flatnonzero(counts)
    sensors = sparse.csr_array(
        (counts.ravel()[options], (np.arange(len(options)), options // len(field.sensors))),
        (len(options), field.n_sites),
    )
    seen = sparse.csr_array(take(faces.covers, slice(None), options).to_scipy() @ sensors)
    depth = np.reshape(seen.sum(1), (-1, modalities))
    weights = np.asarray(faces.weights, float)
    load = (weights / depth.sum(1).clip(1)).repeat(modalities) @ seen
    nothing = np.zeros(0, int)
    by_site = _loads_and_losses(problem, faces, counts, seen, depth, load)
    return Assignment(nothing, np.zeros(0), nothing, *by_site)

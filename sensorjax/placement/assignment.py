"""Which sensor serves which target, and what each sensor is worth."""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse

from sensorjax.core.arrays import TOLERANCE, is_traced
from sensorjax.core.problem import Choice, Problem
from sensorjax.core.relation import take
from sensorjax.cover.extended.service import rebalance, switch_all
from sensorjax.geometry.field import Field
from sensorjax.geometry.nearest import (
    Distances,
    Neighbours,
    distances_of,
    nearest_columns,
    options_of,
)
from sensorjax.geometry.targets.base import Counts
from sensorjax.geometry.targets.distances import at_radius
from sensorjax.placement.base import PlacingProblem
from sensorjax.placement.rules.serves import Serves
from sensorjax.placement.verify import plan_counts

PerSite = Float[np.ndarray, " sites"]

_NEGLIGIBLE_LOSS = 100
"""A loss of up to so many of a flow's negligible amounts is rounding, and counts as none."""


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
    if not isinstance(problem, PlacingProblem):
        raise ValueError(
            f"problem is a {type(problem).__name__}: assign takes a problem that places sensors on "
            "a field, such as MinCost(field), and then its plan."
        )
    if is_traced(problem, plan):
        raise ValueError("assign runs on the host: call it outside jit and vmap.")
    counts = plan_counts(plan, problem.rules.shape).clip(0)
    radius = problem.radius_of(plan)

    # Two algorithms part here: a point has a nearest sensor, and a piece of a shape has not.
    if problem.field.target_set.is_listed:
        return _assign_points(problem, counts, radius)
    return _assign_shapes(problem, counts, radius)


class _Sightings(NamedTuple):
    """What a plan sees of a field of points."""

    field: Field
    counts: Counts
    by_site: sparse.csr_array
    """Rows × sites: how many of a site's sensors see a row. Far sites may be left out."""
    depth: Int[np.ndarray, "targets modalities"]


def _assign_points(problem: PlacingProblem, counts: Counts, radius: float) -> Assignment:
    field = problem.field
    q = np.asarray(problem.q)
    options = options_of(counts)
    sites = options // len(field.sensors)
    distances = distances_of(field, options)

    every_sensor = np.ones(len(options), bool)
    rows = np.arange(q.size)
    limit = radius * (1 + TOLERANCE)
    depth = distances.count(every_sensor, limit, rows).reshape(q.shape)
    # A site matters to a row only if it is among the first q + its own sensors.
    most = np.maximum(q.ravel(), 1) + counts.sum(1).max(initial=0)
    pairs = distances.nearest(every_sensor, most, rows).within(limit)

    sensor, distance = _nearest_sites(distances, pairs, sites, len(field.modalities))
    if not field.has_distances:
        distance = np.where(sensor < 0, np.inf, np.nan)
    is_seen = sensor >= 0
    weights = np.asarray(field.weights)[is_seen]
    load = np.bincount(sensor[is_seen], weights, field.n_sites).astype(float)

    loss = problem.site_losses(pairs, sites, sensor)
    if loss is None:
        entries = (np.ones(len(pairs.column), int), sites[pairs.column], pairs.start)
        by_site = sparse.csr_array(entries, (q.size, field.n_sites))
        load, loss = _loads_and_losses(problem, _Sightings(field, counts, by_site, depth), load)

    if len(field.modalities) == 1:
        depth = depth[:, 0]
    return Assignment(sensor, distance, depth, load, loss)


def _assign_shapes(problem: PlacingProblem, counts: Counts, radius: float) -> Assignment:
    field = at_radius(problem.field, radius)
    modalities = len(field.modalities)
    pieces = field.target_set.listed(weighted=True, usable=counts > 0)

    options = np.flatnonzero(counts)
    entries = (np.arange(len(options)), options // len(field.sensors))
    to_sites = sparse.csr_array((counts.ravel()[options], entries), (len(options), field.n_sites))
    by_site = sparse.csr_array(take(pieces.covers, slice(None), options).to_scipy() @ to_sites)
    depth = np.reshape(by_site.sum(1), (-1, modalities))

    weight_per_sensor = np.asarray(pieces.weights, float) / depth.sum(1).clip(1)
    load = weight_per_sensor.repeat(modalities) @ by_site
    load, loss = _loads_and_losses(problem, _Sightings(pieces, counts, by_site, depth), load)
    nothing = np.zeros(0, int)
    return Assignment(nothing, np.zeros(0), nothing, load, loss)


def _nearest_sites(
    distances: Distances, pairs: Neighbours, sites: Int[np.ndarray, " sensors"], modalities: int
) -> tuple[Int[np.ndarray, " targets"], Float[np.ndarray, " targets"]]:
    """The site of each target's nearest sensor in any modality, or -1, and how far away it is."""
    distance = pairs.kth(1)
    column = nearest_columns(pairs)

    # A row whose whole list is one tie may have a lower site beyond it.
    tied = np.flatnonzero((pairs.counts > 1) & (pairs.kth(pairs.counts) == distance))
    ties = distances.within(np.ones(len(sites), bool), distance[tied], tied)
    column[tied] = nearest_columns(ties)

    site = np.append(sites, -1)[column].reshape(-1, modalities)
    distance = distance.reshape(-1, modalities)
    targets = np.arange(len(site))
    modality = np.lexsort((site, distance))[:, 0]
    return site[targets, modality], distance[targets, modality]


def _loads_and_losses(
    problem: PlacingProblem, seen: _Sightings, load: PerSite
) -> tuple[PerSite, PerSite]:
    """Each site's load and loss. The given `load` stands unless the sites have a limit on it."""
    spare = seen.depth - np.asarray(problem.q)
    covered = (spare < 0).sum(1) == 0
    lost = _lost_targets(seen, spare, covered)
    serves = problem.rule(Serves)
    if serves is None:
        return load, lost @ np.asarray(seen.field.weights, float)

    due = covered & np.asarray(problem.q).any(1)
    load = np.asarray(serves.served(seen.field, seen.counts, due).sum(0), float)
    return load, _service_losses(serves, seen, due, lost)


def _lost_targets(
    seen: _Sightings,
    spare: Int[np.ndarray, "targets modalities"],
    covered: Bool[np.ndarray, " targets"],
) -> sparse.csr_array:
    """Sites × targets: the `covered` ones that have too few `spare` sensors to lose a site."""
    by_site = sparse.csr_array(seen.by_site, copy=True)
    by_site.sum_duplicates()
    entries = by_site.tocoo()

    targets, modalities = spare.shape
    target = entries.row // modalities
    is_vital = (entries.data > spare.ravel()[entries.row]) & covered[target]
    pairs = (entries.col[is_vital], target[is_vital])
    return sparse.csr_array((np.ones(is_vital.sum(), bool), pairs), (seen.field.n_sites, targets))


def _service_losses(
    serves: Serves, seen: _Sightings, due: Bool[np.ndarray, " targets"], lost: sparse.csr_array
) -> PerSite:
    """Switch each site off and on again, which moves little of the flow."""
    field = seen.field
    service = serves.service(field, np.arange(field.n_targets), np.flatnonzero(seen.counts))
    flow = service.flow(np.zeros(0, bool), np.asarray(field.weights, float) * due)
    with_all = flow.served

    loss = np.zeros(field.n_sites)
    lacking = np.zeros(field.n_targets, np.int32)
    for site in np.unique(service.site):
        servers = np.flatnonzero(service.site == site).astype(np.uint32)
        uncovered = lost.indices[lost.indptr[site] : lost.indptr[site + 1]]

        lacking[uncovered] = 1
        switch_all(flow, servers, lacking)
        rebalance(flow)
        loss[site] = with_all - flow.served

        lacking[uncovered] = 0
        switch_all(flow, servers, lacking)
        rebalance(flow)
    return np.where(loss > _NEGLIGIBLE_LOSS * flow.negligible, loss, 0)

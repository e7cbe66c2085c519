"""Which sensor serves which target, and what each sensor is worth."""

import dataclasses

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from sensorjax.core.arrays import TOLERANCE, is_traced
from sensorjax.core.problem import Choice, Problem
from sensorjax.core.progress import step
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
from sensorjax.placement.losses.by_site import site_losses
from sensorjax.placement.losses.sightings import PerSite, Sightings
from sensorjax.placement.rules.network import Connected
from sensorjax.placement.rules.serves import Serves
from sensorjax.placement.verify import plan_counts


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
            `MinImpact`, the rise in the objective. In a network, the sensors that it cuts off from
            every base fail with it. With no base, only the part that then does most is left.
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
    with step("working out each sensor's load and loss"):
        if problem.field.target_set.is_listed:
            return _assign_points(problem, counts, radius)
        return _assign_shapes(problem, counts, radius)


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
        if problem.rule(Connected) is None:  # one site fails at a time, so far ones do not matter
            entries = (np.ones(len(pairs.column), int), sites[pairs.column], pairs.start)
            by_site = sparse.csr_array(entries, (q.size, field.n_sites))
            seen = Sightings(field, counts, q, by_site, depth)
        else:
            seen = Sightings.of(field, counts, q)
        load, loss = _loads_and_losses(problem, seen, load)

    if len(field.modalities) == 1:
        depth = depth[:, 0]
    return Assignment(sensor, distance, depth, load, loss)


def _assign_shapes(problem: PlacingProblem, counts: Counts, radius: float) -> Assignment:
    field = at_radius(problem.field, radius)
    modalities = len(field.modalities)
    pieces = field.target_set.listed(weighted=True, usable=counts > 0)
    seen = Sightings.of(pieces, counts, np.asarray(problem.q))

    weight_per_sensor = seen.weights / seen.depth.sum(1).clip(1)
    load = weight_per_sensor.repeat(modalities) @ seen.by_site
    load, loss = _loads_and_losses(problem, seen, load)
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
    problem: PlacingProblem, seen: Sightings, load: PerSite
) -> tuple[PerSite, PerSite]:
    """Each site's load and loss. The given `load` stands unless the sites have a limit on it."""
    serves = problem.rule(Serves)
    if serves is not None:
        load = np.asarray(serves.served(seen.field, seen.counts, seen.is_due).sum(0), float)
    return load, site_losses(seen, serves, problem.rule(Connected))

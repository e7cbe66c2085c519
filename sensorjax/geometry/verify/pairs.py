"""What `verify` asks about a field's points. Each part of the field answers by its own check."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse
from scipy.spatial import KDTree

from sensorjax.geometry.pairs import PairIndices, PairMask, PairsToCheck
from sensorjax.geometry.verify import straight

if TYPE_CHECKING:  # a field's targets call these checks
    from sensorjax.geometry.field import Field

_TOLERANCE = 1e-9


def sightings(
    field: Field,
    sites: Int[np.ndarray, " chosen"],
    kind: int = 0,
    modality: int = 0,
    among: Bool[np.ndarray, " targets"] | None = None,
) -> sparse.csr_array:
    """Targets × `sites`: 1 where a sensor of this type, at that site, sees the target.

    Rows that are not `among` those wanted may be left empty.
    """
    shape = (field.n_targets, len(sites))
    radius = field.sensors[kind].range_for(field.modalities[modality])
    if radius is None or 0 in shape:
        return sparse.csr_array(shape, dtype=np.int64)
    reach = np.broadcast_to(np.asarray(radius, np.float64), field.n_sites)[sites]
    metric = field.sensing.metric.for_type(modality, kind)
    boxes = _boxes(field, sites)
    target, position = metric.check_in_range(field.places, sites, reach * (1 + _TOLERANCE), boxes)

    seen = np.ones(len(target), bool) if among is None else among[target]
    if field.sensing.is_filtered(field.sensors):
        seen[seen] = _passes_filters(field, kind, target[seen], sites[position[seen]])
    ones = np.ones(np.count_nonzero(seen), np.int64)
    return sparse.csr_array((ones, (target[seen], position[seen])), shape=shape)


def _boxes(field: Field, sites: Int[np.ndarray, " chosen"]) -> Float[np.ndarray, "chosen 4"] | None:
    """For each of these sites, a box outside which it sees nothing, if some filter has one."""
    for one in field.sensing.filters:
        if (boxes := one.check_boxes()) is not None:
            return boxes[sites]
    return None


def _passes_filters(field: Field, kind: int, target: PairIndices, site: PairIndices) -> PairMask:
    places = field.places
    site_points = np.asarray(places.sites, np.float64)
    target_points = np.asarray(places.targets, np.float64)
    seen = np.ones(len(site), bool)
    for one in (field.sensing.wedge_of(field.sensors[kind]), *field.sensing.filters):
        if one is not None and seen.any():
            left = site[seen]
            pairs = PairsToCheck(places.space, left, site_points[left], target_points[target[seen]])
            seen[seen] = one.check_mask(pairs)
    return seen


def depths(
    field: Field, counts: Int[np.ndarray, "sites types"]
) -> Int[np.ndarray, "targets modalities"]:
    """How many of a plan's sensors see each target."""
    depth = np.zeros((field.n_targets, len(field.modalities)), int)
    for kind, column in enumerate(counts.T):
        sites = np.flatnonzero(column > 0)
        for modality in range(len(field.modalities)):
            depth[:, modality] += sightings(field, sites, kind, modality) @ column[sites]
    return depth


def distance_to_qth(
    field: Field,
    counts: Int[np.ndarray, "sites types"],
    q: Int[np.ndarray, " targets"],
    modality: int,
) -> Float[np.ndarray, " targets"]:
    """The distance from each target to the `q`-th nearest of a plan's sensors that see it.

    It is 0 where `q` is 0, and infinite where too few see the target.
    """
    most = int(q.max(initial=0))
    found = []
    for kind, column in enumerate(counts.T):
        sites = np.flatnonzero(column).repeat(column[column > 0].clip(max=most))
        target, position = _nearest_candidates(field, sites, kind, modality, most)
        found.append([target, sites[position]])
    target, site = np.concatenate(found, axis=1)
    distances = field.sensing.metric.check_distances(field.places, target, site)

    order = np.lexsort((distances, target))
    rank = 1 + np.arange(len(order)) - np.searchsorted(target[order], target[order])
    qth = order[rank == q[target[order]]]
    result = np.where(q > 0, np.inf, 0)
    result[target[qth]] = distances[qth]
    return result


def _nearest_candidates(
    field: Field, sites: Int[np.ndarray, " placed"], kind: int, modality: int, most: int
) -> tuple[PairIndices, PairIndices]:
    """Targets, and positions in `sites` that see them. The `most` nearest that do are included."""
    radius = field.sensors[kind].range_for(field.modalities[modality])
    is_unlimited = radius is not None and bool(np.isinf(radius).all())
    if not (is_unlimited and field.sees_discs and len(sites)):
        distinct, index = np.unique(sites, return_inverse=True)
        return sightings(field, distinct, kind, modality)[:, index].nonzero()

    centres = np.asarray(field.sites, np.float64)[sites]
    targets = np.asarray(field.targets, np.float64)
    if field.geographic:
        centres = straight.on_unit_sphere(centres)
        targets = straight.on_unit_sphere(targets)
    count = min(most + 1, len(sites))  # one more, in case rounding has swapped two
    _, position = KDTree(centres).query(targets, count)
    return np.arange(field.n_targets).repeat(count), np.ravel(position)


def too_close(
    field: Field, sites: Int[np.ndarray, " chosen"], separation: float
) -> Int[np.ndarray, "pairs 2"]:
    """The pairs among `sites`, lower index first, that stand closer than `separation`."""
    if not len(sites):
        return np.zeros((0, 2), int)
    reach = separation * (1 - _TOLERANCE)
    points = np.asarray(field.sites, np.float64)[sites]
    first, second = straight.candidates(field.space, points, points, np.full(len(sites), reach))
    close = straight.lengths(field.space, points[first], points[second]) < reach
    close &= sites[first] < sites[second]
    return np.stack([sites[first[close]], sites[second[close]]], -1)

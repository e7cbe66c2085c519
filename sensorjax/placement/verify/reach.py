"""For the check of `share="reachable"`: what the sites that the rules allow could cover."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int
from scipy import sparse

from sensorjax.geometry.targets.base import Counts
from sensorjax.geometry.verify.pairs import sightings, too_close
from sensorjax.placement.base import PlacementProblem
from sensorjax.placement.rules.network import Connected
from sensorjax.placement.verify.network import are_among, components, links_among
from sensorjax.placement.verify.rules import existing_sensors, in_all_directions, same_direction


class _Allowance(NamedTuple):
    """How many new sensors each site could take, if it alone took any."""

    by_type: Counts
    in_all: Int[np.ndarray, " sites"]


def can_be_covered(
    problem: PlacementProblem, among: Bool[np.ndarray, " targets"]
) -> Bool[np.ndarray, " targets"]:
    """Those `among` the targets that the sensors which suit each best would cover."""
    field = problem.field
    by_type, in_all = _allowance(problem)
    existing = existing_sensors(problem.rules)
    sites = np.flatnonzero((by_type + existing).any(1))

    depth = np.zeros((field.n_targets, len(field.modalities)), int)
    for modality in range(len(field.modalities)):
        new = sparse.csr_array((field.n_targets, len(sites)), dtype=np.int64)
        for kind in range(len(field.sensors)):
            seen = sightings(field, sites, kind, modality, among)
            depth[:, modality] += seen @ existing[sites, kind]
            new = sparse.csr_array(new + seen * by_type[None, sites, kind])
        new.data = np.minimum(new.data, in_all[sites][new.indices])
        depth[:, modality] += new.sum(1)
    return among & (depth >= np.asarray(problem.q)).all(1)


def fullest_plan(problem: PlacementProblem) -> Counts:
    """Sensors that cover all of a region that can be covered.

    Where a site cannot hold all that might count, it gets those of the longest range.
    """
    new, room = _allowance(problem)
    if np.max(problem.q) > 1:
        sites = np.arange(len(room))
        longest_range = problem.field.ranges.max(2)
        for kind in np.argsort(-longest_range, axis=1, kind="stable").T:
            new[sites, kind] = np.minimum(new[sites, kind], room)
            room = room - new[sites, kind]
    return new + existing_sensors(problem.rules)


def _allowance(problem: PlacementProblem) -> _Allowance:
    """What each site could take, up to as many sensors as any target needs."""
    enough = int(np.max(problem.q, initial=1))
    existing = existing_sensors(problem.rules)
    in_all = _room_at_sites(problem, existing)
    by_type = _room_by_type(problem, existing, in_all).clip(0, enough)

    if (network := problem.rule(Connected)) is not None:
        is_held = existing.sum(1) > 0
        has_room = by_type.sum(1) > 0
        by_type[_cut_off_sites(problem, network, is_held, has_room)] = 0
    return _Allowance(by_type, in_all.clip(0, enough))


def _room_at_sites(problem: PlacementProblem, existing: Counts) -> Int[np.ndarray, " sites"]:
    if problem.site_limit is None:
        limit = len(np.unique(same_direction(problem.field), axis=0))  # one for each direction
    else:
        limit = np.asarray(problem.site_limit)
    if problem.separation > 0:
        limit = np.minimum(limit, 1)
    room = limit - existing.sum(1)

    is_held = existing.sum(1) > 0
    if is_held.any():
        first, second = _conflicting_pairs(problem, np.arange(len(room))).T
        room[first[is_held[second]]] = 0
        room[second[is_held[first]]] = 0
    for sites, most in problem.limits or ():
        if most == 0:
            room[sites] = 0
    return room


def _room_by_type(
    problem: PlacementProblem, existing: Counts, at_sites: Int[np.ndarray, " sites"]
) -> Counts:
    field = problem.field
    of_type = in_all_directions(field, existing)
    room = np.broadcast_to(at_sites[:, None], existing.shape)
    if problem.site_limit is None:
        room = np.minimum(room, 1 - existing @ same_direction(field))
    if problem.forbidden is not None:
        room = np.where(problem.forbidden, 0, room)
    if problem.capacity is not None:
        room = np.minimum(room, problem.capacity - of_type)
    if problem.type_limit is not None:
        room = np.minimum(room, np.asarray(problem.type_limit) - of_type.sum(0))
    return room


def _conflicting_pairs(
    problem: PlacementProblem, sites: Int[np.ndarray, " some"]
) -> Int[np.ndarray, "pairs 2"]:
    """The pairs among these sites that are too close, and all the listed conflicts."""
    pairs = [np.zeros((0, 2), int)]
    if problem.separation > 0:
        pairs.append(too_close(problem.field, sites, float(problem.separation)))
    if problem.conflicts is not None:
        pairs.append(problem.conflicts)
    return np.vstack(pairs)


def _cut_off_sites(
    problem: PlacementProblem,
    network: Connected,
    is_held: Bool[np.ndarray, " sites"],
    has_room: Bool[np.ndarray, " sites"],
) -> Int[np.ndarray, " some"]:
    """The sites that no chain of allowed sites joins to a base station or an existing sensor."""
    stations = np.ones(network.stations, bool)
    is_fixed = np.concatenate([is_held, stations])
    if not is_fixed.any():  # the network may then start anywhere
        return np.zeros(0, int)
    nodes = np.flatnonzero(np.concatenate([is_held | has_room, stations]))
    is_new = ~is_fixed[nodes]

    # Two new sensors that conflict make no link.
    links = links_among(problem.field, network, nodes)
    conflicts = _conflicting_pairs(problem, nodes[is_new])
    is_barred = is_new[links].all(1) & are_among(nodes[links], conflicts, len(is_fixed))

    component = components(links[~is_barred], len(nodes))
    return nodes[~np.isin(component, component[~is_new])]

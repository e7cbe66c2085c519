"""Each site's loss, under the rules that make a failure lose more than the site sees."""

import numpy as np
from jaxtyping import Bool
from scipy.sparse import csgraph

from sensorjax.geometry.field import Field
from sensorjax.placement.losses.covered import CoveredBySubtrees, lost_with_each_site
from sensorjax.placement.losses.served import ServedBySubtrees, SwitchedFlow
from sensorjax.placement.losses.sightings import PerSite, Sightings
from sensorjax.placement.losses.tree import NO_SITE, FailureTree
from sensorjax.placement.rules.network import Connected
from sensorjax.placement.rules.serves import Serves

_SUM_ROUNDING = 1e-13
"""Two sums of the same weights, in different orders, differ by less than this share."""


def site_losses(seen: Sightings, serves: Serves | None, network: Connected | None) -> PerSite:
    """The weight that would no longer be covered, or served, if each site alone failed."""
    if network is not None and seen.counts.any():
        return _losses_in_network(seen, serves, network)
    if serves is not None:
        return SwitchedFlow(seen, serves).lost_with_each_site()
    return lost_with_each_site(seen)


def _losses_in_network(seen: Sightings, serves: Serves | None, network: Connected) -> PerSite:
    """Only the sensors that still reach a base count or, with no base, those of the best part."""
    tree = _failure_tree(network, seen.field, seen.counts.sum(1) > 0)
    sensors = tree.is_sensor
    is_joined = np.isin(np.arange(seen.field.n_sites), tree.site[sensors])
    if seen.counts[~is_joined].any():  # the plan is not valid, and these are cut off already
        seen = Sightings.of(seen.field, seen.counts * is_joined[:, None], seen.q)

    if serves is None:
        subtrees = CoveredBySubtrees(seen, tree)
        rounding = 0.0
    else:
        flow = SwitchedFlow(seen, serves)
        subtrees = ServedBySubtrees(flow, tree)
        rounding = flow.rounding

    lost = subtrees.lost_without()
    if not network.stations:
        total = lost[0]  # the root is a sensor, whose subtree has them all
        best_part = np.zeros(len(tree))
        np.maximum.at(best_part, tree.parent[~sensors], subtrees.kept_alone()[~sensors])
        beyond_best_part = total - best_part
        beyond_best_part[beyond_best_part <= _SUM_ROUNDING * total] = 0
        lost = np.minimum(lost, beyond_best_part)

    loss = np.zeros(seen.field.n_sites)
    loss[tree.site[sensors]] = lost[sensors]
    return np.where(loss > rounding, loss, 0)


def _failure_tree(
    network: Connected, field: Field, selected: Bool[np.ndarray, " sites"]
) -> FailureTree:
    """Its root is the base stations or, without any, a sensor of the largest connected set."""
    links = network.graph(field, selected)
    sites = np.flatnonzero(selected)
    if network.stations:
        return FailureTree.of(links, np.append(sites, NO_SITE), root=len(sites))
    _, component = csgraph.connected_components(links)
    in_largest = component == np.bincount(component).argmax()
    return FailureTree.of(links, sites, root=int(in_largest.argmax()))

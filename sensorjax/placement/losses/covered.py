"""Losses of covered weight."""

import numpy as np
from jaxtyping import Bool, Int
from scipy import sparse

from sensorjax.placement.losses.sightings import PerSite, Sightings
from sensorjax.placement.losses.tree import FailureTree, PerNode

Entries = Int[np.ndarray, " entries"]


def lost_with_each_site(seen: Sightings) -> PerSite:
    """The weight of the covered targets that have too few spare sensors to lose each site."""
    by_site = sparse.csr_array(seen.by_site, copy=True)
    by_site.sum_duplicates()
    entries = by_site.tocoo()

    spare = seen.spare
    targets, modalities = spare.shape
    target = entries.row // modalities
    is_vital = (entries.data > spare.ravel()[entries.row]) & seen.is_due[target]
    pairs = (entries.col[is_vital], target[is_vital])
    lost = sparse.csr_array((np.ones(is_vital.sum(), bool), pairs), (seen.field.n_sites, targets))
    return lost @ seen.weights


class CoveredBySubtrees:
    """What each subtree's sensors mean to the covered weight, for all of the subtrees at once.

    Going up the tree, a target's count of sensors changes only at those sensors, and where the
    paths from two of them meet. So only those nodes are looked at, however deep the tree is.
    """

    def __init__(self, seen: Sightings, tree: FailureTree) -> None:
        self.seen = seen
        self.tree = tree
        self.q = np.broadcast_to(seen.q, seen.depth.shape)
        modalities = seen.depth.shape[1]

        nodes = np.flatnonzero(tree.is_sensor)
        entries = sparse.coo_array(seen.by_site[:, tree.site[nodes]])
        row = entries.row.astype(np.int64)
        node = nodes[entries.col]
        # One number stands for a row or a target, and a node, so that one sort orders both.
        sensors = np.sort((row * len(tree) + node).repeat(entries.data.astype(int)))

        target = row // modalities
        own = np.unique((target * len(tree) + node)[seen.is_due[target]])
        target, meeting = self._meetings(*np.divmod(own, len(tree)))
        self.target, self.node = np.divmod(np.union1d(own, target * len(tree) + meeting), len(tree))

        rows = self.target[:, None] * modalities + np.arange(modalities)[None]
        first = np.searchsorted(sensors, rows * len(tree) + self.node[:, None])
        end = np.searchsorted(sensors, rows * len(tree) + tree.end[self.node][:, None])
        self.inside = end - first
        """How many sensors in the subtree of each `node` see its `target`."""

    def lost_without(self) -> PerNode:
        """The weight that is no longer covered if each subtree fails."""
        return self._weight_where(np.asarray((self.inside > self.seen.spare[self.target]).any(1)))

    def kept_alone(self) -> PerNode:
        """The weight that is still covered if all but each subtree fails."""
        return self._weight_where(np.asarray((self.inside >= self.q[self.target]).all(1)))

    def _weight_where(self, holds: Bool[np.ndarray, " entries"]) -> PerNode:
        """Give each node the weight of the targets for which something holds there, or below it.

        A target counts at each of its nodes, and is taken off again where two of their paths meet.
        """
        weights = self.seen.weights
        target = self.target[holds]
        node = self.node[holds]
        twice, meeting = self._meetings(target, node)
        added = np.bincount(node, weights[target], len(self.tree))
        taken_off = np.bincount(meeting, weights[twice], len(self.tree))
        return self.tree.sums(np.asarray(added - taken_off, float))

    def _meetings(
        self, target: Entries, node: Entries
    ) -> tuple[Int[np.ndarray, " pairs"], Int[np.ndarray, " pairs"]]:
        """For each two nodes in a row that have one target: that target, and where they meet."""
        pair = np.flatnonzero(np.diff(target) == 0)
        return target[pair], self.tree.common_ancestors(node[pair], node[pair + 1])

"""Dropping the columns that a plan can lose at no loss."""

import numpy as np
from jaxtyping import Integer

from sensorjax.core.arrays import TOLERANCE
from sensorjax.core.incumbent import INVALID
from sensorjax.cover.extended.balancing import rebalance
from sensorjax.cover.extended.flow import CONGESTED, Flow, switch_all
from sensorjax.cover.extended.instance import ROUNDING, ExtendedInstance
from sensorjax.cover.extended.network import hold_all
from sensorjax.cover.instance import Chosen

FLOW_ROUNDING = 1e-13
"""Two flows of the same weight may differ by this share."""
_DRIFT = TOLERANCE / 10
"""Running sums may leave a plan short of the wanted weight by this share, and do no harm."""


def pruned(instance: ExtendedInstance, chosen: Chosen, flow: Flow | None = None) -> Chosen:
    """Drop every column that is not needed. A plan that is not valid stays as it is.

    The plan's `flow` may be given if it is at hand, and is then used up.
    """
    if instance.recall_pruned(chosen) is not None:
        return chosen
    flow = flow or instance.flow(chosen)
    pruner = _Pruner(instance, chosen, flow)
    if not pruner.is_valid:
        return chosen

    # A relay becomes needless once what lay beyond it has gone, so go round again after any drop.
    has_dropped = True
    while has_dropped:
        has_dropped = False
        for column in pruner.least_useful_first():
            has_dropped |= pruner.try_to_drop(column)

    weight = pruner.first_weight
    if (pruner.chosen != chosen).any():
        weight = instance.weight_of(pruner.chosen, like=flow)
    if not instance.maximise and weight < instance.floor * (1 - _DRIFT):
        return _pruned_afresh(instance, chosen)
    instance.remember_pruned(pruner.chosen, weight)
    return pruner.chosen


def _pruned_afresh(instance: ExtendedInstance, chosen: Chosen) -> Chosen:
    """Prune with no running sums, in which heavy targets can swamp the light ones that remain."""
    columns = np.flatnonzero(chosen)
    dearest_first = columns[np.argsort(-instance.cover.cost[columns], kind="stable")]
    has_dropped = True
    while has_dropped:
        has_dropped = False
        for column in dearest_first[chosen[dearest_first]]:
            without = chosen.copy()
            without[column] = False
            if instance.score(without) != INVALID:
                chosen = without
                has_dropped = True
    return chosen


class _Pruner:
    """A plan that loses columns one by one, and stays valid and as good."""

    def __init__(self, instance: ExtendedInstance, chosen: Chosen, flow: Flow | None) -> None:
        cover = instance.cover
        network = instance.network
        covered = cover.covered(chosen)
        weight = np.where(covered, cover.weight, 0.0)
        self.chosen = chosen.copy()
        self._cover = cover
        self._need = cover.demand - cover.depth(chosen)
        self._lacking = (~covered).astype(np.int32)
        """1 for each target that is not covered, in the form that the flow's kernels take."""
        self._topology = None
        if network is not None:  # each drop searches the network, which is faster if it is compact
            columns = np.flatnonzero(chosen)
            self._topology = network.on_columns(columns).topology(np.ones(len(columns), bool))
            self._node = np.zeros(cover.columns, np.uint32)
            self._node[columns] = self._topology.node
        self._flow = flow

        reached = float(weight.sum()) if self._flow is None else self._flow.served
        self.first_weight = reached
        if not instance.maximise:
            self._floor = instance.floor
        elif self._flow is None:
            self._floor = reached
        else:
            self._floor = reached * (1 - FLOW_ROUNDING)
        self._spare = float(weight.sum()) - self._floor
        """How much covered weight may be given up."""

        has_weight = reached >= self._floor and (cover.partial or covered.all())
        self.is_valid = has_weight and (network is None or network.holds(chosen))

        if self._flow is not None:
            self._is_vital = np.zeros(len(self._flow.capacity), bool)
            """Whether a cut has shown that the plan needs each site."""
            self._note_vital_sites(self._flow, 0)
            self._count_servers(self._flow)

    def least_useful_first(self) -> list[int]:
        """List the columns that might go, by what only they cover for their cost.

        Among equals, the dearest comes first.
        """
        cover = self._cover
        weight = np.where(self._lacking, 0, cover.weight).repeat(cover.modalities)
        is_tight = self._need == 0
        loss = cover.by_column.sums(np.where(is_tight, weight, 0))

        might_go = self.chosen.copy()
        if cover.partial:  # a target's weight is in `loss` once for each of its tight rows
            might_go &= loss * (1 - ROUNDING) <= max(self._spare, 0) * cover.modalities
        else:
            might_go &= cover.by_column.sums(is_tight) == 0
        columns = np.flatnonzero(might_go)
        loss = loss[columns]
        cost = cover.cost[columns]
        rate_if_free = np.where(loss > 0, np.inf, 0)
        rate = np.divide(loss, cost, out=rate_if_free, where=cost > 0)
        return columns[np.lexsort((-cost, rate))].tolist()

    def try_to_drop(self, column: int) -> bool:
        """Drop the column if the plan can do without it, and return whether it could."""
        cover = self._cover
        topology = self._topology
        if topology is not None:
            node = self._node[column]
            if topology.is_cut[node] and topology.held[node] == 1:
                return False
        if self._flow is not None and self._needs_capacity_of(self._flow, column):
            return False

        rows = cover.by_column.at(column)
        lost = np.unique(rows[self._need[rows] == 0] // cover.modalities)
        lost = lost[self._lacking[lost] == 0]
        loss = cover.weight[lost].sum()
        if loss > self._spare or (len(lost) and not cover.partial):
            return False
        if self._flow is not None and not self._try_to_switch_off(self._flow, column, lost):
            return False

        self.chosen[column] = False
        self._need[rows] += 1
        self._lacking[lost] = 1
        self._spare -= loss
        if topology is not None:
            hold_all(topology, self._node[column : column + 1], -1)
        return True

    def _count_servers(self, flow: Flow) -> None:
        self._servers_at = np.bincount(flow.site[flow.is_on], minlength=len(flow.capacity))
        self._open_capacity = float(flow.capacity[self._servers_at > 0].sum())

    def _needs_capacity_of(self, flow: Flow, column: int) -> bool:
        """Whether it is plain, with no new flow, that the column's site must stay open."""
        site = flow.site[column]
        if self._servers_at[site] > 1:
            return False
        most_left = self._open_capacity * (1 + ROUNDING) - flow.capacity[site]
        return bool(self._is_vital[site] or most_left < self._floor)

    def _try_to_switch_off(
        self, flow: Flow, column: int, lost: Integer[np.ndarray, " some"]
    ) -> bool:
        """Take the column and the targets `lost` out of the flow, if enough is still served."""
        site = flow.site[column]
        server = np.array([column], np.uint32)
        self._lacking[lost] = 1
        switch_all(flow, server, self._lacking)
        rebalance(flow)
        if flow.served >= self._floor:
            self._count_servers(flow)
            return True

        self._note_vital_sites(flow, flow.capacity[site] + flow.weight[lost].sum())
        self._lacking[lost] = 0
        switch_all(flow, server, self._lacking)
        return False

    def _note_vital_sites(self, flow: Flow, more: float) -> None:
        """Mark the sites that the minimum cut of a maximum flow shows the plan to need.

        The plan serves at most so much `more` than this flow. Without one of the congested sites,
        it serves less by all that site's capacity. So one failed drop, which may have moved weight
        across the whole field, rules out many.
        """
        congested = flow.queue[: flow.counts[CONGESTED]]
        most_served = flow.served + more + len(congested) * flow.negligible
        self._is_vital[congested] |= most_served - flow.capacity[congested] < self._floor

"""Dropping the columns that a plan can lose at no loss."""

import numpy as np

from sensorjax.cover.extended.instance import ExtendedInstance
from sensorjax.cover.extended.network import hold_all
from sensorjax.cover.extended.service import CONGESTED, rebalance, switch_all
from sensorjax.cover.instance import Chosen


def pruned(instance: ExtendedInstance, chosen: Chosen) -> Chosen:
    """Columns that cover least for their cost go first. A plan that is not valid stays as it is."""
    plan = _Plan(instance, chosen)
    if not plan.valid:
        return chosen
    cover = instance.cover
    dropped = True
    while dropped:  # a relay becomes needless once what lay beyond it has gone
        tight = (plan.need == 0) * (cover.weight * (plan.lacking == 0)).repeat(cover.modalities)
        columns = np.flatnonzero(plan.chosen)
        loss = cover.by_column.sums(tight)[columns]
        cost = cover.cost[columns]
        rate = np.divide(loss, cost, out=np.where(loss > 0, np.inf, 0), where=cost > 0)
        dropped = sum(map(plan.drop, columns[np.lexsort((-cost, rate))].tolist())) > 0
    return plan.chosen


class _Plan:
    def __init__(self, instance: ExtendedInstance, chosen: Chosen) -> None:
        cover = instance.cover
        service = instance.service
        network = instance.network
        self.cover = cover
        self.service = service
        self.chosen = chosen.copy()
        self.need = cover.demand - cover.depth(chosen)
        self.lacking = (~cover.covered(chosen)).astype(np.int32)
        weight = cover.weight * (self.lacking == 0)
        self.flow = None if service is None else service.flow(chosen, weight)
        reached = float(weight.sum()) if self.flow is None else self.flow.served
        self.floor = instance.floor
        if instance.maximise:
            self.floor = reached if service is None else reached * (1 - 1e-13)
        self.spare = float(weight.sum()) - self.floor
        """How much covered weight may be given up."""
        self.valid = reached >= self.floor and (cover.partial or not self.lacking.any())
        self.valid &= network is None or network.holds(chosen)
        self.topology = None if network is None else network.topology(chosen)
        self.vital = np.zeros(0 if service is None else len(service.capacity), bool)
        """The sites that a cut has shown the plan to need."""
        self._note_cut(0)

    def drop(self, column: int) -> bool:
        """Returns whether the plan could do without it."""
        cover = self.cover
        topology = self.topology
        if topology is not None:
            node = topology.node[column]
            if topology.cut[node] and topology.held[node] == 1:
                return False
        rows = cover.by_column.at(column)
        lost = np.unique(rows[self.need[rows] == 0] // cover.modalities)
        lost = lost[self.lacking[lost] == 0]
        if (loss := cover.weight[lost].sum()) > self.spare or (len(lost) and not cover.partial):
            return False
        self.lacking[lost] = 1
        if not self._serves_without(column, lost):
            return False
        self.chosen[column] = False
        self.spare = self.spare - loss
        self.need[rows] += 1
        if topology is not None:
            hold_all(topology, topology.node[column : column + 1], -1)
        return True

    def _serves_without(self, column: int, lost: np.ndarray) -> bool:
        """Whether enough is still served once the targets `lost` are. If not, nothing changes."""
        if (flow := self.flow) is None:
            return True
        others = flow.on & (np.arange(len(flow.on)) != column)
        site = flow.site[column]
        rest = flow.site[others]
        if flow.capacity[rest].sum() < self.floor or (self.vital[site] and site not in rest):
            self.lacking[lost] = 0
            return False
        switch_all(flow, server := np.array([column], np.uint32), self.lacking)
        rebalance(flow)
        if flow.served >= self.floor:
            return True
        self._note_cut(flow.capacity[site] + flow.weight[lost].sum())
        self.lacking[lost] = 0
        switch_all(flow, server, self.lacking)
        return False

    def _note_cut(self, more: float) -> None:
        """The plan serves at most so much `more` than the present maximum flow, whose congested
        sites are a minimum cut. Without one of them, it serves less by all that site's capacity.
        So one failed drop, which may have moved weight across the whole field, rules out many."""
        if (flow := self.flow) is not None:
            cut = flow.queue[: flow.counts[CONGESTED]]
            most = flow.served + more + len(cut) * flow.negligible
            self.vital[cut] |= most - flow.capacity[cut] < self.floor

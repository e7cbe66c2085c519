"""A cover with its further requirements."""

import dataclasses
import functools
import math

import numpy as np
from jaxtyping import Int
from scipy import sparse

from sensorjax.core.arrays import TOLERANCE
from sensorjax.core.incumbent import INVALID, Instance, Score, is_better
from sensorjax.core.multiples import common_step, to_multiple
from sensorjax.cover.extended.network import Network
from sensorjax.cover.extended.service import Service
from sensorjax.cover.instance import Chosen, CoverInstance
from sensorjax.cover.lists import Counts, Flags, Floats
from sensorjax.cover.partition import breadth_first

ENOUGH = 1 - TOLERANCE / 2
"""The part of a wanted weight that a plan must reach."""


@dataclasses.dataclass(frozen=True)
class ExtendedInstance(Instance[Chosen]):
    """The goal is the least cost of a full cover, or of a partial one of the `wanted` weight.
    A partial cover with no `wanted` weight asks for the most weight, and then the least cost."""

    cover: CoverInstance
    wanted: float | None = None
    offset: float = 0.0
    """The weight of targets that are not listed, since they count whatever is chosen."""
    service: Service | None = None
    network: Network | None = None
    prune: bool = True
    """Whether greedy drops the columns that have become redundant."""

    @property
    def maximise(self) -> bool:
        return self.cover.partial and self.wanted is None

    @property
    def simple_bound(self) -> float:
        return self.offset + float(self.cover.weight.sum()) if self.maximise else 0.0

    @property
    def floor(self) -> float:
        """The weight that the listed targets must add up to."""
        if self.wanted is not None:
            return self.wanted - self.offset
        return 0.0 if self.cover.partial else float(self.cover.weight.sum()) * ENOUGH

    @functools.cached_property
    def relaxed(self) -> CoverInstance:
        """The targets at stake, with none of the further requirements."""
        cover = self.cover.renumbered()
        cover = cover if cover.partial else cover.replace(weight=np.ones(len(cover.weight)))
        return cover.with_targets(cover.at_stake)

    @property
    def settled_weight(self) -> float:
        """What `relaxed` leaves out."""
        return self.offset + float(self.cover.weight[self.cover.settled].sum())

    @functools.cached_property
    def _step(self) -> float:
        if not self.maximise:
            return float(common_step(self.cover.cost))
        amounts = [self.cover.weight, [self.offset]]
        if self.service is not None:
            amounts.append(self.service.capacity[self.service.capacity < math.inf])
        return float(common_step(np.concatenate(amounts)))

    def rounded(self, bound: float) -> float:
        return float(to_multiple(bound, self._step, upper=self.maximise))

    def weight_of(self, chosen: Chosen) -> float:
        """What a plan covers of the listed targets, or serves of them."""
        weight = self.cover.weight * self.cover.covered(chosen)
        if self.service is None:
            return float(weight.sum())
        return self.service.flow(chosen, weight).served

    def score(self, answer: Chosen | None) -> Score:
        if answer is None or self.cover.score(answer) == INVALID:
            return INVALID
        if self.network is not None and not self.network.holds(answer):
            return INVALID
        cost = float(self.cover.cost[answer].sum())
        weight = self.weight_of(answer)
        if self.maximise:
            return -(self.offset + weight), cost
        return (cost, 0.0) if weight >= self.floor else INVALID

    def best(self, *plans: Chosen) -> Chosen:
        """The best valid plan, the first among equals, or else the first."""
        best = plans[0]
        least = INVALID
        for plan in plans[: len(plans) * (len(plans) > 1)]:
            if is_better(score := self.score(plan), least):
                best = plan
                least = score
        return best

    def part(
        self, targets: Int[np.ndarray, " some"], columns: Int[np.ndarray, " kept"]
    ) -> "ExtendedInstance":
        """These targets and columns, in this order. Each column keeps its `origin`."""
        cover = self.cover
        service = self.service
        network = self.network
        return dataclasses.replace(
            self,
            cover=cover.part(targets, columns).replace(origin=cover.origin[columns]),
            service=None if service is None else service.part(targets, columns, cover.columns),
            network=None if network is None else network.on_columns(columns),
        )

    def reach_of_components(self) -> tuple[Counts, sparse.csr_array]:
        """Each column's component of the whole network, and which targets each component could
        cover, as targets × components. Those that need no column are left out."""
        cover = self.cover
        network = self.network
        assert network is not None
        label = network.components(np.ones(network.nodes, bool))[network.node]
        members = np.ones(cover.columns, np.int32), (np.arange(cover.columns), label)
        count = max(network.nodes, 1)
        depth = sparse.coo_array(cover.covers @ sparse.csr_array(members, (cover.columns, count)))
        met = (depth.data >= cover.demand[depth.row]) & (cover.demand[depth.row] > 0)
        entries = np.ones(met.sum()), (depth.row[met] // cover.modalities, depth.col[met])
        rows = sparse.csr_array(entries, shape=(len(cover.weight), count))
        needed = (cover.demand > 0).reshape(-1, cover.modalities).sum(1)
        rows.data = 1.0 * (rows.data == needed.repeat(np.diff(rows.indptr)))
        return label, rows

    def connectable(self) -> Flags | None:
        """The columns that a valid network could hold, or `None` if the fixed nodes lie apart."""
        cover = self.cover
        network = self.network
        if network is None:
            return np.ones(cover.columns, bool)
        if network.fixed.any():
            label = network.components(np.ones(network.nodes, bool))
            home = label[network.fixed]
            return None if np.ptp(home) else label[network.node] == home[0]
        label, reach = self.reach_of_components()
        if not cover.partial:
            return (reach.sum(0) == (~cover.settled).sum())[label]
        weight: Floats = cover.weight @ reach + cover.weight[cover.settled].sum()
        return (weight >= self.floor * (1 - 1e-12))[label]

    def presolved(self) -> "ExtendedInstance | None":
        """Without what is decided already, and with neighbouring targets numbered close together.
        `None` proves that there is no valid plan."""
        if (usable := self.connectable()) is None:
            return None
        columns = np.flatnonzero(usable)
        cover = self.cover.with_columns(usable)
        if not (cover.partial or cover.reachable.all()):
            return None
        free = cover.settled & (self.service is None)
        kept = ~free & cover.reachable & (cover.weight > 0 if cover.partial else True)
        order = breadth_first(cover, np.zeros(0, int)).row_order.astype(np.intp)
        order = order[order % cover.modalities == 0] // cover.modalities
        offset = self.offset + float(cover.weight[free].sum())
        rest = dataclasses.replace(self.part(order[kept[order]], columns), offset=offset)
        return rest if rest.cover.weight.sum() >= rest.floor else None

"""A cover with its further requirements."""

import dataclasses
import functools
import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from sensorjax.core.arrays import TOLERANCE
from sensorjax.core.incumbent import INVALID, Instance, Score
from sensorjax.core.multiples import common_step, to_multiple
from sensorjax.cover.extended.flow import Flow
from sensorjax.cover.extended.network import Network
from sensorjax.cover.extended.service import Service
from sensorjax.cover.instance import Chosen, CoverInstance, best_plan
from sensorjax.cover.partition import breadth_first

ENOUGH = 1 - TOLERANCE / 2
"""The part of a wanted weight that a plan must reach."""
ROUNDING = 1e-12
"""A sum of weights or costs may be out by this share."""


class PrunedPlan(NamedTuple):
    """A valid plan that can lose no column."""

    chosen: Chosen
    weight: float


@dataclasses.dataclass(frozen=True)
class ExtendedInstance(Instance[Chosen]):
    """The goal is the least cost of a full cover, or of a partial one of the `wanted` weight.

    A partial cover with no `wanted` weight asks for the most weight, and then the least cost.
    """

    cover: CoverInstance
    wanted: float | None = None
    offset: float = 0.0
    """The weight of targets that are not listed, since they count whatever is chosen."""
    service: Service | None = None
    network: Network | None = None
    prune: bool = True
    """Whether greedy drops the columns that have become redundant."""
    _last_pruned: list[PrunedPlan] = dataclasses.field(default_factory=list, init=False, repr=False)
    """The plan that was pruned last, if any. Scoring or pruning it again would take a flow."""

    @property
    def maximise(self) -> bool:
        return self.cover.partial and self.wanted is None

    @property
    def simple_bound(self) -> float:
        if self.maximise:
            return self.offset + float(self.cover.weight.sum())
        return 0.0

    @property
    def floor(self) -> float:
        """The weight that the listed targets must add up to."""
        if self.wanted is not None:
            return self.wanted - self.offset
        if self.cover.partial:
            return 0.0
        return float(self.cover.weight.sum()) * ENOUGH

    @functools.cached_property
    def relaxed(self) -> CoverInstance:
        """The cover of the targets that are still open, with none of the further requirements."""
        cover = self.cover.renumbered()
        if not cover.partial:
            cover = cover.replace(weight=np.ones(cover.targets))
        return cover.with_open_targets()

    @property
    def settled_weight(self) -> float:
        """The weight that `relaxed` leaves out, since it needs no column."""
        return self.offset + self.cover.settled_weight

    @functools.cached_property
    def _step(self) -> float:
        """Every objective is a multiple of this, unless it is 0."""
        if not self.maximise:
            return float(common_step(self.cover.cost))

        amounts = [self.cover.weight, [self.offset]]
        if self.service is not None:
            capacity = self.service.capacity
            amounts.append(capacity[capacity < math.inf])
        return float(common_step(np.concatenate(amounts)))

    def rounded(self, bound: float) -> float:
        return float(to_multiple(bound, self._step, upper=self.maximise))

    def remember_pruned(self, chosen: Chosen, weight: float) -> None:
        self._last_pruned[:] = [PrunedPlan(chosen.copy(), weight)]

    def recall_pruned(self, chosen: Chosen) -> PrunedPlan | None:
        """Return what is known of a plan, if it is the one that was pruned last."""
        for plan in self._last_pruned:
            if np.array_equal(plan.chosen, chosen):
                return plan
        return None

    def covered_weight(self, chosen: Chosen) -> Float[np.ndarray, " targets"]:
        """Return the weight of each target that a plan covers, and 0 for the others."""
        return np.where(self.cover.covered(chosen), self.cover.weight, 0.0)

    def flow(self, chosen: Chosen, like: Flow | None = None) -> Flow | None:
        """Serve as much as a plan can, if there is a limit. `like` is a similar plan's flow."""
        if self.service is None:
            return None
        return self.service.flow(chosen, self.covered_weight(chosen), like)

    def weight_of(self, chosen: Chosen, like: Flow | None = None) -> float:
        """Return what a plan covers of the listed targets, or serves of them."""
        if (known := self.recall_pruned(chosen)) is not None:
            return known.weight
        if (flow := self.flow(chosen, like)) is not None:
            return flow.served
        return float(self.covered_weight(chosen).sum())

    def score(self, answer: Chosen | None) -> Score:
        if answer is None or self.cover.score(answer) == INVALID:
            return INVALID
        if self.network is not None and not self.network.holds(answer):
            return INVALID

        cost = float(self.cover.cost[answer].sum())
        weight = self.weight_of(answer)
        if self.maximise:
            return -(self.offset + weight), cost
        if weight >= self.floor:
            return cost, 0.0
        return INVALID

    def best(self, first: Chosen, *others: Chosen) -> Chosen:
        """Return the best valid plan, the first among equals, or else the `first`."""
        if not others:  # scoring may take a flow
            return first
        best = best_plan(self, [first, *others])
        return first if best is None else best

    def part(
        self, targets: Int[np.ndarray, " some"], columns: Int[np.ndarray, " kept"]
    ) -> "ExtendedInstance":
        """Cut out these targets and columns, in this order. Each column keeps its `origin`."""
        cover = self.cover.part(targets, columns).replace(origin=self.cover.origin[columns])
        service = self.service
        if service is not None:
            service = service.part(targets, columns, self.cover.columns)
        network = self.network
        if network is not None:
            network = network.on_columns(columns)
        return dataclasses.replace(self, cover=cover, service=service, network=network)

    def reach_of_components(self) -> tuple[Int[np.ndarray, " columns"], sparse.csr_array]:
        """Find what each component of the whole network could cover by itself.

        Returns:
            Each column's component, and a matrix of targets × components that is 1 where the
            component could cover the target. Targets that need no column are left out.
        """
        cover = self.cover
        network = self.network
        assert network is not None
        label = network.components()[network.node]
        most_components = max(network.nodes, 1)

        # Find the rows that each component can meet.
        ones = np.ones(cover.columns, np.int32)
        shape = (cover.columns, most_components)
        membership = sparse.csr_array((ones, (np.arange(cover.columns), label)), shape=shape)
        depth = sparse.coo_array(cover.covers @ membership)
        demand = cover.demand[depth.row]
        is_met = (demand > 0) & (depth.data >= demand)

        # Count them for each target, and compare that with its rows that have a demand.
        places = (depth.row[is_met] // cover.modalities, depth.col[is_met])
        shape = (cover.targets, most_components)
        reach = sparse.csr_array((np.ones(is_met.sum()), places), shape=shape)
        rows_needed = cover.sum_by_target(cover.demand > 0).repeat(np.diff(reach.indptr))
        reach.data = (reach.data == rows_needed).astype(float)
        return label, reach

    def connectable(self) -> Chosen | None:
        """Find the columns that a valid network could hold, or `None` if fixed nodes lie apart."""
        cover = self.cover
        network = self.network
        if network is None:
            return np.ones(cover.columns, bool)

        if network.fixed.any():
            label = network.components()
            of_fixed = label[network.fixed]
            if (of_fixed != of_fixed[0]).any():
                return None
            return label[network.node] == of_fixed[0]

        label, reach = self.reach_of_components()
        if cover.partial:
            weight = cover.weight @ reach + cover.settled_weight
            reaches_enough = weight >= self.floor * (1 - ROUNDING)
        else:
            reaches_enough = reach.sum(0) == np.count_nonzero(~cover.settled)
        return reaches_enough[label]

    def presolved(self) -> "ExtendedInstance | None":
        """Leave out what is decided already, and number neighbouring targets close together.

        `None` proves that there is no valid plan.
        """
        usable = self.connectable()
        if usable is None:
            return None
        cover = self.cover.with_columns(usable)
        if not (cover.partial or cover.reachable.all()):
            return None

        # A target that needs no column counts as it is, unless it must also be served.
        always_counts = cover.settled if self.service is None else np.zeros(cover.targets, bool)
        is_kept = cover.reachable & ~always_counts
        if cover.partial:
            is_kept &= cover.weight > 0

        order = breadth_first(cover).target_order(cover.modalities)
        rest = self.part(order[is_kept[order]], np.flatnonzero(usable))
        offset = self.offset + float(cover.weight[always_counts].sum())
        rest = dataclasses.replace(rest, offset=offset)
        return rest if rest.cover.weight.sum() >= rest.floor else None

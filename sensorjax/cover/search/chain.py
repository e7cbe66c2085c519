"""One chain of local search: its state, set up in NumPy and advanced by the kernel."""

import numpy as np
from jaxtyping import Float, Int

from sensorjax.core.arrays import TOLERANCE
from sensorjax.cover.instance import Chosen, CoverInstance
from sensorjax.cover.lists import Longs
from sensorjax.cover.search import swaps
from sensorjax.cover.search.swaps import ChainInput, ChainState, StepParameters
from sensorjax.cover.tournament import new_tree

MEAN_WEIGHT = 2**16


def whole_weights(worth: Float[np.ndarray, " rows"]) -> Longs:
    """Row weights in proportion to `worth`, as whole numbers above 0."""
    top = worth.max(initial=0)
    relative = worth / top / (worth / top).mean() if top > 0 else np.ones(len(worth))
    return np.rint(MEAN_WEIGHT * relative).clip(1).astype(np.int64)


class Chain:
    """A search from `start`, which keeps every rule and the budget. All targets are at stake."""

    def __init__(
        self, instance: CoverInstance, start: Chosen, weight: Longs, increment: Longs, seed: int
    ) -> None:
        self.instance = instance
        rows = instance.rows
        columns = instance.columns
        need = instance.demand.astype(np.int32)
        single = bool(instance.demand.max(initial=0) <= 1)
        unmet = np.flatnonzero(need)
        paid = instance.cost[instance.cost > 0]
        # Free columns get a cost too small to matter, so that losses can be divided by costs.
        cost = np.maximum(instance.cost, 1e-13 * paid.min() if len(paid) else 1.0)
        self.given = ChainInput(
            by_row=instance.by_row,
            by_column=instance.by_column,
            demand=need.copy(),
            cost=cost,
            target_weight=np.array(instance.weight if instance.partial else [], float),
            modalities=instance.modalities,
            single=single,
            budget=instance.budget * (1 + TOLERANCE / 2) + 1e-300 if len(paid) else np.inf,
            highest_cost=float(cost.max(initial=0)),
        )
        self.counters = instance.counters
        self.state = ChainState(
            chosen=np.zeros(columns, bool),
            need=need,
            weight=weight.copy(),
            increment=increment,
            owners=np.zeros(rows if single else instance.entries, np.uint32),
            sole=(columns + (need == 0)).astype(np.uint32),
            loss=np.zeros(columns, np.int64),
            credit=np.r_[np.zeros(columns, np.int64), 1, 1],
            touched=np.zeros(columns + 3, np.uint32),
            moved=np.zeros(columns, np.int64),
            tree=new_tree(columns),
            unmet=np.resize(unmet, rows).astype(np.uint32),
            place=((need > 0).cumsum() - (need > 0)).astype(np.uint32),
            lacking=(need > 0).reshape(-1, instance.modalities).sum(1, dtype=np.int32),
            load=np.zeros(len(self.counters.room), np.int32),
            best=np.zeros(columns, bool),
            changed=np.zeros(columns + 1, np.uint32),
            is_changed=np.zeros(columns, bool),
            counts=np.array([len(unmet), 0, 0, -1, -1], np.int64),
            sums=np.array([0, instance.weight.sum(), np.inf, np.inf]),
            seed=np.array([seed | 1], np.uint64),
        )
        self._first: Int[np.ndarray, " some"] = np.flatnonzero(start)

    def advance(self, parameters: StepParameters) -> None:
        swaps.search(
            self.given, self.counters, self.state, parameters, self._first.astype(np.uint32)
        )
        self._first = self._first[:0]

    @property
    def score(self) -> tuple[float, float]:
        """The weight that `best` leaves out, and its cost, from running sums."""
        return self.state.sums[swaps.BEST_UNCOVERED], self.state.sums[swaps.BEST_SPENT]

    @property
    def best(self) -> Chosen | None:
        return self.state.best.copy() if self.score[0] < np.inf else None

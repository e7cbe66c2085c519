"""One chain of local search: its state, set up in NumPy and advanced by the kernel."""

import numpy as np
from jaxtyping import Int64, Real

from sensorjax.core.arrays import TOLERANCE
from sensorjax.core.incumbent import Score
from sensorjax.cover.instance import Chosen, CoverInstance
from sensorjax.cover.search import swaps
from sensorjax.cover.search.state import (
    BEST_SPENT,
    BEST_UNCOVERED,
    NEWEST,
    REMOVED,
    UNCOVERED,
    UNMET,
    ChainInput,
    ChainState,
    StepParameters,
)
from sensorjax.cover.tournament import new_tree

Weights = Int64[np.ndarray, " rows"]
"""The rows' search weights, or amounts by which they rise."""

MEAN_WEIGHT = 2**16
"""Search weights start at this mean, which is large enough that whole numbers lose little."""
_FREE_COST = 1e-13
"""A free column costs this share of the cheapest other one, so that losses can be divided by it."""
_LEAST_BUDGET = 1e-300
"""This keeps a budget of nothing above 0."""
_MOST_HALVINGS = 8
"""A partial cover counts only whole demands, so a row's last sighting is worth most."""


def whole_weights(worth: Real[np.ndarray, " rows"]) -> Weights:
    """Make search weights in proportion to `worth`, as whole numbers above 0."""
    greatest = worth.max(initial=0)
    relative = np.ones(len(worth))
    if greatest > 0:
        scaled = worth / greatest  # so that their sum cannot overflow
        relative = scaled / scaled.mean()
    return np.rint(MEAN_WEIGHT * relative).clip(1).astype(np.int64)


def new_seed(random: np.random.Generator) -> int:
    """Draw the seed of a chain."""
    return int(random.integers(2**63))


def new_seeds(random: np.random.Generator, count: int) -> list[int]:
    """Draw the seeds of so many chains."""
    return random.integers(2**63, size=count).tolist()


class Chain:
    """A search from `start`, which keeps every rule and the budget.

    All of the instance's targets must still be open.
    """

    def __init__(
        self, instance: CoverInstance, start: Chosen, weight: Weights, increment: Weights, seed: int
    ) -> None:
        self.instance = instance
        self.counters = instance.counters
        self.given = _input_of(instance)
        self.state = _empty_state(instance, weight, increment, seed)
        self._unplaced = np.flatnonzero(start).astype(np.uint32)
        """The columns of `start`, until the kernel's first call has added them."""

    def advance(self, parameters: StepParameters) -> None:
        swaps.search(self.given, self.counters, self.state, parameters, self._unplaced)
        self._unplaced = self._unplaced[:0]

    @property
    def score(self) -> Score:
        """The weight that `best` leaves out, and its cost, from running sums."""
        return self.state.sums[BEST_UNCOVERED], self.state.sums[BEST_SPENT]

    @property
    def best(self) -> Chosen | None:
        """The best valid plan so far."""
        if self.state.sums[BEST_UNCOVERED] == np.inf:
            return None
        return self.state.best.copy()


def _input_of(instance: CoverInstance) -> ChainInput:
    paid = instance.cost[instance.cost > 0]
    if len(paid):
        cost = np.maximum(instance.cost, _FREE_COST * paid.min())
        budget = instance.budget * (1 + TOLERANCE / 2) + _LEAST_BUDGET
    else:
        cost = np.ones(instance.columns)
        budget = np.inf

    return ChainInput(
        by_row=instance.by_row,
        by_column=instance.by_column,
        demand=instance.demand.astype(np.int32),
        cost=cost,
        target_weight=np.array(instance.weight if instance.partial else [], float),
        modalities=instance.modalities,
        is_single=instance.is_single,
        most_halvings=_MOST_HALVINGS if instance.partial else 0,
        budget=budget,
        highest_cost=float(cost.max(initial=0)),
    )


def _empty_state(
    instance: CoverInstance, weight: Weights, increment: Weights, seed: int
) -> ChainState:
    """Set up the state of the plan that has no column."""
    rows = instance.rows
    columns = instance.columns
    need = instance.demand.astype(np.int32)
    is_unmet = need > 0
    unmet = np.flatnonzero(is_unmet)

    counts = np.zeros(5, np.int64)
    counts[UNMET] = len(unmet)
    counts[NEWEST] = -1
    counts[REMOVED] = -1

    sums = np.zeros(4)
    sums[UNCOVERED] = instance.weight.sum()
    sums[BEST_SPENT] = np.inf
    sums[BEST_UNCOVERED] = np.inf

    return ChainState(
        chosen=np.zeros(columns, bool),
        need=need,
        weight=weight.copy(),
        increment=increment,
        owners=np.zeros(rows if instance.is_single else instance.entries, np.uint32),
        sole_owner=np.where(is_unmet, columns, columns + 1).astype(np.uint32),
        loss=np.zeros(columns, np.int64),
        credit=np.zeros(columns + 2, np.int64),
        touched=np.zeros(columns + 3, np.uint32),
        last_moved=np.zeros(columns, np.int64),
        tree=new_tree(columns),
        unmet=np.resize(unmet, rows).astype(np.uint32),
        place=(is_unmet.cumsum() - is_unmet).astype(np.uint32),
        lacking=is_unmet.reshape(-1, instance.modalities).sum(1, dtype=np.int32),
        load=np.zeros(len(instance.counters.room), np.int32),
        best=np.zeros(columns, bool),
        changed=np.zeros(columns, np.uint32),
        is_changed=np.zeros(columns, bool),
        counts=counts,
        sums=sums,
        seed=np.array([seed | 1], np.uint64),  # a generator's state must not be 0
    )

"""One chain of swap search: a greedy start, and then annealing."""

import sys

import numpy as np
from jaxtyping import Float, Int

from sensorjax.core.arrays import TOLERANCE
from sensorjax.core.deadline import Deadline, now
from sensorjax.cover.instance import Chosen
from sensorjax.cover.lists import Indices
from sensorjax.cover.search.rounds import ENTRIES_PER_SLICE
from sensorjax.cover.tournament import tree_of
from sensorjax.facility.impact import swaps
from sensorjax.facility.impact.swaps import BEST, SPENT, TOTAL, SwapInput, SwapState
from sensorjax.facility.impact.table import ImpactTable

PerColumn = Float[np.ndarray, " columns"]

_LEAST_SLICES = 20
"""A chain cools in at least so many slices, each at one temperature."""
_COLD = 0.0005
"""The last temperature, as a share of what a usual sensor's removal would lose."""
_TIME_TO_COOL = 0.9
"""A chain is cold after this share of the time left, however many steps it has taken."""
_MOST_DESCENTS = 30
"""The descent that follows makes at most so many passes over the candidates."""
_FREE_COST = 1e-9
"""A free column costs this share of the cheapest other one, so that gains can be divided by it."""


class SwapChain:
    """A plan that starts empty, and always keeps the rules and the budget."""

    def __init__(self, table: ImpactTable, seed: int = 0) -> None:
        instance = table.instance.columns
        columns = table.columns
        self.table = table
        self.counters = instance.counters
        self.given = SwapInput(
            by_row=table.by_row,
            by_column=table.by_column,
            fallback=table.penalised,
            cost=instance.cost.copy(),
            budget=min(instance.budget * (1 + TOLERANCE / 2), sys.float_info.max),
        )
        self.state = SwapState(
            chosen=np.zeros(columns, bool),
            sensors=np.zeros(columns, np.uint32),
            nearest=table.penalised.copy(),
            second=table.penalised.copy(),
            owner=np.full(table.rows, columns, np.uint32),
            loss=np.zeros(columns + 1),
            refund=np.zeros(columns + 1),
            load=np.zeros(len(self.counters.room), np.int32),
            best=np.zeros(columns, bool),
            counts=np.zeros(2, np.int64),
            sums=np.zeros(3),
            seed=np.array([seed | 1], np.uint64),  # a generator's state must not be 0
        )

    def start_from(self, columns: Chosen) -> None:
        """Add those of these columns that fit and gain, and then any others."""
        self.extend(among=columns)
        self.extend()

    def extend(self, among: Chosen | None = None, estimated_usage: PerColumn | float = 1.0) -> None:
        """Add columns greedily, by their gain for their cost, times their estimated usage."""
        state = self.state
        free = ~state.chosen
        if among is not None:
            free &= among
        merits = tree_of(np.where(free, -np.inf, np.inf))
        appeal = estimated_usage / self._relative_costs()
        swaps.construct(self.given, self.counters, state, appeal, merits)

        self._recount()
        state.best[:] = state.chosen
        state.sums[BEST] = state.sums[TOTAL]

    def anneal(
        self,
        candidates: Int[np.ndarray, " some"],
        steps: float,
        temperature: float,
        budget_multiplier: float,
        deadline: Deadline,
    ) -> Chosen:
        """Cool over so many steps, descend to a local optimum, and return the best plan.

        Args:
            candidates: The columns to try, in turn.
            temperature: The first one, as a share of what a usual sensor's removal would lose.
            budget_multiplier: What a unit of the budget is worth, if columns differ in cost.
        """
        state = self.state
        if not (len(candidates) and state.chosen.any()):
            return state.best

        candidates = candidates.astype(np.uint32)
        entries_per_step = self.table.entries / self.table.columns + state.chosen.sum()
        steps_per_slice = ENTRIES_PER_SLICE / entries_per_step
        if steps:
            stride = int(min(steps_per_slice, steps / _LEAST_SLICES)) + 1
            self._cool(candidates, steps, stride, temperature, budget_multiplier, deadline)
        if not deadline.passed:
            stride = min(int(steps_per_slice) + 1, len(candidates))
            self._descend(candidates, stride, deadline)
        return state.best

    def _cool(
        self,
        candidates: Indices,
        steps: float,
        stride: int,
        hot: float,
        budget_multiplier: float,
        deadline: Deadline,
    ) -> None:
        """Lower the temperature geometrically, and faster if time is short."""
        state = self.state
        usual_loss = float(np.median(state.loss[:-1][state.chosen]))
        began = now()
        seconds = _TIME_TO_COOL * deadline.left + 1e-9
        done = 0
        while True:
            progress = max(done / max(steps, 1), (now() - began) / seconds)
            if progress >= 1 or deadline.passed:
                return
            temperature = usual_loss * hot * (_COLD / hot) ** progress
            self._advance(candidates, stride, temperature, budget_multiplier)
            done += stride

    def _descend(self, candidates: Indices, stride: int, deadline: Deadline) -> None:
        """Make only moves that gain, until a whole pass over the candidates has found none."""
        self._recount()
        steps_since_move = 0
        for _ in range(_MOST_DESCENTS * len(candidates) // stride):
            if steps_since_move >= len(candidates) or deadline.passed:
                return
            moves = self._advance(candidates, stride, temperature=0.0, budget_multiplier=0.0)
            steps_since_move = 0 if moves else steps_since_move + stride

    def _advance(
        self, candidates: Indices, steps: int, temperature: float, budget_multiplier: float
    ) -> int:
        return swaps.anneal(
            self.given, self.counters, self.state, candidates, steps, temperature, budget_multiplier
        )

    def _relative_costs(self) -> PerColumn:
        cost = self.given.cost
        paid = cost[cost > 0]
        if not len(paid):
            return np.ones(len(cost))
        return np.maximum(cost / paid.min(), _FREE_COST)

    def _recount(self) -> None:
        """Add up afresh, since running sums lose small impacts beside a large one now gone."""
        state = self.state
        state.loss[:] = np.bincount(state.owner, state.second - state.nearest, len(state.loss))
        state.sums[TOTAL] = state.nearest.sum()
        state.sums[SPENT] = self.given.cost[state.chosen].sum()


def greedy_plans(table: ImpactTable) -> list[Chosen]:
    """Build the greedy plan and, where costs differ, a second one from the column that gains most.

    A cheap first pick can shut out a far better one (Khuller, Moss and Naor, "The budgeted maximum
    coverage problem").
    """
    plain = SwapChain(table)
    plain.extend()
    if not table.instance.columns.costs_differ:
        return [plain.state.chosen]

    pairs = table.pairs
    savings = table.penalised.repeat(pairs.counts) - pairs.distance
    gains = np.bincount(pairs.column, savings, table.columns)
    bold = SwapChain(table)
    bold.start_from(np.arange(table.columns) == gains.argmax())
    return [plain.state.chosen, bold.state.chosen]

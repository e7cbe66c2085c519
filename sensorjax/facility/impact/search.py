"""One chain of swap search: a greedy start, and then annealing."""

import sys

import numpy as np
from jaxtyping import Float, Int

from sensorjax.core.arrays import TOLERANCE
from sensorjax.core.deadline import Deadline, now
from sensorjax.cover.instance import Chosen
from sensorjax.cover.tournament import new_tree
from sensorjax.facility.impact import swaps
from sensorjax.facility.impact.swaps import SwapInput, SwapState
from sensorjax.facility.impact.table import Table

PerColumn = Float[np.ndarray, " columns"]

_ENTRIES_PER_SLICE = 4e6  # read between two looks at the clock
_LEAST_SLICES = 20  # at falling temperatures
_COLD = 0.0005  # of what a usual sensor's removal would lose
_MOST_DESCENTS = 30  # passes over the candidates
_TIME_TO_COOL = 0.9  # of what is left


class Chain:
    def __init__(self, table: Table, seed: int = 0) -> None:
        instance = table.instance.columns
        rows = len(table.fallback)
        budget = min(instance.budget * (1 + TOLERANCE / 2), sys.float_info.max)
        self.table = table
        self.counters = instance.counters
        columns = instance.columns
        self.given = SwapInput(
            table.by_row, table.by_column, table.penalised, instance.cost.copy(), budget
        )
        self.state = SwapState(
            chosen=np.zeros(columns, bool),
            sensors=np.zeros(columns + 1, np.uint32),
            first=table.penalised.copy(),
            second=table.penalised.copy(),
            owner=np.full(rows, columns, np.uint32),
            loss=np.zeros(columns + 1),
            refund=np.zeros(columns + 1),
            load=np.zeros(len(self.counters.room), np.int32),
            best=np.zeros(columns, bool),
            counts=np.zeros(2, np.int64),
            sums=np.zeros(3),
            seed=np.array([seed | 1], np.uint64),
        )

    def extend(self, among: Chosen | None = None, promise: PerColumn | float = 1.0) -> "Chain":
        """Add columns greedily, by their gain for their cost, times their `promise`."""
        cost = self.given.cost
        state = self.state
        tree = new_tree(len(cost))
        free = ~state.chosen if among is None else among & ~state.chosen
        tree[len(tree) // 2 + np.flatnonzero(free)] = -np.inf
        for level in range((len(tree) // 2).bit_length() - 2, -1, -1):
            tree[1 << level : 2 << level] = tree[2 << level : 4 << level].reshape(-1, 2).min(1)
        paid = cost[cost > 0]
        relative = np.maximum(cost / paid.min(), 1e-9) if len(paid) else np.ones(len(cost))
        swaps.construct(self.given, self.counters, state, promise / relative, tree)
        self._recount()
        state.best[:] = state.chosen
        state.sums[swaps.BEST] = state.sums[swaps.TOTAL]
        return self

    def anneal(
        self,
        candidates: Int[np.ndarray, " some"],
        steps: float,
        heat: float,
        price: float,
        deadline: Deadline,
    ) -> Chosen:
        """Cool over so many steps, or sooner if time is short, and descend to a local optimum.

        Args:
            heat: The first temperature, as a share of what a usual sensor's removal would lose.
            price: What a unit of the budget is worth, if columns differ in cost.
        """
        state = self.state
        candidates = candidates.astype(np.uint32)
        if not (len(candidates) and state.chosen.any()):
            return state.best
        work = self.table.size / len(state.chosen) + state.chosen.sum()
        stride = int(min(_ENTRIES_PER_SLICE / work, steps / _LEAST_SLICES)) + 1
        usual = float(np.median(state.loss[:-1][state.chosen]))
        began = now()
        seconds = _TIME_TO_COOL * deadline.left + 1e-9
        done = 0
        while (progress := max(done / max(steps, 1), (now() - began) / seconds)) < 1 and steps:
            temperature = usual * heat * (_COLD / heat) ** progress
            swaps.anneal(self.given, self.counters, state, candidates, stride, temperature, price)
            done += stride
            if deadline.passed:
                return state.best
        self._recount()
        stride = min(int(_ENTRIES_PER_SLICE / work) + 1, len(candidates))
        idle = 0
        for _ in range(_MOST_DESCENTS * len(candidates) // stride):
            if idle >= len(candidates) or deadline.passed:
                break
            moves = swaps.anneal(self.given, self.counters, state, candidates, stride, 0.0, 0.0)
            idle = 0 if moves else idle + stride
        return state.best

    def _recount(self) -> None:
        """Running sums lose the small impacts beside a large one that has since gone."""
        state = self.state
        state.loss[:] = np.bincount(state.owner, state.second - state.first, len(state.loss))
        state.sums[swaps.TOTAL] = state.first.sum()
        state.sums[swaps.SPENT] = self.given.cost[state.chosen].sum()


def greedy_plans(table: Table) -> list[Chosen]:
    """The greedy plan. Where costs differ, a cheap first pick can shut out a far better one, so a
    second plan starts from the column that gains most (Khuller, Moss and Naor)."""
    plans = [Chain(table).extend().state.chosen]
    cost = table.instance.columns.cost
    if len(cost) and np.ptp(cost) > 0:
        start, column, values = table.pairs
        gains = np.bincount(column, table.penalised.repeat(np.diff(start)) - values, len(cost))
        plans.append(
            Chain(table).extend(np.arange(len(cost)) == gains.argmax()).extend().state.chosen
        )
    return plans

"""A linear program whose columns come and go."""

from typing import Any

import numpy as np
from jaxtyping import Bool, Float
from scipy import sparse

from sensorjax.core.deadline import Deadline
from sensorjax.core.programs.program import Outcome, Program
from sensorjax.core.programs.solve import solve_program
from sensorjax.core.programs.solvers import check_status, new_highs

_LARGE = 50_000  # entries, from which a solve is long enough to need a way to stop it


class GrowingProgram:
    """Minimise `cost @ x` subject to `matrix @ x >= floor` and `x >= 0`, as columns come and go.

    With HiGHS each solve starts from the last basis. Every `floor` is at most 0, so that a solve
    that is cut short still has a feasible point.
    """

    def __init__(self, floor: Float[np.ndarray, " rows"], backend: str = "highs") -> None:
        self.floor = floor
        self.backend = backend
        self.cost = np.zeros(0)
        self.matrix = sparse.csc_array((len(floor), 0))
        self._highs: Any = None
        if backend != "scipy":
            self._highs = highs = new_highs(
                {
                    "presolve": "off",
                    "simplex_strategy": 4,  # primal: new columns keep a basis feasible
                    "primal_feasibility_tolerance": 1e-9,
                    "dual_feasibility_tolerance": 1e-9,
                }
            )
            starts = np.zeros(len(floor), np.int32)
            none = np.zeros(0, np.int32)
            limits = floor, np.full(len(floor), np.inf)
            check_status(highs.addRows(len(floor), *limits, 0, starts, none, []), "the rows")

    def add(self, cost: Float[np.ndarray, " new"], columns: sparse.csc_array) -> None:
        self.cost = np.r_[self.cost, cost]
        self.matrix = sparse.csc_array(sparse.hstack([self.matrix, columns], format="csc"))
        if self._highs is not None:
            limits = np.zeros(len(cost)), np.full(len(cost), np.inf)
            entries = columns.indptr[:-1], columns.indices, columns.data
            status = self._highs.addCols(len(cost), cost, *limits, columns.nnz, *entries)
            check_status(status, "new columns")

    def keep(self, kept: Bool[np.ndarray, " variables"]) -> None:
        self.cost = self.cost[kept]
        self.matrix = self.matrix[:, kept]
        if self._highs is not None:
            gone = np.flatnonzero(~kept).astype(np.int32)
            check_status(self._highs.deleteCols(len(gone), gone), "to drop columns")

    def solve(self, deadline: Deadline) -> Outcome:
        highs = self._highs
        size = len(self.cost)
        if highs is None or not size:
            limits = np.full(size, np.inf), np.zeros(size, bool)
            program = Program(self.cost, self.matrix.tocsr(), self.floor, *limits)
            return solve_program(program, deadline, self.backend)
        import highspy

        seconds = highs.getRunTime() + deadline.left  # it keeps one clock for all runs
        check_status(highs.setOptionValue("time_limit", seconds), "the time limit")
        highs.cbSimplexInterrupt.clear()
        if self.matrix.nnz > _LARGE:  # simplex, unlike branching, asks at every step
            highs.cbSimplexInterrupt.subscribe(lambda event: event.interrupt(deadline.passed))
        if highs.run() == highspy.HighsStatus.kError:
            return Outcome()
        solution = highs.getSolution()
        point = np.array(solution.col_value) if solution.value_valid else None
        if point is None or highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return Outcome(point)
        return Outcome(point, float(self.cost @ point), True, np.maximum(solution.row_dual, 0))

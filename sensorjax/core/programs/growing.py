"""A linear program whose columns come and go."""

from typing import Any

import numpy as np
from jaxtyping import Bool, Float
from scipy import sparse

from sensorjax.core.deadline import Deadline
from sensorjax.core.programs.program import Outcome, Program
from sensorjax.core.programs.solve import solve_program
from sensorjax.core.programs.solvers import check_status, new_highs

_QUICK_ENTRIES = 50_000
"""With more entries than this, a solve is long enough to need a way to stop it."""

_HIGHS_OPTIONS = {
    "presolve": "off",
    "simplex_strategy": 4,  # primal simplex, since new columns keep a basis feasible
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
}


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
        self._highs: Any = None if backend == "scipy" else _highs_with_empty_rows(floor)

    def add(self, cost: Float[np.ndarray, " new"], columns: sparse.csc_array) -> None:
        """Append a variable for each of the `columns`."""
        self.cost = np.concatenate([self.cost, cost])
        self.matrix = sparse.csc_array(sparse.hstack([self.matrix, columns], format="csc"))
        if self._highs is None:
            return

        lower = np.zeros(len(cost))
        upper = np.full(len(cost), np.inf)
        starts = columns.indptr[:-1]
        status = self._highs.addCols(
            len(cost), cost, lower, upper, columns.nnz, starts, columns.indices, columns.data
        )
        check_status(status, "new columns")

    def keep(self, kept: Bool[np.ndarray, " variables"]) -> None:
        """Drop the variables that are not `kept`."""
        self.cost = self.cost[kept]
        self.matrix = self.matrix[:, kept]
        if self._highs is None:
            return

        dropped = np.flatnonzero(~kept).astype(np.int32)
        check_status(self._highs.deleteCols(len(dropped), dropped), "to drop columns")

    def solve(self, deadline: Deadline) -> Outcome:
        """Solve the program as it now stands, or as far as the deadline allows."""
        if self._highs is None or not len(self.cost):
            return solve_program(self._as_program(), deadline, self.backend)
        return self._solve_from_last_basis(deadline)

    def _as_program(self) -> Program:
        variables = len(self.cost)
        return Program(
            cost=self.cost,
            matrix=self.matrix.tocsr(),
            floor=self.floor,
            ceiling=np.full(variables, np.inf),
            integer=np.zeros(variables, bool),
        )

    def _solve_from_last_basis(self, deadline: Deadline) -> Outcome:
        import highspy  # it is loaded only once a method needs it

        highs = self._highs
        seconds = highs.getRunTime() + deadline.left  # HiGHS keeps one clock for all runs
        check_status(highs.setOptionValue("time_limit", seconds), "the time limit")

        # Simplex, unlike branching, asks at every step whether to stop.
        highs.cbSimplexInterrupt.clear()
        if self.matrix.nnz > _QUICK_ENTRIES:
            highs.cbSimplexInterrupt.subscribe(lambda event: event.interrupt(deadline.passed))

        if highs.run() == highspy.HighsStatus.kError:
            return Outcome()

        solution = highs.getSolution()
        if not solution.value_valid:
            return Outcome()

        point = np.array(solution.col_value)
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return Outcome(point)

        duals = np.maximum(solution.row_dual, 0)
        return Outcome(point, finished=True, duals=duals)


def _highs_with_empty_rows(floor: Float[np.ndarray, " rows"]) -> Any:
    rows = len(floor)
    upper = np.full(rows, np.inf)
    starts = np.zeros(rows, np.int32)
    no_columns = np.zeros(0, np.int32)
    no_values = np.zeros(0)

    highs = new_highs(_HIGHS_OPTIONS)
    status = highs.addRows(rows, floor, upper, len(no_values), starts, no_columns, no_values)
    check_status(status, "the rows")
    return highs

"""Linear and integer programs: the one door to CVXPY and HiGHS."""

import dataclasses
import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import Bool, Float
from scipy import sparse

from sensorjax.core.method import Deadline

BACKENDS = ("highs", "scipy")

# HiGHS's settings for a program whose relaxation is tight, and for a start that is already good.
_BRANCH_EARLY = {
    "mip_pscost_minreliable": 0,
    "mip_allow_restart": False,
    "mip_allow_cut_separation_at_nodes": False,
}
_NO_HEURISTICS = {"mip_heuristic_effort": 0.0} | {
    f"mip_heuristic_run_{name}": False
    for name in ("rins", "rens", "root_reduced_cost", "feasibility_jump")
}


def program_backend(backend: str) -> str:
    """The solver of the programs that `Exact(backend)` poses."""
    return "highs" if backend == "auto" else backend


@dataclasses.dataclass(frozen=True)
class Program:
    """Minimise `cost @ x` subject to `matrix @ x >= floor` and `0 <= x <= ceiling`."""

    cost: Float[np.ndarray, " variables"]
    matrix: sparse.csr_array
    floor: Float[np.ndarray, " rows"]
    ceiling: Float[np.ndarray, " variables"]
    integer: Bool[np.ndarray, " variables"]
    tight: bool = False
    """Whether the relaxation is so close that plain branching proves the optimum soonest."""

    def relaxed(self) -> "Program":
        return dataclasses.replace(self, integer=np.zeros_like(self.integer))

    def dual_bound(self, duals: Float[np.ndarray, " rows"]) -> float:
        """The Lagrangian bound, which holds for any `duals >= 0` however they were found."""
        reduced = self.cost - self.matrix.T @ duals
        return float(self.floor @ duals + reduced[reduced < 0] @ self.ceiling[reduced < 0])

    @property
    def scale(self) -> float:
        """A divisor for the costs. HiGHS's tolerances are absolute, so the least cost becomes
        about 1, unless the greatest would then pass 1e9."""
        sizes = np.abs(self.cost[self.cost != 0])
        if not len(sizes):
            return 1.0
        return 2.0 ** math.floor(math.log2(max(sizes.min(), sizes.max() * 1e-9)))


@dataclasses.dataclass(frozen=True)
class Outcome:
    """`x` is the best point found, if any: round it and check it before use."""

    x: Float[np.ndarray, " variables"] | None = None
    bound: float = -math.inf
    """No feasible point costs less. It is `inf` when the program is proved infeasible."""
    finished: bool = False
    duals: Float[np.ndarray, " rows"] | None = None
    """For a finished linear program: the objective's rate of change with each `floor`."""

    @property
    def infeasible(self) -> bool:
        return self.bound == math.inf


def solve_program(program: Program, deadline: Deadline, backend: str = "highs") -> Outcome:
    """Solve through CVXPY, to a gap of zero or until the deadline."""
    if not len(program.cost):
        return _solve_empty(program)
    if deadline.passed:
        return Outcome()
    import cvxpy as cp  # Slow to import, and the traceable methods never need it.

    integers = np.flatnonzero(program.integer)
    mixed = bool(len(integers))
    x = cp.Variable(
        len(program.cost),
        integer=(integers,) if mixed else False,
        bounds=[np.zeros(len(program.cost)), program.ceiling],
    )
    rows: Any = [program.matrix @ x >= program.floor] if len(program.floor) else []
    problem = cp.Problem(cp.Minimize((program.cost / program.scale) @ x), rows)
    solver = cp.HIGHS if backend == "highs" else cp.SCIPY
    # Compiling first lets the solver's own clock start from the time that is really left.
    compiled: Any = problem.get_problem_data(solver)
    data, chain, inverse = compiled
    options: dict[str, Any] = {"mip_rel_gap": 0.0} if mixed else {}
    if mixed and program.tight and backend == "highs":
        options |= _BRANCH_EARLY
    if not deadline.unlimited:
        options["time_limit"] = max(deadline.left, 1e-3)
    if backend == "scipy":
        options = {"scipy_options": {"method": "highs", **options}}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        try:
            raw = chain.solve_via_data(problem, data, warm_start=False, solver_opts=options)
            problem.unpack_results(raw, chain, inverse)
        except cp.SolverError:  # SciPy's way to say that time ran out before any answer
            return Outcome()

    if problem.status in (cp.INFEASIBLE, "infeasible_or_unbounded"):
        return Outcome(bound=math.inf, finished=True)
    finished = problem.status == cp.OPTIMAL
    point = None if x.value is None else np.asarray(x.value)
    if not mixed:
        if not finished or point is None:
            return Outcome()
        duals = np.maximum(rows[0].dual_value, 0) * program.scale if rows else np.zeros(0)
        return Outcome(point, float(program.cost @ point), True, duals)
    stats: Any = problem.solver_stats.extra_stats
    if backend == "scipy":
        bound = stats["mip_dual_bound"]
    else:
        bound = stats.mip_dual_bound
        if stats.primal_solution_status != 2:  # out of time: x is all zeros, not an answer
            point = None
    return Outcome(point, _finite_bound(bound) * program.scale, finished)


def solve_from_start(
    program: Program,
    deadline: Deadline,
    start: Float[np.ndarray, " variables"] | None = None,
    *,
    stop: Callable[[], bool] | None = None,
    report: Callable[[Outcome], None] | None = None,
) -> Outcome:
    """Solve an integer program with HiGHS itself, for what CVXPY cannot pass on: a first answer
    to `start` from, a reason to `stop` early, and a `report` of each better answer or bound."""
    if not len(program.cost):
        return _solve_empty(program)
    if deadline.passed:
        return Outcome()
    import highspy

    scale, matrix = program.scale, program.matrix
    highs: Any = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("mip_rel_gap", 0.0)
    highs.setOptionValue("time_limit", deadline.left)
    if program.tight:
        for option in (_BRANCH_EARLY | ({} if start is None else _NO_HEURISTICS)).items():
            highs.setOptionValue(*option)
    rows, columns = len(program.floor), len(program.cost)
    highs.passModel(
        *(columns, rows, matrix.nnz, int(highspy.MatrixFormat.kRowwise), 1, 0.0),
        *(program.cost / scale, np.zeros(columns), program.ceiling),
        *(program.floor, np.full(rows, np.inf)),
        *(matrix.indptr, matrix.indices, matrix.data, program.integer.astype(np.int32)),
    )
    if start is not None:
        highs.setSolution(columns, np.arange(columns, dtype=np.int32), start)

    def poll(event: Any) -> None:
        if report:
            report(Outcome(bound=_finite_bound(event.data_out.mip_dual_bound) * scale))
        if deadline.passed or (stop and stop()):  # a deadline may be ended early
            event.interrupt()

    highs.cbMipInterrupt.subscribe(poll)
    if report:
        highs.cbMipImprovingSolution.subscribe(
            lambda event: report(Outcome(np.array(event.data_out.mip_solution)))
        )
    highs.run()
    status, info = highs.getModelStatus(), highs.getInfo()
    if status == highspy.HighsModelStatus.kInfeasible:
        return Outcome(bound=math.inf, finished=True)
    point = np.array(highs.getSolution().col_value) if info.primal_solution_status == 2 else None
    finished = status == highspy.HighsModelStatus.kOptimal
    return Outcome(point, _finite_bound(info.mip_dual_bound) * scale, finished)


class GrowingProgram:
    """Minimise `cost @ x` subject to `matrix @ x >= floor` and `x >= 0`, as columns come and go.

    With HiGHS each solve starts from the last basis. Every `floor` is at most 0, so that a solve
    that is cut short still has a feasible point.
    """

    def __init__(self, floor: Float[np.ndarray, " rows"], backend: str = "highs") -> None:
        self.floor, self.backend = floor, backend
        self.cost, self.matrix = np.zeros(0), sparse.csc_array((len(floor), 0))
        self._highs: Any = None
        if backend == "highs":
            import highspy

            self._highs = highs = highspy.Highs()
            highs.setOptionValue("output_flag", False)
            highs.setOptionValue("presolve", "off")
            highs.setOptionValue("simplex_strategy", 4)  # primal: new columns keep a basis feasible
            highs.setOptionValue("primal_feasibility_tolerance", 1e-9)
            highs.setOptionValue("dual_feasibility_tolerance", 1e-9)
            starts, none = np.zeros(len(floor), np.int32), np.zeros(0, np.int32)
            highs.addRows(len(floor), floor, np.full(len(floor), np.inf), 0, starts, none, [])

    def add(self, cost: Float[np.ndarray, " new"], columns: sparse.csc_array) -> None:
        self.cost = np.r_[self.cost, cost]
        self.matrix = sparse.csc_array(sparse.hstack([self.matrix, columns], format="csc"))
        if self._highs is not None:
            limits = np.zeros(len(cost)), np.full(len(cost), np.inf)
            entries = columns.indptr[:-1], columns.indices, columns.data
            self._highs.addCols(len(cost), cost, *limits, columns.nnz, *entries)

    def keep(self, kept: Bool[np.ndarray, " variables"]) -> None:
        self.cost, self.matrix = self.cost[kept], self.matrix[:, kept]
        if self._highs is not None:
            gone = np.flatnonzero(~kept).astype(np.int32)
            self._highs.deleteCols(len(gone), gone)

    def solve(self, deadline: Deadline) -> Outcome:
        highs, size = self._highs, len(self.cost)
        if highs is None or not size:
            limits = np.full(size, np.inf), np.zeros(size, bool)
            program = Program(self.cost, self.matrix.tocsr(), self.floor, *limits)
            return solve_program(program, deadline, self.backend)
        import highspy

        highs.setOptionValue("time_limit", highs.getRunTime() + deadline.left)  # one clock for all
        highs.run()
        solution = highs.getSolution()
        point = np.array(solution.col_value) if solution.value_valid else None
        if point is None or highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return Outcome(point)
        return Outcome(point, float(self.cost @ point), True, np.maximum(solution.row_dual, 0))


def _solve_empty(program: Program) -> Outcome:
    if np.any(program.floor > 0):
        return Outcome(bound=math.inf, finished=True)
    return Outcome(np.zeros(0), 0.0, True, np.zeros(len(program.floor)))


def _finite_bound(bound: float | None) -> float:
    return bound if bound is not None and math.isfinite(bound) else -math.inf

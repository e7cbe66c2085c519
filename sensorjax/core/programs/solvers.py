"""The calls to HiGHS and CVXPY. They run in this process or in a worker, and need no JAX."""

import math
import queue
import time
import warnings
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from sensorjax.core.programs.program import INFEASIBLE, Outcome, Program, Vector
from sensorjax.core.worker import Send

_GREATEST_ENTRY = 1e15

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


class Request(NamedTuple):
    program: Program
    seconds: float
    backend: str
    """`"highs"` or `"scipy"` through CVXPY, or `"direct"` for HiGHS itself."""
    start: Vector | None


Report = Callable[[Outcome], None]


def run_solver(request: Request, stop: Callable[[], bool], report: Report) -> Outcome:
    """Only HiGHS itself can `stop` early, and `report` each better point or bound."""
    if np.abs(request.program.matrix.data).max(initial=0) >= _GREATEST_ENTRY:
        return Outcome()  # HiGHS refuses the program, which SciPy would report as infeasible
    return _by_highs(request, stop, report) if request.backend == "direct" else _by_cvxpy(request)


def answer_requests(requests: queue.SimpleQueue[Request | str], send: Send) -> None:
    """A worker's loop. A message during a solve asks it to stop."""
    while True:
        if isinstance(request := requests.get(), Request):
            try:
                send([run_solver(request, lambda: not requests.empty(), send)])
            except Exception as error:
                send(error)


def _by_cvxpy(request: Request) -> Outcome:
    import cvxpy as cp  # Slow to import, and most methods never need it.

    (program, seconds, backend, _) = request
    began = time.monotonic()
    integers = np.flatnonzero(program.integer)
    mixed = bool(len(integers))
    x = cp.Variable(
        len(program.cost),
        integer=(integers,) if mixed else False,
        bounds=[np.zeros(len(program.cost)), program.ceiling],
    )
    rows: Any = [program.matrix @ x >= program.floor] if len(program.floor) else []
    problem = cp.Problem(cp.Minimize(program.cost @ x), rows)
    # Compiling first lets the solver's own clock start from the time that is really left.
    compiled: Any = problem.get_problem_data(cp.HIGHS if backend == "highs" else cp.SCIPY)
    data, chain, inverse = compiled
    options: dict[str, object] = {"mip_rel_gap": 0.0} if mixed else {}
    if seconds < math.inf:
        options["time_limit"] = max(seconds - (time.monotonic() - began), 1e-3)
    if backend == "scipy":
        options = {"scipy_options": {"method": "highs", **options}}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        try:
            raw = chain.solve_via_data(problem, data, warm_start=False, solver_opts=options)
            problem.unpack_results(raw, chain, inverse)
        except (cp.SolverError, ValueError):  # no answer in time, or a status that CVXPY lacks
            return Outcome()

    if problem.status in (cp.INFEASIBLE, "infeasible_or_unbounded"):
        return INFEASIBLE
    finished = problem.status == cp.OPTIMAL
    point = None if x.value is None else np.asarray(x.value)
    if mixed:
        stats: Any = problem.solver_stats.extra_stats
        return Outcome(point, _finite(stats["mip_dual_bound"]), finished)
    if not finished or point is None:
        return Outcome()
    duals = np.maximum(rows[0].dual_value, 0) if rows else np.zeros(0)
    return Outcome(point, float(program.cost @ point), True, duals)


def _by_highs(request: Request, stop: Callable[[], bool], report: Report) -> Outcome:
    import highspy

    (program, seconds, _, start) = request
    told = -math.inf
    options = {"mip_rel_gap": 0.0, "time_limit": seconds}
    if program.tight:
        options |= _BRANCH_EARLY | ({} if start is None else _NO_HEURISTICS)
    highs = new_highs(options)
    matrix = program.matrix
    rows, columns = len(program.floor), len(program.cost)
    status = highs.passModel(
        *(columns, rows, matrix.nnz, int(highspy.MatrixFormat.kRowwise), 1, 0.0),
        *(program.cost, np.zeros(columns), program.ceiling),
        *(program.floor, np.full(rows, np.inf)),
        *(matrix.indptr, matrix.indices, matrix.data, program.integer.astype(np.int32)),
    )
    check_status(status, "the program")
    if start is not None:
        check_status(
            highs.setSolution(columns, np.arange(columns, dtype=np.int32), start), "a start"
        )

    def poll(event: Any) -> None:
        nonlocal told
        if (bound := _finite(event.data_out.mip_dual_bound)) > told:
            report(Outcome(bound=(told := bound)))
        if stop():
            event.interrupt()

    highs.cbMipInterrupt.subscribe(poll)
    highs.cbMipImprovingSolution.subscribe(
        lambda event: report(Outcome(np.array(event.data_out.mip_solution)))
    )
    failed = highs.run() == highspy.HighsStatus.kError
    status = highs.getModelStatus()
    info = highs.getInfo()
    known = highspy.HighsModelStatus
    if not failed and status == known.kInfeasible:
        return INFEASIBLE
    if failed or status not in (known.kOptimal, known.kTimeLimit, known.kInterrupt):
        return Outcome()  # such as numerical trouble, or a lack of memory
    point = np.array(highs.getSolution().col_value) if info.primal_solution_status == 2 else None
    return Outcome(point, _finite(info.mip_dual_bound), status == known.kOptimal)


def new_highs(options: Mapping[str, object]) -> Any:
    import highspy

    highs: Any = highspy.Highs()
    for option in {"output_flag": False, **options}.items():
        check_status(highs.setOptionValue(*option), f"the option {option[0]}")
    return highs


def check_status(status: Any, what: str) -> None:
    """After an error HiGHS goes on without `what`, and would answer another question."""
    if status.name == "kError":
        raise RuntimeError(f"HiGHS refused {what}, which is a bug in sensorjax.")


def _finite(bound: float | None) -> float:
    return bound if bound is not None and math.isfinite(bound) else -math.inf

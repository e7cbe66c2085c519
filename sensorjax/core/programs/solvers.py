"""The calls to HiGHS and CVXPY. They run in this process or in a worker, and need no JAX.

Both libraries are imported only where they are used, since most methods need neither and CVXPY is
slow to import.
"""

import math
import queue
import time
import warnings
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from sensorjax.core.programs.program import INFEASIBLE, Outcome, Point, Program
from sensorjax.core.worker import Send

_GREATEST_ENTRY = 1e15
"""HiGHS refuses a program with a coefficient of this size."""

_LEAST_SECONDS = 1e-3
"""The time limit that a solver gets if none of its time is left."""

_BRANCH_EARLY = {
    "mip_pscost_minreliable": 0,
    "mip_allow_restart": False,
    "mip_allow_cut_separation_at_nodes": False,
}
"""HiGHS's settings for a program whose relaxation is tight."""

_NO_HEURISTICS = {
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_heuristic_run_feasibility_jump": False,
}
"""HiGHS's further settings for a tight program whose start is already good."""

Notify = Callable[[Outcome], None]
"""A function that is told of each better point or bound."""


class Request(NamedTuple):
    """A program to solve, and how."""

    program: Program
    seconds: float
    backend: str
    """It is `"highs"` or `"scipy"` through CVXPY, or `"direct"` for HiGHS itself."""
    start: Point | None


class Answer(NamedTuple):
    """A worker's last message for a request. Those before it are plain `Outcome`s."""

    outcome: Outcome


def run_solver(request: Request, stop: Callable[[], bool], notify: Notify) -> Outcome:
    """Solve a request. Only HiGHS itself can `stop` early, and `notify` of its progress."""
    greatest_entry = np.abs(request.program.matrix.data).max(initial=0)
    if greatest_entry >= _GREATEST_ENTRY:
        return Outcome()  # SciPy would take HiGHS's refusal for a proof of infeasibility

    if request.backend == "direct":
        return _solve_by_highs(request, stop, notify)
    return _solve_by_cvxpy(request)


def answer_requests(requests: queue.SimpleQueue[Request | str], send: Send) -> None:
    """Solve each request that a worker gets. Any message during a solve asks it to stop."""

    def has_message() -> bool:
        return not requests.empty()

    while True:
        request = requests.get()
        if not isinstance(request, Request):  # it asks to stop a solve that is over
            continue
        try:
            send(Answer(run_solver(request, has_message, send)))
        except Exception as error:
            send(error)


def new_highs(options: Mapping[str, object]) -> Any:
    """Make a silent `highspy.Highs` with these options."""
    import highspy

    highs: Any = highspy.Highs()
    for name, value in {"output_flag": False, **options}.items():
        check_status(highs.setOptionValue(name, value), f"the option {name}")
    return highs


def check_status(status: Any, what: str) -> None:
    """Raise if HiGHS refused `what`, since it would go on without, and answer another question."""
    if status.name == "kError":
        raise RuntimeError(f"HiGHS refused {what}, which is a bug in sensorjax.")


def _solve_by_cvxpy(request: Request) -> Outcome:
    import cvxpy as cp

    began = time.monotonic()
    problem, x = _cvxpy_problem(request.program)

    # Compiling first lets the solver's own clock start from the time that is really left.
    solver = cp.HIGHS if request.backend == "highs" else cp.SCIPY
    data, chain, inverse_data = problem.get_problem_data(solver)
    options = _cvxpy_options(request, seconds_spent=time.monotonic() - began)

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        try:
            solution = chain.solve_via_data(problem, data, warm_start=False, solver_opts=options)
            problem.unpack_results(solution, chain, inverse_data)
        except (cp.SolverError, ValueError):  # no answer in time, or a status that CVXPY lacks
            return Outcome()
    return _cvxpy_outcome(request.program, problem, x)


def _cvxpy_problem(program: Program) -> tuple[Any, Any]:
    """Return the program as a `cvxpy.Problem`, and its one variable."""
    import cvxpy as cp

    variables = len(program.cost)
    integer = program.integer.nonzero() if program.integer.any() else False
    x = cp.Variable(variables, integer=integer, bounds=[np.zeros(variables), program.ceiling])

    constraints = []
    if len(program.floor):
        constraints.append(program.matrix @ x >= program.floor)
    return cp.Problem(cp.Minimize(program.cost @ x), constraints), x


def _cvxpy_options(request: Request, seconds_spent: float) -> dict[str, object]:
    options: dict[str, object] = {}
    if request.program.integer.any():
        options["mip_rel_gap"] = 0.0
    if request.seconds < math.inf:
        options["time_limit"] = max(request.seconds - seconds_spent, _LEAST_SECONDS)

    if request.backend == "scipy":
        return {"scipy_options": {"method": "highs", **options}}
    return options


def _cvxpy_outcome(program: Program, problem: Any, x: Any) -> Outcome:
    """Read the outcome from a `cvxpy.Problem` that has been solved."""
    import cvxpy as cp

    if problem.status in (cp.INFEASIBLE, "infeasible_or_unbounded"):
        return INFEASIBLE

    finished = problem.status == cp.OPTIMAL
    point = None if x.value is None else np.asarray(x.value)
    if program.integer.any():
        bound = _known_bound(problem.solver_stats.extra_stats["mip_dual_bound"])
        return Outcome(point, bound, finished)
    if not finished or point is None:
        return Outcome()

    duals = np.zeros(0)
    if problem.constraints:
        duals = np.maximum(problem.constraints[0].dual_value, 0)
    return Outcome(point, bound=float(program.cost @ point), finished=True, duals=duals)


def _solve_by_highs(request: Request, stop: Callable[[], bool], notify: Notify) -> Outcome:
    import highspy

    highs = new_highs(_highs_options(request))
    _pass_program(highs, request.program)
    if request.start is not None:
        variables = np.arange(len(request.program.cost), dtype=np.int32)
        check_status(highs.setSolution(len(variables), variables, request.start), "a start")
    _listen_to(highs, stop, notify)

    if highs.run() == highspy.HighsStatus.kError:
        return Outcome()
    return _highs_outcome(highs)


def _highs_options(request: Request) -> dict[str, object]:
    options: dict[str, object] = {"mip_rel_gap": 0.0, "time_limit": request.seconds}
    if request.program.tight:
        options |= _BRANCH_EARLY
        if request.start is not None:
            options |= _NO_HEURISTICS
    return options


def _pass_program(highs: Any, program: Program) -> None:
    import highspy

    variables = len(program.cost)
    rows = len(program.floor)
    matrix = program.matrix
    status = highs.passModel(
        variables,
        rows,
        matrix.nnz,
        int(highspy.MatrixFormat.kRowwise),
        int(highspy.ObjSense.kMinimize),
        0.0,  # the objective's constant
        program.cost,
        np.zeros(variables),  # the variables' lower and upper limits
        program.ceiling,
        program.floor,  # the rows' lower and upper limits
        np.full(rows, np.inf),
        matrix.indptr,
        matrix.indices,
        matrix.data,
        program.integer.astype(np.int32),
    )
    check_status(status, "the program")


def _listen_to(highs: Any, stop: Callable[[], bool], notify: Notify) -> None:
    """Have HiGHS `notify` of each better point or bound, and ask whether to `stop`."""
    best_bound = -math.inf

    def on_poll(event: Any) -> None:
        nonlocal best_bound
        bound = _known_bound(event.data_out.mip_dual_bound)
        if bound > best_bound:
            best_bound = bound
            notify(Outcome(bound=bound))
        if stop():
            event.interrupt()

    def on_better_point(event: Any) -> None:
        notify(Outcome(np.array(event.data_out.mip_solution)))

    highs.cbMipInterrupt.subscribe(on_poll)
    highs.cbMipImprovingSolution.subscribe(on_better_point)


def _highs_outcome(highs: Any) -> Outcome:
    """Read the outcome from a `highspy.Highs` that has run without an error."""
    from highspy import HighsModelStatus, SolutionStatus

    status = highs.getModelStatus()
    if status == HighsModelStatus.kInfeasible:
        return INFEASIBLE

    finished = status == HighsModelStatus.kOptimal
    stopped = status in (HighsModelStatus.kTimeLimit, HighsModelStatus.kInterrupt)
    if not (finished or stopped):
        return Outcome()  # such as after numerical trouble, or for lack of memory

    info = highs.getInfo()
    point = None
    if info.primal_solution_status == int(SolutionStatus.kSolutionStatusFeasible):
        point = np.array(highs.getSolution().col_value)
    return Outcome(point, _known_bound(info.mip_dual_bound), finished)


def _known_bound(bound: float | None) -> float:
    """Return a solver's bound if it is finite, and otherwise the bound that claims nothing."""
    if bound is None or not math.isfinite(bound):
        return -math.inf
    return bound

"""Solving a program where the solve can be ended.

HiGHS may go for many seconds without asking whether it should stop. So all but the smallest
programs are solved in a worker process, which is killed if it does not stop when it is told to.
"""

import contextlib
import logging
import math
import sys
from collections.abc import Callable

import numpy as np

from sensorjax.core.deadline import Deadline
from sensorjax.core.programs.program import INFEASIBLE, Outcome, Program, Vector
from sensorjax.core.programs.solvers import Report, Request, answer_requests, run_solver
from sensorjax.core.programs.tolerances import Scaling
from sensorjax.core.worker import DIED, Worker

BACKENDS = ("highs", "scipy")

_TINY, _SMALL, _MEDIUM = 200, 3000, 50_000  # entries
_SHORT_SECONDS = 3.0  # of which a worker's start would take too many
_POLL_SECONDS = 0.01
_STOP_SECONDS = 0.1  # for a worker to send its last point and bound
_WORTH_KEEPING = 15.0  # seconds: after a longer solve, a new worker costs little and frees memory
_idle: list[Worker] = []
_log = logging.getLogger("sensorjax")


def solve_program(
    program: Program,
    deadline: Deadline,
    backend: str = "highs",
    *,
    start: Vector | None = None,
    reached: float = math.inf,
    stop: Callable[[], bool] = lambda: False,
    report: Report = lambda _: None,
) -> Outcome:
    """Solve to a gap of zero, or until the deadline or `stop()`.

    Linear programs and the `"scipy"` backend go through CVXPY. Other integer programs go to HiGHS
    itself, since CVXPY can pass on no point to `start` from, and no `report` of each better point
    or bound. The last report is the result. The backend `"direct"` skips CVXPY in any case.

    Where no cost is negative, give the objective that some point has `reached`, if one is known.
    """
    if not len(program.cost):
        feasible = Outcome(np.zeros(0), 0.0, True, np.zeros(len(program.floor)))
        report(outcome := INFEASIBLE if np.any(program.floor > 0) else feasible)
        return outcome
    mixed = program.integer.any()
    best = Outcome()
    if backend != "scipy":
        backend = "direct" if mixed else backend.replace("auto", "highs")
    solver = run_solver if _ends_soon(program, deadline, backend) else _in_worker
    gains = bool(np.any(program.cost < 0))
    scaling = Scaling(program, size := math.inf if gains else reached)

    def note(new: Outcome) -> None:
        nonlocal best
        duals = None if new.duals is None else new.duals * scaling.scale
        new = new._replace(bound=scaling.bound(new.bound), duals=duals)
        best = new._replace(x=best.x if new.x is None else new.x, bound=max(best.bound, new.bound))
        report(new)

    while not deadline.passed:
        request = Request(scaling.program, deadline.left, backend, start)
        note(solver(request, lambda: deadline.passed or stop(), note))
        if best.x is None or not best.finished or stop():
            break
        size, before = -best.bound if gains else float(program.cost @ best.x.round()), size
        if not (0 < size < before / 2 and scaling.is_too_coarse(size)):
            break
        scaling = Scaling(program, size)
    return best


def _ends_soon(program: Program, deadline: Deadline, backend: str) -> bool:
    """Whether a solve in this process would end soon after Ctrl-C, and so needs no worker."""
    if not program.integer.any() or deadline.left < _SHORT_SECONDS:
        return program.matrix.nnz <= _MEDIUM
    return program.matrix.nnz <= (_SMALL if backend == "direct" else _TINY)  # SciPy cannot be told


def _in_worker(request: Request, stop: Callable[[], bool], report: Report) -> Outcome:
    if (worker := _idle_worker()) is None:
        return run_solver(request, stop, report)
    young = Deadline(_WORTH_KEEPING)
    patience = Deadline(None)
    outcome = None
    try:
        worker.send(request)
        while outcome is None and not patience.passed:
            if patience.unlimited and stop():
                worker.send("stop")
                patience = Deadline(_STOP_SECONDS)
            message = worker.receive(_POLL_SECONDS)
            if isinstance(message, Outcome):
                report(message)
            elif isinstance(message, list):
                outcome = message[0]
            elif isinstance(message, Exception):
                raise message
            elif message is DIED:
                if not worker.closed:  # as it is when Python exits
                    _log.warning("HiGHS died, perhaps for lack of memory.")
                break
    finally:
        if outcome is None or young.passed:
            worker.close()
        else:
            _idle.append(worker)
    return outcome or Outcome()


def _idle_worker() -> Worker | None:
    """`None` where no Python can be started, as in a frozen application."""
    with contextlib.suppress(IndexError):
        while not (worker := _idle.pop()).alive:
            pass
        return worker
    with contextlib.suppress(OSError):
        if sys.executable and not getattr(sys, "frozen", False):
            return Worker(answer_requests)
    return None

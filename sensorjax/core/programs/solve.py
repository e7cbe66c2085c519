"""Solving a program where the solve can be ended.

HiGHS may go for many seconds without asking whether it should stop. So all but the smallest
programs are solved in a worker process, which is killed if it does not stop when it is told to.
"""

import contextlib
import dataclasses
import logging
import sys
from collections.abc import Callable

import numpy as np

from sensorjax.core.deadline import Deadline
from sensorjax.core.programs.program import INFEASIBLE, Outcome, Program, Vector
from sensorjax.core.programs.solvers import Report, Request, answer_requests, run_solver
from sensorjax.core.worker import DIED, Worker

BACKENDS = ("highs", "scipy")

# Entries up to which a program is solved in this process, within a fraction of a second of any
# request to stop.
_SMALL_INTEGER, _SMALL_LINEAR = 3000, 50_000
_POLL_SECONDS = 0.01
_STOP_SECONDS = 0.1  # for a worker to send its last point and bound
_WORTH_KEEPING = 2.0  # seconds: after a longer solve, a new worker costs little and frees memory
_idle: list[Worker] = []


def solve_program(
    program: Program,
    deadline: Deadline,
    backend: str = "highs",
    *,
    start: Vector | None = None,
    stop: Callable[[], bool] = lambda: False,
    report: Report = lambda _: None,
) -> Outcome:
    """Solve to a gap of zero, or until the deadline or `stop()`.

    Linear programs and the `"scipy"` backend go through CVXPY. Other integer programs go to HiGHS
    itself, since CVXPY can pass on no point to `start` from, and no `report` of each better point
    or bound. The last report is the result. The backend `"direct"` skips CVXPY in any case.
    """
    if not len(program.cost):
        feasible = Outcome(np.zeros(0), 0.0, True, np.zeros(len(program.floor)))
        report(outcome := INFEASIBLE if np.any(program.floor > 0) else feasible)
        return outcome
    if deadline.passed:
        return Outcome()
    scale, mixed, best = program.scale, program.integer.any(), Outcome()

    def note(new: Outcome) -> None:
        nonlocal best
        new = new._replace(
            bound=new.bound * scale, duals=None if new.duals is None else new.duals * scale
        )
        best = new._replace(x=best.x if new.x is None else new.x, bound=max(best.bound, new.bound))
        report(new)

    backend = (
        "scipy" if backend == "scipy" else "direct" if mixed else backend.replace("auto", "highs")
    )
    scaled = dataclasses.replace(program, cost=program.cost / scale)
    request = Request(scaled, deadline.left, backend, start)
    small = _SMALL_LINEAR if not mixed else _SMALL_INTEGER if backend == "direct" else 0
    solver = _in_worker if program.matrix.nnz > small else run_solver
    note(solver(request, lambda: deadline.passed or stop(), note))
    return best


def _in_worker(request: Request, stop: Callable[[], bool], report: Report) -> Outcome:
    if (worker := _idle_worker()) is None:
        return run_solver(request, stop, report)
    young, patience, outcome = Deadline(_WORTH_KEEPING), Deadline(None), None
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
                logging.getLogger("sensorjax").warning("HiGHS died, perhaps for lack of memory.")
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

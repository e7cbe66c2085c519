"""Solving a program where the solve can be ended.

HiGHS may go for many seconds without asking whether it should stop. So all but the smallest
programs are solved in a worker process, which is killed if it does not stop when it is told to.
"""

import contextlib
import functools
import logging
import math
from collections.abc import Callable

import numpy as np

from sensorjax.core.deadline import Deadline
from sensorjax.core.programs.conditioning import well_scaled, without_point
from sensorjax.core.programs.program import INFEASIBLE, Outcome, Point, Program
from sensorjax.core.programs.solvers import Answer, Notify, Request, answer_requests, run_solver
from sensorjax.core.programs.tolerances import Scaling
from sensorjax.core.worker import DIED, Worker, can_start_python

BACKENDS = ("highs", "scipy")

_QUICK_ENTRIES = 50_000
"""The most entries for which a linear program, or any that has little time, needs no worker."""

_QUICK_INTEGER_ENTRIES = 3000
"""The most entries for which an integer program needs no worker in HiGHS itself."""

_QUICK_SCIPY_ENTRIES = 200
"""The most entries for which an integer program needs no worker in SciPy.

It is fewer, since SciPy cannot be told to stop.
"""

_LITTLE_SECONDS = 3.0
"""Under this time limit, starting a worker would take too much of it."""

_POLL_SECONDS = 0.01
"""How often this process asks whether a worker should stop."""

_STOP_SECONDS = 0.1
"""How long a worker that is told to stop has to send its last point and bound."""

_REUSE_SECONDS = 15.0
"""After a longer solve a worker is not kept: a new one then costs little, and frees memory."""

MOST_CUTS = 8
"""A program is solved at most so many more times, each without an optimum due to rounded rows."""

_idle_workers: list[Worker] = []
_log = logging.getLogger("sensorjax")


def solve_program(
    program: Program,
    deadline: Deadline,
    backend: str = "highs",
    *,
    start: Point | None = None,
    reached: float = math.inf,
    stop: Callable[[], bool] = lambda: False,
    notify: Notify = lambda _: None,
) -> Outcome:
    """Solve to a gap of zero, or until the deadline or `stop()`.

    No bound is the solver's word on a badly scaled program. That of a linear program is worked out
    here, from its duals. An integer program is first relaxed to one that is well scaled.

    Args:
        backend: Linear programs and the `"scipy"` backend go through CVXPY. Other integer programs
            go to HiGHS itself, since CVXPY can pass on neither `start` nor `notify`. The backend
            `"direct"` skips CVXPY in any case.
        start: A feasible point to start from.
        reached: The objective that some point is known to have. It is used if no cost is negative.
        stop: It is asked from time to time whether to stop early.
        notify: It is told of each better point or bound, and last of the result.
    """
    if not len(program.cost):
        outcome = _without_variables(program)
        notify(outcome)
        return outcome

    solve = functools.partial(
        _solve_at_scale, deadline=deadline, backend=backend, start=start, reached=reached, stop=stop
    )
    if not program.integer.any():
        outcome = _checked(program, solve)
        notify(outcome)
        return outcome
    if program.points_only:
        return _point_of(solve(program, notify=lambda outcome: notify(_point_of(outcome))))

    best = Outcome()
    for _ in range(1 + MOST_CUTS):
        outcome = solve(well_scaled(program), notify=notify)
        best = _combined(best, outcome)
        if outcome.x is None or not outcome.finished or stop():
            break
        tighter = without_point(program, outcome.x)
        if tighter is None:
            break
        program = tighter
    return best


def _checked(program: Program, solve: Callable[[Program], Outcome]) -> Outcome:
    """Solve a linear program, and claim only what its duals prove."""
    outcome = solve(program)
    if outcome.infeasible:
        elastic = program.elastic()
        duals = solve(elastic).duals
        is_proved = duals is not None and elastic.dual_bound(duals) > 0
        return INFEASIBLE if is_proved else Outcome()
    if outcome.duals is None:
        return _point_of(outcome)
    return outcome._replace(bound=program.dual_bound(outcome.duals))


def _point_of(outcome: Outcome) -> Outcome:
    return Outcome(outcome.x)


def _solve_at_scale(
    program: Program,
    *,
    deadline: Deadline,
    backend: str,
    start: Point | None,
    reached: float,
    stop: Callable[[], bool],
    notify: Notify = lambda _: None,
) -> Outcome:
    """Hand a program to the solver, with its costs scaled to suit the solver's tolerances."""
    route = _route(program, backend)
    solver = run_solver if _ends_soon(program, deadline, route) else _run_in_worker
    best = Outcome()

    def should_stop() -> bool:
        return deadline.passed or stop()

    def keep(scaling: Scaling, scaled_outcome: Outcome) -> None:
        nonlocal best
        outcome = scaling.unscaled(scaled_outcome)
        best = _combined(best, outcome)
        notify(outcome)

    # HiGHS's tolerances are absolute. If the optimum turns out to be tiny beside the costs, then
    # the program is scaled to suit it, and solved again.
    size = math.inf if _has_gains(program) else reached
    scaling = Scaling(program, size)
    while not deadline.passed:
        request = Request(scaling.program, deadline.left, route, start)
        keep_unscaled = functools.partial(keep, scaling)
        last_outcome = solver(request, should_stop, keep_unscaled)
        keep_unscaled(last_outcome)
        if best.x is None or not best.finished or stop():
            break

        new_size = -best.bound if _has_gains(program) else float(program.cost @ best.x.round())
        has_halved = 0 < new_size < size / 2
        if not (has_halved and scaling.is_too_coarse(new_size)):
            break
        size = new_size
        scaling = Scaling(program, size)
    return best


def _without_variables(program: Program) -> Outcome:
    if np.any(program.floor > 0):
        return INFEASIBLE
    return Outcome(np.zeros(0), bound=0.0, finished=True, duals=np.zeros(len(program.floor)))


def _has_gains(program: Program) -> bool:
    """Whether costs are negative. The optimum's size is then known from a bound, not a point."""
    return bool(np.any(program.cost < 0))


def _combined(earlier: Outcome, later: Outcome) -> Outcome:
    """Return the later outcome, without losing the earlier one's point or a better bound."""
    if later.x is None:
        later = later._replace(x=earlier.x)
    return later._replace(bound=max(earlier.bound, later.bound))


def _route(program: Program, backend: str) -> str:
    """Return the backend that `run_solver` is to use."""
    if backend != "scipy" and program.integer.any():
        return "direct"
    if backend == "auto":
        return "highs"
    return backend


def _ends_soon(program: Program, deadline: Deadline, route: str) -> bool:
    """Whether a solve in this process would end soon after Ctrl-C, and so needs no worker."""
    entries = program.matrix.nnz
    if not program.integer.any() or deadline.left < _LITTLE_SECONDS:
        return entries <= _QUICK_ENTRIES
    if route == "direct":
        return entries <= _QUICK_INTEGER_ENTRIES
    return entries <= _QUICK_SCIPY_ENTRIES


def _run_in_worker(request: Request, stop: Callable[[], bool], notify: Notify) -> Outcome:
    """Do as `run_solver` does, in a process that is killed unless it answers."""
    worker = _take_worker()
    if worker is None:
        return run_solver(request, stop, notify)

    reusable_until = Deadline(_REUSE_SECONDS)
    outcome = None
    try:
        worker.send(request)
        outcome = _await_answer(worker, stop, notify)
    finally:
        if outcome is None or reusable_until.passed:
            worker.close()
        else:
            _idle_workers.append(worker)

    if outcome is not None:
        return outcome
    if can_start_python() or stop():
        return Outcome()
    return run_solver(request, stop, notify)  # the interpreter has turned out to be unfit


def _await_answer(worker: Worker, stop: Callable[[], bool], notify: Notify) -> Outcome | None:
    """Pass on a worker's news until it answers. Return `None` if it dies or will not stop."""
    last_chance = None
    while last_chance is None or not last_chance.passed:
        if last_chance is None and stop():
            worker.send("stop")
            last_chance = Deadline(_STOP_SECONDS)

        message = worker.receive(_POLL_SECONDS)
        if isinstance(message, Answer):
            return message.outcome
        if isinstance(message, Outcome):
            notify(message)
        elif isinstance(message, Exception):
            raise message
        elif message is DIED:
            was_at_work = can_start_python() and not worker.closed  # Python closes it at exit
            if was_at_work:
                _log.warning("HiGHS died, perhaps for lack of memory.")
            return None
    return None


def close_idle_workers() -> None:
    """End the workers that are kept for later solves, and the threads that listen to them."""
    with contextlib.suppress(IndexError):  # none is left
        while True:
            _idle_workers.pop().close()


def _take_worker() -> Worker | None:
    """Return an idle worker or a new one, or `None` where no Python can be started."""
    with contextlib.suppress(IndexError):  # none is left
        while True:
            worker = _idle_workers.pop()
            if worker.alive:
                return worker

    if not can_start_python():
        return None
    try:
        return Worker(answer_requests)
    except OSError:
        return None

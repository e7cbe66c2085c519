"""The one driver, which runs a method against the clock and checks the solution."""

import functools
import math
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.core import eval_context
from jaxtyping import PRNGKeyArray

from sensorjax.core import checks, threads
from sensorjax.core.arrays import is_traced
from sensorjax.core.deadline import Deadline
from sensorjax.core.incumbent import Result, Run, Solver
from sensorjax.core.method import Progress
from sensorjax.core.problem import Reduction
from sensorjax.core.progress import Activity, step
from sensorjax.core.solution import Solution, Verdict
from sensorjax.core.text import number
from sensorjax.core.tracing.compiling import compiling_untimed

A = TypeVar("A")

_POLL_SECONDS = 0.05
"""How often the driver looks at the clock and at a method's progress."""

_GRACE_SECONDS = 0.25
"""How long a method that has an answer may go on past its deadline, to hand in more."""

_FIRST_ANSWER_SECONDS = 0.8
"""How long a method that has no answer may go on after Ctrl-C."""

_NOTICEABLE_SECONDS = 0.1
"""Ctrl-C in a shorter solve is meant for the loop around it."""


def drive(
    reduction: Reduction[A],
    solver: Solver,
    deadline: Deadline,
    key: PRNGKeyArray,
    check: Callable[[Solution], Verdict],
    *,
    traced: bool = False,
    in_thread: bool = True,
    progress: Progress | None = None,
    anytime: bool = False,
    doing: str | None = None,
) -> Solution:
    """Run `solver` on the reduction's instance, and return the best that it offered.

    Ctrl-C ends `deadline`, so that a caller with more to solve can tell. Without an answer to
    return, it is raised again.

    Args:
        check: It verifies the solution.
        traced: Whether the problem is traced, so that nothing can be checked yet.
        in_thread: Whether to run the solver in a thread, which need not be waited for. Traced
            code and users' code run in the caller's own.
        progress: It is told of each improvement, if the solver runs in a thread.
        anytime: Whether Ctrl-C returns a solution at any moment, even one with no answer.
        doing: What to show as progress, where the solver's scores would mean nothing to a user.
    """
    if reduction.instance is None:  # there is nothing to decide
        result = Result(None, math.inf)
    else:
        run = Run(reduction.instance, _leaving_time(deadline, reduction.check_seconds), key)
        run.traced = traced
        if reduction.start is not None:
            run.take(reduction.start)
        with step(functools.partial(_activity, run, doing)):
            _run_solver(
                solver, run, deadline, in_thread=in_thread, progress=progress, anytime=anytime
            )
        result = run.result()

    with step("putting the answer together"):
        solution = reduction.solution(result)
    if traced or is_traced(solution) or not solution.valid:
        return solution

    with step("checking the answer"):
        verdict = check(solution)
    if not verdict.ok:
        raise RuntimeError(f"A method gave a wrong answer, which is a bug in sensorjax. {verdict}")
    return solution


def _activity(run: Run, doing: str | None) -> Activity:
    """Say how a run stands."""
    if run.traced:
        return Activity("tracing the method")
    if run.best is None:
        return Activity(doing or "looking for a first valid answer", due=run.deadline)
    standing = doing or f"best {number(run.objective)}, bound {number(run.bound)}"
    return Activity(standing, has_answer=True)


def _leaving_time(deadline: Deadline, check_seconds: float) -> Deadline:
    """Return the method's deadline, which leaves the check its time, but no more than half."""
    seconds = max(deadline.left - check_seconds, deadline.left / 2)
    return Deadline(seconds, within=deadline)


def _run_solver(
    solver: Solver,
    run: Run,
    deadline: Deadline,
    *,
    in_thread: bool,
    progress: Progress | None,
    anytime: bool,
) -> None:
    """Let the solver offer to `run` until it ends, is late, or is interrupted."""
    work = functools.partial(run.instance.solve_by, solver, run)
    noticeable = Deadline(_NOTICEABLE_SECONDS)
    thread = None
    try:
        if in_thread:
            thread = threads.start(compiling_untimed()(work), stop=deadline.end)
            _wait(thread, run, progress)
        else:
            work()
    except KeyboardInterrupt:
        deadline.end()
        if thread is not None:
            seconds = _FIRST_ANSWER_SECONDS if run.best is None else _GRACE_SECONDS
            wait([thread], seconds)
        if anytime:
            return

        has_answer = run.best is not None and not run.traced
        meant_for_caller = in_thread and not noticeable.passed
        if meant_for_caller or not has_answer:
            raise
    finally:
        run.deadline.end()


def _wait(work: Future[None], run: Run, progress: Progress | None) -> None:
    """Wait until the work ends, or has an answer and is late. Call `progress` in this thread."""
    grace = Deadline(None)
    shown = None
    while True:
        finished, _ = wait([work], min(_POLL_SECONDS, grace.left))

        if progress and run.best is not None:
            current = (run.objective, run.bound)
            if current != shown:
                progress(*current)
                shown = current

        if finished:
            work.result()  # to raise the solver's error, if it had one
            return
        if grace.passed:
            return
        if grace.unlimited and run.deadline.passed and run.best is not None:
            grace = Deadline(_GRACE_SECONDS)


def deadline_of(time_limit: float | None, default: float | None = None) -> Deadline:
    """Check a user's `time_limit`, and start its clock."""
    if is_traced(time_limit):
        raise ValueError("time_limit cannot be traced: pass a number of seconds, or None.")
    if time_limit is None:
        return Deadline(default)

    seconds = checks.amounts("time_limit", time_limit, infinite=True)
    return Deadline(float(seconds))


def random_key(key: Any) -> PRNGKeyArray:
    """Turn a user's `key`, which may be a seed or an old-style pair of words, into a typed key."""
    if key is None:
        return _key_from_seed(0)
    if isinstance(key, int | np.integer):
        return _key_from_seed(int(key))

    dtype = getattr(key, "dtype", np.dtype(object))
    shape = np.shape(key)
    if shape == () and jnp.issubdtype(dtype, jax.dtypes.prng_key):
        return key

    if shape == () and np.issubdtype(dtype, np.integer):
        if is_traced(key):
            return jax.random.key(key)
        return _key_from_seed(int(key))

    if shape == (2,) and dtype == np.uint32:
        if is_traced(key):
            return jax.random.wrap_key_data(key)
        with eval_context():  # so that it stays concrete inside someone's jit
            return jax.random.wrap_key_data(key)

    raise ValueError(f"key is {key!r:.60}: give one jax.random.key(seed), or an integer seed.")


def _key_from_seed(seed: int) -> PRNGKeyArray:
    """Build the key from words, since `jax.random.key` drops a seed's high half without x64."""
    high, low = divmod(seed % 2**64, 2**32)
    words = np.array([high, low], np.uint32)
    with eval_context():
        return jax.random.wrap_key_data(jnp.asarray(words), impl="threefry2x32")

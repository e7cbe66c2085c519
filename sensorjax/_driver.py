"""The one driver. It runs a method against the clock, and turns its result into a checked
solution."""

import contextlib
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
from sensorjax.core.solution import Solution, Verdict

A = TypeVar("A")

_POLL_SECONDS = 0.05
_GRACE_SECONDS = 0.25  # for a method that has an answer, and is past its deadline, to hand in more
_FIRST_ANSWER_SECONDS = 0.8  # after Ctrl-C, for a method that has none
_NOTICEABLE_SECONDS = 0.1  # Ctrl-C in a shorter solve is meant for the loop around it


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
) -> Solution:
    """Run `solver` on the reduction's instance, and return the best that it offered.

    Ctrl-C ends `deadline`, so that a caller with more to solve can tell. Without an answer to
    return, it is raised again.

    Args:
        check: Verifies the solution.
        in_thread: Whether to run the solver in a thread, which need not be waited for. Traced
            code and users' code run in the caller's own.
        anytime: Whether Ctrl-C returns a solution at any moment, even one with no answer.
    """
    result = Result(None, math.inf)
    if reduction.instance is not None:
        seconds = max(deadline.left / 2, deadline.left - reduction.check_seconds)
        run = Run(reduction.instance, Deadline(seconds, deadline), key)
        run.traced = traced
        if reduction.start is not None:
            run.take(reduction.start)
        work = functools.partial(run.instance.solve_by, solver, run)
        noticeable = Deadline(_NOTICEABLE_SECONDS)
        thread = None
        try:
            _wait(thread := threads.start(work), run, progress) if in_thread else work()
        except KeyboardInterrupt:
            deadline.end()
            if thread is not None:
                wait([thread], _FIRST_ANSWER_SECONDS if run.best is None else _GRACE_SECONDS)
            unwanted = run.best is None or run.traced or (in_thread and not noticeable.passed)
            if unwanted and not anytime:
                raise
        finally:
            run.deadline.end()
        result = run.result()
    solution = reduction.solution(result)
    concrete = not (traced or is_traced(solution))
    if concrete and solution.valid and not (verdict := check(solution)).ok:
        raise RuntimeError(f"A method gave a wrong answer, which is a bug in sensorjax. {verdict}")
    return solution


def _wait(work: Future[None], run: Run, progress: Progress | None) -> None:
    """Until the work ends, or has an answer and is late. `progress` is called in this thread."""
    grace = Deadline(None)
    shown = None
    while True:
        finished = wait([work], min(_POLL_SECONDS, grace.left)).done
        if progress and run.best is not None and (run.objective, run.bound) != shown:
            progress(*(shown := (run.objective, run.bound)))
        if finished:
            return work.result()
        if grace.passed:
            return None
        if grace.unlimited and run.deadline.passed and run.best is not None:
            grace = Deadline(_GRACE_SECONDS)


def deadline_of(time_limit: float | None, default: float | None = None) -> Deadline:
    if is_traced(time_limit):
        raise ValueError("time_limit cannot be traced: pass a number of seconds, or None.")
    if time_limit is None:
        return Deadline(default)
    return Deadline(float(checks.amounts("time_limit", time_limit, infinite=True)))


def random_key(key: Any) -> PRNGKeyArray:
    if key is None or isinstance(key, int | np.integer):
        # Built from words, since `jax.random.key` drops the high half of a seed without x64.
        words = np.array(divmod(int(key or 0) % 2**64, 2**32), np.uint32)
        with eval_context():
            return jax.random.wrap_key_data(jnp.asarray(words), impl="threefry2x32")
    dtype = getattr(key, "dtype", np.dtype(object))
    shape = np.shape(key)
    if shape == () and jnp.issubdtype(dtype, jax.dtypes.prng_key):
        return key
    if shape == () and np.issubdtype(dtype, np.integer):
        return jax.random.key(key) if is_traced(key) else random_key(int(key))
    if shape == (2,) and dtype == np.uint32:
        with contextlib.nullcontext() if is_traced(key) else eval_context():
            return jax.random.wrap_key_data(key)
    raise ValueError(f"key is {key!r:.60}: give one jax.random.key(seed), or an integer seed.")

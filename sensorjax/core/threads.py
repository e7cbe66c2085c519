"""Running work in threads. Kernels and HiGHS release Python's lock, so threads use every core.

All threads are daemons: one that is busy in native code must not keep a script from ending.
"""

import contextlib
import functools
import os
import queue
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from typing import TypeVar

A = TypeVar("A")
R = TypeVar("R")
_Tasks = queue.SimpleQueue[tuple[Callable[[], object], Future]]

_idle: list[_Tasks] = []
if hasattr(os, "register_at_fork"):  # a forked process has none of its parent's threads
    os.register_at_fork(after_in_child=_idle.clear)


def core_count() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


def start(work: Callable[[], R]) -> Future[R]:
    """Run `work` in another thread. An idle one is used if there is one, since making a thread is a
    real part of a small solve."""
    if (tasks := _pop(_idle)) is None:
        tasks = queue.SimpleQueue()
        threading.Thread(target=_serve, args=[tasks], name="sensorjax", daemon=True).start()
    tasks.put((work, future := Future()))
    return future


def _serve(tasks: _Tasks) -> None:
    while True:
        work, future = tasks.get()
        try:
            finish = functools.partial(future.set_result, work())
        except BaseException as error:
            finish = functools.partial(future.set_exception, error)
        _idle.append(tasks)  # first, so that the caller's next task finds this thread
        finish()
        del work, future, finish  # an idle thread must not keep a large instance alive


def in_parallel(work: Callable[[A], R], tasks: Sequence[A], workers: int | None = None) -> list[R]:
    """The results in the order of the tasks. After an error or Ctrl-C, no further task starts."""
    waiting = list(enumerate(tasks))[::-1]
    results = {}

    def serve() -> None:
        try:
            while waiting and (taken := _pop(waiting)):
                results[taken[0]] = work(taken[1])
        finally:
            waiting.clear()

    others = [start(serve) for _ in range(min(workers or core_count(), len(tasks)) - 1)]
    serve()
    for other in others:
        other.result()
    return [results[index] for index in range(len(tasks))]


def _pop(items: list[A]) -> A | None:
    with contextlib.suppress(IndexError):  # another thread took the last
        return items.pop()

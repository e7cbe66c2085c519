"""Running work in threads. Kernels and HiGHS release Python's lock, so threads use every core.

All threads are daemons: one that is busy in native code must not keep a script from ending.
"""

import functools
import os
import queue
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from typing import TypeVar

A = TypeVar("A")
R = TypeVar("R")

_Inbox = queue.SimpleQueue[tuple[Callable[[], object], Future]]
"""Where one thread gets its work, each piece with the future that takes its result."""

_idle_inboxes: list[_Inbox] = []
if hasattr(os, "register_at_fork"):  # a forked process has none of its parent's threads
    os.register_at_fork(after_in_child=_idle_inboxes.clear)


def core_count() -> int:
    """Return how many cores this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def start(work: Callable[[], R]) -> Future[R]:
    """Run `work` in another thread.

    An idle one is used if there is one, since making a thread is a real part of a small solve.
    """
    inbox = _pop(_idle_inboxes)
    if inbox is None:
        inbox = queue.SimpleQueue()
        threading.Thread(target=_serve, args=[inbox], name="sensorjax", daemon=True).start()

    future = Future()
    inbox.put((work, future))
    return future


def _serve(inbox: _Inbox) -> None:
    """Do the work that arrives in `inbox`, for as long as the process lives."""
    while True:
        work, future = inbox.get()
        try:
            finish = functools.partial(future.set_result, work())
        except BaseException as error:
            finish = functools.partial(future.set_exception, error)

        # The thread becomes idle first, so that the caller's next piece of work finds it.
        _idle_inboxes.append(inbox)
        finish()
        del work, future, finish  # an idle thread must not keep a large instance alive


def in_parallel(work: Callable[[A], R], tasks: Sequence[A], workers: int | None = None) -> list[R]:
    """Return `work(task)` for each task, in order, using this thread and others.

    There are as many `workers` as cores by default. After an error or Ctrl-C, no further task
    starts.
    """
    waiting = list(enumerate(tasks))
    waiting.reverse()  # since tasks are taken from the end
    results = {}

    def take_tasks() -> None:
        try:
            while taken := _pop(waiting):
                index, task = taken
                results[index] = work(task)
        finally:
            waiting.clear()

    thread_count = min(workers or core_count(), len(tasks))
    other_threads = [start(take_tasks) for _ in range(thread_count - 1)]
    take_tasks()
    for thread in other_threads:
        thread.result()
    return [results[index] for index in range(len(tasks))]


def _pop(items: list[A]) -> A | None:
    """Take the last item, if there is one. A test first could be overtaken by another thread."""
    try:
        return items.pop()
    except IndexError:
        return None

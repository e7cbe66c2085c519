"""Running work in threads. Kernels and HiGHS release Python's lock, so threads use every core.

All threads are daemons, so that idle ones keep no script from ending. Busy ones are waited for at
exit, since native code that returns into a Python that is shutting down aborts the process.
"""

import atexit
import functools
import os
import queue
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from typing import NamedTuple, TypeVar

from sensorjax.core.deadline import now

A = TypeVar("A")
R = TypeVar("R")

FINISH_SECONDS = 10.0
"""How long to wait for threads that have been told to stop, besides any time spent compiling."""

_POLL_SECONDS = 0.05

_Inbox = queue.SimpleQueue[tuple[Callable[[], object], Future] | None]
"""Where one thread gets its work, each piece with the future for its result. `None` ends it."""


class _Helper(NamedTuple):
    """A thread, and the way to give it work."""

    thread: threading.Thread
    inbox: _Inbox


_idle: list[_Helper] = []
_busy: dict[Future, Callable[[], object] | None] = {}
"""The work that has not ended, each piece with any function that asks it to stop."""

if hasattr(os, "register_at_fork"):  # a forked process has none of its parent's threads
    os.register_at_fork(after_in_child=_idle.clear)
    os.register_at_fork(after_in_child=_busy.clear)


def core_count() -> int:
    """Return how many cores this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def start(work: Callable[[], R], stop: Callable[[], object] | None = None) -> Future[R]:
    """Run `work` in another thread. If Python exits first, it calls `stop`, and waits.

    An idle thread is used if there is one, since making one is a real part of a small solve.
    """
    helper = _pop(_idle) or _new_helper()
    future = Future()
    _busy[future] = stop
    helper.inbox.put((work, future))
    return future


def finish(seconds: float = FINISH_SECONDS, clock: Callable[[], float] = now) -> bool:
    """Wait for the busy threads, and end the idle ones. Return whether none is left."""
    give_up = clock() + seconds
    while _busy and clock() < give_up:
        wait(list(_busy), _POLL_SECONDS)

    has_finished = not _busy
    while helper := _pop(_idle):
        helper.inbox.put(None)
        helper.thread.join()
    return has_finished


def _new_helper() -> _Helper:
    _finish_at_exit()
    inbox: _Inbox = queue.SimpleQueue()
    thread = threading.Thread(target=_serve, args=[inbox], name="sensorjax", daemon=True)
    thread.start()
    return _Helper(thread, inbox)


@functools.cache
def _finish_at_exit() -> None:
    """Register the wait. That is done late, so that it runs before JAX's own clean-up."""

    @atexit.register
    def stop_and_wait() -> None:
        for stop in list(_busy.values()):
            if stop is not None:
                stop()
        finish()


def _serve(inbox: _Inbox) -> None:
    """Do the work that arrives in `inbox`, until told to end."""
    helper = _Helper(threading.current_thread(), inbox)
    while order := inbox.get():
        work, future = order
        try:
            hand_in = functools.partial(future.set_result, work())
        except BaseException as error:
            hand_in = functools.partial(future.set_exception, error)

        # The thread becomes idle first, so that the caller's next piece of work finds it.
        _idle.append(helper)
        _busy.pop(future, None)
        hand_in()
        del order, work, future, hand_in  # an idle thread must not keep a large instance alive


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
    other_threads = [start(take_tasks, waiting.clear) for _ in range(thread_count - 1)]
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

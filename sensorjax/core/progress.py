"""Showing what slow work is doing.

Code names its stages with `step`. A second thread looks at the innermost one ten times a second,
and hands it to a `Display`. So a step costs only microseconds, and needs no loop that reports.
"""

import contextlib
import logging
import os
import threading
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

from sensorjax.core import threads
from sensorjax.core.deadline import Deadline, is_clock_paused

_TICK_SECONDS = 0.1

_QUIET_SECONDS = 2.0
"""The least time before a log's first line, and between its lines."""

_QUIET_SHARE = 0.1
"""In a long run, a log's lines are this share of the time so far apart."""

_OVERRUN_SECONDS = 0.5
"""So long after the time limit, a user who still has no answer is told."""

_OVERRUN_NOTICE = (
    "the time limit has passed, and there is no valid answer yet. The work goes on until the first "
    "is found, or ruled out. Ctrl-C stops it."
)

_log = logging.getLogger("sensorjax")


class Activity(NamedTuple):
    """What a thread is doing."""

    text: str
    """A phrase, such as "reading the files"."""
    due: Deadline | None = None
    """For work that comes before the first answer, the time limit that it may overrun."""
    has_answer: bool = False
    """Whether Ctrl-C would keep an answer."""


class Display:
    """Where progress goes. This base class shows nothing."""

    def show(self, activity: Activity, seconds: float) -> None:
        """Take the current activity, and the time since the work began."""

    def warn(self, text: str) -> None:
        """Tell the user, once, that the time limit is not being kept."""

    def clear(self) -> None:
        """Take back whatever is not meant to stay on the screen."""


class Log(Display):
    """A line every few seconds, to the logger `sensorjax`. After an overrun they are warnings."""

    def __init__(self) -> None:
        self._level = logging.INFO
        self._last_line = 0.0

    def show(self, activity: Activity, seconds: float) -> None:
        if seconds - self._last_line >= max(_QUIET_SECONDS, _QUIET_SHARE * seconds):
            self._last_line = seconds
            self.write(f"{seconds:.0f} s: {activity.text}")

    def warn(self, text: str) -> None:
        self._level = logging.WARNING
        self.write(text)

    def write(self, line: str) -> None:
        _log.log(self._level, "sensorjax: %s", line)


Step = Activity | Callable[[], Activity]
"""An activity or, if it changes as the work goes on, a function that any thread may ask for it."""


class _Watch:
    """One thread's open steps, and their display."""

    def __init__(self, display: Display) -> None:
        self.display = display
        self.steps: list[Step] = []
        self._began = time.monotonic()
        self._has_warned = False

    def end_step(self) -> None:
        with _watcher.lock:
            self.steps.pop()
            if not self.steps:
                self.display.clear()

    def look(self) -> None:
        if not self.steps:
            return
        innermost = self.steps[-1]
        activity = innermost() if callable(innermost) else innermost

        is_overdue = activity.due is not None and activity.due.overrun > _OVERRUN_SECONDS
        if is_overdue and not self._has_warned:
            self._has_warned = True
            self.display.warn(_OVERRUN_NOTICE)

        if is_clock_paused():
            activity = activity._replace(text=f"{activity.text} (compiling)")
        self.display.show(activity, time.monotonic() - self._began)


class _Watcher:
    """The watches of all threads, and the one thread that looks at them while there are any."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.lock = threading.RLock()
        self.watches: dict[int, _Watch] = {}
        self.wake = threading.Event()
        self._is_looking = False

    def current(self) -> _Watch | None:
        return self.watches.get(threading.get_ident())

    @contextlib.contextmanager
    def watching(self, display: Display) -> Iterator[None]:
        """Give this thread a new watch, in place of any that it has."""
        outer = self.current()
        try:
            with self.lock:
                if outer is not None:
                    outer.display.clear()
                self.watches[threading.get_ident()] = _Watch(display)
                self._start_looking()
            yield
        finally:
            with self.lock:
                self.watches.pop(threading.get_ident(), None)
                if outer is not None:
                    self.watches[threading.get_ident()] = outer
                display.clear()

    def _start_looking(self) -> None:
        if not self._is_looking:
            with contextlib.suppress(RuntimeError):  # Python is exiting, or has no thread to give
                threads.start(self._look_while_needed, self._stop)
                self._is_looking = True

    def _stop(self) -> None:
        with self.lock:
            self.watches.clear()
        self.wake.set()

    def _look_while_needed(self) -> None:
        while True:
            self.wake.wait(_TICK_SECONDS)
            self.wake.clear()
            with self.lock:
                if not self.watches:
                    self._is_looking = False
                    return
                for watch in self.watches.values():
                    with contextlib.suppress(Exception):  # progress is never worth failing for
                        watch.look()


_watcher = _Watcher()
if hasattr(os, "register_at_fork"):  # a forked process has none of its parent's threads
    os.register_at_fork(after_in_child=_watcher.reset)


@contextlib.contextmanager
def step(activity: Step | str) -> Iterator[None]:
    """Name what the block does. Unless a display is `shown`, that goes to a `Log`."""
    if isinstance(activity, str):
        activity = Activity(activity)

    with contextlib.ExitStack() as stack:
        if _watcher.current() is None:
            stack.enter_context(_watcher.watching(Log()))
        if watch := _watcher.current():
            watch.steps.append(activity)
            stack.callback(watch.end_step)
        yield


@contextlib.contextmanager
def shown(display: Display) -> Iterator[None]:
    """Send this thread's steps to `display` meanwhile."""
    try:
        with _watcher.watching(display):
            yield
    finally:
        _watcher.wake.set()  # so that the end of a command need not wait for the next look


@contextlib.contextmanager
def hidden() -> Iterator[None]:
    """Keep progress off the screen meanwhile, so that the block can print."""
    with _watcher.lock:
        for watch in _watcher.watches.values():
            watch.display.clear()
        yield

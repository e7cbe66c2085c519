"""Time limits, and the clock that they run by. The clock stands still while code compiles."""

import math
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

_POLL_SECONDS = 0.005
"""How often a sleeping thread looks whether its deadline has been ended."""


class _Clock(NamedTuple):
    """The clock's state. It is replaced as a whole, so that reading it needs no lock."""

    paused_seconds: float = 0.0
    """The time spent in past pauses."""
    open_pauses: int = 0
    stopped_at: float = 0.0
    """The reading at which the clock stands while a pause is open."""


_clock = _Clock()
_clock_lock = threading.Lock()


def now() -> float:
    """Read the clock, in seconds from an arbitrary start."""
    clock = _clock
    if clock.open_pauses:
        return clock.stopped_at
    return time.monotonic() - clock.paused_seconds


def is_clock_paused() -> bool:
    return _clock.open_pauses > 0


def pause_clock() -> None:
    """Stop the clock for every thread, until `resume_clock`. Pauses may overlap."""
    global _clock
    with _clock_lock:
        _clock = _clock._replace(open_pauses=_clock.open_pauses + 1, stopped_at=now())


def resume_clock() -> None:
    """Close one pause."""
    global _clock
    with _clock_lock:
        paused_seconds = time.monotonic() - _clock.stopped_at
        _clock = _Clock(paused_seconds, _clock.open_pauses - 1, _clock.stopped_at)


@contextmanager
def clock_paused() -> Iterator[None]:
    """Stop the clock while the block runs."""
    pause_clock()
    try:
        yield
    finally:
        resume_clock()


class Deadline:
    """A moment by which to stop.

    Args:
        seconds: How far it lies from now. With `None` it never comes, unless it is ended.
        within: Another deadline. This one comes no later, even if the other is ended early.
    """

    def __init__(self, seconds: float | None, within: "Deadline | None" = None) -> None:
        self._own_end = math.inf if seconds is None else now() + seconds
        self._within = within

    @property
    def _end(self) -> float:
        if self._within is None:
            return self._own_end
        return min(self._own_end, self._within._end)

    @property
    def left(self) -> float:
        """The seconds until it comes, or 0 once it has."""
        return max(self._end - now(), 0.0)

    @property
    def passed(self) -> bool:
        return now() >= self._end

    @property
    def overrun(self) -> float:
        """The seconds since the outermost deadline came. It is 0 if that was ended early."""
        if self._within is not None:
            return self._within.overrun
        if self.ended:
            return 0.0
        return max(now() - self._own_end, 0.0)

    @property
    def unlimited(self) -> bool:
        return self._end == math.inf

    @property
    def ended(self) -> bool:
        """Whether `end` was called on this very deadline."""
        return self._own_end == -math.inf

    def share(self, fraction: float, most: float = math.inf) -> "Deadline":
        """Return a deadline after `fraction` of the time left, and at `most` so many seconds."""
        return Deadline(min(self.left * fraction, most), within=self)

    def end(self) -> None:
        """Make this deadline, and every share of it, come now."""
        self._own_end = -math.inf

    def sleep(self) -> None:
        """Wait for this deadline, which another thread may end early."""
        while not self.passed:
            time.sleep(min(self.left, _POLL_SECONDS))

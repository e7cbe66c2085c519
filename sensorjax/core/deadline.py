"""Time limits, and the clock that they run by. The clock stands still while a kernel compiles."""

import math
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_lock = threading.Lock()
_pauses = 0
_state: tuple[float, float | None] = (0.0, None)
"""The seconds spent in past pauses, and the reading at which the clock now stands, if it does."""


def now() -> float:
    skipped, stopped_at = _state
    return time.monotonic() - skipped if stopped_at is None else stopped_at


@contextmanager
def clock_paused() -> Iterator[None]:
    """Stop the clock for every thread. Pauses may overlap."""
    global _pauses, _state
    with _lock:
        _pauses, _state = _pauses + 1, (_state[0], now())
    try:
        yield
    finally:
        with _lock:
            _pauses -= 1
            if not _pauses:
                _state = (time.monotonic() - now(), None)


class Deadline:
    """A moment by which to stop. `Deadline(None)` never comes, unless it is ended."""

    def __init__(self, seconds: float | None, within: "Deadline | None" = None) -> None:
        self._own = math.inf if seconds is None else now() + seconds
        self._within = within

    @property
    def _end(self) -> float:
        return self._own if self._within is None else min(self._own, self._within._end)

    @property
    def left(self) -> float:
        return max(self._end - now(), 0.0)

    @property
    def passed(self) -> bool:
        return now() >= self._end

    @property
    def unlimited(self) -> bool:
        return self._end == math.inf

    def share(self, fraction: float, most: float = math.inf) -> "Deadline":
        """An earlier deadline: `fraction` of the time left, and at `most` so many seconds."""
        return Deadline(min(self.left * fraction, most), self)

    def end(self) -> None:
        """Make this deadline, and every share of it, come now."""
        self._own = -math.inf

    @property
    def ended(self) -> bool:
        return self._own == -math.inf

    def sleep(self) -> None:
        """Wait for this deadline, which another thread may end early."""
        while not self.passed:
            time.sleep(min(self.left, 0.005))

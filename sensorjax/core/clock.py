"""The clock that time limits run by. It stands still while a kernel compiles."""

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
def paused() -> Iterator[None]:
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

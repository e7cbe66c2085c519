"""Keeping the time that JAX takes to compile a method's programs out of its time limit."""

import functools
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import jax.monitoring

from sensorjax.core.deadline import pause_clock, resume_clock

_COMPILE_EVENTS = "/jax/core/compile/"
"""Tracing, lowering and compiling each report their start and their end under this prefix."""


class _ThreadState(threading.local):
    is_untimed = False
    open_pauses = 0


_thread = _ThreadState()


@contextmanager
def compiling_untimed() -> Iterator[None]:
    """Meanwhile, stop the clock whenever this thread waits for JAX to compile."""
    _listen()
    _thread.is_untimed = True
    try:
        yield
    finally:
        _thread.is_untimed = False
        while _thread.open_pauses:  # JAX reports no end once Python is exiting
            _resume()


@functools.cache
def _listen() -> None:
    jax.monitoring.register_scalar_listener(_at_start)
    jax.monitoring.register_event_duration_secs_listener(_at_end)


def _at_start(event: str, value: float, **details: object) -> None:
    if _thread.is_untimed and event.startswith(_COMPILE_EVENTS):
        pause_clock()
        _thread.open_pauses += 1


def _at_end(event: str, duration_secs: float, **details: object) -> None:
    if _thread.open_pauses and event.startswith(_COMPILE_EVENTS):
        _resume()


def _resume() -> None:
    _thread.open_pauses -= 1
    resume_clock()

"""Cleaning up before a signal ends the process."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]

_KILLED = 128
"""A shell reports this plus the number of the signal that ended a program."""


@contextmanager
def unwinding_on_termination() -> Iterator[None]:
    """On SIGTERM or SIGHUP, leave the block as after an error, and only then end the process.

    So the `finally` clauses in the block can remove its temporary files. A signal that the program
    handles or ignores is left alone. Only the main thread can take signals.
    """
    is_main = threading.current_thread() is threading.main_thread()
    fatal = [number for number in _SIGNALS if signal.getsignal(number) == signal.SIG_DFL]
    if not (is_main and fatal):
        yield
        return

    received: list[int] = []

    def unwind(number: int, frame: object) -> None:
        if not received:  # a second signal must not cut the cleaning short
            received.append(number)
            raise SystemExit(_KILLED + number)

    try:
        for number in fatal:
            signal.signal(number, unwind)
        yield
    finally:
        for number in fatal:
            signal.signal(number, signal.SIG_DFL)
        if received:
            signal.raise_signal(received[0])

"""A second Python process that answers requests, for work that must be ended at any moment.

It is a new interpreter that talks over pipes, and it ends when this process does. `multiprocessing`
would run the user's script again in each child, and leave the children behind after a SIGKILL.
"""

import atexit
import contextlib
import functools
import os
import pickle
import queue
import subprocess
import sys
from collections.abc import Callable, Mapping
from typing import IO, Any

from sensorjax.core import threads

Send = Callable[[object], None]

DIED = object()
"""The last message of every worker."""

_START = "import sys; sys.path[:] = sys.argv[1:]; from sensorjax.core.worker import serve; serve()"
_running: set["Worker"] = set()


class Worker:
    """It runs `handler(requests, send)`, which must be a function that can be imported."""

    def __init__(
        self,
        handler: Callable[[queue.SimpleQueue[Any], Send], None],
        environment: Mapping[str, str] | None = None,
    ) -> None:
        self._child = subprocess.Popen(
            [sys.executable, "-P", "-c", _START, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**os.environ, **(environment or {})},
            start_new_session=True,  # Ctrl-C is for this process to handle
        )
        assert self._child.stdin and self._child.stdout
        self._input = self._child.stdin
        self._output = self._child.stdout
        _running.add(self)
        self._messages: queue.SimpleQueue[object] = queue.SimpleQueue()
        self._reader = threads.start(lambda: _read(self._output, self._messages))
        self.send(handler)

    @property
    def closed(self) -> bool:
        return self not in _running

    @property
    def alive(self) -> bool:
        return not self.closed and self._child.poll() is None

    def send(self, request: object) -> None:
        with contextlib.suppress(OSError, ValueError):  # `receive` tells of its death
            _write(self._input, request)

    def receive(self, timeout: float | None = None) -> object:
        """The next message, `DIED`, or `None` if none comes in time."""
        with contextlib.suppress(queue.Empty):
            return self._messages.get(timeout=timeout)

    def close(self) -> None:
        _running.discard(self)
        self._child.kill()
        self._child.wait()
        self._reader.result()
        for pipe in (self._input, self._output):
            with contextlib.suppress(OSError):
                pipe.close()


@atexit.register
def _close_all() -> None:
    for worker in list(_running):
        worker.close()


if hasattr(os, "register_at_fork"):  # a forked process must leave its parent's workers alone
    os.register_at_fork(after_in_child=_running.clear)


def serve() -> None:
    """The worker's end. A thread reads, so that it sees the pipe close in the middle of a task."""
    answers = os.fdopen(os.dup(1), "wb")
    requests = queue.SimpleQueue()
    os.dup2(2, 1)  # what a solver prints must stay out of the answers
    reader = threads.start(lambda: _read(os.fdopen(os.dup(0), "rb"), requests))
    reader.add_done_callback(lambda _: os._exit(0))
    requests.get()(requests, functools.partial(_write, answers))


def _read(pipe: IO[bytes], messages: queue.SimpleQueue[object]) -> None:
    with contextlib.suppress(OSError, EOFError, ValueError, pickle.UnpicklingError):
        while True:
            messages.put(pickle.load(pipe))
    messages.put(DIED)


def _write(pipe: IO[bytes], message: object) -> None:
    pickle.dump(message, pipe, pickle.HIGHEST_PROTOCOL)
    pipe.flush()

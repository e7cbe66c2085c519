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
"""A function that sends a message from a worker to the process that started it."""

DIED = object()
"""The last message of every worker."""

_START = "import sys; sys.path[:] = sys.argv[1:]; from sensorjax.core.worker import serve; serve()"
"""The worker's whole program. Its arguments are this process's `sys.path`."""

_STDIN = 0
_STDOUT = 1
_STDERR = 2

_running: set["Worker"] = set()
if hasattr(os, "register_at_fork"):  # a forked process must leave its parent's workers alone
    os.register_at_fork(after_in_child=_running.clear)


def can_start_python() -> bool:
    """Whether there is an interpreter to start. A frozen application has none."""
    return bool(sys.executable) and not getattr(sys, "frozen", False)


class Worker:
    """A child process, and the pipes to and from it.

    Args:
        handler: The child calls `handler(requests, send)`. It must be able to import the function.
        environment: Variables to set in the child, on top of this process's.
    """

    def __init__(
        self,
        handler: Callable[[queue.SimpleQueue[Any], Send], None],
        environment: Mapping[str, str] | None = None,
    ) -> None:
        self._child = subprocess.Popen(
            [sys.executable, "-P", "-c", _START, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | dict(environment or {}),
            start_new_session=True,  # Ctrl-C is for this process to handle
        )
        assert self._child.stdin and self._child.stdout
        self._to_child = self._child.stdin
        self._from_child = self._child.stdout
        _running.add(self)

        self._messages: queue.SimpleQueue[object] = queue.SimpleQueue()
        self._reader = threads.start(lambda: _read_all(self._from_child, self._messages))
        self.send(handler)

    @property
    def closed(self) -> bool:
        """Whether this process has ended the worker, as opposed to its dying by itself."""
        return self not in _running

    @property
    def alive(self) -> bool:
        return not self.closed and self._child.poll() is None

    def send(self, request: object) -> None:
        """Send a request. If the worker is dead, it is left to `receive` to say so."""
        with contextlib.suppress(OSError, ValueError):
            _write(self._to_child, request)

    def receive(self, timeout: float | None = None) -> object:
        """Return the next message, `DIED`, or `None` if none comes in time."""
        try:
            return self._messages.get(timeout=timeout)
        except queue.Empty:
            return None

    def close(self) -> None:
        """Kill the worker, whatever it is doing."""
        _running.discard(self)
        self._child.kill()
        self._child.wait()

        self._reader.result()
        for pipe in (self._to_child, self._from_child):
            with contextlib.suppress(OSError):
                pipe.close()


@atexit.register
def _close_all() -> None:
    for worker in list(_running):
        worker.close()


def serve() -> None:
    """Run the worker's end of the pipes. The first request is the handler of all the others."""
    from_parent = os.fdopen(os.dup(_STDIN), "rb")
    to_parent = os.fdopen(os.dup(_STDOUT), "wb")
    os.dup2(_STDERR, _STDOUT)  # what a solver prints must stay out of the answers

    # A thread reads, so that it sees the pipe close in the middle of a task.
    requests = queue.SimpleQueue()
    reader = threads.start(lambda: _read_all(from_parent, requests))
    reader.add_done_callback(lambda _: os._exit(0))

    handler = requests.get()
    handler(requests, functools.partial(_write, to_parent))


def _read_all(pipe: IO[bytes], messages: queue.SimpleQueue[object]) -> None:
    """Queue each message from `pipe` until it closes, and then `DIED`."""
    with contextlib.suppress(OSError, EOFError, ValueError, pickle.UnpicklingError):
        while True:
            messages.put(pickle.load(pipe))
    messages.put(DIED)


def _write(pipe: IO[bytes], message: object) -> None:
    pickle.dump(message, pipe, pickle.HIGHEST_PROTOCOL)
    pipe.flush()

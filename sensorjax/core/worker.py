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
import re
import subprocess
import sys
import threading
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import IO, Any

Send = Callable[[object], None]
"""A function that sends a message from a worker to the process that started it."""

DIED = object()
"""The last message of every worker."""

_START = "import sys; sys.path[:] = sys.argv[1:]; from sensorjax.core.worker import serve; serve()"
"""The worker's whole program. Its arguments are this process's `sys.path`."""

_READY = "ready"
"""The first message of a worker, once it has imported its handler."""

_PYTHON_NAME = re.compile(r"python[\d.]*[a-z]?(\.exe)?", re.IGNORECASE)

_STDIN = 0
_STDOUT = 1
_STDERR = 2

_unfit: set[str] = set()
"""The interpreters in which a worker ended by itself before it was ready."""

_running: set["Worker"] = set()
if hasattr(os, "register_at_fork"):  # a forked process must leave its parent's workers alone
    os.register_at_fork(after_in_child=_running.clear)


def is_python(program: str | None) -> bool:
    """Whether a program is there, and is named as Python is. Trying it might open a window."""
    if not program or not _PYTHON_NAME.fullmatch(Path(program).name):
        return False
    return os.path.isfile(program) and os.access(program, os.X_OK)


def find_python() -> str | None:
    """Return this installation's interpreter. A frozen application has none.

    Where Python is embedded, as in QGIS, `sys.executable` is the application itself.
    """
    if getattr(sys, "frozen", False):
        return None

    on_posix = "bin/python{}.{}".format(*sys.version_info)
    candidates = [sys.executable]
    for prefix in (sys.exec_prefix, sys.base_exec_prefix):
        for place in (on_posix, "Scripts/python.exe", "python.exe"):
            candidates.append(os.path.join(prefix, place))
    return next(filter(is_python, candidates), None)


def can_start_python() -> bool:
    """Whether a worker could start: there is an interpreter, and it has not failed to run one."""
    python = find_python()
    return python is not None and python not in _unfit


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
        python = find_python()
        if python is None:
            raise FileNotFoundError("There is no Python interpreter to start.")
        self._python = python
        self._child = subprocess.Popen(
            [python, "-P", "-c", _START, *map(str, sys.path)],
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
        self._reader = _in_background(self._read_messages)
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

        self._reader.join()
        for pipe in (self._to_child, self._from_child):
            with contextlib.suppress(OSError):
                pipe.close()

    def _read_messages(self) -> None:
        try:
            is_ready = pickle.load(self._from_child) == _READY
        except Exception:  # a program that is not a worker may print anything
            is_ready = False

        if is_ready:
            _read_all(self._from_child, self._messages)
            return
        if not self.closed:
            _unfit.add(self._python)
        self._messages.put(DIED)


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

    def read_until_closed() -> None:
        try:
            _read_all(from_parent, requests)
        finally:
            os._exit(0)

    _in_background(read_until_closed)

    handler = requests.get()
    _write(to_parent, _READY)
    handler(requests, functools.partial(_write, to_parent))


def _in_background(read: Callable[[], None]) -> threading.Thread:
    """Read a pipe in a thread of its own, which is not waited for at exit as shared ones are."""
    thread = threading.Thread(target=read, name="sensorjax-pipe", daemon=True)
    thread.start()
    return thread


def _read_all(pipe: IO[bytes], messages: queue.SimpleQueue[object]) -> None:
    """Queue each message from `pipe` until it closes, and then `DIED`."""
    with contextlib.suppress(OSError, EOFError, ValueError, pickle.UnpicklingError):
        while True:
            messages.put(pickle.load(pipe))
    messages.put(DIED)


def _write(pipe: IO[bytes], message: object) -> None:
    pickle.dump(message, pipe, pickle.HIGHEST_PROTOCOL)
    pipe.flush()

"""The default engine: batches run in this process, and host methods in a process for each core."""

import contextlib
import functools
import logging
import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import IO, Any

import cloudpickle
import jax

from sensorjax.core.threads import core_count
from sensorjax.sweep.design import Design
from sensorjax.sweep.engine import TRIES, Lost
from sensorjax.sweep.folder import Shard
from sensorjax.sweep.rows import Done, Runner

_SERVE = "import sys; sys.path[:] = sys.argv[1:]; from sensorjax.sweep.local import serve; serve()"


def inherited_settings() -> dict[str, str]:
    """The environment that gives a new process this one's cache of kernels."""
    names = ("jax_compilation_cache_dir", "jax_persistent_cache_min_compile_time_secs")
    values = {name.upper(): getattr(jax.config, name) for name in names}
    return {name: str(value) for name, value in values.items() if value is not None}


class Local:
    def __init__(self, design: Design) -> None:
        self._runner, self._cores = Runner(design), core_count()
        # Even on one core, a second shard is worked out while the first goes to disk.
        self._slots = max(self._cores, 2)
        self._pool = ThreadPoolExecutor(self._slots, thread_name_prefix="sensorjax-sweep")
        self._ended: queue.SimpleQueue[Future[Done | Lost]] = queue.SimpleQueue()
        self._flying = 0
        self._hosts = threading.Semaphore(self._cores)
        self._idle: list[_Process] = []
        self._started: set[_Process] = set()
        self._closed, self._starting = False, threading.Lock()

    def room(self) -> int:
        return self._slots + 1 - self._flying

    def submit(self, shard: Shard) -> None:
        self._flying += 1
        self._pool.submit(self._work, shard).add_done_callback(self._ended.put)

    def collect(self, timeout: float) -> Done | Lost | None:
        try:
            future = self._ended.get(timeout=timeout)
        except queue.Empty:
            return None
        self._flying -= 1
        return future.result()

    def close(self) -> None:
        with self._starting:
            self._closed = True
            for process in self._started:
                process.kill()
        self._pool.shutdown(cancel_futures=True)
        for process in self._started:
            process.close()

    def _work(self, shard: Shard) -> Done | Lost:
        if (self._runner.plan(shard.method).kernel_of >= 0).all():
            return self._runner(shard)
        with self._hosts:
            for _ in range(TRIES):
                if (process := self._process()) is None:
                    return self._runner(shard)
                if (done := process.ask(shard)) is not None:
                    self._idle.append(process)
                    return done
                process.close()
        return Lost(shard)

    def _process(self) -> "_Process | None":
        """One that is ready for a shard, unless the spec can be had only in this process."""
        with self._starting:
            if self._closed:
                raise RuntimeError("The sweep has stopped.")
            if self._idle:
                return self._idle.pop()
            if (design := self._pickled) is None:
                return None
            self._started.add(process := _Process())
        if (failure := process.ask(design)) is None:
            raise ValueError(
                "A process for host methods died as it started: see any error above, and check "
                "the memory. Every finished shard is kept."
            )
        if failure:
            with self._starting:
                if self._pickled is not None:
                    self._pickled = _stay_here(failure)
            return None
        return process

    @functools.cached_property
    def _pickled(self) -> bytes | None:
        try:
            return cloudpickle.dumps(self._runner.design)
        except Exception as error:
            return _stay_here(str(error))


def _stay_here(reason: str) -> None:
    logging.getLogger("sensorjax.sweep").warning(
        "The spec cannot be sent to another process (%s), so host methods share this one.", reason
    )


class _Process:
    """A new interpreter that answers over pipes, and ends when this process does.

    Most of a small exact solve is Python, so threads would take turns. `multiprocessing` would run
    the user's script again in each child, and leave the children behind after a SIGKILL.
    """

    def __init__(self) -> None:
        self._child: Any = subprocess.Popen(
            [sys.executable, "-c", _SERVE, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | inherited_settings() | {"JAX_PLATFORMS": "cpu"},
            start_new_session=True,  # on Ctrl-C, `Auto` would hand in a row cut short
        )

    def ask(self, question: Any) -> Any:
        """The answer, or `None` if the process has died."""
        try:
            _send(question, self._child.stdin)
            return pickle.load(self._child.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            return None

    def kill(self) -> None:
        self._child.kill()

    def close(self) -> None:
        self.kill()
        self._child.wait()
        for pipe in (self._child.stdin, self._child.stdout):
            with contextlib.suppress(OSError):
                pipe.close()


def serve() -> None:
    """The other end of a `_Process`: a pickled design comes in, and then shards. The answer to
    the design is why it cannot be used, or empty."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a solver or a metric prints must stay out of the answers
    questions = _questions(os.fdopen(os.dup(0), "rb"))
    try:
        runner = Runner(pickle.loads(next(questions)))
    except Exception as error:  # a function's module may be importable only in the parent
        _send(f"{type(error).__name__}: {error}", answers)
        return
    _send("", answers)
    for shard in questions:
        _send(runner(shard), answers)


def _questions(pipe: IO[bytes]) -> Iterator[Any]:
    """Read by a thread, which sees the pipe close even in the middle of a long solve."""
    read: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                read.put(pickle.load(pipe))
        finally:
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    return iter(read.get, None)


def _send(message: Any, pipe: IO[bytes]) -> None:
    pickle.dump(message, pipe)
    pipe.flush()

"""The default engine: batches run in this process, and host methods in a process for each core.

Host methods need processes because most of a small solve is Python, so threads would take turns.
"""

import functools
import pickle
import queue
import threading
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import jax

from sensorjax.core.threads import core_count
from sensorjax.core.worker import DIED, Send, Worker, can_start_python
from sensorjax.sweep import notes
from sensorjax.sweep.engines.engine import TRIES, Done, Lost
from sensorjax.sweep.engines.pickling import pickled
from sensorjax.sweep.engines.planning import ON_HOST
from sensorjax.sweep.engines.runner import Runner, WrongRow
from sensorjax.sweep.layout import Shard
from sensorjax.sweep.specs.design import Design

_CACHE_OPTIONS = ("jax_compilation_cache_dir", "jax_persistent_cache_min_compile_time_secs")

_LEAST_THREADS = 2
"""Even on one core, a second shard is worked out while the first goes to disk."""


def inherited_settings() -> dict[str, str]:
    """The environment that gives a new process this one's cache of kernels."""
    settings = {}
    for option in _CACHE_OPTIONS:
        value = getattr(jax.config, option)
        if value is not None:
            settings[option.upper()] = str(value)
    return settings


class Local:
    """An `Engine` with a thread for each shard in flight, which may hand it on to a process."""

    def __init__(self, design: Design) -> None:
        cores = core_count()
        self._runner = Runner(design)
        self._threads = max(cores, _LEAST_THREADS)
        self._pool = ThreadPoolExecutor(self._threads, thread_name_prefix="sensorjax-sweep")
        self._ended: queue.SimpleQueue[Future[Done | Lost]] = queue.SimpleQueue()
        self._in_flight = 0

        self._free_cores = threading.Semaphore(cores)
        self._process_lock = threading.Lock()
        self._processes: set[Worker] = set()
        self._idle: list[Worker] = []
        self._is_closed = False

    def room(self) -> int:
        return self._threads + 1 - self._in_flight  # one more waits for the first free thread

    def submit(self, shard: Shard) -> None:
        self._in_flight += 1
        future = self._pool.submit(self._work, shard)
        future.add_done_callback(self._ended.put)

    def collect(self, timeout: float) -> Done | Lost | None:
        try:
            future = self._ended.get(timeout=timeout)
        except queue.Empty:
            return None
        self._in_flight -= 1
        return future.result()

    def close(self) -> None:
        with self._process_lock:
            self._is_closed = True
            for process in self._processes:
                process.close()
        self._pool.shutdown(cancel_futures=True)

    def _work(self, shard: Shard) -> Done | Lost:
        if ON_HOST not in self._runner.plan(shard.method).kernel_of:
            return self._runner(shard)
        with self._free_cores:
            return self._work_in_process(shard)

    def _work_in_process(self, shard: Shard) -> Done | Lost:
        for _ in range(TRIES):
            process = self._ready_process()
            if process is None:
                return self._runner(shard)

            answer = _ask(process, shard)
            if answer is DIED:
                process.close()
                continue
            self._idle.append(process)
            if isinstance(answer, WrongRow):
                raise answer
            return answer
        return Lost(shard)

    def _ready_process(self) -> Worker | None:
        """A process that waits for a shard, or `None` if the design cannot be sent to any."""
        with self._process_lock:
            if self._is_closed:
                raise RuntimeError("The sweep has stopped.")
            if self._idle:
                return self._idle.pop()
            design = self._pickled
            if design is None:
                return None
            process = Worker(_serve, inherited_settings() | {"JAX_PLATFORMS": "cpu"})
            self._processes.add(process)

        failure = _ask(process, design)
        if failure is DIED:
            raise ValueError(
                "A process for host methods died as it started: see any error above, and check "
                "the memory. Every finished shard is kept."
            )
        if not failure:
            return process
        with self._process_lock:
            if self._pickled is not None:
                self._pickled = None
                _tell_of_staying(failure)
        return None

    @functools.cached_property
    def _pickled(self) -> bytes | None:
        """The design for other processes. It is `None` once they are known to be of no use."""
        if not can_start_python():
            _tell_of_staying("no Python interpreter can be started")
            return None
        try:
            return pickled(self._runner.design)
        except Exception as error:  # a user's objects refuse pickling in every way
            _tell_of_staying(str(error))
            return None


def _tell_of_staying(reason: str) -> None:
    notes.tell(
        f"The spec cannot be sent to another process ({reason}), so host methods share this one."
    )


def _ask(process: Worker, question: bytes | Shard) -> Any:
    """Send a question, and wait for the answer, which is `DIED` if the process has."""
    process.send(question)
    return process.receive()


def _serve(questions: queue.SimpleQueue[Any], send: Send) -> None:
    """The loop of a process for host methods. A pickled design comes in, and then shards.

    The answer to the design is the reason why it cannot be used, or is empty.
    """
    try:
        runner = Runner(pickle.loads(questions.get()))
    except Exception as error:  # a function's module may be importable only in the parent
        send(f"{type(error).__name__}: {error}")
        return
    send("")

    while True:
        try:
            send(runner(questions.get()))
        except WrongRow as error:  # it is the driver's to raise
            send(error)

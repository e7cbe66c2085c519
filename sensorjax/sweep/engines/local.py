"""The default engine: batches run in this process, and host methods in a process for each core."""

import functools
import logging
import pickle
import queue
import threading
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import jax

from sensorjax.core.threads import core_count
from sensorjax.core.worker import DIED, Send, Worker
from sensorjax.sweep.engines.engine import TRIES, Lost
from sensorjax.sweep.engines.pickling import pickled
from sensorjax.sweep.engines.rows import Done, Runner, WrongRow
from sensorjax.sweep.layout import Shard
from sensorjax.sweep.specs.design import Design


def inherited_settings() -> dict[str, str]:
    """The environment that gives a new process this one's cache of kernels."""
    names = ("jax_compilation_cache_dir", "jax_persistent_cache_min_compile_time_secs")
    values = {name.upper(): getattr(jax.config, name) for name in names}
    return {name: str(value) for name, value in values.items() if value is not None}


class Local:
    def __init__(self, design: Design) -> None:
        self._runner = Runner(design)
        self._cores = core_count()
        # Even on one core, a second shard is worked out while the first goes to disk.
        self._slots = max(self._cores, 2)
        self._pool = ThreadPoolExecutor(self._slots, thread_name_prefix="sensorjax-sweep")
        self._ended: queue.SimpleQueue[Future[Done | Lost]] = queue.SimpleQueue()
        self._in_flight = 0
        self._hosts = threading.Semaphore(self._cores)
        self._idle: list[Worker] = []
        self._started: set[Worker] = set()
        self._closed = False
        self._starting = threading.Lock()

    def room(self) -> int:
        return self._slots + 1 - self._in_flight

    def submit(self, shard: Shard) -> None:
        self._in_flight += 1
        self._pool.submit(self._work, shard).add_done_callback(self._ended.put)

    def collect(self, timeout: float) -> Done | Lost | None:
        try:
            future = self._ended.get(timeout=timeout)
        except queue.Empty:
            return None
        self._in_flight -= 1
        return future.result()

    def close(self) -> None:
        with self._starting:
            self._closed = True
            for process in self._started:
                process.close()
        self._pool.shutdown(cancel_futures=True)

    def _work(self, shard: Shard) -> Done | Lost:
        if (self._runner.plan(shard.method).kernel_of >= 0).all():
            return self._runner(shard)
        with self._hosts:
            for _ in range(TRIES):
                if (process := self._process()) is None:
                    return self._runner(shard)
                if (done := _ask(process, shard)) is not None:
                    self._idle.append(process)
                    if isinstance(done, WrongRow):
                        raise done
                    return done
                process.close()
        return Lost(shard)

    def _process(self) -> Worker | None:
        """One that is ready for a shard, unless the spec can be had only in this process."""
        with self._starting:
            if self._closed:
                raise RuntimeError("The sweep has stopped.")
            if self._idle:
                return self._idle.pop()
            if (design := self._pickled) is None:
                return None
            process = Worker(_serve, inherited_settings() | {"JAX_PLATFORMS": "cpu"})
            self._started.add(process)
        if (failure := _ask(process, design)) is None:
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
            return pickled(self._runner.design)
        except Exception as error:
            return _stay_here(str(error))


def _stay_here(reason: str) -> None:
    logging.getLogger("sensorjax.sweep").warning(
        "The spec cannot be sent to another process (%s), so host methods share this one.", reason
    )


def _ask(worker: Worker, question: object) -> Any:
    """The answer, or `None` if the process has died."""
    worker.send(question)
    return None if (answer := worker.receive()) is DIED else answer


def _serve(questions: queue.SimpleQueue[Any], send: Send) -> None:
    """A worker's loop: a pickled design comes in, and then shards. The answer to the design is why
    it cannot be used, or empty. Most of a small solve is Python, so threads would take turns."""
    try:
        runner = Runner(pickle.loads(questions.get()))
    except Exception as error:  # a function's module may be importable only in the parent
        return send(f"{type(error).__name__}: {error}")
    send("")
    while True:
        try:
            send(runner(questions.get()))
        except WrongRow as error:  # it is the driver's to raise
            send(error)

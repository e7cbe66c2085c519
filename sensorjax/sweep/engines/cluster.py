"""The engine for Dask distributed. Workers send their shards back, and only the driver writes, so
they need no shared disk, and a task that runs twice can do no harm."""

import contextlib
import dataclasses
import functools
import logging
import os
import pickle
import queue
import threading
import time
from collections.abc import Iterator, Sequence
from typing import Any

from sensorjax.sweep.engines.engine import TRIES, Lost
from sensorjax.sweep.engines.local import inherited_settings
from sensorjax.sweep.engines.pickling import pickled
from sensorjax.sweep.engines.rows import Done, Runner
from sensorjax.sweep.layout import Shard
from sensorjax.sweep.record import versions
from sensorjax.sweep.specs.design import Design

try:
    import dask.config
    import distributed
except ImportError:
    raise ValueError(
        "Workers and schedulers need the 'dask' extra. In your clone of sensorjax, run: "
        'pip install ".[dask]"'
    ) from None

_LOOPBACK = "127.0.0.1"
_AT_SPAWN = "distributed.nanny.pre-spawn-environ"
_SHARDS_PER_THREAD = 2  # one at work and one waiting, so that no worker waits for the driver
_CONNECT_SECONDS = 15
_COUNT_SECONDS = 2.0  # between counts of the workers, which may come and go
_PATIENCE_SECONDS = 10.0
_loading = threading.Lock()


@contextlib.contextmanager
def local_cluster(workers: int) -> Iterator[distributed.LocalCluster]:
    """Every address is given, since Dask's defaults would listen on all interfaces.

    A worker imports JAX before Dask applies `env=`, so its settings go in at the spawn. Dask does
    that through this process's environment, and never undoes it.
    """
    settings = inherited_settings() | {"XLA_PYTHON_CLIENT_PREALLOCATE": "false"}
    at_spawn = dask.config.get(_AT_SPAWN) | settings
    names = (*at_spawn, "PYTHONHASHSEED", "__DASK_PARENT_PID")
    with _restored(names):  # a worker that dies is spawned again
        with _restored(names), dask.config.set({_AT_SPAWN: at_spawn}):
            os.environ.update(settings)  # Dask prefers the environment to its configuration
            cluster = distributed.LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                processes=True,
                host=_LOOPBACK,
                dashboard_address=f"{_LOOPBACK}:0",
                memory_limit=0,  # a share for each would only have them paused or restarted
                silence_logs=logging.ERROR,
                plugins=(_OwnCores(workers),),
            )
        with cluster:
            yield cluster


@contextlib.contextmanager
def _restored(names: Sequence[str]) -> Iterator[None]:
    """Put these environment variables back as they were."""
    before = {name: os.environ[name] for name in names if name in os.environ}
    try:
        yield
    finally:
        for name in set(names) - before.keys():
            os.environ.pop(name, None)
        os.environ.update(before)


class _OwnCores(distributed.WorkerPlugin):
    """Gives each local worker its share of the cores, or each would start a thread for all."""

    def __init__(self, workers: int) -> None:
        self.workers = workers

    def setup(self, worker: distributed.Worker) -> None:
        if hasattr(os, "sched_setaffinity"):
            cores = sorted(os.sched_getaffinity(0))
            index = int(worker.name)
            os.sched_setaffinity(0, cores[index % len(cores) :: self.workers])


class Cluster:
    def __init__(self, design: Design, workers: int | None, scheduler: object) -> None:
        try:  # without its length, so that a longer sweep finds its kernels already compiled
            self._design = pickled(dataclasses.replace(design, trials=0))
        except Exception as error:
            raise ValueError(f"The spec cannot be sent to workers: {error}.") from error
        self._version = versions()["sensorjax"]
        self._ended: queue.SimpleQueue[distributed.Future] = queue.SimpleQueue()
        self._in_flight: dict[distributed.Future, Shard] = {}
        self._threads = 0
        self._counted = -_COUNT_SECONDS
        self._had_workers: float | None = time.monotonic()
        with contextlib.ExitStack() as stack:
            if workers is not None:
                scheduler = stack.enter_context(local_cluster(workers))
            self._client: Any = scheduler
            if not isinstance(scheduler, distributed.Client):
                self._client = stack.enter_context(_connected(scheduler))
            self._opened = stack.pop_all()

    def room(self) -> int:
        if (now := time.monotonic()) - self._counted >= _COUNT_SECONDS:
            self._threads = self._count_threads()
            self._counted = now
            if self._threads:
                self._had_workers = now
            elif self._had_workers is not None and now - self._had_workers > _PATIENCE_SECONDS:
                logging.getLogger("sensorjax.sweep").warning("Waiting for a Dask worker to join.")
                self._had_workers = None
        return _SHARDS_PER_THREAD * max(self._threads, 1) - len(self._in_flight)

    def submit(self, shard: Shard) -> None:
        future = self._client.submit(
            sweep_shard, self._design, self._version, *shard, pure=False, retries=TRIES - 1
        )
        self._in_flight[future] = shard
        future.add_done_callback(self._ended.put)

    def collect(self, timeout: float) -> Done | Lost | None:
        try:
            future = self._ended.get(timeout=timeout)
        except queue.Empty:
            return None
        try:
            # If the worker has died since, this waits for another to work the shard out again.
            return future.result()
        except distributed.KilledWorker:
            return Lost(self._in_flight[future])
        except (OSError, distributed.CancelledError) as error:
            raise _gone(error) from error
        finally:
            del self._in_flight[future]
            future.release()

    def close(self) -> None:
        with self._opened:
            while self._in_flight:
                self._in_flight.popitem()[0].release()

    def _count_threads(self) -> int:
        try:
            if self._client.status != "running":
                raise OSError(f"the client is {self._client.status}")
            return sum(self._client.nthreads().values())
        except OSError as error:
            raise _gone(error) from error


def _connected(scheduler: object) -> distributed.Client:
    if isinstance(scheduler, str) and not scheduler.strip():
        raise ValueError("scheduler is empty: give an address, such as tcp://127.0.0.1:8786.")
    try:
        return distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise ValueError(
            f"No Dask scheduler answers at {scheduler}: start one with `dask scheduler`, and give "
            f"the address that it prints. ({error})"
        ) from None


def _gone(error: BaseException) -> ValueError:
    return ValueError(
        f"The Dask scheduler is gone ({error}). Every finished shard is kept: start it again, and "
        "run the same sweep."
    )


def sweep_shard(design: bytes, version: str, *shard: int) -> Done:
    """The task."""
    with _loading:
        runner = _runner(design, version)
    return runner(Shard(*shard))


@functools.lru_cache(maxsize=4)
def _runner(design: bytes, version: str) -> Runner:
    if (own := versions()["sensorjax"]) != version:
        raise ValueError(f"A worker has sensorjax {own}, not {version}: install the same on all.")
    return Runner(pickle.loads(design))

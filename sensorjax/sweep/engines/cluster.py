"""The engine for Dask distributed.

Workers send their shards back, and only the driver writes. So they need no shared disk, and a task
that runs twice can do no harm.
"""

import contextlib
import dataclasses
import functools
import logging
import multiprocessing.spawn
import os
import pickle
import queue
import threading
import time
from collections.abc import Iterator, Sequence
from typing import Any

from sensorjax.core.worker import find_python, is_python
from sensorjax.sweep import notes
from sensorjax.sweep.engines.engine import TRIES, Done, Lost
from sensorjax.sweep.engines.local import inherited_settings
from sensorjax.sweep.engines.pickling import pickled
from sensorjax.sweep.engines.runner import Runner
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
_SPAWN_ENVIRONMENT = "distributed.nanny.pre-spawn-environ"
"""Dask's option for the variables that are set before a worker starts."""
_ALSO_SET_BY_DASK = ("PYTHONHASHSEED", "__DASK_PARENT_PID")

_WAIT_FOR_RESTARTS = {"distributed.deploy.lost-worker-timeout": "1h"}
"""By default a cluster drops, for good, a dead worker whose successor takes over 15 s to start.

On a busy machine, importing JAX can take longer than that.
"""

_SHARDS_PER_THREAD = 2
"""One is at work and one is waiting, so that no worker waits for the driver."""
_CONNECT_SECONDS = 15
"""How long a scheduler has to answer."""
_RECOUNT_SECONDS = 2.0
"""The time between counts of the workers, which may come and go."""
_PATIENCE_SECONDS = 10.0
"""After so long without any worker, the user is told."""

_runner_lock = threading.Lock()
"""It makes a worker's threads share one `Runner`, and so its kernels."""


@contextlib.contextmanager
def local_cluster(workers: int) -> Iterator[distributed.LocalCluster]:
    """Start workers on this machine.

    Every address is given, since Dask's defaults would listen on all interfaces.
    """
    _require_python()

    # A worker imports JAX before Dask applies `env=`, so its settings go in at the spawn. Dask does
    # that through this process's environment, and never undoes it.
    settings = inherited_settings() | {"XLA_PYTHON_CLIENT_PREALLOCATE": "false"}
    at_spawn = dask.config.get(_SPAWN_ENVIRONMENT) | settings
    variables = (*at_spawn, *_ALSO_SET_BY_DASK)

    with _restored(variables):  # again at the end, since a worker that dies is spawned anew
        with _restored(variables), dask.config.set({_SPAWN_ENVIRONMENT: at_spawn}):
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
        with cluster, dask.config.set(_WAIT_FOR_RESTARTS):
            yield cluster


def _require_python() -> None:
    """See that Dask will start Python, and not an application in which Python is embedded."""
    program = multiprocessing.spawn.get_executable()
    if program and is_python(os.fsdecode(program)):
        return
    python = find_python()
    if python is None:
        raise ValueError(
            "workers needs a Python interpreter to start, and none was found: drop it."
        )
    multiprocessing.set_executable(python)


@contextlib.contextmanager
def _restored(names: Sequence[str]) -> Iterator[None]:
    """Afterwards, put these environment variables back as they were."""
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
    """An `Engine` on so many new local `workers`, or on those of a `scheduler`."""

    def __init__(self, design: Design, workers: int | None, scheduler: object) -> None:
        # The design goes without its length, so that a longer sweep finds its kernels compiled.
        try:
            self._design = pickled(dataclasses.replace(design, trials=0))
        except Exception as error:
            raise ValueError(f"The spec cannot be sent to workers: {error}.") from error
        self._version = versions()["sensorjax"]
        self._ended: queue.SimpleQueue[distributed.Future] = queue.SimpleQueue()
        self._in_flight: dict[distributed.Future, Shard] = {}

        self._threads = 0
        self._counted_at = -_RECOUNT_SECONDS
        self._had_workers_at = time.monotonic()
        self._has_told_of_wait = False

        self._own_cluster = None
        with contextlib.ExitStack() as stack:
            if workers is not None:
                self._own_cluster = stack.enter_context(local_cluster(workers))
                scheduler = self._own_cluster
            self._client: Any = scheduler
            if not isinstance(scheduler, distributed.Client):
                self._client = stack.enter_context(_connected(scheduler))
            self._opened = stack.pop_all()

    def room(self) -> int:
        now = time.monotonic()
        if now - self._counted_at >= _RECOUNT_SECONDS:
            self._recount(now)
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
            raise _scheduler_gone(error) from error
        finally:
            del self._in_flight[future]
            future.release()

    def close(self) -> None:
        with self._opened:
            while self._in_flight:
                future, _ = self._in_flight.popitem()
                future.release()

    def _recount(self, now: float) -> None:
        self._threads = self._count_threads()
        self._counted_at = now
        if self._threads:
            self._had_workers_at = now
            self._has_told_of_wait = False
        elif self._has_lost_own_workers():
            raise ValueError(
                "The workers have died, and could not be started again: see any error above, and "
                "check the memory. Every finished shard is kept."
            )
        elif now - self._had_workers_at > _PATIENCE_SECONDS and not self._has_told_of_wait:
            notes.tell("Waiting for a Dask worker to join.")
            self._has_told_of_wait = True

    def _has_lost_own_workers(self) -> bool:
        """Whether the cluster is local, and nothing is left in it that would start a worker."""
        if self._own_cluster is None:
            return False
        nannies = list(self._own_cluster.workers.values())
        return all(nanny.status == distributed.Status.closed for nanny in nannies)

    def _count_threads(self) -> int:
        try:
            if self._client.status != "running":
                raise OSError(f"the client is {self._client.status}")
            return sum(self._client.nthreads().values())
        except OSError as error:
            raise _scheduler_gone(error) from error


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


def _scheduler_gone(error: BaseException) -> ValueError:
    return ValueError(
        f"The Dask scheduler is gone ({error}). Every finished shard is kept: start it again, and "
        "run the same sweep."
    )


def sweep_shard(design: bytes, version: str, *shard: int) -> Done:
    """The task that a worker runs. `shard` has the fields of a `Shard`."""
    with _runner_lock:
        runner = _runner(design, version)
    return runner(Shard(*shard))


@functools.lru_cache(maxsize=4)
def _runner(design: bytes, version: str) -> Runner:
    here = versions()["sensorjax"]
    if here != version:
        raise ValueError(f"A worker has sensorjax {here}, not {version}: install the same on all.")
    return Runner(pickle.loads(design))

"""Two single-core Dask workers against one, and what a shard costs the scheduler and the driver.

The scheduler and each worker are processes of their own, started as the manual says, on loopback.
"""

import contextlib
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import psutil
import pyarrow.parquet as pq
from distributed import Client

from benchmarks.common import print_table, timed
from benchmarks.sweep import spec
from sensorjax import sweep
from sensorjax.sweep.engines.backlog import MOST_ROWS

ROWS = 16 * MOST_ROWS
LOOPBACK = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]


@contextlib.contextmanager
def dask(*arguments: str, core: int | None = None) -> Iterator[psutil.Process]:
    pinned = [] if core is None else ["taskset", "-c", str(core)]
    command = [*pinned, sys.executable, "-m", "dask", *arguments, *LOOPBACK]
    process = subprocess.Popen(command, stderr=subprocess.DEVNULL)
    try:
        yield psutil.Process(process.pid)
    finally:
        process.kill()
        process.wait()


def measure(client: Client, scheduler: psutil.Process, rows: int, **options: Any) -> dict[str, Any]:
    """Wall time, and the processor time of the scheduler and the driver, heartbeats included."""

    def spent() -> tuple[float, float]:
        return sum(scheduler.cpu_times()[:2]), time.process_time()

    with tempfile.TemporaryDirectory() as out:
        before = spent()
        _, seconds = timed(
            lambda: sweep.run(spec(rows), out, scheduler=client, progress=False, **options)
        )
        after, shards = spent(), len(list(Path(out).glob("*.parquet")))
        return {
            "seconds": seconds,
            "shards": shards,
            "costs": [(b - a) / shards for a, b in zip(before, after, strict=True)],
            "table": pq.read_table(out).drop_columns("seconds"),
        }


def main() -> None:
    runs = []
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
        found = ("--scheduler-file", file := f"{folder}/scheduler.json")
        scheduler = stack.enter_context(dask("scheduler", "--port", "0", *found))
        client = stack.enter_context(Client(scheduler_file=file))
        for workers, core in enumerate(sorted(os.sched_getaffinity(0))[:2], 1):
            stack.enter_context(dask("worker", *found, "--nthreads", "1", "--no-nanny", core=core))
            client.wait_for_workers(workers)
            measure(client, scheduler, 64, chunk_size=8)  # each worker compiles
            tries = [measure(client, scheduler, ROWS) for _ in range(3)]
            runs.append(min(tries, key=lambda run: run["seconds"]))
        full = measure(client, scheduler, ROWS, chunk_size=MOST_ROWS)
        tiny = measure(client, scheduler, 500, chunk_size=1)

    one = runs[0]
    print_table(
        ["Workers", "Rows/s", "Ratio", "Same rows"],
        (
            [n, ROWS / r["seconds"], one["seconds"] / r["seconds"], str(r["table"] == one["table"])]
            for n, r in enumerate(runs, 1)
        ),
    )
    # A worker asks for a full shard as often as it finishes one, and for others once a second.
    periods = {MOST_ROWS: (full, MOST_ROWS * one["seconds"] / ROWS), 1: (tiny, 1.0)}
    header = ["Rows a shard", "Worker, s a shard", "Scheduler, ms", "Workers it feeds"]
    print_table(
        [*header, "Driver, ms", "Workers it feeds"],
        (
            [rows, period, *(x for cost in run["costs"] for x in (1e3 * cost, int(period / cost)))]
            for rows, (run, period) in periods.items()
        ),
    )


if __name__ == "__main__":
    main()

"""Running work on every core. Kernels and HiGHS release Python's lock, so threads suffice."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

A = TypeVar("A")
R = TypeVar("R")


def core_count() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


def in_parallel(work: Callable[[A], R], tasks: Sequence[A], workers: int | None = None) -> list[R]:
    """The results in the order of the tasks. After an error or Ctrl-C, no further task starts."""
    workers = min(workers or core_count(), len(tasks))
    if workers <= 1:
        return [work(task) for task in tasks]
    pool = ThreadPoolExecutor(workers, thread_name_prefix="sensorjax")
    try:
        return list(pool.map(work, tasks))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)

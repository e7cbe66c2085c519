"""Refusing work that cannot fit, before anything is allocated."""

import contextlib
import ctypes
import functools
import os
from pathlib import Path, PurePosixPath
from typing import NamedTuple

_GIBIBYTE = 2**30

_ASSUMED_BYTES = 64 * _GIBIBYTE
"""The machine's memory, where the system does not tell."""


class TooLargeError(ValueError, MemoryError):
    """The input asks for more memory than this process may use."""


class _ProcessLimit(NamedTuple):
    """A limit that `ulimit` has set."""

    size: int
    """The limit in bytes."""
    statm_field: int
    """Which number in `/proc/self/statm` counts against it."""


def require_memory(size: float, what: str, fix: str) -> None:
    """Raise a `TooLargeError` that names `what` and its `fix`, unless `size` bytes would fit."""
    limit = memory_limit()
    if size > limit:
        raise TooLargeError(
            f"{what} would take about {_in_gibibytes(size)} of memory, and this machine has "
            f"{_in_gibibytes(limit)} for it: {fix}."
        )


def memory_limit() -> int:
    """Return how many bytes new work may take.

    That is the least of the machine's memory, its container's, and what is left under `ulimit -v`
    or `ulimit -d`.
    """
    limit = _installed_memory()
    for process_limit in _process_limits():
        left = process_limit.size - _bytes_in_use(process_limit.statm_field)
        limit = min(limit, max(left, 0))
    return limit


def release_freed_memory() -> None:
    """Hand freed memory back to the system.

    glibc keeps what each thread has freed, which after compiling is about 50 MB a program.
    """
    with contextlib.suppress(AttributeError, OSError, TypeError):  # other C libraries
        ctypes.CDLL(None).malloc_trim(0)


@functools.cache
def _installed_memory() -> int:
    """Return the machine's memory in bytes, or its container's if that is less."""
    try:
        limit = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, OSError, ValueError):
        limit = _ASSUMED_BYTES

    for group in _control_groups():
        version_1 = Path(f"/sys/fs/cgroup/memory{group}/memory.limit_in_bytes")
        version_2 = Path(f"/sys/fs/cgroup{group}/memory.max")
        for path in (version_1, version_2):
            with contextlib.suppress(OSError, ValueError):  # no such file, or no limit in it
                limit = min(limit, int(path.read_text()))
    return limit


def _control_groups() -> set[PurePosixPath]:
    """Return this process's Linux control groups, and those above them, whose limits hold too."""
    groups = {PurePosixPath("/")}
    with contextlib.suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            # Each line reads `id:controllers:path`.
            group = PurePosixPath(line.split(":", 2)[-1])
            groups.add(group)
            groups.update(group.parents)
    return groups


@functools.cache
def _process_limits() -> list[_ProcessLimit]:
    try:
        import resource
    except ImportError:  # Windows
        return []

    address_space, _ = resource.getrlimit(resource.RLIMIT_AS)
    data, _ = resource.getrlimit(resource.RLIMIT_DATA)
    limits = [_ProcessLimit(address_space, statm_field=0), _ProcessLimit(data, statm_field=5)]
    return [limit for limit in limits if limit.size > 0]


def _bytes_in_use(statm_field: int) -> int:
    try:
        pages = Path("/proc/self/statm").read_text().split()
    except OSError:
        return 0
    return int(pages[statm_field]) * os.sysconf("SC_PAGE_SIZE")


def _in_gibibytes(size: float) -> str:
    gibibytes = size / _GIBIBYTE
    decimals = 1 if gibibytes < 16 else 0
    return f"{gibibytes:,.{decimals}f} GiB"

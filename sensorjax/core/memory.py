"""Refusing work that cannot fit, before anything is allocated."""

import contextlib
import ctypes
import functools
import os
from pathlib import Path, PurePosixPath


class TooLargeError(ValueError, MemoryError):
    """The input asks for more memory than this process may use."""


def memory_limit() -> int:
    """Bytes that new work may take: the least of the machine's memory, its container's, and what is
    left under `ulimit -v` or `ulimit -d`."""
    limit = _installed_memory()
    for field, most in _process_limits():
        used = 0
        with contextlib.suppress(OSError):
            used = int(Path("/proc/self/statm").read_text().split()[field])
        limit = min(limit, max(most - used * os.sysconf("SC_PAGE_SIZE"), 0))
    return limit


def require_memory(size: float, what: str, fix: str) -> None:
    if size > (limit := memory_limit()):
        raise TooLargeError(
            f"{what} would take about {_gibibytes(size)} of memory, and this machine has "
            f"{_gibibytes(limit)} for it: {fix}."
        )


def release_freed_memory() -> None:
    """glibc keeps what each thread has freed, which after compiling is about 50 MB a program."""
    with contextlib.suppress(AttributeError, OSError, TypeError):  # other C libraries
        ctypes.CDLL(None).malloc_trim(0)


@functools.cache
def _installed_memory() -> int:
    limit = 2**36
    groups = [PurePosixPath("/")]
    with contextlib.suppress(AttributeError, OSError, ValueError):
        limit = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    with contextlib.suppress(OSError):  # a limit on any group above this process holds too
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            groups += [own := PurePosixPath(line.split(":", 2)[-1]), *own.parents]
    for group in set(groups):
        for name in (f"{group}/memory.max", f"/memory{group}/memory.limit_in_bytes"):
            with contextlib.suppress(OSError, ValueError):
                limit = min(limit, int(Path(f"/sys/fs/cgroup{name}").read_text()))
    return limit


@functools.cache
def _process_limits() -> list[tuple[int, int]]:
    """For each limit that is set: the field of `statm` that counts against it, and its bytes."""
    try:
        import resource
    except ImportError:  # Windows
        return []
    limits = {0: resource.RLIMIT_AS, 5: resource.RLIMIT_DATA}
    return [(i, most) for i, kind in limits.items() if (most := resource.getrlimit(kind)[0]) > 0]


def _gibibytes(size: float) -> str:
    return f"{size / 2**30:,.{1 if size < 2**34 else 0}f} GiB"

"""Refusing work that cannot fit, before anything is allocated."""

import functools
import os
from pathlib import Path


class TooLargeError(ValueError, MemoryError):
    """The input asks for more memory than the machine has."""


@functools.cache
def memory_limit() -> int:
    """Bytes of memory that this process may use: the machine's, or its container's."""
    try:
        limit = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, OSError, ValueError):
        limit = 2**36
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        try:
            limit = min(limit, int(Path("/sys/fs/cgroup", name).read_text()))
        except (OSError, ValueError):
            continue
    return limit


def require_memory(size: float, what: str, fix: str) -> None:
    if size > memory_limit():
        raise TooLargeError(
            f"{what} would take about {size / 2**30:,.0f} GiB of memory, and this machine has "
            f"{memory_limit() / 2**30:,.0f} GiB: {fix}."
        )

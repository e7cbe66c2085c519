"""Repairing JAX's cache of compiled programs."""

import contextlib
import os
import time
from pathlib import Path

from jax._src.compilation_cache import decompress_executable

_STAMP = "jax-checked"
"""An empty file in the cache, whose time says when the last check began."""

_ROUNDING_SECONDS = 2
"""By how much a file system may round a file's times."""


def drop_truncated(folder: Path) -> None:
    """Delete the entries that a killed process or a full disk left incomplete.

    JAX never overwrites an entry, so it would warn and compile again on every run. Only the entries
    that have changed since the last call are read.
    """
    stamp = folder / _STAMP
    began = time.time()
    with contextlib.suppress(OSError):  # a cache is never worth failing for
        last_check = 0.0
        if stamp.exists():
            last_check = stamp.stat().st_mtime - _ROUNDING_SECONDS

        for entry in folder.glob("*-cache"):
            try:
                if entry.stat().st_ctime >= last_check:
                    decompress_executable(entry.read_bytes())
            except Exception:  # each compressor has an error of its own
                entry.unlink(missing_ok=True)

        stamp.touch()
        os.utime(stamp, (began, began))

"""Compiling every Numba kernel ahead of its first use."""

import importlib
import time
from pathlib import Path

from sensorjax.core.kernels.compiled import KERNELS

_PACKAGE = Path(__file__).parents[2]


def prepare_all() -> dict[str, float]:
    """Compile or load each kernel, and give the seconds for those of each module."""
    for file in sorted(_PACKAGE.rglob("*.py")):
        if "\n@kernel\n" in file.read_text(encoding="utf-8"):
            importlib.import_module(
                ".".join(file.relative_to(_PACKAGE.parent).with_suffix("").parts)
            )
    seconds = dict.fromkeys((kernel.function.__module__ for kernel in KERNELS), 0.0)
    for kernel in KERNELS:
        start = time.perf_counter()
        kernel.prepare()
        seconds[kernel.function.__module__] += time.perf_counter() - start
    return seconds

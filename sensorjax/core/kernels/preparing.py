"""Compiling every Numba kernel ahead of its first use."""

import importlib
import time
from pathlib import Path

from sensorjax.core.kernels.compiled import KERNELS

_PACKAGE = Path(__file__).parents[2]


def prepare_all() -> dict[str, float]:
    """Compile or load each kernel, and return the seconds that each module's kernels took."""
    _import_kernel_modules()

    seconds: dict[str, float] = {}
    for kernel in KERNELS:
        start = time.perf_counter()
        kernel.prepare()
        elapsed = time.perf_counter() - start

        module = kernel.function.__module__
        seconds[module] = seconds.get(module, 0.0) + elapsed
    return seconds


def _import_kernel_modules() -> None:
    """Import the modules that define kernels, and so list those in `KERNELS`."""
    for file in sorted(_PACKAGE.rglob("*.py")):
        if "\n@kernel\n" in file.read_text(encoding="utf-8"):
            module_path = file.relative_to(_PACKAGE.parent).with_suffix("")
            importlib.import_module(".".join(module_path.parts))

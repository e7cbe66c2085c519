"""How long the kernels take to compile, and then to load: `python -m benchmarks.first_run`."""

import importlib
import os
import pkgutil
import tempfile

import sensorjax
from benchmarks.common import in_new_process, print_table, timed


def compile_kernels() -> dict[str, float]:
    """Make every kernel ready, and give the seconds for those of each module."""
    from sensorjax.core.kernels.compiled import KERNELS

    for family in ("cover", "lifetime", "breach"):
        folder = [f"{sensorjax.__path__[0]}/{family}"]
        for module in pkgutil.walk_packages(folder, f"sensorjax.{family}."):
            importlib.import_module(module.name)
    seconds = dict.fromkeys((kernel.function.__module__ for kernel in KERNELS), 0.0)
    for kernel in KERNELS:
        seconds[kernel.function.__module__] += timed(kernel.prepare)[1]
    return seconds


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        os.environ["SENSORJAX_CACHE"] = folder
        cold, warm = (in_new_process("first_run", "compile_kernels") for _ in range(2))
    rows = [[name, cold[name], warm[name]] for name in cold]
    total = ["All", sum(cold.values()), sum(warm.values())]
    print_table(["Module", "Compile, s", "Load, s"], [*rows, total])


if __name__ == "__main__":
    main()

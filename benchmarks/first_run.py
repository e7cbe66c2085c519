"""How long the kernels take to compile, and then to load: `python -m benchmarks.first_run`."""

import os
import tempfile

from benchmarks.common import in_new_process, print_table


def compile_kernels() -> dict[str, float]:
    from sensorjax.core.kernels.preparing import prepare_all

    return prepare_all()


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        os.environ["SENSORJAX_CACHE"] = folder
        cold, warm = (in_new_process("first_run", "compile_kernels") for _ in range(2))
    rows = [[name, cold[name], warm[name]] for name in cold]
    total = ["All", sum(cold.values()), sum(warm.values())]
    print_table(["Module", "Compile, s", "Load, s"], [*rows, total])


if __name__ == "__main__":
    main()

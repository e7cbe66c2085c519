"""A sweep of greedy rows against the bare batched kernel, and its memory as it grows."""

import tempfile
import time
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pyarrow.parquet as pq

import sensorjax as sj
from benchmarks.common import in_new_process, peak_megabytes, print_table, timed
from sensorjax import sweep
from sensorjax.sweep.specs.draws import fold_in
from sensorjax.sweep.specs.fields import random_points

FIELD = {"sites": 50, "targets": 150, "size": 100, "radius": 30}
COMPARED = 500_000


def spec(trials: int) -> sweep.Spec:
    return sweep.Spec(problem="max-coverage", methods=["greedy"], trials=trials, field=FIELD)


def swept(trials: int, out: str) -> dict[str, float]:
    began = time.time()
    sweep.run(spec(trials), out, progress=False)
    ended, files = time.time(), list(Path(out).glob("*.parquet"))
    # The first file, of a single row, appears when the kernel has compiled.
    compiled = min(file.stat().st_mtime for file in files)
    return {
        "compiling": compiled - began,
        "running": ended - compiled,
        "peak": peak_megabytes(),
        "disk": sum(file.stat().st_size for file in files) / 1e6,
    }


def summarised(out: str) -> list[float]:
    return [timed(lambda: sweep.summarise(out))[1], peak_megabytes()]


def bare(out: str) -> dict[str, Any]:
    """The kernel's best rate of three, with nothing written, on the sweep's first fields."""

    def draw(trial: jax.Array) -> tuple[Any, Any]:
        # The sweep's own draws: `Field.random` gives the same points, but more slowly.
        field = random_points(fold_in(jax.random.key(0), trial), **FIELD)
        return field.sites, field.targets

    def solve(sites: jax.Array, targets: jax.Array) -> tuple[Any, ...]:
        field = sj.Field(sites=sites, targets=targets, radius=FIELD["radius"])
        plan = sj.solve(sj.MaxCoverage(field), sj.Greedy())
        return plan.status, plan.objective, plan.bound, plan.cost

    trials, results = np.arange(COMPARED, dtype=np.uint32), {}
    rows = pq.read_table(out, filters=[("trial", "<", COMPARED)])
    ours = np.stack([rows[name] for name in ("objective", "bound", "cost")])
    for name, kernel, arguments in (
        ("drawing its fields", sj.batched(lambda trial: solve(*draw(trial))), (trials,)),
        ("given its fields", sj.batched(solve), sj.batched(draw)(trials)),
    ):
        kernel(*(argument[:1] for argument in arguments))
        figures, seconds = timed(lambda k=kernel, a=arguments: k(*a), 3)
        results[name] = [COMPARED / seconds, int((np.stack(figures[1:]) == ours).all(0).sum())]
    return results


def main() -> None:
    with tempfile.TemporaryDirectory() as root:
        folders = {rows: f"{root}/{rows}" for rows in (10**6, 10**7)}
        runs = {rows: in_new_process("sweep", "swept", rows, out) for rows, out in folders.items()}
        print_table(
            ["Rows", "Compile, s", "Run, s", "Peak, MB", "On disk, MB"],
            ([rows, *run.values()] for rows, run in runs.items()),
        )
        print(f"\nPeak memory grows {runs[10**7]['peak'] / runs[10**6]['peak']:.2f} times.")
        rate, kernels = 10**7 / runs[10**7]["running"], bare(folders[10**7])
        print_table(
            ["Bare kernel", "Its rows/s", "Sweep's rows/s", "Ratio", f"Same, of {COMPARED:,}"],
            ([name, theirs, rate, rate / theirs, same] for name, (theirs, same) in kernels.items()),
        )
        print_table(
            ["Rows", "Summary, s", "Its peak, MB"],
            ([rows, *in_new_process("sweep", "summarised", out)] for rows, out in folders.items()),
        )


if __name__ == "__main__":
    main()

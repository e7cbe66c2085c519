"""Sweeps against their bare batched kernels, and their memory as they grow.

Run as `python -m benchmarks.sweep [rates] [memory]`.
"""

import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pyarrow.parquet as pq

import sensorjax as sj
from benchmarks.common import in_new_process, peak_megabytes, print_table, timed
from sensorjax import sweep
from sensorjax.sweep.specs.draws import fold_in
from sensorjax.sweep.specs.fields import random_points

FIELD = {"sites": 50, "targets": 150, "size": 100, "radius": 30}
SEPARATION = 40


def spec(trials: int) -> sweep.Spec:
    return sweep.Spec(problem="max-coverage", methods=["greedy"], trials=trials, field=FIELD)


def most_seen_first(problem: sj.MaxCoverage, key: jax.Array) -> jax.Array:
    """A user's function: take sites in order of what they see, where they fit. It is cheap, so
    that it hides little of the sweep's own work."""
    close, worth = problem.conflict_mask.to_dense(), problem.field.covers.to_dense().sum(0)

    def take(_: int, state: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        taken, free = state
        site = jnp.where(free, worth, -1).argmax()
        this = jnp.arange(len(free)) == site
        return taken | (this & free), free & ~close[site] & ~this

    return jax.lax.fori_loop(0, 6, take, (worth < 0, worth >= 0))[0]


METHODS = {
    "Greedy()": (sj.Greedy(), 2_000_000),
    "A user's function": (most_seen_first, 1_000_000),
    "Exact()": (sj.Exact(), 200_000),
}
"""With the trials that each has."""


def swept(trials: int, out: str, name: str = "Greedy()") -> dict[str, float]:
    problem = {"name": "max-coverage", "separation": SEPARATION}
    wanted = sweep.Spec(problem=problem, methods=[METHODS[name][0]], trials=trials, field=FIELD)
    began = time.time()
    sweep.run(wanted, out, progress=False)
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


def against_bare(name: str) -> list[Any]:
    """The kernel draws the sweep's first fields, in float32, and checks and writes nothing. Its
    rate is the best of two runs."""
    method, trials = METHODS[name]

    @sj.batched
    def kernel(trial: jax.Array) -> tuple[Any, ...]:
        # The sweep's own draws: `Field.random` gives the same points, but more slowly.
        field = random_points(fold_in(jax.random.key(0), trial), **FIELD)
        plan = sj.solve(sj.MaxCoverage(field, separation=SEPARATION), method)
        return plan.status, plan.objective, plan.bound, plan.cost

    first = np.arange(trials // 4, dtype=np.uint32)
    kernel(first[:1])
    with tempfile.TemporaryDirectory() as out:
        ours = trials / swept(trials, out, name)["running"]
        rows = pq.read_table(out, filters=[("trial", "<", len(first))])
    (_, objective, _, cost), seconds = timed(lambda: kernel(first), 2)
    same, theirs = (
        (np.c_[rows["objective"], rows["cost"]] == np.c_[objective, cost]).all(1),
        len(first) / seconds,
    )
    return [name, trials, ours, theirs, f"{ours / theirs:.0%}", f"{same.sum():,} of {len(same):,}"]


def memory(trials: int) -> list[Any]:
    with tempfile.TemporaryDirectory() as out:
        run = in_new_process("sweep", "swept", trials, out)
        return [trials, *run.values(), *in_new_process("sweep", "summarised", out)]


def main() -> None:
    parts = sys.argv[1:] or ["rates", "memory"]
    if "rates" in parts:
        header = ["Method", "Rows", "Rows/s", "Bare kernel's", "Share", "Same answer"]
        print_table(header, map(against_bare, METHODS))
    if "memory" in parts:
        header = ["Rows", "Compile, s", "Run, s", "Peak, MB", "On disk, MB"]
        print_table([*header, "Summary, s", "Its peak, MB"], map(memory, (10**6, 10**7)))


if __name__ == "__main__":
    main()

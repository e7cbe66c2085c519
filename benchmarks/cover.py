"""`Auto` on large covers, against the winner of PACE 2025 and a short Numba prototype.

Run as `python -m benchmarks.cover DATA [PART ...] [--root BINARY]`. Root is the solver in
lxily/PACE2025.DS-HS. Each run of `Auto` is the first call in a new process.
"""

import argparse
import subprocess
import time
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from scipy import sparse

import sensorjax as sj
from benchmarks import instances
from benchmarks.common import in_new_process, peak_megabytes, print_table, timed

Recipe = list[Any]
"""The name of a function in `instances`, and its arguments."""

GENERATED: list[Recipe] = [
    ["disc", 20_000, 10],
    ["disc", 20_000, 50],
    ["disc", 100_000, 10],
    ["disc", 100_000, 50],
    ["grid", 100, 3.2],
    ["camera_room", 10],
    ["camera_room", 25],
]


def matrix_of(recipe: Recipe) -> sparse.csr_array:
    return getattr(instances, recipe[0])(*recipe[1:])


def name_of(recipe: Recipe) -> str:
    if recipe[0] == "pace":
        return Path(recipe[1]).name.partition(".")[0]
    return f"{recipe[0]}({', '.join(f'{value:_}' for value in recipe[1:])})"


def checked_size(matrix: sparse.csr_array, columns: Any) -> int:
    chosen = np.bincount(columns, minlength=matrix.shape[1]).clip(max=1)
    if not (matrix @ chosen).all():
        raise AssertionError("This plan leaves a target uncovered.")
    return int(chosen.sum())


def auto(recipe: Recipe, seconds: float) -> dict[str, Any]:
    matrix, history = matrix_of(recipe), []
    problem, began = sj.MinCost(sj.Field.from_matrix(matrix)), time.perf_counter()
    method = sj.Auto(progress=lambda cost, _: history.append((time.perf_counter() - began, cost)))
    plan, taken = timed(lambda: sj.solve(problem, method, time_limit=seconds))
    return {
        "sensors": checked_size(matrix, np.flatnonzero(plan.selected)),
        "bound": float(plan.bound),
        "seconds": taken,
        "history": [*history, (taken, float(plan.objective))],
        "megabytes": peak_megabytes(),
    }


def greedy(recipe: Recipe) -> int:
    return int(sj.solve(sj.MinCost(sj.Field.from_matrix(matrix_of(recipe))), sj.Greedy()).cost)


def prototype(recipe: Recipe, seconds: float) -> int:
    from benchmarks.swap_search import cover

    matrix = matrix_of(recipe)
    return checked_size(matrix, cover(matrix, seconds))


def root(binary: Path, recipe: Recipe, seconds: float) -> int | None:
    """Root prints its plan when it is told to stop. It has none if it is still presolving."""
    matrix = matrix_of(recipe)
    rows = np.split(matrix.indices + 1, matrix.indptr[1:-1])
    lines = [f"p hs {matrix.shape[1]} {len(rows)}", *(" ".join(map(str, row)) for row in rows), ""]
    pipes: Any = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([binary], text=True, **pipes) as process:
        try:
            printed = process.communicate("\n".join(lines), timeout=seconds)[0]
        except subprocess.TimeoutExpired:
            process.terminate()
            try:
                printed = process.communicate(timeout=2)[0]
            except subprocess.TimeoutExpired:
                process.kill()
                return None
    columns = np.array(printed.split()[1:], int) - 1
    return checked_size(matrix, columns) if len(columns) else None


def against_peers(runs: list[tuple[Recipe, float]], binary: Path | None) -> None:
    def row(recipe: Recipe, seconds: float) -> list[Any]:
        ours = in_new_process("cover", "auto", recipe, seconds)
        theirs = None if binary is None else root(binary, recipe, seconds)
        reached = next((at for at, cost in ours["history"] if theirs and cost <= theirs), "")
        peers = theirs or "none", in_new_process("cover", "prototype", recipe, seconds)
        return [name_of(recipe), seconds, ours["sensors"], ours["bound"], *peers, reached]

    header = ["Instance", "Seconds", "Auto", "Bound", "Root", "Prototype", "Seconds to match Root"]
    print_table(header, (row(*run) for run in runs))


def generated(args: argparse.Namespace) -> None:
    against_peers([(recipe, 10 * args.share) for recipe in GENERATED], args.root)


def pace(args: argparse.Namespace) -> None:
    limits = {"hs011": 10, "ds087": 14}
    paths = {name: str(args.data / "pace" / f"{name}.hgr.xz") for name in limits}
    against_peers([(["pace", paths[n]], limits[n] * args.share) for n in limits], args.root)


def long(args: argparse.Namespace) -> None:
    def row(recipe: Recipe) -> list[Any]:
        ours = in_new_process("cover", "auto", recipe, 60 * args.share)
        first = in_new_process("cover", "greedy", recipe)
        fewer = 100 * (1 - ours["sensors"] / first)
        figures = ours["sensors"], fewer, ours["bound"], ours["seconds"], ours["megabytes"]
        return [name_of(recipe), first, *figures]

    header = ["Instance", "Pruned greedy", "Auto", "Fewer, %", "Bound", "Seconds", "Peak MB"]
    print_table(header, map(row, [["camera_room", 25], ["disc", 1_000_000, 50]]))


def solve_crowd() -> list[Any]:
    random = np.random.default_rng(0)
    sites, targets = (random.uniform(0, 30, (count, 2)) for count in (100, 10**6))
    options: Any = {"radius": 5.5, "weights": random.random(len(targets))}
    field, building = timed(lambda: sj.Field(sites=sites, targets=targets, **options))
    plan, solving = timed(lambda: sj.solve(sj.MaxCoverage(field, budget=10)))
    status = sj.Status(int(plan.status)).name.lower()
    return [float(plan.objective), status, building, solving, peak_megabytes()]


def crowd(_: argparse.Namespace) -> None:
    """A million weighted points in 30 × 30, 100 sites of radius 5.5, and a budget of 10."""
    header = ["Weight covered", "Status", "Field, s", "Solve and check, s", "Peak MB"]
    print_table(header, [in_new_process("cover", "solve_crowd")])


def solve_square(seconds: float) -> list[float]:
    region = shapely.box(0, 0, 100, 100)
    sites = sj.lattice_sites(region, spacing=0.33)  # as `sensorjax cover` chooses
    problem = sj.MinCost(sj.Field(sites=sites, targets=region, radius=1))
    plan, taken = timed(lambda: sj.solve(problem, time_limit=seconds))
    return [len(sites), float(plan.objective), float(plan.bound), taken]


def square(args: argparse.Namespace) -> None:
    """A region 100 radii wide, with the command line's default sites."""
    header = ["Sites", "Sensors", "Bound", "Seconds"]
    print_table(header, [in_new_process("cover", "solve_square", 3 * args.share)])


def main() -> None:
    parts = {part.__name__: part for part in (generated, pace, long, crowd, square)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder with pace/")
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; all by default")
    parser.add_argument("--root", type=Path, help="Root's binary; without it Root is left out")
    parser.add_argument("--share", type=float, default=1, help="of the usual time limits to give")
    args = parser.parse_args()
    in_new_process("first_run", "compile_kernels")
    for name in args.parts or parts:
        parts[name](args)


if __name__ == "__main__":
    main()

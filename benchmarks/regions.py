"""Covering regions: Xu, Sahni and Rao's cases, the growth of the tiled methods, and two cities.

Run as `python -m benchmarks.regions [DATA_FOLDER] [--part NAME] [-q Q]`.
"""

import argparse
import contextlib
import io
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import shapely

import sensorjax as sj
from benchmarks.common import in_new_process, peak_megabytes, print_table, timed
from sensorjax.cli import main as command_line

SQUARE = shapely.box(0, 0, 35, 35)
CASES = [
    [(4, 5)],
    [(5, 6)],
    [(3.5, 4), (5, 6)],
    [(3, 4), (4.5, 5.5)],
    [(3, 3.5), (4, 4), (5, 6)],
    [(3.5, 4), (4.5, 5), (5.5, 6)],
    [(3.5, 4), (4.5, 5), (5, 6)],
    [(3, 3.5), (4, 4), (4.5, 5), (5, 6)],
    [(3, 3), (3.5, 4), (4, 5), (5.5, 6)],
]
CITIES = [("cambridge_city_boundary", "300m"), ("detroit", "1km")]


def problems(
    case: int, q: int, region: Any = SQUARE, draw: int = 0
) -> tuple[sj.MinCost, sj.MinCost]:
    """The region itself, and its grid at spacing 1."""
    types = CASES[case - 1]
    shared: dict[str, Any] = {
        "sites": sj.scattered_sites(region, radius=types[-1][0], seed=100 * draw + 10 * case + q),
        "sensors": [sj.Sensor(radius=radius, cost=cost) for radius, cost in types],
    }
    grid = sj.Field.on_grid(region=region, spacing=1, **shared)
    return sj.MinCost(sj.Field(targets=region, **shared), q=q), sj.MinCost(grid, q=q)


def checked(
    region: sj.MinCost, problem: sj.MinCost, method: Any, limit: float | None = None
) -> tuple[float, float, float]:
    """The cost, the bound and the seconds of a plan for `problem` that must cover `region`."""
    plan, seconds = timed(lambda: sj.solve(problem, method, time_limit=limit))
    if not (verdict := sj.verify(region, plan.counts)).ok:
        raise AssertionError(f"{method}: {verdict}")
    return verdict.objective, float(plan.bound), seconds


def cell(result: tuple[float, float, float]) -> str:
    return f"{result[0]:g} ({result[2]:.2g} s)"


def methods(qs: list[int], tile_limit: float) -> Iterator[list[Any]]:
    region, grid = problems(9, 2)
    checked(region, grid, sj.Rounding())  # compile
    for q in qs:
        for case in range(1, 10):
            region, grid = problems(case, q)
            greedy, rounding = (checked(region, grid, m) for m in (sj.Greedy(), sj.Rounding()))
            tiled = [
                checked(region, region, m, tile_limit) for m in (sj.Hexagons(), sj.Shifting(2))
            ]
            yield [q, case, cell(greedy), cell(rounding), rounding[1], *map(cell, tiled)]


def savings(qs: list[int]) -> Iterator[list[Any]]:
    saved = []
    for q in qs:
        for case in range(1, 10):
            region, grid = problems(case, q)
            paper = checked(region, grid, sj.Greedy(prune=False))
            best, exact = (checked(region, problem, sj.Auto(), 10) for problem in (grid, region))
            saved.append([1 - exact[0] / best[0], 1 - exact[0] / paper[0]])
            shares = (f"{share:.1%}" for share in saved[-1])
            yield [q, case, paper[0], cell(best), cell(exact), exact[1], *shares]
    yield ["mean", *[""] * 5, *(f"{share:.1%}" for share in np.mean(saved, axis=0))]


def growth() -> Iterator[list[Any]]:
    """Random sites make every tile different, so none is solved from memory. The time to prove a
    tile varies widely, so the narrow region is the mean of ten draws: as many tiles as the wide."""
    narrow = [problems(2, 1, shapely.box(0, 0, 100, 20), draw)[0] for draw in range(10)]
    wide = problems(2, 1, shapely.box(0, 0, 1000, 20))[0]
    for method in (sj.Hexagons(), sj.Shifting(2), sj.DivideAndConquer()):
        sj.solve(narrow[0], method)
        sj.solve(wide, sj.Greedy())  # compile the pruning
        small = np.mean([checked(problem, problem, method) for problem in narrow], axis=0)
        large = checked(wide, wide, method)
        yield [str(method), cell(small), cell(large), large[2] / small[2], large[0] / large[1]]


def cover(path: str, radius: str) -> dict[str, Any]:
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        command_line(["cover", path, "--radius", radius, "--json"])
    return json.loads(printed.getvalue()) | {"megabytes": peak_megabytes()}


def cities(folder: Path) -> Iterator[list[Any]]:
    for name, radius in CITIES:
        path = str(folder / "maps" / f"{name}.geojson")
        plan, seconds = timed(lambda p=path, r=radius: in_new_process("regions", "cover", p, r))
        yield [
            name,
            radius,
            plan["spacing"],
            plan["cost"],
            plan["bound"],
            seconds,
            plan["megabytes"],
        ]


def main() -> None:
    parts = ("savings", "methods", "growth", "cities")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="?", type=Path, help="the folder that holds maps/")
    parser.add_argument("--part", choices=parts, action="append")
    parser.add_argument("-q", type=int, action="append")
    parser.add_argument("--tile-limit", type=float, default=1, help="seconds for a tiled method")
    args = parser.parse_args()
    in_new_process("first_run", "compile_kernels")
    wanted, qs = args.part or parts, args.q or [1, 2, 3]
    if "savings" in wanted:
        costs = ["Paper's greedy", "Auto, grid", "Auto, region", "Bound"]
        print_table(["q", "Case", *costs, "Saved on Auto", "Saved on greedy"], savings(qs))
    if "methods" in wanted:
        costs = ["Greedy, pruned", "Rounding", "LP bound", "Hexagons", "Shifting(2)"]
        print_table(["q", "Case", *costs], methods(qs, args.tile_limit))
    if "growth" in wanted:
        print_table(["Method", "100 × 20", "1,000 × 20", "Time ratio", "Cost / bound"], growth())
    if "cities" in wanted and args.data:
        header = ["Map", "Radius", "Spacing, m", "Sensors", "Bound", "Seconds", "Peak MB"]
        print_table(header, cities(args.data))


if __name__ == "__main__":
    main()

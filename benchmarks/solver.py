"""`Auto` and `Exact` on published instances: `python -m benchmarks.solver DATA [PART ...]`.

Each run of `Auto` is the first call in a new process, with the kernels already compiled.
"""

import argparse
import csv
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np

import sensorjax as sj
from benchmarks.common import in_new_process, peak_megabytes, print_table, timed

CITY_EARTH_RADIUS = 6_378_100  # the one that the best known values were found with


def best_known(folder: Path) -> list[dict[str, str]]:
    with open(folder / "best_known.csv") as file:
        return list(csv.DictReader(file))


def set_cover(path: str, shuffled: bool) -> sj.MinCost:
    matrix = sj.io.read_orlib(path)
    order = np.random.default_rng(0).permutation if shuffled else np.arange
    rows, columns = map(order, matrix.covers.shape)
    return sj.MinCost(
        sj.Field.from_matrix(matrix.covers[rows][:, columns], cost=matrix.cost[columns])
    )


def the_65(data: Path) -> tuple[list[Path], np.ndarray]:
    rows = best_known(data / "orlib")
    rows = [row for row in rows if re.fullmatch(r"scp([456a-d]|nr[e-h])\d+", row["instance"])]
    paths = [data / "orlib" / f"{row['instance']}.txt" for row in rows]
    return paths, np.array([float(row["best_known"]) for row in rows])


def first_call(builder: str, arguments: list[Any], seconds: float) -> list[float]:
    problem = globals()[builder](*arguments)
    plan, taken = timed(lambda: sj.solve(problem, time_limit=seconds))
    return [float(plan.objective), float(plan.bound), taken]


def auto(builder: Callable[..., Any], arguments: list[Any], seconds: float) -> list[float]:
    """The objective, the bound and the seconds for the problem `builder(*arguments)`."""
    return in_new_process("solver", "first_call", builder.__name__, arguments, seconds)


def summary(name: str, costs: Any, seconds: Any, best: np.ndarray, proved: Any = "") -> list[Any]:
    gaps = 100 * (np.array(costs) / best - 1)
    return [
        name,
        int((gaps <= 1e-9).sum()),
        gaps.mean(),
        gaps.max(),
        proved,
        float(np.sum(seconds)),
    ]


def orlib(data: Path, _: float) -> None:
    paths, best = the_65(data)

    def rows() -> Iterator[list[Any]]:
        for peer in ("ortools", "pycft"):
            costs, seconds = np.transpose(
                in_new_process("solver_peers", peer, list(map(str, paths)))
            )
            yield summary(peer, costs, seconds, best)
        limits = np.maximum(seconds, 1)
        runs = [auto(set_cover, [str(p), False], s) for p, s in zip(paths, limits, strict=True)]
        costs, bounds, seconds = np.transpose(runs)
        assert (bounds <= best).all()
        missed = "".join(f", missing {paths[i].stem}" for i in np.flatnonzero(costs > best))
        name = f"Auto, in pycft's time or 1 s (at most {max(seconds - limits):.2f} s late){missed}"
        yield summary(name, costs, seconds, best, int((bounds == costs).sum()))

    header = ["Solver", "Best known reached", "Mean gap, %", "Worst, %", "Proved", "Seconds"]
    print_table(header, rows())


def hard(data: Path, share: float) -> None:
    """Rows and columns are shuffled, since the files' order helps a greedy start."""
    known = {
        row["instance"]: row["best_known"]
        for f in ("orlib", "steiner")
        for row in best_known(data / f)
    }
    names = ["data.27", "data.45", "data.81", "scpclr10", "scpcyc06", "scpcyc07", "rail507"]

    def row(name: str) -> list[Any]:
        path = data / (f"steiner/{name}" if name.startswith("data") else f"orlib/{name}.txt")
        seconds = (60 if name == "rail507" else 10) * share
        return [name, known[name], *auto(set_cover, [str(path), True], seconds)]

    print_table(["Instance", "Best known", "Auto", "Bound", "Seconds"], map(row, names))


def city(data: str, row: dict[str, str]) -> sj.MaxCoverage:
    points = sj.io.read_points(Path(data, "cities", f"{row['instance']}.csv"))
    field = sj.Field(
        sites=points.coordinates,
        targets=points.coordinates,
        radius=float(row["radius_m"]),
        weights=points.numbers("population"),
        geographic=True,
        earth_radius=CITY_EARTH_RADIUS,
    )
    return sj.MaxCoverage(field, budget=float(row["budget"]))


def cities(data: Path, share: float) -> None:
    gaps = []

    def result(row: dict[str, str]) -> list[Any]:
        best, greedy = float(row["best_known"]), sj.solve(city(str(data), row), sj.Greedy())
        covered, bound, seconds = auto(city, [str(data), row], 30 * share)
        assert bound >= best
        gaps.append(100 * (1 - covered / best))
        figures = [
            100 * (1 - greedy.objective / best),
            gaps[-1],
            100 * (1 - covered / bound),
            seconds,
        ]
        return [row["instance"], row["budget"], *figures]

    header = ["City", "Budget", "Greedy short, %", "Auto short, %", "Its own gap, %", "Seconds"]
    print_table(header, map(result, best_known(data / "cities")))
    print(f"\nMean {np.mean(gaps):.3f}%, worst {max(gaps):.3f}%.")


def spopt(data: Path, _: float) -> None:
    row = best_known(data / "cities")[0]
    path, best = str(data / "cities" / f"{row['instance']}.csv"), float(row["best_known"])
    settings = (float(row["radius_m"]), int(row["budget"]), CITY_EARTH_RADIUS)
    theirs = in_new_process("solver_peers", "spopt", path, *settings)
    ours = auto(city, [str(data), row], theirs[1] / 10)[::2]
    runs = {"spopt with CBC": theirs, "Auto in a tenth of that": ours}
    print_table(
        ["Solver", "Covered", "Short, %", "Seconds"],
        (
            [name, covered, 100 * (1 - covered / best), took]
            for name, (covered, took) in runs.items()
        ),
    )


def separation(_: Path, share: float) -> None:
    """The fields of Sen et al.'s Table I: 150 targets, 50 sites, separations from 0 to 50."""
    few, count = 11 * round(40 * share), 11 * round(10_000 * share)
    keys = jax.random.split(jax.random.key(0), count)
    separations = np.arange(count) % 11 * 5.0

    def problem(key: jax.Array, separation: Any) -> sj.MaxCoverage:
        field = sj.Field.random(key, sites=50, targets=150, radius=30.0)
        return sj.MaxCoverage(field, separation=separation)

    def run(method: Any, lanes: int) -> tuple[Any, float, float]:
        """The plans, the fields a second, and the seconds of compiling."""
        solve = sj.batched(lambda key, s: sj.solve(problem(key, s), method))
        _, compiling = timed(lambda: solve(keys[:1], separations[:1]))
        plans, seconds = timed(lambda: solve(keys[:lanes], separations[:lanes]), 2)
        return plans, lanes / seconds, compiling

    problems = [problem(key, s) for key, s in zip(keys[:few], separations, strict=False)]
    sj.solve(problems[0], sj.Exact("highs"))
    optima, seconds = timed(lambda: [sj.solve(p, sj.Exact("highs")) for p in problems])
    optimum, highs = np.array([[plan.objective, plan.cost] for plan in optima]), few / seconds

    def row(name: str, method: Any) -> list[Any]:
        plans, rate, compiling = run(method, few if name == "Search" else count)
        found = (np.c_[plans.objective, plans.cost][:few] == optimum).all(1)
        proved = plans.status == sj.Status.OPTIMAL
        return [name, 100 * found.mean(), 100 * proved.mean(), rate, rate / highs, compiling]

    methods = {
        "Exact": sj.Exact(),
        "H1": sj.Greedy(),
        "H2": sj.Greedy(merit="ratio"),
        "Search": sj.Search(),
    }
    print_table(
        ["Method", "Equal to HiGHS, %", "Proved, %", "Fields/s", "Times HiGHS", "Compile, s"],
        [["HiGHS in a loop", 100.0, 100.0, highs, 1.0, ""], *(row(*m) for m in methods.items())],
    )


def large_field(size: int) -> sj.MinCost:
    sites, targets = np.random.default_rng(0).random((2, size, 2))
    return sj.MinCost(sj.Field(sites=sites, targets=targets, radius=(30 / size / np.pi) ** 0.5))


def greedy_growth(size: int) -> list[float]:
    sj.solve(large_field(100), sj.Greedy())
    before = peak_megabytes()
    problem, building = timed(lambda: large_field(size))
    _, first = timed(lambda: sj.solve(problem, sj.Greedy()))
    _, warm = timed(lambda: sj.solve(problem, sj.Greedy()), 2)
    return [building, warm, first - warm, peak_megabytes() - before]


def large(*_: object) -> None:
    print_table(
        ["Points", "Field, s", "Greedy and its check, s", "Longer at first, s", "Memory added, MB"],
        ([n, *in_new_process("solver", "greedy_growth", n)] for n in (10_000, 30_000, 100_000)),
    )


def main() -> None:
    parts = {f.__name__: f for f in (orlib, hard, cities, spopt, separation, large)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder with orlib/, steiner/ and cities/")
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; all by default")
    parser.add_argument("--share", type=float, default=1, help="of the usual time limits to give")
    args = parser.parse_args()
    in_new_process("first_run", "compile_kernels")
    for name in args.parts or parts:
        parts[name](args.data, args.share)


if __name__ == "__main__":
    main()

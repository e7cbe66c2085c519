"""`MinRadius` and `MinImpact` on published instances, beside spopt, and at scale.

Usage: python -m benchmarks.facility DATA [stores pmed spopt water manhattan large]
"""

import argparse
import csv
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse.csgraph import shortest_path

import sensorjax as sj
from benchmarks.common import in_new_process, peak_megabytes, print_table, timed

STORES = {
    2: (9130.7587, 4_009_098_972.1),
    4: (7403.0638, 2_848_268_129.7),
    8: (4644.8457, 2_054_687_610.6),
}
"""By spopt: for so many stores, the least radius and the least total distance."""
RADII = {1: 127, 2: 98, 3: 93, 4: 74, 5: 48, 10: 20, 20: 13, 40: 13}
"""Pullan's, for each `pmed` graph."""
IMPACTS = {1: 20_702.5356, 2: 15_425.6754, 3: 11_243.5589, 5: 8_655.8064, 10: 5_182.5729}
"""By Chama, for so many sensors in Net3."""
_PROBLEMS = {"radius": sj.MinRadius, "impact": sj.MinImpact}

Rows = Iterator[list[Any]]


def san_francisco(data: Path) -> sj.Field:
    with next((data / "san_francisco").glob("SF_network*.csv")).open() as file:
        distance, store, tract, people = np.array(list(csv.reader(file))[1:]).T
    (_, row), (_, column) = (np.unique(ids, return_inverse=True) for ids in (tract, store))
    distances, weights = np.zeros((row.max() + 1, column.max() + 1)), np.zeros(row.max() + 1)
    distances[row, column], weights[row] = distance, people
    return sj.Field.from_distances(distances, weights=weights)


def pmed(data: Path, number: int) -> tuple[np.ndarray, int]:
    """The shortest paths, and the number of facilities. The last of a repeated edge counts."""
    (nodes, _, p), *edges = np.loadtxt(data / "pmed" / f"pmed{number}.txt", int)
    lengths = np.zeros((nodes, nodes))
    for a, b, length in edges:
        lengths[a - 1, b - 1] = lengths[b - 1, a - 1] = length
    return shortest_path(lengths), int(p)


def net3(data: Path) -> tuple[sj.Field, np.ndarray]:
    """The damage by the time that each site detects each scenario, and that if none does."""
    path = data / "water" / "Net3_ec.impact"
    scenario, site, _, impact = np.loadtxt(path, skiprows=2).T
    impacts = np.full((int(scenario.max()), int(site.max()) + 1), np.inf)
    impacts[scenario.astype(int) - 1, site.clip(0).astype(int)] = impact
    return sj.Field.from_distances(impacts[:, 1:]), impacts[:, 0]


def _status(plan: sj.Placement) -> str:
    return "proved" if plan.status == sj.Status.OPTIMAL else f"{plan.bound:,.7g}"


def _warm_up() -> None:
    """Load the kernels and HiGHS, which a peer's times leave out too."""
    field = sj.Field(
        **dict.fromkeys(("sites", "targets"), np.random.default_rng(0).random((150, 2)))
    )
    for problem in _PROBLEMS.values():
        sj.solve(problem(field, budget=12), time_limit=2)


def stores(data: Path) -> Rows:
    yield ["Stores", "Radius", "spopt's", "Bound", "Total distance", "spopt's", "Bound", "Seconds"]
    field = san_francisco(data)
    for p, (radius, total) in STORES.items():
        (center, median), seconds = timed(
            lambda p=p: [sj.solve(kind(field, budget=p)) for kind in _PROBLEMS.values()]
        )
        ours = f"{median.objective * field.weights.sum():,.1f}"
        radii = f"{center.objective:,.4f}", f"{radius:,.4f}", _status(center)
        yield [p, *radii, ours, f"{total:,.1f}", _status(median), seconds]


def graphs(data: Path) -> Rows:
    yield ["Graph", "Nodes", "p", "Radius", "Pullan's", "Bound", "Seconds"]
    for number, known in RADII.items():
        plan, seconds = _ours("radius", *(graph := pmed(data, number)))
        sizes = len(graph[0]), graph[1]
        yield [f"pmed{number}", *sizes, int(plan.objective), known, _status(plan), seconds]


def _ours(goal: str, distances: np.ndarray, p: int) -> tuple[sj.Placement, float]:
    return timed(lambda: sj.solve(_PROBLEMS[goal](sj.Field.from_distances(distances), budget=p)))


def by_spopt(data: str, goal: str, number: int) -> tuple[float, float]:
    """The optimum and the seconds, from the matrix on, with the CBC that spopt's examples use."""
    import pulp
    from spopt.locate import PCenter, PMedian

    distances, p = pmed(Path(data), number)

    def solve() -> float:
        if goal == "radius":
            model = PCenter.from_cost_matrix(distances, p)
        else:
            model = PMedian.from_cost_matrix(distances, np.ones(len(distances)), p)
        model.solve(pulp.PULP_CBC_CMD(msg=False), results=False)
        return model.problem.objective.value()

    return timed(solve)


def beside_spopt(data: Path) -> Rows:
    yield ["Problem", "Graph", "Optimum", "spopt's", "Bound", "Seconds", "spopt's", "Ratio"]
    for goal, kind in _PROBLEMS.items():
        sums = np.zeros(2)
        for number in range(1, 6):
            distances, p = pmed(data, number)
            plan, ours = _ours(goal, distances, p)
            optimum, theirs = in_new_process("facility", "by_spopt", str(data), goal, number)
            found = round(plan.objective * (len(distances) if goal == "impact" else 1))
            sums += ours, theirs
            times = ours, theirs, theirs / ours
            yield [kind.__name__, f"pmed{number}", found, round(optimum), _status(plan), *times]
        yield [kind.__name__, "all five", "", "", "", *sums.tolist(), sums[1] / sums[0]]


def water(data: Path) -> Rows:
    yield ["Sensors", "Mean impact", "Chama's", "Bound", "Seconds"]
    field, undetected = net3(data)
    for p, known in IMPACTS.items():
        plan, seconds = timed(
            lambda p=p: sj.solve(sj.MinImpact(field, budget=p, undetected=undetected))
        )
        yield [p, f"{plan.objective:,.4f}", f"{known:,.4f}", _status(plan), seconds]


def manhattan(data: Path) -> Rows:
    yield ["Problem", "Greedy", "Auto", "Bound", "Gap", "Seconds"]
    lat, lon, people = np.loadtxt(data / "cities" / "manhattan.csv", delimiter=",", skiprows=1).T
    field = sj.Field(
        sites=np.c_[lon, lat], targets=np.c_[lon, lat], weights=people, geographic=True
    )
    greedy = sj.solve(problem := sj.MinImpact(field, budget=50), sj.Greedy())
    plan, seconds = timed(lambda: sj.solve(problem, time_limit=30))
    lengths = (f"{length:.3f}" for length in (greedy.objective, plan.objective, plan.bound))
    yield ["MinImpact", *lengths, f"{plan.gap:.3%}", seconds]


def at_scale(goal: str) -> list[Any]:
    _warm_up()
    random = np.random.default_rng(0)
    sites, targets = 1000 * random.random((10**4, 2)), 1000 * random.random((10**5, 2))
    problem = _PROBLEMS[goal](sj.Field(sites=sites, targets=targets), budget=500)
    greedy, quick = timed(lambda: sj.solve(problem, sj.Greedy()))
    plan, seconds = timed(lambda: sj.solve(problem, time_limit=60))
    lengths = [float(length) for length in (greedy.objective, plan.objective, plan.bound)]
    return [lengths[0], quick, *lengths[1:], f"{plan.gap:.2%}", seconds, peak_megabytes()]


def large(data: Path) -> Rows:
    yield ["Problem", "Greedy", "Seconds", "Auto", "Bound", "Gap", "Seconds", "Peak MB"]
    for goal, kind in _PROBLEMS.items():
        yield [kind.__name__, *in_new_process("facility", "at_scale", goal)]


_PARTS = {
    "stores": stores,
    "pmed": graphs,
    "spopt": beside_spopt,
    "water": water,
    "manhattan": manhattan,
    "large": large,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("parts", nargs="*", default=list(_PARTS))
    options = parser.parse_args()
    _warm_up()
    for part in options.parts:
        rows = _PARTS[part](options.data)
        print_table(next(rows), rows)


if __name__ == "__main__":
    main()

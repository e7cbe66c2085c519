"""Shares, limits on service, networks and zones: on published instances, and on large ones.

Usage: python -m benchmarks.rules DATA [stores] [networks] [large] [--seconds 60]
"""

import argparse
import time
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial import KDTree

import sensorjax as sj
from benchmarks.common import in_new_process, peak_megabytes, print_table, timed

STORES = [
    ({"share": 0.9}, 4),
    ({"share": 0.95}, 5),
    ({"serves": 120_000}, 9),
    ({"serves": 100_000}, 11),
    ({"serves": 80_000}, 13),
]
"""The fewest stores in San Francisco, by spopt 0.7."""
BUSES = {14: 5, 30: 11, 57: 31, 118: 43}
"""The smallest connected dominating set of each IEEE bus graph."""
LARGE = ("share", "serves", "radio_range", "zones, most weight", "zones, full cover")


def san_francisco(data: Path) -> sj.Field:
    folder = data / "san_francisco"
    tracts = sj.io.read_points(folder / "SF_demand_205_centroid_uniform_weight.csv", id="NAME")
    table = folder / "SF_network_distance_candidateStore_16_censusTract_205_new.csv"
    roads = sj.io.read_distances(
        table, "name", "DestinationName", "distance", target_ids=tracts.ids
    )
    return sj.Field.from_distances(roads.distances, radius=5000, weights=tracts.numbers("POP2000"))


def bus_graph(data: Path, buses: int) -> sj.MinCost:
    edges = np.loadtxt(data / "connected" / f"ieee_{buses}_bus.txt", int, skiprows=1) - 1
    sees = np.eye(buses, dtype=bool)
    sees[tuple(edges.T)] = True
    return sj.MinCost(sj.Field.from_matrix(sees | sees.T), links=edges)


def intel_lab(data: Path) -> sj.MinCost:
    motes = np.loadtxt(data / "intel_lab" / "mote_locs.txt", skiprows=1)[:, 1:]
    return sj.MinCost(sj.Field(sites=motes, targets=motes, radius=10), radio_range=10)


def uniform(rule: str, count: int = 10_000) -> sj.MinCost | sj.MaxCoverage:
    """Ten targets to a site in the unit square, with 20 sites in range of a target."""
    random, radius = np.random.default_rng(0), np.sqrt(20 / np.pi / count)
    sites, targets = random.random((count, 2)), random.random((10 * count, 2))
    while (lost := KDTree(sites).query(targets)[0] > radius).any():
        targets[lost] = random.random((lost.sum(), 2))
    field = sj.Field(sites=sites, targets=targets, radius=radius)
    zone = (10 * sites).astype(int) @ [10, 1]
    if rule == "zones, most weight":
        return sj.MaxCoverage(field, limits=[(zone == k, count // 2500) for k in range(100)])
    if rule == "zones, full cover":
        return sj.MinCost(field, limits=[(zone == k, 8 * count // 10_000) for k in range(100)])
    rules: dict[str, Any] = {"share": 0.9, "serves": 80, "radio_range": radius}
    return sj.MinCost(field, **{rule: rules[rule]})


def large(rule: str, seconds: float) -> list[Any]:
    sj.solve(uniform(rule, 2500), time_limit=1)  # which loads or compiles the kernels
    problem = uniform(rule)
    quick, quick_seconds = timed(lambda: sj.solve(problem, sj.Greedy()))
    plan, took = timed(lambda: sj.solve(problem, time_limit=seconds))
    assert sj.verify(problem, plan).ok
    full = sum(plan.counts[sites].sum() == most for sites, most in problem.limits or ())
    name = f"{rule} ({full} at their limits)" if problem.limits else rule
    values = (
        int(v) if np.isfinite(v) else "none" for v in (quick.objective, plan.objective, plan.bound)
    )
    return [name, *values, quick_seconds, took, round(peak_megabytes())]


def published(name: str, problem: sj.MinCost, known: int) -> list[Any]:
    sj.solve(problem, sj.Search(steps=1))  # which loads or compiles the kernels
    found: list[float] = []
    began = time.perf_counter()
    auto = sj.Auto(
        progress=lambda best, _: (
            found.append(time.perf_counter() - began) if best <= known else None
        )
    )
    plan, took = timed(lambda: sj.solve(problem, auto))
    exact, exact_took = timed(lambda: sj.solve(problem, sj.Exact(), time_limit=30))
    first = found[0] if found else "never"
    quick = sj.solve(problem, sj.Greedy())
    answers = [int(v) for v in (quick.objective, plan.objective, plan.bound)]
    return [name, known, *answers, first, took, f"{exact.objective:g}, {exact.bound:g}", exact_took]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("parts", nargs="*", default=["stores", "networks", "large"])
    parser.add_argument("--seconds", type=float, default=60)
    options = parser.parse_args()
    data, cases = options.data, []
    if "stores" in options.parts:
        field = san_francisco(data)
        cases += [(str(rule), sj.MinCost(field, **rule), known) for rule, known in STORES]
    if "networks" in options.parts:
        cases += [(f"IEEE {n}", bus_graph(data, n), known) for n, known in BUSES.items()]
        cases.append(("Intel lab", intel_lab(data), 10))
    if cases:
        header = ["Instance", "Known", "Greedy", "Auto", "Its bound", "Found, s", "Ended, s"]
        print_table([*header, "Exact, and its bound", "s"], (published(*case) for case in cases))
    if "large" in options.parts:
        print_table(
            ["Rule", "Greedy", "Auto", "Its bound", "Greedy, s", "Auto, s", "Peak MB"],
            (in_new_process("rules", "large", rule, options.seconds) for rule in LARGE),
        )


if __name__ == "__main__":
    main()

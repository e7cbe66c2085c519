"""Large inputs against the clock: `python -m benchmarks.time_limit [WORDS]`.

Each case is solved with a limit of 2 s. Then `Greedy` solves it at its full size and at a tenth, to
show how time and memory grow. A time is that of `solve`, which checks the answer, and leaves out
building the `Field`. Each is taken in a new process, after a small case has loaded the kernels.
"""

import argparse
import math
import warnings
from collections.abc import Callable, Iterator

import numpy as np
import shapely

import sensorjax as sj
from benchmarks.common import in_new_process, peak_megabytes, print_table, timed

_LIMIT = 2.0
_TARGETS = 200_000
_SIDE = 4472.0
_RADIUS = 40.0
_WARM_UP = 0.01

Case = Callable[[float], sj.Problem]
"""It makes a problem at some share of the full size, with the same density."""
CASES: dict[str, Case] = {}


def case(title: str) -> Callable[[Case], None]:
    def register(make: Case) -> None:
        CASES[title] = make

    return register


def scattered(count: int, size: float, seed: int) -> np.ndarray:
    shape = (round(count * size), 2)
    return np.random.default_rng(seed).uniform(0, _SIDE * math.sqrt(size), shape)


def weighted_field(size: float) -> sj.Field:
    targets = scattered(_TARGETS, size, seed=1)
    weights = np.random.default_rng(2).integers(1, 9, len(targets))
    sites = scattered(100_000, size, seed=0)
    return sj.Field(sites=sites, targets=targets, radius=_RADIUS, weights=weights)


@case("No rule")
def _(size: float) -> sj.Problem:
    return sj.MinCost(weighted_field(size))


@case("`serves`")
def _(size: float) -> sj.Problem:
    return sj.MinCost(weighted_field(size), serves=60)


@case("`serves`, with a budget")
def _(size: float) -> sj.Problem:
    return sj.MaxCoverage(weighted_field(size), serves=150, budget=round(5000 * size))


@case("A share")
def _(size: float) -> sj.Problem:
    return sj.MinCost(weighted_field(size), share=0.9)


@case("A network")
def _(size: float) -> sj.Problem:
    return sj.MinCost(weighted_field(size), radio_range=50)


@case("A network, with a share")
def _(size: float) -> sj.Problem:
    return sj.MinCost(weighted_field(size), radio_range=50, share=0.9)


@case("A network, with a separation")
def _(size: float) -> sj.Problem:
    budget = round(4000 * size)
    return sj.MaxCoverage(weighted_field(size), radio_range=50, separation=25, budget=budget)


def buildings(size: float) -> list[shapely.Polygon]:
    corners = scattered(20_000, size, seed=3)
    return list(shapely.box(*corners.T, *(corners + 8).T))


@case("20,000 buildings")
def _(size: float) -> sj.Problem:
    sites = scattered(50_000, size, seed=0)
    targets = scattered(_TARGETS, size, seed=1)
    field = sj.Field(sites=sites, targets=targets, radius=_RADIUS, walls=buildings(size))
    return sj.MaxCoverage(field, budget=round(2000 * size))


@case("20,000 buildings as the targets")
def _(size: float) -> sj.Problem:
    sites = scattered(6000, size, seed=0)
    field = sj.Field(sites=sites, targets=buildings(size), radius=_RADIUS)
    return sj.MaxCoverage(field, budget=round(2000 * size))


@case("50,000 footprints")
def _(size: float) -> sj.Problem:
    sites = shapely.points(scattered(50_000, size, seed=0))
    footprints = list(shapely.buffer(sites, _RADIUS, quad_segs=3))
    field = sj.Field.from_footprints(footprints, targets=scattered(_TARGETS, size, seed=1))
    return sj.MaxCoverage(field, budget=round(2000 * size))


def road(size: float, sensor: sj.Sensor) -> sj.Field:
    """A winding road, with a site beside every 20th vertex."""
    x = np.arange(_TARGETS * size)
    vertices = np.column_stack([x, 50 * np.sin(x / 70)])
    sites = vertices[::20] + 3
    return sj.Field(sites=sites, targets=shapely.LineString(vertices), sensors=[sensor])


@case("A road of 200,000 vertices")
def _(size: float) -> sj.Problem:
    return sj.MinCost(road(size, sj.Sensor(radius=60)))


@case("A road of 200,000 vertices, under cameras")
def _(size: float) -> sj.Problem:
    return sj.MinCost(road(size, sj.Sensor(radius=60, fov=90, azimuths=4)))


@case("A polygon of 100,000 vertices")
def _(size: float) -> sj.Problem:
    angle = np.linspace(0, 2 * np.pi, round(100_000 * size), endpoint=False)
    radius = np.random.default_rng(0).uniform(995, 1000, len(angle))
    polygon = shapely.Polygon(np.column_stack([radius * np.cos(angle), radius * np.sin(angle)]))
    sites = [(x, y) for x in (-840, -280, 280, 840) for y in (-740, 0, 740)]
    return sj.MinCost(sj.Field(sites=sites, targets=polygon, radius=500))


def measure(title: str, size: float, is_greedy: bool) -> tuple[float, float, str]:
    """Return the seconds, the process's peak megabytes, and the answer."""

    def solve(problem: sj.Problem) -> sj.Solution:
        if is_greedy:
            return sj.solve(problem, sj.Greedy())
        return sj.solve(problem, time_limit=_LIMIT)

    warnings.filterwarnings("ignore", ".* inside a wall")  # where random points may fall
    solve(CASES[title](_WARM_UP))
    problem = CASES[title](size)
    plan, seconds = timed(lambda: solve(problem))
    answer = f"{sj.Status(int(plan.status)).name} {float(plan.objective):,.0f}"
    return seconds, peak_megabytes(), answer


def rows(titles: list[str]) -> Iterator[list[object]]:
    for title in titles:
        limited, _, answer = in_new_process("time_limit", "measure", title, 1, False)
        seconds, megabytes, _ = in_new_process("time_limit", "measure", title, 1, True)
        few_seconds, few_megabytes, _ = in_new_process("time_limit", "measure", title, 0.1, True)
        yield [
            title,
            f"{limited:.1f}",
            answer,
            f"{seconds:.1f}",
            f"{seconds / few_seconds:.1f}",
            f"{megabytes:,.0f}",
            f"{megabytes / few_megabytes:.1f}",
        ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="run only the cases whose title has one of these")
    words = parser.parse_args().words or [""]
    titles = [title for title in CASES if any(word in title for word in words)]
    header = ["Case", "Limit of 2 s, s", "Answer", "`Greedy`, s", "Growth", "MB", "Growth"]
    print_table(header, rows(titles))


if __name__ == "__main__":
    main()

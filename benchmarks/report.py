"""The report's size, and how long it takes to write and to open.

python -m benchmarks.report DATA

It needs Playwright, from the dev extra, and Chromium on the PATH.
"""

import argparse
import statistics
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import sensorjax as sj
from benchmarks.common import print_table, timed
from tests.report.browser import Opened, chromium

Inputs = tuple[sj.MaxCoverage, dict[str, Any]]
_OPENINGS = 3


def york(data: Path) -> Inputs:
    sites, targets = (sj.io.read_points(data / f"york/{n}.csv") for n in ("york", "york_crime"))
    field = sj.Field(
        sites=sites.coordinates, targets=targets.coordinates, radius=100, geographic=True
    )
    problem = sj.MaxCoverage(field, budget=20, existing=np.array(sites.columns["grade"]) == "I")
    return problem, {"sites": sites, "targets": targets}


def town(count: int) -> Inputs:
    """Targets that thin out from a centre, 5,000 of them as sites, and 500 sensors."""
    targets = np.random.default_rng(0).normal([-1.08, 53.96], [0.04, 0.025], (count, 2))
    field = sj.Field(sites=targets[:5000], targets=targets, radius=200, geographic=True)
    return sj.MaxCoverage(field, budget=500), {"targets": [f"t{i}" for i in range(count)]}


def measured(name: str, inputs: Inputs, browser: Any, folder: Path) -> list[object]:
    problem, names = inputs
    plan, page = sj.solve(problem, sj.Greedy()), folder / f"{problem.field.n_targets}.html"
    writing = timed(lambda: sj.Report(problem, plan, **names).save(page))[1]
    layers = timed(lambda: sj.Report(problem, plan, **names).save(folder / "plan.gpkg"))[1]
    times, thinned = [], False
    for _ in range(_OPENINGS):
        shown, seconds = timed(lambda: Opened(browser, page))
        assert not shown.errors and not shown.requests
        times.append(seconds)
        thinned = "thinned" in shown.text()
        shown.page.context.close()
    size, opening = page.stat().st_size / 1e6, statistics.median(times)
    spread = f"{opening:.1f} ({min(times):.1f} to {max(times):.1f})"
    return [name, f"{size:.1f}", f"{writing:.1f}", spread, "yes" * thinned, f"{layers:.1f}"]


def rows(data: Path, sizes: list[int], folder: Path) -> Iterator[list[object]]:
    with chromium() as browser:
        yield measured("York", york(data), browser, folder)
        for size in sizes:
            yield measured(f"{size:,} targets", town(size), browser, folder)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--sizes", type=int, nargs="*", default=[10**5, 10**6])
    parser.add_argument("--keep", type=Path, help="a folder for the pages")
    args = parser.parse_args()
    header = ["Report", "MB", "Writing, s", "Opening, s", "Thinned", "GeoPackage, s"]
    with tempfile.TemporaryDirectory() as folder:
        print_table(header, rows(args.data, args.sizes, args.keep or Path(folder)))


if __name__ == "__main__":
    main()

"""Pieces of fixed work for `benchmarks.release`, written against the interface of 0.2.0.

Each function of `WORK` prepares its inputs, and returns the work to time. The work returns the
numbers by which its answer is compared. None has a time limit, so the answers must be the same.
"""

import contextlib
import io
import tempfile
from collections.abc import Callable
from pathlib import Path

import jax
import numpy as np
import shapely
from jaxtyping import Float
from pyarrow import parquet

import sensorjax as sj

Work = Callable[[], object]
WORK: dict[str, Callable[[], Work]] = {}


def work(title: str) -> Callable[[Callable[[], Work]], None]:
    def register(prepare: Callable[[], Work]) -> None:
        WORK[title] = prepare

    return register


def scattered(count: int, side: float, seed: int = 0) -> Float[np.ndarray, "count 2"]:
    return np.random.default_rng([seed, count]).uniform(0, side, (count, 2))


def square_field(sites: int, targets: int, degree: float, **more: object) -> sj.Field:
    """Random points, with about `degree` sites in range of a target."""
    side = np.sqrt(sites * np.pi / degree)
    places = {"sites": scattered(sites, side), "targets": scattered(targets, side, seed=1)}
    return sj.Field(**places, radius=1.0, **more)


def blocks(count: int, side: float) -> list[shapely.Polygon]:
    """Square buildings that do not touch."""
    step = side / count
    corners = np.indices((count, count)).reshape(2, -1).T * step + step / 3
    return [shapely.box(x, y, x + step / 3, y + step / 3) for x, y in corners]


def solving(problem: sj.Problem, method: sj.Method) -> Work:
    return lambda: sj.solve(problem, method, key=0).objective


def batch(problem_of: Callable[[sj.Field], sj.Problem], method: sj.Method, size: int) -> Work:
    def trial(key: jax.Array) -> jax.Array:
        field = sj.Field.random(key, sites=50, targets=150, radius=30.0)
        return sj.solve(problem_of(field), method, key=key).objective

    run = sj.batched(trial)
    keys = jax.random.split(jax.random.key(0), size)
    return lambda: np.asarray(run(keys))


@work("A field of 300,000 points, and `Greedy`")
def _() -> Work:
    return lambda: sj.solve(sj.MinCost(square_field(300_000, 300_000, 30)), sj.Greedy()).objective


@work("`Search` for a full cover")
def _() -> Work:
    return solving(sj.MinCost(square_field(5000, 5000, 20)), sj.Search(steps=400_000, chains=1))


@work("`Search` for the most coverage")
def _() -> Work:
    problem = sj.MaxCoverage(square_field(5000, 5000, 20), budget=150, separation=0.5)
    return solving(problem, sj.Search(steps=1_500_000, chains=1))


@work("`Search` for a radio network")
def _() -> Work:
    problem = sj.MinCost(square_field(1000, 1000, 20), radio_range=1.2)
    return solving(problem, sj.Search(steps=100_000, chains=1))


@work("`Search` with a limit on service")
def _() -> Work:
    problem = sj.MinCost(square_field(500, 500, 20), serves=13)
    return solving(problem, sj.Search(steps=200_000, chains=1))


@work("`Exact` for a cover")
def _() -> Work:
    return solving(sj.MinCost(square_field(420, 420, 20)), sj.Exact())


@work("`Greedy` in a batch")
def _() -> Work:
    return batch(sj.MinCost, sj.Greedy(), 65_536)


@work("`Exact` in a batch")
def _() -> Work:
    return batch(lambda field: sj.MaxCoverage(field, separation=30), sj.Exact(), 4096)


@work("The faces of a region")
def _() -> Work:
    def cover() -> object:
        field = sj.Field(sites=scattered(1200, 14), targets=shapely.box(1, 1, 13, 13), radius=1)
        return sj.solve(sj.MinCost(field), sj.Greedy()).objective

    return cover


@work("Points among walls, with cameras")
def _() -> Work:
    walls = blocks(20, 100)
    solid = shapely.union_all(walls)
    sites, targets = (
        points[~shapely.intersects_xy(solid, *points.T)]
        for points in (scattered(500, 100), scattered(100_000, 100))
    )
    cameras = [sj.Sensor(radius=8, fov=90, azimuths=4)]
    return lambda: (
        sj.Field(sites=sites, targets=targets, sensors=cameras, walls=walls).covers.to_scipy().nnz
    )


@work("A region among walls")
def _() -> Work:
    sites = np.indices((9, 9)).reshape(2, -1).T * 5.0 + 0.3

    def cover() -> object:
        walls = blocks(8, 40)
        region = shapely.box(0, 0, 40, 40) - shapely.union_all(walls)
        field = sj.Field(sites=sites, targets=region, radius=9, walls=walls)
        return sj.solve(sj.MaxCoverage(field, budget=20), sj.Greedy()).objective

    return cover


@work("Viewsheds")
def _() -> Work:
    import rasterio

    y, x = np.mgrid[:400, :400] / 20
    heights = 120 * np.sin(1.3 * x + np.cos(y)) * np.cos(1.1 * y)
    folder = tempfile.TemporaryDirectory()
    grid = {"width": 400, "height": 400, "transform": rasterio.Affine(30, 0, 0, 0, -30, 12_000)}
    bands = {"count": 1, "dtype": "float64"}
    with rasterio.open(Path(folder.name, "hills.tif"), "w", **bands, **grid) as file:
        file.write(heights, 1)

    def see() -> object:
        terrain = sj.io.read_terrain(Path(folder.name, "hills.tif"))
        places = {"sites": scattered(200, 12_000), "targets": shapely.box(0, 0, 12_000, 12_000)}
        return sj.Field(**places, terrain=terrain, height=20, radius=2500).covers.to_scipy().nnz

    return see


@work("`MinRadius`, proved")
def _() -> Work:
    points = scattered(600, 100)
    return solving(sj.MinRadius(sj.Field(sites=points, targets=points), budget=8), sj.Exact())


@work("`MinImpact`, by `Search`")
def _() -> Work:
    points = scattered(2000, 100)
    problem = sj.MinImpact(sj.Field(sites=points, targets=points), budget=30)
    return solving(problem, sj.Search(steps=300, chains=1))


@work("`MaxLifetime`, proved")
def _() -> Work:
    field = square_field(1200, 600, 60)
    return solving(sj.MaxLifetime(field, battery=1 + scattered(1200, 1)[:, 0]), sj.Exact())


@work("`MaxLifetime` in a batch")
def _() -> Work:
    return batch(sj.MaxLifetime, sj.CriticalTarget(0.25), 8192)


@work("`MinBreach`, by `Search`")
def _() -> Work:
    problem = sj.MinBreach(square_field(120, 200, 8), bandwidth=12)
    return solving(problem, sj.Search(steps=12_000, chains=1))


@work("A sweep of 100,000 rows")
def _() -> Work:
    spec = sj.sweep.Spec(
        problem=sj.MaxCoverage,
        methods=[sj.Greedy()],
        trials=50_000,
        field={"sites": 50, "targets": 150, "size": 100, "radius": 30},
        vary={"separation": [20, 40]},
    )

    def run() -> object:
        with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stderr(io.StringIO()):
            sj.sweep.run(spec, f"{folder}/rows")
            return np.sort(parquet.read_table(f"{folder}/rows")["objective"].to_numpy())

    return run


@work("Free placement")
def _() -> Work:
    square = shapely.box(0, 0, 1, 1)
    return lambda: sj.soft.cover_region(square, count=9, key=0, restarts=16).objective


@work("Reading 200,000 rows of CSV")
def _() -> Work:
    folder = tempfile.TemporaryDirectory()
    points = scattered(200_000, 1000)
    np.savetxt(Path(folder.name, "points.csv"), points, delimiter=",", header="x,y", comments="")
    return lambda: sj.io.read_points(Path(folder.name, "points.csv")).coordinates.sum()


def _large_plan() -> tuple[sj.Problem, sj.Solution]:
    problem = sj.MaxCoverage(square_field(5000, 100_000, 10), budget=400)
    return problem, sj.solve(problem, sj.Greedy())


@work("The page for 100,000 targets")
def _() -> Work:
    problem, plan = _large_plan()

    def write() -> object:
        report = sj.Report(problem, plan)
        report.to_html()
        return report.to_pandas()["loss"].to_numpy()

    return write


@work("The picture of 100,000 targets")
def _() -> Work:
    from matplotlib.figure import Figure

    problem, plan = _large_plan()

    def draw() -> object:
        figure = Figure()
        axes = sj.plot(problem, plan, figure.subplots())
        figure.savefig(io.BytesIO(), format="png")
        return axes.get_xlim()

    return draw

"""Walls, terrain and lines on public data: `python -m benchmarks.sight DATA [PART ...]`.

The part `terrain` needs a Python with GDAL's bindings: give it with `--gdal-python`.
"""

import argparse
import io
import subprocess
import time
import warnings
from fractions import Fraction
from pathlib import Path
from typing import TypeVar

import numpy as np
import pyproj
import shapely

import sensorjax as sj
from benchmarks.common import peak_megabytes, timed
from sensorjax.io.frames.same_frame import projected

T = TypeVar("T")

GUARDS = {20: (4, 4, 4, 4, 3), 60: (9, 7, 9, 8, 9), 100: (13, 16, 14, 14, 15)}
GDAL = """
import sys, time, numpy as np
from osgeo import gdal
gdal.UseExceptions()
model = gdal.Translate("", gdal.Open(sys.argv[1]), format="MEM")
left, size, _, top, _, _ = model.GetGeoTransform()
towers, seconds, seen = np.loadtxt(sys.stdin), 0, []
for x, y in towers:
    start = time.perf_counter()
    view = gdal.ViewshedGenerate(
        model.GetRasterBand(1), "MEM", "", [], x, y, 30, 0, 1, 0, 0, 0, 0.85714, gdal.GVM_Edge, 8000
    )
    cells = view.ReadAsArray()
    seconds += time.perf_counter() - start
    x0, _, _, y0, _, _ = view.GetGeoTransform()
    whole = np.zeros((model.RasterYSize, model.RasterXSize), bool)
    window = whole[round((top - y0) / size) :, round((x0 - left) / size) :]
    window[: len(cells), : cells.shape[1]] = cells
    seen.append(np.packbits(whole))
np.savez(sys.stdout.buffer, seconds=seconds, seen=seen, version=gdal.__version__)
"""


def cover(name: str, field: sj.Field, seconds: float = 10, share: str | None = "reachable") -> None:
    plan, taken = timed(lambda: sj.solve(sj.MinCost(field, share=share), time_limit=seconds))
    pairs = f"{field.covers.to_scipy().nnz:,} pairs, " if field.region is None else ""
    print(f"{name}: {pairs}{plan.objective:g} sensors, bound {plan.bound:g}, {taken:.1f} s")


def in_crs(layer: T, code: int) -> T:
    return projected(layer, pyproj.CRS(code))


def samples(folder: Path, sites: str, targets: str) -> dict[str, np.ndarray]:
    files = {"sites": sites, "targets": targets}
    return {role: sj.io.read_points(folder / name).coordinates for role, name in files.items()}


def rooms(args: argparse.Namespace) -> None:
    folder = args.data / "floorplan"
    walls = sj.io.read_walls(folder / "westport-house-floor-2.geojson", where={"type": "wall"})
    points = samples(folder, "floor2_sites_2m.csv", "floor2_targets_1m.csv")
    cover("Floor plan", sj.Field(**points, radius=8, walls=in_crs(walls, 32630)))
    folder = args.data / "helsinki"
    walls = in_crs(sj.io.read_walls(folder / "buildings_250m.geojson"), 3067)
    points = samples(folder, "sites_10m.csv", "targets_4m.csv")
    cover("Helsinki", sj.Field(**points, radius=40, walls=walls))
    cameras = [sj.Sensor(radius=40, fov=90, azimuths=8)]
    cover("Helsinki, cameras", sj.Field(**points, sensors=cameras, walls=walls))


def galleries(args: argparse.Namespace) -> None:
    known = {f"randsimple-{n}-{i}": k for n, all in GUARDS.items() for i, k in enumerate(all, 1)}
    for name, guards in (known | {"StSerninH": 12}).items():
        count, *words = (args.data / "art_gallery" / f"{name}.pol").read_text().split()
        corners = np.reshape([float(Fraction(word)) for word in words[: 2 * int(count)]], (-1, 2))
        room = shapely.Polygon(corners)
        field = sj.Field(sites=corners, targets=room, walls=room.boundary)
        cover(f"{name} ({guards} known)", field, 20, None)


def city(args: argparse.Namespace) -> None:
    start, folder = time.perf_counter(), args.data / "helsinki"
    walls = in_crs(sj.io.read_walls(folder / "buildings.geojson"), 3067)
    sites = in_crs(sj.io.read_points(folder / "street_lamps.geojson"), 3067).coordinates
    left, bottom, right, top = walls.polygon.bounds
    x, y = np.meshgrid(np.arange(left, right), np.arange(bottom, top))
    shapely.prepare(walls.polygon)
    targets = np.c_[x.ravel(), y.ravel()][~shapely.intersects_xy(walls.polygon, x, y).ravel()]
    field, ours = timed(lambda: sj.Field(sites=sites, targets=targets, radius=60, walls=walls))
    cover(f"{len(targets):,} targets, {len(sites)} lamps", field)
    peak = peak_megabytes()
    print(f"From the files to a checked plan: {time.perf_counter() - start:.0f} s, {peak:.0f} MB")

    # Shapely gets a sample of the lamps, and is handed their pairs in range.
    tree, pairs, differing, theirs = shapely.STRtree(walls.geometry), 0, 0, 0.0
    covers = field.covers.to_scipy().tocsc()
    for lamp in range(0, len(sites), 10):
        near = np.flatnonzero(np.hypot(*(targets - sites[lamp]).T) <= 60)
        ends = np.stack(np.broadcast_arrays(sites[lamp], targets[near]), 1)
        (line, _), seconds = timed(
            lambda ends=ends: tree.query(shapely.linestrings(ends), "intersects")
        )
        differing += len(np.setxor1d(np.delete(near, line), covers[:, [lamp]].indices))
        pairs, theirs = pairs + len(near), theirs + seconds
    total = sj.Field(sites=sites, targets=targets, radius=60).covers.to_scipy().nnz
    rates = total / ours, pairs / theirs
    print(
        f"Pairs in range a second: {rates[0]:,.0f}, Shapely {rates[1]:,.0f}, ratio "
        f"{rates[0] / rates[1]:.1f}. Of its {pairs:,} pairs, {differing} differ."
    )


def terrain(args: argparse.Namespace) -> None:
    path = args.data / "terrain" / "bigtujunga.tif"
    model = sj.io.read_terrain(path)
    sites = sj.io.read_points(args.data / "terrain" / "tujunga_towers.csv").coordinates
    corners = model.from_grid(np.array([[0, 0], model.shape], float))
    options = {"targets": shapely.box(*corners.min(0), *corners.max(0)), "radius": 8000}

    def ours() -> sj.Field:
        return sj.Field(sites=sites, terrain=model, height=30, **options)

    field, first = timed(ours)
    towers, times = "\n".join(f"{x} {y}" for x, y in sites).encode(), []
    for _ in range(5):
        run = subprocess.run(
            [args.gdal_python, "-c", GDAL, path], input=towers, capture_output=True, check=True
        )
        gdal = np.load(io.BytesIO(run.stdout))
        times.append((timed(ours)[1], float(gdal["seconds"])))
    covers, pairs, differing = field.covers.to_scipy().tocsc(), 0, 0
    for tower, packed in enumerate(gdal["seen"]):
        near = np.hypot(*(field.targets - sites[tower]).T) <= 8000
        theirs = np.unpackbits(packed)[: len(near)] > 0
        differing += (covers[:, [tower]].toarray()[:, 0] != theirs)[near].sum()
        pairs += near.sum()
    ratios, (mine, theirs) = [b / a for a, b in times], np.median(times, axis=0)
    print(
        f"The whole field: {mine:.2f} s (first call {first:.1f} s). GDAL {gdal['version']}: "
        f"{theirs:.2f} s. Ratio {np.median(ratios):.1f} ({min(ratios):.1f} to {max(ratios):.1f}). "
        f"Of {pairs:,} pairs in range, {differing:,} differ."
    )


def road(args: argparse.Namespace) -> None:
    folder = args.data / "cambridge"
    lines = sj.io.read_targets(
        folder / "major_roads.geojson", where={"STREET": "Massachusetts Ave"}
    )
    lights = in_crs(sj.io.read_points(folder / "street_lights.geojson"), 26986).coordinates
    field = sj.Field(sites=lights, targets=in_crs(lines, 26986), radius=100)
    cover("Massachusetts Avenue", field, share=None)


PARTS = {part.__name__: part for part in (city, rooms, galleries, road, terrain)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("parts", nargs="*", default=list(PARTS), help=", ".join(PARTS))
    parser.add_argument("--gdal-python", default="python3")
    args = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)  # a few lamps stand inside buildings
    sj.solve(sj.MinCost(sj.Field.grid((30, 30), radius=2)), time_limit=1)  # load the kernels
    for name in args.parts:
        PARTS[name](args)


if __name__ == "__main__":
    main()

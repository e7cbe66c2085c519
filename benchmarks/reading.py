"""Time and memory to read files of points: `python -m benchmarks.reading [FORMAT ...]`.

Each file is read in a new process, by the `sensorjax` that is first on its path.
"""

import argparse
import json
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

FORMATS = ("csv", "geojson", "gpkg", "parquet")
READ = """
import sys, time
from sensorjax import io
def peak():
    with open("/proc/self/status") as status:
        return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) / 1024
io.read_points(sys.argv[1])  # a small file, to load the libraries
before, began = peak(), time.perf_counter()
io.read_points(sys.argv[2])
print(time.perf_counter() - began, peak() - before)
"""


def write(path: Path, rows: int) -> Path:
    import geopandas
    import pandas as pd

    rng = np.random.default_rng(0)
    lon, lat = rng.uniform(10, 11, (2, rows)).round(6)
    table = pd.DataFrame({"id": [f"p{i}" for i in range(rows)], "cost": rng.integers(1, 99, rows)})
    if path.suffix == ".csv":
        table.assign(lon=lon, lat=lat).to_csv(path, index=False)
    elif path.suffix == ".geojson":
        features = [
            {"properties": row, "geometry": {"type": "Point", "coordinates": place}}
            for row, place in zip(table.to_dict("records"), np.c_[lon, lat].tolist(), strict=True)
        ]
        path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    else:
        frame = geopandas.GeoDataFrame(table, geometry=geopandas.points_from_xy(lon, lat), crs=4326)
        (frame.to_parquet if path.suffix == ".parquet" else frame.to_file)(path)
    return path


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("formats", nargs="*", default=FORMATS)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--source", default=".", help="the folder that holds the package to time")
    parser.add_argument("--folder", type=Path, help="keeps the files between runs")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for suffix in args.formats:
            paths = {n: Path(args.folder or scratch, f"{n}.{suffix}") for n in (10, 10**5, 10**6)}
            small, *large = (p if p.exists() else write(p, n) for n, p in paths.items())
            for path in large:
                command = [sys.executable, "-c", READ, small.resolve(), path.resolve()]
                runs = [
                    subprocess.check_output(command, cwd=args.source).split()
                    for _ in range(args.repeats)
                ]
                seconds, memory = (
                    statistics.median(map(float, v)) for v in zip(*runs, strict=True)
                )
                print(f"{path.name:>16} {seconds:6.2f} s {memory:6.0f} MiB", flush=True)


if __name__ == "__main__":
    main()

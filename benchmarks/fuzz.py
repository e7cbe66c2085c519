"""Feed each reader damaged files: `python -m benchmarks.fuzz --seconds 600 [READER ...]`.

Only `InputError` may escape, and no file may take long. A file that breaks either rule is kept.
"""

import argparse
import faulthandler
import io
import json
import logging
import random
import re
import tempfile
import time
import traceback
import warnings
import zipfile
from collections.abc import Callable
from pathlib import Path

from sensorjax import io as files

SLOW_SECONDS = 5
TOKENS = [
    *(bytes([byte]) for byte in b"\0\n\r\t ,;|\"'#-.0([{}])<>&=\xff\x1b"),
    *(
        word.encode()
        for word in ("1e999", "nan", "-1", "1e308", "9" * 30, "null", "true", "[]", "{}")
    ),
    *(
        word.encode()
        for word in ("°", "٣", "²", "€", "lat", "x", "id", "EMPTY", "N", "\\ud800", '""')
    ),
]


def feature(kind: str, coordinates: object) -> dict[str, object]:
    shape = {"type": kind, "coordinates": coordinates}
    return {"type": "Feature", "id": len(kind), "properties": {"cost": 2.5}, "geometry": shape}


RING = [[0, 0], [179.5, 0], [-179, 1], [0, 0]]
GRID = {"type": "name", "properties": {"name": "EPSG:3857"}}
SENSOR = {"id": "a", "position": [1, 2], "type": "t", "existing": True, "columns": {"c": "1"}}
PLAN = {"format": "sensorjax-plan", "format_version": 1, "status": "optimal", "bound": 1}
DRAWING = (
    "0 SECTION 2 HEADER 9 $INSUNITS 70 4 0 ENDSEC "
    "0 SECTION 2 BLOCKS 0 BLOCK 2 lamp 0 POINT 8 0 10 0 20 0 0 ENDBLK 0 ENDSEC "
    "0 SECTION 2 ENTITIES {} 0 ENDSEC 0 EOF "
)
SEEDS: dict[str, list[object]] = {
    "text": [
        'Title\n\nid,lat,lon,cost\n007,53.5,-1.25,"1,200.5"\nb,54,1,$2\n',
        "name;x (ft);y (ft);z_m\na;1,5;2.000,25;3\nb;4;5;6\n",
        "1 1.5 2\n2 3 4\n",
        "stop_lat\tstop_lon\n53°30'45\"N\t1°15'W\nN 53 30.75\t-1:15:00\n",
        'n,place\na,"(53.5, -1.25)"\nb,"1°15\'W 53°30\'N"\n',
        'wkt,n\nSRID=4326;POINT (1 2),a\n"MULTIPOINT ((1 2), (3 4))",b\n',
        'wkt\n"POLYGON ((0 0, 2 0, 2 1, 0 0))"\n',
        "geom\n0101000020E6100000000000000000F03F0000000000000040\n",
    ],
    "geojson": [
        {"features": [feature("Point", [1, 2, 3, 4]), feature("MultiPoint", RING)]},
        {"features": [feature("Polygon", [RING]), feature("MultiPolygon", [[RING]])], "crs": GRID},
        feature("Polygon", [RING]),
    ],
    "xml": [
        '<?xml version="1.0" encoding="UTF-8"?><kml><Folder><Placemark><name>a</name><ExtendedData>'
        '<Data name="c"><value>1</value></Data></ExtendedData><Point><coordinates>1,2</coordinates>'
        "</Point></Placemark></Folder><NetworkLink/></kml>",
        '<gpx version="1.1"><wpt lat="1" lon="2"><name>a</name></wpt></gpx>',
        '<osm><node id="1" lat="1" lon="2"/><node id="2" lat="1" lon="3"/><way id="1">'
        '<nd ref="1"/><nd ref="2"/><tag k="highway" v="path"/><tag k="lit" v="no"/></way></osm>',
    ],
    "drawings": [
        DRAWING.format(entities).replace(" ", "\n")
        for entities in (
            "0 LINE 8 a 10 0 20 0 11 1 21 1 0 ARC 8 b 10 0 20 0 40 1 50 0 51 90",
            "0 LWPOLYLINE 8 a 90 3 70 1 10 0 20 0 42 0.5 10 4 20 0 10 0 20 3",
            "0 INSERT 8 a 2 lamp 66 1 10 5 20 5 0 ATTRIB 10 0 20 0 2 ID 1 L1 0 SEQEND",
        )
    ],
    "distances": [
        "from_id,to_id,travel_time_p50\ns1,h1,3\ns1,h2,NA\ns2,h1,25\n",
        ",s1,s2\nh1,200,\nh2,4500,200\n",
        ",s1,s2,Total\nh1,0:05:00,,0:05:00\nh2,26:00:00,0,26:00:00\n",
        {"durations": [[1, None], [2, 3]]},
    ],
    "matrices": [
        "2 4\n5 5 5 5\n2 1 2\n1 3\n",
        "2 3\n7 2 1 2\n7 1 2\n7 1 1\n",
        "4 2\n1 2 3\n2 3 4\n",
        "2\n1\n5 5\n1\n1\n",
    ],
    "plans": [
        PLAN | {"crs": "EPSG:32619", "unit": "m", "sensors": [SENSOR, SENSOR]},
        {"slots": [{"duration": 1, "sensors": ["a", 2]}]},
        {"selected": ["a"], "types": {"t": ["a"]}},
        "slot,start,end,sensor\n1,0,1,a\n2,1,3,\n",
        "id,x,y,sensor_type,sensor\na,1,2,t,new\na,1,2,t,existing\n",
        "a\nMain St\n",
    ],
}
NAMES = (*SEEDS, "archives")


def read_places(path: Path, rng: random.Random) -> None:
    crs = rng.choice([None] * 6 + ["planar", "EPSG:4326", "EPSG:2263"])
    found = files.read_targets(path, crs=crs, skip_bad_rows=rng.random() < 0.5)
    files.same_frame(found)
    if isinstance(found, files.Points) and found.columns:
        found.numbers(rng.choice(list(found.columns)))


def read_distances(path: Path, rng: random.Random) -> None:
    sites, targets = rng.choice([(None, None), (["s1", "s2"], ["h1", "h2"])])
    files.read_distances(path, site_ids=sites, target_ids=targets)


READERS: dict[str, Callable[[Path, random.Random], object]] = {
    "distances": read_distances,
    "matrices": lambda path, rng: rng.choice([files.read_orlib, files.read_batteries])(path),
    "plans": lambda path, _: files.read_plan(path),
}


def damaged(data: bytes, rng: random.Random) -> bytes:
    for _ in range(rng.choice([1, 1, 2, 3, 8])):
        spans = [match.span() for match in re.finditer(rb'"[^"]*"|\[[^][]*\]|[\w.]+|.|$', data)]
        start, end = rng.choice(spans)
        other = data[slice(*rng.choice(spans))]
        many = data[start:end] * rng.choice([2, 3, 2000] if len(data) < 20_000 else [2])
        new = rng.choice([b"", other, other, many, rng.randbytes(1), *rng.sample(TOKENS, 4)])
        data = data[:start] + new + data[rng.choice([start, end, end, end]) :]
    return data[: rng.randrange(len(data) + 1)] if rng.random() < 0.05 else data


def zipped(members: dict[str, bytes]) -> bytes:
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return data.getvalue()


def binary_seeds(folder: Path) -> list[dict[str, bytes]]:
    """The members of a workbook, and of an archive for each binary format."""
    import geopandas

    frame = geopandas.GeoDataFrame(
        {"n": ["a"]}, geometry=geopandas.points_from_xy([1], [2]), crs=4326
    )
    frame.to_file(folder / "a.shp")
    frame.to_file(folder / "b.gpkg")
    frame.to_parquet(folder / "c.parquet")
    frame[["n"]].assign(x=1, y=2, cost="=1+1").to_excel(book := io.BytesIO())
    with zipfile.ZipFile(book) as archive:
        workbook = {name: archive.read(name) for name in archive.namelist()}
    return [workbook, *({p.name: p.read_bytes() for p in folder.glob(f"{s}.*")} for s in "abc")]


def sample(name: str, binary: list[dict[str, bytes]], rng: random.Random) -> bytes:
    if name != "archives":
        seed = rng.choice(SEEDS[name])
        return damaged((seed if isinstance(seed, str) else json.dumps(seed)).encode(), rng)
    members = dict(rng.choice(binary))
    if rng.random() < 0.3:
        return damaged(zipped(members), rng)
    member = rng.choice(sorted(members))
    return zipped(members | {member: damaged(members[member], rng)})


def fuzz(
    name: str, folder: Path, seed: int, more: Callable[[int], bool], slow: float = SLOW_SECONDS
) -> tuple[int, list[str]]:
    """The number of files tried while `more` allowed it, and a line for each distinct fault."""
    rng, path, faults, count = random.Random(f"{name}{seed}"), folder / "input", {}, 0
    binary = binary_seeds(folder) if name == "archives" else []
    while more(count):
        count += 1
        path.write_bytes(data := sample(name, binary, rng))
        began, fault, place = time.process_time(), None, "slow"
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error")
                READERS.get(name, read_places)(path, rng)
        except files.InputError:
            pass
        except Exception as error:
            frames = traceback.extract_tb(error.__traceback__)
            ours = [frame for frame in frames if "sensorjax" in Path(frame.filename).parts][-1]
            fault, place = repr(error)[:200], f"{Path(ours.filename).name}:{ours.lineno}"
        if (fault or time.process_time() - began > slow) and place not in faults:
            (kept := folder / f"{name}-{seed}-{count}").write_bytes(data)
            faults[place] = f"{kept}: {place} {fault or ''}"
    return count, list(faults.values())


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("readers", nargs="*", default=NAMES, help=", ".join(NAMES))
    parser.add_argument("--seconds", type=float, default=600, help="for each reader")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    logging.disable()
    faulthandler.enable()
    folder, failed = Path(tempfile.mkdtemp(prefix="sensorjax-fuzz-")), False
    print(f"After a crash or a hang, the file is {folder / 'input'}", flush=True)
    for name in args.readers:
        faulthandler.dump_traceback_later(args.seconds + 6 * SLOW_SECONDS, exit=True)
        end, began = time.monotonic() + args.seconds, time.process_time()
        count, faults = fuzz(name, folder, args.seed, lambda _, end=end: time.monotonic() < end)
        used = time.process_time() - began
        print(f"{name}: {count} files, {used:.0f} s of CPU", *faults, sep="\n  ", flush=True)
        failed = failed or bool(faults)
    return int(failed)


if __name__ == "__main__":
    raise SystemExit(main())

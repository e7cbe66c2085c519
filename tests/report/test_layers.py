"""GIS layers and data frames, checked with GDAL, pyproj and brute force."""

import csv
import json
import re
import shutil
import sqlite3
import subprocess
from contextlib import closing
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import pyogrio
import pyproj
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

import sensorjax as sj
from tests.helpers import EDGE_SIZES

SITES = """\
id,x,y,price,floors,zip,Note,note,fid,geom,name
007,985000,200000,1.5,3,02139,<b>&,a,1,p,Pole
</script>,985600,200000,2,,10001,=1+1,b,1,q,Pole
"a, b",986200,200000,2.5,12,10002,,c,2,r,Mast
"""
TARGETS = "id,x,y\nt1,985000,200100\nt2,985600,200200\nt3,986300,200000\nfar,990000,200000\n"
FLAGS = "targets.csv --sites sites.csv --crs EPSG:2263 --radius 100m"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("sites.csv").write_text(SITES)
    Path("targets.csv").write_text(TARGETS)


def solve(cli, out, more=""):
    status, text, error = cli(*f"maxcover {FLAGS} --method greedy --out {out} {more}".split())
    assert status == 0, error
    assert f"Wrote {out}." in text


@pytest.mark.quick
def test_a_geopackage_has_typed_layers_in_the_system_of_the_input(cli):
    solve(cli, "plan.gpkg", "--radio-range 200m --cost price")
    layers = dict(pyogrio.list_layers("plan.gpkg").tolist())
    assert layers == {
        "sensors": "Point",
        "footprints": "MultiPolygon",
        "targets": "Point",
        "gaps": "Point",
        "links": "LineString",
    }
    read = {name: geopandas.read_file("plan.gpkg", layer=name) for name in layers}
    assert {layer.crs.to_epsg() for layer in read.values()} == {2263}
    sensors, targets = read["sensors"], read["targets"]
    np.testing.assert_allclose(sensors.geometry.x, [985000, 985600, 986200], rtol=1e-12)
    assert sensors["id"].tolist() == ["007", "</script>", "a, b"]
    assert sensors["zip"].tolist() == ["02139", "10001", "10002"]
    assert sensors["price"].tolist() == sensors["cost"].tolist() == [1.5, 2, 2.5]
    assert sensors["fid"].tolist() == [1, 1, 2] and sensors["geom"].tolist() == ["p", "q", "r"]
    foot = 1200 / 3937
    np.testing.assert_allclose(read["footprints"].area, np.pi * (100 / foot) ** 2, rtol=1e-3)
    assert targets["sensor"].tolist()[:3] == sensors["id"].tolist()
    np.testing.assert_allclose(targets["distance_m"], np.array([100, 200, 100, np.nan]) * foot)
    assert read["gaps"]["id"].tolist() == ["far"]
    np.testing.assert_allclose(read["links"].length, 600)


@pytest.mark.skipif(not shutil.which("ogrinfo"), reason="GDAL's ogrinfo is not on the PATH")
@pytest.mark.parametrize(("out", "code"), [("a.gpkg", 2263), ("a.kml", 4326), ("a.geojson", 4326)])
def test_ogrinfo_opens_each_layer(cli, out, code):
    solve(cli, out, "--radio-range 200m")
    done = subprocess.run(["ogrinfo", "-ro", "-so", "-al", out], capture_output=True, text=True)
    assert done.returncode == 0 and not done.stderr
    layers = dict(part.split("\n", 1) for part in done.stdout.split("Layer name: ")[1:])
    counts = {"sensors": 3, "footprints": 3, "targets": 4, "gaps": 1, "links": 2}
    found = {name: int(re.search(r"Count: (\d+)", text)[1]) for name, text in layers.items()}
    assert found == ({"a": 3} if out == "a.geojson" else counts)
    assert all(f'ID["EPSG",{code}]]' in text for text in layers.values())
    for field in ("price: Real", "floors: Integer", "zip: String"):
        assert field in next(iter(layers.values()))
    if "targets" in layers:
        for field in ("covered: Integer", "distance_m: Real", "depth: Integer"):
            assert field in layers["targets"]
    if out == "a.gpkg":
        assert "covered: Integer(Boolean)" in layers["targets"]
        assert "Geometry: Multi Polygon" in layers["footprints"]


def test_geojson_keeps_the_types_of_its_input(cli):
    own = {"id": 7, "n": 3, "real": 2.0, "code": "12", "flag": True, "big": 2**60, "none": None}
    point = {"type": "Point", "coordinates": [1.5, 52.5]}
    Path("in.geojson").write_text(
        json.dumps({"type": "Feature", "geometry": point, "properties": own})
    )
    assert cli("cover", "in.geojson", "--radius", "1m", "--out", "out.geojson")[0] == 0
    (feature,) = json.loads(Path("out.geojson").read_text())["features"]
    assert repr(feature["properties"]) == repr(own | {"id": "7", "none": ""})


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1", "", "-3"], [1, None, -3]),
        (["1.0", "2"], [1.0, 2.0]),
        (["1,5", "2"], [1.5, 2.0]),
        (["0", "0.5", "1e-300"], [0.0, 0.5, 1e-300]),
        (["01", "2"], None),
        (["+4412345", "2"], None),
        (["12345678901234567890", "2"], None),
        (["1", "nan"], None),
        (["1", "1e999"], None),
        (["$1", "£2"], None),
        (["1"] * 60 + ["many"], None),
    ],
)
def test_a_text_column_becomes_numbers_only_if_nothing_is_lost(cells, expected):
    with open("in.csv", "w", newline="", encoding="utf-8") as file:
        rows = [["lon", "lat", "v"], *([i, 0, cell] for i, cell in enumerate(cells))]
        csv.writer(file, delimiter=";").writerows(rows)
    sj.io.write_placement("a.geojson", sj.io.read_points("in.csv"), np.ones((len(cells), 1), int))
    features = json.loads(Path("a.geojson").read_text(encoding="utf-8"))["features"]
    assert repr([one["properties"]["v"] for one in features]) == repr(expected or cells)


@pytest.mark.parametrize("out", ["plan.gpkg", "plan.kml", "plan.geojson"])
@pytest.mark.parametrize(
    "rules",
    [
        "--cost price",
        "-q 2 --site-limit 2 --sensor name=a,radius=99,cost=2,limit=3 --sensor name=b,radius=99",
        "--fov 90 --azimuths 4 --existing old.csv",
    ],
    ids=["costs", "types", "cameras"],
)
def test_verify_reads_each_format_back(cli, out, rules):
    Path("old.csv").write_text("id,x,y,azimuth\nold,985010,200000,180\n")
    flags = (
        f"{FLAGS.removesuffix(' --radius 100m') if 'sensor' in rules else FLAGS} {rules}".split()
    )
    status, text, error = cli("maxcover", *flags, "--method", "greedy", "--out", out, "--json")
    assert status == 0, error
    solved = json.loads(text)
    given = [] if out.endswith(".gpkg") else [*flags, "--problem", "maxcover"]
    status, text, error = cli("verify", out, *given, "--json")
    assert status == 0, text + error
    assert [json.loads(text)[name] for name in ("cost", "objective")] == [solved["cost"], 3]


def test_verify_checks_the_layer_as_it_was_edited(cli):
    assert cli("cover", *FLAGS.split(), "--share", "reachable", "--out", "plan.gpkg")[0] == 0
    with closing(sqlite3.connect("plan.gpkg")) as database, database:
        database.execute("DELETE FROM sensors WHERE id = '007'")
    status, text, _ = cli("verify", "plan.gpkg", "--report", "check.html")
    assert status == 1 and "t1" in text
    page = Path("check.html").read_text(encoding="utf-8")
    assert "This plan is not valid" in page and re.search('class="faults"><li>[^<]*t1', page)


@pytest.mark.parametrize(
    "command", ["lifetime", "breach --bandwidth 1", "cover", "impact --budget 1"]
)
def test_plans_without_coordinates_and_timetables_are_read_back(cli, command):
    Path("t.csv").write_text("id\nt1\nt2\n")
    Path("s.csv").write_text("code,kind\n01,x\n02,x\n")
    Path("d.csv").write_text("site,target,distance\n01,t1,1\n01,t2,2\n02,t1,3\n02,t2,1\n")
    flags = "t.csv --sites s.csv --distances d.csv --radius 5 --out a.gpkg --report a.html --json"
    status, text, error = cli(*command.split(), *flags.split())
    assert status == 0, error
    status, checked, error = cli("verify", "a.gpkg", "--json")
    assert status == 0, error
    assert json.loads(checked)["objective"] == pytest.approx(json.loads(text)["objective"])


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--report a.pdf", "must end in .html or .htm"),
        ("--report absent/a.html", "does not exist"),
        ("--out a.kml", "KML needs longitude and latitude. Declare the files' system with --crs"),
        ("--basemap osm", "--basemap is a background for --report"),
        ("--report a.html --basemap osm", "--basemap needs longitude and latitude"),
        ("--report a.html --basemap Esri.WorldTopMap", "Did you mean 'Esri.WorldTopoMap'"),
        ("--report a.html --basemap CartoDB.Positron", "needs a key"),
        ("--report a.html --basemap Esri.ArcticImagery", "not in Web Mercator"),
        ("--report a.html --basemap Esri.WorldTopoMap", "--basemap needs longitude and latitude"),
        ("--report a.html --basemap http://127.0.0.1/{z}/{x}/{y}", "--attribution is missing"),
        ("--report a.html --basemap http://a;b/{z}/{x}/{y}", "--basemap is"),
        ("--report a.html --attribution me", "--attribution is for a background map"),
    ],
)
def test_what_is_refused_before_solving(cli, flags, message):
    status, _, error = cli("cover", "targets.csv", "--radius", 5, *flags.split())
    assert status == 2 and message in error
    assert not list(Path().glob("a.*"))


@pytest.mark.parametrize("code", [3857, 4269, 2263])
def test_layers_go_back_to_the_system_that_the_file_had(cli, code):
    degrees = geopandas.points_from_xy([-74.0, -73.99], [40.7, 40.7], crs=4326)
    given = geopandas.GeoDataFrame({"id": ["a", "b"]}, geometry=degrees).to_crs(code)
    given.to_file("in.gpkg")
    assert cli("cover", "in.gpkg", "--radius", "50m", "--out", "plan.gpkg")[0] == 0
    sensors, seen = (geopandas.read_file("plan.gpkg", layer=n) for n in ("sensors", "footprints"))
    assert sensors.crs == given.crs
    np.testing.assert_allclose(sensors.get_coordinates(), given.get_coordinates(), rtol=1e-10)
    area = abs(pyproj.Geod(ellps="WGS84").geometry_area_perimeter(seen.to_crs(4326).geometry[0])[0])
    assert area == pytest.approx(np.pi * 50**2, rel=0.01)
    assert cli("verify", "plan.gpkg")[0] == 0


@pytest.mark.parametrize("size", EDGE_SIZES)
@settings(max_examples=3)
@given(seed=st.integers(0, 99), scale=st.sampled_from([1e-6, 1.0, 1e9]))
def test_frames_agree_with_brute_force(size, seed, scale):
    random = np.random.default_rng(seed)
    sites, targets = scale * random.random((2, size, 2))
    weights, chosen = random.random(size), np.flatnonzero(random.random(size) < 0.4)
    field = sj.Field(sites=sites, targets=targets, radius=0.3 * scale, weights=weights)
    report = sj.Report(sj.MaxCoverage(field), chosen, sites=[f"s{i}" for i in range(size)])
    sees = np.linalg.norm(targets[:, None] - sites[None, chosen], axis=2) <= 0.3 * scale
    sensors = report.to_pandas()
    assert sensors["id"].tolist() == [f"s{i}" for i in chosen]
    np.testing.assert_array_equal(sensors[["x", "y"]], sites[chosen])
    np.testing.assert_allclose(sensors["loss"], (weights * (sees.sum(1) == 1)) @ sees)
    assert report.to_geopandas("targets")["depth"].tolist() == sees.sum(1).tolist()
    assert ("gaps" in report.layers) == (not sees.any(1).all())
    report.save("a.gpkg")
    assert len(sj.io.read_plan("a.gpkg").ids) == len(chosen)


def test_frames_and_lists_name_the_rows_and_mistakes_are_explained():
    points = geopandas.points_from_xy([985000, 985600], [200000] * 2, crs=2263)
    poles = geopandas.GeoDataFrame({"name": ["a", "b"], "n": [1, 2]}, geometry=points)
    in_feet = poles.get_coordinates().to_numpy()
    for places in (in_feet, sj.io.read_points(poles).coordinates):
        problem = sj.MinCost(sj.Field(sites=places, targets=places, radius=10))
        report = sj.Report(problem, [0, 1], sites=poles, targets=pd.Series(["p", "q"]))
        found = report.to_geopandas()
        assert found.crs == poles.crs and found["n"].tolist() == [1, 2]
        assert shapely.equals_exact(found.geometry.array, points, 1e-6).all()
        assert report.to_pandas("targets")[["id", "sensor"]].values.tolist() == [
            ["p", "a"],
            ["q", "b"],
        ]
    for call, message in (
        (lambda: report.to_pandas("sensor"), "Did you mean 'sensors'"),
        (lambda: report.save("a.shp"), "must end in .html, .gpkg or .kml"),
        (lambda: sj.Report(problem, [0], sites=["a"]), "sites has 1 rows"),
        (lambda: sj.Report([0], problem), "give a problem and then its answer"),
        (lambda: sj.Report(problem, [0]).save("a.kml"), "KML needs longitude"),
    ):
        with pytest.raises(ValueError, match=message):
            call()

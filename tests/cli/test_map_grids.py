"""Files on a map grid: heights have a unit of their own, and +y is not north."""

import csv
import json
from pathlib import Path

import geopandas
import pytest
from pyproj import Geod

import sensorjax as sj

US_FOOT = 1200 / 3937
# A system, a place in it, and the metres in its unit of height.
HEIGHTS = [
    ("EPSG:2263+5703", (985_000, 200_000), 1),
    ("EPSG:26918+6360", (585_000, 4_510_000), US_FOOT),
    ("EPSG:2263", (985_000, 200_000), US_FOOT),
]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def masts(crs, place):
    x, y = place
    points = geopandas.points_from_xy([x, x + 900], [y, y], [30, 40], crs=crs)
    return geopandas.GeoDataFrame({"id": ["a", "b"]}, geometry=points)


@pytest.mark.parametrize(("crs", "place", "metres"), HEIGHTS)
def test_heights_are_written_in_their_own_unit(cli, crs, place, metres):
    masts(crs, place).to_file("masts.gpkg")
    for out in ("plan.gpkg", "plan.csv", "plan.json"):
        assert cli("cover", "masts.gpkg", "--radius", "1m", "--out", out)[0] == 0

    written = geopandas.read_file("plan.gpkg", layer="sensors").geometry.z
    assert written.tolist() == pytest.approx([30, 40])
    rows = csv.DictReader(Path("plan.csv").read_text("utf-8-sig").splitlines())
    assert [float(row["z"]) for row in rows] == pytest.approx([30, 40])
    first = json.loads(Path("plan.json").read_text())["sensors"][0]
    assert first["position"][2] == pytest.approx(30 * metres)

    for out in ("plan.gpkg", "plan.csv", "plan.json"):
        assert cli("verify", out, "masts.gpkg", "--radius", "1m")[0] == 0


@pytest.mark.parametrize(("crs", "place", "metres"), HEIGHTS)
def test_a_header_gives_heights_their_unit_in_any_system(crs, place, metres):
    x, y = place
    unit = "ft" if "2263" in crs else "m"
    Path("masts.csv").write_text(f"x ({unit}),y ({unit}),z (m)\n{x},{y},30\n")
    assert sj.io.read_points("masts.csv", crs=crs).coordinates[0, 2] == pytest.approx(30)


@pytest.mark.parametrize(("crs", "place", "metres"), HEIGHTS)
@pytest.mark.parametrize("is_converted", [True, False])
def test_a_report_gives_a_frame_its_heights_back(crs, place, metres, is_converted):
    frame = masts(crs, place)
    points = frame.get_coordinates(include_z=True).to_numpy()
    if is_converted:
        points = sj.io.read_points(frame).coordinates
    problem = sj.MinCost(sj.Field(sites=points, targets=points, radius=1))
    report = sj.Report(problem, sj.solve(problem), sites=frame)
    assert report.to_geopandas("sensors").geometry.z.tolist() == pytest.approx([30, 40])


# Longitude, latitude, and a system whose +y is not north there.
GRIDS = {
    "south-facing": (29.3, -26.0, "EPSG:2053"),
    "Kirkenes": (30.05, 69.73, "EPSG:25833"),
    "mirrored": (14.4, 50.1, "EPSG:5513"),
    "feet": (-72.0, 41.0, "EPSG:2263"),
    "polar": (100.0, -71.0, "EPSG:3031"),
    "grads": (7.0, 48.0, "EPSG:27572"),
}
CAMERA = ("--fov", 4, "--radius", "100m")


def write_scene(grid, azimuth, kind="point"):
    """A pole, and a target that lies 50 m away in this true direction."""
    lon, lat, crs = GRIDS[grid]
    there = geopandas.points_from_xy(*Geod(ellps="WGS84").fwd([lon], [lat], [azimuth], [50])[:2])
    here = geopandas.points_from_xy([lon], [lat])
    geopandas.GeoDataFrame({"id": ["pole"]}, geometry=here, crs=4326).to_crs(crs).to_file("s.gpkg")
    target = geopandas.GeoSeries(there, crs=4326).to_crs(crs)
    if kind != "point":
        target = target.buffer(0.5)
    (target.boundary if kind == "line" else target).to_file("t.gpkg")
    return ("t.gpkg", "--sites", "s.gpkg", *CAMERA)


def as_made_by_0_2_0(path):
    plan = json.loads(Path(path).read_text())
    del plan["settings"]["north"]
    Path(path).write_text(json.dumps(plan))


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("azimuth", [0, 60])
def test_directions_count_from_true_north(cli, grid, azimuth):
    scene = write_scene(grid, azimuth)
    status, out, _ = cli("cover", *scene, "--azimuths", 72, "--out", "plan.json")
    assert status == 0 and f"facing {azimuth}°" in out
    assert json.loads(Path("plan.json").read_text())["settings"]["north"] == "true"
    assert cli("verify", "plan.json")[0] == 0


@pytest.mark.parametrize("kind", ["line", "area"])
@pytest.mark.parametrize("grid", ["Kirkenes", "mirrored"])
def test_shapes_are_seen_and_wedges_are_drawn_in_the_true_direction(cli, grid, kind):
    scene = write_scene(grid, 60, kind)
    assert cli("cover", *scene, "--azimuths", "60deg", "--out", "plan.gpkg")[0] == 0
    assert geopandas.read_file("plan.gpkg", layer="sensors")["azimuth"].tolist() == [60]
    [wedge] = geopandas.read_file("plan.gpkg", layer="footprints").geometry
    assert wedge.covers(geopandas.read_file("t.gpkg").geometry[0])
    assert cli("verify", "plan.gpkg")[0] == 0


def test_a_plan_that_names_no_north_is_checked_as_it_was_made(cli):
    scene = write_scene("south-facing", 0)
    for out in ("plan.json", "plan.csv"):
        assert "facing 180°" in cli("cover", *scene, "--north", "grid", "--out", out)[1]
    assert cli("verify", "plan.json")[0] == 0

    as_made_by_0_2_0("plan.json")
    status, _, notes = cli("verify", "plan.json")
    assert status == 0 and "as it was made" in notes
    assert cli("verify", "plan.json", "--north", "true")[0] == 1

    status, _, notes = cli("verify", "plan.csv", *scene)
    assert status == 1 and "--north grid" in notes
    assert cli("verify", "plan.csv", *scene, "--north", "grid")[0] == 0


@pytest.mark.parametrize("grid", ["Kirkenes", "mirrored"])
@pytest.mark.parametrize(("made_by", "read_by"), [("grid", "true"), ("true", "grid")])
def test_a_plan_that_is_read_by_another_north_keeps_its_view(cli, grid, made_by, read_by):
    scene = write_scene(grid, 60)
    assert cli("cover", *scene, "--azimuths", 120, "--north", made_by, "--out", "a.gpkg")[0] == 0
    status, out, _ = cli("cover", *scene, "--existing", "a.gpkg", "--north", read_by, "--json")
    assert (status, json.loads(out)["objective"]) == (0, 0)
    turns = ("lifetime", "t.gpkg", "--sites", "a.gpkg", *CAMERA, "--north", read_by, "--json")
    assert json.loads(cli(*turns)[1])["objective"] == pytest.approx(1)


@pytest.mark.parametrize(
    ("header", "flags", "message"),
    [
        ("x,y", "--north grid", "add --fov"),
        ("x,y", "--north true --fov 90", "Declare its system"),
        ("lon,lat", "--north grid --fov 90", "is for a map grid"),
    ],
)
def test_a_north_that_cannot_be_honoured_is_refused(cli, header, flags, message):
    Path("t.csv").write_text(f"{header}\n1,2\n")
    status, _, errors = cli("cover", "t.csv", "--radius", 5, *flags.split())
    assert status == 2 and message in errors


def test_an_arrow_points_where_its_camera_looks():
    camera = sj.Sensor(radius=9, fov=10, azimuths=[30], north=[120], mirrored=True)
    problem = sj.MinCost(sj.Field(sites=[[0, 0]], targets=[[5, 0]], sensors=[camera]))
    plan = sj.solve(problem)
    assert plan.valid and plan.azimuths.tolist() == [[30]]
    drawn = sj.plot(problem, plan).collections
    [arrows] = [one for one in drawn if one.get_label() == "Direction"]
    assert [*arrows.U, *arrows.V] == pytest.approx([1, 0])

"""Each kind of file that planners have gives the right plan, and says what was guessed."""

import json
from pathlib import Path

import pytest
import shapely

from tests.io.helpers import (
    IN_FEET,
    drawing,
    dxf_line,
    dxf_ring,
    entity,
    geopackage,
    with_system_number,
)

CASES = Path(__file__).with_name("cases")


@pytest.fixture
def cover(cli, monkeypatch):
    """Run `cover` among the cases, and give the number of sensors and the notes."""
    monkeypatch.chdir(CASES)

    def run(*arguments):
        status, out, notes = cli("cover", *arguments, "--json")
        assert status == 0, out + notes
        return json.loads(out)["objective"], notes

    return run


@pytest.mark.parametrize(
    ("command", "sensors", "said"),
    [
        ("packed_degrees.csv --radius 30km --crs EPSG:32719", 2, "'UTM_ESTE', 'UTM_NORTE'"),
        ("web_mercator.csv --radius 300m", 2, "35% too long: give --crs EPSG:3857"),
        ("web_mercator.csv --radius 300m --crs EPSG:3857", 1, ""),
        ("wall_points.csv --walls wall.dxf --where Layer=walls --radius 10", 2, ""),
        ("hill_points.csv --terrain hill.asc --height 2m --radius 1km", 2, ""),
        ("floors.geojson --crs planar --radius 10", 1, "--where level_id=L1"),
        ("road.osm --radius 100m", 1, ""),
        ("big5.csv --radius 1km", 2, "編號"),
        ("touching_ring.geojson --crs planar --radius 20", 1, "repaired"),
        ("mixed.geojson --radius 100m --where geometry_type=line", 1, ""),
    ],
)
def test_a_file_gives_its_plan(cover, command, sensors, said):
    found, notes = cover(*command.split())
    assert found == sensors and said in notes


def test_a_room_in_an_undefined_system_or_in_feet(cover, tmp_path):
    metres = with_system_number(geopackage(tmp_path / "m.gpkg", [shapely.box(0, 0, 11, 11)]), 0)
    feet = geopackage(tmp_path / "ft.gpkg", [shapely.box(0, 0, 36, 36)], IN_FEET)
    for path in (metres, feet):
        for flags in ([], ["--crs", "planar"]):
            assert cover(path, "--radius", "10m", "--spacing", "2m", *flags)[0] == 1


def test_a_drawing_in_millimetres_gives_a_plan_in_them(cover, cli, tmp_path):
    room = dxf_ring("rooms", (0, 0), (4000, 0), (4000, 3000), (0, 3000))
    wall = dxf_line("walls", (2000, 0), (2000, 3000))
    (path := tmp_path / "a.dxf").write_text(drawing(room, wall, unit=4))
    (sites := tmp_path / "a.csv").write_text("x (m),y (m)\n1,1.5\n3,1.5\n")
    flags = [path, "--radius", "5m", "--where", "targets:Layer=rooms"]
    walls = ["--walls", path, "--where", "walls:Layer=walls"]

    assert cover(*flags, "--sites", sites)[0] == 1
    assert cover(*flags, *walls, "--sites", sites)[0] == 2
    assert cover(*flags, "--spacing", "2m", "--out", plan := tmp_path / "plan.csv")[0] == 1
    assert "x_mm,y_mm" in plan.read_text() and cli("verify", plan, *flags)[0] == 0


def test_a_drawings_wrong_unit_is_overruled(cover, cli, tmp_path):
    lamps = [entity("POINT", 8, "lamps", 10, x, 20, 0) for x in (0, 20)]
    (path := tmp_path / "a.dxf").write_text(drawing(*lamps, unit=1))
    sensors, notes = cover(path, "--radius", "5m")
    assert sensors == 1 and "says that its unit is 'in'" in notes

    plan = tmp_path / "plan.json"
    assert cover(path, "--radius", "5m", "--drawing-unit", "m", "--out", plan)[0] == 2
    assert cli("verify", plan)[0] == 0
    assert "there is none" in cli("cover", "homes.csv", "--radius", 5, "--drawing-unit", "m")[2]


def test_durations_need_no_unit(cover, cli, tmp_path):
    (times := tmp_path / "a.csv").write_text("site,target,time\na,a,0\nb,b,0\na,b,0:05:30\n")
    flags = ["wall_points.csv", "--distances", times, "--radius"]
    assert (cover(*flags, "330s")[0], cover(*flags, "5min")[0]) == (1, 2)
    assert "need no unit" in cli("cover", *flags, "330", "--distance-unit", "s")[2]


@pytest.mark.parametrize(("header", "scale"), [("x,y", 1), ("x (ft),y", 1), ("x (m),y", 0.3048)])
def test_a_raster_in_feet_has_the_earths_own_curve(cover, tmp_path, header, scale):
    """On flat ground, masts of 2 m see each other up to about 10 km, and these are 6 km apart."""
    grid = "ncols 21\nnrows 2\nxllcorner 100000\nyllcorner 0\ncellsize 1000\n" + "0 " * 42
    (tmp_path / "flat.asc").write_text(grid)
    (tmp_path / "flat.prj").write_text(IN_FEET)
    rows = [f"{x * scale},{500 * scale}" for x in (100_500, 120_500)]
    (tmp_path / "masts.csv").write_text("\n".join([header, *rows]))

    flags = ("--height", "2m", "--target-height", "2m", "--radius", "7km")
    assert cover(tmp_path / "masts.csv", "--terrain", tmp_path / "flat.asc", *flags)[0] == 1

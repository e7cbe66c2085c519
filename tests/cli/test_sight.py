"""Walls, terrain, cameras, lines and polygons on the command line."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pyproj
import pytest
import shapely

from tests.geometry.test_terrain import CORNER, write

UTM = pyproj.Transformer.from_crs(32611, 4326, always_xy=True)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    shutil.copytree(Path(__file__).parent / "cases", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    Path("pair.csv").write_text("id,x,y\nwest,0,0\neast,10,0\n")
    Path("ring.csv").write_text("id,x,y\nn,0,5\ne,5,0\ns,0,-5\n")
    Path("no_places.csv").write_text("id\nwest\neast\n")
    Path("table.csv").write_text("site,target,metres\nwest,west,0\nwest,east,3\neast,east,0\n")
    Path("pole.csv").write_text("id,x,y\npole,0,0\n")
    Path("plan_of_house.csv").write_text(
        "type,wkt\n"
        'wall,"LINESTRING (5 -1, 5 1)"\n'
        'door,"LINESTRING (2 -1, 2 1)"\n'
        'pillar,"POLYGON ((9 -1, 11 -1, 11 1, 9 1, 9 -1))"\n'
    )


def solved(cli, command):
    """The record of a plan, which `verify` has accepted as it was saved."""
    status, text, errors = cli(*command.split(), "--json", "--out", "plan.json")
    assert status == 0, errors
    assert cli("verify", "plan.json")[0] == 0
    return json.loads(text) | {"notes": errors}


def save(name, shapes, **columns):
    features = [
        {
            "type": "Feature",
            "properties": {key: cells[i] for key, cells in columns.items()},
            "geometry": shapely.transform(
                shape, UTM.transform, interleaved=False
            ).__geo_interface__,
        }
        for i, shape in enumerate(shapes)
    ]
    Path(name).write_text(json.dumps({"type": "FeatureCollection", "features": features}))


@pytest.mark.quick
@pytest.mark.parametrize(
    ("command", "objective", "selected"),
    [
        ("cover road.geojson --radius 100m", 5, None),
        ("cover u_room.geojson --radius 50m --walls outline", 2, None),
        ("cover u_room.geojson --walls outline", 2, None),
        ("cover u_room.geojson --radius 50m", 1, None),
        (
            "maxcover tracts.geojson --sites depots.csv --radius 500m --budget 1 --weight pop",
            900,
            "s2",
        ),
        ("cover homes.csv --sites isochrones.geojson", 1, "s1"),
        ("cover homes.csv --sites isochrones.geojson --where sites:id=s1", 1, "s1"),
        ("cover tracts.geojson --sites isochrones.geojson", 1, "s1"),
        ("cover pair.csv --radius inf --walls plan_of_house.csv --where type=wall", 2, None),
        ("lifetime homes.csv --sites isochrones.geojson", 1, None),
        ("lifetime ring.csv --sites pole.csv --radius 9 --fov 200 --azimuths 90deg", 1, None),
        (
            "breach ring.csv --sites pole.csv --radius 9 --fov 90 --azimuths 0, --bandwidth 1",
            2,
            None,
        ),
    ],
)
def test_right_answers(cli, command, objective, selected):
    record = solved(cli, command)
    assert record["status"] == "optimal" and record["objective"] == pytest.approx(objective)
    assert selected is None or record["selected"] == [selected]


@pytest.mark.parametrize("system", ["--crs planar", "--crs EPSG:4326"])
def test_the_wall_between_two_rooms_is_part_of_their_outline(cli, system):
    rooms = [shapely.box(0, 0, 4e-5, 3e-5), shapely.box(4e-5, 0, 8e-5, 3e-5)]
    Path("rooms.csv").write_text("wkt\n" + "".join(f'"{room}"\n' for room in rooms))
    assert solved(cli, f"cover rooms.csv {system} --walls outline")["objective"] == 2
    status, _, errors = cli("cover", "rooms.csv", *system.split(), "--walls", "rooms.csv")
    assert status == 2 and "nothing to cover" in errors


def test_generated_sites_are_described(cli):
    text = cli("cover", "road.geojson", "--radius", "100m")[1]
    assert "generated along the lines" in text and "bound holds for these alone" in text


def test_sites_along_given_lines(cli):
    Path("spot.csv").write_text("lon,lat\n0.004,0.0005\n")
    record = solved(cli, "cover spot.csv --sites road.geojson --radius 60m")
    assert record["positions"][0] == pytest.approx([0.004, 0], abs=3e-4)


def test_what_is_inside_a_wall_is_named(cli):
    command = "cover pair.csv --walls plan_of_house.csv --where type=pillar --share reachable"
    record = solved(cli, command)
    assert record["selected"] == ["west"]
    assert "inside a wall: move or drop site east" in record["notes"]
    assert "kept 1 of 3 rows for --walls" in record["notes"]


def test_walls_in_degrees_follow_projected_points(cli):
    x, y = CORNER
    Path("utm.csv").write_text(f"x,y\n{x},{y}\n{x + 10},{y}\n{x},{y + 10}\n")
    save("fence.geojson", [shapely.LineString([(x + 4, y - 1), (x + 4, y + 9)])])
    flags = ["--radius", "10m", "--walls", "fence.geojson", "--crs", "EPSG:32611"]
    assert solved(cli, f"cover utm.csv {' '.join(flags)}")["objective"] == 2
    assert cli("cover", "utm.csv", *flags, "--out", "plan.geojson")[0] == 0
    assert cli("verify", "plan.geojson", "utm.csv", "--sites", "utm.csv", *flags)[0] == 0


def test_a_camera_keeps_its_direction(cli):
    flags = "ring.csv --sites pole.csv --radius 6 --fov 100 --azimuths 45,135,180"
    record = solved(cli, f"cover {flags}")
    assert record["objective"] == 2 and record["azimuths"]["pole"][0] == 45
    assert "pole facing 45°/" in cli("cover", *flags.split(), "--out", "plan.csv")[1]
    rows = list(csv.DictReader(Path("plan.csv").read_text("utf-8-sig").splitlines()))
    assert [float(row["azimuth"]) for row in rows] == record["azimuths"]["pole"]
    assert cli("verify", "plan.csv", *flags.split())[0] == 0

    Path("mine.csv").write_text("id,x,y,azimuth\npole,0,0,44\npole,0,0,170\n")
    assert cli("verify", "mine.csv", "ring.csv", "--radius", 6, "--fov", 100)[0] == 0
    status, text, _ = cli("verify", "mine.csv", *flags.split())
    assert status == 1 and "none of the --azimuths: pole" in text
    status, text, _ = cli("verify", "mine.csv", "ring.csv", "--radius", 6, "--fov", 60)
    assert status == 1 and "targets n, e" in text


def test_existing_cameras_and_types(cli):
    Path("old.csv").write_text("id,x,y,azimuth\npole,0,0,200\n")
    record = solved(cli, "cover ring.csv --sites pole.csv --radius 6 --fov 100 --existing old.csv")
    assert record["objective"] == 1 and record["azimuths"] == {"pole": [45, 200]}
    types = "--sensor name=dome,radius=6,cost=5 --sensor name=box,radius=6,fov=100,cost=2"
    assert solved(cli, f"cover ring.csv --sites pole.csv {types}")["types"]["box"] == ["pole"] * 2
    assert solved(cli, f"cover ring.csv --sites pole.csv {types},limit=1")["objective"] == 5


def test_a_ridge_needs_a_lookout_on_top_or_a_tall_mast(cli):
    heights = np.tile(100 - 10 * np.abs(np.arange(21.0) - 10), (9, 1))
    write("ridge.tif", heights)
    x, y = CORNER
    save("land.geojson", [shapely.box(x + 1, y - 269, x + 629, y - 1)], people=[378])
    flags = "--terrain ridge.tif --height 10m"
    record = solved(cli, f"cover land.geojson {flags} --spacing 90m --targets-out cells.csv")
    assert record["objective"] == 1 and "189 cells" in record["notes"]
    assert len(Path("cells.csv").read_text().splitlines()) == 190

    save("foot.geojson", [shapely.Point(x + 15, y - 135)], mast_ft=[1000])
    command = "maxcover land.geojson --sites foot.geojson --terrain ridge.tif --weight people"
    assert solved(cli, f"{command} --height 10m")["objective"] == pytest.approx(2 * 11 * 9)
    assert solved(cli, f"{command} --height mast_ft")["objective"] == pytest.approx(378)


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("cover pair.csv --walls outline", "boundary of an area"),
        ("cover pair.csv --radius 1 --height 3m", "--height has no effect without --terrain"),
        ("cover pair.csv --terrain pair.csv", "--height is missing"),
        ("cover pair.csv --terrain pair.csv --height 3", "no GeoTIFF"),
        ("cover pair.csv --radius 1 --azimuths 4", "add --fov"),
        ("cover pair.csv --radius 1 --fov 400", "--fov: '400' must be"),
        ("cover pair.csv --radius 1 --fov 90 --existing pole.csv", "row 2: the camera has no"),
        ("lifetime pair.csv --radius 1 --fov 90", "one direction: give --azimuths"),
        ("cover homes.csv --sites isochrones.geojson --distances dist_m.csv", "drop --distances"),
        ("cover homes.csv --sites isochrones.geojson --existing depots.csv", "has no polygon"),
        (
            "cover no_places.csv --distances table.csv --radius 5 --fov 90",
            "--fov needs coordinates",
        ),
        ("impact pair.csv --budget 1 --sample 1", "--sample is for areas or lines"),
        ("cover pair.csv --walls plan_of_house.csv --where type=wal", "Did you mean 'wall'"),
        ("cover pair.csv --walls plan_of_house.csv --where typ=wall", "Did you mean 'type'"),
        ("cover pair.csv --radius 1 --where wall", "COLUMN=VALUE"),
        ("cover tracts.geojson --walls tracts.geojson --where id=big", "--where walls:id=big"),
        ("cover u_room.geojson --walls outline --refine", "--refine"),
        ("cover pair.csv --walls plan_of_house.csv --out plan_of_house.csv", "overwrite the walls"),
    ],
)
def test_refusals_name_the_flag(cli, command, words):
    status, _, errors = cli(*command.split())
    assert status == 2 and words in errors


@pytest.mark.parametrize("typed", ["Wall", " wall ", "wall.", "ｗａｌｌ"])
def test_where_matches_a_value_as_people_type_it(cli, typed):
    Path("w.csv").write_text(
        f'type,wkt\nwall,"LINESTRING (0 3, 0 4)"\n{typed},"LINESTRING (5 -1, 5 1)"', "utf-8"
    )
    assert "kept 2 of 2" in cli("cover", "pair.csv", "--walls", "w.csv", "--where", "type=wall")[2]


def test_walls_and_cameras_limit_a_table(cli):
    table = "cover pair.csv --distances table.csv --radius 5"
    assert solved(cli, table)["objective"] == 1
    assert solved(cli, f"{table} --walls plan_of_house.csv --where type=wall")["objective"] == 2
    assert solved(cli, f"{table} --fov 90 --azimuths 90deg")["objective"] == 1
    assert solved(cli, f"{table} --fov 90 --azimuths 270deg")["objective"] == 2


def test_walls_cameras_and_a_radius_limit_footprints(cli):
    Path("areas.csv").write_text('id,wkt\nwide,"POLYGON ((-2 -1, 8 -1, 8 1, -2 1, -2 -1))"\n')
    Path("three.csv").write_text("id,x,y\nwest,0,0\nnear,4,0\neast,7,0\nfar,9,0\n")
    plain = "maxcover three.csv --sites areas.csv --budget 1"
    assert solved(cli, plain)["objective"] == 3
    assert solved(cli, f"{plain} --walls plan_of_house.csv --where type=wall")["objective"] == 2
    assert solved(cli, f"{plain} --fov 90 --azimuths 4")["objective"] == 2
    assert solved(cli, f"{plain} --radius 2")["objective"] == 1


def test_a_sampled_plan_keeps_its_spacing(cli):
    Path("road.csv").write_text('wkt\n"LINESTRING (0 0, 1000 0)"\n')
    Path("middle.csv").write_text("id,x (m),y (m)\nmiddle,500,0\n")
    given = "road.csv --sites middle.csv --budget 1"
    assert solved(cli, f"impact {given}")["objective"] == pytest.approx(250)
    assert json.loads(Path("plan.json").read_text())["settings"]["sample"] == 0.1
    assert solved(cli, f"impact {given} --sample 1km")["objective"] == 0
    exact = solved(cli, f"maxcover {given} --radius 100m --sample 1km")
    assert exact["objective"] == pytest.approx(200) and "changes nothing" in exact["notes"]

"""Files as people have them give the right answer, with a note on each guess."""

import json
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest

from tests.io.helpers import collection, named_crs, point

BY_TABLE = "homes.csv --sites depots.csv --distances"
OD = "od_homes.csv --sites od_sites.csv --distances od.csv --radius 3km"
FILES = {
    "room.csv": "x,y\n0,0\n20,0\n10.5,12.25\n20,20\n",
    "ranged.csv": "x (ft),y (ft),range_m,range\n0,0,100,0.1 km\n200,0,1,1m\n300,0,1,1m\n",
    "high.csv": "X,Y,Z (ft)\n-77.1,38.9,10\n-77.2,38.9,20\n",
    "zero.csv": "lon,lat\n10,50\n0,0\n",
    "feet.geojson": collection(point(760e3, 2960e3), point(760.4e3, 2960e3), crs=named_crs(2249)),
    "near.csv": "X,Y\n10.00,50.00\n10.05,50.00\n",
    "pacific.csv": "37.7,-122.4\n37.8,-122.4\n",
    "types.csv": "name,Radius (km),cost\na,0.1,$2\n",
    "depot_ids.csv": "id\ns1\ns2\n",
    "gaps.csv": "id,lon,lat\nh1,10,50\nh2,,\n",
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(Path(__file__).parent / "cases", tmp_path / "cases"))
    for name, text in FILES.items():
        Path(name).write_text(text)


@pytest.fixture
def cover(cli):
    """The fewest sensors, and the notes. The saved plan must pass `verify` by its own settings."""

    def run(words):
        status, out, err = cli("cover", *shlex.split(words), "--json", "--out", "plan.json")
        assert status == 0, err
        verified = cli("verify", "plan.json")
        assert verified[0] == 0, verified
        return len(json.loads(out)["selected"]), err

    return run


@pytest.mark.parametrize(
    ("words", "sensors", "note"),
    [
        ("xy_degrees.csv --radius 1km", 3, "read as longitude and latitude"),
        ("xy_degrees.csv --sensor radius=1km", 3, "read as longitude and latitude"),
        ("xy_degrees.csv --radius 1000", 1, "look like degrees"),
        ("xy_degrees.csv --radius 1000 --crs EPSG:4326", 3, ""),
        ("xy_degrees.csv --radius 1km --crs planar", 1, ""),
        ("near.csv --sites depots.csv --radius 1km", 2, "read as longitude and latitude"),
        ("high.csv --radius 1km", 2, "read as longitude and latitude"),
        ("room.csv --radius 50m", 1, "taken as metres"),
        ("headerless_latlon.csv --radius 50mi --lat 1 --lon 2", 3, ""),
        ("pacific.csv --radius 1km", 2, "column 1 as latitude"),
        ("feet.csv --radius 100m", 1, ""),
        ("feet.csv --radius 100", 3, ""),
        ("feet.csv --sensors types.csv", 1, ""),
        ("feet.csv --radius 100m --separation 70m", 1, ""),
        ("ranged.csv --radius range_m", 1, ""),
        ("ranged.csv --radius range", 1, ""),
        ("homes.csv --sites depots.csv --radius range_km", 1, ""),
        ("xy_webmercator.csv --radius 300m --crs EPSG:3857", 1, ""),
        ("feet.geojson --radius 150", 1, "is in US survey feet"),
        ("swapped_row.csv --radius 500m", 2, "row 4 lies about 14,800 km from the rest"),
        ("zero.csv --radius 500m", 2, "row 3 lies at (0, 0)"),
        ("shp.zip --radius 500m", 3, ""),
        ("wkt.csv --radius 500m", 1, "read as longitude and latitude"),
        ("wkt.csv --radius 50m", 2, "read as longitude and latitude"),
        ("two.kml --radius 500m", 1, ""),
        ("stops.txt --radius 500m", 1, ""),
        ("blank_row.csv --radius 500m --skip-bad-rows", 1, "skipped row 3"),
        (f"{BY_TABLE} dist_km.csv --radius 1km", 2, ""),
        (f"{BY_TABLE} dist_km.csv --radius 5", 1, ""),
        (f"{BY_TABLE} dist_wide.csv --radius 1km", 2, "taken as m"),
        (f"{BY_TABLE} dist_wide.csv --radius 10min --distance-unit s", 2, ""),
        (f"{BY_TABLE} dist_blank.csv --radius 1km", 2, "out of reach"),
        (f"{BY_TABLE} dist_r5.csv --radius 10min", 2, "taken as min"),
        (f"{BY_TABLE} dist_m.csv --radius 1km --existing old.csv", 3, "not in dist_m.csv"),
        ("ids_only.csv --sites depots.csv --distances dist_km.csv --radius 1km", 2, ""),
        ("ids_only.csv --sites depot_ids.csv --distances dist_km.csv --radius 1km", 2, ""),
        (
            "gaps.csv --sites depots.csv --distances dist_km.csv --radius 1 --skip-bad-rows",
            1,
            "row",
        ),
    ],
)
def test_the_answer_and_its_note(cover, words, sensors, note):
    found, err = cover(words)
    assert found == sensors
    assert note in err if note else "note:" not in err


@pytest.mark.parametrize(
    ("header", "near", "far", "radius"),
    [
        ("InputID,TargetID,Distance", "200", "4500", "1km"),
        ("IN_FID,NEAR_FID,NEAR_DIST,NEAR_RANK", "200,1", "4500,2", "1km"),
        (
            "origin_id,destination_id,entry_cost,network_cost,total_cost",
            "1,1,200",
            "1,1,4500",
            "1km",
        ),
        ("FROM_ID,TO_ID,DURATION_H,DIST_KM", "0.1,9", "0.5,9", "10min"),
        ("FROM_ID,TO_ID,DURATION_H,DIST_KM", "9,0.2", "9,4.5", "1000m"),
        (
            "OriginName,DestinationName,OriginOID,DestinationOID,Total_Miles",
            "7,7,0.1",
            "7,7,3",
            "1km",
        ),
        ("OriginID,DestinationID,DestinationRank,Total_TravelTime", "1,3", "2,25", "600s"),
        ("OriginID,DestinationID,Total_Miles,Total_Kilometers", "0.1,0.16", "3,4.8", "1km"),
        ("source,destination,duration", "180", "1500", "10min"),
        ("to,from,distance", "200", "4500", "1km"),
    ],
)
def test_the_tables_of_routing_tools(cover, header, near, far, radius):
    rows = [f"s{s},h{h},{near if s == h else far}" for s in (1, 2) for h in (1, 2)]
    Path("table.csv").write_text("\n".join([header, *rows]))
    assert cover(f"{BY_TABLE} table.csv --radius {radius}")[0] == 2


@pytest.mark.parametrize(
    "text",
    [
        "ID;h2;h1\ns1;300;200\ns2;;200\n",
        "Road distances\n\nhome,s1,s2\nh1,200,200\nh2,300,NA\n",
        '{"code": "Ok", "distances": [[200, 300], [200, null]], "durations": [[1, 1], [1, 1]]}',
    ],
)
def test_matrices_in_either_direction(cli, text):
    Path("table").write_text(text)
    _, out, _ = cli("cover", *f"{BY_TABLE} table --radius 1km --json".split())
    assert json.loads(out)["selected"] == ["s1"]


def test_the_note_on_origins_says_how_to_swap_them(cli, cover):
    status, _, err = cli("cover", *OD.split())
    assert status == 1 and "origins in 'origin_id' are taken as the sites" in err
    assert cover(f"{OD} {re.search('--distance-columns.*', err)[0]}")[0] == 2


def test_an_existing_sensor_is_written_in_the_sites_own_system(cli):
    Path("mast.csv").write_text("X,Y\n-9800000,5221000\n")
    words = "xy_webmercator.csv --radius 300m --crs EPSG:3857 --existing mast.csv --out plan.csv"
    assert cli("cover", *words.split())[0] == 0
    x, y = Path("plan.csv").read_text().splitlines()[-1].split(",")[:2]
    assert (float(x), float(y)) == pytest.approx((-9_800_000, 5_221_000))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("cover line5.csv --radius 1 --method hexagon", "Did you mean 'hexagons'?"),
        ("cover line5.csv --raduis 1", "Did you mean '--radius'?"),
        ("breach line5.csv --radius 1 --bandwith 2", "Did you mean '--bandwidth'?"),
        ("breach line5.csv --radius 1 --bandwidth 2 --goal wurst", "Did you mean 'worst'?"),
        ("cover line5.csv --sensor heat=5 -q haet=1", "Did you mean 'heat'?"),
        ("covr line5.csv", "Did you mean 'cover'?"),
        ("cover line6.csv --radius 1", "Did you mean 'line5.csv'?"),
        ("cover line5.csv --radius 1meterz", "Did you mean 'meter'?"),
        ("cover line5.csv --radius 1 --id idd", "Did you mean 'id'?"),
        ("cover line5.csv --radius 1 --crs planer", "Did you mean 'planar'?"),
        ("cover shp.zip --radius 1 --sheet pst", "Did you mean 'pts'?"),
        ("cover shp.zip --radius 1 --crs EPSG:2263", "has its own"),
        ("cover headerless_latlon.csv --radius 50mi", "--lat 1 --lon 2"),
        ("cover blank_row.csv --radius 500m", "row 3.*--skip-bad-rows"),
        ("cover homes.csv --radius 10min", "--distances"),
        (f"cover {BY_TABLE} dist_km.csv --radius 10min", "holds lengths"),
        (f"cover {BY_TABLE} line5.csv --radius 1", "--distance-columns"),
        ("breach line5.csv --radius 1 --bandwidth 0", "--bandwidth is 0"),
        ("lifetime line5.csv --radius 1 --share 50% --disjoint", "drop --share or --disjoint"),
    ],
)
def test_a_slip_gets_one_line(cli, words, message):
    status, out, err = cli(*words.split())
    err = re.sub("sensorjax: note: .*\n", "", err)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert re.search(message.replace("?", r"\?"), err)


@pytest.mark.parametrize("header", ["x,y", "x_ft,y_ft", "lon,lat"])
@pytest.mark.parametrize(
    "command", ["cover", "cover -q 2", "cover -q 2 --site-limit 2", "lifetime"]
)
def test_the_suggested_radius_is_the_least_that_works(cli, header, command):
    rng = np.random.default_rng(0)
    for name, size in (("t.csv", 40), ("s.csv", 6)):
        np.savetxt(name, rng.uniform(1, 2, (size, 2)), delimiter=",", header=header, comments="")
    words = [*command.split(), "t.csv", "--sites", "s.csv", "--radius"]
    status, out, _ = cli(*words, "0.001")
    assert status == 1 and ("--share reachable" in out) == (command != "lifetime")
    value, unit = re.search(r"--radius ([\d.]+)(\w*)", out).groups()
    assert unit == {"x,y": "", "x_ft,y_ft": "ft", "lon,lat": "m"}[header]
    assert cli(*words, value, *unit.split())[0] == 0
    assert cli(*words, f"{float(value) * 0.998}{unit}")[0] == 1


def test_a_budget_from_the_curve_buys_what_the_curve_says(cli):
    Path("dear.csv").write_text("x,y,cost\n0,0,12345.64\n9,9,99999\n")
    flags = ("dear.csv", "--radius", 1, "--cost", "cost")
    cost = cli("curve", *flags, "--budgets", 20_000)[1].splitlines()[1].split()[1]
    assert json.loads(cli("maxcover", *flags, "--budget", cost, "--json")[1])["objective"] == 1

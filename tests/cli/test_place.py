import csv
import json
import shlex

import pytest

from tests.helpers import run_python

POINTS = "id,x,y,people,price\n007,0,0,1,5\n=1+1,10,0,1,1\nc,20,0,1,5\nd,500,0,97,1\n"


@pytest.fixture
def points(tmp_path):
    path = tmp_path / "points.csv"
    path.write_text(POINTS)
    return path


def answer(cli, *arguments):
    status, out, _ = cli(*arguments, "--json")
    assert status == 0
    return json.loads(out)


@pytest.mark.parametrize("method", ["auto", "greedy", "greedy-ratio", "exact"])
def test_cover(cli, points, method):
    record = answer(cli, "cover", points, "--radius", "10", "--method", method)
    assert "the targets themselves" in record.pop("caveats")[0]
    assert record == {
        "status": "optimal",
        "objective": 2,
        "bound": 2,
        "gap": 0,
        "cost": 2,
        "selected": ["=1+1", "d"],
    }


@pytest.mark.parametrize("radius", ["10m", "0.01km", "33 ft", "1000CM", "10 metres", "1e1"])
def test_units(cli, points, radius):
    assert answer(cli, "cover", points, "--radius", radius)["objective"] == 2


def test_maxcover_with_weights_and_costs(cli, points):
    flags = ("--radius", 10, "--budget", 1, "--weight", "People", "--cost", "price")
    status, out, _ = cli("maxcover", points, *flags)
    assert status == 0
    assert "97% of the weight" in out
    assert "1 of 4 targets" in out


def test_existing_and_forbidden_sites(cli, points, tmp_path):
    (tmp_path / "old.csv").write_text("x,y\n0,0\n505,0\n")
    (tmp_path / "no.csv").write_text("x,y\n10,0\n")
    flags = (
        "--existing",
        tmp_path / "old.csv",
        "--forbidden",
        tmp_path / "no.csv",
        "--cost",
        "price",
    )
    record = answer(cli, "cover", points, "--radius", 10, *flags)
    assert (record["selected"], record["cost"]) == (["007", "c", "existing-1"], 5)


def test_no_answer_exits_1_and_names_the_target(cli, points, tmp_path):
    out_file = tmp_path / "plan.csv"
    status, out, err = cli("cover", points, "--radius", 10, "-q", 2, "--json", "--out", out_file)
    assert status == 1
    assert json.loads(out)["objective"] is None
    assert "target d" in err
    assert "radius 480 would reach it" in err
    assert not out_file.exists()


def test_types_from_flags_and_from_a_table(cli, points, tmp_path):
    (tmp_path / "types.csv").write_text("Name;Radius;Cost;Limit\nsmall;1;0,5;1\nbig;10 m;3;\n")
    flags = (
        "--sensor",
        "name=small,radius=1,cost=0.5,limit=1",
        "--sensor",
        "name=big,radius=10m,cost=3",
    )
    for types in (flags, ("--sensors", tmp_path / "types.csv")):
        record = answer(cli, "cover", points, *types)
        assert (record["cost"], record["types"]) == (3.5, {"small": ["d"], "big": ["=1+1"]})


def test_modalities_and_stacked_sensors(cli, points):
    types = ("--sensor", "heat=10", "--sensor", "gas=1000,cost=4")
    flags = ("-q", "heat=2", "-q", "gas=1", "--site-limit", 2)
    assert answer(cli, "cover", points, *types, *flags)["cost"] == 8


def test_out_keeps_ids_and_columns_as_text(cli, points, tmp_path):
    for name in ("plan.csv", "plan.json"):
        assert cli("cover", points, "--radius", 10, "--out", tmp_path / name)[0] == 0
    rows = list(csv.DictReader((tmp_path / "plan.csv").read_text().splitlines()))
    assert [(row["id"], row["people"]) for row in rows] == [("'=1+1", "1"), ("d", "97")]
    saved = json.loads((tmp_path / "plan.json").read_text())
    assert (saved["format_version"], saved["sensors"][1]["position"]) == (1, [500, 0])


def test_out_as_geojson(cli, tmp_path):
    (tmp_path / "in.csv").write_text("name,lat,lon\na,53.96,-1.08\n")
    assert cli("cover", tmp_path / "in.csv", "--radius", 5, "--out", tmp_path / "a.geojson")[0] == 0
    (feature,) = json.loads((tmp_path / "a.geojson").read_text())["features"]
    assert feature["geometry"]["coordinates"] == [-1.08, 53.96]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "--radius is missing"),
        ("--radius 5parsecs", "unknown unit"),
        ("--radius=-5", "0 or more"),
        ("--radius 5 -q 1.5", "not a whole number"),
        ("--radius 5 --cost prices", "Did you mean"),
        ("--radius 5 --cost id", "row 3, column"),
        ("--radius 5 --x east", "no column"),
        ("--radius 5 --sites nowhere.csv", "nowhere.csv"),
        ("--radius 5 --out plan.txt", "must end in"),
        ("--radius 5 --out plan.geojson", "needs longitude and latitude"),
        ("--radius 5 --out {points}", "would overwrite the targets"),
        ("--sensor big", "key=value"),
        ("--sensor radius=5,cots=2", "give one radius"),
    ],
)
def test_bad_input_exits_2(cli, points, flags, message):
    status, out, err = cli("cover", points, *flags.format(points=points).split())
    assert (status, out) == (2, "")
    assert message in err
    assert points.read_text() == POINTS


def test_a_bad_cell_is_placed(cli, tmp_path):
    (tmp_path / "bad.csv").write_text("x,y\n1,2\n3,oops\n")
    status, _, err = cli("cover", tmp_path / "bad.csv", "--radius", 1)
    assert status == 2
    assert all(part in err for part in ("bad.csv", "row 3", "y", "oops"))


def test_escape_sequences_in_ids_do_not_reach_the_terminal(cli, tmp_path):
    (tmp_path / "in.csv").write_text("id,x,y\n\x1b[2Ja,0,0\n")
    status, out, _ = cli("cover", tmp_path / "in.csv", "--radius", 1)
    assert status == 0
    assert "\x1b" not in out


def test_the_demo_and_the_command_that_it_suggests(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    status, out, _ = cli("demo")
    assert status == 0
    assert "Optimal" in out
    words = shlex.split(out.splitlines()[-1])
    assert cli(*words[words.index("cover") :])[0] == 0
    assert (tmp_path / "plan.csv").exists()


def test_compiled_kernels_are_kept_in_a_private_cache(points, tmp_path):
    arguments = ["cover", str(points), "--radius", "10", "--method", "rounding"]
    run_python(
        f"import sensorjax.cli as c; c.main({arguments})", SENSORJAX_CACHE=str(tmp_path / "c")
    )
    assert any((tmp_path / "c").iterdir())
    assert (tmp_path / "c").stat().st_mode & 0o077 == 0


def test_york(cli, data, tmp_path):
    header, *rows = (data / "york/york.csv").read_text(encoding="utf-8").splitlines()
    grade_1 = tmp_path / "grade_1.csv"
    grade_1.write_text(
        "\n".join([header, *(r for r in rows if r.endswith(",I"))]), encoding="utf-8"
    )
    flags = ("--sites", data / "york/york.csv", "--existing", grade_1, "--radius", "100m")
    record = answer(
        cli, "maxcover", data / "york/york_crime.csv", *flags, "--budget", 20, "--time-limit", 120
    )
    assert (record["status"], record["objective"], len(record["selected"])) == ("optimal", 540, 91)


def test_san_francisco_by_road(cli, data):
    folder = data / "san_francisco"
    flags = (
        folder / "SF_demand_205_centroid_uniform_weight.csv",
        *("--sites", folder / "SF_store_site_16_longlat.csv", "--id", "NAME", "--radius", "5km"),
        *("--distances", folder / "SF_network_distance_candidateStore_16_censusTract_205_new.csv"),
    )
    assert answer(cli, "cover", *flags)["objective"] == 8
    assert (
        answer(cli, "maxcover", *flags, "--budget", 4, "--weight", "POP2000")["objective"]
        == 875_247
    )

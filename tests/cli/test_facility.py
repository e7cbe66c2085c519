"""`radius`, `impact` and `--targets-out`."""

import csv
import json
from pathlib import Path

import pytest

CASES = Path(__file__).parent / "cases"
LINE = CASES / "line5.csv"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def rows(path):
    with open(path, encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


@pytest.mark.quick
@pytest.mark.parametrize(
    ("flags", "objective", "words"),
    [
        ("radius --budget 2", 80, "A radius of 80 covers every target."),
        ("radius --budget 4 -q 2", 100, "A radius of 100"),
        ("radius --budget 2 --max-sensors 1", 100, "A radius of 100"),
        (
            "impact --budget 2 --weight pop",
            9.7,
            "weighted mean distance to the nearest sensor is 9.7",
        ),
        ("impact --budget 1 --radius 15 --undetected 50", 24, "No sensor reaches 2 of 5 targets."),
        ("impact --budget 1 --radius 5 --undetected pop", 10, "is 10."),
    ],
)
def test_a_plan_is_saved_drawn_and_verified(cli, flags, objective, words):
    command, *rest = flags.split()
    status, out, _ = cli(command, LINE, *rest, "--out", "plan.json", "--plot", "plan.svg")
    assert status == 0 and out.startswith("Optimal") and words in out
    saved = json.loads(Path("plan.json").read_text())
    assert saved["objective"] == pytest.approx(objective)
    assert Path("plan.svg").stat().st_size
    status, out, _ = cli("verify", "plan.json")
    assert status == 0 and words in out and f"by the rules of {command}" in out
    Path("plan.json").write_text(json.dumps(saved | {"objective": 1, "bound": 1}))
    status, out, _ = cli("verify", "plan.json")
    assert status == 1 and "The objective is" in out


def test_any_list_of_sensors_has_a_radius_and_a_budget_to_keep(cli):
    Path("ids.txt").write_text("a\ne\n")
    status, out, _ = cli("verify", "ids.txt", LINE, "--problem", "radius", "--json")
    assert (status, json.loads(out)["objective"]) == (0, 100)
    status, out, _ = cli("verify", "ids.txt", LINE, "--problem", "impact", "--budget", 1)
    assert status == 1 and "over the budget" in out
    status, out, _ = cli("verify", "ids.txt", LINE, "--problem", "impact", "--radius", 50)
    assert status == 1 and "No sensor reaches target d." in out


def test_travel_times_keep_their_unit(cli):
    Path("t.csv").write_text("site,target,minutes\na,a,0\na,b,4\nc,c,0\nc,d,9\nc,b,6\n")
    given = LINE, "--distances", "t.csv", "--budget", 2
    status, out, _ = cli("impact", *given)
    assert status == 1 and "reach target e" in out and "give --undetected a value" in out
    status, out, _ = cli("impact", *given, "--undetected", "1h", "--targets-out", "t_out.csv")
    assert status == 0 and "The mean impact is 14.6 min." in out
    assert [row["distance_min"] for row in rows("t_out.csv")] == ["0.0", "4.0", "0.0", "9.0", ""]
    status, _, error = cli("impact", *given, "--undetected", "1km")
    assert status == 2 and "--undetected 1km: the distances are in min" in error


def test_a_region_has_a_radius_and_an_impact(cli):
    ring = [[0, 0], [0.01, 0], [0.01, 0.01], [0, 0.01], [0, 0]]
    Path("square.geojson").write_text(json.dumps({"type": "Polygon", "coordinates": [ring]}))
    given = "square.geojson", "--budget", 2, "--spacing", "140m"
    status, out, _ = cli("radius", *given, "--out", "plan.json")
    assert status == 0 and out.startswith("Optimal") and "m covers every point of the region" in out
    # Two discs need a radius of 0.559 sides at the least.
    assert 621 < json.loads(Path("plan.json").read_text())["objective"] < 720
    assert cli("verify", "plan.json")[0] == 0
    status, out, notes = cli("impact", *given, "--method", "greedy")
    assert status == 0 and "sampled at a spacing of 11 m" in notes
    assert "--targets-out lists points" in cli("radius", *given, "--targets-out", "t.csv")[2]


def test_a_plan_that_no_radius_makes_valid_is_refused(cli):
    Path("plan.csv").write_text("id\na\n", encoding="utf-8")
    given = LINE, "--problem", "radius", "--budget", 1, "--radius", 10
    status, out, _ = cli("verify", "plan.csv", *given)
    assert status == 1 and "Too few sensors reach targets c, d, e." in out


def test_without_a_plan_the_advice_names_flags(cli):
    status, out, _ = cli("radius", LINE, "--budget", 2, "--radius", 30, "--targets-out", "t.csv")
    assert status == 1 and "Raise --budget" in out and not Path("t.csv").exists()
    assert "--budget" in cli("radius", LINE)[2]


@pytest.mark.quick
def test_targets_out_has_each_targets_sensor_beside_the_users_columns(cli):
    given = LINE, "--radius", 10, "--weight", "pop", "--budget", 2
    assert cli("maxcover", *given, "--targets-out", "t.csv", "--out", "plan.json")[0] == 0
    assert [list(row.values())[3:] for row in rows("t.csv")] == [
        ["50", "b", "10.0", "1", "91.0", "91.0"],
        ["25", "b", "0.0", "1", "91.0", "91.0"],
        ["16", "b", "10.0", "1", "91.0", "91.0"],
        ["5", "d", "0.0", "1", "5.0", "5.0"],
        ["4", "", "", "0", "", ""],
    ]
    assert cli("verify", "plan.json", "--targets-out", "again.csv")[0] == 0
    assert rows("again.csv") == rows("t.csv")


def test_targets_out_as_geojson_and_what_it_refuses(cli):
    Path("homes.csv").write_text("id,lat,lon,sensor\n=a,50,1,mine\nb,50.001,1,mine\n")
    assert cli("radius", "homes.csv", "--budget", 1, "--targets-out", "t.geojson")[0] == 0
    found = [one["properties"] for one in json.loads(Path("t.geojson").read_text())["features"]]
    assert sorted(one["distance_m"] for one in found) == pytest.approx([0, 111.195], abs=1e-3)
    assert found[0]["sensor"] == "mine" and found[0]["plan_sensor"] in ("=a", "b")
    for flags, words in {
        "--targets-out t.json": "--targets-out t.json: the name must end in",
        "--targets-out homes.csv": "would overwrite the targets",
        "--targets-out a.csv --out a.csv": "would overwrite the plan",
    }.items():
        status, _, error = cli("cover", "homes.csv", "--radius", "1km", *flags.split())
        assert status == 2 and words in error

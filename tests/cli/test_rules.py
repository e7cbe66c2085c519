"""A share, service, a network, zones and columns of marks, from files to a plan that is checked."""

import json
import shutil
from pathlib import Path

import pytest

CASES = Path(__file__).parent / "cases"
ROW = "id,x,y,pop,ward,side,most,cap\n" + "".join(
    f"s{i},{10 * i},0,{i % 3 + 1},{'ab'[i // 5]},{'lr'[i % 2]},{i // 5 + 1},7\n" for i in range(9)
)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("line5", "priced", "locked"):
        shutil.copy(CASES / f"{name}.csv", tmp_path)
    Path("row.csv").write_text(ROW)
    Path("hub.csv").write_text("id,x,y\nhub,-10,0\n")


def checked(cli, line):
    """The answer, once `verify` has passed the plan that was saved."""
    status, out, error = cli(*line.split(), "--json", "--out", "plan.json")
    assert status == 0, error
    status, verdict, error = cli("verify", "plan.json")
    assert status == 0, verdict + error
    assert "Its own figures agree" in verdict
    return json.loads(out)


def altered(cli, change):
    plan = json.loads(Path("plan.json").read_text())
    change(plan)
    Path("altered.json").write_text(json.dumps(plan))
    status, out, _ = cli("verify", "altered.json")
    assert status == 1
    return out


@pytest.mark.quick
@pytest.mark.parametrize(
    ("line", "objective"),
    [
        ("cover line5.csv --radius 1 --weight pop --share 90%", 3),
        (
            "maxcover line5.csv --sites priced.csv --cost cost --radius 5 --weight pop --budget 4 "
            "--max-sensors 2",
            41,
        ),
        ("cover locked.csv --radius 10 --existing locked_in --forbidden locked_out", 1),
        ("cover line5.csv --sites locked.csv --radius 10 --share reachable", 1),
        ("cover row.csv --radius 20 --weight pop --serves cap", 3),
        ("maxcover row.csv --radius 20 --weight pop --serves 5 --budget 2", 10),
        ("cover row.csv --radius 20 --radio-range 10", 5),
        ("cover row.csv --radius 20 --radio-range 10 --base hub.csv", 7),
        ("cover row.csv --radius 20 --radio-range 20 --serves 2 --share 0.8", 4),
        ("maxcover row.csv --radius 1 --zone ward --zone-limit 2", 4),
        ("maxcover row.csv --radius 1 --zone ward --zone-limit most", 3),
        ("maxcover row.csv --radius 1 --zone ward --zone-limit 3 --zone-limit b=0", 3),
        ("maxcover row.csv --radius 1 --zone ward --zone side --zone-limit 3 --zone-limit 1", 2),
    ],
)
def test_answers(cli, line, objective):
    record = checked(cli, line)
    assert (record["status"], record["objective"]) == ("optimal", objective)
    assert "Not valid" in altered(cli, lambda plan: plan["sensors"].pop())


def test_links_and_service_are_saved_and_checked(cli):
    record = checked(cli, "cover row.csv --radius 20 --radio-range 10 --base hub.csv --serves 2")
    assert ["s0", "base hub"] in record["links"]
    assert sum(sum(own.values()) for own in record["served"].values()) == 9
    assert "cannot talk" in altered(cli, lambda plan: plan["links"].append(["s0", "s5"]))
    assert "target s8" in altered(cli, lambda plan: plan["served"].update(s0={"s8": 1}))
    assert "unknown" in altered(cli, lambda plan: plan.update(links=[["s0", "t"]]))
    assert "to the base station" in altered(cli, lambda plan: plan["sensors"].pop(0))


def test_who_serves_whom_is_in_the_users_ids(cli):
    Path("two.csv").write_text("id,x,y,pop\nbig,0,0,12\nsmall,9,0,2\n")
    flags = "two.csv --radius 10 --weight pop --serves 7 --targets-out t.csv"
    assert "The greatest load is 7, at site big." in cli("cover", *flags.split())[1]
    rows = Path("t.csv").read_text(encoding="utf-8-sig").splitlines()
    assert [row.split(",")[-2:] for row in rows] == [
        ["served", "served_by"],
        ["12.0", "big: 7; small: 5"],
        ["2.0", "small"],
    ]


def test_a_region_with_a_lattice(cli):
    ring = [[0, 0], [0.001, 0], [0.001, 0.001], [0, 0.001], [0, 0]]
    Path("yard.geojson").write_text(json.dumps({"type": "Polygon", "coordinates": [ring]}))
    flags = "cover yard.geojson --radius 45m --spacing 25m --method greedy --share"
    assert checked(cli, f"{flags} 50%")["objective"] == 1
    assert checked(cli, f"{flags} reachable")["objective"] >= 4
    assert "can be reached" in altered(cli, lambda plan: plan["sensors"].pop())


def test_a_file_wins_over_a_column_but_not_over_a_saved_plan(cli):
    line = "cover locked.csv --radius 10 --existing locked_in"
    assert checked(cli, line)["objective"] == 1
    Path("locked_in").write_text("x,y\n10,0\n")
    assert cli("verify", "plan.json")[0] == 0
    assert checked(cli, line)["objective"] == 0


def test_a_share_in_verify_means_cover(cli):
    Path("ids.txt").write_text("a\nb\n")
    flags = ("verify", "ids.txt", "line5.csv", "--radius", 1, "--weight", "pop", "--share")
    assert cli(*flags, "75%")[0] == 0
    status, out, _ = cli(*flags, "76%")
    assert status == 1
    assert "a share of 76% is 76" in out


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("line5.csv --sites locked.csv --radius 10", "use --share reachable"),
        ("line5.csv --sites locked.csv --radius 10 --weight pop --share 95%", "At most 91%"),
        ("row.csv --radius 1 --weight pop --serves 2", "targets s2, s5, s8 are full"),
        ("line5.csv --radius 10 --radio-range 10", "targets d, e to the rest"),
        ("row.csv --radius 1 --max-sensors 8", "--max-sensors"),
    ],
)
def test_reasons(cli, flags, words):
    status, out, _ = cli("cover", *flags.split())
    assert status == 1
    assert out.startswith("Infeasible")
    assert words in out


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--share 90", "90% or 0.9"),
        ("--base hub.csv", "--base needs --radio-range"),
        ("--zone ward", "go together"),
        ("--zone ward --zone-limit pop", "differs from the rest of its zone"),
        ("--zone ward --zone-limit c=1", "no such zone"),
        ("--existing wart", "no such file"),
        ("--forbidden ward", "is no mark for --forbidden"),
        ("--radio-range 10 --method rounding", "with --radio-range. These can: auto, greedy"),
        ("--budget 3", "--budget is no rule of this command. These take it: maxcover"),
        ("--serves 3 --refine", "--serves is a rule that refining cannot keep"),
    ],
)
def test_refusals(cli, flags, words):
    status, _, error = cli("cover", "row.csv", "--radius", 20, *flags.split())
    assert status == 2
    assert words in error


def test_a_curve_whose_small_budgets_join_no_network(cli):
    Path("ends.csv").write_text("x,y\n0,0\n40,0\n")
    flags = "--radius 10 --radio-range 10 --existing ends.csv --budgets 2 3 4 --json"
    rows = json.loads(cli("curve", "row.csv", *flags.split())[1])["curve"]
    assert [row["objective"] for row in rows] == [None, 6, 7]


def test_verify_says_what_a_cover_serves(cli):
    Path("ids.txt").write_text("s2\ns6\n")
    line = "verify ids.txt row.csv --radius 20 --weight pop --serves 5 --share 50%"
    status, out, _ = cli(*line.split())
    assert status == 0 and "Serves a weight of 10." in out


def test_advice_on_generated_sites(cli):
    Path("road.geojson").write_text('{"type":"LineString","coordinates":[[0,0],[0.01,0]]}')
    line = ["cover", "road.geojson", "--radius", "50m", "--spacing", "500m"]
    status, out, _ = cli(*line)
    assert status == 1 and "Others may allow a plan" in out and "bound" not in out
    status, _, error = cli(*line, "--zone", "ward", "--zone-limit", "2")
    assert status == 2 and "--zone" in error and "--sites" in error

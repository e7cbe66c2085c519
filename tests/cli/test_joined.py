"""Repeated flags, and the types and counts of existing sensors."""

import json
from pathlib import Path

import pytest

FILES = {
    "target.csv": "id,x,y\nt,10,0\n",
    "sites.csv": "id,x,y,cost,left,right\nbehind,0,0,1,1,0\nclear,15,0,5,0,1\n",
    "left.csv": "id,x,y\nbehind,0,0\n",
    "right.csv": "id,x,y\nclear,15,0\n",
    "area.csv": 'wkt\n"POLYGON ((14 -1, 16 -1, 16 1, 14 1, 14 -1))"\n',
    "between.csv": 'kind,wkt\nwall,"LINESTRING (5 -20, 5 20)"\n',
    "beyond.csv": 'kind,wkt\nwall,"LINESTRING (99 -20, 99 20)"\n',
    "door.csv": 'kind,wkt\ndoor,"LINESTRING (12 -20, 12 20)"\n',
    "room.csv": 'wkt\n"POLYGON ((0 -2, 15 -2, 15 2, 0 2, 0 -2))"\n',
    "two.csv": "id,x,y\nnear,0,5\nfar,0,100\n",
    "poles.csv": "id,x,y,built,type\nA,0,0,1,small\nB,0,200,0,\n",
}
COVER = "cover target.csv --sites sites.csv --cost cost --radius 20"
TYPES = (
    "cover two.csv --sites poles.csv "
    "--sensor name=big,radius=150,cost=5 --sensor name=small,radius=10,cost=1"
)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        Path(name).write_text(text)


@pytest.fixture
def solved(cli):
    """Solve, and check the saved plan. It gives the record, with the notes."""

    def run(command, out="plan.json"):
        status, text, notes = cli(*command.split(), "--method", "greedy", "--json", "--out", out)
        assert status in (0, 1), notes
        record = json.loads(text)
        if status == 0:
            verdict = json.loads(cli("verify", out, "--json")[1])
            assert (verdict["faults"], verdict["cost"]) == ([], record["cost"])
        return record | {"notes": notes}

    return run


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("flag", "values", "others", "cost"),
    [
        ("--forbidden", ["left.csv", "right.csv"], "", None),
        ("--forbidden", ["left", "area.csv"], "", None),
        ("--forbidden", ["left", "right"], "", None),
        ("--walls", ["between.csv", "beyond.csv"], "", 5),
        ("--walls", ["between.csv", "door.csv"], "", None),
        ("--walls", ["between.csv", "door.csv"], "--where kind=wall", 5),
        ("--walls", ["between.csv", "door.csv"], "--where walls:kind=door", 1),
        ("--existing", ["left.csv", "right.csv"], "-q 2", 0),
        ("--existing", ["left.csv", "right"], "-q 2", 0),
        ("--existing", ["left", "right"], "-q 2", 0),
        ("--existing", ["left.csv", "./left.csv"], "-q 2", 5),
        ("--existing", ["left.csv", "left"], "-q 2", 5),
    ],
)
def test_files_and_columns_are_joined(solved, flag, values, others, cost, order):
    repeated = " ".join(f"{flag} {value}" for value in values[::order])
    assert solved(f"{COVER} {repeated} {others}")["objective"] == cost


def test_an_outline_is_joined_with_walls(solved):
    command = "cover room.csv --sites sites.csv --walls outline"
    assert solved(command)["cost"] == 1
    assert solved(f"{command} --walls between.csv")["cost"] == 2


def test_bases_are_joined_and_keep_distinct_names(solved):
    Path("west.csv").write_text("x,y\n-10,0\n")
    Path("east.csv").write_text("x,y\n25,0\n")
    record = solved(f"{COVER} --radio-range 15 --base west.csv --base east.csv")
    assert record["cost"] == 6
    assert {name for link in record["links"] for name in link} >= {"base 0", "base 1"}


@pytest.mark.parametrize("name", ["plan.json", "plan.gpkg"])
def test_verify_keeps_every_file(cli, solved, name):
    solved(f"{COVER} --walls between.csv --walls beyond.csv", name)
    Path("beyond.csv").write_text(FILES["door.csv"])
    assert cli("verify", name)[0] == 1
    Path("between.csv").unlink()
    assert "between.csv, which is not there" in cli("verify", name)[2]


def test_only_other_files_make_another_problem(cli, solved):
    solved(f"{COVER} --walls between.csv --walls beyond.csv")
    swapped = cli("verify", "plan.json", "--walls", "beyond.csv", "--walls", "between.csv")
    assert "Its own figures agree" in swapped[1]
    assert "you changed --walls" in cli("verify", "plan.json", "--walls", "between.csv")[1]


def test_none_of_the_files_is_overwritten(cli):
    flags = "--existing left.csv --existing right.csv --out left.csv"
    assert "would overwrite the existing" in cli(*f"{COVER} {flags}".split())[2]


@pytest.mark.parametrize(
    ("flags", "named"),
    [
        ("--radius 6", "--radius"),
        ("-q 2 -q 1 --forbidden left", "-q"),
        ("--zone left --zone-limit 1=1 --zone-limit 1=0", "--zone-limit 1"),
    ],
)
def test_another_value_keeps_the_last_with_a_note(solved, flags, named):
    record = solved(f"{COVER} {flags}")
    assert record["cost"] == 5
    assert f"note: {named} takes one value" in record["notes"]


@pytest.mark.parametrize(
    ("text", "cost", "said"),
    [
        ("id,x,y,sensor_type\nA,0,0,small\n", 5, ""),
        ("id,x,y,Sensor Type\nA,0,0,SMALL\n", 5, ""),
        ("id,x,y,sensor_type\nA,0,0,big\n", 0, ""),
        ("id,x,y,sensor_type\nA,0,0,small\nA,0,0,big\n", 0, ""),
        ("id,x,y,type\nA,0,0,small\n", 5, "'type' is taken as the sensors' types"),
        ("id,x,y,type\nA,0,0,lamp\n", 0, "of the first, 'big'"),
        ("id,x,y\nA,0,0\n", 0, "of the first, 'big'"),
        ("id,x,y,sensor_type\nA,0,0,PM2.5\n", 0, "row 2: no --sensor describes 'PM2.5'"),
    ],
)
def test_an_existing_sensor_has_the_type_in_its_file(solved, text, cost, said):
    Path("old.csv").write_text(text)
    record = solved(f"{TYPES} --existing old.csv")
    assert record["cost"] == cost
    assert said in record["notes"] and bool(said) == bool(record["notes"])


def test_a_marked_site_has_the_type_in_its_row(solved):
    assert solved(f"{TYPES} --existing built")["types"] == {"big": ["B"], "small": ["A"]}


def test_types_and_directions_that_no_flag_describes_are_noted(cli):
    Path("old.csv").write_text("id,x,y,sensor_type,azimuth\nA,0,0,tiny,90\n")
    notes = cli("cover", "two.csv", "--radius", 5, "--existing", "old.csv")[2]
    assert "--sensor describes each type" in notes and "--fov makes them cameras" in notes


@pytest.mark.parametrize(
    ("second", "cost"),
    [
        ("id,x,y\nother,0,0\n", 0),
        ("id,x,y\nbehind,0,0\n", 5),
        ("id,x,y,sensor\nother,0,0,existing\n", 5),
        ("id,x,y,sensor\nbehind,0,0,existing\nbehind,0,0,new\n", 0),
    ],
)
def test_a_sensor_in_two_files_counts_once(solved, second, cost):
    Path("second.csv").write_text(second)
    assert solved(f"{COVER} -q 2 --existing left.csv --existing second.csv")["cost"] == cost


def test_a_sensor_beside_an_existing_one_has_its_cost_and_can_be_forbidden(solved):
    command = f"{COVER} -q 2 --site-limit 2 --existing left"
    assert solved(command)["cost"] == 1
    assert solved(f"{command} --forbidden left")["cost"] == 5
    Path("sites.csv").write_text(FILES["sites.csv"].replace("behind,0,0,1", "behind,0,0,"))
    record = solved(command)
    assert record["cost"] == 5 and "no cost gets no new sensor" in record["notes"]


def test_an_existing_sensor_with_another_radius_than_its_site_is_noted(solved):
    Path("old.csv").write_text("id,x,y,cost\nclear,15,0,2\n")
    notes = solved("cover target.csv --sites sites.csv --radius cost --existing old.csv")["notes"]
    assert "old.csv, row 2: --radius is read from the sensor's site" in notes


def test_the_report_says_that_a_flag_was_repeated(cli, solved):
    solved(f"{COVER} --radius 6 --report made.html")
    cli("verify", "plan.json", "--radius", 5, "--radius", 6, "--report", "checked.html")
    for page in ("made.html", "checked.html"):
        assert "--radius takes one value" in Path(page).read_text()


@pytest.mark.parametrize("name", ["plan.json", "plan.gpkg"])
def test_a_column_of_the_sites_does_not_make_a_new_sensor_existing(solved, name):
    Path("sites.csv").write_text("id,x,y,cost,sensor\nbehind,0,0,1,existing\n")
    assert solved(COVER, name)["cost"] == 1

"""What one command writes, the others read back: in each format, and in each kind of system."""

import json
from pathlib import Path

import numpy as np
import pytest

from sensorjax.cli.commands.solving import steps_of
from sensorjax.cli.parser import parse
from sensorjax.cli.reading.inputs import read_inputs

# The pole needs two cameras, the hut a dome, and the gate has an old camera that points oddly.
TARGETS = {"east": (40, 0), "west": (-40, 0), "shed": (300, 8), "lane": (620, 20)}
SITES = {"pole": (0, 0), "=hut": (300, 0), "gate": (600, 0), "spare": (900, 0)}
TYPES = "--sensor name=dome,radius=10m,cost=1 --sensor name=box,radius=50m,fov=30,azimuths=4,cost=2"
SEEN_BY = {"east": ["pole-1"], "west": ["pole-2"], "shed": ["=hut"], "lane": ["gate"]}

SYSTEMS = {  # the header, the place of the origin, the size of a metre, and any flags
    "plain": ("x (ft),y (ft)", (0, 0), 1 / 0.3048, ""),
    "feet": ("x,y", (1e6, 2e5), 1 / 0.3048, "--crs EPSG:2263"),
    "degrees": ("lon,lat", (30, 0), 1 / 111_195, ""),
}
FORMATS = [
    *(("feet", extension) for extension in ("csv", "json", "gpkg", "geojson", "kml")),
    ("plain", "json"),
    ("plain", "gpkg"),
    ("degrees", "csv"),
    ("degrees", "kml"),
]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(path, places, system, **columns):
    header, origin, scale, _ = SYSTEMS[system]
    lines = [",".join(["id", header, *columns])]
    for name, place in places.items():
        x, y = np.add(origin, np.multiply(place, scale))
        lines.append(",".join([name, str(x), str(y), *columns.values()]))
    Path(path).write_text("\n".join(lines))


def problem_of(command):
    """The problem that a command would solve, and its inputs."""
    _, settings = parse(command.split())
    inputs = read_inputs(settings)
    return steps_of(settings).build_problem(inputs), inputs


def seen_by(command):
    """For each row of a schedule's field, the ids of the sensors that see it."""
    problem, inputs = problem_of(command)
    ids = np.array(inputs.sites.ids)
    return [ids[row].tolist() for row in problem.field.covers.to_dense()]


def record_of(cli, command):
    status, text, errors = cli(*command.split(), "--json")
    assert status == 0, errors
    return json.loads(text)


def save_plan(cli, system, path):
    """Write the files and the plan. It gives the flags that any command needs to read them."""
    write("targets.csv", TARGETS, system)
    write("sites.csv", SITES, system, hours="5")
    write("old.csv", {"old": SITES["gate"]}, system, sensor_type="box", azimuth="45", hours="5")
    flags = f"targets.csv {TYPES} {SYSTEMS[system][-1]}"
    cover = f"cover {flags} --sites sites.csv --existing old.csv --method greedy --out {path}"
    assert record_of(cli, cover)["cost"] == 5
    return flags


@pytest.mark.parametrize(("system", "extension"), FORMATS)
def test_every_command_takes_a_plan(cli, system, extension):
    plan = f"plan.{extension}"
    flags = save_plan(cli, system, plan)

    again = record_of(cli, f"cover {flags} --sites sites.csv --existing {plan} --method greedy")
    assert again["cost"] == 0
    assert again["types"] == {"dome": ["=hut"], "box": ["pole", "pole", "gate"]}
    assert again["azimuths"] == {"pole": [90, 270], "gate": [45]}

    lifetime = f"lifetime {flags} --sites {plan} --battery hours"
    assert seen_by(lifetime) == list(SEEN_BY.values())
    assert seen_by(f"breach {flags} --sites {plan} --bandwidth 2") == list(SEEN_BY.values())
    problem, inputs = problem_of(lifetime)
    assert problem.battery.tolist() == [5] * 4
    assert inputs.sites.geographic == (system == "degrees")

    rules = f"--sites sites.csv --forbidden {plan} --base {plan} --radio-range 1km"
    _, inputs = problem_of(f"cover {flags} {rules}")
    assert inputs.forbidden.tolist() == [0, 1, 2]
    assert inputs.base.ids == ("pole", "=hut", "gate")
    assert problem_of(f"cover {flags} --sites {plan}")[1].sites.ids == ("pole", "=hut", "gate")


@pytest.mark.parametrize("extension", ["csv", "json", "gpkg"])
def test_a_timetable_of_a_plan_is_checked(cli, extension):
    flags = f"{save_plan(cli, 'degrees', 'plan.json')} --sites plan.json --battery hours"
    turns = f"turns.{extension}"
    record = record_of(cli, f"lifetime {flags} --method exact --out {turns}")
    assert record["slots"] == [{"duration": 5, "sensors": ["pole-1", "pole-2", "=hut", "gate"]}]
    assert record_of(cli, f"verify {turns} {flags}")["objective"] == 5


@pytest.mark.parametrize("plan", ["plan.json", "plan.gpkg"])
def test_a_saved_plan_describes_its_own_sensors(cli, plan):
    Path("targets.csv").write_text("x,y\n5,0\n-5,0\n")
    Path("pole.csv").write_text("x,y\n0,0\n")
    Path("wall.csv").write_text('wkt\n"LINESTRING (9 -1, 9 1)"\n')
    flags = "--sites pole.csv --radius 6 --fov 40 --walls wall.csv --method greedy"
    record_of(cli, f"cover targets.csv {flags} --out {plan}")

    breach = f"targets.csv --sites {plan} --bandwidth 1"
    _, text, notes = cli(*f"breach {breach} --method exact --json --out turns.json".split())
    assert json.loads(text)["objective"] == 2
    assert "keep the --radius and --fov" in notes and "was made with --walls" in notes
    assert record_of(cli, "verify turns.json")["objective"] == 2
    assert record_of(cli, f"breach {breach} --method exact --fov 360")["objective"] == 0

    Path("turns.csv").write_text("slot,sensor\n1,0-1\n2,0-2\n")
    assert record_of(cli, f"verify turns.csv {breach}")["objective"] == 2


@pytest.mark.parametrize("plan", ["plan.csv", "plan.json", "plan.gpkg"])
def test_a_plan_keeps_the_unit_that_only_its_sites_had(cli, plan):
    Path("target.csv").write_text("x,y\n30,0\n")
    Path("site.csv").write_text("id,x (ft),y (ft)\na,0,0\n")
    record_of(cli, f"cover target.csv --sites site.csv --radius 10m --method greedy --out {plan}")
    assert seen_by(f"lifetime target.csv --sites {plan} --radius 10m") == [["a"]]
    assert record_of(cli, f"verify {plan} target.csv --radius 10m")["valid"]


def test_a_plan_of_polygons_says_that_it_lacks_them(cli):
    Path("target.csv").write_text("x,y\n1,1\n")
    Path("areas.csv").write_text('id,wkt\na,"POLYGON ((0 0, 4 0, 0 4, 0 0))"\n')
    record_of(cli, "cover target.csv --sites areas.csv --method greedy --out plan.json")
    status, _, errors = cli("lifetime", "target.csv", "--sites", "plan.json")
    assert status == 2 and "made from polygons" in errors


@pytest.mark.parametrize(
    "rules",
    [TYPES, "--radius 50m --fov 30 --azimuths 4", "--radius 50m -q 2 --site-limit 2"],
)
def test_what_json_prints_keeps_each_sensor(cli, rules):
    write("targets.csv", {name: TARGETS[name] for name in ("east", "west", "shed")}, "plain")
    write("sites.csv", SITES, "plain")
    flags = f"targets.csv --sites sites.csv {rules}"
    printed = record_of(cli, f"cover {flags} --method greedy")
    Path("printed.json").write_text(json.dumps(printed))
    assert record_of(cli, f"verify printed.json {flags}")["cost"] == printed["cost"]
    assert record_of(cli, f"cover {flags} --existing printed.json --method greedy")["cost"] == 0


def test_times_that_a_timetable_does_not_follow_are_noted(cli):
    Path("site.csv").write_text("id,x,y\na,0,0\n")
    verify = ["verify", "turns.csv", "site.csv", "--radius", "1", "--battery", "9"]
    Path("turns.csv").write_text("slot,start,end,duration,sensor\n1,6,7,1,a\n2,7,9,2,a\n")
    assert cli(*verify)[2] == ""
    Path("turns.csv").write_text("slot,start,end,duration,sensor\n1,6,7,1,a\n2,7,99,2,a\n")
    assert "row 3: its 'end' is not used" in cli(*verify)[2]


def test_the_sensors_of_a_timetable_are_read_again(cli):
    flags = save_plan(cli, "degrees", "plan.gpkg")
    record_of(cli, f"lifetime {flags} --sites plan.gpkg --method exact --out turns.gpkg")
    assert seen_by(f"lifetime {flags} --sites turns.gpkg") == list(SEEN_BY.values())

    record_of(cli, f"lifetime {flags} --sites plan.gpkg --method exact --out turns.json")
    assert "is a timetable" in cli(*f"cover {flags} --existing turns.json".split())[2]


@pytest.mark.parametrize("plan", ["plan.csv", "plan.json"])
def test_where_chooses_among_the_sensors_of_a_plan(cli, plan):
    flags = save_plan(cli, "plain", plan)
    found = seen_by(f"lifetime {flags} --sites {plan} --where sensor=new")
    assert found == [["pole-1"], ["pole-2"], ["=hut"], []]


@pytest.mark.parametrize("plan", ["plan.csv", "plan.json"])
def test_equal_sensors_at_one_site_keep_their_count_and_their_distances(cli, plan):
    Path("targets.csv").write_text("id\nt\n")
    Path("sites.csv").write_text("id\nfar\nnear\n")
    Path("walks.csv").write_text("site,target,distance\nfar,t,9\nnear,t,0\n")
    flags = "targets.csv --distances walks.csv --radius 5"
    cover = f"cover {flags} --sites sites.csv -q 2 --site-limit 2 --method greedy"
    assert record_of(cli, f"{cover} --out {plan}")["cost"] == 2
    assert record_of(cli, f"{cover} --existing {plan}")["cost"] == 0
    assert seen_by(f"lifetime {flags} --sites {plan}") == [["near-1", "near-2"]]


@pytest.mark.parametrize("x", [0, 1])
def test_a_sensor_senses_only_in_its_own_modalities(x):
    Path("target.csv").write_text(f"x,y\n{x},0\n")
    Path("plan.csv").write_text("id,x,y,sensor_type\na,0,0,hot\nb,0,0,loud\nc,3,0,hot\n")
    types = "--sensor name=hot,heat=5 --sensor name=loud,sound=5"
    command = f"lifetime target.csv --sites plan.csv {types} -q heat=2 -q sound=1"
    assert seen_by(command) == [["a", "c"], ["b"]]
    assert problem_of(command)[0].q.tolist() == [[2, 1]]


@pytest.mark.parametrize("azimuths", ["", "--azimuths 8", "--azimuths 90deg"])
def test_the_flags_of_cover_suit_its_cameras_in_a_schedule(azimuths):
    Path("targets.csv").write_text("x,y\n5,0\n-5,0\n")
    Path("plan.csv").write_text("id,x,y,azimuth,sensor\na,0,0,90,new\na,0,0,270,existing\n")
    command = f"lifetime targets.csv --sites plan.csv --radius 6 --fov 40 {azimuths}"
    assert seen_by(command) == [["a-1"], ["a-2"]]

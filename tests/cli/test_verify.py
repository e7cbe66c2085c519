"""`sensorjax verify`, on plans that we saved, plans that were altered, and other people's lists."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from sensorjax import io

FILES = {
    "targets.csv": "id,x,y,people\nt1,0,0,1\nt2,10,0,1\nt3,20,0,1\nfar,500,0,97\n",
    "sites.csv": "id,x,y,price,reach\n007,0,1,5,3\n=1+1,10,1,1,11\nMain St,20,1,5,3\nd,500,1,2,3\n",
    "old.csv": "id,x,y\nmast,500,2\n",
    "barred.csv": "x,y\n10,1\n",
    "types.csv": "name,radius,cost\nsmall,3,1\nbig,11,2\n",
    "walks.csv": "site,target,distance\n007,t1,1\n007,t2,1\n007,t3,1\nd,far,1\n",
    "fiji.csv": "name,lon,lat\na,179.9999,-17\nb,-179.9999,-17\nc,179,-17\n",
    "park.geojson": shapely.to_geojson(shapely.box(10, 50, 10.002, 50.001)),
}
COVER = "cover targets.csv --sites sites.csv --radius 11"
LIFETIME = "lifetime targets.csv --sites sites.csv --radius 25 --battery price --method exact"
BREACH = "breach targets.csv --sites sites.csv --radius 11 --bandwidth 2 --method exact"
AGAINST = "targets.csv --sites sites.csv --radius 11"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    (tmp_path / "work").mkdir()
    monkeypatch.chdir(tmp_path / "work")
    for name, text in FILES.items():
        Path(name).write_text(text)


@pytest.fixture
def save(cli):
    def run(words, name="plan.json"):
        method = () if "--method" in words else ("--method", "greedy")
        status, out, _ = cli(*words.split(), *method, "--out", name, "--json")
        assert status == 0
        return json.loads(out)

    return run


@pytest.fixture
def verify(cli):
    def run(words):
        status, out, err = cli("verify", *words.split(), "--json")
        assert status in (0, 1), err
        record = json.loads(out)
        assert record["valid"] == (status == 0) == (not record["faults"])
        return record

    return run


def edit(change, name="plan.json"):
    plan = json.loads(Path(name).read_text())
    change(plan)
    Path(name).write_text(json.dumps(plan))


@pytest.mark.parametrize(
    "words",
    [
        COVER,
        "cover targets.csv --radius 10",
        "cover targets.csv --sites sites.csv --radius reach --cost price",
        f"{COVER} --existing old.csv --forbidden barred.csv --separation 5",
        f"{COVER} -q 2 --site-limit 2",
        f"{COVER} --distances walks.csv",
        "cover targets.csv --sites sites.csv --sensors types.csv",
        "cover targets.csv --sensor name=a,heat=11 --sensor name=b,sound=1 --site-limit 2",
        "maxcover targets.csv --sites sites.csv --radius 11 --budget 1 --weight people",
        "cover fiji.csv --radius 50m",
        f"{COVER} --method gradient",
        "cover park.geojson --radius 60m --spacing 40m",
        "maxcover park.geojson --radius 40m --spacing 40m --budget 2",
        LIFETIME,
        f"{LIFETIME} --disjoint",
        f"{BREACH} --goal worst --weight people",
    ],
)
def test_what_was_saved_is_valid(save, verify, words):
    objective = pytest.approx(save(words)["objective"])
    record = verify("plan.json")
    assert (record["faults"], record["objective"]) == ([], objective)
    command, rest = re.sub(r"--(spacing|method) \w+", "", words).split(maxsplit=1)
    for name in ("plan.csv", "plan.geojson")[: 1 + ("fiji" in words or "park" in words)]:
        save(words, name)
        record = verify(f"{name} {rest} --problem {command}")
        assert (record["faults"], record["objective"]) == ([], objective)


@pytest.mark.parametrize(
    ("words", "cost"),
    [("targets.csv --radius 6 --existing old.csv", 2), ("fiji.csv --radius 15m", 2)],
)
def test_a_refined_plan_is_valid(save, verify, words, cost):
    saved = save(f"cover {words} --refine")
    assert saved["cost"] == cost < saved["fixed_sites_cost"]
    assert verify("plan.json")["cost"] == cost


def test_flags_override_the_plans_settings(cli, save, verify):
    save(COVER)
    assert verify("plan.json --radius 3 targets.csv")["uncovered"] == ["t1", "t3"]
    assert verify("targets.csv plan.json")["valid"]
    status, out, _ = cli("verify", "plan.json", "--radius", 3, "--plot", "gaps.svg")
    assert status == 1
    assert "Too few sensors see targets t1, t3." in out
    assert "Uncovered (2)" in Path("gaps.svg").read_text()
    assert "sites =1+1 and d stand closer" in verify("plan.json --separation 1km")["faults"][0]
    assert "forbidden at site =1+1" in verify("plan.json --forbidden barred.csv")["faults"][0]
    assert "over the budget" in verify("plan.json --budget 1")["faults"][0]
    assert verify("plan.json --cost price")["cost"] == 3


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        (lambda plan: plan["sensors"].pop(), "see target far"),
        (lambda plan: plan["sensors"][1].update(position=[501, 0]), "at no site of"),
        (lambda plan: plan["sensors"].append(plan["sensors"][1]), "than allowed at site d"),
        (lambda plan: plan["sensors"][1].update(existing=True), "cost is 1, not 2"),
        (lambda plan: plan.update(objective=1), "objective is 2, not 1"),
        (lambda plan: plan.update(bound=3), "bound 3 is passed"),
        (lambda plan: plan.update(bound=1), "does not prove it"),
    ],
)
def test_an_altered_plan_is_caught(save, verify, change, fault):
    save(COVER)
    edit(change)
    assert fault in " ".join(verify("plan.json")["faults"])


def test_figures_are_compared_only_for_the_problem_that_was_saved(save, verify):
    save("maxcover targets.csv --radius 10 --budget 1")
    fewer = FILES["targets.csv"].replace("t1,0,0,1\n", "")
    Path("other.csv").write_text(fewer)
    record = verify("plan.json other.csv")
    assert (record["valid"], record["objective"]) == (True, 2)
    Path("targets.csv").write_text(fewer)
    assert "The objective is 2, not 3." in verify("plan.json other.csv")["faults"]


def test_a_hole_in_a_region_is_named(save, verify):
    save("cover park.geojson --radius 60m --spacing 40m")
    edit(lambda plan: plan["sensors"].pop())
    record = verify("plan.json")
    assert "see the point (10.00" in record["faults"][0]
    assert 0 < record["share"] < 1


def test_a_plan_travels_with_or_without_its_files(cli, save, verify, monkeypatch):
    Path("out").mkdir()
    save("cover targets.csv --sites sites.csv --radius reach --cost price", "out/plan.json")
    monkeypatch.chdir("..")
    shutil.move("work", "moved")
    assert verify("moved/out/plan.json")["notes"] == []
    shutil.move("moved/out/plan.json", "alone.json")
    assert "name it after the plan" in cli("verify", "alone.json")[2]
    record = verify("alone.json moved/targets.csv")
    assert (record["valid"], record["cost"], len(record["notes"])) == (True, 3, 1)


@pytest.mark.parametrize(
    "text",
    [
        "007\nMain St\nd\n",
        '\ufeff"007"\r\n\r\nMain St\r\nd',
        "Our choice\nSite ID\n007\nMain St\nd\n",
        "id;remark\n007;a\nMain St;b\nd;c\n",
        '["007", "Main St", "d"]',
        '{"selected": ["007", "Main St", "d"], "objective": 3}',
        "0 1\n20 1\n500 1\n",
        "name,x,y\np,0,1\nq,20,1\nr,500,1\n",
        "id x y\np 0 1\nq 20 1\nr 500 1\n",
    ],
)
def test_lists_from_elsewhere(verify, text):
    Path("list.txt").write_text(text, encoding="utf-8", newline="")
    record = verify(
        f"list.txt {AGAINST} --cost price" if "obj" not in text else f"list.txt {AGAINST}"
    )
    assert (record["valid"], record["cost"]) == (True, 3 if "obj" in text else 12)
    assert verify("list.txt targets.csv --sites sites.csv --radius 3")["uncovered"] == ["t2"]


def test_points_need_no_sites_and_existing_sensors_count(verify):
    Path("list.csv").write_text("x,y\n10,3\n")
    assert verify("list.csv targets.csv --radius 11")["uncovered"] == ["far"]
    record = verify("list.csv targets.csv --radius 11 --existing old.csv --forbidden barred.csv")
    assert (record["valid"], record["sensors"], record["cost"]) == (True, 2, 1)
    assert verify("list.csv targets.csv --radius 11 --weight people")["share"] == 0.03


def test_a_projection_in_feet_survives(save, verify):
    points = [{"geometry": {"type": "Point", "coordinates": [x, 2e5]}} for x in (1e6, 1e6 + 900)]
    Path("city.geojson").write_text(json.dumps({"crs": "EPSG:2263", "features": points}))
    for name in ("plan.json", "plan.csv"):
        save("cover city.geojson --radius 1000ft", name)
        assert verify(f"{name} city.geojson --radius 1000ft")["valid"]
        assert not verify(f"{name} city.geojson --radius 800ft")["valid"]


def test_faults_in_json_show_control_characters_as_the_summary_does(verify):
    Path("odd.csv").write_text("id,x,y\na\x1bb,900,0\n")
    Path("one.txt").write_text("007\n")
    found = verify("one.txt odd.csv --sites sites.csv --radius 11")
    assert found["faults"] == ["Too few sensors see target a\\x1bb."]
    assert found["uncovered"] == ["a\x1bb"]


def test_altered_timetables(save, verify):
    save(LIFETIME)
    assert verify("plan.json --battery 0.1")["faults"][0].startswith("Sensor ")
    edit(lambda plan: plan["slots"][0]["sensors"].remove("d"))
    assert verify("plan.json")["faults"] == ["In slot 1, too few sensors see target far."]
    Path("turns.csv").write_text("slot,sensor\n1,007\n1,=1+1\n2,Main St\n")
    assert verify(f"turns.csv {AGAINST} --bandwidth 2")["faults"] == ["Site d is in no slot."]


@pytest.mark.parametrize("command", [LIFETIME, BREACH])
@pytest.mark.parametrize("duration", [0, -1])
def test_a_slot_that_lasts_no_time_is_counted(save, verify, command, duration):
    save(command)
    listed = verify("plan.json")["slots"]
    edit(lambda plan: plan["slots"][0].update(duration=duration))
    assert verify("plan.json")["slots"] == listed


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        ('{"format": "sensorjax-plan", "format_version": 2}', AGAINST, "Upgrade sensorjax"),
        ('{"format": "sensorjax-schedule", "format_version": 9}', AGAINST, "version 9"),
        ('{"format": "other"}', AGAINST, "no plan of sensorjax"),
        ('{"format": "sensorjax-plan", "format_version": 1, "sens', AGAINST, "not valid JSON"),
        ('{"sensors": [{"position": [0, NaN]}]}', AGAINST, "sensor 1: a coordinate"),
        ('{"sensors": [{"position": [0, 91]}], "geographic": true}', AGAINST, "latitude 91"),
        ('{"sensors": [], "settings": {"budget": "-1"}}', AGAINST, "settings: argument --budget"),
        ('{"sensors": [], "settings": {"plot": "x.png"}}', AGAINST, "'plot' is no setting"),
        ('{"a":' * 99, AGAINST, "levels of nesting"),
        ("007\n7\n", AGAINST, "row 2: sites.csv has no site with the id '7'"),
        ("lon,lat\n1,2\n", AGAINST, "in degrees"),
        ("", AGAINST, "is empty"),
        ("007\n", "", "TARGETS is missing"),
        ("007\n", "targets.csv --sites sites.csv", "--radius is missing"),
        ("007\n", "park.geojson --radius 5", "with --sites"),
        ("007\n", f"{AGAINST} --battery 2", "no rule of cover"),
        ("007\n", f"{AGAINST} --problem breach", "not for breach"),
        ("007\n", "targets.csv --sites sites.csv --sensors types.csv", "sensor_type among"),
        ("slot,sensor,duration\n1,d,1\n1,007,2\n", AGAINST, "row 3, column 'duration'"),
    ],
)
def test_bad_input(cli, text, flags, message):
    Path("bad.txt").write_text(text)
    status, out, err = cli("verify", "bad.txt", *flags.split())
    assert (status, out) == (2, "")
    assert message in err


JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.sampled_from(["", "7", "é\0"]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.just("q"), inner),
    max_leaves=5,
)
MEMBERS = ("format", "format_version", "status", "objective", "geographic", "crs", "sensors")
OF_SENSOR = ("id", "position", "type", "existing", "columns")


@given(st.sampled_from((*MEMBERS, *OF_SENSOR, "slots", "settings")), JSON)
def test_any_damage_is_read_or_reported(name, value):
    sites = io.read_points("sites.csv")
    io.write_placement("plan.json", sites, np.array([[1], [0], [2], [0]]))
    assert io.read_plan("plan.json").ids == ("007", "Main St", "Main St")
    edit(lambda plan: (plan["sensors"][0] if name in OF_SENSOR else plan).update({name: value}))
    try:
        plan = io.read_plan("plan.json")
    except io.InputError as error:
        assert str(error).startswith("plan.json")
    else:
        assert plan.sites is None or np.isfinite(plan.sites.coordinates).all()


def test_a_file_that_only_the_plan_names_is_not_overwritten(cli, save):
    save(COVER)
    status, _, error = cli("verify", "plan.json", "--targets-out", "targets.csv")
    assert status == 2 and "would overwrite the targets" in error
    assert Path("targets.csv").read_text() == FILES["targets.csv"]

"""`sensorjax breach`, and the timetables that both scheduling commands write."""

import csv
import json

import numpy as np
import pytest

from sensorjax import io


@pytest.fixture
def files(tmp_path):
    (tmp_path / "targets.csv").write_text("id,x,y,worth\ngate,0,0,1\nroof,10,0,5\n")
    (tmp_path / "sites.csv").write_text("id,x,y\n007,0,1\n=1+1,0,2\nc,10,1\nd,10,2\ne,10,3\n")
    return "breach", tmp_path / "targets.csv", "--sites", tmp_path / "sites.csv", "--radius", 3


@pytest.mark.parametrize("method", ["auto", "elimination", "relaxation", "search", "exact"])
def test_json(cli, files, method):
    status, out, _ = cli(*files, "--bandwidth", 2, "--method", method, "--json")
    record = json.loads(out)
    assert (status, record["bound"]) == (0, 1)
    slots = [set(slot["sensors"]) for slot in record["slots"]]
    assert sorted(name for slot in slots for name in slot) == ["007", "=1+1", "c", "d", "e"]
    unseen = [not slot & group for slot in slots for group in ({"007", "=1+1"}, {"c", "d", "e"})]
    assert record["objective"] == sum(unseen)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--bandwidth", 2], "Optimal: a total breach of 1, with 3 slots of at most 2 sensors."),
        (["--bandwidth", 1, "--weight", "worth"], "total breach of 13"),
        (["--bandwidth", 1, "--weight", "worth", "--goal", "worst"], "5 in the worst slot"),
        (["--bandwidth", 1, "--goal", "longest"], "longest breach of 2"),
        (["--bandwidth", 2, "--full-slots"], "in no slot: site"),
        (["--bandwidth", 1], "Slot 5, for 1: "),
    ],
)
def test_summary(cli, files, flags, words):
    status, out, _ = cli(*files, *flags)
    assert status == 0
    assert words in out


def test_timetables(cli, files, tmp_path):
    assert cli(*files, "--bandwidth", 2, "--out", tmp_path / "out.csv")[0] == 0
    assert cli(*files, "--bandwidth", 2, "--out", tmp_path / "out.json")[0] == 0
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    plan = json.loads((tmp_path / "out.json").read_text())
    assert (plan["format"], plan["settings"]["bandwidth"]) == ("sensorjax-schedule", 2)
    assert "'=1+1" in [row["sensor"] for row in rows]
    assert [(float(row["start"]), row["sensor"].lstrip("'")) for row in rows] == [
        (slot["start"], name) for slot in plan["slots"] for name in slot["sensors"]
    ]


def test_no_schedule_writes_nothing(cli, files, tmp_path):
    flags = ("--radius", 0.5, "--bandwidth", 2, "--goal", "longest", "--out", tmp_path / "out.csv")
    status, out, err = cli(*files, *flags, "--json")
    record = json.loads(out)
    assert (status, record["objective"], record["slots"]) == (1, None, [])
    assert "targets gate, roof" in err
    assert not (tmp_path / "out.csv").exists()


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ([], "--bandwidth"),
        (["--bandwidth", 0], "bandwidth is 0"),
        (["--bandwidth", 2, "--weight", "price"], "price"),
        (["--bandwidth", 2, "--out", "plan.geojson"], ".csv or .json"),
    ],
)
def test_bad_input(cli, files, flags, words):
    status, _, err = cli(*files, *flags)
    assert status == 2
    assert words in err


def test_a_region(cli, tmp_path):
    ring = [[0, 50], [0.002, 50], [0.002, 50.001], [0, 50.001], [0, 50]]
    (park := tmp_path / "park.geojson").write_text(
        json.dumps({"type": "Polygon", "coordinates": [ring]})
    )
    (sites := tmp_path / "sites.csv").write_text(
        "lon,lat\n" + "0.0005,50.0005\n0.0015,50.0005\n" * 2
    )
    status, out, _ = cli("breach", park, "--sites", sites, "--radius", "70m", "--bandwidth", 2)
    assert status == 0
    assert "Every slot sees everything" in out
    status, _, err = cli("breach", park, "--radius", "70m", "--bandwidth", 2)
    assert status == 2
    assert "--sites" in err


def test_a_timetable_skips_padding_and_keeps_an_idle_slot(tmp_path):
    active = np.array([[1, 1], [1, 0], [0, 0], [0, 1]], bool)
    io.write_timetable(tmp_path / "out.csv", ["a", "b"], active, np.array([0.5, 0, 2, 1]))
    assert (tmp_path / "out.csv").read_text().splitlines() == [
        "slot,start,end,duration,sensor",
        "1,0.0,0.5,0.5,a",
        "1,0.0,0.5,0.5,b",
        "2,0.5,2.5,2.0,",
        "3,2.5,3.5,1.0,b",
    ]
    with pytest.raises(ValueError, match=r"\.csv or \.json"):
        io.write_timetable(tmp_path / "out.txt", ["a", "b"], active, np.ones(4))
    with pytest.raises(ValueError, match="active has shape"):
        io.write_timetable(tmp_path / "out.csv", ["a"], active, np.ones(4))

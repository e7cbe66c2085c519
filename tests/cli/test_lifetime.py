"""`sensorjax lifetime`."""

import csv
import json

import pytest

from sensorjax.cli.catalogue import LIFETIME


@pytest.fixture
def files(tmp_path):
    """The paper's example: a sensor between each two targets, and one in the middle."""
    targets, sites = tmp_path / "targets.csv", tmp_path / "sites.csv"
    targets.write_text("id,x,y\nwest,0,0\neast,10,0\nnorth,5,8.66\n")
    sites.write_text("id,x,y,hours\na,5,0,2\nb,7.5,4.33,2\nc,2.5,4.33,2\nd,5,2.89,10\n")
    return "lifetime", targets, "--sites", sites, "--radius", 6


@pytest.mark.parametrize("method", LIFETIME.methods)
def test_every_method(cli, files, method):
    status, out, _ = cli(*files, "--method", method, "--json")
    record = json.loads(out)
    assert status == 0
    assert 2 <= record["objective"] <= 2.5 + 1e-9 <= record["bound"] + 2e-9
    assert sum(slot["duration"] for slot in record["slots"]) == pytest.approx(record["objective"])


@pytest.mark.parametrize(
    ("flags", "lifetime"),
    [
        (["--disjoint"], 2),
        (["-q", 2], 4 / 3),
        (["--share", "50%"], 6),
        (["--method", "critical-target", "--granularity", 1], 2),
    ],
)
def test_rules(cli, files, flags, lifetime):
    assert json.loads(cli(*files, *flags, "--json")[1])["objective"] == pytest.approx(lifetime)


def test_the_timetable_spends_each_battery(cli, files, tmp_path):
    status, out, _ = cli(*files, "--battery", "hours", "--out", tmp_path / "rota.csv")
    assert status == 0
    assert out.startswith("Optimal: a lifetime of 13,")
    with open(tmp_path / "rota.csv", newline="") as file:
        rows = list(csv.DictReader(file))
    awake = [sum(float(r["duration"]) for r in rows if r["sensor"] == name) for name in "abcd"]
    assert awake == pytest.approx([2, 2, 2, 10])


def test_an_unseen_target_is_named(cli, files, tmp_path):
    status, out, _ = cli(*files[:-1], 2, "--out", tmp_path / "rota.csv")
    assert status == 1
    assert "the lifetime is 0" in out
    assert "west, east, north" in out
    assert not (tmp_path / "rota.csv").exists()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--battery", "volts"], "volts"),
        (["--share", "90"], "0.9 for 90%"),
        (["--tolerance", 0.1], "--method iterated-lp"),
        (["-q", 0], "nothing has to be seen"),
        (["--out", "rota.geojson"], ".csv or .json"),
    ],
)
def test_bad_input(cli, files, flags, message):
    status, out, err = cli(*files, *flags)
    assert (status, out) == (2, "")
    assert message in err

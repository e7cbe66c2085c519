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


@pytest.mark.parametrize(
    ("flags", "lifetime", "unit"),
    [
        ("--battery 8760h", 21_900, "h"),
        ("--battery 2 years", 5, "years"),
        ("--battery 48h --schedule-unit days", 5, "days"),
        ("--battery life_days", 5, "days"),
        ("--battery mixed", 5, "h"),
        ("--battery 2h --method critical-target --granularity 120min", 4, "h"),
    ],
)
def test_a_battery_may_have_a_unit(cli, files, tmp_path, flags, lifetime, unit):
    rows = ["a,5,0,2,2h", "b,7.5,4.33,2,120 min", "c,2.5,4.33,2,7200s", "d,5,2.89,2,2 hours"]
    (tmp_path / "sites.csv").write_text("\n".join(["id,x,y,life_days,mixed", *rows]))
    record = json.loads(cli(*files, *flags.split(), "--json")[1])
    assert (record["objective"], record["schedule_unit"]) == (pytest.approx(lifetime), unit)


def test_a_timetable_is_checked_in_its_own_unit(cli, files, tmp_path):
    rota = tmp_path / "rota.json"
    assert "Times are in h." in cli(*files, "--battery", "48h", "--out", rota)[1]
    assert cli("verify", rota, "--battery", "2days")[0] == 0
    assert cli("verify", rota, "--battery", "48min")[0] == 1
    assert "'km' is no unit of time" in cli(*files, "--battery", "48km")[2]


def test_targets_out_of_reach_can_be_left_out(cli, files, tmp_path):
    with open(tmp_path / "targets.csv", "a") as file:
        file.write("moon,900,0\n")
    assert cli(*files)[0] == 1
    status, out, _ = cli(*files, "--share", "reachable", "--out", tmp_path / "rota.json")
    assert status == 0 and "a lifetime of 2.5" in out and "leaves out 1 target" in out
    status, out, _ = cli("verify", tmp_path / "rota.json", "--report", tmp_path / "rota.html")
    assert status == 0 and "leaves out 1 target" in out


@pytest.mark.parametrize("header", ["battery (W)", "battery (mA h)", "energy_W_h"])
def test_an_electrical_unit_is_no_time(cli, files, tmp_path, header):
    (tmp_path / "sites.csv").write_text(f"x,y,{header}\n5,2.89,2\n")
    record = json.loads(cli(*files, "--battery", header, "--json")[1])
    assert "schedule_unit" not in record


def test_any_column_may_hold_the_ids_and_any_number_the_battery(cli, files, tmp_path):
    rows = ["a,5,2.89,2 USD", "b,5,2.89,3 USD"]
    (tmp_path / "sites.csv").write_text("\n".join(["sensor_type,x,y,credit", *rows]))
    summary = cli(*files, "--battery", "credit", "--id", "sensor_type")[1]
    assert "for 2: a." in summary and "for 3: b." in summary

"""Plans with the members that 0.3.0 added still open. `commands.txt` has what made them."""

import json
import shutil
from pathlib import Path

import pytest

import sensorjax as sj

pytestmark = pytest.mark.quick


@pytest.fixture(autouse=True)
def stored(tmp_path, monkeypatch):
    samples = Path(__file__).with_name("stored") / "version-0.3.0"
    monkeypatch.chdir(shutil.copytree(samples, tmp_path / "stored"))


@pytest.mark.parametrize(
    ("name", "objective"),
    [
        ("joined.json", 3),
        ("north.json", 3),
        ("north.gpkg", 3),
        ("caveats.json", 3),
        ("days.json", 8),
    ],
)
def test_a_saved_answer_is_still_valid(cli, name, objective):
    status, out, errors = cli("verify", name, "--json")
    assert status == 0, out + errors
    assert json.loads(out)["objective"] == objective


def test_each_file_of_a_repeated_flag_is_kept():
    assert sj.io.read_plan("joined.json").settings["forbidden"] == ["barred.csv", "also_barred.csv"]

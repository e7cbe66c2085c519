"""What 0.2.0 stored still opens, and what it saw is still seen. The samples are never rewritten.

`commands.txt` lists the commands that made the plans, and `objectives.json` has what each printed.
"""

import dataclasses
import json
import shlex
import shutil
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest

import sensorjax as sj
from tests.geometry.ways_of_seeing import answers

STORED = Path(__file__).with_name("stored") / "release-0.2.0"
OBJECTIVES = json.loads((STORED / "objectives.json").read_text())
COMMANDS = {
    line.split()[-1]: shlex.split(line)
    for line in (STORED / "commands.txt").read_text().splitlines()
}
KEEP_THEIR_SETTINGS = (".json", ".gpkg")
# What refining finds depends on the time that it gets.
REPEATABLE = [
    name for name, words in COMMANDS.items() if name.endswith(".json") and "--refine" not in words
]
# The radius of an area is found to a millionth.
PRECISION = 3e-6


@pytest.fixture(autouse=True)
def stored(tmp_path, monkeypatch):
    folder = shutil.copytree(STORED, tmp_path / "stored")
    monkeypatch.chdir(folder)
    monkeypatch.syspath_prepend(folder)


def test_each_way_of_seeing_sees_the_same():
    found = answers()
    with np.load("covers.npz") as released:
        assert found.keys() == set(released)
        for name, value in found.items():
            # Among walls on the Earth, 0.2.0 bent shapes' edges by a fraction of a millimetre.
            is_corrected = name.endswith(("segments-earth", "blocks-earth"))
            tolerance = 1e-5 if is_corrected else 1e-8
            np.testing.assert_allclose(value, released[name], rtol=tolerance, err_msg=name)


@pytest.mark.parametrize("name", COMMANDS)
def test_a_saved_answer_is_still_valid(cli, name):
    rules = [] if name.endswith(KEEP_THEIR_SETTINGS) else COMMANDS[name][1:-2]
    status, out, errors = cli("verify", name, *rules, "--json")
    assert status == 0, out + errors
    assert json.loads(out)["objective"] == pytest.approx(OBJECTIVES[name], rel=PRECISION)


@pytest.mark.parametrize("name", REPEATABLE)
def test_a_command_saves_the_same_settings_and_optimum(cli, name):
    released = json.loads(Path(name).read_text())
    assert cli(*COMMANDS[name])[0] == 0
    saved = json.loads(Path(name).read_text())
    assert saved["objective"] == pytest.approx(released["objective"], rel=PRECISION)
    assert released["settings"].items() <= saved["settings"].items()
    assert released.keys() <= saved.keys()


def _spec(name):
    if name != "own":
        return sj.sweep.Spec.read(f"{name}.toml")
    import own

    return own.spec()


@pytest.mark.parametrize("name", ["cameras", "region", "breach", "own"])
def test_a_sweep_is_replayed_and_grown(name):
    spec = _spec(name)
    folder = f"sweep-{name}"
    before = pq.read_table(folder).to_pylist()
    assert sj.sweep.summarise(folder).rows == len(before)
    for row in before:
        if row["trial"] == 0:
            _, solution = sj.sweep.replay(folder, row, spec=spec)
            assert solution.objective == pytest.approx(row["objective"], rel=PRECISION)

    sj.sweep.run(dataclasses.replace(spec, trials=spec.trials + 1), folder, progress=False)
    after = pq.read_table(folder).to_pylist()
    assert all(row in after for row in before)
    assert {row["trial"] for row in after if row not in before} == {spec.trials}

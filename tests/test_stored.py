"""Files in every released format still open, whole. Those in `stored/` are never rewritten."""

import dataclasses
import json
import shutil
from pathlib import Path

import geopandas
import pyarrow.parquet as pq
import pytest

import sensorjax as sj

pytestmark = pytest.mark.quick


# Format 2 is that of a grown sweep, which tests/sweep/test_growth.py opens.
@pytest.fixture(autouse=True, params=[Path(__file__).with_name("stored") / "format-1"], ids=["1"])
def stored(request, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(request.param, tmp_path / "stored"))


@pytest.mark.parametrize(
    ("name", "objective"), [("cover", 3), ("maxcover", 38), ("lifetime", 6), ("breach", 6)]
)
def test_a_saved_answer_is_checked_by_its_own_settings(cli, name, objective):
    status, out, _ = cli("verify", f"{name}.json", "--json")
    verdict = json.loads(out)
    assert (status, verdict["problem"], verdict["objective"]) == (0, name, objective)


def test_saved_sensors_and_turns_are_read():
    plan, turns = sj.io.read_plan("maxcover.json"), sj.io.read_plan("lifetime.json")
    assert list(zip(plan.ids, plan.types, strict=True)) == [("007", "small"), ("gate", "small")]
    assert list(turns.ids) == ["mast", "gate", "007", "gate", "007", "Main St"]
    assert (list(turns.slot), list(turns.duration)) == ([0, 0, 1, 1, 2, 2], [1, 1, 4])


def test_a_sweep_is_summarised_and_extended(cli):
    before = pq.read_table("sweep").to_pylist()
    assert sj.sweep.summarise("sweep").rows == len(before) == 12
    spec = Path("spec.toml")
    spec.write_text(spec.read_text().replace("trials = 4", "trials = 5"))
    assert cli("sweep", spec, "--out", "sweep", "--quiet")[0] == 0
    after = pq.read_table("sweep").to_pylist()
    assert [row["trial"] for row in after if row not in before] == [4, 4] and len(after) == 14


def test_a_stored_row_still_names_its_instance():
    spec = sj.sweep.Spec.read("sweep")
    rows = [row for row in pq.read_table("sweep").to_pylist() if row["status"] == "optimal"]
    assert len(rows) == 8
    for row in rows:
        plan = sj.solve(spec.instance(row["trial"], row), sj.Exact())
        assert plan.objective == row["objective"]


@pytest.mark.parametrize("exact", ["exact", sj.Exact(), sj.Exact(backend="highs")], ids=str)
def test_each_way_to_name_exact_resumes_a_sweep(exact):
    methods = ["greedy", {"name": exact, "trials": 3}]
    sj.sweep.run(dataclasses.replace(sj.sweep.Spec.read("sweep"), methods=methods), "sweep")
    labels = pq.read_table("sweep")["method"].to_pylist()
    assert (labels.count("exact"), len(labels)) == (6, 14)


def test_a_timetable_that_numbered_the_rows_of_its_sites(cli):
    Path("targets.csv").write_text("x,y\n0,0\n")
    Path("turns.csv").write_text("slot,duration,id\n1,1,1\n")
    Path("named.csv").write_text("nom,x,y\nloin,90,0\nici,0,0\n")
    places = geopandas.points_from_xy([90, 0], [0, 0], crs=32630)
    geopandas.GeoDataFrame(geometry=places).to_file("keyless.gpkg")
    geopandas.GeoDataFrame(geometry=places[1:]).to_file("targets.gpkg")
    for targets, sites in [("targets.csv", "named.csv"), ("targets.gpkg", "keyless.gpkg")]:
        assert cli("verify", "turns.csv", targets, "--sites", sites, "--radius", 5)[0] == 0

"""Every problem, rule and way of seeing, in a sweep."""

import numpy as np
import pytest
import shapely

import sensorjax as sj
from sensorjax.sweep import Spec
from sensorjax.sweep.engines.runner import Runner
from tests.sweep.helpers import FIELD, small, sorted_rows, worked_out
from tests.sweep.test_rows import assert_as_solved

POINTS = {"sites": 12, "targets": 20, "size": 50}
WALLED = POINTS | {"radius": 30, "walls": 4, "wall_length": 20}


def test_walls_cameras_and_zones_share_one_kernel():
    problem = {"name": "max-coverage", "budget": 4, "limits": [[[0, 1, 2, 3, 4, 5], 1]]}
    vary = {"fov": [60, 150], "wall_length": [1, 40]}
    spec = small(problem=problem, field=WALLED | {"azimuths": 3}, vary=vary, methods=["exact"])
    runner = Runner(spec._design)
    rows = worked_out(spec, runner)
    assert runner.plan(0).kernel_of.tolist() == [0] * 4
    assert_as_solved(spec, rows, sj.Exact())
    seen = np.reshape([row["objective"] for row in rows], (-1, 2, 2)).sum(0)
    assert (seen[0] < seen[1]).all() and (seen[:, 1] < seen[:, 0]).all()


@pytest.mark.quick
def test_random_walls_are_as_documented():
    spec = small(field=WALLED, vary={"walls": [0, 3, 300]})
    none, few, many = (spec.instance(1, walls=count).field for count in (0, 3, 300))
    assert none.sensing.obstacles.segments is None
    assert np.array_equal(none.sites, small().instance(1).field.sites)
    ends = many.sensing.obstacles.segments
    assert np.array_equal(few.sensing.obstacles.segments, ends[:3])
    step, middles = ends[:, 1] - ends[:, 0], ends.mean(1)
    assert np.hypot(*step.T) == pytest.approx(20)
    assert middles.min() >= 0 and middles.max() <= 50 and abs(middles.mean() - 25) < 2
    assert np.histogram(np.arctan2(step[:, 1], step[:, 0]), 4, (0, np.pi))[0].min() > 55
    walls = shapely.MultiLineString(ends[:3].tolist())
    clear = [
        [not shapely.LineString([s, t]).crosses(walls) for s in few.sites] for t in few.targets
    ]
    assert np.array_equal(few.covers.to_dense(), none.covers.to_dense() & clear)


@pytest.mark.parametrize(
    ("problem", "field", "vary"),
    [
        ({"name": "min-radius"}, POINTS, {"budget": [2, 4]}),
        ({"name": "min-impact", "undetected": 80}, WALLED, {"budget": [2, 4]}),
        ("min-cost", FIELD, {"share": [0.5, 0.8]}),
        ({"name": "max-coverage", "budget": 3}, FIELD, {"serves": [2, 5]}),
        ({"name": "max-coverage", "budget": 3, "base": [[0, 0]]}, FIELD, {"radio_range": [9, 40]}),
        ("max-lifetime", POINTS | {"targets": 2, "azimuths": "random"}, {"fov": [90, 300]}),
        ("min-cost", {"shape": 4, "radius": 3, "wall_length": 2}, {"walls": [0, 6]}),
        (
            {"name": "max-coverage", "budget": 1},
            {"region": 9, "sites": 4, "walls": 2, "wall_length": 3, "azimuths": 2},
            {"fov": [45, 180]},
        ),
    ],
)
def test_a_folder_of_each_kind_is_summarised_and_replayed(problem, field, vary, run, tmp_path):
    methods = [{"name": "exact", "host": "walls" in vary}]
    run(Spec(problem=problem, methods=methods, trials=2, field=field, vary=vary), tmp_path)
    rows = sorted_rows(tmp_path)
    assert {row["status"] for row in rows} == {"optimal"}
    assert len(set(sj.sweep.summarise(tmp_path).means["mean"].to_pylist())) == 2
    assert_as_solved(Spec.read(tmp_path), rows[:1], sj.Exact())
    assert sj.verify(*sj.sweep.replay(tmp_path, rows[-1])).objective == pytest.approx(
        rows[-1]["objective"]
    )


@pytest.mark.parametrize("problem", ["min-radius", {"name": "max-coverage", "serves": 3}])
def test_a_problem_that_is_never_traced_runs_on_the_host_unremarked(problem, run, tmp_path, caplog):
    def first(problem, key):
        return np.array([0, 1])

    field, methods = FIELD | {"radius": 90}, ["greedy", first]
    run(
        spec := small(problem=problem, field=field, vary={"budget": [2]}, methods=methods), tmp_path
    )
    assert not caplog.text
    for row in sorted_rows(tmp_path):
        method = first if row["method"] == "first" else sj.Greedy()
        assert_as_solved(spec, [row], method, ("objective", "cost"))


def test_a_camera_is_recorded_with_its_wedge(run, tmp_path):
    def spec(fov):
        return small(field=POINTS | {"sensors": [sj.Sensor(radius=20, fov=fov, azimuths=2)]})

    run(spec(90), tmp_path)
    assert_as_solved(Spec.read(tmp_path), sorted_rows(tmp_path), sj.Greedy())
    with pytest.raises(ValueError, match="different sweep"):
        run(spec(91), tmp_path)


@pytest.mark.parametrize(
    ("field", "message"),
    [
        (FIELD | {"walls": 3}, "wall_length is missing"),
        (FIELD | {"wall_length": 3}, "set walls to how many"),
        (WALLED | {"walls": -1}, "walls is -1"),
        (FIELD | {"azimuths": 4}, "give fov too"),
        (FIELD | {"fov": 90, "azimuths": "north"}, "choose from 'random'"),
        (POINTS | {"fov": 90, "sensors": [{"radius": 3}]}, "belong to each type"),
        (POINTS, "radius is missing"),
        ({"region": 9, "sites": 4}, "radius is missing"),
        ({"region": 9, "sites": 4, "spacing": 1, "walls": 1, "wall_length": 1}, "has no walls"),
    ],
)
def test_a_setting_that_cannot_be_honoured_is_refused(field, message, run, tmp_path):
    with pytest.raises(ValueError, match=message):
        run(small(field=field), tmp_path / "rows")
    assert not (tmp_path / "rows").exists()

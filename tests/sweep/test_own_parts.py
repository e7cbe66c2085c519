"""A user's own metric and filter, in the built-in generators and in a user's generator."""

import json
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import shapely

import sensorjax as sj
from sensorjax.plot.sweep import summary_figure
from sensorjax.sweep import Spec, replaying
from sensorjax.sweep.engines.padding import is_harmless
from sensorjax.sweep.engines.runner import Runner
from tests.geometry.own_parts import CityBlock, Eastward, Stretched
from tests.sweep.helpers import FIELD, TOML, contents, small, sorted_rows, table_of, worked_out
from tests.sweep.test_rows import assert_as_solved

PARTS = {"metric": CityBlock(), "filters": [Eastward()]}
WALLS = {"walls": 2, "wall_length": 3}
REGION = {"region": [6, 4], "sites": 7, "radius": 3}
BUDGET = {"name": "max-coverage", "budget": 2}
SAMPLED = "were sampled from the region"


class InNumPy(sj.Metric):
    def between(self, sites, points):
        return np.abs(sites - points).sum(-1)


class Ahead(sj.Filter):
    direction: jax.Array

    def keeps(self, sites, points):
        return jnp.tensordot(points - sites, self.direction, 1) >= 0


def batched_rows(spec):
    runner = Runner(spec._design)
    return worked_out(spec, runner), runner.plan(0).kernel_of.tolist()


@pytest.mark.parametrize(
    "field", [FIELD, {"shape": [4, 3]}, REGION | {"sample": 0.5}], ids=["points", "grid", "region"]
)
def test_each_generator_runs_them_in_one_kernel(field):
    radii = [16, 25] if field is FIELD else [2, 3]
    spec = small(
        problem=BUDGET, methods=["greedy"], field=field | PARTS | WALLS, vary={"radius": radii}
    )
    rows, kernels = batched_rows(spec)
    assert kernels == [0, 0]
    assert_as_solved(spec, rows, sj.Greedy(), ("objective", "cost"))

    drawn = spec.instance(0, rows[1]).field
    target, site = drawn.covers.to_scipy().nonzero()
    steps = drawn.targets[target] - drawn.sites[site]
    assert len(steps) and (steps[:, 0] >= 0).all() and (abs(steps).sum(1) <= radii[1]).all()


@pytest.mark.parametrize(
    "problem",
    [
        {"name": "min-cost", "share": "reachable"},
        "min-product",
        {"name": "min-radius", "budget": 3},
        {"name": "min-impact", "budget": 2, "undetected": 9},
        "max-lifetime",
        {"name": "min-breach", "bandwidth": 3},
    ],
    ids=lambda problem: problem if isinstance(problem, str) else problem["name"],
)
def test_every_problem_takes_a_sampled_region(problem, run, tmp_path):
    field = REGION | {"metric": CityBlock(), "sample": 2, "radius": 9}
    run(small(problem=problem, methods=["exact"], field=field, trials=1), tmp_path)
    (row,) = sorted_rows(tmp_path)
    assert row["status"] == "optimal"
    verdict = sj.verify(*sj.sweep.replay(tmp_path, row))
    assert verdict.ok and verdict.objective == pytest.approx(row["objective"])
    assert SAMPLED in str(sj.sweep.summarise(tmp_path))


def test_varied_parts_have_readable_labels_and_grow(run, tmp_path):
    def spec(*metrics):
        vary = {"metric": metrics, "filters": [[], [Eastward(), Ahead(np.array([0.0, 1]))]]}
        return small(problem=BUDGET, methods=methods, vary=vary, trials=1)

    methods = [{"name": name, "host": True} for name in ("greedy", first_site)]
    run(spec(None, CityBlock()), tmp_path)
    grown = spec(Stretched(2.0), None, CityBlock())
    assert run(grown, tmp_path) == 4
    rows = sorted_rows(tmp_path)
    assert {row["metric"] for row in rows} == {None, "CityBlock", "Stretched(stretch=2.0)"}
    assert {row["filters"] for row in rows} == {"[]", "Eastward + Ahead(direction=[0.0, 1.0])"}
    assert_as_solved(grown, [row for row in rows if row["method"] == "greedy"], sj.Greedy())
    problem = grown.instance(0, metric=Stretched(2.0), filters=[])
    assert problem.field.sensing.metric == Stretched(2.0)

    replaying._designs.clear()
    (row,) = sj.sweep.worst(tmp_path, "first_site", baseline="greedy", count=1)
    assert sj.sweep.replay(tmp_path, row, spec=grown)[1].objective == row["objective"]
    with pytest.raises(ValueError, match="give spec="):
        sj.sweep.replay(tmp_path, row)
    assert not sj.sweep.summarise(tmp_path).caveats


def test_exact_says_so_too_though_the_host_is_its_usual_place():
    spec = small(methods=["exact"], field=FIELD | {"metric": InNumPy()})
    assert "InNumPy.between" in Runner(spec._design).plan(0).refusal


def first_site(problem, key):
    return [0]


def test_numpy_falls_back_to_the_host_and_says_so(run, tmp_path, caplog):
    run(small(methods=["greedy"], field=FIELD | {"metric": InNumPy()}), tmp_path, chunk_size=1)
    assert caplog.text.count("runs on the host, row by row: JAX cannot trace InNumPy.between") == 1
    assert table_of(tmp_path).to_pylist() == worked_out(
        small(field=FIELD | {"metric": CityBlock()})
    )


@pytest.mark.parametrize("name", PARTS)
def test_a_field_with_a_part_is_never_padded(name):
    design = small(field=FIELD | {name: PARTS[name]}, vary={"sites": [5, 6]})._design
    assert not is_harmless(design, design.values(0))


def test_a_users_generator_may_trace_a_parts_settings(monkeypatch):
    def generator(key):
        filters = [Ahead(-jax.random.uniform(key, (2,), jnp.float32))]
        return sj.Field.random(key, **FIELD, metric=CityBlock(), filters=filters)

    monkeypatch.setattr(Runner, "on_host", None)  # a negative setting is no reason for the host
    spec = small(problem=BUDGET, methods=["greedy"], generator=generator, field={})
    rows, kernels = batched_rows(spec)
    assert kernels == [0]
    assert_as_solved(spec, rows, sj.Greedy(), ("objective", "cost"))


def walls_anywhere(key):
    walls = jax.random.uniform(key, (3, 2, 2), jnp.float32, minval=-50, maxval=50)
    return sj.Field.random(key, **FIELD, walls=walls.at[0, 0, 0].set(-1))


def north_to_the_left(key):
    sites, targets = jax.random.uniform(key, (2, 5, 2), jnp.float32)
    camera = sj.Sensor(radius=0.6, fov=120, azimuths=2, north=-40 * sites[0, 0])
    return sj.Field(sites=sites, targets=targets, sensors=[camera])


@pytest.mark.parametrize("generator", [walls_anywhere, north_to_the_left])
def test_a_users_generator_may_trace_negative_coordinates_and_angles(monkeypatch, generator):
    monkeypatch.setattr(Runner, "on_host", None)
    spec = small(problem=BUDGET, methods=["greedy"], generator=generator, field={})
    rows, kernels = batched_rows(spec)
    assert kernels == [0]
    assert_as_solved(spec, rows, sj.Greedy(), ("objective", "cost"))


def test_a_distance_that_the_host_refuses_is_an_error_in_a_batch_too():
    class Patchy(sj.Metric):
        def between(self, sites, points):
            return jnp.abs(sites - points).sum(-1) - 0.7

    field = FIELD | {"metric": Patchy()}
    rows, kernels = batched_rows(small(methods=["greedy"], field=field, trials=30))
    errors = [row["error"] for row in rows]
    assert kernels == [0] and any(errors)
    assert errors == [row["error"] for row in worked_out(small(field=field, trials=30))]


def test_a_default_spacing_that_depends_on_the_radius_is_that_of_the_host():
    field = {"region": [6, 4], "sites": 3, "metric": Stretched(1.0)}
    spec = small(problem=BUDGET, methods=["greedy"], field=field, vary={"radius": [0.2, 2, 3]})
    rows, kernels = batched_rows(spec)
    assert kernels == [0, 1, 1]
    assert_as_solved(spec, rows[:3], sj.Greedy(), ("objective", "cost"))


def test_a_chosen_spacing_is_noted_once_and_stays_in_the_summary(tmp_path, caplog, capfd):
    def generator(key):
        width = 1 + float(jax.random.uniform(key, (), jnp.float32))
        return sj.Field(sites=[[0, 0]], targets=shapely.box(0, 0, width, 1), radius=1, **PARTS)

    spec = small(generator=generator, field={}, trials=4)
    sj.sweep.run(spec, tmp_path / "rows", chunk_size=1, progress=False)  # in other processes
    assert (caplog.text + capfd.readouterr().err).count("sampled at a spacing") == 1
    summary = sj.sweep.summarise(tmp_path / "rows")
    summary.save(tmp_path / "table.tex")
    assert SAMPLED in str(summary) and SAMPLED in (tmp_path / "table.tex").read_text()


def test_a_summary_says_which_combinations_were_sampled(cli, run, tmp_path):
    vary = {"metric": ["straight", CityBlock()]}
    run(small(field=REGION | {"sample": 1}, vary=vary, trials=0), tmp_path)
    (caveat,) = sj.sweep.summarise(tmp_path).caveats
    assert caveat.startswith("With metric = CityBlock:") and SAMPLED in caveat
    assert json.loads(cli("sweep", tmp_path, "--json")[1])["caveats"] == [caveat]
    assert summary_figure(sj.sweep.summarise(tmp_path)).get_supxlabel() == caveat


MODULE = """
import sensorjax as sj

class Slow(sj.Metric):
    factor: float = 1
    unit = "min"

    def between(self, sites, points):
        return self.factor * helper(sites - points)

def helper(steps):
    return abs(steps).sum(-1)

class North(sj.Filter):
    def keeps(self, sites, points):
        return points[..., 1] >= sites[..., 1]

NORTH = North()
"""
NAMED = (
    TOML.replace("600", "2")
    .replace('"greedy"', '{name = "greedy", host = true}')
    .replace(
        "[vary]\nseparation = [0, 15, 30]",
        'filters = ["ways:NORTH"]\n[vary]\nmetric = ["straight", {name = "ways:Slow", factor = 2}]',
    )
)


@pytest.fixture
def named(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "ways.py").write_text(MODULE)
    (tmp_path / "spec.toml").write_text(NAMED)
    return tmp_path / "spec.toml"


def test_toml_names_them_and_an_edit_is_refused(cli, run, named, tmp_path):
    out = tmp_path / "rows"
    status, printed, _ = cli("sweep", named, "--out", out)
    assert (status, "Slow(factor=2)" in printed, "straight" in printed) == (0, True, True)
    before = contents(out)
    for old, new, message in [
        ("sum(-1)", "max(-1)", "metric = Slow(factor=2) has other code"),
        (">=", "<=", "field.filters has other code"),
    ]:
        (tmp_path / "ways.py").write_text(MODULE.replace(old, new))
        assert message in cli("sweep", named, "--out", out)[2]
    (tmp_path / "ways.py").write_text(MODULE.replace("NORTH =", "# A comment.\nNORTH ="))
    assert cli("sweep", named, "--out", out)[0] == 0
    assert contents(out) == before


def test_they_reach_dask_workers_as_they_stand(named, tmp_path):
    pytest.importorskip("distributed")
    spec = Spec.read(named)
    (tmp_path / "ways.py").unlink()
    sj.sweep.run(spec, tmp_path / "rows", workers=1, progress=False)
    assert table_of(tmp_path / "rows").to_pylist() == worked_out(spec)


def test_no_name_in_a_record_is_imported(run, tmp_path):
    run(small(field=FIELD | {"metric": "straight"}), tmp_path)
    assert Spec.read(tmp_path).instance(0).field.sees_discs
    recorded = json.loads((tmp_path / "_sweep.json").read_text())
    recorded["spec"]["field"]["metric"] = "tests.geometry.own_parts:CityBlock"
    (tmp_path / "_sweep.json").write_text(json.dumps(recorded))
    replaying._designs.clear()
    with pytest.raises(ValueError, match="Python functions"):
        Spec.read(tmp_path)
    with pytest.raises(ValueError, match="give spec="):
        sj.sweep.replay(tmp_path, sorted_rows(tmp_path)[0])


@pytest.mark.parametrize(
    ("field", "message"),
    [
        (FIELD | {"metric": "city"}, "is no sensorjax.Metric"),
        (FIELD | {"metric": Eastward()}, "is no sensorjax.Metric"),
        (FIELD | {"metric": "absent:Metric"}, "No module named"),
        (FIELD | {"metric": {"name": Stretched, "strech": 2}}, "Did you mean 'stretch'"),
        (FIELD | {"metric": {"name": Stretched(), "stretch": 2}}, "name its class"),
        (FIELD | {"filters": Eastward()}, "give a list"),
        (FIELD | {"sample": 1}, "has no such setting"),
        (REGION | {"spacing": 1, "metric": CityBlock()}, "has no metric"),
        (REGION | {"spacing": 1, "sample": 1}, "has no sample"),
        ({"sites": 3, "targets": 3, "breach_factor": 2} | PARTS, "has no such setting"),
    ],
)
def test_what_cannot_be_honoured_is_refused(field, message, run, tmp_path):
    with pytest.raises(ValueError, match=message):
        run(small(field=field), tmp_path / "rows")
    assert not (tmp_path / "rows").exists()

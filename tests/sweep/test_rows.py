"""Rows against `solve` on the rebuilt instance, for every problem, method and kind of field."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import sensorjax as sj
from sensorjax.core.method import Method, public_classes
from sensorjax.sweep import Spec
from sensorjax.sweep.engines.runner import Runner
from sensorjax.sweep.layout import Shard
from tests.helpers import EDGE_SIZES, lowers_for_cuda
from tests.sweep.helpers import FIELD, small, worked_out

FIGURES = ("objective", "bound", "cost")


def assert_as_solved(spec, rows, method, figures=FIGURES):
    assert rows
    for row in rows:
        alone = sj.solve(spec.instance(row["trial"], row), method, key=spec.key(row["trial"]))
        assert row["status"] == sj.Status(int(alone.status)).name.lower(), row
        for name in figures:
            expected = getattr(alone, name, None)
            assert row[name] == (expected and pytest.approx(expected, rel=1e-5)), (name, row)


def test_rows_are_the_solutions_of_their_instances(spec_file, reference):
    rows = reference.to_pylist()
    assert [(row["trial"], row["separation"]) for row in rows] == [
        (trial, separation) for trial in range(600) for separation in (0, 15, 30)
    ]
    assert len({row["objective"] for row in rows}) > 5
    assert_as_solved(Spec.read(spec_file), rows[::61], sj.Greedy())


def test_an_instance_is_the_documented_draw():
    field = sj.Field.random(jax.random.fold_in(jax.random.key(7), 41), **FIELD)
    assert np.array_equal(small(seed=7).instance(41).field.sites, field.sites)
    # Folders of format 1 hold rows of these very draws.
    assert field.sites[0].tolist() == [44.74009323120117, 25.065237045288086]
    assert not np.array_equal(small(seed=7 + 2**32).instance(41).field.sites, field.sites)


@pytest.mark.parametrize(
    "problem", [{"name": "min-cost"}, {"name": "max-coverage", "budget": 4, "separation": 10}]
)
def test_numbers_and_sizes_share_one_kernel_and_change_no_row(problem):
    vary = {"sites": [1, 31, 33], "targets": [1, 31, 32], "radius": [14, 25.5]}
    spec = small(problem=problem, methods=["greedy-ratio"], vary=vary, trials=2)
    runner = Runner(spec._design)
    rows = worked_out(spec, runner)
    assert len(runner.plan(0).kernels) == 1
    assert_as_solved(spec, rows, sj.Greedy(merit="ratio"))
    kernel = runner.plan(0).kernels[0]
    numbers = {axis: values[0] for axis, values in kernel.numbers.items()}
    assert lowers_for_cuda(kernel._lane, spec._design.seed_words, np.uint32(0), numbers)


def test_a_search_gives_the_same_rows_in_any_shard():
    method = sj.Search(steps=3, chains=2)
    spec = small(problem={"name": "max-coverage", "separation": 20}, methods=[method], trials=40)
    runner = Runner(spec._design)
    rows = worked_out(spec, runner)
    assert runner.plan(0).kernel_of.tolist() == [0]
    part = pq.read_table(pa.BufferReader(runner(Shard(0, 13, 18)).parquet))
    assert part.drop_columns("seconds").to_pylist() == rows[13:18]
    for row in rows[::8]:
        assert row["objective"] <= sj.solve(spec.instance(row["trial"]), sj.Exact()).objective


class Coin(sj.Method):
    """A user's method, whose answer depends on its key and on the shape."""

    def run(self, problem, run):
        return jax.random.uniform(run.key, (2, problem.field.n_sites), jnp.float32)[1] < 0.3


def every_site(problem, key):
    return jnp.ones(problem.field.n_sites, bool)


@pytest.mark.parametrize("host", [False, True])
def test_a_function_that_breaks_a_rule_gives_invalid_rows(host, run, tmp_path):
    spec = small(methods=[{"name": every_site, "host": host}], vary={"budget": [3, 12]})
    run(spec, tmp_path)
    rows = {(r["method"], r["budget"], r["status"]) for r in pq.read_table(tmp_path).to_pylist()}
    assert ("every_site", 3, "invalid") in rows
    assert all((status == "invalid") == (budget == 3) for _, budget, status in rows)
    summary = sj.sweep.summarise(tmp_path)
    assert summary.means["invalid"].to_pylist() == [3, 0]
    assert "invalid" in str(summary)

    changed = {"name": lambda problem, key: [0], "label": "every_site", "host": host}
    with pytest.raises(ValueError, match="different sweep: the method every_site has"):
        run(small(methods=[changed], vary={"budget": [3, 12]}), tmp_path)


def test_a_method_that_cannot_be_rebuilt_is_refused_by_name():
    class Doubled(Coin):
        twice: int

        def __init__(self, count):
            self.twice = 2 * count

    with pytest.raises(ValueError, match="Doubled has no field for its argument count"):
        small(methods=[Doubled(1)])
    rows = worked_out(small(methods=[{"name": Doubled, "count": 1, "host": True}]))
    assert {row["method"] for row in rows} == {"doubled(count=1)"}


def test_a_method_that_draws_is_never_padded():
    spec = small(methods=[Coin()], vary={"sites": [5, 6]})
    for row in worked_out(spec):
        expected = sj.solve(spec.instance(row["trial"], row), Coin(), key=spec.key(row["trial"]))
        assert row["objective"] == expected.objective


@pytest.mark.parametrize("changes", [{"cost": 0.1}, {"weights": list(range(20))}])
def test_nothing_is_padded_where_it_could_show(changes):
    from sensorjax.sweep.engines.padding import is_harmless

    design = small(field=FIELD | changes, vary={"sites": [5, 6]})._design
    assert not is_harmless(design, design.values(0))
    assert is_harmless(dataclasses.replace(design, field=FIELD), design.values(0))


def test_sizes_fall_into_few_shapes():
    from sensorjax.sweep.engines.padding import shape_for

    sizes = [*EDGE_SIZES, *range(40, 1001, 20)]
    assert {shape_for(size, sizes) for size in sizes} == {0, 60, 120, 240, 500, 1000}
    assert all(shape_for(size, sizes) >= size for size in sizes)


@pytest.mark.parametrize(
    ("problem", "field", "vary", "method"),
    [
        ("max-lifetime", FIELD | {"radius": 25}, {"battery": [1, 2]}, sj.CriticalTarget(0.5)),
        (
            {"name": "min-breach", "bandwidth": 3},
            {"sites": 9, "targets": 12},
            {"breach_factor": [2, 3.5]},
            sj.Elimination(),
        ),
        # 3 × 0.1 is not 0.3, least of all in float32.
        ("min-cost", {"shape": [7, 2], "spacing": 0.1}, {"radius": [0.1, 0.3]}, sj.Greedy()),
        (
            "max-coverage",
            {"region": "POLYGON ((5e6 0, 5000009 0, 5e6 9, 5e6 0))", "sites": 9, "spacing": 1},
            {"radius": [2, 3]},
            sj.Greedy(),
        ),
    ],
)
def test_other_problems_and_fields_are_batched_too(problem, field, vary, method):
    spec = Spec(problem=problem, methods=[method], trials=3, field=field, vary=vary)
    runner = Runner(spec._design)
    rows = worked_out(spec, runner)
    assert runner.plan(0).kernel_of.tolist() == [0, 0]
    assert_as_solved(spec, rows, method, ("objective", "cost"))


@pytest.mark.parametrize(
    "problem",
    ["min-cost", "min-product", "max-lifetime", {"name": "min-breach", "bandwidth": 3}],
)
def test_every_host_method_takes_part(problem):
    spec = small(problem=problem, field={"sites": 6, "targets": 5, "radius": 70}, trials=1)
    instance = spec.instance(0)
    methods = [
        m for m in public_classes(Method).values() if m.accepts(instance) and not m.traceable
    ]
    rows = worked_out(dataclasses.replace(spec, methods=methods))
    best = sj.solve(instance, sj.Exact()).objective
    assert len(rows) == len(methods) >= 2
    for row in rows:
        ends = sorted([row["objective"], row["bound"]])
        assert ends[0] - 1e-6 <= best <= ends[1] + 1e-6, row


@pytest.mark.parametrize("sites", [{"sites": 12}, {"sites": "scattered"}, {"site_spacing": 2}])
def test_a_whole_region_is_covered(sites):
    spec = small(methods=["greedy"], field={"region": [6, 4], "radius": 3} | sites, trials=1)
    rows = worked_out(spec)
    assert rows[0]["objective"] == pytest.approx(24, rel=0.1)
    assert_as_solved(spec, rows, sj.Greedy(), ("objective", "cost"))


def test_a_generator_and_metrics_are_traced():
    def clustered(key, spread):
        points = spread * jax.random.normal(key, (10, 2), jnp.float32)
        return sj.MinCost(sj.Field(sites=points, targets=points, radius=1))

    spec = Spec(
        generator=clustered,
        methods=["greedy"],
        trials=4,
        vary={"spread": [0.5, 3]},
        metrics={"deepest": lambda problem, plan: problem.field.depth(plan.selected).max()},
    )
    runner = Runner(spec._design)
    rows = worked_out(spec, runner)
    assert runner.plan(0).kernel_of.tolist() == [0, 0]
    for row in rows:
        problem = spec.instance(row["trial"], row)
        plan = sj.solve(problem, sj.Greedy())
        assert (row["cost"], row["deepest"]) == (
            plan.cost,
            problem.field.depth(plan.selected).max(),
        )


def test_a_failing_trial_is_a_row_that_says_so():
    def fragile(key):
        sites = np.random.default_rng(np.asarray(jax.random.key_data(key))).random((5, 2))
        if sites[0, 0] < 0.5:
            raise ArithmeticError("no luck")
        return sj.Field(sites=sites, targets=sites, radius=0.3)

    spec = small(generator=fragile, field={}, methods=["greedy"], trials=12)
    rows = worked_out(spec)
    failures = [row for row in rows if row["status"] == "error"]
    assert 0 < len(failures) < len(rows) == 12
    for row in failures:
        assert (row["error"], row["objective"]) == ("ArithmeticError: no luck", None)
        with pytest.raises(ArithmeticError):
            spec.instance(row["trial"])
    assert_as_solved(spec, [row for row in rows if row["error"] is None], sj.Greedy())


def test_values_that_are_no_numbers_make_columns_too():
    sensors = [[{"radius": 9}], [sj.Sensor(radius=9), sj.Sensor(radius=20, cost=3)]]
    field = {"sites": 8, "targets": 9, "size": 40}
    spec = small(field=field, vary={"sensors": sensors, "budget": [None, 2.5]}, trials=1)
    rows = worked_out(spec)
    assert [row["budget"] for row in rows] == [None, 2.5, None, 2.5]
    assert rows[0]["sensors"] == '[{"radius": 9}]'
    assert_as_solved(spec, rows, sj.Greedy())

"""From rows back to solutions, and comparing methods with a baseline."""

import csv
import json

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sensorjax as sj
from sensorjax import sweep
from sensorjax.sweep import answers, replaying
from sensorjax.sweep.engines import local
from tests.helpers import EDGE_SIZES
from tests.sweep.helpers import FIELD, small, sorted_rows

ODD = "=a_&b"


def coins(problem, key):
    return jax.random.uniform(key, (problem.field.n_sites,), jnp.float32) < 0.25


@pytest.fixture(scope="module")
def spec():
    methods = [{"name": coins, "label": ODD}, "greedy", {"name": "exact", "host": True}]
    return small(methods=methods, vary={"separation": [0, 12]}, trials=12)


@pytest.fixture(scope="module")
def swept(spec, tmp_path_factory):
    out = tmp_path_factory.mktemp("swept")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(local.Local, "_pickled", None)
        sweep.run(spec, out, chunk_size=7, progress=False)
    replaying._designs.clear()  # as in another process
    return out


def test_a_row_gives_its_very_solution(spec, swept):
    rows = pd.read_parquet(swept)
    assert {"optimal", "feasible", "invalid"} == set(rows.status)
    for _, row in rows[::3].iterrows():
        problem, plan = sweep.replay(swept, row)
        assert np.array_equal(problem.field.sites, spec.instance(row.trial, row).field.sites)
        assert problem.separation == row.separation
        figures = sj.Status(int(plan.status)).name.lower(), plan.objective, plan.bound, plan.cost
        assert figures == (row.status, row.objective, row.bound, row.cost)
        assert sj.verify(problem, plan).ok == (row.status != "invalid")
        if row.method == ODD:
            assert np.array_equal(plan.selected, coins(problem, spec.key(row.trial)))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"trial": 12}, "no such row"),
        ({"method": "exakt"}, "Did you mean 'exact'"),
        ({"separation": 5}, "none of the values"),
        ({"separation": ...}, "row has no separation"),
    ],
)
def test_a_row_that_is_not_there_is_refused(swept, changes, message):
    row = {"trial": 0, "method": "exact", "separation": 0} | changes
    with pytest.raises(ValueError, match=message):
        sweep.replay(swept, {name: value for name, value in row.items() if value is not ...})


def test_instances_from_a_users_code_need_its_spec(run, tmp_path):
    def spec(radius):
        return small(generator=lambda key: sj.Field.grid((2, 2), radius=radius), field={})

    run(spec(1), tmp_path)
    row = sorted_rows(tmp_path)[0]
    assert sweep.replay(tmp_path, row)[1].cost == 2
    replaying._designs.clear()
    with pytest.raises(ValueError, match="give spec="):
        sweep.replay(tmp_path, row)
    with pytest.raises(ValueError, match="generator has other code"):
        sweep.replay(tmp_path, row, spec=spec(2))
    assert sweep.replay(tmp_path, row, spec=spec(1))[1].cost == 2


def test_a_schedule_is_kept_and_replayed(run, tmp_path):
    def thirds(problem, key):
        return jnp.ones((3, problem.field.n_sites), bool), jnp.full(3, 1 / 3)

    field = FIELD | {"radius": 40}
    run(small(problem="max-lifetime", field=field, methods=[thirds, "auto"], trials=1), tmp_path)
    assert len(list(tmp_path.glob(answers.PATTERN))) == 2
    for row in sorted_rows(tmp_path):
        problem, schedule = sweep.replay(tmp_path, row)
        assert schedule.objective == row["objective"] > 0 and sj.verify(problem, schedule).ok


@pytest.mark.quick
@given(st.lists(st.sampled_from(EDGE_SIZES), min_size=1, max_size=4), st.integers(0, 9))
def test_answers_come_back_as_they_were_kept(tmp_path, sizes, seed):
    random, kept, given = np.random.default_rng(seed), answers.Answers(), {}
    for rows, size in zip(random.permutation(2 * len(sizes)).reshape(-1, 2), sizes, strict=True):
        least, most = random.choice([[0, 1], [-1, 1], [0, 2**31 - 1]])
        counts = random.integers(least, most, (2, size, 1), np.int32, endpoint=True)
        parts = (counts > 0, random.random((2, size), np.float32)) if seed % 2 else counts
        kept.add(rows, parts, np.dtype("f4"))
        given |= {row: jax.tree.map(lambda a, i=i: a[i], parts) for i, row in enumerate(rows)}
    answers.file_beside(shard := tmp_path / "part-0.parquet").write_bytes(kept.encoded())
    for row, choice in given.items():
        found = answers.stored(shard, row)
        for ours, theirs in zip(*map(jax.tree.leaves, (found.choice, choice)), strict=True):
            np.testing.assert_array_equal(ours, theirs, strict=True)
    assert answers.stored(shard, len(given)) is None


def paired(folder, method, baseline):
    frame = pd.read_parquet(folder).set_index(["method", "separation", "trial"]).objective
    return pd.DataFrame({"ours": frame[method], "theirs": frame[baseline]})


def test_ratios_and_ties_are_those_of_the_rows(swept):
    for row in sweep.summarise(swept, baseline="exact").means.to_pylist():
        both = paired(swept, row["method"], "exact").loc[row["separation"]]
        both = both[np.isfinite(both.ours)]
        ratios = both.ours / both.theirs
        expected = len(both), ratios.mean(), ratios.min(), ratios.max(), (ratios == 1).mean()
        names = ("paired", "ratio", "ratio_min", "ratio_max", "ties")
        assert [row[name] for name in names] == pytest.approx(expected)
        assert row["ratio_low"] <= row["ratio"] <= row["ratio_high"]
    with pytest.raises(ValueError, match="Did you mean 'exact'"):
        sweep.summarise(swept, baseline="exakt")


def test_the_worst_rows_are_those_furthest_behind(swept, monkeypatch):
    monkeypatch.setattr("sensorjax.sweep.windows._WINDOW_ROWS", 10)
    both = paired(swept, ODD, "exact").reset_index()
    both["gap"] = 1 - both.ours / both.theirs
    both = both[both.gap > 0].sort_values(["gap", "trial", "separation"], ascending=[0, 1, 1])
    rows = sweep.worst(swept, ODD, baseline="exact", count=20)
    expected = both[["trial", "separation", "theirs"]].to_numpy()[:20].tolist()
    assert [[row["trial"], row["separation"], row["baseline"]] for row in rows] == expected
    assert (rows[0]["status"], rows[-1]["status"]) == ("invalid", "feasible")
    assert sweep.worst(swept, "exact", baseline=ODD) == []


def test_behind_means_dearer_where_a_cost_is_sought(run, tmp_path):
    def every_site(problem, key):
        return np.arange(problem.field.n_sites)

    methods = [{"name": name, "host": True} for name in (every_site, "greedy")]
    run(small(problem="min-cost", field=FIELD | {"radius": 40}, methods=methods), tmp_path)
    assert len(sweep.worst(tmp_path, "every_site", baseline="greedy")) == 3
    assert not sweep.worst(tmp_path, "greedy", baseline="every_site")


def test_the_command_writes_tables_and_draws_the_worst(cli, swept, tmp_path):
    compare = ("sweep", swept, "--baseline", "exact")
    status, out, _ = cli(*compare, "--table", tmp_path / "t.csv", "--worst", ODD, "--json")
    printed = json.loads(out)
    assert (status, printed["worst"]) == (0, sweep.worst(swept, ODD, baseline="exact"))
    rows = list(csv.DictReader((tmp_path / "t.csv").read_text().splitlines()))
    assert [float(row["ratio"]) for row in rows] == [row["ratio"] for row in printed["means"]]
    assert rows[0]["method"] == f"'{ODD}"

    files = ("--table", tmp_path / "t.tex", "--plot", tmp_path / "worst.png")
    status, out, _ = cli(*compare, "--worst", ODD, "--count", 1, *files)
    assert (status, f"Where {ODD} is furthest behind exact" in out) == (0, True)
    assert (tmp_path / "worst.png").read_bytes().startswith(b"\x89PNG")
    lines = [line for line in (tmp_path / "t.tex").read_text().splitlines() if " & " in line]
    assert len(lines) == 7 and len({line.count(" & ") for line in lines}) == 1
    assert r"=a\_\&b" in lines[1] and r"$\pm$ 95\%" in lines[0]
    assert lines[3].endswith(r"1 & 0 & 1 & 1 & 100\% \\")

    assert "needs another method as --baseline" in cli("sweep", swept, "--worst", ODD)[2]
    assert "must end in .csv or .tex" in cli(*compare, "--table", tmp_path / "t.txt")[2]
    assert "give that too" in cli(*compare, "--count", 2)[2]

"""The summary against pandas and SciPy, its text and its plot."""

import json

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

from sensorjax import sweep
from sensorjax.plot.sweep import summary_figure, sweep_summary
from sensorjax.sweep import progress, windows
from sensorjax.sweep.engines import backlog, local
from sensorjax.sweep.layout import Shard
from sensorjax.sweep.statistics import Moments
from tests.sweep.helpers import FIELD, name_of, small

ODD = "_$x^$\x1b[2J"


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    """Some rows are infeasible, one method has fewer trials, and a shard is missing."""
    out = tmp_path_factory.mktemp("swept")
    methods = [
        {"name": "greedy", "prune": False, "label": "plain", "host": True},
        {"name": "greedy", "label": ODD, "host": True, "trials": 11},
    ]
    vary = {"radius": [1, 17, 22], "q": [1, 2]}
    spec = small(problem="min-cost", methods=methods, trials=16, field=FIELD, vary=vary)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(local.Local, "_pickled", None)
        sweep.run(spec, out, chunk_size=7, progress=False)
    (out / name_of(14, 21)).unlink()
    return out


def assert_estimates(row, values):
    assert row["count"] == len(values)
    assert row["mean"] == (pytest.approx(values.mean()) if len(values) else None)
    if len(values) < 2:
        assert row["low"] is row["high"] is None
    else:
        margin = stats.t.ppf(0.95, len(values) - 1) * stats.sem(values)
        assert [row["low"], row["high"]] == pytest.approx(values.mean() + np.r_[-margin, margin])


@pytest.mark.parametrize("window", [1, 20, 1000])
def test_means_and_gaps_are_those_of_the_rows(swept, monkeypatch, window):
    monkeypatch.setattr(windows, "_WINDOW_ROWS", window)
    found, frame = sweep.summarise(swept, confidence=0.9), pd.read_parquet(swept)
    assert (found.rows, found.missing) == (len(frame), 7)

    def rows(row, method):
        mine = frame[(frame.method == method) & (frame.radius == row["radius"])]
        return mine[mine.q == row["q"]].set_index("trial")

    def valid(rows):
        return rows.objective[rows.status.isin(["optimal", "feasible"])]

    for row in found.means.to_pylist():
        mine = rows(row, row["method"])
        assert (row["rows"], row["infeasible"]) == (len(mine), (mine.status == "infeasible").sum())
        assert_estimates(row, valid(mine).to_numpy())
    for row in found.gaps.to_pylist():
        gaps = (valid(rows(row, row["method"])) - valid(rows(row, row["baseline"]))).dropna()
        assert_estimates(row, gaps.to_numpy())
        assert (row["lower"], row["equal"]) == ((gaps < 0).sum(), (gaps == 0).sum())
    assert (len(found.means), len(found.gaps)) == (12, 6)
    assert any(found.gaps["lower"].to_pylist())


def odd_figure(problem, solution):
    """It is 0, infinite or NaN in many trials, and differs between the methods."""
    return [0.0, 0.0, 1.0, 2.0, np.inf, np.nan][int(solution.selected @ np.arange(12)) % 6]


def test_every_trial_is_in_a_figure_or_is_counted_as_left_out(run, tmp_path):
    methods = [
        {"name": "greedy", "host": True, "label": "all"},
        {"name": "greedy", "host": True, "label": "few", "prune": False, "trials": 30},
        {"name": "exact", "host": True, "label": "best"},
    ]
    options = {"trials": 40, "metrics": {"odd": odd_figure}, "field": FIELD | {"radius": 22}}
    run(small(problem="min-cost", methods=methods, **options), tmp_path / "rows")
    frame = pd.read_parquet(tmp_path / "rows")
    valid = frame[frame.status.isin(["optimal", "feasible"])]
    finite = valid[np.isfinite(valid.odd)].pivot(index="trial", columns="method", values="odd")
    found = sweep.summarise(tmp_path / "rows", "odd", baseline="best")

    for row in found.means.to_pylist():
        ours = finite[row["method"]]
        assert row["not_finite"] == (valid.method == row["method"]).sum() - ours.count() > 0
        assert row["no_ratio"] == ((finite.best == 0) & (ours > 0)).sum()
    for row in found.gaps.to_pylist():
        ours = finite[row["method"]].notna()
        theirs = finite[row["baseline"]].notna()
        assert row["only_method"] == (ours & ~theirs).sum()
        assert row["only_baseline"] == (theirs & ~ours).sum()

    no_ratio = sum(found.means["no_ratio"].to_pylist())
    found.save(tmp_path / "table.tex")
    for text in (str(found), (tmp_path / "table.tex").read_text()):
        assert no_ratio > 1 and f"leave out {no_ratio} trials in which best has 0" in text
        assert all(heading in text for heading in ("not finite", "paired", "no ratio"))
    assert "only method" in str(found)

    means, gaps = (ax.get_title().replace("\n", " ") for ax in summary_figure(found).axes)
    assert f"{110 - finite.count().sum()} of 110 rows" in means
    pairs = finite[["all", "few"]][finite.best.notna()].count().sum()
    assert f"{70 - pairs} of 70 trials" in gaps


def test_a_method_that_fails_is_not_just_said_to_be_never_behind(cli, run, tmp_path):
    def broken(problem, key):
        raise RuntimeError

    methods = [{"name": "greedy", "host": True, "label": "plain"}, broken]
    run(small(methods=methods), tmp_path)
    _, out, _ = cli("sweep", tmp_path, "--baseline", "plain", "--worst", "broken")
    assert "never behind plain.\nThat leaves out 3 rows of theirs that failed" in out


def test_a_large_mean_does_not_blur_the_interval():
    values, moments = np.random.default_rng(0).normal(size=(1, 900)), Moments(1)
    for piece in np.split(1e9 + values, 9, axis=1):
        moments.add(piece)
    low, high = moments.interval(0.95)
    assert (high - low) / 2 == pytest.approx(stats.t.ppf(0.975, 899) * stats.sem(values[0]))


def test_the_command_prints_and_draws_a_folder(cli, swept, tmp_path):
    status, out, _ = cli("sweep", swept, "--plot", tmp_path / "summary.png")
    assert status == 0
    assert "155 of 162 rows: unfinished." in out
    assert "\x1b" not in out
    assert (tmp_path / "summary.png").read_bytes().startswith(b"\x89PNG")
    status, out, _ = cli("sweep", swept, "--json", "--column", "bound")
    assert json.loads(out)["means"] == sweep.summarise(swept, "bound").means.to_pylist()
    assert "only Parquet" in cli("sweep", swept, "--plot", swept / "summary.png")[2]
    assert "Did you mean 'bound'" in cli("sweep", swept, "--column", "buond")[2]
    assert "holds no sweep" in cli("sweep", tmp_path)[2]


def test_a_sweep_of_no_trials_has_a_summary(run, tmp_path):
    assert run(small(trials=0), tmp_path) == 0
    found = sweep.summarise(tmp_path)
    assert (found.means["rows"].to_pylist(), len(found.gaps)) == ([0], 0)
    assert str(found).startswith("0 rows.")
    assert sweep_summary(found, Figure().subplots()).get_xlabel() == "method"


def test_the_plot_shows_the_summary(swept):
    found = sweep.summarise(swept)
    means, gaps = found.means.to_pandas(), found.gaps.to_pandas()
    ax = sweep_summary(found, Figure().subplots())
    legend = [text.get_text() for text in ax.get_legend().get_texts()]
    assert legend == ["plain", r"_$x^$\x1b[2J", "q 1", "q 2"]
    drawn = ax.containers[0].lines[0].get_xydata()
    expected = means[(means.method == "plain") & (means.q == 1)][["radius", "mean"]]
    np.testing.assert_array_equal(drawn, expected)
    ax = sweep_summary(found, Figure().subplots(), baseline=ODD)
    drawn = np.asarray(ax.containers[0].lines[0].get_ydata(), float)
    np.testing.assert_array_equal(drawn, -gaps[gaps.q == 1]["mean"])


def test_the_time_left_weighs_each_method_by_its_pace(monkeypatch):
    clock = iter([0, 0, 1, 11])
    monkeypatch.setattr(progress.time, "monotonic", lambda: next(clock))
    work = backlog.Backlog([Shard(0, 0, 2000), Shard(1, 0, 11)], [Shard(1, 0, 1)], None)
    meter = progress.Meter(work)
    work.finish(Shard(0, 0, 1000), 1, batched=True)
    assert meter.read() == (1001, "1,001 of 2,011 rows, 1,000 a second")
    work.finish(Shard(1, 1, 2), 10, batched=False)
    assert meter.read()[1].endswith("0:01:31 left")

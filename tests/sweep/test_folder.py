"""Resuming, extending and refusing."""

import dataclasses
import errno
import json
import os

import pandas as pd
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sensorjax.sweep import Spec, record
from sensorjax.sweep.engines import backlog
from sensorjax.sweep.layout import Shard
from tests.sweep.helpers import FIELD, contents, name_of, small, table_of


def test_the_folder_opens_as_it_is(run, tmp_path):
    assert run(small(vary={"separation": [0, 7.5], "cost": [2]}), tmp_path, chunk_size=4) == 6
    frame = pd.read_parquet(tmp_path)
    assert list(frame) == [
        *("trial", "method", "separation", "field.cost", "status"),
        *("objective", "bound", "cost", "seconds", "error"),
    ]
    assert set(frame["status"]) <= {"optimal", "feasible"}
    assert (frame["cost"] % 2 == 0).all()
    record = json.loads((tmp_path / "_sweep.json").read_text())
    assert (record["format"], "jax" in record["versions"][0]) == (1, True)
    assert {f.name: str(f.type) for f in pq.read_table(tmp_path).schema} == record["columns"]
    row = frame.iloc[5]
    assert Spec.read(tmp_path).instance(row["trial"], row).separation == 7.5


def test_a_second_run_does_only_what_is_missing(run, tmp_path):
    spec = small(trials=7, methods=[{"name": "greedy", "host": True, "trials": 50}])
    run(spec, tmp_path, chunk_size=2)
    whole, before = table_of(tmp_path), contents(tmp_path)
    assert run(spec, tmp_path) == 0
    assert contents(tmp_path) == before
    (tmp_path / name_of(2, 4)).unlink()
    (tmp_path / ".sensorjax-0123.tmp").write_bytes(b"PAR1 and no more")
    assert run(spec, tmp_path, chunk_size=1) == 2
    assert table_of(tmp_path) == whole
    del before[name_of(2, 4)]
    assert before.items() <= contents(tmp_path).items()
    assert not list(tmp_path.glob(".*"))


def test_more_trials_extend_a_sweep_and_fewer_remove_nothing(run, tmp_path):
    def spec(trials, first):
        limited = {"name": "greedy-ratio", "host": True, "trials": first}
        return small(trials=trials, methods=[{"name": "greedy", "host": True}, limited])

    assert run(spec(3, 1), tmp_path / "grown") == 4
    assert run(spec(5, 2), tmp_path / "grown") == 3
    assert run(spec(2, 1), tmp_path / "grown") == 0
    assert run(Spec.read(tmp_path / "grown"), tmp_path / "whole") == 7
    assert table_of(tmp_path / "grown") == table_of(tmp_path / "whole")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"seed": 1}, "seed was 0, and is now 1"),
        ({"field": FIELD | {"radius": 17}}, "field.radius was 16, and is now 17"),
        ({"vary": {"q": [1, 3], "budget": [2]}}, r"vary.q was \[1, 2\], and now lacks 2"),
        ({"vary": {"budget": [2], "q": [1, 2]}}, "vary was"),
        ({"vary": {"q": [1, 2], "budget": [2.0]}}, 'budget was "int64"'),
        ({"methods": ["exact"]}, "now lacks greedy"),
        ({"metrics": {"twice": lambda problem, plan: 3 * plan.cost}}, "twice has other code"),
    ],
)
def test_a_different_spec_is_refused(run, tmp_path, changes, message):
    metrics = {"twice": lambda problem, plan: 2 * plan.cost}
    spec = small(trials=1, vary={"q": [1, 2], "budget": [2]}, metrics=metrics)
    run(spec, tmp_path)
    before = contents(tmp_path)
    with pytest.raises(ValueError, match=message):
        run(dataclasses.replace(spec, trials=2, **changes), tmp_path)
    assert contents(tmp_path) == before


def test_folders_that_are_not_ours_to_write_are_refused(run, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(ValueError, match=r"other files, such as notes\.txt"):
        run(small(), tmp_path)
    with pytest.raises(ValueError, match="it is a file"):
        run(small(), tmp_path / "notes.txt")
    assert os.listdir(tmp_path) == ["notes.txt"]

    run(small(), out := tmp_path / "rows", chunk_size=2)
    first = (out / name_of(0, 2)).read_bytes()
    (out / name_of(1, 3)).write_bytes(first)
    with pytest.raises(ValueError, match="rows twice"):
        run(small(), out)
    (out / name_of(1, 3)).write_bytes(first[:-9])
    with pytest.raises(ValueError, match="damaged"):
        run(small(), out)
    (out / "_sweep.json").write_text('{"format": 3}')
    with pytest.raises(ValueError, match="format 3"):
        run(small(), out)


def test_other_versions_are_recorded_and_told_of(run, tmp_path, monkeypatch, caplog):
    run(small(trials=1), tmp_path)
    newer = record.versions() | {"jax": "99"}
    monkeypatch.setattr(record, "versions", lambda: newer)
    run(small(trials=2), tmp_path)
    assert "is now 99" in caplog.text
    assert len(record.read(tmp_path)["versions"]) == 2


def test_another_python_resumes_though_its_bytecode_differs(run, tmp_path, monkeypatch):
    run(small(trials=1, metrics={"twice": lambda problem, plan: 2 * plan.cost}), tmp_path)
    newer = record.versions() | {"python": "3.99.0"}
    monkeypatch.setattr(record, "versions", lambda: newer)
    metrics = {"twice": lambda problem, plan: plan.cost + plan.cost}
    assert run(small(trials=2, metrics=metrics), tmp_path) == 1


def test_a_full_disk_is_a_clear_error_and_loses_nothing(run, tmp_path, monkeypatch):
    room = iter(range(3))

    def fsync(descriptor):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        with pytest.raises(ValueError, match=r"The disk is full.*run the same sweep again"):
            run(small(trials=5), tmp_path, chunk_size=1)
    assert table_of(tmp_path).num_rows == 2
    assert not list(tmp_path.glob(".*"))
    assert run(small(trials=5), tmp_path) == 3


@given(st.lists(st.integers(0, 60), max_size=8, unique=True), st.integers(0, 50), st.data())
def test_the_backlog_hands_out_each_missing_row_once(cuts, total, data):
    cuts = sorted(cuts)
    done = [Shard(1, a, b) for a, b in zip(cuts[::2], cuts[1::2], strict=False)]
    work = backlog.Backlog(
        [Shard(0, 0, 3), Shard(1, 0, total)], done, data.draw(st.none() | st.integers(1, 9))
    )
    taken = []
    while (shard := work.take()) is not None:
        if shard.rows > 1 and data.draw(st.booleans()):
            work.split(shard)
            continue
        work.finish(shard, data.draw(st.floats(0, 5)), batched=data.draw(st.booleans()))
        taken += [(shard.method, row) for row in range(shard.start, shard.stop)]
    missing = [row for row in range(total) if not any(s.start <= row < s.stop for s in done)]
    assert sorted(taken) == [(0, 0), (0, 1), (0, 2), *((1, row) for row in missing)]
    assert work.finished == work.wanted == len(taken)


@pytest.mark.parametrize(
    ("seconds", "batched", "sizes"),
    [
        (lambda rows: 0.003 + 1e-6 * rows, True, [backlog.MOST_ROWS]),
        (lambda rows: 5 * -(-rows // 256), True, [256]),  # a block of lanes outlasts a shard's time
        (lambda rows: 5 * rows, True, [1]),
        (lambda rows: 0.02 * rows, False, range(45, 51)),
    ],
)
def test_shards_settle_at_a_size_that_suits_the_work(seconds, batched, sizes):
    work = backlog.Backlog([Shard(0, 0, 10**9)], [], None)
    for _ in range(12):
        shard = work.take()
        work.finish(shard, seconds(shard.rows), batched=batched)
    assert shard.rows in sizes

"""A sweep that has grown has the rows of one that ran whole, wherever it was cut short."""

import functools
import itertools
import json
import os
import shutil
import sys
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sensorjax as sj
from sensorjax import sweep
from sensorjax.sweep import record
from sensorjax.sweep.engines.runner import Runner
from sensorjax.sweep.layout import FolderLayout
from tests.sweep.helpers import contents, small, sorted_rows

GREEDY = {"name": "greedy", "host": True}


def mine(problem, key):
    return [0, 1]


MINE = {"name": mine, "host": True}
FIRST = {"methods": [GREEDY], "vary": {"separation": [0, 30], "budget": [2]}, "trials": 2}
GROWN = {"methods": [MINE, GREEDY], "vary": {"separation": [30, 7.5, 0], "budget": [None, 2]}}


@pytest.mark.quick
@given(st.lists(st.integers(1, 33), max_size=3), st.integers(1, 4), st.data())
def test_growing_keeps_every_row_in_its_place(final, steps, data):
    def arranged(sizes):
        return [data.draw(st.permutations(range(size))) for size in sizes]

    def filed(layout, lists):
        """By each file's name, its method and the values of its rows."""
        methods, *axes = lists
        files = {}
        for shard in layout.whole([2] * len(methods)):
            trials, combinations = layout.rows_of(shard)
            values = [np.take(a, p) for a, p in zip(axes, layout.places(combinations), strict=True)]
            rows = zip(trials, *values, strict=True)
            files[layout.name(shard)] = [(methods[shard.method], *row) for row in rows]
            assert layout.shard(layout.name(shard)) == shard
            assert layout.row(shard.method, 1, combinations[-1]).stop == shard.stop
        return files

    final = [3, *final[:1], *(min(size, 4) for size in final[1:])]
    sizes = [data.draw(st.integers(1, most)) for most in final]
    lists = arranged(sizes)
    layout = FolderLayout.new(sizes[0], sizes[1:])
    for _ in range(steps):
        before = filed(layout, lists)
        sizes = [data.draw(st.integers(a, b)) for a, b in zip(sizes, final, strict=True)]
        old, lists = lists, arranged(sizes)
        places = [[new.index(v) for v in side] for side, new in zip(old, lists, strict=True)]
        layout = layout.grown(places[0], places[1:], sizes[0], sizes[1:])
        after = filed(layout, lists)
        assert before.items() <= after.items()
        every = itertools.product(range(sizes[0]), range(2), *map(range, sizes[1:]))
        assert sorted(row for rows in after.values() for row in rows) == list(every)


def test_only_the_missing_rows_are_worked_out(run, tmp_path):
    grown, whole = tmp_path / "grown", tmp_path / "whole"
    assert run(small(**FIRST), grown) == 4
    before = contents(grown)
    assert run(small(**FIRST | {"methods": [GREEDY, MINE]}), grown) == 4
    assert record.read(grown)["format"] == 1
    assert (
        run(
            small(
                **FIRST
                | {"vary": GROWN["vary"] | {"separation": [0, 30]}, "methods": [MINE, GREEDY]}
            ),
            grown,
        )
        == 8
    )
    del before[record.NAME]
    assert before.items() <= contents(grown).items()
    assert run(small(**GROWN), grown) == 36 - 16  # 7.5 changes a column's type
    assert run(small(**GROWN), grown) == 0
    assert record.read(grown)["format"] == 2

    run(small(**GROWN), whole)
    assert sorted_rows(grown) == sorted_rows(whole)
    assert len({str(pq.read_schema(file)) for file in tmp_path.glob("*/*.parquet")}) == 1
    assert sweep.summarise(grown, baseline="mine") == sweep.summarise(whole, baseline="mine")
    for row in sorted_rows(grown)[::5]:
        plans = [sweep.replay(folder, row)[1] for folder in (grown, whole)]
        assert np.array_equal(plans[0].selected, plans[1].selected)


def test_a_value_gets_the_same_kernel_whether_or_not_it_has_company():
    def traced(*budgets):
        choice = Runner(small(methods=["greedy"], vary={"budget": budgets})._design).plan(0)
        return [choice.kernels[index].traced for index in choice.kernel_of]

    assert traced(2) == [(0,)] and traced(2, None, 3) == [(0,), (), (0,)]


def test_a_kill_before_any_change_to_the_folder_loses_nothing(run, tmp_path, monkeypatch):
    """One run grows a sweep and redoes a method. A copy of the folder from before each of its
    changes is what a kill at that moment would leave."""
    methods = [GREEDY, {"name": lambda problem, key: [2], "label": "mine", "host": True}]
    out, copies = tmp_path / "rows", []
    run(small(**FIRST | {"methods": methods, "trials": 1}), out, chunk_size=1)
    timings = pq.read_table(out, filters=[("method", "=", "greedy")])["seconds"].to_pylist()
    grown = small(**GROWN, trials=1)
    run(grown, tmp_path / "whole")
    whole = sorted_rows(tmp_path / "whole")

    def watched(change, *paths):
        if not str(paths[-1]).endswith(".tmp"):
            copies.append(shutil.copytree(out, tmp_path / str(len(copies))))
        return change(*paths)

    with monkeypatch.context() as patch:
        for name in ("replace", "unlink"):
            patch.setattr(os, name, functools.partial(watched, getattr(os, name)))
        run(grown, out, redo="mine", chunk_size=3)
    assert len(copies) > 12
    for folder in (*copies, out):
        assert sweep.summarise(folder).rows == pq.read_table(folder).num_rows
        has_begun = record.read(folder)["format"] == 2
        run(grown, folder, redo=[] if has_begun else ["mine"], chunk_size=3)
        assert sorted_rows(folder) == whole
        assert set(timings) <= set(pq.read_table(folder)["seconds"].to_pylist())
        assert len([*folder.glob("_part*")]) == len([*folder.glob("part-01*")])


@pytest.mark.quick
def test_a_stored_folder_that_grew_from_format_1_opens_and_resumes(run, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    stored = Path(__file__).parents[1] / "stored"
    out = shutil.copytree(stored / "format-2", tmp_path / "stored") / "sweep"
    rows = sorted_rows(out)
    assert all(row in rows for row in sorted_rows(stored / "format-1" / "sweep"))
    summary = sweep.summarise(out, baseline="exact")
    assert (summary.rows, summary.missing, len(rows)) == (30, 0, 30)
    for row in (row for row in rows if row["method"] == "ends"):
        problem, plan = sweep.replay(out, row)
        assert plan.selected.tolist() == [True, *[False] * 6, True]
        assert sj.evaluate(problem, plan).objective == row["objective"]
    (out / "part-02-b01-000000000000-000000000004.parquet").unlink()
    assert run(out.parent / "spec.toml", out) == 4
    assert sorted_rows(out) == rows


def test_a_layout_that_was_edited_is_refused(run, tmp_path):
    for changes in (FIRST, GROWN):
        run(small(**changes | {"trials": 0}), tmp_path)
    recorded = record.read(tmp_path)
    del recorded["layout"]["blocks"][-1]
    (tmp_path / record.NAME).write_text(json.dumps(recorded))
    with pytest.raises(ValueError, match="damaged"):
        sweep.summarise(tmp_path)

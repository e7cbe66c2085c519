"""From a row back to its problem and its solution."""

import functools
import json
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
import pyarrow.parquet as pq

from sensorjax._evaluate import evaluate
from sensorjax.core.problem import Problem
from sensorjax.core.solution import Solution, Status
from sensorjax.io import InputError
from sensorjax.sweep import answers, growth, record
from sensorjax.sweep.answers import Answer
from sensorjax.sweep.engines.runner import Runner
from sensorjax.sweep.folder import listed_shards
from sensorjax.sweep.notes import Teller
from sensorjax.sweep.record import Record
from sensorjax.sweep.specs.axes import place_among
from sensorjax.sweep.specs.design import Design, RecordedSpec
from sensorjax.sweep.specs.encoding import holds_python
from sensorjax.sweep.specs.names import Settings, as_settings, unknown
from sensorjax.sweep.specs.spec import Spec, checked_trial, design_without_code, instances_need_code
from sensorjax.sweep.statistics import TIE

_MOST_REMEMBERED = 16

_designs: dict[Path, Design] = {}
"""The last designs that this process ran, by folder. They hold what only a program can supply."""


class _StoredRow(NamedTuple):
    """A row as its folder has it."""

    cells: Settings
    places: list[int]
    """Where it stands along each of the record's axes."""
    answer: Answer | None
    """Its answer, if that was kept."""


def remember(folder: Path, design: Design) -> None:
    """Keep a design, so that this process can replay its rows without being given the spec."""
    _designs.pop(folder.resolve(), None)  # so that it goes to the end
    _designs[folder.resolve()] = design
    for oldest in list(_designs)[:-_MOST_REMEMBERED]:
        del _designs[oldest]


def replay(
    folder: str | os.PathLike[str], row: Mapping[str, object], *, spec: Spec | None = None
) -> tuple[Problem, Solution]:
    """The very problem and solution behind a row. No code is imported for it.

    Args:
        folder: The sweep's folder.
        row: A dictionary with the row's `trial`, its `method` and each varied setting.
        spec: The sweep's `Spec`. It is needed only where the instances come from your own code,
            and another process ran the sweep.

    Returns:
        The problem, in float64, and the solution whose figures the row holds.

    Example:
        >>> import tempfile
        >>> field = {"sites": 8, "targets": 20, "radius": 40}
        >>> spec = sj.sweep.Spec(problem="max-coverage", methods=["exact"], trials=5, field=field)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     _ = sj.sweep.run(spec, folder, progress=False)
        ...     problem, plan = sj.sweep.replay(folder, {"trial": 3, "method": "exact"})
        >>> sj.verify(problem, plan).ok
        True
    """
    if spec is not None and not isinstance(spec, Spec):
        raise ValueError(f"spec is a {type(spec).__name__}: give a Spec.")
    given = as_settings("row", dict(row) if hasattr(row, "keys") else row)  # pandas has its own
    path = Path(folder)
    recorded = record.read(path)

    stored = _stored_row(path, recorded, given)
    cells = stored.cells
    runner, combination = _runner_for(path, recorded, spec, stored)
    with Teller().without_repeats():
        problem = runner.design.concrete(cells["trial"], runner.design.values(combination))
        if stored.answer is not None:
            return problem, _with_figures(problem, stored.answer, cells)
        return problem, _solved_again(path, runner, problem, combination, cells)


def _stored_row(folder: Path, recorded: Record, given: Settings) -> _StoredRow:
    """Find the row with the `given` trial, method and varied settings."""
    columns = record.varied_columns(recorded)
    labels = record.labels(recorded)
    for name in ("trial", "method", *columns):
        if name not in given:
            raise ValueError(f"row has no {name}: give a whole row, as a dictionary.")
    if given["method"] not in labels:
        raise unknown("method", given["method"], labels)
    trial = checked_trial(given["trial"])
    axes = zip(columns, recorded["spec"]["vary"].values(), strict=True)
    places = [place_among(name, values, given[name]) for name, values in axes]

    file, offset = _file_and_offset(folder, recorded, given["method"], trial, places)
    with pq.ParquetFile(file) as reader:
        (cells,) = reader.read().slice(offset, 1).to_pylist()
    if cells["status"] == "error":
        raise ValueError(f"That row has no solution, since it failed with {cells['error']}")
    return _StoredRow(cells, places, answers.stored(file, offset))


def _file_and_offset(
    folder: Path, recorded: Record, label: str, trial: int, places: list[int]
) -> tuple[Path, int]:
    layout = record.layout_of(recorded)
    method = record.labels(recorded).index(label)
    row = layout.row(method, trial, layout.combination(places))
    for shard in listed_shards(folder, layout):
        if shard.series == row.series and shard.start <= row.start < shard.stop:
            return folder / layout.name(shard), row.start - shard.start
    raise InputError(f"{folder} has no such row: trial {trial} of {label} was not run.")


def _runner_for(
    folder: Path, recorded: Record, spec: Spec | None, row: _StoredRow
) -> tuple[Runner, int]:
    """A runner that can build a row again, and the row's combination in that runner's design."""
    # A row needs no metrics, and needs its method only if its answer was not kept.
    described: RecordedSpec = {**recorded["spec"], "metrics": {}}
    needed = None if row.answer is not None else row.cells["method"]
    methods = [method for method in described["methods"] if method["label"] == needed]
    if spec is None and not holds_python(methods) and not instances_need_code(described):
        runner = _runner_without_code(json.dumps(described))
        return runner, runner.design.layout.combination(row.places)

    design = _designs.get(folder.resolve()) if spec is None else spec._design
    if design is None:
        raise ValueError(f"That row of {folder} comes from your own code: give spec=.")
    may_differ = [label for label in record.labels(recorded) if label != needed]
    grown = growth.checked_growth(folder, recorded, record.new(design), redo=may_differ)
    places = [new[old] for new, old in zip(grown.places, row.places, strict=True)]
    return Runner(design), design.layout.combination(places)


@functools.lru_cache(maxsize=4)
def _runner_without_code(described: str) -> Runner:
    """The runner for a spec in JSON. It is cached, and with it are its kernels."""
    return Runner(design_without_code(json.loads(described)))


def _solved_again(
    folder: Path, runner: Runner, problem: Problem, combination: int, cells: Settings
) -> Solution:
    """Solve a row as the sweep did, and check that the same figures come out."""
    method = runner.design.labels.index(cells["method"])
    results = runner.in_kernel(method, cells["trial"], combination)
    if results is not None:
        figures, choice, _ = jax.tree.map(lambda batch: batch[0], results)
        if _agrees(cells, figures):
            return _with_figures(problem, Answer(choice, figures["objective"].dtype), cells)

    figures, solution = runner.on_host(method, cells["trial"], combination)
    if not _agrees(cells, figures):
        raise ValueError(
            f"{cells['method']} now gives {figures['objective']:g} where that row has "
            f"{cells['objective']:g}, or another cost. Use the versions that "
            f"{folder / record.NAME} lists, or redo its rows."
        )
    return solution


def _agrees(cells: Settings, figures: Mapping[str, Any]) -> bool:
    names = [name for name in ("objective", "cost") if cells[name] is not None]
    return all(math.isclose(figures[name], cells[name], rel_tol=TIE) for name in names)


def _with_figures(problem: Problem, answer: Answer, cells: Settings) -> Solution:
    """An answer's solution, with its row's figures in the precision that they were found in."""
    solution = evaluate(problem, answer.choice)
    attributes = vars(solution)

    changes: Settings = {"status": np.int32(Status[cells["status"].upper()])}
    for name in ("objective", "bound", "cost"):
        if name in attributes and cells[name] is not None:
            changes[name] = answer.dtype.type(cells[name])
    if "duration" in attributes:
        changes["duration"] = attributes["duration"].astype(answer.dtype)

    def changed(solution: Solution) -> list[object]:
        return [getattr(solution, name) for name in changes]

    return eqx.tree_at(changed, solution, list(changes.values()))

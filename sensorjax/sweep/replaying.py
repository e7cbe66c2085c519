"""From a row back to its problem and its solution."""

import functools
import json
import math
import os
from collections.abc import Mapping
from pathlib import Path

import equinox as eqx
import jax
import numpy as np
import pyarrow.parquet as pq

from sensorjax._evaluate import evaluate
from sensorjax.core.problem import Problem
from sensorjax.core.solution import Schedule, Solution, Status
from sensorjax.io import InputError
from sensorjax.sweep import answers, growth, record
from sensorjax.sweep.answers import Answer
from sensorjax.sweep.engines.rows import Runner
from sensorjax.sweep.folder import listed_shards
from sensorjax.sweep.notes import Teller
from sensorjax.sweep.specs.axes import Axis
from sensorjax.sweep.specs.design import MOST_TRIALS, Design
from sensorjax.sweep.specs.encoding import holds_python
from sensorjax.sweep.specs.names import Settings, table, unknown, whole
from sensorjax.sweep.specs.spec import Spec, design_without_code, names_parts

_REMEMBERED = 16
_designs: dict[Path, Design] = {}
"""The last that this process ran, by folder. They hold what only a program can supply."""


def remember(folder: Path, design: Design) -> None:
    _designs.pop(folder.resolve(), None)
    _designs[folder.resolve()] = design
    for old in list(_designs)[:-_REMEMBERED]:
        del _designs[old]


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
    given = table("row", dict(row) if hasattr(row, "keys") else row)
    with Teller().without_repeats():
        return _replayed(Path(folder), given, spec)


def _replayed(path: Path, given: Settings, spec: Spec | None) -> tuple[Problem, Solution]:
    recorded = record.read(path)
    file, place, places = _located(path, recorded, given)
    with pq.ParquetFile(file) as reader:
        row: Settings = reader.read().slice(place, 1).to_pylist()[0]
    if row["status"] == "error":
        raise ValueError(f"That row has no solution, since it failed with {row['error']}")

    answer = answers.stored(file, place)
    runner, moved = _runner(path, recorded, spec, row["method"] if answer is None else None)
    design = runner.design
    if moved is not None:
        places = [now[place] for now, place in zip(moved, places, strict=True)]
    combination = design.layout.combination(places)
    problem = design.concrete(row["trial"], design.values(combination))[0]
    if answer is not None:
        return problem, _solution(problem, answer, row)
    method = [method_spec.label for method_spec in design.method_specs].index(row["method"])
    batch = runner.alone(method, row["trial"], combination)
    if batch is not None and _agrees(row, found := jax.tree.map(lambda a: a[0], batch[0])):
        choice = jax.tree.map(lambda part: part[0], batch[1])
        return problem, _solution(problem, Answer(choice, found["objective"].dtype), row)
    found, solution = runner.on_host(method, row["trial"], combination)
    if not _agrees(row, found):
        raise ValueError(
            f"{row['method']} now gives {found['objective']:g} where that row has "
            f"{row['objective']:g}, or another cost. Use the versions that {path / record.NAME} "
            "lists, or redo its rows."
        )
    return problem, solution


def _located(path: Path, recorded: Settings, row: Settings) -> tuple[Path, int, list[int]]:
    """The file that holds a row, and its place there."""
    columns = record.varied_columns(recorded)
    layout = record.layout_of(recorded)
    for name in ("trial", "method", *columns):
        if name not in row:
            raise ValueError(f"row has no {name}: give a whole row, as a dictionary.")
    if row["method"] not in (labels := record.labels(recorded)):
        raise unknown("method", row["method"], labels)
    trial = whole("trial", row["trial"], 0, MOST_TRIALS - 1)
    lists = zip(columns, recorded["spec"]["vary"].values(), strict=True)
    places = [Axis(name, name, name, (), tuple(values)).place_in(row) for name, values in lists]
    one = layout.row(labels.index(row["method"]), trial, layout.combination(places))
    for shard in listed_shards(path, layout):
        if shard.series == one.series and shard.start <= one.start < shard.stop:
            return path / layout.name(shard), one.start - shard.start, places
    raise InputError(f"{path} has no such row: trial {trial} of {row['method']} was not run.")


def _runner(
    path: Path, recorded: Settings, spec: Spec | None, label: str | None
) -> tuple[Runner, list[list[int]] | None]:
    """One that has the folder's instances, and its method of that `label`."""
    described = recorded["spec"] | {"metrics": {}}
    needed = [method for method in described["methods"] if method["label"] == label]
    if (
        spec is None
        and not holds_python(described | {"methods": needed})
        and not names_parts(described)
    ):
        return _recorded_runner(json.dumps(described)), None
    design = _designs.get(path.resolve()) if spec is None else spec._design
    if design is None:
        raise ValueError(f"That row of {path} comes from your own code: give spec=.")
    others = [other for other in record.labels(recorded) if other != label]
    wanted = record.new(design)
    growth.renewed(path, recorded, wanted, others)  # which refuses another sweep
    return Runner(design), growth.places_among(recorded, wanted)


@functools.lru_cache(maxsize=4)
def _recorded_runner(described: str) -> Runner:
    return Runner(design_without_code(json.loads(described)))


def _agrees(row: Settings, figures: Settings) -> bool:
    names = [name for name in ("objective", "cost") if row[name] is not None]
    return all(math.isclose(figures[name], row[name], rel_tol=1e-6) for name in names)


def _solution(problem: Problem, answer: Answer, row: Settings) -> Solution:
    """A choice, with its row's figures in the precision that they were found in."""
    solution = evaluate(problem, answer.choice)
    claims: Settings = {"status": np.int32(Status[row["status"].upper()])}
    for name in ("objective", "bound", "cost"):
        if row[name] is not None and name in vars(solution):
            claims[name] = answer.dtype.type(row[name])
    if isinstance(solution, Schedule):
        claims["duration"] = solution.duration.astype(answer.dtype)
    return eqx.tree_at(
        lambda s: [getattr(s, name) for name in claims], solution, [*claims.values()]
    )

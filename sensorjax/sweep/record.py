"""The record of a sweep: what it is of, and how its rows are filed."""

import importlib.metadata
import json
import platform
from pathlib import Path
from typing import Any, NotRequired, TypedDict

import numpy as np
import pyarrow as pa

from sensorjax.core.method import public_classes
from sensorjax.core.problem import Problem
from sensorjax.io import InputError
from sensorjax.sweep.layout import Block, FolderLayout
from sensorjax.sweep.specs.axes import column_of
from sensorjax.sweep.specs.design import Design, RecordedSpec
from sensorjax.sweep.specs.encoding import PACKAGES, Json
from sensorjax.sweep.specs.own_code import RecordedCode, recorded_code

NAME = "_sweep.json"

FORMAT = 2
"""The newest format. It goes up whenever the files, the numbering of rows or the draws change."""

Versions = dict[str, str]
"""The version of Python and of each library, by name."""


class RecordedLayout(TypedDict):
    """A `FolderLayout`, less its shape, which the spec gives."""

    numbers: list[int]
    blocks: list[Block]


class Record(TypedDict):
    """What the record's file holds. An earlier release may have left out the optional keys."""

    format: int
    spec: RecordedSpec
    columns: dict[str, str]
    """The type of each column, by its name."""
    versions: list[Versions]
    """Each set of versions that has run the sweep, in order."""
    code: NotRequired[RecordedCode]
    maximise: NotRequired[bool]
    caveats: NotRequired[list[str]]
    """As in a `Rehearsal`. The key is there only if there are any."""
    layout: NotRequired[RecordedLayout]
    """Only format 2 has it."""


def versions() -> Versions:
    libraries = {name: _version_of(name) for name in PACKAGES}
    return libraries | {"python": platform.python_version()}


def _version_of(package: str) -> str:
    try:
        return importlib.metadata.version(package)
    except importlib.metadata.PackageNotFoundError:
        return "unknown"


def new(design: Design) -> Record:
    """The record for an empty folder."""
    return Record(
        format=1,
        spec=design.describe(),
        columns={field.name: str(field.type) for field in design.schema()},
        versions=[versions()],
        code=recorded_code(design),
    )


def with_layout(record: Record, layout: FolderLayout) -> Record:
    """A new record with this layout, in the oldest format that can describe it."""
    if layout.is_new:
        return record
    recorded = RecordedLayout(numbers=list(layout.numbers), blocks=list(layout.blocks))
    return {**record, "format": 2, "layout": recorded}


# Reading


def read(folder: Path) -> Record:
    record = _parsed(folder)
    if _has_keys(record, format=int) and record["format"] > FORMAT:
        raise InputError(
            f"{folder} was written by a newer sensorjax, in format {record['format']}, and this "
            f"one knows up to {FORMAT}: upgrade sensorjax. Its Parquet files open as they are."
        )
    if not _is_intact(record):
        raise InputError(f"{folder / NAME} is damaged: restore it, or give another folder.")
    return record


def _parsed(folder: Path) -> Json:
    """What the record's file holds, or `None` if that is not JSON."""
    try:
        return json.loads((folder / NAME).read_bytes())
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{folder} holds no sweep: it has no {NAME}.") from None
    except OSError as error:
        raise InputError(f"{folder / NAME} cannot be read: {error.strerror}.") from None
    except ValueError:
        return None


def _has_keys(value: Json, **types: type) -> bool:
    """Whether a value is a dictionary with these keys, each of which holds its type."""
    if not isinstance(value, dict):
        return False
    return all(isinstance(value.get(key), cls) for key, cls in types.items())


def _is_intact(record: Any) -> bool:
    if not _has_keys(record, spec=dict, columns=dict, versions=list) or not record["versions"]:
        return False
    if not _has_keys(record["spec"], methods=list, trials=int, vary=dict):
        return False
    if record.get("format") == 1:
        return True
    return record.get("format") == 2 and _has_whole_layout(record)


def _has_whole_layout(record: Record) -> bool:
    """Whether a record has a layout that holds each method and each combination once."""
    if not _has_keys(record.get("layout"), numbers=list, blocks=list):
        return False
    try:
        layout = layout_of(record)
        combinations = np.sort(np.concatenate(layout.combinations))
        numbers = sorted(layout.numbers)
    except (IndexError, TypeError, ValueError):
        return False
    has_methods = numbers == list(range(len(record["spec"]["methods"])))
    return has_methods and np.array_equal(combinations, np.arange(layout.n_combinations))


# What a record says


def layout_of(record: Record) -> FolderLayout:
    spec = record["spec"]
    shape = shape_of(spec)
    recorded = record.get("layout")
    if record["format"] == 1 or recorded is None:
        return FolderLayout.new(len(spec["methods"]), shape)
    return FolderLayout(shape, recorded["numbers"], recorded["blocks"])


def shape_of(spec: RecordedSpec) -> list[int]:
    """How many values each axis has."""
    return [len(values) for values in spec["vary"].values()]


def trials_of(spec: RecordedSpec, method: int) -> int:
    """How many trials a recorded spec asks of one method."""
    own_limit = spec["methods"][method].get("trials", spec["trials"])
    return min(own_limit, spec["trials"])


def maximises(folder: Path, record: Record) -> bool:
    """Whether a higher objective is better."""
    if "maximise" in record:
        return record["maximise"]
    settings = record["spec"]["problem"] or {}
    problem = public_classes(Problem).get(str(settings.get("name")))
    if problem is None:
        raise InputError(f"{folder} does not say what is sought: run its sweep once more.")
    return problem.maximise


def labels(record: Record) -> list[str]:
    return [method["label"] for method in record["spec"]["methods"]]


def varied_columns(record: Record) -> list[str]:
    """The name of each axis's column."""
    return _columns_between(record, "method", "status")


def figure_columns(record: Record) -> list[str]:
    """The names of the columns that hold floats."""
    return _columns_between(record, "status", "error")


def _columns_between(record: Record, before: str, after: str) -> list[str]:
    names = list(record["columns"])
    return names[names.index(before) + 1 : names.index(after)]


def axes(record: Record) -> dict[str, pa.Array]:
    """The values of each axis, as its column has them, by that column's name."""
    values = map(column_of, record["spec"]["vary"].values())
    return dict(zip(varied_columns(record), values, strict=True))

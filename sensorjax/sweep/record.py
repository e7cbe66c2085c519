"""The record of a sweep: what it is of, and how its rows are filed."""

import importlib.metadata
import json
import math
import platform
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from sensorjax.core.method import public_classes
from sensorjax.core.problem import Problem
from sensorjax.io import InputError
from sensorjax.sweep.layout import Layout
from sensorjax.sweep.specs.axes import column_of
from sensorjax.sweep.specs.design import Design
from sensorjax.sweep.specs.encoding import PACKAGES
from sensorjax.sweep.specs.names import Settings

FORMAT = 2
"""The newest. It goes up whenever the files, the numbering of rows or the draws change."""

NAME = "_sweep.json"
_PARTS = {"spec": dict, "columns": dict, "versions": list}
_SPEC_PARTS = {"methods": list, "trials": int, "vary": dict}
_LAYOUT_PARTS = {"numbers": list, "blocks": list}


def versions() -> dict[str, str]:
    def version(name: str) -> str:
        try:
            return importlib.metadata.version(name)
        except importlib.metadata.PackageNotFoundError:
            return "unknown"

    return {name: version(name) for name in PACKAGES} | {"python": platform.python_version()}


def read(folder: Path) -> Settings:
    record: Any
    try:
        record = json.loads((folder / NAME).read_bytes())
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{folder} holds no sweep: it has no {NAME}.") from None
    except OSError as error:
        raise InputError(f"{folder / NAME} cannot be read: {error.strerror}.") from None
    except ValueError:
        record = {}
    if _has(record, {"format": int}) and record["format"] > FORMAT:
        raise InputError(
            f"{folder} was written by a newer sensorjax, in format {record['format']}, and this "
            f"one knows up to {FORMAT}: upgrade sensorjax. Its Parquet files open as they are."
        )
    whole = _has(record, _PARTS) and _has(record["spec"], _SPEC_PARTS) and record["versions"]
    if not whole or (record.get("format") != 1 and not _has_layout(record)):
        raise InputError(f"{folder / NAME} is damaged: restore it, or give another folder.")
    return record


def _has_layout(record: Settings) -> bool:
    """Whether it has one that holds each method and each combination once."""
    if record.get("format") != 2 or not _has(record.get("layout"), _LAYOUT_PARTS):
        return False
    try:
        layout = layout_of(record)
        held = np.sort(np.concatenate(layout.combinations))
        methods = sorted(layout.numbers) == list(range(len(record["spec"]["methods"])))
    except (IndexError, TypeError, ValueError):
        return False
    return methods and np.array_equal(held, np.arange(math.prod(layout.shape)))


def _has(table: object, kinds: dict[str, type]) -> bool:
    return isinstance(table, dict) and all(isinstance(table.get(k), kinds[k]) for k in kinds)


def new(design: Design) -> Settings:
    """The record for an empty folder."""
    columns = {field.name: str(field.type) for field in design.schema()}
    parts = {"spec": design.describe(), "columns": columns, "versions": [versions()]}
    return {"format": 1} | parts | {"code": design.code()}


def layout_of(record: Settings) -> Layout:
    spec = record["spec"]
    shape = [len(values) for values in spec["vary"].values()]
    if record["format"] == 1:
        return Layout.new(len(spec["methods"]), shape)
    return Layout(shape, record["layout"]["numbers"], record["layout"]["blocks"])


def with_layout(record: Settings, layout: Layout) -> Settings:
    """In the oldest format that can describe it."""
    if layout.is_new:
        return record
    return record | {"format": 2, "layout": {"numbers": layout.numbers, "blocks": layout.blocks}}


def maximises(folder: Path, record: Settings) -> bool:
    """Whether a higher objective is better."""
    if "maximise" in record:
        return record["maximise"]
    name = str((record["spec"]["problem"] or {}).get("name"))
    if (problem := public_classes(Problem).get(name)) is None:
        raise InputError(f"{folder} does not say what is sought: run its sweep once more.")
    return problem.maximise


def labels(record: Settings) -> list[str]:
    return [method["label"] for method in record["spec"]["methods"]]


def varied_columns(record: Settings) -> list[str]:
    names = list(record["columns"])
    return names[2 : names.index("status")]


def axes(record: Settings) -> dict[str, pa.Array]:
    """The values of each varied setting, as its column has them."""
    values = map(column_of, record["spec"]["vary"].values())
    return dict(zip(varied_columns(record), values, strict=True))


def trials_of(spec: Settings, method: int) -> int:
    """How many trials a recorded spec asks of one method."""
    return min(spec["methods"][method].get("trials", spec["trials"]), spec["trials"])

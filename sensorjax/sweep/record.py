"""The record of a sweep: what it is of, and whether a later run is of the same."""

import importlib.metadata
import json
import logging
import platform
import re
from pathlib import Path
from typing import Any

from sensorjax.io import InputError
from sensorjax.sweep.specs.encoding import DIGEST, PACKAGES, PYTHON
from sensorjax.sweep.specs.names import Settings

FORMAT = 1
"""Goes up whenever the files, the numbering of rows or the drawing of instances change."""

NAME = "_sweep.json"
_PARTS = {"spec": dict, "columns": dict, "versions": list}
_SPEC_PARTS = {"methods": list, "trials": int, "vary": dict}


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
            f"one knows format {FORMAT}: upgrade sensorjax. Its Parquet files open as they are."
        )
    whole = _has(record, _PARTS) and _has(record["spec"], _SPEC_PARTS) and record["versions"]
    if not whole or record.get("format") != FORMAT:
        raise InputError(f"{folder / NAME} is damaged: restore it, or give another folder.")
    return record


def _has(table: object, kinds: dict[str, type]) -> bool:
    return isinstance(table, dict) and all(isinstance(table.get(k), kinds[k]) for k in kinds)


def renewed(folder: Path, old: Settings | None, spec: Settings, columns: Settings) -> Settings:
    """The record for a run of `spec` in a `folder` that has the `old` one. Other versions of the
    libraries are told of, and never refused."""
    now = versions()
    record = {"format": FORMAT, "spec": spec, "columns": columns, "versions": [now]}
    if old is None:
        return record
    before, was, is_now = old["versions"][-1], old["spec"], spec
    if _minor(before["python"]) != _minor(now["python"]):  # the same code has other bytecode
        was, is_now = _without_digests(was), _without_digests(spec)
    if change := _difference(was, is_now) or _retyped(old["columns"], columns):
        raise InputError(
            f"{folder} holds a different sweep: {change}. Only trials may change: give another "
            "folder."
        )
    changes = [f"{k} {before[k]} is now {v}" for k, v in now.items() if v != before.get(k, v)]
    if changes:
        logging.getLogger("sensorjax.sweep").warning(
            "Since this sweep last ran, %s. New rows may differ for that.", ", ".join(changes)
        )
    history = [*old["versions"], now] if changes else old["versions"]
    return record | {"spec": _longest(old["spec"], spec), "versions": history}


def _minor(version: str) -> list[str]:
    return version.split(".")[:2]


def _without_digests(value: object) -> Any:
    if isinstance(value, dict):
        kept = [key for key in value if key != DIGEST or PYTHON not in value]
        return {key: _without_digests(value[key]) for key in kept}
    return list(map(_without_digests, value)) if isinstance(value, list) else value


def _difference(old: Any, new: Any, place: str = "") -> str | None:
    """The first way in which two specs differ, other than in their numbers of trials."""
    if place == "methods" and len(old) == len(new):
        old, new = dict(enumerate(old)), dict(enumerate(new))
    if place in ("vary", "metrics") and list(old) != list(new):
        old, new = list(old), list(new)
    if re.fullmatch(r"methods\.\d+\.backend", place):  # these two find the same optima
        old, new = ("highs" if side in (None, "auto") else side for side in (old, new))
    if not (isinstance(old, dict) and isinstance(new, dict)):
        if old == new or json.dumps(old) == json.dumps(new):  # NaN is not equal to itself
            return None
        if place == "methods":
            old, new = ([method["label"] for method in side] for side in (old, new))
        if place.endswith(f".{DIGEST}"):
            return f"{place.rpartition('.')[0]} has other code, or reads other values"
        return f"{place} was {json.dumps(old):.80}, and is now {json.dumps(new):.80}"
    for key in old | new:
        inner = f"{place}.{key}".lstrip(".")
        if not re.fullmatch(r"(methods\.\d+\.)?trials", inner) and (
            change := _difference(old.get(key), new.get(key), inner)
        ):
            return change
    return None


def _retyped(old: Settings, new: Settings) -> str | None:
    """10 and 10.0 are one value, but files whose columns differ in type are no dataset."""
    for name, kind in new.items():
        if old.get(name) != kind:
            return f"the column {name} was {old.get(name)}, and is now {kind}"
    return None


def _longest(old: Settings, new: Settings) -> Settings:
    """The spec with as many trials as either asks of each method, since no row is ever removed."""
    trials, methods = max(old["trials"], new["trials"]), []
    for index, method in enumerate(new["methods"]):
        most = max(trials_of(old, index), trials_of(new, index))
        as_given = min(method.get("trials", trials), trials) == most
        methods.append(method if as_given else method | {"trials": most})
    return new | {"trials": trials, "methods": methods}


def trials_of(spec: Settings, method: int) -> int:
    """How many trials a recorded spec asks of one method."""
    return min(spec["methods"][method].get("trials", spec["trials"]), spec["trials"])

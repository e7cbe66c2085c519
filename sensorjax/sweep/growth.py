"""Whether a run may add to a folder's sweep, and the record that it then has.

A sweep may gain trials, methods, and values of its varied settings. Any other change would mix rows
that cannot be compared.
"""

import json
import logging
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import Any

from sensorjax.io import InputError
from sensorjax.sweep import record
from sensorjax.sweep.specs.encoding import (
    BY_VALUES,
    DIGEST,
    PYTHON,
    holds_our_objects,
    holds_python,
    text,
)
from sensorjax.sweep.specs.names import Settings
from sensorjax.sweep.specs.our_objects import UNNAMED

_GROWING = ("trials", "methods", "vary")
_OTHER_CODE = "has other code, or reads other values"


class MethodsChanged(InputError):
    """Some methods are not those whose rows the folder holds."""

    def __init__(self, reason: str, labels: Sequence[str]) -> None:
        self.reason = reason
        self.labels = labels
        super().__init__(self.advice(f"run with redo={list(labels)}"))

    def advice(self, how: str) -> str:
        whose = "their" if self.labels[1:] else "its"
        return f"{self.reason}. To replace only {whose} rows, {how}. Or give another folder."


def renewed(folder: Path, old: Settings, new: Settings, redo: Collection[str]) -> Settings:
    """The record after a run that would give an empty folder the record `new`. The methods in
    `redo` lose their rows. Other versions of the libraries are told of, and never refused."""
    was = old["spec"]
    now = new["spec"]
    before = old["versions"][-1]
    current = new["versions"][-1]
    different = f"{folder} holds a different sweep:"
    # Under another Python the same code has other bytecode, so only its name can be compared.
    same_python = _minor(before["python"]) == _minor(current["python"])
    code = old.get("code") if same_python else None
    # Folders from before fingerprints have only the digests, which do not follow calls.
    compared = _as_it_is if same_python and code is None else _without_digests
    # 0.2.0 knew sensorjax's own objects by their inner attributes, so that its fingerprint of code
    # which reads one cannot be worked out again. Such code is compared by its digest too.
    unsure = {"methods": [], "others": []}
    if code is not None and "reads_objects" not in code:
        unsure = new["code"]["reads_objects"]
    unsure_keys = {_key_of(place) for place in unsure["others"]}

    def form(key: str) -> Callable[[object], Any]:
        return _as_it_is if key in unsure_keys else compared

    try:
        fixed = [{k: form(k)(s[k]) for k in s if k not in _GROWING} for s in (was, now)]
        _require_same(fixed[0], fixed[1])
        methods = _methods_among(was, now)
        places = _values_among(was, now, form("vary"))
        _require_same_columns(old, new, places)
        for place, digest in (code or {}).get("others", {}).items():
            is_renamed = _key_of(place) in unsure_keys and place not in new["code"]["others"]
            if place in unsure["others"] or is_renamed:
                continue
            if new["code"]["others"].get(place) != digest:
                raise _Differs(f"{place} {_OTHER_CODE}")
    except _Differs as difference:
        raise InputError(
            f"{different} {difference}. A sweep may only gain trials, methods and values of its "
            "varied settings: give another folder."
        ) from None

    changed = {}
    for first, index in zip(was["methods"], methods, strict=True):
        label = first["label"]
        is_unsure = label in unsure["methods"]
        shown = _as_it_is if is_unsure else compared
        try:
            _require_same(_as_compared(first, shown), _as_compared(now["methods"][index], shown))
        except _Differs as difference:
            changed[label] = f"the method {label} has changed: its {difference}"
        if (
            code
            and not is_unsure
            and code["methods"].get(label) != new["code"]["methods"].get(label)
        ):
            changed.setdefault(label, f"the method {label} {_OTHER_CODE}")
    if labels := [label for label in changed if label not in redo]:
        raise MethodsChanged(f"{different} {'; '.join(changed[k] for k in labels)}", labels)

    changes = [f"{k} {before[k]} is now {v}" for k, v in current.items() if v != before.get(k, v)]
    if changes:
        logging.getLogger("sensorjax.sweep").warning(
            "Since this sweep last ran, %s. New rows may differ for that.", ", ".join(changes)
        )
    resumed = set(record.labels(old)) - set(redo)
    is_partial = unsure["others"] or resumed.intersection(unsure["methods"])
    if is_partial or (code is None and holds_python(was)):
        logging.getLogger("sensorjax.sweep").warning(
            "Your own code cannot be compared in full with that which began this sweep."
        )
    shape = [len(values) for values in now["vary"].values()]
    layout = record.layout_of(old).grown(methods, places, len(now["methods"]), shape)
    kept = {i: record.trials_of(was, m) for m, i in enumerate(methods)}
    kept = {i: trials for i, trials in kept.items() if now["methods"][i]["label"] not in redo}
    history = [*old["versions"], current] if changes else old["versions"]
    spec = _longest(now, max(was["trials"], now["trials"]), kept)
    return record.with_layout(new | {"spec": spec, "versions": history}, layout)


def places_among(old: Settings, new: Settings) -> list[list[int]]:
    """Where each varied value of a record stands in another, which `renewed` has accepted."""
    try:
        return _values_among(old["spec"], new["spec"], _as_it_is)
    except _Differs:  # functions that have other bytecode are told apart by their names
        return _values_among(old["spec"], new["spec"], _without_digests)


def _key_of(place: str) -> str:
    """The key of the spec under which some code stands."""
    return "vary" if " = " in place else place.partition(".")[0]


class _Differs(Exception):
    """The first way in which two specs differ."""


def _minor(version: str) -> list[str]:
    return version.split(".")[:2]


def _as_it_is(value: object) -> Any:
    return value


def _without_digests(value: object) -> Any:
    if isinstance(value, dict):
        kept = [key for key in value if key != DIGEST or PYTHON not in value]
        return {key: _without_digests(value[key]) for key in kept}
    return list(map(_without_digests, value)) if isinstance(value, list) else value


def _as_compared(method: Settings, compared: Callable[[object], Any]) -> Settings:
    settings = compared(method) | {"trials": None}
    if method["name"] == "exact" and method.get("backend") in (None, "auto"):
        settings["backend"] = "highs"  # these two find the same optima
    return settings


def _require_same(old: Any, new: Any, place: str = "") -> None:
    if place == "metrics" and list(old) != list(new):
        old = list(old)
        new = list(new)
    if isinstance(old, dict) and isinstance(new, dict):
        for key in _comparable_keys(old, new):
            _require_same(old.get(key), new.get(key), f"{place}.{key}".lstrip("."))
    elif holds_our_objects(new) and isinstance(old, list) and len(old) == len(new):
        for index, (before, now) in enumerate(zip(old, new, strict=True)):
            _require_same(before, now, f"{place}[{index}]")
    elif old != new and _mark(old) != _mark(new):  # NaN is not equal to itself
        if place.endswith(f".{DIGEST}"):
            raise _Differs(f"{place.rpartition('.')[0]} {_OTHER_CODE}")
        raise _Differs(f"{place} was {json.dumps(old):.80}, and is now {json.dumps(new):.80}")


def _comparable_keys(old: Settings, new: Settings) -> list[str]:
    """All keys, unless an object of sensorjax's was recorded by its inner attributes."""
    if BY_VALUES in old or BY_VALUES not in new or PYTHON not in old:
        return list(old | new)
    shared = [key for key in new if key in old and key != DIGEST]
    if new[PYTHON] == UNNAMED:
        shared.remove(PYTHON)
    return [key for key in shared if holds_python(old[key]) == holds_python(new[key])]


def _is_same(old: object, new: object) -> bool:
    try:
        _require_same(old, new)
    except _Differs:
        return False
    return True


def _mark(value: object) -> str:
    """Text that is equal for equal values, such as 10 and 10.0."""
    return json.dumps(json.loads(json.dumps(value), parse_float=_whole_as_int), sort_keys=True)


def _methods_among(was: Settings, now: Settings) -> list[int]:
    """Where each of the old methods stands among the new."""
    old, new = ([method["label"] for method in spec["methods"]] for spec in (was, now))
    if lost := [label for label in old if label not in new]:
        raise _Differs(f"methods was {json.dumps(old):.80}, and now lacks {lost[0]}")
    return [new.index(label) for label in old]


def _values_among(
    was: Settings, now: Settings, compared: Callable[[object], Any]
) -> list[list[int]]:
    """For each varied setting, where each of the old values stands among the new."""
    _require_same(list(was["vary"]), list(now["vary"]), "vary")

    def mark(value: object) -> str:
        return _mark(compared(value))

    places = []
    for key, old in was["vary"].items():
        free: dict[str, list[int]] = {}
        for place, value in enumerate(now["vary"][key]):
            free.setdefault(mark(value), []).append(place)
        places.append([])
        for value in old:
            matches = free.get(mark(value))
            if not matches and holds_python(value):
                alike = (
                    m for text, m in free.items() if _is_same(compared(value), json.loads(text))
                )
                matches = next(filter(None, alike), None)
            if not matches:
                listed = json.dumps(old)
                raise _Differs(f"vary.{key} was {listed:.80}, and now lacks {text(value):.80}")
            places[-1].append(matches.pop(0))
    return places


def _whole_as_int(digits: str) -> float:
    return int(number) if (number := float(digits)).is_integer() else number


def _require_same_columns(old: Settings, new: Settings, places: list[list[int]]) -> None:
    """Only an added value may change a column's type, as 2.5 does among whole numbers."""
    _require_same(list(old["columns"]), list(new["columns"]), "the list of columns")
    sides = zip(record.varied_columns(new), places, new["spec"]["vary"].values(), strict=True)
    for name, kept, values in sides:
        if len(kept) == len(values):
            _require_same(old["columns"][name], new["columns"][name], f"the column {name}")


def _longest(spec: Settings, trials: int, kept: dict[int, int]) -> Settings:
    """`spec` with so many `trials`, and with at least the `kept` ones of each method, since no row
    is ever removed."""
    methods = []
    for index, method in enumerate(spec["methods"]):
        most = max(kept.get(index, 0), record.trials_of(spec, index))
        as_given = min(method.get("trials", trials), trials) == most
        methods.append(method if as_given else method | {"trials": most})
    return spec | {"trials": trials, "methods": methods}

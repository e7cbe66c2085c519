"""Whether a run may add to a folder's sweep, and the record that it then has.

A sweep may gain trials, methods, and values of its varied settings. Any other change would mix rows
that cannot be compared. Other versions of the libraries are told of, and never refused.
"""

import json
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from sensorjax.io import InputError
from sensorjax.sweep import notes, record
from sensorjax.sweep.differences import (
    OTHER_CODE,
    Difference,
    places_of,
    require_same,
    without_digests,
)
from sensorjax.sweep.record import Record, Versions
from sensorjax.sweep.specs.design import RecordedSpec
from sensorjax.sweep.specs.encoding import Json, holds_python, label_of
from sensorjax.sweep.specs.names import Settings
from sensorjax.sweep.specs.own_code import CodePlaces, spec_key_of

_GROWING_KEYS = ("trials", "methods", "vary")


class MethodsChanged(InputError):
    """Some methods are not those whose rows the folder holds."""

    def __init__(self, reason: str, labels: Sequence[str]) -> None:
        self.reason = reason
        self.labels = labels
        super().__init__(self.advice(f"run with redo={list(labels)}"))

    def advice(self, how: str) -> str:
        """The message, given `how` to have the rows done again."""
        whose = "their" if len(self.labels) > 1 else "its"
        return f"{self.reason}. To replace only {whose} rows, {how}. Or give another folder."


class Growth(NamedTuple):
    """Where the parts of an old sweep stand in a new one."""

    methods: list[int]
    """The new index of each old method."""
    places: list[list[int]]
    """For each axis, the new place of each old value."""


def checked_growth(folder: Path, old: Record, new: Record, redo: Collection[str]) -> Growth:
    """Refuse a `new` record that is not the `old` one, grown. The methods in `redo` may differ."""
    code = _CodeComparison(old, new)
    try:
        _require_same_settings(old["spec"], new["spec"], code)
        methods = _methods_among(old, new)
        places = _values_among(old["spec"], new["spec"], code)
        _require_same_columns(old, new, places)
        code.require_same_others()
    except Difference as difference:
        raise InputError(
            f"{folder} holds a different sweep: {difference}. A sweep may only gain trials, "
            "methods and values of its varied settings: give another folder."
        ) from None

    changes = {}
    for method, index in zip(old["spec"]["methods"], methods, strict=True):
        change = _change_in(method, new["spec"]["methods"][index], code)
        if change is not None and method["label"] not in redo:
            changes[method["label"]] = change
    if changes:
        reason = f"{folder} holds a different sweep: {'; '.join(changes.values())}"
        raise MethodsChanged(reason, list(changes))

    if upgrades := _upgrades(old, new):
        notes.tell(f"Since this sweep last ran, {upgrades}. New rows may differ for that.")
    if code.is_partial(redo):
        notes.tell("Your own code cannot be compared in full with that which began this sweep.")
    return Growth(methods, places)


def renewed(folder: Path, old: Record, new: Record, redo: Collection[str]) -> Record:
    """The record after a run that would give an empty folder the record `new`.

    The methods in `redo` lose their rows.
    """
    methods, places = checked_growth(folder, old, new, redo)
    labels = record.labels(new)
    layout = record.layout_of(old).grown(methods, places, len(labels), record.shape_of(new["spec"]))

    kept_trials = {
        index: record.trials_of(old["spec"], old_index)
        for old_index, index in enumerate(methods)
        if labels[index] not in redo
    }
    spec = _lengthened(new["spec"], old["spec"]["trials"], kept_trials)

    history = old["versions"]
    if _upgrades(old, new):
        history = [*history, _latest(new)]
    return record.with_layout({**new, "spec": spec, "versions": history}, layout)


def _lengthened(spec: RecordedSpec, trials: int, kept: Mapping[int, int]) -> RecordedSpec:
    """Give a spec at least so many `trials`, and each method at least its `kept` ones.

    A run with fewer trials removes no row, so the record must still count them.
    """
    trials = max(trials, spec["trials"])
    methods = []
    for index, method in enumerate(spec["methods"]):
        wanted = max(kept.get(index, 0), record.trials_of(spec, index))
        implied = min(method.get("trials", trials), trials)
        if implied == wanted:
            methods.append(method)
        else:
            methods.append(method | {"trials": wanted})
    return {**spec, "trials": trials, "methods": methods}


# Versions


def _latest(sweep: Record) -> Versions:
    return sweep["versions"][-1]


def _minor_python(sweep: Record) -> list[str]:
    return _latest(sweep)["python"].split(".")[:2]


def _upgrades(old: Record, new: Record) -> str:
    """List the versions that have changed. The text is empty if none has."""
    before = _latest(old)
    changes = [
        f"{name} {before[name]} is now {version}"
        for name, version in _latest(new).items()
        if name in before and before[name] != version
    ]
    return ", ".join(changes)


# The user's code


class _CodeComparison:
    """Compares the user's code in two records, by the best means that the old one allows.

    1. Fingerprints, which follow all that the code reaches, are the best.
    2. The digests in the spec cover only each function's own body. They serve for a record from
       before fingerprints. They also serve where 0.2.0 took a fingerprint over the inner
       attributes of sensorjax's objects, which cannot be worked out again.
    3. Under another minor version of Python the bytecode differs, so only names can be compared.
    """

    def __init__(self, old: Record, new: Record) -> None:
        assert "code" in new
        self._old = old
        self._same_python = _minor_python(old) == _minor_python(new)
        self._old_code = old.get("code") if self._same_python else None
        self._new_code = new["code"]

        # The places whose old fingerprints are of no use.
        self._stale = CodePlaces(methods=[], others=[])
        if self._old_code is not None and "reads_objects" not in self._old_code:
            self._stale = self._new_code.get("reads_objects", self._stale)
        self._stale_keys = {spec_key_of(place) for place in self._stale["others"]}

    def comparable(self, key: str, value: Json) -> Json:
        """What to compare of the value under one of the spec's keys."""
        return self._comparable(value, is_stale=key in self._stale_keys)

    def comparable_method(self, method: Settings) -> Settings:
        return self._comparable(method, is_stale=method["label"] in self._stale["methods"])

    def _comparable(self, value: Json, *, is_stale: bool) -> Json:
        if self._same_python and (self._old_code is None or is_stale):
            return value
        return without_digests(value)

    def require_same_others(self) -> None:
        """Compare the fingerprints of all code other than the methods."""
        if self._old_code is None:
            return
        for place, digest in self._old_code["others"].items():
            new_digest = self._new_code["others"].get(place)
            # A varied object's place holds its label, which 0.2.0 made of its inner attributes.
            is_relabelled = new_digest is None and spec_key_of(place) in self._stale_keys
            if place in self._stale["others"] or is_relabelled:
                continue
            if new_digest != digest:
                raise Difference(f"{place} {OTHER_CODE}")

    def has_other_fingerprint(self, label: str) -> bool:
        if self._old_code is None or label in self._stale["methods"]:
            return False
        return self._old_code["methods"].get(label) != self._new_code["methods"].get(label)

    def is_partial(self, redo: Collection[str]) -> bool:
        """Whether some code that has rows, and keeps them, was not compared by fingerprint."""
        if self._old_code is None:
            return holds_python(self._old["spec"])
        kept = [label for label in record.labels(self._old) if label not in redo]
        return bool(self._stale_keys) or any(label in self._stale["methods"] for label in kept)


# The parts of a spec


def _require_same_settings(old: RecordedSpec, new: RecordedSpec, code: _CodeComparison) -> None:
    """Compare all that may not grow."""
    old_settings: Settings = dict(old)
    new_settings: Settings = dict(new)
    for key in old_settings | new_settings:
        if key in _GROWING_KEYS:
            continue
        was = code.comparable(key, old_settings.get(key))
        now = code.comparable(key, new_settings.get(key))
        if key == "metrics":  # they are columns, so their order matters too
            require_same(list(was), list(now), key)
        require_same(was, now, key)


def _methods_among(old: Record, new: Record) -> list[int]:
    """Where each of the old methods stands among the new."""
    old_labels = record.labels(old)
    new_labels = record.labels(new)
    for label in old_labels:
        if label not in new_labels:
            raise Difference(f"methods was {json.dumps(old_labels):.80}, and now lacks {label}")
    return [new_labels.index(label) for label in old_labels]


def _values_among(old: RecordedSpec, new: RecordedSpec, code: _CodeComparison) -> list[list[int]]:
    """For each axis, where each of the old values stands among the new."""
    require_same(list(old["vary"]), list(new["vary"]), "vary")
    all_places = []
    for key, values in old["vary"].items():
        was = code.comparable("vary", values)
        now = code.comparable("vary", new["vary"][key])
        places = places_of(was, now)
        if None in places:
            lost = label_of(values[places.index(None)])
            raise Difference(f"vary.{key} was {json.dumps(values):.80}, and now lacks {lost:.80}")
        all_places.append(places)
    return all_places


def _require_same_columns(old: Record, new: Record, places: list[list[int]]) -> None:
    """Only an added value may change a column's type, as 2.5 does among whole numbers."""
    require_same(list(old["columns"]), list(new["columns"]), "the list of columns")
    sizes = record.shape_of(new["spec"])
    for name, old_places, size in zip(record.varied_columns(new), places, sizes, strict=True):
        if len(old_places) == size:
            require_same(old["columns"][name], new["columns"][name], f"the column {name}")


def _change_in(old: Settings, new: Settings, code: _CodeComparison) -> str | None:
    """Say how a method has changed, if it has."""
    label = old["label"]
    try:
        require_same(_deciding_settings(old, code), _deciding_settings(new, code))
    except Difference as difference:
        return f"the method {label} has changed: its {difference}"
    if code.has_other_fingerprint(label):
        return f"the method {label} {OTHER_CODE}"
    return None


def _deciding_settings(method: Settings, code: _CodeComparison) -> Settings:
    """The settings of a recorded method that decide its rows."""
    settings = code.comparable_method(method) | {"trials": None}
    if method["name"] == "exact" and method.get("backend") in (None, "auto"):
        settings["backend"] = "highs"  # these two find the same optima
    return settings

"""Where a spec holds the user's own code, and how the record recognises it."""

from typing import NamedTuple, NotRequired, TypedDict

from sensorjax.core.problem import Problem
from sensorjax.sweep.specs.design import Design
from sensorjax.sweep.specs.encoding import encode, holds_python, label_of
from sensorjax.sweep.specs.fingerprint import Fingerprint, fingerprint
from sensorjax.sweep.specs.names import public_name

_BEFORE_VALUE = " = "
"""In the place of a varied value, this stands between the axis's key and the value's label."""


class CodePlaces(TypedDict):
    """Some of the keys of a `RecordedCode`."""

    methods: list[str]
    others: list[str]


class RecordedCode(TypedDict):
    """The digest of each fingerprint."""

    methods: dict[str, str]
    """By the method's label."""
    others: dict[str, str]
    """By the place in the spec, such as `generator`, `field.metric` or `metric = CityBlock`."""
    reads_objects: NotRequired[CodePlaces]
    """Where `Fingerprint.reads_objects` is true. Records from 0.2.0 lack this key."""


class _Fingerprints(NamedTuple):
    methods: dict[str, Fingerprint]
    others: dict[str, Fingerprint]


def recorded_code(design: Design) -> RecordedCode:
    methods, others = _fingerprints(design)
    return RecordedCode(
        methods={label: found.digest for label, found in methods.items()},
        others={place: found.digest for place, found in others.items()},
        reads_objects=CodePlaces(
            methods=[label for label, found in methods.items() if found.reads_objects],
            others=[place for place, found in others.items() if found.reads_objects],
        ),
    )


def own_modules(design: Design) -> set[str]:
    """The names of the user's modules that a design's code is in."""
    methods, others = _fingerprints(design)
    modules = set()
    for found in (*methods.values(), *others.values()):
        modules |= found.modules
    return modules


def spec_key_of(place: str) -> str:
    """The key of the spec under which a place lies."""
    if _BEFORE_VALUE in place:
        return "vary"
    return place.partition(".")[0]


def _fingerprints(design: Design) -> _Fingerprints:
    own_methods = [method_spec for method_spec in design.method_specs if method_spec.is_own]
    methods = {method_spec.label: method_spec.fingerprint() for method_spec in own_methods}
    others = {
        place: fingerprint(value)
        for place, value in _values_by_place(design).items()
        if holds_python(encode(value))
    }
    return _Fingerprints(methods, others)


def _values_by_place(design: Design) -> dict[str, object]:
    """All that a spec gives, other than its methods, which might be code."""
    values: dict[str, object] = {}
    if design.has_own_generator:
        values["generator"] = design.generator
    values["problem"] = public_name(design.problem, Problem)

    tables = {"field": design.field, "problem": design.problem_settings, "metrics": design.metrics}
    for key, settings in tables.items():
        for name, value in settings.items():
            values[f"{key}.{name}"] = value
    for axis in design.axes:
        if not axis.is_numeric:
            for value in axis.values:
                values[axis.key + _BEFORE_VALUE + label_of(value)] = value
    return values

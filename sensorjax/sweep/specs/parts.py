"""A user's `Metric` and `Filter`s, as a spec gives them to a built-in generator.

Each may be an instance, a class, `"module:name"`, or a table with one of those as its `name`.
"""

from collections.abc import Mapping, Sequence

from sensorjax.geometry.filters.base import Filter
from sensorjax.geometry.metrics.base import Metric
from sensorjax.geometry.part import Part
from sensorjax.sweep.specs.names import Keywords, as_settings, imported_if_named
from sensorjax.sweep.specs.our_objects import is_our_module

SETTINGS = ("metric", "filters")
"""The settings of a field that hold parts."""

STRAIGHT = "straight"
"""The name of the usual metric, since TOML has no `None`."""


def is_own_part(value: object) -> bool:
    """Whether a value is a metric or a filter that a user wrote."""
    return isinstance(value, Part) and not is_our_module(type(value).__module__)


def loaded_metric(given: object, folders: Sequence[str]) -> object:
    """A spec's `metric` as an object. Modules are looked for in `folders` first."""
    if given is None or (isinstance(given, str) and given == STRAIGHT):
        return given
    return _loaded(given, Metric, folders)


def loaded_filters(given: object, folders: Sequence[str]) -> object:
    """A spec's `filters` as a list of objects."""
    if given is None:
        return None
    if not isinstance(given, list | tuple):
        raise ValueError(f"filters is {given!r:.60}: give a list of filters.")
    return [_loaded(entry, Filter, folders) for entry in given]


def names_code(recorded: object) -> bool:
    """Whether loading a recorded `metric` or `filters` would import anything."""
    if isinstance(recorded, list):
        return any(map(names_code, recorded))
    return recorded not in (None, STRAIGHT)


def _loaded(entry: object, base: type[Part], folders: Sequence[str]) -> Part:
    noun = base.__name__.lower()
    settings = {}
    name = entry
    if isinstance(entry, Mapping):
        settings = as_settings(f"A {noun}", entry)
        name = settings.pop("name", None)

    found = imported_if_named(noun, name, folders)
    if isinstance(found, type) and issubclass(found, base):
        Keywords.of(found).check(f"the {noun} {found.__name__}", settings)
        return found(**settings)
    if not isinstance(found, base):
        raise ValueError(
            f"The {noun} {entry!r:.60} is no sensorjax.{base.__name__}: give a subclass or an "
            'instance of that, or name one as "module:name".'
        )
    if settings:
        raise ValueError(
            f"The {noun} {name!r:.60} is an instance, so {min(settings)} cannot be set: name its "
            "class."
        )
    return found

"""The methods of a sweep, each with its label, its settings and its share of the trials."""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import TypeGuard

from sensorjax._methods import Exact
from sensorjax.core import checks
from sensorjax.core.arrays import Numbers
from sensorjax.core.method import FunctionMethod, Method, kebab, public_classes
from sensorjax.sweep.specs.bytecode import innermost
from sensorjax.sweep.specs.encoding import encode, holds_python, label_of
from sensorjax.sweep.specs.fingerprint import Fingerprint, fingerprint
from sensorjax.sweep.specs.names import (
    Keywords,
    Settings,
    as_flag,
    as_settings,
    as_whole,
    imported_if_named,
    public_name,
    unknown,
)

Source = type[Method] | Callable[..., object]
"""A method's class, or a function `f(problem, key, **settings)`."""

_ALIASES = {"greedy-ratio": ("greedy", {"merit": "ratio"})}
"""Short names, each for a method with some settings."""

_SWEEPS_KEYS = ("name", "label", "trials", "time_limit", "host")
"""The keys of a method's table that are for the sweep. Any other is a setting of the method."""


@dataclasses.dataclass(frozen=True)
class MethodSpec:
    """One entry of a spec's `methods`."""

    label: str
    source: Source
    settings: Settings
    trials: int | None
    """How many of the first trials it runs on, if not on all."""
    time_limit: float | None
    host: bool
    """Whether to solve one trial at a time, even though the method could be traced."""

    @property
    def cls(self) -> type[Method]:
        if isinstance(self.source, type):
            return self.source
        return FunctionMethod

    @property
    def name(self) -> str:
        return _name_of(self.source)

    @property
    def is_own(self) -> bool:
        """Whether it is a user's, and not sensorjax's."""
        return self.cls not in public_classes(Method).values()

    @property
    def is_exact(self) -> bool:
        return self.cls is Exact

    @property
    def keywords(self) -> Keywords:
        return _keywords_of(self.source)

    def built(self, settings: Settings) -> Method:
        if isinstance(self.source, type):
            return self.source(**settings)
        if settings:
            return FunctionMethod(functools.partial(self.source, **settings))
        return FunctionMethod(self.source)

    def is_static(self, setting: str) -> bool:
        """Whether a setting is compiled in, and so cannot be traced."""
        if not isinstance(self.source, type):
            return setting == "time_limit"
        for field in dataclasses.fields(self.cls):
            if field.name == setting:
                return field.metadata.get("static", False)
        return True

    def fingerprint(self) -> Fingerprint:
        """Fingerprint the method's code, with any of its settings that are objects."""
        objects = [
            (name, value) for name, value in self.settings.items() if holds_python(encode(value))
        ]
        return fingerprint(self.source, sorted(objects))

    def describe(self) -> Settings:
        """The method as JSON, in the form that a spec gives it."""
        entry = {"name": public_name(self.source, Method), "label": self.label} | self.settings
        if self.trials is not None:
            entry["trials"] = self.trials
        if self.time_limit is not None:
            entry["time_limit"] = self.time_limit
        if self.host:
            entry["host"] = True
        return encode(entry)


def method_specs_of(methods: object) -> tuple[MethodSpec, ...]:
    """Check a spec's `methods`, and give each its label."""
    if not isinstance(methods, list | tuple) or not methods:
        raise ValueError(f'methods is {methods!r:.40}: give a list, such as ["greedy", "exact"].')
    entries = [loaded_method(entry) for entry in methods]

    # `Exact(backend="highs")` is labelled `exact`, as in folders of format 1, unless that is taken.
    specs = [_method_spec(entry, names_highs=False) for entry in entries]
    if sum(spec.label == "exact" for spec in specs) > 1:
        specs = [_method_spec(entry, names_highs=True) for entry in entries]

    labels = [spec.label for spec in specs]
    for label in labels:
        if labels.count(label) > 1:
            raise ValueError(f"methods has {label!r} twice: drop one, or give it another label.")
    return tuple(specs)


def loaded_method(entry: object, folders: Sequence[str] = ("",)) -> object:
    """One of a spec's methods, with a name of the form `module:function` imported."""
    if isinstance(entry, Mapping) and "name" in entry:
        return {**entry, "name": loaded_method(entry["name"], folders)}
    found = imported_if_named("method", entry, folders)
    if found is not entry and not (_is_source(found) or isinstance(found, Method)):
        raise ValueError(f"The method {entry} is no function f(problem, key), and no Method.")
    return found


def checked_time_limit(time_limit: Numbers | None) -> float | None:
    if time_limit is None:
        return None
    return float(checks.amounts("time_limit", time_limit, infinite=True))


def _method_spec(entry: object, *, names_highs: bool) -> MethodSpec:
    """Read a name, a function, a `Method` or its class, or a table with one as its `name`."""
    given: Settings = {"name": entry}
    if isinstance(entry, Mapping):
        given = as_settings("A method", entry)
    if "name" not in given:
        raise ValueError(f'The method {entry!r:.60} has no name: add one, like name = "exact".')

    source, implied = _source_and_settings(given["name"])
    name = _name_of(source)
    keywords = _keywords_of(source)
    allowed = keywords._replace(names=keywords.names + _SWEEPS_KEYS)
    allowed.refuse_unknown(f"the method {name}", given)
    settings = implied | {key: value for key, value in given.items() if key not in _SWEEPS_KEYS}

    label = given.get("label")
    is_highs = source is Exact and implied == {"backend": "highs"} and "backend" not in given
    if label is None and is_highs and not names_highs:
        label = name
    elif label is None:
        label = _default_label(name, settings)
    elif not (isinstance(label, str) and label):
        raise ValueError(f"label is {label!r:.40}: give some text.")

    trials = given.get("trials")
    if trials is not None:
        trials = as_whole(f"trials of {name}", trials, 0)
    return MethodSpec(
        label=label,
        source=source,
        settings=settings,
        trials=trials,
        time_limit=checked_time_limit(given.get("time_limit")),
        host=as_flag("host", given.get("host", False)),
    )


def _is_source(value: object) -> TypeGuard[Source]:
    if isinstance(value, type):
        return issubclass(value, Method)
    return callable(value)


def _source_and_settings(name: object) -> tuple[Source, Settings]:
    """The class or function that a method's `name` stands for, and the settings that it implies."""
    if isinstance(name, Method):
        return type(name), _changed_settings(name)
    if _is_source(name):
        return name, {}

    classes = public_classes(Method)
    if not isinstance(name, str) or name not in (*classes, *_ALIASES):
        known = sorted([*classes, *_ALIASES])
        raise unknown("method", name, [*known, "module:function"])
    full_name, settings = _ALIASES.get(name, (name, {}))
    return classes[full_name], dict(settings)


def _changed_settings(method: Method) -> Settings:
    """The arguments that make this method again, less those that are at their defaults."""
    cls = type(method)
    parameters = inspect.signature(cls.__init__).parameters
    settings = {}
    for name in Keywords.of(cls).names:
        if not hasattr(method, name):
            raise ValueError(
                f"{cls.__name__} has no field for its argument {name}, so a sweep cannot "
                f'rebuild it: give {{"name": {cls.__name__}, "{name}": ...}}.'
            )
        value = getattr(method, name)
        if encode(value) != encode(parameters[name].default):
            settings[name] = value
    return settings


def _name_of(source: object) -> str:
    if isinstance(source, type) and issubclass(source, Method):
        return kebab(source)
    if not hasattr(source, "__name__"):
        source = innermost(source)
    return getattr(source, "__name__", type(source).__name__)


def _keywords_of(source: Source) -> Keywords:
    if isinstance(source, type):
        return Keywords.of(source)
    try:
        signature = inspect.signature(source)
    except (TypeError, ValueError):  # a compiled function may have none
        return Keywords()

    try:
        signature.bind_partial("problem", "key")
    except TypeError:
        name = _name_of(source)
        raise ValueError(
            f"The method {name} must take the problem and a random key: write "
            f"def {name}(problem, key)."
        ) from None
    return Keywords.of(source, skip=2)


def _default_label(name: str, settings: Settings) -> str:
    """Label a method by its name and settings, as in `search(steps=2000)`."""
    for alias, meaning in _ALIASES.items():
        if (name, encode(settings)) == meaning:
            return alias
    if not settings:
        return name
    shown = ", ".join(f"{key}={_setting_text(settings[key])}" for key in sorted(settings))
    return f"{name}({shown})"


def _setting_text(value: object) -> str:
    # An object goes by its name, so that a change in it is a change in the same method.
    if holds_python(encode(value)):
        return _name_of(value)
    return label_of(value)

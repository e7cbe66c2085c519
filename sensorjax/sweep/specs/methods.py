"""The methods of a sweep, each with its label, its settings and its share of the trials."""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Mapping, Sequence

from sensorjax._methods import Exact
from sensorjax.core import checks
from sensorjax.core.arrays import Numbers
from sensorjax.core.importing import imported
from sensorjax.core.method import FunctionMethod, Method, kebab, public_classes
from sensorjax.sweep.specs.encoding import encode, holds_python, text
from sensorjax.sweep.specs.fingerprint import Fingerprint, fingerprint, innermost
from sensorjax.sweep.specs.names import Keywords, Settings, flag, public_name, table, unknown, whole

_ALIASES = {"greedy-ratio": ("greedy", {"merit": "ratio"})}
_OWN_KEYS = ("name", "label", "trials", "time_limit", "host")

Source = type[Method] | Callable[..., object]
"""A method's class, or a function `f(problem, key, **settings)`."""


@dataclasses.dataclass(frozen=True)
class MethodSpec:
    label: str
    source: Source
    settings: Settings
    trials: int | None
    """Only so many of the first trials, if not all."""
    time_limit: float | None
    host: bool
    """Whether to solve one trial at a time, even though the method could be traced."""

    @staticmethod
    def of(entry: object, *, both_exact: bool = False) -> "MethodSpec":
        """From a name, a function, a `Method` or its class, or a table with one as its `name`.

        `Exact(backend="highs")` has the label `exact`, as in folders of format 1, unless the spec
        has `both_exact` backends.
        """
        options = table("A method", entry if isinstance(entry, Mapping) else {"name": entry})
        if "name" not in options:
            raise ValueError(f'The method {entry!r:.60} has no name: add one, like name = "exact".')
        source, settings = _resolved(options["name"])
        unnamed = source is Exact and settings == {"backend": "highs"} and not both_exact
        parameters = _keywords(source)
        called = _name(source)
        allowed = Keywords(parameters.names + _OWN_KEYS, (), parameters.open)
        allowed.check(f"the method {called}", options)
        settings |= {name: value for name, value in options.items() if name not in _OWN_KEYS}
        label, trials, limit = (options.get(name) for name in ("label", "trials", "time_limit"))
        if label is not None and not (isinstance(label, str) and label):
            raise ValueError(f"label is {label!r:.40}: give some text.")
        return MethodSpec(
            label=label or _label(called, {} if unnamed and "backend" not in options else settings),
            source=source,
            settings=settings,
            trials=None if trials is None else whole(f"trials of {called}", trials, 0),
            time_limit=seconds(limit),
            host=flag("host", options.get("host", False)),
        )

    @property
    def cls(self) -> type[Method]:
        return self.source if isinstance(self.source, type) else FunctionMethod

    @property
    def name(self) -> str:
        return _name(self.source)

    @property
    def is_own(self) -> bool:
        """Whether it is a user's, and not sensorjax's."""
        return self.cls not in public_classes(Method).values()

    @property
    def keywords(self) -> Keywords:
        return _keywords(self.source)

    def built(self, settings: Settings) -> Method:
        if isinstance(self.source, type):
            return self.source(**settings)
        function = functools.partial(self.source, **settings) if settings else self.source
        return FunctionMethod(function)

    def is_static(self, setting: str) -> bool:
        """Whether a setting is compiled in, and so cannot be traced."""
        if not isinstance(self.source, type):
            return setting == "time_limit"
        fields = {field.name: field for field in dataclasses.fields(self.cls)}
        return setting not in fields or fields[setting].metadata.get("static", False)

    def fingerprint(self) -> Fingerprint:
        objects = sorted(item for item in self.settings.items() if holds_python(encode(item[1])))
        return fingerprint(self.source, objects)

    def describe(self) -> Settings:
        """As a spec would give it."""
        own = {"trials": self.trials, "time_limit": self.time_limit, "host": self.host or None}
        names = {"name": public_name(self.source, Method), "label": self.label}
        return encode(names | self.settings | {k: v for k, v in own.items() if v is not None})


def loaded(entry: object, folders: Sequence[str] = ("",)) -> object:
    """One of a spec's methods, with a name of the form `module:function` imported."""
    if isinstance(entry, Mapping) and "name" in entry:
        return {**entry, "name": loaded(entry["name"], folders)}
    if not (isinstance(entry, str) and ":" in entry):
        return entry
    try:
        found = imported(entry, folders)
    except ValueError as error:
        raise ValueError(f"The method {entry}: {error}") from error
    is_method = issubclass(found, Method) if isinstance(found, type) else callable(found)
    if not (is_method or isinstance(found, Method)):
        raise ValueError(f"The method {entry} is no function f(problem, key), and no Method.")
    return found


def seconds(time_limit: Numbers | None) -> float | None:
    if time_limit is None:
        return None
    return float(checks.amounts("time_limit", time_limit, infinite=True))


def _resolved(name: object) -> tuple[Source, Settings]:
    if isinstance(name, type) and issubclass(name, Method):
        return name, {}
    if isinstance(name, Method):
        signature = inspect.signature(type(name).__init__).parameters
        keys = Keywords.of(type(name)).names
        if lost := [key for key in keys if not hasattr(name, key)]:
            raise ValueError(
                f"{type(name).__name__} has no field for its argument {lost[0]}, so a sweep cannot "
                f'rebuild it: give {{"name": {type(name).__name__}, "{lost[0]}": ...}}.'
            )
        given = {key: getattr(name, key) for key in keys}
        changed = {k: v for k, v in given.items() if encode(v) != encode(signature[k].default)}
        return type(name), changed
    if callable(name) and not isinstance(name, type):
        return name, {}
    classes = public_classes(Method)
    if not isinstance(name, str) or name not in classes | _ALIASES:
        raise unknown("method", name, [*sorted([*classes, *_ALIASES]), "module:function"])
    name, settings = _ALIASES.get(name, (name, {}))
    return classes[name], dict(settings)


def _name(source: object) -> str:
    if isinstance(source, type) and issubclass(source, Method):
        return kebab(source)
    if not hasattr(source, "__name__"):
        source = innermost(source)
    return getattr(source, "__name__", type(source).__name__)


def _keywords(source: Source) -> Keywords:
    if isinstance(source, type):
        return Keywords.of(source)
    try:
        signature = inspect.signature(source)
    except (TypeError, ValueError):  # a compiled function may have none
        return Keywords((), (), False)
    try:
        signature.bind_partial("problem", "key")
    except TypeError:
        raise ValueError(
            f"The method {_name(source)} must take the problem and a random key: write "
            f"def {_name(source)}(problem, key)."
        ) from None
    return Keywords.of(source, 2)


def _label(name: str, settings: Settings) -> str:
    for alias, meaning in _ALIASES.items():
        if (name, encode(settings)) == meaning:
            return alias
    # An object goes by its name, so that a change in it is a change in the same method.
    texts = {k: _name(v) if holds_python(encode(v)) else text(v) for k, v in settings.items()}
    shown = ", ".join(f"{key}={value}" for key, value in sorted(texts.items()))
    return f"{name}({shown})" if shown else name

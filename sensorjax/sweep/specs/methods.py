"""The methods of a sweep, each with its label, its settings and its share of the trials."""

import dataclasses
import inspect
from collections.abc import Mapping

from sensorjax._methods import Exact
from sensorjax.core import checks
from sensorjax.core.arrays import Numbers
from sensorjax.core.method import FunctionMethod, Method, kebab, public_classes
from sensorjax.sweep.specs.encoding import encode, text
from sensorjax.sweep.specs.names import Keywords, Settings, flag, public_name, table, unknown, whole

_ALIASES = {"greedy-ratio": ("greedy", {"merit": "ratio"})}
_OWN_KEYS = ("name", "label", "trials", "time_limit", "host")


@dataclasses.dataclass(frozen=True)
class MethodSpec:
    label: str
    cls: type[Method]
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
        cls, settings = _resolved(options["name"])
        unnamed = cls is Exact and settings == {"backend": "highs"} and not both_exact
        parameters = Keywords.of(cls)
        allowed = Keywords(parameters.names + _OWN_KEYS, (), parameters.open)
        allowed.check(f"the method {kebab(cls)}", options)
        settings |= {name: value for name, value in options.items() if name not in _OWN_KEYS}
        label, trials, limit = (options.get(name) for name in ("label", "trials", "time_limit"))
        if label is not None and not (isinstance(label, str) and label):
            raise ValueError(f"label is {label!r:.40}: give some text.")
        return MethodSpec(
            label=label or _label(cls, {} if unnamed and "backend" not in options else settings),
            cls=cls,
            settings=settings,
            trials=None if trials is None else whole(f"trials of {kebab(cls)}", trials, 0),
            time_limit=seconds(limit),
            host=flag("host", options.get("host", False)),
        )

    @property
    def parameters(self) -> tuple[str, ...]:
        return (*Keywords.of(self.cls).names, "time_limit")

    def is_static(self, setting: str) -> bool:
        """Whether a setting is compiled in, and so cannot be traced."""
        fields = {field.name: field for field in dataclasses.fields(self.cls)}
        return setting not in fields or fields[setting].metadata.get("static", False)

    def describe(self) -> Settings:
        """As a spec would give it."""
        own = {"trials": self.trials, "time_limit": self.time_limit, "host": self.host or None}
        names = {"name": public_name(self.cls, Method), "label": self.label}
        return encode(names | self.settings | {k: v for k, v in own.items() if v is not None})


def seconds(time_limit: Numbers | None) -> float | None:
    if time_limit is None:
        return None
    return float(checks.amounts("time_limit", time_limit, infinite=True))


def _resolved(name: object) -> tuple[type[Method], Settings]:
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
        return FunctionMethod, {"function": name}
    classes = public_classes(Method)
    if not isinstance(name, str) or name not in classes | _ALIASES:
        raise unknown("method", name, sorted([*classes, *_ALIASES]))
    name, settings = _ALIASES.get(name, (name, {}))
    return classes[name], dict(settings)


def _label(cls: type[Method], settings: Settings) -> str:
    if cls is FunctionMethod:
        function = getattr(settings["function"], "func", settings["function"])  # of a partial
        return getattr(function, "__name__", type(function).__name__)
    name = kebab(cls)
    for alias, meaning in _ALIASES.items():
        if (name, encode(settings)) == meaning:
            return alias
    shown = ", ".join(f"{key}={text(value)}" for key, value in sorted(settings.items()))
    return f"{name}({shown})" if shown else name

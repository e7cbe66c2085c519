"""The names in a spec: finding those that a class or a function takes, and checking values."""

import difflib
import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from sensorjax.core.importing import imported
from sensorjax.core.method import public_classes

Settings = dict[str, Any]
"""Keywords by name, from a user or from JSON. What they are passed to checks them."""

_NAMED = (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)


class Keywords(NamedTuple):
    """The keywords that a function or a class takes. By default there are none."""

    names: tuple[str, ...] = ()
    required: tuple[str, ...] = ()
    takes_others: bool = False

    @staticmethod
    def of(function: Callable[..., object], skip: int = 0) -> "Keywords":
        """Read a signature, less its first `skip` parameters, which the sweep supplies."""
        if isinstance(function, type):
            function = function.__init__
            skip += 1  # for `self`
        parameters = list(inspect.signature(function).parameters.values())
        named = [parameter for parameter in parameters[skip:] if parameter.kind in _NAMED]
        return Keywords(
            names=tuple(parameter.name for parameter in named),
            required=tuple(one.name for one in named if one.default is one.empty),
            takes_others=any(one.kind == one.VAR_KEYWORD for one in parameters),
        )

    def check(self, owner: str, given: Iterable[str]) -> None:
        """Refuse a name that `owner` does not take, and the lack of one that it needs."""
        given = list(given)
        self.refuse_unknown(owner, given)
        self.refuse_missing(owner, given)

    def refuse_unknown(self, owner: str, given: Iterable[str]) -> None:
        for name in given:
            if name not in self.names and not self.takes_others:
                raise unknown(f"setting of {owner}", name, self.names)

    def refuse_missing(self, owner: str, given: Iterable[str]) -> None:
        given = set(given)
        for name in self.required:
            if name not in given:
                raise ValueError(f"{name} is missing from {owner}: set it there, or vary it.")


def unknown(what: str, name: object, known: Iterable[str], hint: str = "") -> ValueError:
    """The error for a `name` that is not among the `known`, with the nearest that is."""
    known = list(dict.fromkeys(known))
    nearest = difflib.get_close_matches(str(name).lower(), known, n=1)

    sentences = [f"Unknown {what} {name!r:.60}."]
    if hint:
        sentences.append(hint)
    elif nearest:
        sentences.append(f"Did you mean {nearest[0]!r}?")
    if known:
        sentences.append(f"Choose from {', '.join(known)}.")
    else:
        sentences.append("There are none to set.")
    return ValueError(" ".join(sentences))


def public_name(cls: object, base: type) -> object:
    """The name of one of sensorjax's own subclasses of `base`. A user's class stands for itself."""
    for name, known in public_classes(base).items():
        if known is cls:
            return name
    return cls


def imported_if_named(noun: str, given: object, folders: Sequence[str]) -> object:
    """What `given` names, if it has the form `module:name`. Otherwise it stands for itself."""
    if not (isinstance(given, str) and ":" in given):
        return given
    try:
        return imported(given, folders)
    except ValueError as error:
        raise ValueError(f"The {noun} {given}: {error}") from error


def is_number(value: object) -> bool:
    return isinstance(value, int | float | np.integer | np.floating) and not isinstance(value, bool)


def as_settings(name: str, value: object) -> Settings:
    """A copy of `value`, which must be a mapping with text for keys."""
    if not isinstance(value, Mapping) or not all(isinstance(key, str) for key in value):
        raise ValueError(f"{name} is {value!r:.60}: give a table of settings by name.")
    return dict(value)


def as_whole(name: str, value: Any, least: int, most: float = np.inf) -> int:
    """Check for a whole number within limits. `1e6` is as good as `1000000`."""
    if not is_number(value) or not np.isfinite(float(value)) or value != int(value):
        raise ValueError(f"{name} is {value!r:.40}: give a whole number.")
    if value < least:
        raise ValueError(f"{name} is {value}: give {least} or more.")
    if value > most:
        raise ValueError(f"{name} is {value}: give at most {most:,}.")
    return int(value)


def as_flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool):
        raise ValueError(f"{name} is {value!r:.40}: give true or false.")
    return bool(value)

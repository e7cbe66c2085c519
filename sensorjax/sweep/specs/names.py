"""The names that a spec uses for classes and their settings, read from the classes themselves."""

import difflib
import inspect
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from sensorjax.core.method import public_classes

Settings = dict[str, Any]
"""Keywords by name, from a user or from JSON. What they are passed to checks them."""


def unknown(what: str, name: object, known: Iterable[str], hint: str = "") -> ValueError:
    """The error for a `name` that is not among the `known`, with the nearest that is."""
    known = list(dict.fromkeys(known))
    near = difflib.get_close_matches(str(name).lower(), known, n=1)
    guess = hint or (f"Did you mean {near[0]!r}?" if near else "")
    choices = f"Choose from {', '.join(known)}." if known else "There are none to set."
    return ValueError(" ".join(filter(None, (f"Unknown {what} {name!r:.60}.", guess, choices))))


class Keywords(NamedTuple):
    """The keywords that a function or a class takes."""

    names: tuple[str, ...]
    required: tuple[str, ...]
    open: bool
    """Whether it takes any others too."""

    @staticmethod
    def of(function: Callable[..., object], skip: int = 0) -> "Keywords":
        """All but the first `skip`, which the sweep supplies."""
        if isinstance(function, type):
            function = function.__init__
            skip = skip + 1
        every = list(inspect.signature(function).parameters.values())
        named = [p for p in every[skip:] if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]
        return Keywords(
            tuple(p.name for p in named),
            tuple(p.name for p in named if p.default is p.empty),
            any(p.kind == p.VAR_KEYWORD for p in every),
        )

    def check(self, owner: str, given: Iterable[str]) -> None:
        given = list(given)
        for name in given:
            if name not in self.names and not self.open:
                raise unknown(f"setting of {owner}", name, self.names)
        for name in self.required:
            if name not in given:
                raise ValueError(f"{name} is missing from {owner}: set it there, or vary it.")


def table(name: str, value: object) -> Settings:
    if not isinstance(value, Mapping) or not all(isinstance(key, str) for key in value):
        raise ValueError(f"{name} is {value!r:.60}: give a table of settings by name.")
    return dict(value)


def whole(name: str, value: Any, least: int, most: float = np.inf) -> int:
    """`1e6` is as good as `1000000`."""
    if not is_number(value) or not np.isfinite(float(value)) or value != int(value):
        raise ValueError(f"{name} is {value!r:.40}: give a whole number.")
    if not least <= value <= most:
        limits = f"{least} or more" if value < least else f"at most {most:,}"
        raise ValueError(f"{name} is {value}: give {limits}.")
    return int(value)


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool):
        raise ValueError(f"{name} is {value!r:.40}: give true or false.")
    return bool(value)


def public_name(cls: object, base: type) -> object:
    """The name of one of sensorjax's own subclasses of `base`. A user's class stands for itself."""
    return next((name for name, known in public_classes(base).items() if known is cls), cls)


def is_number(value: object) -> bool:
    return isinstance(value, int | float | np.integer | np.floating) and not isinstance(value, bool)

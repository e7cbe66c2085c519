"""The types of the flags' values, and a function that parses each."""

from __future__ import annotations

import argparse
import math
import os
import re
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeVar

if TYPE_CHECKING:  # `io` needs NumPy, so it is imported only when a unit is met
    from sensorjax.io.columns.units import Unit

Value = TypeVar("Value")

FULL_CIRCLE = 360
_MOST_DIRECTIONS = 360
_DIGITS = re.compile(r"[0-9]+")
_NUMBER_AND_UNIT = re.compile(r"(?P<number>.*[\d.])\s*(?P<unit>[^\W\d]*)")
_GROUPED_IN_THOUSANDS = re.compile(r"[1-9]\d{0,2}(,\d{3})+(\.\d*)?")
_DEGREE_SIGN = re.compile(r"\s*(°|º|deg|degrees?)$")
_DAY = 86_400.0
_LONG_TIMES = {
    "days": (_DAY, ("d", "day")),
    "weeks": (7 * _DAY, ("w", "wk", "wks", "week")),
    "years": (365 * _DAY, ("y", "yr", "yrs", "year")),
}
"""The seconds in each unit that only batteries need, and its other spellings."""


class BadValue(argparse.ArgumentTypeError):
    """Text that is not of the type wanted. The message does not say where the text came from."""


class Length(NamedTuple):
    """A length or a time as it was typed. Without a `unit`, it is in that of the files."""

    value: float
    unit: Unit | None = None

    def to(self, unit: Unit | None) -> float:
        """The value in another unit. If either unit is unknown, they are taken to be the same."""
        if self.unit is None or unit is None or self.unit == unit:
            return self.value
        return self.value * self.unit.size / unit.size

    def saved(self) -> float | str:
        """The form in which a plan keeps it, which `reach` reads back exactly."""
        if self.unit is None:
            return self.value
        return f"{self.value!r}{self.unit.name}"


class Column(str):
    """The name of a column, given to a flag that could also take a file or a number."""


def parsed(place: str, text: str, parse: Callable[[str], Value]) -> Value:
    """Parse text that argparse did not. An error says that it stood at `place`."""
    try:
        return parse(text)
    except BadValue as error:
        raise ValueError(f"{place}: {error}.") from None


def file_or_column(text: str) -> str:
    """The path of a file, or a `Column` if no file has that name."""
    is_plain_folder = os.path.isdir(text) and not os.path.splitext(text)[1]
    if os.path.exists(text) and not is_plain_folder:
        return text
    return Column(text)


def method(text: str, built_in: Sequence[str]) -> str:
    """The name of a built-in method, or of the user's own as `module:name`."""
    if text not in built_in and ":" not in text:
        raise BadValue(f"invalid choice: {text!r} (choose from {', '.join(built_in)})")
    return text


def amount(text: str) -> float:
    """A finite number of 0 or more."""
    value = _float_or_nan(text)
    if not 0 <= value < math.inf:
        raise BadValue(f"{text!r} is not a number of 0 or more, such as 2.5")
    return value


def whole(text: str) -> int:
    """A whole number of 0 or more."""
    if not _DIGITS.fullmatch(text.strip()):
        raise BadValue(f"{text!r} is not a whole number of 0 or more")
    return int(text)


def budget(text: str) -> float:
    """An amount, which may also be written as we print it: `1,200.5`."""
    if _GROUPED_IN_THOUSANDS.fullmatch(text.strip()):
        return amount(text.replace(",", ""))
    return amount(text)


def share(text: str) -> float:
    """A share, as `0.9` or `90%`."""
    text = text.strip()
    if text.endswith("%"):
        return amount(text.removesuffix("%")) / 100
    return amount(text)


def reach(text: str) -> Length:
    """A number, with perhaps a unit of length or of time: `30`, `100m` or `10min`."""
    return _with_unit(text, unit)


def duration(text: str) -> Length:
    """A number, with perhaps a unit of time: `24`, `8760h` or `30 days`."""
    return _with_unit(text, time_unit)


def _with_unit(text: str, parse_unit: Callable[[str], Unit]) -> Length:
    match = _NUMBER_AND_UNIT.fullmatch(text.strip())
    if match is None:
        return Length(amount(text))

    value = amount(match["number"])
    if not match["unit"]:
        return Length(value)
    return Length(value, parse_unit(match["unit"]))


def length(text: str) -> Length:
    """A number, with perhaps a unit of length."""
    found = reach(text)
    if found.unit and found.unit.time:
        raise BadValue(f"{text!r} is a time: give a length, such as 100m")
    return found


def unit(word: str) -> Unit:
    """A unit of length or of time, in any of its spellings."""
    from sensorjax.io._messages import suggestion
    from sensorjax.io.columns.units import BY_WORD, UNITS, unit_named

    found = unit_named(word)
    if found is None:
        hint = suggestion(word, BY_WORD)
        raise BadValue(f"{word!r} is an unknown unit.{hint} Use {', '.join(UNITS)}")
    return found


def time_unit(word: str) -> Unit:
    """A unit of time, from seconds to years."""
    found = time_unit_named(word)
    if found is None:
        raise BadValue(f"{word!r} is no unit of time. Use s, min, h, {', '.join(_LONG_TIMES)}")
    return found


def time_unit_named(word: str) -> Unit | None:
    """Look up a unit of time by any of its spellings."""
    from sensorjax.io.columns.units import Unit, unit_named

    for name, (seconds, spellings) in _LONG_TIMES.items():
        if word.lower() in (name, *spellings):
            return Unit(name, seconds, time=True)
    found = unit_named(word)
    return found if found is not None and found.time else None


def angle(text: str) -> float:
    """An angle in degrees: `45`, `45°` or `45deg`."""
    value = _float_or_nan(_DEGREE_SIGN.sub("", text.strip().lower()))
    if not math.isfinite(value):
        raise BadValue(f"{text!r} is not an angle in degrees, such as 90")
    return value


def wedge(text: str) -> float:
    """An angle that can be a camera's field of view."""
    value = angle(text)
    if not 0 < value <= FULL_CIRCLE:
        raise BadValue(f"{text!r} must be above 0 and at most {FULL_CIRCLE} degrees")
    return value


def directions(text: str) -> int | list[float]:
    """The directions of a camera. A whole number counts them, and anything else lists them."""
    if not _DIGITS.fullmatch(text.strip()):
        return [angle(word) for word in re.split(r"[,;/]", text.strip(" ,;/"))]

    count = int(text)
    if not 1 <= count <= _MOST_DIRECTIONS:
        raise BadValue(
            f"{text!r} counts the directions, from 1 to {_MOST_DIRECTIONS}. For one direction, "
            f"write {text}deg"
        )
    return count


def _float_or_nan(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan

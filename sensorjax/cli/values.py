"""The types of the flags' values."""

from __future__ import annotations

import argparse
import math
import os
import re
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from sensorjax.io.columns.units import Unit


class Length(NamedTuple):
    """As it was typed. Without a `unit`, it is in that of the files."""

    value: float
    unit: Unit | None = None

    def to(self, unit: Unit | None) -> float:
        if self.unit is None or unit is None or self.unit == unit:
            return self.value
        return self.value * self.unit.size / unit.size

    def saved(self) -> float | str:
        return self.value if self.unit is None else f"{self.value!r}{self.unit.name}"


class Column(str):
    """The value of a flag that takes a file or a column, where no file has that name."""


def file_or_column(text: str) -> str:
    is_folder = os.path.isdir(text) and not os.path.splitext(text)[1]
    return text if os.path.exists(text) and not is_folder else Column(text)


def reach(text: str) -> Length:
    """A number, with perhaps a unit of length or of time: `30`, `100m` or `10min`."""
    match = re.fullmatch(r"(.*[\d.])\s*([^\W\d]*)", text.strip())
    digits, word = match.groups() if match else (text, "")
    return Length(amount(digits), unit(word) if word else None)


def length(text: str) -> Length:
    if (found := reach(text)).unit and found.unit.time:
        raise argparse.ArgumentTypeError(f"{text!r} is a time: give a length, such as 100m")
    return found


def unit(word: str) -> Unit:
    from sensorjax.io._messages import suggestion  # not at the top, to keep --help quick
    from sensorjax.io.columns.units import BY_WORD, UNITS, unit_named

    if (found := unit_named(word)) is None:
        raise argparse.ArgumentTypeError(
            f"{word!r} is an unknown unit.{suggestion(word, BY_WORD)} Use {', '.join(UNITS)}"
        )
    return found


def budget(text: str) -> float:
    """An amount, also as we print it: 1,200.5."""
    grouped = re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+(\.\d*)?", text.strip())
    return amount(text.replace(",", "") if grouped else text)


def amount(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 <= value < math.inf:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number of 0 or more, such as 2.5")
    return value


def whole(text: str) -> int:
    if not re.fullmatch(r"[0-9]+", text.strip()):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of 0 or more")
    return int(text)


def share(text: str) -> float:
    """A share, as `0.9` or `90%`."""
    digits = text.strip().removesuffix("%")
    return amount(digits) / (1 if digits == text.strip() else 100)


def angle(text: str) -> float:
    """In degrees: `45`, `45°` or `45deg`."""
    try:
        value = float(re.sub(r"\s*(°|º|deg|degrees?)$", "", text.strip().lower()))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise argparse.ArgumentTypeError(f"{text!r} is not an angle in degrees, such as 90")
    return value


def wedge(text: str) -> float:
    if not 0 < (value := angle(text)) <= 360:
        raise argparse.ArgumentTypeError(f"{text!r} must be above 0 and at most 360 degrees")
    return value


def directions(text: str) -> int | list[float]:
    """A whole number counts them. Anything else lists them."""
    if not re.fullmatch(r"[0-9]+", text.strip()):
        return [angle(word) for word in re.split(r"[,;/]", text.strip(" ,;/"))]
    if not 1 <= int(text) <= 360:
        raise argparse.ArgumentTypeError(
            f"{text!r} counts the directions, from 1 to 360. For one direction, write {text}deg"
        )
    return int(text)

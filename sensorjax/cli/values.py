"""The types of the flags' values."""

import argparse
import math
import re

_METRES = {
    "mm": 1e-3,
    "cm": 1e-2,
    "m": 1.0,
    "km": 1e3,
    "in": 0.0254,
    "ft": 0.3048,
    "yd": 0.9144,
    "mi": 1609.344,
    "nmi": 1852.0,
}
_SPELLINGS = {"metre": "m", "meter": "m", "feet": "ft", "foot": "ft", "yard": "yd", "mile": "mi"}


def length(text: str) -> float:
    """A number in the files' own unit, or with a unit such as `100m`, which gives metres."""
    match = re.fullmatch(r"(.*[\d.])\s*([a-z]*)", text.strip().lower())
    digits, unit = match.groups() if match else (text, "")
    word = unit.removeprefix("kilo").removesuffix("s")
    if word in _SPELLINGS:
        unit = "k" * unit.startswith("kilo") + _SPELLINGS[word]
    if unit and unit not in _METRES:
        raise argparse.ArgumentTypeError(f"{text!r} has an unknown unit: use {', '.join(_METRES)}")
    return amount(digits) * _METRES.get(unit, 1.0)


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

"""Units of length and of time, as flags and headers spell them."""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

from sensorjax.io.columns.cells import key, words


class Unit(NamedTuple):
    """A unit of length or of time."""

    name: str
    size: float
    """Its size is in metres, or in seconds if it is a `time`."""
    time: bool = False


_SPELLINGS = {
    Unit("mm", 1e-3): "millimetre millimeter",
    Unit("cm", 1e-2): "centimetre centimeter",
    Unit("m", 1.0): "metre meter mètre metro metri м 米 公尺 メートル",
    Unit("km", 1e3): "kms kilometre kilometer kilomètre kilómetro км 公里 千米 キロメートル",
    Unit("in", 0.0254): "inch inches",
    Unit("ft", 0.3048): "feet foot",
    Unit("usft", 1200 / 3937): "ftus usfeet",
    Unit("yd", 0.9144): "yds yard",
    Unit("mi", 1609.344): "mile",
    Unit("nmi", 1852.0): "nauticalmile",
    Unit("s", 1.0, time=True): "sec second 秒",
    Unit("min", 60.0, time=True): "mins minute minuten minuto 分 分钟",
    Unit("h", 3600.0, time=True): "hr hrs hour",
}
UNITS = {unit.name: unit for unit in _SPELLINGS}
"""Each unit by its short name."""
METRE = UNITS["m"]
BY_WORD = UNITS | {
    word + ending: unit
    for unit, spellings in _SPELLINGS.items()
    for word in spellings.split()
    for ending in ("", "s")
}
"""Each unit by any of its spellings, singular or plural."""

_BRACKETED = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
# As in DISTKM. After any other word, a last letter or two would be chance.
_JOINED_UNIT = re.compile(
    "(?:[xyz]|easting|northing|radius|range|distance|dist|length|time)(?!s$|ances?$)(.+)"
)
_ONLY_AT_THE_END = ("m", "in", "s", "min", "h", "second", "foot", "yard", "metro", "meter", "mile")
"""These are units only at the end of a name: not in min_distance or distance_in_town."""
_NOT_ALONE = ("h", "s", "in")
"""A column that has only one of these for a name is not taken to be in that unit."""
_SAME_SIZE = 1e-7
"""Sizes within this share of each other are one unit's. The two feet differ by 2 in a million."""


def unit_named(word: str) -> Unit | None:
    """Look up a unit by any of its spellings."""
    return BY_WORD.get(key(word))


def length_unit_sized(metres: float, name: str) -> Unit:
    """Find the unit that is so many metres long, or else make one that has this `name`."""
    for unit in UNITS.values():
        if not unit.time and math.isclose(unit.size, metres, rel_tol=_SAME_SIZE):
            return unit
    return Unit(name, metres)


def unit_of(header: str) -> Unit | None:
    """Find the unit in a column's name, as in `Easting (ft)`, `range_km` or `Total_Miles`."""
    parts = words(header)
    if "nautical" in parts:
        return UNITS["nmi"]

    for candidate in _possible_units(header, parts):
        unit = unit_named(candidate)
        if unit == UNITS["ft"] and "us" in parts:
            return UNITS["usft"]
        if unit is not None:
            return unit
    return None


def length_unit_of(header: str) -> Unit | None:
    """Find the unit in a column's name, unless it is one of time."""
    unit = unit_of(header)
    if unit is None or unit.time:
        return None
    return unit


def _possible_units(header: str, parts: list[str]) -> Iterator[str]:
    """Yield the pieces of a header that may be its unit, likeliest first. `parts` are its words."""
    yield from _BRACKETED.findall(header)

    if parts and (len(parts) > 1 or parts[0] not in _NOT_ALONE):
        yield parts[-1]
    yield from (word for word in parts if word not in _ONLY_AT_THE_END)

    joined = _JOINED_UNIT.fullmatch(key(header))
    if joined:
        yield joined[1]

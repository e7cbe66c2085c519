"""Units of length and of time, as flags and headers spell them."""

import re
from typing import NamedTuple

from sensorjax.io.columns.cells import key, words


class Unit(NamedTuple):
    name: str
    size: float
    """In metres, or in seconds if it is a `time`."""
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
    Unit("s", 1.0, True): "sec second 秒",
    Unit("min", 60.0, True): "mins minute minuten minuto 分 分钟",
    Unit("h", 3600.0, True): "hr hrs hour",
}
UNITS = {unit.name: unit for unit in _SPELLINGS}
METRE = UNITS["m"]
BY_WORD = UNITS | {
    word + plural: unit
    for unit, spellings in _SPELLINGS.items()
    for word in spellings.split()
    for plural in ("", "s")
}
# As in DISTKM. After any other word, a last letter or two would be chance.
_JOINED = re.compile(
    "(?:[xyz]|easting|northing|radius|range|distance|dist|length|time)(?!s$|ances?$)(.+)"
)
# These are units only at the end of a name: not in min_distance or distance_in_town.
_ALSO_WORDS = ("m", "in", "s", "min", "h", "second", "foot", "yard", "metro", "meter", "mile")


def unit_named(word: str) -> Unit | None:
    return BY_WORD.get(key(word))


def unit_of(header: str) -> Unit | None:
    """The unit in a column's name, as in `Easting (ft)`, `range_km` or `Total_Miles`."""
    parts = words(header)
    if "nautical" in parts:
        return UNITS["nmi"]
    bracketed = re.findall(r"[(\[]([^()\[\]]*)[)\]]", header)
    joined = _JOINED.fullmatch(key(header))
    last = [word for word in parts[-1:] if len(parts) > 1 or word not in ("h", "s", "in")]
    candidates = [*bracketed, *last, *(word for word in parts if word not in _ALSO_WORDS)]
    unit = next(filter(None, map(unit_named, [*candidates, joined[1] if joined else ""])), None)
    return UNITS["usft"] if unit == UNITS["ft"] and "us" in parts else unit

"""Degrees as people write them: with minutes, seconds and a hemisphere, or two in one cell."""

import re
from typing import NamedTuple


class Angle(NamedTuple):
    """A coordinate in decimal degrees."""

    value: float
    axis: str | None = None
    """It is `lon` or `lat` if a hemisphere says which."""


class _Hemisphere(NamedTuple):
    axis: str | None
    sign: int


_NO_HEMISPHERE = _Hemisphere(None, 1)
_HEMISPHERES = {
    **dict.fromkeys(("N", "北纬", "北緯"), _Hemisphere("lat", 1)),
    **dict.fromkeys(("S", "南纬", "南緯"), _Hemisphere("lat", -1)),
    **dict.fromkeys(("E", "东经", "東経", "東經"), _Hemisphere("lon", 1)),
    **dict.fromkeys(("W", "西经", "西経", "西經"), _Hemisphere("lon", -1)),
}
_HEMISPHERE = "|".join(_HEMISPHERES)

# An angle is built from the inside out. A mark, a space or a dash comes before each further part.
_NUMBER = r"\d{1,3}(?:[.,]\d+)?"
_AFTER_DEGREES = "(?: ?(?:[°º˚d度:]|deg) ?|[ -])"
_AFTER_MINUTES = "(?: ?(?:['′’´分:]|(?P<m>m)) ?|[ -])"
_DEGREES_END = " ?(?:[°º˚度]|deg)"
_MINUTES_END = " ?['′’´分m]"
# The s of 30s is seconds only after the m of minutes. Anywhere else it is south.
_SECONDS_END = """ ?(?:["″”秒]|''|′′|’’|(?(m)(?-i:s)|"))"""
_SECONDS = f"(?P<seconds>{_NUMBER})(?:{_SECONDS_END})?"
_MINUTES = f"(?P<minutes>{_NUMBER})(?:{_AFTER_MINUTES}{_SECONDS}|{_MINUTES_END})?"
_DEGREES = f"(?P<degrees>{_NUMBER})(?:{_AFTER_DEGREES}{_MINUTES}|{_DEGREES_END})?"
_ANGLE = re.compile(
    f"(?P<before>{_HEMISPHERE})? ?(?P<sign>[-+−])? ?{_DEGREES} ?(?P<after>{_HEMISPHERE})?",
    re.IGNORECASE,
)

_DECIMAL = re.compile(r"[-+]?\d+(?:[.,]\d+)?")
_BRACKETED_END = re.compile(r"[(\[]([^()\[\]]*)[)\]]$")
_TWO_HEMISPHERES = re.compile(
    f"(.+?(?:{_HEMISPHERE}))[ ,;]*(.+(?:{_HEMISPHERE}))"  # 53.5N 1.25W
    f"|((?:{_HEMISPHERE}).+?)[ ,;]*((?:{_HEMISPHERE}).+)"  # N53.5 W1.25
)
_SIGNS_OF_A_PAIR = re.compile(
    r"^(?>.*?\d[.°º˚度])(?>.*?[ ,;NSEW]).*\d[.°º˚度]"  # 53.5, -1.25 or 53°N 1°W
    r"|\d,\d+[ ;]+-?\d+,\d"  # 53,5; -1,25
    r"|[(\[]-?\d+, ?-?\d",  # (53, -1)
    re.DOTALL,
)
_PAIR_SEPARATORS = (";", ", ", None, ",")
"""These are tried in turn, and None is any space. A bare comma is last, since it may be decimal."""
_LONGEST_PAIR = 200
"""A pair is sought in this many characters at most, so that a long cell takes no long search."""


def read_angle(cell: str) -> Angle | None:
    """Read a cell such as 53°30'45"N, or return None if it is no angle."""
    single_spaced = " ".join(cell.split())
    match = _ANGLE.fullmatch(single_spaced)
    if match is None or (match["before"] and match["after"]):
        return None

    texts = [text for text in match.group("degrees", "minutes", "seconds") if text]
    if not all(map(str.isdigit, texts[:-1])):  # only the last part may have decimals
        return None
    parts = [float(text.replace(",", ".")) for text in texts]
    if any(part > 60 for part in parts[1:]):
        return None

    hemisphere = match["before"] or match["after"] or ""
    axis, sign = _HEMISPHERES.get(hemisphere.upper(), _NO_HEMISPHERE)
    if match["sign"] in ("-", "−"):
        if axis and sign > 0:  # a minus contradicts north and east
            return None
        sign = -1

    degrees = sum(part / 60**place for place, part in enumerate(parts))
    return Angle(sign * degrees, axis)


def read_pair(cell: str) -> tuple[Angle, Angle] | None:
    """Read two coordinates in one cell. They may stand in brackets after an address."""
    bracketed = _BRACKETED_END.search(cell[-_LONGEST_PAIR:])
    text = bracketed[1] if bracketed else cell
    if len(text) > _LONGEST_PAIR:
        return None

    for parts in _ways_to_split(text):
        if len(parts) != 2:
            continue
        first = _read_coordinate(parts[0].strip())
        second = _read_coordinate(parts[1].strip())
        if first and second:
            return first, second
    return None


def is_pair(cell: str) -> bool:
    """Whether a cell is surely two coordinates, and not a number such as 1,5 or 1 234.5."""
    if not _SIGNS_OF_A_PAIR.search(cell[-_LONGEST_PAIR:]):
        return False
    return read_pair(cell) is not None


def _ways_to_split(text: str) -> list[list[str]]:
    """Split a pair at its hemispheres if it has them, or else at each possible separator."""
    match = _TWO_HEMISPHERES.fullmatch(text)
    if match:
        halves = [half for half in match.groups() if half]
        return [halves]
    return [text.split(separator) for separator in _PAIR_SEPARATORS]


def _read_coordinate(text: str) -> Angle | None:
    if _DECIMAL.fullmatch(text):
        return Angle(float(text.replace(",", ".")))
    return read_angle(text)

"""Degrees as people write them: with minutes, seconds and a hemisphere, or two in one cell."""

import re
from typing import NamedTuple

_HEMISPHERES = {
    **dict.fromkeys(("N", "北纬", "北緯"), ("lat", 1)),
    **dict.fromkeys(("S", "南纬", "南緯"), ("lat", -1)),
    **dict.fromkeys(("E", "东经", "東経", "東經"), ("lon", 1)),
    **dict.fromkeys(("W", "西经", "西経", "西經"), ("lon", -1)),
}
_SIDE = "|".join(_HEMISPHERES)
_PART = r"\d{1,3}(?:[.,]\d+)?"
# The s of 30s is seconds only after the m of minutes. Anywhere else it is south.
_ANGLE = re.compile(
    rf"(?P<before>{_SIDE})? ?(?P<sign>[-+−])? ?(?P<degrees>{_PART})"
    rf"(?:(?: ?(?:[°º˚d度:]|deg) ?|[ -])(?P<minutes>{_PART})"
    rf"(?:(?: ?(?:['′’´分:]|(?P<m>m)) ?|[ -])(?P<seconds>{_PART})"
    r"""(?: ?(?:["″”秒]|''|′′|’’|(?(m)(?-i:s)|")))?| ?['′’´分m])?| ?(?:[°º˚度]|deg))?"""
    rf" ?(?P<after>{_SIDE})?",
    re.IGNORECASE,
)
_BRACKETED = re.compile(r"[(\[]([^()\[\]]*)[)\]]$")
_SIDES = re.compile(rf"(.+?(?:{_SIDE}))[ ,;]*(.+(?:{_SIDE}))|((?:{_SIDE}).+?)[ ,;]*((?:{_SIDE}).+)")
_DECIMAL = re.compile(r"[-+]?\d+(?:[.,]\d+)?")
_LONGEST = 200


class Angle(NamedTuple):
    value: float
    axis: str | None = None
    """`lon` or `lat`, if a hemisphere says which."""


def read_angle(cell: str) -> Angle | None:
    match = _ANGLE.fullmatch(" ".join(cell.split()))
    if match is None or (match["before"] and match["after"]):
        return None
    texts = [text for text in match.group("degrees", "minutes", "seconds") if text]
    parts = [float(text.replace(",", ".")) for text in texts]
    if any(part > 60 for part in parts[1:]) or not all(map(str.isdigit, texts[:-1])):
        return None
    axis, sign = _HEMISPHERES.get((match["before"] or match["after"] or "").upper(), (None, 1))
    if match["sign"] in ("-", "−"):
        if axis and sign > 0:
            return None
        sign = -1
    return Angle(sign * sum(part / 60**i for i, part in enumerate(parts)), axis)


def read_pair(cell: str) -> tuple[Angle, Angle] | None:
    """Two coordinates in one cell. They may stand in brackets after an address."""
    bracketed = _BRACKETED.search(cell[-_LONGEST:])
    text = bracketed[1] if bracketed else cell
    if len(text) > _LONGEST:
        return None
    if sides := _SIDES.fullmatch(text):
        splits = [[side for side in sides.groups() if side]]
    else:
        splits = [text.split(mark) for mark in (";", ", ", None, ",")]
    for parts in splits:
        if len(parts) == 2:
            first, second = (_coordinate(part.strip()) for part in parts)
            if first and second:
                return first, second
    return None


def is_pair(cell: str) -> bool:
    """Whether a cell is surely two coordinates, and not a number such as 1,5 or 1 234.5."""
    marks = r"^(?>.*?\d[.°º˚度])(?>.*?[ ,;NSEW]).*\d[.°º˚度]|\d,\d+[ ;]+-?\d+,\d|[(\[]-?\d+, ?-?\d"
    return bool(re.search(marks, cell[-_LONGEST:], re.DOTALL)) and read_pair(cell) is not None


def _coordinate(text: str) -> Angle | None:
    return Angle(float(text.replace(",", "."))) if _DECIMAL.fullmatch(text) else read_angle(text)

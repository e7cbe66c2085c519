"""The columns of a table of distances, as people and routing tools name them."""

import re
from collections.abc import Sequence

from sensorjax.io.columns.cells import key
from sensorjax.io.columns.units import UNITS, Unit, unit_of

_ID = "(?:id|oid|fid|index)?"
_NAME = "name"
_SITE = "(?:site|sensor|facility|store)"
_TARGET = "(?:target|client|customer)"
_FROM = "(?:origin|orig|from|source|src|input|in|start)"
_TO = "(?:destination|dest|dst|to|near|end)"
_TIME = "(?:total)?(?:travel|drive|driving|walk|walking)?(?:time|duration)s?"
# Best first. A bare "demand" is more often a weight than an id.
_PATTERNS = {
    "site": (_SITE + _ID, _SITE + _NAME, _FROM + _ID, _FROM + _NAME, _NAME),
    "target": (f"{_TARGET}{_ID}|demandid", _TARGET + _NAME, _TO + _ID, _TO + _NAME),
    "length": (
        "(?:distance|dist)s?(?:m|km|metres|meters)?",
        "length|metres|meters|cost",
        "total(?:cost|length|distance|dist)|neardist|networkcost",
        "(?!.*(?:rank|id)$).*(?:distan[cz]|entfernung|расстояние|距离|距離).*|dist.{1,5}",
    ),
    "time": (f"{_TIME}(?:p0?50)?", f"{_TIME}p\\d+"),
}


def id_columns(names: Sequence[str], role: str) -> list[list[str]]:
    """The names that may hold the ids of the `role`, in groups that are equally likely."""
    groups = ([n for n in names if re.fullmatch(p, key(n))] for p in _PATTERNS[role])
    return list(filter(None, groups))


def value_columns(names: Sequence[str], time: bool) -> list[str]:
    """The likeliest names for the distances. With `time`, travel times come before lengths."""
    units = {name: unit_of(name) for name in names}
    for kind in ("time", "length") if time else ("length", "time"):
        timed = kind == "time"
        fitting = [name for name, unit in units.items() if unit is None or unit.time == timed]
        groups = [*id_columns(fitting, kind), [name for name in fitting if units[name]]]
        if groups[0]:
            # QNEAT3 writes the total beside its parts.
            return [name for name in groups[0] if key(name) == "totalcost"] or groups[0]
    return []


def names_direction(name: str) -> bool:
    """Whether a name says where a trip starts, but not whether that is the site."""
    return bool(re.fullmatch(f"{_FROM}(?:{_ID}|{_NAME})", key(name)))


def names_length(name: str) -> bool:
    return bool(re.search("dist|length", key(name)))


def usual_time_unit(name: str) -> Unit | None:
    """OSRM's durations are seconds. The travel times of r5 and ArcGIS are minutes."""
    if not any(re.fullmatch(pattern, key(name)) for pattern in _PATTERNS["time"]):
        return None
    return UNITS["s" if "duration" in key(name) else "min"]

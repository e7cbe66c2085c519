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

# The names for each role, best first. A bare "demand" is more often a weight than an id.
_PATTERNS = {
    "site": (_SITE + _ID, _SITE + _NAME, _FROM + _ID, _FROM + _NAME, _NAME),
    "target": (f"{_TARGET}{_ID}|demandid", _TARGET + _NAME, _TO + _ID, _TO + _NAME),
    "length": (
        "(?:distance|dist)s?(?:m|km|metres|meters)?",
        "length|metres|meters|cost",
        "total(?:cost|length|distance|dist)|neardist|networkcost",
        "(?!.*(?:rank|id)$).*(?:distan[cz]|entfernung|расстояние|距离|距離).*|dist.{1,5}",
    ),
    "time": (
        f"{_TIME}(?:p0?50)?",  # r5 writes percentiles, and the median is the best of them
        rf"{_TIME}p\d+",
    ),
}


def candidate_columns(names: Sequence[str], role: str) -> list[list[str]]:
    """Find the names that suit a role, in groups that are equally likely, best first.

    The roles are "site" and "target" for ids, and "length" and "time" for values.
    """
    groups = []
    for pattern in _PATTERNS[role]:
        group = [name for name in names if re.fullmatch(pattern, key(name))]
        if group:
            groups.append(group)
    return groups


def value_columns(names: Sequence[str], time: bool) -> list[str]:
    """Find the likeliest names for the distances. With `time`, travel times come before lengths."""
    units = {name: unit_of(name) for name in names}
    roles = ("time", "length") if time else ("length", "time")

    for role in roles:
        is_time = role == "time"
        possible = [name for name, unit in units.items() if unit is None or unit.time == is_time]
        groups = candidate_columns(possible, role)
        with_unit = [name for name in possible if units[name]]
        best = groups[0] if groups else with_unit
        if best:
            # QNEAT3 writes the total beside its parts.
            totals = [name for name in best if key(name) == "totalcost"]
            return totals or best
    return []


def names_direction(name: str) -> bool:
    """Whether a name says where a trip starts, but not whether that is the site."""
    return re.fullmatch(f"{_FROM}(?:{_ID}|{_NAME})", key(name)) is not None


def names_length(name: str) -> bool:
    """Whether a name says that its column holds lengths."""
    return re.search("dist|length", key(name)) is not None


def usual_time_unit(name: str) -> Unit | None:
    """Guess the unit of a column of times from the routing tool that names it so."""
    if not candidate_columns([name], "time"):
        return None
    if "duration" in key(name):  # OSRM
        return UNITS["s"]
    return UNITS["min"]  # r5 and ArcGIS

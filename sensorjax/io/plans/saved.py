"""Reading back a plan or a timetable that was saved as JSON."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from sensorjax.io._messages import InputError, quote
from sensorjax.io._points import Points
from sensorjax.io._table import Table
from sensorjax.io.columns.cells import as_text
from sensorjax.io.columns.units import unit_named
from sensorjax.io.formats import limits
from sensorjax.io.frames.crs import LARGEST, WGS84, parsed, settle
from sensorjax.io.plans.timetable import SCHEDULE_FORMAT, SCHEDULE_VERSION
from sensorjax.io.plans.write_plan import PLAN_FORMAT, PLAN_VERSION

_VERSIONS = {PLAN_FORMAT: PLAN_VERSION, SCHEDULE_FORMAT: SCHEDULE_VERSION}
_STATUSES = ("optimal", "feasible", "infeasible", "unknown")


@dataclass(frozen=True, eq=False)
class Plan:
    """What a file says of a plan: an entry per sensor or, in a timetable, per sensor and slot.

    Attributes:
        ids: Each entry's id.
        types, existing, slot: For each entry, or `None` if the file does not say.
        duration: The length of each slot, or `None` unless this is a timetable.
        claims: Some of `status`, `objective`, `bound`, `cost`, `links` and `served`.
        settings: The command and the flags that made a saved plan.
    """

    table: Table
    """A row per entry, for messages. It has the `azimuth` of any cameras."""
    ids: tuple[str, ...] = field(repr=False)
    sites: Points | None = None
    """The distinct places, if the file has coordinates. Otherwise the ids name sites."""
    site: Int[np.ndarray, " entries"] | None = field(default=None, repr=False)
    """Each entry's index among `sites`."""
    types: tuple[str, ...] | None = field(default=None, repr=False)
    existing: tuple[bool, ...] | None = field(default=None, repr=False)
    slot: Int[np.ndarray, " entries"] | None = field(default=None, repr=False)
    duration: Float[np.ndarray, " slots"] | None = field(default=None, repr=False)
    claims: Mapping[str, Any] = field(default_factory=dict)
    settings: Mapping[str, object] = field(default_factory=dict)


def saved_plan(document: object, source: str) -> Plan | None:
    """From `--out`, from `--json`, or a list of ids. `None` if the JSON is none of those."""
    if isinstance(document, list):
        document = {"selected": document}
    if not isinstance(document, dict) or "type" in document or "features" in document:
        return None
    if "format" in document:
        _check_version(document, source)
    facts = {
        "claims": _claims(document, source),
        "settings": _member(document, "settings", dict, source, {}),
    }
    if "slots" in document or document.get("format") == SCHEDULE_FORMAT:
        return _timetable(_member(document, "slots", list, source), source, facts)
    if "sensors" in document or "format" in document:
        return _placement(document, source, facts)
    if "selected" not in document:
        raise InputError(f"{source} is JSON, but has no 'sensors', 'slots' or 'features'.")
    by_type = _member(document, "types", dict, source, {}) or {"": document["selected"]}
    lists = {kind: _member(by_type, kind, list, source, what="selected") for kind in by_type}
    ids = tuple(_id(name, source) for names in lists.values() for name in names)
    types = tuple(kind for kind, names in lists.items() for _ in names)
    return Plan(Table(source, {}, range(1, len(ids) + 1), "entry"), ids, types=types, **facts)


def _check_version(document: dict[str, Any], source: str) -> None:
    name = document["format"]
    version = document.get("format_version")
    if not isinstance(name, str) or name not in _VERSIONS:
        raise InputError(f"{source} has the format {quote(name)}, which is no plan of sensorjax.")
    if type(version) is not int or version < 1:
        raise InputError(f"{source}: 'format_version' must be a whole number, such as 1.")
    if version > _VERSIONS[name]:
        raise InputError(
            f"{source} has format version {version}, and this sensorjax reads up to version "
            f"{_VERSIONS[name]}. Upgrade sensorjax to read it."
        )


def _claims(document: dict[str, Any], source: str) -> dict[str, Any]:
    claims: dict[str, Any] = {
        name: _number(document[name], f"{source}: {quote(name)}")
        for name in ("objective", "bound", "cost")
        if document.get(name) is not None
    }
    if (status := document.get("status")) is not None:
        if status not in _STATUSES:
            raise InputError(f"{source}: 'status' must be one of {', '.join(_STATUSES)}.")
        claims["status"] = status
    return claims | {name: document[name] for name in ("links", "served") if name in document}


def _placement(document: dict[str, Any], source: str, facts: dict[str, Any]) -> Plan:
    sensors = _member(document, "sensors", list, source)
    entries = Table(source, {}, range(1, len(sensors) + 1), "sensor")
    ids = []
    types = []
    existing = []
    site = []
    azimuths = []
    places: dict[tuple[str, tuple[float, ...]], int] = {}
    rows = []
    cells = []
    for i, sensor in enumerate(sensors):
        where = entries.where(i)
        position = _member(sensor, "position", list, where)
        position = tuple(_number(value, f"{where}: a coordinate") for value in position)
        if len(position) not in (0, 2, 3) or len(position) != len(sensors[0]["position"]):
            raise InputError(f"{where}: every 'position' needs two numbers, or every one three.")
        ids.append(_id(sensor.get("id", i), where))
        types.append(_member(sensor, "type", str, where, ""))
        existing.append(_member(sensor, "existing", bool, where, False))
        azimuth = sensor.get("azimuth")
        azimuths.append("" if azimuth is None else repr(_number(azimuth, f"{where}: 'azimuth'")))
        site.append(places.setdefault((ids[-1], position), len(places)))
        if site[-1] == len(rows):
            rows.append(i + 1)
            cells.append(_member(sensor, "columns", dict, where, {}))
    if any(azimuths):
        entries = replace(entries, columns={"azimuth": tuple(azimuths)})
    if sensors and not sensors[0]["position"]:  # the sites have only ids
        return Plan(entries, tuple(ids), types=tuple(types), existing=tuple(existing), **facts)
    names = dict.fromkeys(name for row in cells for name in row)
    limits.check_shape(len(rows), len(names), source)
    columns = {name: tuple(as_text(row.get(name)) for row in cells) for name in names}
    table = Table(source, columns, rows, "sensor")
    coordinates = np.array([position for _, position in places] or np.zeros((0, 2)), float)
    geographic = _member(document, "geographic", bool, source, False)
    coordinates = settle(coordinates, WGS84 if geographic else None, table.where).coordinates
    crs = None if geographic else _projection(_member(document, "crs", str, source, ""), source)
    units = (unit_named(_member(document, "unit", str, source, "")),) * coordinates.shape[1]
    labels = tuple(name for name, _ in places)
    sites = Points(coordinates, geographic, labels, "id", table, crs=crs, units=units)
    return Plan(
        entries, tuple(ids), sites, np.array(site, int), tuple(types), tuple(existing), **facts
    )


def _projection(name: str, source: str) -> Any:
    if not name:
        return None
    if (crs := parsed(name)) is not None and crs.is_projected:
        return crs
    raise InputError(f"{source}: 'crs' is {quote(name)}, which is no known projection.")


def _timetable(slots: list[Any], source: str, facts: dict[str, Any]) -> Plan:
    ids = []
    slot = []
    duration = []
    for i, entry in enumerate(slots):
        where = f"{source}, slot {i + 1}"
        awake = _member(entry, "sensors", list, where)
        duration.append(_number(entry.get("duration", 1), f"{where}: 'duration'"))
        ids += [_id(name, where) for name in awake]
        slot += [i] * len(awake)
    table = Table(source, {}, [i + 1 for i in slot], "slot")
    return Plan(table, tuple(ids), slot=np.array(slot, int), duration=np.array(duration), **facts)


def _member(
    parent: Any, name: str, kind: type, where: str, default: Any = None, *, what: str = ""
) -> Any:
    """A member of a JSON object, which must be there unless it has a `default`."""
    value = parent.get(name) if isinstance(parent, dict) else None
    if value is None and default is not None:
        return default
    if not isinstance(value, kind):
        noun = {list: "a list", dict: "an object", str: "text", bool: "true or false"}[kind]
        raise InputError(f"{where}: {quote(name or what)} must be {noun}.")
    return value


def _number(value: object, what: str) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < LARGEST:
        raise InputError(f"{what} is {quote(value)}, not a finite number.")
    return float(value)


def _id(value: object, where: str) -> str:
    if type(value) not in (str, int):
        raise InputError(f"{where}: the id {quote(value)} must be text or a whole number.")
    return str(value)

"""Reading back a plan or a timetable that was saved as JSON."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np
from jaxtyping import Float, Int

from sensorjax.io._messages import InputError, quote
from sensorjax.io._points import Points
from sensorjax.io._table import Table
from sensorjax.io.columns.cells import StoredNumber, as_text
from sensorjax.io.columns.units import unit_named
from sensorjax.io.formats import limits
from sensorjax.io.formats.json_text import JsonObject
from sensorjax.io.frames.crs import LARGEST, WGS84, parsed_projection, settle
from sensorjax.io.layers.layer import unused_name
from sensorjax.io.plans.timetable import SCHEDULE_FORMAT, SCHEDULE_VERSION
from sensorjax.io.plans.write_plan import PLAN_FORMAT, PLAN_VERSION

if TYPE_CHECKING:
    from pyproj import CRS

T = TypeVar("T")

_NEWEST_VERSIONS = {PLAN_FORMAT: PLAN_VERSION, SCHEDULE_FORMAT: SCHEDULE_VERSION}
_STATUSES = ("optimal", "feasible", "infeasible", "unknown")
_TYPES_IN_WORDS: dict[type, str] = {
    list: "a list",
    dict: "an object",
    str: "text",
    bool: "true or false",
}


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
    """A row per entry, with the columns that the plan would have as CSV."""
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


class _Sensor(NamedTuple):
    """One entry of a saved plan's list of sensors."""

    id: str
    position: tuple[float, ...]
    """It is empty if the sites have only ids."""
    type: str
    existing: bool
    azimuth: str
    """The direction as a cell of text, which is empty unless the sensor is a camera."""


class _Site(NamedTuple):
    """A site of a saved plan, as the first sensor there describes it."""

    id: str
    position: tuple[float, ...]
    columns: JsonObject
    sensor_number: int
    """That sensor's place in the list, from 1."""


def saved_plan(document: object, source: str) -> Plan | None:
    """Read what `--out` or `--json` wrote, or a list of ids. Returns None for any other JSON."""
    if isinstance(document, list):
        document = {"selected": document}
    if not isinstance(document, dict) or "type" in document or "features" in document:
        return None

    if "format" in document:
        _check_version(document, source)
    claims = _claims(document, source)
    settings = _member(document, "settings", dict, source, default={})

    if "slots" in document or document.get("format") == SCHEDULE_FORMAT:
        plan = _read_slots(document, source)
    elif "sensors" in document or "format" in document:
        plan = _read_sensors(document, source)
    elif "selected" in document:
        plan = _read_selected(document, source)
    else:
        raise InputError(f"{source} is JSON, but has no 'sensors', 'slots' or 'features'.")
    return replace(plan, claims=claims, settings=settings)


def _check_version(document: JsonObject, source: str) -> None:
    name = document["format"]
    if not isinstance(name, str) or name not in _NEWEST_VERSIONS:
        raise InputError(f"{source} has the format {quote(name)}, which is no plan of sensorjax.")

    version = document.get("format_version")
    if type(version) is not int or version < 1:
        raise InputError(f"{source}: 'format_version' must be a whole number, such as 1.")
    if version > _NEWEST_VERSIONS[name]:
        raise InputError(
            f"{source} has format version {version}, and this sensorjax reads up to version "
            f"{_NEWEST_VERSIONS[name]}. Upgrade sensorjax to read it."
        )


def _claims(document: JsonObject, source: str) -> JsonObject:
    """Collect what a file claims of its plan, for `verify` to check."""
    claims: JsonObject = {}
    for name in ("objective", "bound", "cost"):
        if document.get(name) is not None:
            claims[name] = _number(document[name], f"{source}: {quote(name)}")

    status = document.get("status")
    if status is not None:
        if status not in _STATUSES:
            raise InputError(f"{source}: 'status' must be one of {', '.join(_STATUSES)}.")
        claims["status"] = status

    for name in ("links", "served"):
        if name in document:
            claims[name] = document[name]
    return claims


def _read_selected(document: JsonObject, source: str) -> Plan:
    """Read the ids of the chosen sites, which may be listed by type."""
    by_type = _member(document, "types", dict, source, default={})
    if not by_type:
        by_type = {"": document["selected"]}
    for type_name, selected in by_type.items():
        _typed(selected, list, type_name or "selected", source)

    sensors = [
        _Sensor(_id(value, source), (), type_name, existing=False, azimuth="")
        for type_name, selected in by_type.items()
        for value in selected
    ]
    if "types" not in document:  # which would repeat an id for each sensor
        sensors = _each_of_several(sensors, document, source)
    sensors = _with_directions(sensors, _directions(document, source))
    table = Table(source, _our_columns(sensors, ()), range(1, len(sensors) + 1), row_word="entry")
    ids = tuple(sensor.id for sensor in sensors)
    return Plan(table, ids, types=tuple(sensor.type for sensor in sensors))


def _directions(document: JsonObject, source: str) -> dict[str, list[str]]:
    """Read the directions of the cameras at each site, which are in the order of their types."""
    return {
        name: [_azimuth_cell(angle, source) for angle in _typed(angles, list, "azimuths", source)]
        for name, angles in _member(document, "azimuths", dict, source, default={}).items()
    }


def _each_of_several(sites: Sequence[_Sensor], document: JsonObject, source: str) -> list[_Sensor]:
    """Repeat each site for each of its sensors, as its count or its directions say."""
    counts = {name: len(angles) for name, angles in _directions(document, source).items()}
    for name, count in _member(document, "counts", dict, source, default={}).items():
        if type(count) is not int or count < 1:
            raise InputError(f"{source}: 'counts' must be whole numbers above 0.")
        counts[name] = count

    limits.check(sum(counts.values()), limits.ROWS, "sensors", source)
    return [site for site in sites for _ in range(counts.get(site.id, 1))]


def _with_directions(
    sensors: Sequence[_Sensor], directions: Mapping[str, Sequence[str]]
) -> list[_Sensor]:
    """Give each camera its direction, at the sites where it can be told which are cameras."""
    all_round = {sensor.type for sensor in sensors if sensor.id not in directions}
    cameras_at = defaultdict(list)
    for position, sensor in enumerate(sensors):
        if sensor.type not in all_round:
            cameras_at[sensor.id].append(position)

    pointed = list(sensors)
    for name, cameras in cameras_at.items():
        if len(cameras) == len(directions[name]):
            for position, azimuth in zip(cameras, directions[name], strict=True):
                pointed[position] = sensors[position]._replace(azimuth=azimuth)
    return pointed


def _read_slots(document: JsonObject, source: str) -> Plan:
    """Read a timetable, which lists the sensors that are awake in each slot."""
    ids = []
    slots = []
    durations = []
    for slot, entry in enumerate(_member(document, "slots", list, source)):
        where = f"{source}, slot {slot + 1}"
        awake = _member(entry, "sensors", list, where)
        durations.append(_number(entry.get("duration", 1), f"{where}: 'duration'"))
        for value in awake:
            ids.append(_id(value, where))
            slots.append(slot)

    table = Table(source, {}, rows=[slot + 1 for slot in slots], row_word="slot")
    return Plan(table, tuple(ids), slot=np.array(slots, int), duration=np.array(durations))


def _read_sensors(document: JsonObject, source: str) -> Plan:
    """Read a placement. Sensors that have the same id and position are at one site."""
    entries = _member(document, "sensors", list, source)
    table = Table(source, {}, rows=range(1, len(entries) + 1), row_word="sensor")

    sensors: list[_Sensor] = []
    sites: list[_Site] = []
    site_at: dict[tuple[str, tuple[float, ...]], int] = {}
    for i, entry in enumerate(entries):
        where = table.where(i)
        axes = len(sensors[0].position) if sensors else None
        sensor = _read_sensor(entry, where, default_id=i, axes=axes)
        sensors.append(sensor)

        if (sensor.id, sensor.position) not in site_at:
            site_at[sensor.id, sensor.position] = len(sites)
            columns = _member(entry, "columns", dict, where, default={})
            sites.append(_Site(sensor.id, sensor.position, columns, sensor_number=i + 1))

    site = np.array([site_at[sensor.id, sensor.position] for sensor in sensors], int)
    of_sites = _table_of(sites, source)
    users_columns = of_sites.take(site).columns
    plan = Plan(
        replace(table, columns={**users_columns, **_our_columns(sensors, users_columns)}),
        ids=tuple(sensor.id for sensor in sensors),
        types=tuple(sensor.type for sensor in sensors),
        existing=tuple(sensor.existing for sensor in sensors),
    )
    if sensors and not sensors[0].position:  # the sites have only ids
        return plan
    return replace(plan, sites=_as_points(sites, of_sites, document), site=site)


def _our_columns(sensors: Sequence[_Sensor], taken: Collection[str]) -> dict[str, tuple[str, ...]]:
    """Make the columns that a plan adds to the user's, leaving out any that would say nothing."""
    columns = {
        "sensor_type": tuple(sensor.type for sensor in sensors),
        "azimuth": tuple(sensor.azimuth for sensor in sensors),
    }
    if any(sensor.existing for sensor in sensors):
        columns["sensor"] = tuple("existing" if sensor.existing else "new" for sensor in sensors)
    return {unused_name(name, taken): cells for name, cells in columns.items() if any(cells)}


def _read_sensor(entry: Any, where: str, default_id: int, axes: int | None) -> _Sensor:
    """Read one sensor, whose position must have as many `axes` as any earlier one had."""
    values = _member(entry, "position", list, where)
    position = tuple(_number(value, f"{where}: a coordinate") for value in values)
    if len(position) not in (0, 2, 3) or axes not in (None, len(position)):
        raise InputError(f"{where}: every 'position' needs two numbers, or every one three.")

    return _Sensor(
        id=_id(entry.get("id", default_id), where),
        position=position,
        type=_member(entry, "type", str, where, default=""),
        existing=_member(entry, "existing", bool, where, default=False),
        azimuth=_azimuth_cell(entry.get("azimuth"), where),
    )


def _azimuth_cell(value: object, where: str) -> str:
    if value is None:
        return ""
    return StoredNumber(repr(_number(value, f"{where}: 'azimuth'")))


def _table_of(sites: Sequence[_Site], source: str) -> Table:
    """Make a table of the user's columns, with a row for each site."""
    names = dict.fromkeys(name for site in sites for name in site.columns)
    limits.check_shape(len(sites), len(names), source)
    columns = {name: tuple(as_text(site.columns.get(name)) for site in sites) for name in names}
    return Table(source, columns, rows=[site.sensor_number for site in sites], row_word="sensor")


def _as_points(sites: Sequence[_Site], table: Table, document: JsonObject) -> Points:
    """Make points of a plan's sites, in the system that the document names."""
    source = table.source
    positions = [site.position for site in sites]
    coordinates = np.array(positions, float) if sites else np.zeros((0, 2))

    geographic = _member(document, "geographic", bool, source, default=False)
    if geographic:
        coordinates = settle(coordinates, WGS84, table.where).coordinates
        crs = None
    else:
        crs = _projection(document, source)

    unit = unit_named(_member(document, "unit", str, source, default=""))
    return Points(
        coordinates=coordinates,
        geographic=geographic,
        ids=tuple(site.id for site in sites),
        id_column="id",
        table=table,
        crs=crs,
        units=(unit,) * coordinates.shape[1],
    )


def _projection(document: JsonObject, source: str) -> CRS | None:
    name = _member(document, "crs", str, source, default="")
    if not name:
        return None

    crs = parsed_projection(name)
    if crs is None:
        raise InputError(f"{source}: 'crs' is {quote(name)}, which is no known projection.")
    return crs


def _member(parent: object, name: str, kind: type[T], where: str, default: T | None = None) -> T:
    """Get a member of a JSON object, which must be there unless it has a `default`."""
    value = parent.get(name) if isinstance(parent, dict) else None
    if value is None and default is not None:
        return default
    return _typed(value, kind, name, where)


def _typed(value: object, kind: type[T], name: str, where: str) -> T:
    if not isinstance(value, kind):
        raise InputError(f"{where}: {quote(name)} must be {_TYPES_IN_WORDS[kind]}.")
    return value


def _number(value: object, what: str) -> float:
    if isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < LARGEST:
        return float(value)
    raise InputError(f"{what} is {quote(value)}, not a finite number.")


def _id(value: object, where: str) -> str:
    if type(value) not in (str, int):
        raise InputError(f"{where}: the id {quote(value)} must be text or a whole number.")
    return str(value)

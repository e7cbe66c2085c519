"""`--fov` and `--azimuths`, and the directions of cameras that a file lists."""

import contextlib
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

import sensorjax as sj
from sensorjax import io
from sensorjax.cli import values
from sensorjax.cli.settings import Settings
from sensorjax.cli.values import BadValue
from sensorjax.io._messages import note, quote
from sensorjax.io.plans.read_plan import azimuth_column

_SAME_DEGREES = 0.01  # what a spreadsheet's rounding leaves


class ListedSensor(NamedTuple):
    """A sensor that a file lists, which may point in a direction that `--azimuths` lacks."""

    site: int
    type_name: str
    azimuth: float
    """NaN if the file does not say."""
    place: str
    existing: bool


def view_options(settings: Settings, sites: io.Points, types_have_fov: bool) -> dict[str, object]:
    """The arguments `fov` and `azimuths` of a `Sensor`, where the flags give them."""
    if settings.field.azimuths is not None and settings.field.fov is None and not types_have_fov:
        raise ValueError("--azimuths has no effect on a full circle: add --fov, as in --fov 90.")
    given = {"fov": settings.field.fov, "azimuths": settings.field.azimuths}
    options = {}
    in_place = settings.command.schedules and settings.field.fov is not None
    if in_place and settings.field.azimuths is None and (column := azimuth_column(sites.columns)):
        note(f"{sites.source}: the column {quote(column)} is taken as the cameras' directions.")
        given["azimuths"] = column
    for name, parse in (("fov", values.wedge), ("azimuths", values.directions)):
        if (text := given[name]) is None:
            continue
        try:
            options[name] = parse(text)
        except BadValue as error:
            if text.lstrip("+-. ")[:1].isdigit() and text not in sites.columns:
                raise ValueError(f"--{name}: {error}.") from None
            angles = _degrees(sites.table, column := sites.table.name(text))
            sites.table.refuse(column, ~np.isfinite(angles), "is not an angle in degrees")
            if name == "fov":
                wrong = (angles <= 0) | (angles > 360)
                sites.table.refuse(column, wrong, "must be above 0 and at most 360")
            options[name] = angles if name == "fov" else angles[:, None]
    azimuths = options.get("azimuths", 8)
    if in_place and (np.shape(azimuths)[-1] if np.ndim(azimuths) else azimuths) > 1:
        raise ValueError(
            f"In {settings.command.name}, each camera is in place and has one direction: give "
            "--azimuths a column of the sites, or one angle such as 45deg."
        )
    return options


def existing_sensors(
    sites: io.Points, held: Int[np.ndarray, " existing"] | None, own: io.Points | None
) -> tuple[ListedSensor, ...]:
    """The existing sensors at the sites `held`. They have a file of their `own`, or are marked."""
    if held is None:
        return ()
    table = sites.table.take(held) if own is None else own.table
    azimuths = listed_azimuths(table).tolist()
    return tuple(ListedSensor(s, "", azimuths[i], table.where(i), True) for i, s in enumerate(held))


def listed_azimuths(table: io.Table) -> Float[np.ndarray, " rows"]:
    """NaN where there is none."""
    column = azimuth_column(table.columns)
    return np.full(len(table), np.nan) if column is None else _degrees(table, column)


def _degrees(table: io.Table, column: str) -> Float[np.ndarray, " rows"]:
    angles = table.parse(column).copy()
    for i in np.flatnonzero(np.isnan(angles)):
        with contextlib.suppress(BadValue):
            angles[i] = values.angle(table.columns[column][i])
    return angles


def allowing(
    sensors: Sequence[sj.Sensor], installed: Iterable[ListedSensor], n_sites: int
) -> list[sj.Sensor]:
    """The types, in which each listed direction takes the place of its site's nearest one."""
    sensors = list(sensors)
    installed = list(installed)
    for index, sensor in enumerate(sensors):
        own = [one for one in installed if type_index(sensors, one) == index]
        own = [one for one in own if np.isfinite(one.azimuth)]
        if sensor.azimuths is None or not own:
            continue
        count = sensor.azimuths.shape[-1]
        azimuths = np.array(np.broadcast_to(sensor.azimuths, (n_sites, count)))
        taken = np.zeros(azimuths.shape, bool)
        for one in sorted(own, key=lambda one: _turn(azimuths[one.site], one.azimuth).min()):
            turn = _turn(azimuths[one.site], one.azimuth)
            if turn.min() > _SAME_DEGREES:
                turn = np.where(taken[one.site], np.inf, turn)
                if np.isinf(turn.min()):
                    raise ValueError(f"{one.place}: its site has more cameras than --azimuths.")
                azimuths[one.site, turn.argmin()] = one.azimuth
            taken[one.site, turn.argmin()] = True
        options = {"radius": sensor.radius, "cost": sensor.cost, "name": sensor.name}
        sensors[index] = sj.Sensor(fov=sensor.fov, azimuths=azimuths, **options)
    return sensors


def type_index(sensors: Sequence[sj.Sensor], one: ListedSensor) -> int:
    """Among the types as they were given. An existing sensor with no type has the first."""
    names = [sensor.name for sensor in sensors if not sensor.direction]
    if one.type_name in names:
        return names.index(one.type_name)
    if (len(names) > 1 and (one.type_name or not one.existing)) or (one.type_name and names[0]):
        raise ValueError(
            f"{one.place}: the sensor's type is {one.type_name!r:.60}. Give each a sensor_type "
            f"among {', '.join(map(repr, names))}."
        )
    return 0


def counts_of(field: sj.Field, installed: Iterable[ListedSensor]) -> Int[np.ndarray, "sites types"]:
    counts = np.zeros((field.n_sites, len(field.sensors)), int)
    azimuths = np.asarray(field.azimuths)
    for one in installed:
        kinds = np.flatnonzero(field.type_of == type_index(field.sensors, one))
        if len(kinds) > 1 and np.isnan(one.azimuth):
            raise ValueError(
                f"{one.place}: the camera has no direction. Add a column named azimuth, in degrees "
                "clockwise from north."
            )
        counts[one.site, kinds[_turn(azimuths[one.site, kinds], one.azimuth).argmin()]] += 1
    return counts


def pointing_elsewhere(
    sensors: Sequence[sj.Sensor], listed: Sequence[ListedSensor]
) -> list[ListedSensor]:
    """The new cameras that point in none of their type's directions."""
    found = []
    for one in listed:
        if (given := sensors[type_index(sensors, one)].azimuths) is not None and not one.existing:
            own = np.asarray(given[one.site] if given.ndim > 1 else given)
            if _turn(own, one.azimuth).min() > _SAME_DEGREES:
                found.append(one)
    return found


def _turn(azimuths: Float[np.ndarray, " n"], azimuth: float) -> Float[np.ndarray, " n"]:
    return np.abs((azimuths - azimuth + 180) % 360 - 180)

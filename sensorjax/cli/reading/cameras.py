"""`--fov` and `--azimuths`, and the types and directions of the sensors that a file lists."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

import sensorjax as sj
from sensorjax import io
from sensorjax.cli import values
from sensorjax.cli.reading.columns import degrees_in, value_or_column
from sensorjax.cli.reading.listed import ListedSensor
from sensorjax.cli.settings import Settings
from sensorjax.cli.values import FULL_CIRCLE, Column
from sensorjax.geometry.targets.base import Counts

Azimuths = int | list[float] | Float[np.ndarray, "sites 1"]
"""A number of even directions, a list of directions, or one direction for each site."""

_SAME_DIRECTION = 0.01
"""In degrees, how far a spreadsheet's rounding may have moved a direction."""


class CameraAngles(NamedTuple):
    """The arguments `fov` and `azimuths` of a `Sensor`, or `None` where they are not given."""

    fov: float | Float[np.ndarray, " sites"] | None
    azimuths: Azimuths | None

    @property
    def see_all_round(self) -> bool:
        return self.fov is None or bool(np.all(self.fov == FULL_CIRCLE))

    def or_else(self, others: "CameraAngles") -> "CameraAngles":
        """These angles, with the others in place of any that are not given."""
        fov = others.fov if self.fov is None else self.fov
        azimuths = others.azimuths if self.azimuths is None else self.azimuths
        return CameraAngles(fov, azimuths)


def read_angles(settings: Settings, sites: io.Points, *, types_have_fov: bool) -> CameraAngles:
    """The angles that the flags give, for sensors whose type has none of its own."""
    fov_text = settings.field.fov
    azimuths_text = settings.field.azimuths
    if azimuths_text is not None and fov_text is None and not types_have_fov:
        raise ValueError("--azimuths has no effect on a full circle: add --fov, as in --fov 90.")

    fov = None if fov_text is None else _fov(fov_text, sites)
    azimuths = None if azimuths_text is None else _azimuths(azimuths_text, sites)
    return CameraAngles(fov, azimuths)


def _fov(text: str, sites: io.Points) -> float | Float[np.ndarray, " sites"]:
    given = value_or_column("--fov", text, values.wedge, sites.columns)
    if not isinstance(given, Column):
        return given

    column = sites.table.name(given)
    angles = _required_degrees(sites.table, column)
    impossible = (angles <= 0) | (angles > FULL_CIRCLE)
    sites.table.refuse(column, impossible, f"must be above 0 and at most {FULL_CIRCLE}")
    return angles


def _azimuths(text: str, sites: io.Points) -> Azimuths:
    given = value_or_column("--azimuths", text, values.directions, sites.columns)
    if not isinstance(given, Column):
        return given
    return _required_degrees(sites.table, sites.table.name(given))[:, None]


def _required_degrees(table: io.Table, column: str) -> Float[np.ndarray, " rows"]:
    """A column of angles, in which every cell must hold one."""
    angles = degrees_in(table, column)
    table.refuse(column, ~np.isfinite(angles), "is not an angle in degrees")
    return angles


def with_listed_directions(
    types: Sequence[sj.Sensor], listed: Sequence[ListedSensor], n_sites: int
) -> list[sj.Sensor]:
    """The types, in which each listed direction takes the place of its site's nearest one."""
    indices = type_indices(types, listed)
    adjusted = []
    for index, kind in enumerate(types):
        own = [sensor for sensor, its in zip(listed, indices, strict=True) if its == index]
        cameras = [sensor for sensor in own if np.isfinite(sensor.azimuth)]
        if kind.azimuths is None or not cameras:
            adjusted.append(kind)
            continue

        offered = np.broadcast_to(kind.azimuths, (n_sites, kind.azimuths.shape[-1]))
        azimuths = _turned_to(offered, cameras)
        adjusted.append(
            sj.Sensor(
                radius=kind.radius, cost=kind.cost, name=kind.name, fov=kind.fov, azimuths=azimuths
            )
        )
    return adjusted


def _turned_to(
    offered: Float[np.ndarray, "sites directions"], cameras: Iterable[ListedSensor]
) -> Float[np.ndarray, "sites directions"]:
    """The directions at each site, with some turned so that each camera has its own."""
    azimuths = np.array(offered)
    taken = np.zeros(azimuths.shape, bool)

    def least_turn(camera: ListedSensor) -> float:
        return _turns(offered[camera.site], camera.azimuth).min()

    # The best matches come first, so that a direction in use is not turned away.
    for camera in sorted(cameras, key=least_turn):
        turns = _turns(azimuths[camera.site], camera.azimuth)
        if turns.min() > _SAME_DIRECTION:
            if taken[camera.site].all():
                raise ValueError(f"{camera.place}: its site has more cameras than --azimuths.")
            turns[taken[camera.site]] = np.inf
            azimuths[camera.site, turns.argmin()] = camera.azimuth
        taken[camera.site, turns.argmin()] = True
    return azimuths


def counts_of(field: sj.Field, listed: Sequence[ListedSensor]) -> Counts:
    """How many of the listed sensors each site has, of each type and direction."""
    counts = np.zeros((field.n_sites, len(field.sensors)), int)
    azimuths = np.asarray(field.azimuths)
    type_of = field.type_of
    columns_of_type = [np.flatnonzero(type_of == index) for index in range(type_of[-1] + 1)]
    for sensor, index in zip(listed, type_indices(field.sensors, listed), strict=True):
        directions = columns_of_type[index]
        if len(directions) == 1:
            counts[sensor.site, directions[0]] += 1
            continue
        if np.isnan(sensor.azimuth):
            raise ValueError(
                f"{sensor.place}: the camera has no direction. Add a column named azimuth, in "
                "degrees clockwise from north."
            )
        nearest = _turns(azimuths[sensor.site, directions], sensor.azimuth).argmin()
        counts[sensor.site, directions[nearest]] += 1
    return counts


def pointing_elsewhere(
    types: Sequence[sj.Sensor], listed: Sequence[ListedSensor]
) -> list[ListedSensor]:
    """The new cameras that point in none of their type's directions."""
    found = []
    for sensor, index in zip(listed, type_indices(types, listed), strict=True):
        offered = types[index].azimuths
        if offered is None or sensor.existing:
            continue
        if offered.ndim > 1:
            offered = offered[sensor.site]
        if _turns(np.asarray(offered), sensor.azimuth).min() > _SAME_DIRECTION:
            found.append(sensor)
    return found


def type_indices(types: Sequence[sj.Sensor], listed: Iterable[ListedSensor]) -> list[int]:
    """Each sensor's place among the types as they were given, before directions multiplied them."""
    names = [kind.name for kind in types if not kind.direction]
    return [_type_index(names, sensor) for sensor in listed]


def _type_index(names: Sequence[str | None], sensor: ListedSensor) -> int:
    if sensor.type_name in names:
        return names.index(sensor.type_name)

    if sensor.type_name:  # where the only type has no name, any name will do
        takes_first = len(names) == 1 and not names[0]
    else:
        takes_first = len(names) <= 1 or sensor.existing
    if not takes_first:
        raise ValueError(
            f"{sensor.place}: the sensor's type is {sensor.type_name!r:.60}. Give each a "
            f"sensor_type among {', '.join(map(repr, names))}, or describe its type with --sensor."
        )
    return 0


def is_same_direction(first: float, second: float) -> bool:
    return bool(_turns(np.array([first]), second)[0] <= _SAME_DIRECTION)


def _turns(
    azimuths: Float[np.ndarray, " directions"], azimuth: float
) -> Float[np.ndarray, " directions"]:
    """The degrees from each of the azimuths to this one, the shorter way round."""
    return np.abs((azimuths - azimuth + 180) % 360 - 180)

"""What the built-in generators share: types of sensor, walls, and a way of sensing."""

from collections.abc import Callable, Sequence
from typing import TypedDict

import numpy as np
from jaxtyping import Float, PRNGKeyArray

from sensorjax.core import checks
from sensorjax.core.arrays import AnyArray, Numbers, namespace
from sensorjax.core.memory import require_memory
from sensorjax.geometry.filters.base import Filter
from sensorjax.geometry.metrics.base import Metric
from sensorjax.geometry.sensor import Sensor
from sensorjax.sweep.specs import draws
from sensorjax.sweep.specs.draws import Stream
from sensorjax.sweep.specs.names import Keywords, Settings, as_settings

SensorTypes = Sequence[Sensor | Settings]
"""Each type is a `Sensor`, or its arguments."""

Scatter = Callable[[PRNGKeyArray, int], Float[AnyArray, "points 2"]]
"""A function that draws so many points."""

_BYTES_PER_WALL = 128.0


class SensorArguments(TypedDict):
    """The arguments of `Field` that say what its sensors are."""

    radius: Numbers | None
    cost: Numbers
    sensors: list[Sensor] | None


class SensingArguments(TypedDict):
    """The arguments of `Field` that give a user's own way of sensing."""

    metric: Metric | None
    filters: Sequence[Filter] | None


def sensor_arguments(
    key: PRNGKeyArray,
    n_sites: int,
    radius: Numbers | None,
    cost: Numbers,
    sensors: SensorTypes | None,
    fov: Numbers | None = None,
    azimuths: Numbers | str | None = None,
) -> SensorArguments:
    """Make the types of sensor, and draw their directions where those are random."""
    if fov is not None or azimuths is not None:
        if sensors is not None:
            raise ValueError("With sensors, fov and azimuths belong to each type: set them there.")
        reach = np.inf if radius is None else radius
        camera = {"radius": reach, "cost": cost, "fov": fov, "azimuths": azimuths}
        return {"radius": None, "cost": 1, "sensors": [_sensor(key, n_sites, 0, camera)]}

    if sensors is None:
        return {"radius": radius, "cost": cost, "sensors": None}
    if not isinstance(sensors, list | tuple):
        raise ValueError("sensors must be a list of types, each with a radius and perhaps a cost.")
    types = [_sensor(key, n_sites, index, given) for index, given in enumerate(sensors)]
    return {"radius": radius, "cost": cost, "sensors": types}


def _sensor(key: PRNGKeyArray, n_sites: int, index: int, given: Sensor | Settings) -> Sensor:
    if isinstance(given, Sensor):
        return given
    name = f"sensors[{index}]"
    settings = as_settings(name, given)
    Keywords.of(Sensor).check(name, settings)

    if isinstance(settings.get("azimuths"), str):
        checks.one_of("azimuths", settings["azimuths"], ("random",))
        types_key = draws.fold_in(draws.fold_in(key, Stream.DIRECTIONS), index)
        turns = draws.uniform(types_key, n_sites).astype(float)
        settings["azimuths"] = 360 * turns[:, None]
    return Sensor(**settings)


def sensing_arguments(
    metric: Metric | str | None, filters: Sequence[Filter] | None
) -> SensingArguments:
    """Put `None` for the usual way of sensing. The only metric that is text is `"straight"`."""
    if isinstance(metric, str):
        metric = None
    return {"metric": metric, "filters": filters or None}


def wall_segments(
    key: PRNGKeyArray, walls: Numbers | None, length: Numbers | None, scatter: Scatter
) -> Numbers | None:
    """The segments that `walls` lists or, if it is a number, so many at uniform angles.

    `scatter` draws their middles. A larger number of walls begins with those of a smaller one.
    """
    if walls is None or isinstance(walls, list | tuple) or np.ndim(walls):
        if length is not None:
            raise ValueError("wall_length is for random walls: set walls to how many, such as 5.")
        return walls

    count = checks.count("walls", walls)
    if length is None:
        raise ValueError("wall_length is missing: say how long each random wall is.")
    require_memory(_BYTES_PER_WALL * count, f"{count:,} walls", "ask for fewer")
    half_length = checks.amounts("wall_length", length) / 2
    if not count:
        return None

    half_turns = draws.uniform(draws.fold_in(key, Stream.WALL_ANGLES), count)
    angles = np.pi * half_turns.astype(float)
    middles = scatter(draws.fold_in(key, Stream.WALL_MIDDLES), count)
    xp = namespace(angles, half_length)
    to_end = half_length * xp.stack([xp.cos(angles), xp.sin(angles)], 1)
    return xp.stack([middles - to_end, middles + to_end], 1)


def scatter_in_box(sides: Float[AnyArray, " *axes"]) -> Scatter:
    """A function that draws uniform points in a square or a rectangle at the origin."""

    def scatter(key: PRNGKeyArray, count: int) -> Float[AnyArray, "points 2"]:
        in_unit_square = draws.uniform(key, 2 * count).astype(float).reshape(-1, 2)
        return in_unit_square * sides.reshape(1, -1)

    return scatter

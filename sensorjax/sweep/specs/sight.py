"""What the built-in generators share: types of sensor, fields of view and walls."""

from collections.abc import Callable, Sequence

import numpy as np
from jaxtyping import Float, PRNGKeyArray

from sensorjax.core import checks
from sensorjax.core.arrays import AnyArray, Numbers, namespace
from sensorjax.core.memory import require_memory
from sensorjax.geometry.sensor import Sensor
from sensorjax.sweep.specs import draws
from sensorjax.sweep.specs.names import Keywords, Settings, table

Types = Sequence[Sensor | Settings] | None
Scatter = Callable[[PRNGKeyArray, int], Float[AnyArray, "points 2"]]
"""Draws so many points."""

# Streams of a trial's key. The first two are the sites' and the targets'.
_MIDDLES = 2
_TURNS = 3
_DIRECTIONS = 4


def types(
    key: PRNGKeyArray,
    sites: int,
    radius: Numbers | None,
    cost: Numbers,
    sensors: Types,
    fov: Numbers | None,
    azimuths: Numbers | str | None,
) -> Settings:
    """The keywords of `Field` that say what its sensors are."""
    if fov is not None or azimuths is not None:
        if sensors is not None:
            raise ValueError("With sensors, fov and azimuths belong to each type: set them there.")
        reach = np.inf if radius is None else radius
        sensors = [{"radius": reach, "cost": cost, "fov": fov, "azimuths": azimuths}]
        radius = None
        cost = 1
    if sensors is not None:
        if not isinstance(sensors, list | tuple):
            raise ValueError(
                "sensors must be a list of types, each with a radius and perhaps a cost."
            )
        sensors = [_sensor(key, sites, index, sensor) for index, sensor in enumerate(sensors)]
    return {"radius": radius, "cost": cost, "sensors": sensors}


def _sensor(key: PRNGKeyArray, sites: int, index: int, sensor: Sensor | Settings) -> Sensor:
    if isinstance(sensor, Sensor):
        return sensor
    Keywords.of(Sensor).check(name := f"sensors[{index}]", settings := table(name, sensor))
    if isinstance(word := settings.get("azimuths"), str):
        checks.one_of("azimuths", word, ("random",))
        turns = draws.uniform(draws.fold_in(draws.fold_in(key, _DIRECTIONS), index), sites)
        settings["azimuths"] = 360 * turns.astype(float)[:, None]
    return Sensor(**settings)


def walls(
    key: PRNGKeyArray, given: Numbers | None, length: Numbers | None, middles: Scatter
) -> Numbers | None:
    """So many segments at uniform angles, or those that are `given`. More begin with fewer."""
    if given is None or isinstance(given, list | tuple) or np.ndim(given):
        if length is not None:
            raise ValueError("wall_length is for random walls: set walls to how many, such as 5.")
        return given
    count = checks.count("walls", given)
    if length is None:
        raise ValueError("wall_length is missing: say how long each random wall is.")
    require_memory(128.0 * count, f"{count:,} walls", "ask for fewer")
    half = checks.amounts("wall_length", length) / 2
    if not count:
        return None
    angle = np.pi * draws.uniform(draws.fold_in(key, _TURNS), count).astype(float)
    middle = middles(draws.fold_in(key, _MIDDLES), count)
    xp = namespace(angle, half)
    step = half * xp.stack([xp.cos(angle), xp.sin(angle)], 1)
    return xp.stack([middle - step, middle + step], 1)


def in_box(sides: AnyArray) -> Scatter:
    def scatter(key: PRNGKeyArray, count: int) -> AnyArray:
        return draws.uniform(key, 2 * count).astype(float).reshape(-1, 2) * sides.reshape(1, -1)

    return scatter

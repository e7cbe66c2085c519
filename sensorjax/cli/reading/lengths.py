"""The lengths that a run is given, each with its unit if it has one."""

import math

import numpy as np

from sensorjax import io
from sensorjax.cli.reading.sensor_types import Types
from sensorjax.cli.settings import Settings
from sensorjax.cli.values import BadValue, Length, reach
from sensorjax.io.columns.units import Unit, unit_of

_UNLIMITED = ("inf", "infinite", "infinity", "unlimited")


def read_radius(
    settings: Settings, sites: io.Points | None
) -> tuple[float | np.ndarray, Unit | None]:
    """One radius for all, or one for each site, and its unit."""
    assert settings.field.radius is not None
    if settings.field.radius.strip().lower() in _UNLIMITED and (
        not sites or not sites.table.find(settings.field.radius)
    ):
        return math.inf, None
    return read_lengths(
        "--radius", settings.field.radius, sites, times=settings.field.distances is not None
    )


def read_lengths(
    flag: str, text: str, sites: io.Points | None, *, times: bool = False
) -> tuple[float | np.ndarray, Unit | None]:
    """A flag's value, or the column that it names, whose header may give a unit of `times`."""
    try:
        return reach(text)
    except BadValue as error:
        if sites is None or not sites.columns:
            raise ValueError(f"{flag}: {error}. A column needs --sites that has it.") from None
        if text.lstrip("+-. ")[:1].isdigit() and text not in sites.columns:
            raise ValueError(f"{flag}: {error}.") from None
    name = sites.table.name(text)
    unit = unit_of(name)
    if unit and unit.time and not times:  # range_min is then a minimum
        unit = None
    if any(cell[-1:].isalpha() for cell in sites.columns[name]):
        return _with_own_units(sites.table, name, unit)
    return sites.numbers(name), unit


def _with_own_units(
    table: io.Table, name: str, unit: Unit | None
) -> tuple[np.ndarray, Unit | None]:
    """Cells such as `500 m` and `1.5km`. A bare one needs a unit in the header."""
    lengths = []
    for i, cell in enumerate(table.columns[name]):
        try:
            lengths.append(one := reach(cell))
        except BadValue as error:
            raise io.InputError(f"{table.where(i)}, column {name!r}: {error}.") from None
        lengths[-1] = Length(one.value, one.unit or unit)
    first = next(filter(None, (one.unit for one in lengths)))
    unlike = [one.unit is None or one.unit.time != first.time for one in lengths]
    table.refuse(name, np.array(unlike), f"needs a unit such as {first.name}, as other rows have")
    return np.array([one.to(first) for one in lengths]), first


def given_ranges(settings: Settings, types: Types, sites: io.Points | None) -> list[Length]:
    """How far the sensors see. Of a column, only the longest."""
    if settings.field.radius is None:
        return [one for kind in types.kinds for one in kind.ranges.values()]
    radius, unit = read_radius(settings, sites)
    return [Length(float(np.max(radius, initial=0)), unit)]


def lengths_with_units(settings: Settings, types: Types, sites: io.Points | None) -> list[float]:
    """In metres, each length that has a unit."""
    lengths = [
        *given_ranges(settings, types, sites),
        settings.rules.separation,
        settings.solving.spacing,
        settings.rules.radio_range,
    ]
    return [one.value * one.unit.size for one in lengths if one and one.unit and not one.unit.time]

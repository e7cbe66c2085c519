"""Sensor types from `--sensor` flags or a `--sensors` table."""

import dataclasses
import math
import re
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

import sensorjax as sj
from sensorjax import io
from sensorjax.cli.settings import Settings
from sensorjax.cli.values import BadValue, Length, amount, directions, reach, wedge, whole
from sensorjax.core.arrays import Numbers, T
from sensorjax.geometry.sensor import Ranges
from sensorjax.io._messages import suggestion
from sensorjax.io.columns.cells import split_currency, words
from sensorjax.io.columns.units import Unit, unit_of

V = TypeVar("V")

_KEYS = ("name", "radius", "cost", "limit", "capacity", "fov", "azimuths")
_EXAMPLE = "name=small,radius=30m,cost=2"


class Kind(NamedTuple):
    name: str
    cost: float
    ranges: dict[str, Length]
    """By modality, or one under `radius`."""
    view: dict[str, Any]
    """`fov` and `azimuths`, where they are given."""


@dataclasses.dataclass(frozen=True)
class Types:
    kinds: list[Kind]
    limits: dict[str, Any]
    """`type_limit` and `capacity`, if any type sets them."""

    def any_has(self, key: str) -> bool:
        return any(key in kind.view for kind in self.kinds)

    def sensors(self, unit: Unit | None, view: dict[str, Any]) -> list[sj.Sensor]:
        """`view` is for the types that have none of their own."""
        sensors = []
        for name, cost, lengths, own in self.kinds:
            ranges = {modality: one.to(unit) for modality, one in lengths.items()}
            sensors.append(sensor_of(ranges.get("radius", ranges), cost, name, view | own))
        return sensors


def sensor_of(radius: Ranges, cost: Numbers, name: str | None, view: dict[str, Any]) -> sj.Sensor:
    all_round = np.all(view.get("fov", 360) == 360)
    return sj.Sensor(radius=radius, cost=cost, name=name, **({} if all_round else view))


def read_types(settings: Settings) -> Types:
    """A type has a `name`, a `cost`, a `limit` in all, a `capacity` at a site, a `fov` and its
    `azimuths`. Every other key or column is a range: `radius`, or the name of a modality."""
    rows = [(f"--sensor {text}", _pairs(text)) for text in settings.rules.sensor or ()]
    if settings.rules.sensors is not None:
        table = io.read_table(
            settings.rules.sensors,
            expect=("cost", "radius", "name"),
            encoding=settings.reading.encoding,
        )
        if not len(table):
            raise ValueError(f"{table.source} lists no sensor types: add a row for each.")
        for i in range(len(table)):
            cells = {name: column[i] for name, column in table.columns.items() if column[i]}
            rows.append((table.where(i), cells))
    if rows and (settings.field.radius is not None or settings.rules.cost is not None):
        raise ValueError("Sensor types take the place of --radius and --cost: drop those.")
    kinds = []
    limits = {"type_limit": [], "capacity": []}
    for index, (place, cells) in enumerate(rows):
        cells = {key.strip().lower(): value.strip() for key, value in cells.items()}
        name = cells.pop("name", None) or cells.pop("type", None) or f"type {index}"
        if name in (kind.name for kind in kinds):
            raise ValueError(f"{place}: there is already a type named {name!r}. Rename one.")
        cost = _take(place, cells, "cost", amount, 1)
        limits["type_limit"].append(_take(place, cells, "limit", whole, math.inf))
        limits["capacity"].append(_take(place, cells, "capacity", whole, None))
        angles = {"fov": wedge, "azimuths": directions}
        if "," in cells.get("azimuths", ""):  # in a table's cell, where it is no decimal mark
            cells["azimuths"] = cells["azimuths"].replace(",", ";")
        view = {key: _take(place, cells, key, angles[key], 0) for key in angles if key in cells}
        if "azimuths" in view and "fov" not in view and settings.field.fov is None:
            raise ValueError(f"{place} has azimuths, and so needs a fov, such as fov=90.")
        ranges = dict(_range(place, cells, key) for key in list(cells))
        if not ranges or ("radius" in ranges and len(ranges) > 1):
            hint = "".join(suggestion(key, _KEYS) for key in ranges if key != "radius")
            raise ValueError(
                f"{place} has the ranges {list(ranges)}: give one radius, or a range for each "
                f"modality. The other keys are name, cost, limit, capacity, fov and azimuths.{hint}"
            )
        if kinds and ("radius" in ranges) != ("radius" in kinds[0].ranges):
            raise ValueError(
                f"{place}: some types have a radius, and some name modalities. Do one or the "
                "other for all, as in --sensor heat=30m."
            )
        kinds.append(Kind(name, cost, ranges, view))
    given = {}
    if any(limit < math.inf for limit in limits["type_limit"]):
        given["type_limit"] = limits["type_limit"]
    if any(most is not None for most in limits["capacity"]):
        given["capacity"] = [1 if most is None else most for most in limits["capacity"]]
    return Types(kinds, given)


def _range(place: str, cells: dict[str, str], key: str) -> tuple[str, Length]:
    """A key such as `radius (km)` gives its unit to a bare number."""
    value, own = _take(place, cells, key, reach, Length(0))
    unit = unit_of(key) if len(words(key)) > 1 else None
    return "radius" if unit and words(key)[0] == "radius" else key, Length(value, own or unit)


def _pairs(text: str) -> dict[str, str]:
    pairs = [part.partition("=") for part in text.split(",")]
    if not all(key.strip() and value.strip() for key, _, value in pairs):
        hint = " List azimuths as 45/135." * ("azimuths" in text)
        raise ValueError(
            f"--sensor {text}: write key=value pairs, as in --sensor {_EXAMPLE}.{hint}"
        )
    return {key: value for key, _, value in pairs}


def _take(
    place: str, cells: dict[str, str], key: str, parse: Callable[[str], V], default: T
) -> V | T:
    if key not in cells:
        return default
    # A comma is a decimal mark, unless three digits follow and it might mark thousands.
    text = re.sub(r",(?=\d)(?!\d{3}(?!\d))", ".", cells.pop(key))
    if key == "cost":
        currency, text = split_currency(text)
        text = text.replace(",", "") if currency in ("$", "£") else text
    try:
        return parse(text)
    except BadValue as error:
        raise ValueError(f"{place}, {key}: {error}.") from None

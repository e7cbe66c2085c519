"""How far sensors see: a plain `--radius`, or types from `--sensor` and `--sensors`."""

import dataclasses
import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

import sensorjax as sj
from sensorjax import io
from sensorjax.cli import values
from sensorjax.cli.reading.cameras import CameraAngles
from sensorjax.cli.reading.columns import SiteLengths, length_or_column
from sensorjax.cli.repeats import last_by_key
from sensorjax.cli.settings import Reading, Settings
from sensorjax.cli.values import Length, Value
from sensorjax.core.arrays import Numbers
from sensorjax.geometry.sensor import Ranges
from sensorjax.io._messages import note, suggestion
from sensorjax.io._open import open_table
from sensorjax.io._parts import Selection
from sensorjax.io.columns.cells import split_currency, words
from sensorjax.io.columns.units import Unit, unit_of

_UNLIMITED = ("inf", "infinite", "infinity", "unlimited")
_KEYS = ("name", "radius", "cost", "limit", "capacity", "fov", "azimuths")
_EXAMPLE = "name=small,radius=30m,cost=2"
# A comma is a decimal mark, unless three digits follow and it might mark thousands.
_DECIMAL_COMMA = re.compile(r",(?=\d)(?!\d{3}(?!\d))")
_CURRENCIES_WITH_DECIMAL_POINT = ("$", "£")


class SensorType(NamedTuple):
    """One `--sensor` flag, or one row of a `--sensors` table."""

    name: str
    cost: float | None
    limit: int | None
    """The most sensors of this type in all."""
    capacity: int | None
    """The most sensors of this type at one site."""
    angles: CameraAngles
    ranges: dict[str, Length]
    """A range for each modality, or one under `radius`."""


@dataclasses.dataclass(frozen=True)
class SensorTypes:
    """All the types of a run. There are none if it has a plain `--radius`."""

    types: Sequence[SensorType]

    def __bool__(self) -> bool:
        return bool(self.types)

    @property
    def names(self) -> list[str]:
        return [kind.name for kind in self.types]

    @property
    def are_for_placing(self) -> bool:
        """Whether any has a cost or a limit, which mean nothing once the sensors are in place."""
        return bool(self.limits) or any(kind.cost is not None for kind in self.types)

    @property
    def have_fov(self) -> bool:
        return any(kind.angles.fov is not None for kind in self.types)

    @property
    def have_azimuths(self) -> bool:
        return any(kind.angles.azimuths is not None for kind in self.types)

    @property
    def ranges(self) -> list[Length]:
        """Every range of every type."""
        return [length for kind in self.types for length in kind.ranges.values()]

    @property
    def limits(self) -> dict[str, list[float]]:
        """A problem's arguments `type_limit` and `capacity`, each only if some type sets it."""
        limits = [kind.limit for kind in self.types]
        capacities = [kind.capacity for kind in self.types]

        keywords: dict[str, list[float]] = {}
        if any(limit is not None for limit in limits):
            keywords["type_limit"] = [math.inf if most is None else most for most in limits]
        if any(capacity is not None for capacity in capacities):
            keywords["capacity"] = [1 if most is None else most for most in capacities]
        return keywords

    def sensors(self, unit: Unit | None, angles: CameraAngles) -> list[sj.Sensor]:
        """A `Sensor` for each type. The `angles` are for types that have none of their own."""
        sensors = []
        for kind in self.types:
            by_modality = {modality: length.to(unit) for modality, length in kind.ranges.items()}
            radius = by_modality.get("radius", by_modality)
            cost = 1 if kind.cost is None else kind.cost
            sensors.append(sensor_of(radius, cost, kind.angles.or_else(angles), kind.name))
        return sensors

    def note_unused(self, flags: CameraAngles) -> None:
        """Say so if `--fov` or `--azimuths`, which gave these angles, applies to no sensor."""
        own = [kind.angles for kind in self.types] or [CameraAngles(None, None)]
        if flags.fov is not None and all(angles.fov is not None for angles in own):
            note("each type has a fov of its own, so --fov changes nothing.")

        cameras = [angles for angles in own if not angles.or_else(flags).see_all_round]
        if flags.azimuths is not None and all(angles.azimuths is not None for angles in cameras):
            note(
                "each sensor sees all round or has its own azimuths, so --azimuths changes nothing."
            )


class _Description:
    """The keys and values that describe one type. Each key is taken out as it is read."""

    def __init__(self, place: str, cells: Mapping[str, str]) -> None:
        self.place = place
        self.cells = {key.strip().lower(): value.strip() for key, value in cells.items()}

    def take_name(self) -> str | None:
        return self.cells.pop("name", None) or self.cells.pop("type", None)

    def take(self, key: str, parse: Callable[[str], Value]) -> Value:
        """The parsed value of a key that is there."""
        text = self.cells.pop(key)
        if key == "azimuths":  # a list, so its commas are no decimal marks
            text = text.replace(",", ";")
        text = _DECIMAL_COMMA.sub(".", text)
        return values.parsed(f"{self.place}, {key}", text, parse)

    def take_if_given(self, key: str, parse: Callable[[str], Value]) -> Value | None:
        return self.take(key, parse) if key in self.cells else None


def sensor_of(
    radius: Ranges, cost: Numbers, angles: CameraAngles, name: str | None = None
) -> sj.Sensor:
    """A `Sensor`. One that sees all round has no directions, whatever the azimuths are."""
    if angles.see_all_round:
        return sj.Sensor(radius=radius, cost=cost, name=name)
    return sj.Sensor(radius=radius, cost=cost, name=name, fov=angles.fov, azimuths=angles.azimuths)


def read_radius(settings: Settings, sites: io.Points | None) -> SiteLengths | None:
    """The value of `--radius`, if it is given. A column wins over a word such as `unlimited`."""
    text = settings.field.radius
    if text is None:
        return None
    if text.strip().lower() in _UNLIMITED and not (sites and sites.table.find(text)):
        return SiteLengths(math.inf, None)
    has_table = settings.field.distances is not None
    return length_or_column("--radius", text, sites, may_be_times=has_table)


def given_ranges(settings: Settings, types: SensorTypes, sites: io.Points | None) -> list[Length]:
    """How far the sensors see. Of a column of radii, only the longest is listed."""
    radius = read_radius(settings, sites)
    if radius is None:
        return types.ranges
    longest = float(np.max(radius.values, initial=0))
    return [Length(longest, radius.unit)]


def read_types(settings: Settings) -> SensorTypes:
    """The types of the `--sensor` flags, and then those of the `--sensors` table."""
    rules = settings.rules
    descriptions = [_described_by_flag(text) for text in rules.sensor]
    if rules.sensors is not None:
        descriptions += _described_by_table(rules.sensors, settings.reading)
    if descriptions and settings.first_given(("radius", "cost")):
        raise ValueError("Sensor types take the place of --radius and --cost: drop those.")

    types: list[SensorType] = []
    for description in descriptions:
        types.append(_next_type(description, types, has_fov_flag=settings.field.fov is not None))
    return SensorTypes(types)


def _described_by_flag(text: str) -> _Description:
    """Read the `key=value` pairs of one `--sensor`."""
    pairs = []
    for pair in text.split(","):
        key, _, value = pair.partition("=")
        if not (key.strip() and value.strip()):
            message = f"--sensor {text}: write key=value pairs, as in --sensor {_EXAMPLE}."
            if "azimuths" in text:
                message += " List azimuths as 45/135."
            raise ValueError(message)
        pairs.append((key.strip().lower(), value))
    return _Description(f"--sensor {text}", last_by_key("--sensor", pairs))


def _heads_types(cells: Sequence[str]) -> bool:
    return any(words(cell) in (["cost"], ["radius"], ["name"]) for cell in cells)


def _described_by_table(path: str, reading: Reading) -> list[_Description]:
    """Read a table with a row for each type. An empty cell is a key that is not given."""
    sheets = Selection(reading.sheet, strict=False)
    table = open_table(path, _heads_types, reading.encoding, sheets)
    if not len(table):
        raise ValueError(f"{table.source} lists no sensor types: add a row for each.")

    descriptions = []
    for row in range(len(table)):
        cells = {name: column[row] for name, column in table.columns.items() if column[row]}
        descriptions.append(_Description(table.where(row), cells))
    return descriptions


def _next_type(
    description: _Description, earlier: Sequence[SensorType], *, has_fov_flag: bool
) -> SensorType:
    """Parse one type, and refuse it if it does not go with the earlier ones."""
    place = description.place
    name = description.take_name() or f"type {len(earlier)}"
    if any(kind.name == name for kind in earlier):
        raise ValueError(f"{place}: there is already a type named {name!r}. Rename one.")

    cost = description.take_if_given("cost", _price)
    limit = description.take_if_given("limit", values.whole)
    capacity = description.take_if_given("capacity", values.whole)
    fov = description.take_if_given("fov", values.wedge)
    azimuths = description.take_if_given("azimuths", values.directions)
    if azimuths is not None and fov is None and not has_fov_flag:
        raise ValueError(f"{place} has azimuths, and so needs a fov, such as fov=90.")

    ranges = _ranges(description)
    if earlier and ("radius" in ranges) != ("radius" in earlier[0].ranges):
        raise ValueError(
            f"{place}: some types have a radius, and some name modalities. Do one or the other "
            "for all, as in --sensor heat=30m."
        )
    return SensorType(name, cost, limit, capacity, CameraAngles(fov, azimuths), ranges)


def _ranges(description: _Description) -> dict[str, Length]:
    """Every key that is left is a range: `radius`, or the name of a modality."""
    ranges = {}
    for key in list(description.cells):
        value, own_unit = description.take(key, values.reach)

        # A key such as `radius (km)` gives its unit to a bare number.
        parts = words(key)
        key_unit = unit_of(key) if len(parts) > 1 else None
        modality = "radius" if key_unit and parts[0] == "radius" else key
        ranges[modality] = Length(value, own_unit or key_unit)

    if not ranges or ("radius" in ranges and len(ranges) > 1):
        hint = "".join(suggestion(key, _KEYS) for key in ranges if key != "radius")
        raise ValueError(
            f"{description.place} has the ranges {list(ranges)}: give one radius, or a range for "
            f"each modality. The other keys are name, cost, limit, capacity, fov and "
            f"azimuths.{hint}"
        )
    return ranges


def _price(text: str) -> float:
    """An amount that may have a currency's sign, as in `$1,200`."""
    currency, digits = split_currency(text)
    if currency in _CURRENCIES_WITH_DECIMAL_POINT:
        digits = digits.replace(",", "")
    return values.amount(digits)

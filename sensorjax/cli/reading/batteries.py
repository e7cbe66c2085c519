"""`--battery`, and the unit of a timetable."""

from typing import NamedTuple

import numpy as np

from sensorjax import io
from sensorjax.cli import values
from sensorjax.cli.reading.columns import value_or_column, with_own_units
from sensorjax.cli.settings import Rules
from sensorjax.cli.values import Length
from sensorjax.core.arrays import Numbers
from sensorjax.io.columns.cells import is_number, words
from sensorjax.io.columns.units import Unit

_ELECTRICAL = {"a", "w"}
"""In `battery (W)` or `battery (mA h)`, these make the unit one of power, energy or charge."""


class Batteries(NamedTuple):
    """How long the sensors can be awake, in the unit of the timetable, if that is known."""

    times: Numbers
    unit: Unit | None

    def in_own_unit(self, flag: str, time: Length) -> float:
        """Convert the value of another flag to the timetable's unit."""
        if time.unit is not None and self.unit is None:
            raise ValueError(
                f"{flag} has a unit, and the batteries have none: give --schedule-unit, or a bare "
                "number."
            )
        return time.to(self.unit)


def read_batteries(rules: Rules, sites: io.Points) -> Batteries:
    """One time for all sites, or one for each from a column. Bare ones are in `--schedule-unit`."""
    advice = f"{sites.source} has no columns to name."
    given = value_or_column("--battery", rules.battery, values.duration, sites.columns, advice)
    if isinstance(given, Length):
        times, own_unit = given
    else:
        times, own_unit = _column(sites.table, sites.table.name(given))

    if rules.schedule_unit is None:
        return Batteries(times, own_unit)
    unit = values.parsed("--schedule-unit", rules.schedule_unit, values.time_unit)
    return Batteries(np.multiply(times, Length(1, own_unit).to(unit)), unit)


def _column(table: io.Table, column: str) -> Batteries:
    """A column of times, with their unit in its header or in its cells."""
    header_unit = _header_unit(column)
    cells = table.columns[column]
    if any(cell[-1:].isalpha() and not is_number(cell) for cell in cells):
        return Batteries(*with_own_units(table, column, header_unit, values.duration))
    return Batteries(table.numbers(column), header_unit)


def _header_unit(header: str) -> Unit | None:
    """The unit at the end of a name such as `battery (h)` or `life_days`."""
    *before, last = words(header) or [""]
    if len(last) == 1 and not before:  # a column named y is no time
        return None
    if last in _ELECTRICAL or (last == "h" and before[-1] in _ELECTRICAL):
        return None
    if last == "min" and "(" not in header:  # battery_min may be a minimum
        return None
    return values.time_unit_named(last)

"""`--distances`, and the unit of its values."""

import dataclasses
from collections.abc import Callable, Sequence

import numpy as np

from sensorjax import io
from sensorjax.cli import values
from sensorjax.cli.flags import flag_of
from sensorjax.cli.reading.layers import Layers
from sensorjax.cli.reading.sensors import given_ranges
from sensorjax.cli.settings import Settings
from sensorjax.io._messages import listing, note
from sensorjax.io._parts import Selection
from sensorjax.io.columns.routes import names_length, usual_time_unit
from sensorjax.io.columns.units import METRE, Unit
from sensorjax.io.distances.entries import Side
from sensorjax.io.distances.read import open_distances
from sensorjax.io.plans.sensor_file import SensorFile


def read_distances(settings: Settings, layers: Layers, sites: io.Points) -> io.Distances | None:
    """The table, if there is one. A radius that has a unit can be converted to the table's."""
    targets = layers.targets
    ranges = given_ranges(settings, layers.types, sites)
    range_units = [length.unit for length in ranges if length.unit]
    path = settings.field.distances
    if path is None:
        _check_without_table(settings, range_units)
        return None
    if isinstance(targets, io.Region):
        raise ValueError(f"--distances needs point targets, and {targets.source} is a region.")

    reading = settings.reading
    stated_unit = None
    if reading.distance_unit:
        stated_unit = values.parsed("--distance-unit", reading.distance_unit, values.unit)

    site_column, target_column, value_column = reading.distance_columns or (None, None, None)

    def read(site_ids: Sequence[str] | None) -> io.Distances:
        return open_distances(
            path,
            Side("site", site_column, site_ids, sites.skipped),
            Side("target", target_column, targets.ids, targets.skipped),
            value_column,
            reading.encoding,
            Selection(reading.sheet, strict=False),
            time=any(unit.time for unit in (*range_units, stated_unit) if unit),
        )

    if layers.in_place is None:
        table = read(sites.ids)
    else:
        table = _for_each_sensor(read, layers.in_place, path)

    if table.has_durations and stated_unit not in (None, table.unit):
        raise ValueError(
            f"--distance-unit {reading.distance_unit}: {path} holds durations such as 0:05:30, "
            "which need no unit. Drop it, and give --radius one, as in --radius 10min."
        )

    unit = stated_unit or table.unit
    if unit is None and range_units:
        unit = _guessed_unit(table, range_units[0])
        note(f"{path}: its values are taken as {unit.name}. --distance-unit sets another.")
    if unit is not None:
        _check_same_kind(path, unit, range_units)

    _note_absent_sites(path, table, sites)
    return dataclasses.replace(table, unit=unit)


def _for_each_sensor(
    read: Callable[[Sequence[str] | None], io.Distances], sensors: SensorFile, path: str
) -> io.Distances:
    """A column for each sensor of a schedule. A plan holds only some of the table's sites."""
    ids = sensors.sites.ids
    try:
        table = read(ids)
    except io.InputError:
        table = read(None)
        if not set(ids) < set(table.site_ids):
            raise
        note(f"{path}: its sites that are not in {sensors.table.source} are left out.")

    column_of = {name: column for column, name in enumerate(table.site_ids)}
    own_ids = tuple(ids[site] for site in sensors.site.tolist())
    columns = np.array([column_of[name] for name in own_ids], int)
    return dataclasses.replace(table, distances=table.distances[:, columns], site_ids=own_ids)


def _check_without_table(settings: Settings, range_units: Sequence[Unit]) -> None:
    """Refuse whatever needs `--distances`."""
    if name := settings.first_given(("distance_columns", "distance_unit")):
        raise ValueError(f"{flag_of(name)} describes --distances: give that.")
    if any(unit.time for unit in range_units):
        raise ValueError("--radius is a time: give a table of travel times with --distances.")


def _guessed_unit(table: io.Distances, range_unit: Unit) -> Unit:
    """The likely unit of a table that states none, from its column's name or from the radius."""
    if usual := usual_time_unit(table.column):
        return usual
    if range_unit.time and not names_length(table.column):
        return range_unit
    return METRE


def _check_same_kind(path: str, table_unit: Unit, range_units: Sequence[Unit]) -> None:
    """Refuse a range that is a length where the table holds times, and the other way round."""
    if any(unit.time != table_unit.time for unit in range_units):
        kind = "time" if table_unit.time else "length"
        raise ValueError(
            f"{path} holds {kind}s, in {table_unit.name}. Give --radius as a {kind}, choose "
            "another column with --distance-columns, or set --distance-unit."
        )


def _note_absent_sites(path: str, table: io.Distances, sites: io.Points) -> None:
    entries_per_site = np.bincount(table.distances.indices, minlength=len(sites))
    absent = [sites.ids[site] for site in np.flatnonzero(entries_per_site == 0)]
    if absent:
        note(
            f"Some sites are not in {path} or have no distance there, so a sensor at them sees "
            f"nothing: {listing(absent)}."
        )

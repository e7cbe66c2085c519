"""`--distances`, and the unit of its values."""

import dataclasses

import numpy as np

from sensorjax import io
from sensorjax.cli import values
from sensorjax.cli.reading.lengths import given_ranges
from sensorjax.cli.reading.sensor_types import Types
from sensorjax.cli.settings import Settings
from sensorjax.cli.values import BadValue
from sensorjax.io._messages import listing, note
from sensorjax.io._parts import Selection
from sensorjax.io.columns.routes import names_length, usual_time_unit
from sensorjax.io.columns.units import METRE, Unit
from sensorjax.io.distances.entries import Side
from sensorjax.io.distances.read import open_distances


def read_distances(
    settings: Settings, types: Types, targets: io.Points | io.Region, sites: io.Points
) -> io.Distances | None:
    """Its `unit` is the one to go by. A radius with a unit can always be converted to it."""
    asked = [one.unit for one in given_ranges(settings, types, sites) if one.unit]
    if settings.field.distances is None:
        for name in ("distance_columns", "distance_unit"):
            if settings.first_given([name]):
                raise ValueError(f"--{name.replace('_', '-')} describes --distances: give that.")
        if any(unit.time for unit in asked):
            raise ValueError("--radius is a time: give a table of travel times with --distances.")
        return None
    path = settings.field.distances
    if isinstance(targets, io.Region):
        raise ValueError(f"--distances needs point targets, and {targets.source} is a region.")
    try:
        stated = settings.reading.distance_unit and values.unit(settings.reading.distance_unit)
    except BadValue as error:
        raise ValueError(f"--distance-unit: {error}.") from None
    site, target, distance = settings.reading.distance_columns or (None, None, None)
    table = open_distances(
        settings.field.distances,
        Side("site", site, sites.ids, sites.skipped),
        Side("target", target, targets.ids, targets.skipped),
        distance,
        settings.reading.encoding,
        Selection(settings.reading.sheet, strict=False),
        time=any(unit and unit.time for unit in (*asked, stated)),
    )
    unit = stated or table.unit or _guessed_unit(settings, table, asked)
    if unit and any(one.time != unit.time for one in asked):
        held, wanted = ("times", "time") if unit.time else ("lengths", "length")
        raise ValueError(
            f"{path} holds {held}, in {unit.name}. Give --radius as a {wanted}, choose "
            "another column with --distance-columns, or set --distance-unit."
        )
    absent = np.flatnonzero(np.bincount(table.distances.indices, minlength=len(sites)) == 0)
    if len(absent):
        note(
            f"Some sites are not in {path} or have no distance there, so a sensor at "
            f"them sees nothing: {listing(sites.ids[i] for i in absent)}."
        )
    return dataclasses.replace(table, unit=unit)


def _guessed_unit(settings: Settings, table: io.Distances, asked: list[Unit]) -> Unit | None:
    path = settings.field.distances
    if not asked:
        return None
    unit = usual_time_unit(table.column)
    if unit is None:
        unit = asked[0] if asked[0].time and not names_length(table.column) else METRE
    note(f"{path}: its values are taken as {unit.name}. --distance-unit sets another.")
    return unit

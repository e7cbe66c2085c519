"""A file with a row for each sensor, such as a plan, as an input of another problem."""

import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from sensorjax.io._join import taken
from sensorjax.io._messages import InputError, note
from sensorjax.io._open import Text, open_source
from sensorjax.io._parts import Names, Selection
from sensorjax.io._points import Points, declare, numbered_ids, points_of
from sensorjax.io._table import Table
from sensorjax.io._write import GEOJSON_START
from sensorjax.io.columns.geometry import with_geometry
from sensorjax.io.columns.roles import Wanted
from sensorjax.io.formats.json_text import parse_json
from sensorjax.io.layers.layer import unused_name
from sensorjax.io.plans.read_plan import distinct_sites, layer_as_written, without_sensor_columns
from sensorjax.io.plans.saved import Plan, saved_plan

_SAVED_JSON = re.compile(r'"sensorjax-(plan|schedule)"|"selected"\s*:\s*\[')
_NOTHING_SAID = "{}"
"""The `about_plan` of a file that keeps no settings."""


class SensorFile(NamedTuple):
    """Sensors, of which several may stand at one site."""

    table: Table
    """A row for each sensor."""
    sites: Points
    site: Int[np.ndarray, " sensors"]
    """Each sensor's index among the `sites`."""
    settings: Mapping[str, object]
    """The flags that made it, if it is a plan that keeps them."""

    def as_points(self) -> Points:
        """A point for each sensor. Those at the site `a` get the ids `a-1`, `a-2` and so on."""
        points = taken(self.sites, self.site)
        ids = numbered_ids(points.ids)
        columns = dict(self.table.columns)
        if points.id_column is not None:
            columns[points.id_column] = ids
        return replace(points, ids=ids, table=replace(self.table, columns=columns))


def open_plan_or_table(
    path: str, wanted: Wanted, encoding: str | None, sheets: Names
) -> Plan | Table:
    """Open any file of places. Of a plan's layers, the sensors are read unless another is named."""
    names_targets = Selection(sheets).among(["targets"]) is not None
    layer = Selection(sheets, strict=False, of_plan=not names_targets)
    content = open_source(path, wanted.is_header, encoding, layer)
    if isinstance(content, Text):
        return _parse_text(content, wanted)
    if content.about_plan is None:
        return content

    if content.about_plan == _NOTHING_SAID and not layer.among(["sensors"]):
        note(f"{path}: its layer of sensors is read. --sheet chooses another.")
    if content.geometry is None and content.find("slot") is not None:  # that is the timetable
        sensors = open_source(path, wanted.is_header, encoding, Selection("sensors"))
        assert isinstance(sensors, Table)
        return replace(sensors, about_plan=content.about_plan)
    return content


def _parse_text(file: Text, wanted: Wanted) -> Plan | Table:
    if file.is_json and _SAVED_JSON.search(file.text):
        plan = saved_plan(parse_json(file.text, file.source), file.source)
        if plan is not None and plan.duration is not None:
            raise InputError(
                f"{file.source} is a timetable, which does not say where its sensors are. Give the "
                "file of sensors that it was made from."
            )
        if plan is not None:
            return plan

    table = file.table(wanted.is_header)
    if file.text.startswith(GEOJSON_START):
        return replace(table, about_plan=_NOTHING_SAID)
    return table


def was_forced_into_degrees(table: Table) -> bool:
    """Whether this is a plan in GeoJSON or KML, which hold degrees whatever it was made in."""
    return table.about_plan == _NOTHING_SAID


def sensors_of_table(table: Table, wanted: Wanted) -> SensorFile:
    """Read a row for each sensor. Rows with the same id and place are sensors at one site."""
    settings = {}
    if table.about_plan is not None:
        table, wanted, settings = layer_as_written(table, wanted)
    table = with_geometry(table.for_use("points"), wanted)

    of_sites = without_sensor_columns(table, keep=wanted["id"].among(list(table.columns)))
    distinct, distinct_row = distinct_sites(of_sites)
    sites = points_of(distinct, wanted)
    if sites.id_column is None and len(distinct) < len(table):  # the rows' numbers are the ids
        distinct = of_sites
        distinct_row = np.arange(len(table))
        sites = points_of(distinct, wanted)

    # A bad row may have given no point, and a multipoint gives several.
    sites_of_row = defaultdict(list)
    for site, label in enumerate(sites.table.rows):
        sites_of_row[label].append(site)
    rows = []
    site_of_sensor = []
    for row, first in enumerate(distinct_row.tolist()):
        for site in sites_of_row[distinct.rows[first]]:
            rows.append(row)
            site_of_sensor.append(site)
    return SensorFile(table.take(rows), sites, np.array(site_of_sensor, int), settings)


def sensors_of_saved(plan: Plan, kept: Table, wanted: Wanted) -> SensorFile:
    """Read the sensors of a plan that was saved as JSON. `kept` is some or all of its table."""
    id_column = next((name for name, cells in plan.table.columns.items() if cells == plan.ids), "")
    id_column = id_column or unused_name("id", plan.table.columns)
    table = replace(plan.table, columns={id_column: plan.ids} | dict(plan.table.columns))

    if plan.sites is None:  # the sites have only ids
        points = Points(np.empty((len(table), 0)), False, plan.ids, id_column, table)
        _, site = np.unique(np.array(plan.ids, str), return_inverse=True)
    else:
        assert plan.site is not None
        site = plan.site
        points = replace(taken(plan.sites, site), id_column=id_column, table=table)
        points = _as_wanted(points, wanted)

    rows = np.arange(len(table)) if kept.positions is None else kept.positions
    _, first, site = np.unique(site[rows], return_index=True, return_inverse=True)
    sites = taken(replace(points, table=without_sensor_columns(table)), rows[first])
    return SensorFile(table.take(rows), sites, site, plan.settings)


def _as_wanted(points: Points, wanted: Wanted) -> Points:
    """Apply `--z none` to saved positions, and `--crs` if they have no system."""
    if not wanted.allows_heights:
        points = replace(points, coordinates=points.coordinates[:, :2], units=points.units[:2])
    if wanted.crs is None or points.geographic or points.crs is not None:
        return points
    return replace(declare(points, wanted.crs, wanted), declared=wanted.crs)

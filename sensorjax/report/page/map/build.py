"""Putting a map together: its layers, its legend, and the data for the page's script."""

from typing import NamedTuple, TypedDict

import numpy as np
from bokeh.plotting import figure

from sensorjax.geometry.arrays import Points
from sensorjax.report.case import Case
from sensorjax.report.page.basemap import Basemap
from sensorjax.report.page.map import coverage, ground, sensors
from sensorjax.report.page.map.canvas import Key
from sensorjax.report.page.map.drawing import MOST_SHAPES, Drawing
from sensorjax.report.page.map.focus import focus_of
from sensorjax.report.page.map.projection import MERCATOR_RADIUS
from sensorjax.report.page.map.slots import SlotView, slot_views
from sensorjax.report.page.shown import Shown

_LEGEND_ORDER = (
    "sensors",
    "asleep",
    "base",
    "footprints",
    "covered",
    "uncovered",
    "gaps",
    "slot",
    "links",
    "service",
    "region",
    "walls",
)
"""The names of layers, up to any hyphen. Other layers follow these, in the order of their names."""


class MapData(TypedDict):
    """What `assets/map.js` and `assets/viewport.js` read."""

    focus: list[float]
    """The bounds of the first view."""
    whole: list[float]
    """The bounds of everything."""
    unit: str
    mercatorRadius: float | None
    """If this is given, the scale bar allows for latitude."""
    sensorSites: list[int]
    """The site of each row of the layer of sensors."""
    footprintSites: list[int]
    rows: dict[str, list[int]]
    slots: list[SlotView]


class Map(NamedTuple):
    figure: figure
    keys: list[Key]
    data: MapData
    notes: list[str]


def map_of(case: Case, shown: Shown, basemap: Basemap | None) -> Map | None:
    """Draw the map from the bottom up, unless there are no sites with coordinates."""
    description = case.on_field
    if description is None or description.site_places is None:
        return None
    schedule = case.schedule
    has_slots = schedule is not None
    drawing = Drawing(description, shown, case.files.system, basemap)

    if basemap is None:
        ground.draw_relief(drawing)
    ground.draw_region(drawing)
    ground.draw_walls(drawing)
    ground.draw_unused_sites(drawing)
    coverage.draw_footprints(drawing)
    coverage.draw_gaps(drawing)
    coverage.draw_service(drawing)
    coverage.draw_point_targets(drawing, has_slots=has_slots)
    sensors.draw_links(drawing)
    sensors.draw_sensors(drawing, has_slots=has_slots)
    slots = [] if schedule is None else slot_views(drawing, schedule)

    keys = sorted(drawing.canvas.keys, key=_place_in_legend)
    return Map(drawing.canvas.figure, keys, _data(drawing, slots), drawing.notes)


def _place_in_legend(key: Key) -> tuple[int, str]:
    name = key["name"]
    stem, _, _ = name.partition("-")
    if stem in _LEGEND_ORDER:
        return _LEGEND_ORDER.index(stem), name
    return len(_LEGEND_ORDER), name


def _data(drawing: Drawing, slots: list[SlotView]) -> MapData:
    focus = focus_of(drawing)
    footprint_sites = drawing.description.coverage.outlines.site
    are_footprints_drawn = len(footprint_sites) <= MOST_SHAPES
    return MapData(
        focus=_bounds(focus),
        whole=_bounds(np.vstack([drawing.corners, focus])),
        unit=drawing.description.length_unit,
        mercatorRadius=MERCATOR_RADIUS if drawing.projection.is_mercator else None,
        sensorSites=np.asarray(drawing.layers["sensors"].rows).tolist(),
        footprintSites=footprint_sites.tolist() if are_footprints_drawn else [],
        rows=drawing.rows,
        slots=slots,
    )


def _bounds(points: Points) -> list[float]:
    """Left, bottom, right and top."""
    if not len(points):
        return [0.0, 0.0, 0.0, 0.0]
    return [*points.min(0), *points.max(0)]

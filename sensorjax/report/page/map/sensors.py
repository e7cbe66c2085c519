"""The top layers of a map: links, sensors, base stations, and the sensors' ids."""

from typing import Literal, NamedTuple

import numpy as np
from bokeh import models

from sensorjax.geometry.arrays import Indices
from sensorjax.io import printable
from sensorjax.io.layers.layer import Layer
from sensorjax.report import colours
from sensorjax.report.page.map.canvas import Look
from sensorjax.report.page.map.drawing import Drawing

_MOST_NAMED = 200
_MOST_NAMED_AT_FIRST = 20
"""With more sensors, the layer of their ids starts switched off."""
_LONGEST_NAME = 30
_SQUARE_SCALE = 0.8
"""A square looks as large as a dot when its side is this share of the dot's width."""


class _Group(NamedTuple):
    """Sensors that look alike, and have one entry in the legend."""

    label: str
    rows: Indices
    colour: str
    symbol: Literal["dot", "square"] = "dot"


def draw_links(drawing: Drawing) -> None:
    links = drawing.shapes.get("links")
    if links is not None and len(links):
        drawing.add_shapes("links", "Radio links", links, colours.INK, line_width=1.5)


def draw_sensors(drawing: Drawing, *, has_slots: bool) -> None:
    """Draw the sensors, then any base stations, and then the sensors' ids."""
    canvas = drawing.canvas
    sensors = drawing.layers["sensors"]
    names = None
    if len(sensors) <= _MOST_NAMED:
        names = [printable(name)[:_LONGEST_NAME] for name in sensors.ids]
    source = canvas.source("sensor-places", drawing.shapes["sensors"], names)
    look = _dot_look(len(sensors))

    if has_slots:
        ring_look = look | {"fill_color": None, "line_color": colours.GREY}
        canvas.dots("asleep", source, **ring_look)
        canvas.key("asleep", "Asleep", "ring", colours.GREY)
        drawing.rows["asleep"] = []
        groups = [_Group("Awake", np.arange(len(sensors)), colours.BLUE)]
    else:
        groups = _groups(sensors)
    for index in reversed(range(len(groups))):  # the first in the legend is on top
        _draw_group(drawing, f"sensors-{index}", groups[index], source, look)

    _draw_base_stations(drawing)
    if names:
        has_own_ids = sensors.records is not None and sensors.records.id_column is not None
        is_on = has_own_ids and len(names) <= _MOST_NAMED_AT_FIRST
        canvas.labels("names", source, colours.INK)
        canvas.key("names", "Sensors' ids", "text", colours.INK, on=is_on)


def _dot_look(count: int) -> dict[str, Look]:
    """A sensor is 13 pixels wide among up to 23, and shrinks to 4 pixels among 5,000."""
    size = float(np.clip(26 * max(count, 1) ** -0.22, 4, 13))
    return {"size": size, "line_color": "white", "line_width": 1.5 if size > 7 else 0.5}


def _groups(sensors: Layer) -> list[_Group]:
    """Make a group of the new sensors of each type, and one of all the existing sensors."""
    is_existing = np.zeros(len(sensors), bool)
    if "sensor" in sensors.columns:
        is_existing = sensors.columns["sensor"] == "existing"
    types = sensors.columns.get("sensor_type", np.full(len(sensors), None))
    unnamed = "New sensors" if is_existing.any() else "Sensors"

    groups = []
    for index, name in enumerate(dict.fromkeys(types.tolist())):
        rows = np.flatnonzero(~is_existing & (types == name))
        colour = colours.TYPES[index % len(colours.TYPES)]
        groups.append(_Group(printable(name or unnamed), rows, colour))
    groups.append(_Group("Existing sensors", np.flatnonzero(is_existing), colours.INK, "square"))
    return [
        group._replace(label=f"{group.label} ({len(group.rows):,})")
        for group in groups
        if len(group.rows)
    ]


def _draw_group(
    drawing: Drawing,
    name: str,
    group: _Group,
    source: models.ColumnDataSource,
    look: dict[str, Look],
) -> None:
    if group.symbol == "square":
        look = look | {"marker": "square", "size": _SQUARE_SCALE * look["size"]}
    drawing.canvas.dots(name, source, fill_color=group.colour, **look)
    drawing.canvas.key(name, group.label, f"large {group.symbol}", group.colour)
    drawing.rows[name] = group.rows.tolist()


def _draw_base_stations(drawing: Drawing) -> None:
    if "base" not in drawing.shapes:
        return
    canvas = drawing.canvas
    source = canvas.source("base-places", drawing.shapes["base"])
    look = {"marker": "star", "size": 20, "fill_color": colours.ORANGE, "line_color": colours.INK}
    canvas.dots("base", source, **look)
    canvas.key("base", "Base stations", "star", colours.ORANGE)

"""The layers of a map that show who serves whom, and who talks to whom."""

import numpy as np
import shapely
from jaxtyping import Bool

from sensorjax.core.features import Features
from sensorjax.core.text import rounded_up, with_unit
from sensorjax.placement.radio import radio_tree
from sensorjax.plot import _style as style
from sensorjax.plot._maps import zorder
from sensorjax.plot._maps.field_map import FieldMap
from sensorjax.plot._maps.projections import Points

_MOST_SERVICE_LINES = 20_000
"""Of more lines than this, an even selection shows as much."""
_MOST_LINES_FROM_SAMPLES = 400
"""Samples of lines and areas lie so close that all their lines would be one patch of colour."""
_THIN_SERVICE_FROM = 500
_MOST_FOR_RADIO_TREE = 300
"""The links of more sensors than this hide the map."""


def draw_service(sheet: FieldMap) -> None:
    """Draw a line from each target to each site that serves it."""
    if not len(sheet.targets):
        return
    service = sheet.description.service_lines()
    if service is None:
        return
    segments = np.stack([sheet.targets[service.target], sheet.sites[service.site]], 1)
    most = _MOST_SERVICE_LINES if sheet.coverage.shape_type == "Point" else _MOST_LINES_FROM_SAMPLES
    shown = segments[:: len(segments) // most + 1]
    width = 0.7 if len(shown) < _THIN_SERVICE_FROM else 0.3
    sheet.lines(shown, service.label, color=style.SKY, linewidth=width, zorder=zorder.SERVICE)

    if service.longest is not None:
        look = {"color": style.VERMILION, "zorder": zorder.LONGEST_SERVICE}
        sheet.lines(segments[[service.longest]], "To the farthest target", linewidth=2.5, **look)
    if service.under_served is not None:
        _draw_under_served(sheet, service.under_served)


def _draw_under_served(sheet: FieldMap, under_served: Bool[np.ndarray, " targets"]) -> None:
    sheet.dots(
        sheet.targets[under_served],
        f"Not fully served ({under_served.sum():,})",
        size=6.5,
        crowd=len(under_served),
        marker="o",
        color=style.VERMILION,
        markerfacecolor="none",
        markeredgewidth=1.2,
        zorder=zorder.FAILED_TARGETS,
    )


def draw_radio(sheet: FieldMap, radio: bool | None, unit: str | None) -> None:
    """Draw the network that the problem asks for or, if it asks for none, the radio tree.

    `radio` says whether to draw the links. If it is `None`, the tree is drawn where it has room.
    """
    description = sheet.description
    if (base := description.layer("base")) is not None:
        _draw_base_stations(sheet, base)
    if (links := description.layer("links")) is not None:
        sheet.frame.include(sheet.sites)  # any site might have been a relay
        if radio is not False:
            _draw_links(sheet, links)
    elif radio or (radio is None and _has_room_for_tree(sheet)):
        _draw_radio_tree(sheet, description.length_unit or unit or "")


def _corners(sheet: FieldMap, features: Features) -> Points:
    return sheet.frame.to_map(shapely.get_coordinates(features.shapes))


def _draw_base_stations(sheet: FieldMap, base: Features) -> None:
    stations = _corners(sheet, base)
    sheet.frame.include(stations)
    sheet.dots(
        stations,
        "Base station",
        size=14,
        marker="*",
        markerfacecolor=style.ORANGE,
        markeredgecolor=style.BLACK,
        markeredgewidth=0.7,
        zorder=zorder.BASE_STATIONS,
    )


def _draw_links(sheet: FieldMap, links: Features) -> None:
    sheet.lines(
        _corners(sheet, links).reshape(-1, 2, 2),
        sheet.description.link_label,
        color=style.GREEN,  # walls and roads are the dark lines
        linewidth=1.3 if len(sheet.placed) < style.THIN_LINES_FROM else 0.6,
        zorder=zorder.LINKS,
    )


def _has_room_for_tree(sheet: FieldMap) -> bool:
    if sheet.frame.zoomed or sheet.deployment.has_irregular_views:
        return False
    return sheet.description.suits_radio_tree and len(sheet.placed) <= _MOST_FOR_RADIO_TREE


def _draw_radio_tree(sheet: FieldMap, unit: str) -> None:
    if len(sheet.placed) < 2:
        return
    tree = radio_tree(sheet.field, sheet.deployment.counts.any(1))
    label = f"Radio tree, range {with_unit(rounded_up(tree.range), unit)}"
    sheet.lines(sheet.sites[tree.links], label, color="0.15", linewidth=0.8, zorder=zorder.LINKS)

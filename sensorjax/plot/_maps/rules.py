"""The layers of a map that show zones and conflicts."""

from typing import Any

import numpy as np
import shapely

from sensorjax.description.marks import Zone
from sensorjax.plot import _style as style
from sensorjax.plot._maps import zorder
from sensorjax.plot._maps.field_map import FieldMap

# Beyond these, their lines hide the map.
_MOST_ZONES = 400
_MOST_CONFLICTS = 150

_ZONE_MARGIN = 0.008
"""The room round a zone's sites, as a share of the map's size."""
_ZONE_OPACITY = 0.08


def draw_zones(sheet: FieldMap) -> None:
    zones = sheet.description.zones()
    if len(zones) > _MOST_ZONES:
        return
    _draw_hulls(sheet, [zone for zone in zones if zone.is_full], "Zone at its limit", style.PURPLE)
    _draw_hulls(sheet, [zone for zone in zones if not zone.is_full], "Zone", "0.55")


def _draw_hulls(sheet: FieldMap, zones: list[Zone], label: str, colour: str) -> None:
    """Draw the convex hull of each zone's sites."""
    from matplotlib.collections import PolyCollection

    if not zones:
        return
    margin = _ZONE_MARGIN * (sheet.frame.size or 1)
    hulls = [shapely.MultiPoint(sheet.sites[zone.sites]).convex_hull for zone in zones]
    rings = [shapely.get_coordinates(hull.buffer(margin)) for hull in hulls]

    face = (colour, _ZONE_OPACITY)
    edge: dict[str, Any] = {"edgecolor": colour, "linestyle": "-."}
    shapes = PolyCollection(
        rings, facecolor=face, linewidth=0.9, zorder=zorder.ZONES, label=label, **edge
    )
    sheet.ax.add_collection(shapes, autolim=False)
    sheet.add_to_key(style.swatch(face, **edge), f"{label} ({len(zones):,})")


def draw_conflicts(sheet: FieldMap) -> None:
    """Draw the sites that each sensor rules out or, if they are many, the room that it needs."""
    conflicts = sheet.description.conflicts()
    if conflicts is None:
        return
    if len(conflicts.kept) > _MOST_CONFLICTS and conflicts.separation > 0:
        _draw_separation(sheet, conflicts.separation)
    else:
        look = {"color": style.PURPLE, "linestyle": ":", "zorder": zorder.CONFLICTS}
        sheet.lines(sheet.sites[conflicts.kept], "Conflict with a site", linewidth=1.3, **look)

    label = f"Sensors in conflict ({len(conflicts.broken):,})"
    look = {"color": style.BLACK, "zorder": zorder.BROKEN_CONFLICTS}
    sheet.lines(sheet.sites[conflicts.broken], label, linewidth=3.5, **look)


def _draw_separation(sheet: FieldMap, separation: float) -> None:
    """Draw a ring round each sensor. Two that overlap are too close."""
    label = "Half the separation"
    sheet.circles(
        sheet.deployment.sites[sheet.placed],
        np.full(len(sheet.placed), separation / 2),
        label,
        facecolor="none",
        edgecolor=style.PURPLE,
        linestyle="--",
        linewidth=1 if len(sheet.placed) < style.THIN_LINES_FROM else 0.3,
        zorder=zorder.CONFLICTS,
    )
    sheet.add_to_key(style.stroke(color=style.PURPLE, linestyle="--"), label)

"""The layers of a map that show the sensors, their directions and names, and the unused sites."""

import numpy as np
from jaxtyping import Int

from sensorjax.core.text import Ids
from sensorjax.geometry.sensor import Sensor
from sensorjax.plot import _style as style
from sensorjax.plot._maps import zorder
from sensorjax.plot._maps.field_map import FieldMap
from sensorjax.plot._maps.sheet import shrinkage

_TYPE_MARKERS = "^sDvP*h"
_SLIM_MARKERS = "^v*"
"""These fill less of their box, and so are drawn larger."""
_SHADED_FROM = 4 * style.SHADED_FROM
_LONGEST_TYPE_NAME = 40
_LONGEST_ID = 16

_ARROW_INCHES = 0.2
_ARROW_SLIMNESS = 11
"""An arrow's length, in widths of its shaft."""
_MOST_FULL_ARROWS = 50

# These are in points, of which an inch has 72.
_LABEL_HEIGHT = 7
_LETTER_WIDTH = 4.4
_LABEL_OFFSET = (5, 4)

_UNUSED_SITE_CROWDING = 4
"""Unused sites matter least, so they shrink as if there were this many times as many."""


def draw_sensors(sheet: FieldMap, ids: Ids | None, colour: str | None = None) -> None:
    """Draw the sensors, in one `colour` or else in that of each type."""
    field = sheet.field
    counts = sheet.deployment.counts
    if ids is not None:
        ids = style.checked_ids("site_ids", ids, field.n_sites)
    existing = sheet.description.existing
    new = counts - existing

    types = [sensor for sensor in field.sensors if not sensor.direction]
    for kind, sensor in enumerate(types):
        name = _type_name(sensor, kind, len(types))
        marker = _type_marker(sensor, kind)
        ink = colour or style.type_colour(kind)
        directions = field.type_of == kind
        _draw_group(sheet, new[:, directions].sum(1), name, marker, ink, are_new=True)
        name += ", existing"
        _draw_group(sheet, existing[:, directions].sum(1), name, marker, ink, are_new=False)

    _draw_directions(sheet, colour)
    if style.few(sheet.sensors_shown):
        sheet.when_framed.append(lambda: _draw_labels(sheet, ids))


def _type_name(sensor: Sensor, kind: int, types: int) -> str:
    if sensor.name:
        return sensor.name
    if types > 1:
        return f"Type {kind}"
    return "Sensor" if sensor.fov is None else "Camera"


def _type_marker(sensor: Sensor, kind: int) -> str:
    if kind == 0 and sensor.fov is not None:
        return "o"  # a triangle would seem to say where it points
    return _TYPE_MARKERS[kind % len(_TYPE_MARKERS)]


def _draw_group(
    sheet: FieldMap,
    counts: Int[np.ndarray, " sites"],
    name: str,
    marker: str,
    ink: str,
    *,
    are_new: bool,
) -> None:
    """Draw the sensors of one type: filled if they are new, and hollow if they were there."""
    points = sheet.sites[counts > 0]
    label = f"{style.short(name, _LONGEST_TYPE_NAME)} ({counts.sum():,})"
    crowd = sheet.sensors_shown
    if crowd >= _SHADED_FROM:
        sheet.shading(points, label, colour=ink, opacity=0.6, zorder=zorder.SENSOR_SHADING)
        return

    if are_new:
        look = {"markerfacecolor": ink, "markeredgecolor": "white", "markeredgewidth": 0.6}
        level = zorder.NEW_SENSORS
    else:
        look = {"markerfacecolor": "white", "markeredgecolor": ink, "markeredgewidth": 1.3}
        level = zorder.EXISTING_SENSORS
    size = 8 if marker in _SLIM_MARKERS else 6.5
    sheet.dots(points, label, size=size, crowd=crowd, marker=marker, zorder=level, **look)


def _draw_directions(sheet: FieldMap, colour: str | None) -> None:
    """Draw an arrow for where each camera points."""
    field = sheet.field
    azimuths = np.asarray(field.grid_azimuths)
    site, kind = np.nonzero((sheet.deployment.counts > 0) & ~np.isnan(azimuths))
    if not 0 < len(site) < style.SHADED_FROM:
        return
    places = sheet.deployment.sites[site]
    angles = sheet.frame.projection.angles(places, azimuths[site, kind])
    inches = _ARROW_INCHES * shrinkage(len(site), _MOST_FULL_ARROWS)
    x, y = sheet.sites[site].T
    sheet.ax.quiver(
        x,
        y,
        np.sin(angles),
        np.cos(angles),
        color=[colour or style.type_colour(one) for one in field.type_of[kind]],
        units="inches",
        scale=1 / inches,
        width=inches / _ARROW_SLIMNESS,
        zorder=zorder.DIRECTIONS,
        label="Direction",
    )


def _draw_labels(sheet: FieldMap, ids: Ids | None) -> None:
    """Write beside each sensor. A label that would overlap another is left out."""
    from matplotlib.patheffects import withStroke
    from matplotlib.transforms import Bbox

    ax = sheet.ax
    look = {
        "fontsize": _LABEL_HEIGHT,
        "path_effects": [withStroke(linewidth=2, foreground="white")],
        "in_layout": False,
        "zorder": zorder.LABELS,
        **style.PLAIN,
    }
    ax.apply_aspect()  # so that places on the page are known
    shown = sheet.placed[sheet.frame.shows(sheet.sites[sheet.placed])]
    taken: list[Bbox] = []
    for site in shown.tolist():
        text = _label(ids, site, sheet.deployment.counts[site].sum())
        place = tuple(sheet.sites[site])
        x, y = ax.transData.transform(place) * 72 / ax.figure.dpi
        box = Bbox.from_bounds(x, y, _LETTER_WIDTH * len(text), _LABEL_HEIGHT)
        if text and not box.count_overlaps(taken):
            taken.append(box)
            ax.annotate(text, place, _LABEL_OFFSET, textcoords="offset points", **look)


def _label(ids: Ids | None, site: int, sensors: int) -> str:
    words = []
    if ids is not None:
        words.append(style.short(ids[site], _LONGEST_ID))
    if sensors > 1:
        words.append(f"×{sensors}")
    return " ".join(words)


def draw_unused_sites(sheet: FieldMap) -> None:
    """Draw the sites that have no sensor, and mark those that may have none."""
    is_unused = ~sheet.deployment.counts.any(1)
    is_forbidden = sheet.description.forbidden_sites

    shown = sheet.frame.count_shown(sheet.sites)
    would_hide_targets = shown >= style.SHADED_FROM or np.array_equal(sheet.sites, sheet.targets)
    if not would_hide_targets:
        sheet.dots(
            sheet.sites[is_unused & ~is_forbidden],
            sheet.description.unused_site_label,
            size=4.5,
            crowd=_UNUSED_SITE_CROWDING * shown,
            marker="o",
            color="0.6",
            markerfacecolor="none",
            markeredgewidth=0.7,
            zorder=zorder.UNUSED_SITES,
        )
    sheet.dots(
        sheet.sites[is_unused & is_forbidden],
        "Forbidden site",
        size=7,
        marker="_",
        color=style.BLACK,
        markeredgewidth=1.8,
        zorder=zorder.FORBIDDEN_SITES,
    )

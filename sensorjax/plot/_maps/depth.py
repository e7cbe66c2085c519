"""How many sensors see each place."""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from sensorjax.core import checks
from sensorjax.core.arrays import Numbers
from sensorjax.core.problem import Choice
from sensorjax.core.text import Ids
from sensorjax.description.marks import Snapshot
from sensorjax.geometry.deployment import Deployment
from sensorjax.plot import _style as style
from sensorjax.plot._maps import zorder
from sensorjax.plot._maps.field_map import FieldMap
from sensorjax.plot._maps.raster import depth_along, depth_image
from sensorjax.plot._maps.sensors import draw_sensors
from sensorjax.plot._maps.sight import draw_obstacles
from sensorjax.plot._maps.targets import draw_outline
from sensorjax.plot._subject import Subject, describe

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_SHADES = 7
"""The eye can match no more shades than this to a legend."""
_FEWEST_STEPS = 3
"""Fewer shades than this use only the lighter part of the scale."""

Modalities = Bool[np.ndarray, " modalities"]


def depth(
    problem: Subject,
    solution: Choice = None,
    ax: "Axes | None" = None,
    *,
    modality: str | None = None,
    slot: int | None = None,
    site_ids: Ids | None = None,
    targets: Numbers | None = None,
    unit: str | None = None,
    zoom: bool = True,
) -> "Axes":
    """The depth of coverage over a region, or at each point target.

    Without coordinates, it is a bar chart of the targets by their depth. Without a valid solution
    it counts the sites in range.

    Args:
        problem, solution, ax, slot, site_ids, targets, unit, zoom: As for `plan`.
        modality: The one to show. By default, the least depth among those that are wanted.

    Returns:
        The axes.
    """
    description = describe(problem, solution)
    snapshot = description.snapshot(slot)
    modalities = _counted_modalities(snapshot.deployment, modality)
    has_target_places = description.target_places is not None or targets is not None
    if description.site_places is None or not has_target_places:
        return _draw_histogram(style.axes(ax), snapshot, modalities)

    sheet = FieldMap(description, snapshot, ax, targets, zoom=zoom)
    draw = {"Point": _draw_points, "LineString": _draw_lines, "Polygon": _draw_areas}
    draw[sheet.coverage.shape_type](sheet, modalities)
    draw_obstacles(sheet, sheet.field.sensing.obstacles)
    draw_sensors(sheet, site_ids, style.BLACK)
    return sheet.finish(unit)


def _counted_modalities(deployment: Deployment, name: str | None) -> Modalities:
    """The one of this name, or those that are wanted, or else all."""
    names = deployment.field.modalities
    if name is not None:
        return np.array(names) == checks.one_of("modality", name, names)
    is_wanted = np.asarray(deployment.q.any(0))
    return is_wanted if is_wanted.any() else np.ones(len(names), bool)


class _Shades(NamedTuple):
    """Depths in a few classes. Shade 0 is depth 0, which has a hue of its own."""

    shade: Int[np.ndarray, "..."]
    """The class of each depth."""
    colours: Float[np.ndarray, "shades 3"]
    labels: list[str]


def _shades(
    deployment: Deployment, depths: Int[np.ndarray, "... modalities"], modalities: Modalities
) -> _Shades:
    from matplotlib import colormaps
    from matplotlib.colors import to_rgb

    depths = depths[..., modalities].min(-1)
    deepest = max(int(depths.max(initial=0)), 1)
    step = math.ceil(deepest / _MOST_SHADES)
    starts = range(1, deepest + 1, step)

    scale = np.linspace(0.25, 0.95, max(len(starts), _FEWEST_STEPS))[: len(starts)]
    colours = np.vstack([to_rgb(style.ORANGE), colormaps["Blues"](scale)[:, :3]])
    spans = [f"{low}" if step == 1 else f"{low} to {low + step - 1}" for low in starts]
    words = "Seen by" if deployment.possible is None else "Sites in range"
    labels = [f"{words} {span}" for span in ("0", *spans)]
    return _Shades((depths + step - 1) // step, colours, labels)


def _draw_points(sheet: FieldMap, modalities: Modalities) -> None:
    shade, colours, labels = _shades(sheet.deployment, sheet.deployment.depth(), modalities)
    for index, label in enumerate(labels):
        is_unseen = index == 0
        sheet.dots(
            sheet.targets[shade == index],
            label,
            size=8,
            crowd=len(shade),
            marker="X" if is_unseen else "o",
            color=colours[index],
            zorder=zorder.UNSEEN_TARGETS if is_unseen else zorder.TARGETS,
        )


def _draw_lines(sheet: FieldMap, modalities: Modalities) -> None:
    segments, depths = depth_along(sheet.coverage, sheet.frame)
    shade, colours, labels = _shades(sheet.deployment, depths.depth, modalities)
    for index, label in enumerate(labels):
        sheet.lines(segments[shade == index], label, color=colours[index], linewidth=3)


def _draw_areas(sheet: FieldMap, modalities: Modalities) -> None:
    extent, is_target, depths, _ = depth_image(sheet.coverage, sheet.frame)
    depths = np.where(is_target[..., None], depths, 0)  # the rest must not stretch the scale
    shade, colours, labels = _shades(sheet.deployment, depths, modalities)
    image = np.dstack([colours[shade], is_target])  # the rest is transparent
    sheet.ax.imshow(image, extent=extent, origin="lower", interpolation="nearest")
    draw_outline(sheet)
    for index in np.unique(shade[is_target]):
        sheet.add_to_key(style.swatch(tuple(colours[index])), labels[index])


def _draw_histogram(ax: "Axes", snapshot: Snapshot, modalities: Modalities) -> "Axes":
    """Draw how many targets have each depth, with those that need more at the foot of each bar."""
    deployment = snapshot.deployment
    depths = deployment.depth()[:, modalities].min(1)
    is_short = deployment.under_covered()

    key = []
    stacked = np.zeros(depths.max(initial=0) + 1, int)
    for chosen, label, colour, hatch in (
        (is_short, "Seen too few times", style.ORANGE, "//"),
        (~is_short, "Covered", style.BLUE, None),
    ):
        heights = np.bincount(depths[chosen], minlength=len(stacked))
        found = np.flatnonzero(heights)
        if len(found):
            bars = ax.bar(found, heights[found], bottom=stacked[found], color=colour, hatch=hatch)
            key.append((bars, label))
        stacked += heights

    counted = "sensors" if deployment.possible is None else "sites"
    ax.set(xlabel=f"{counted} in range", ylabel="targets")
    style.whole_ticks(ax.xaxis)
    style.whole_ticks(ax.yaxis)
    style.title(ax, snapshot.caption)
    style.legend(ax, key)
    return ax

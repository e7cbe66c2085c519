"""How many sensors see each place."""

from typing import TYPE_CHECKING

import numpy as np

from sensorjax.core import checks
from sensorjax.core.arrays import Numbers
from sensorjax.core.problem import Choice
from sensorjax.core.text import Ids
from sensorjax.plot import _style as style
from sensorjax.plot._maps.field_map import FieldMap
from sensorjax.plot._maps.raster import depth_along, depth_image
from sensorjax.plot._maps.sensors import draw_sensors
from sensorjax.plot._maps.sight import draw_obstacles
from sensorjax.plot._maps.targets import draw_outline
from sensorjax.plot._subject import Deployment, Subject

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_SHADES = 7  # that the eye can match to a key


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
    deployment = Deployment.of(problem, solution, slot)
    field = deployment.field
    wanted = deployment.q.any(0)
    if modality is not None:
        wanted = np.array(field.modalities) == checks.one_of("modality", modality, field.modalities)
    wanted = wanted if wanted.any() else ~wanted
    what = "Seen by" if deployment.possible is None else "Sites in range"
    if field.sites is None or (field.targets is None and targets is None):
        return _histogram(deployment, deployment.depth()[:, wanted].min(1), style.axes(ax), what)

    sheet = FieldMap(deployment, ax, targets, zoom=zoom)
    if field.target_set.is_listed:
        shades, colours, labels = _shades(deployment.depth()[:, wanted].min(1))
        for shade, (colour, label) in enumerate(zip(colours, labels, strict=True)):
            look = {"marker": "o" if shade else "X", "color": colour, "zorder": 3 if shade else 4}
            sheet.dots(
                sheet.targets[shades == shade], f"{what} {label}", size=8, crowd=len(shades), **look
            )
    elif field.target_set.words.measure == "length":
        ends, depths = depth_along(deployment, sheet.frame)
        shades, colours, labels = _shades(depths[:, wanted].min(1))
        for shade, (colour, label) in enumerate(zip(colours, labels, strict=True)):
            sheet.lines(ends[shades == shade], f"{what} {label}", color=colour, linewidth=3)
    else:
        image, extent = depth_image(deployment, sheet.frame)
        shades, colours, labels = _shades(image.filled(0)[..., wanted].min(2))
        inside = ~np.ma.getmaskarray(image)[..., 0]
        pixels = np.dstack([colours[shades], inside])
        sheet.ax.imshow(pixels, extent=extent, origin="lower", interpolation="nearest")
        draw_outline(sheet)
        for shade in np.unique(shades[inside]):
            sheet.key.append((style.swatch(tuple(colours[shade])), f"{what} {labels[shade]}"))
    draw_obstacles(sheet, field.sensing.obstacles)
    draw_sensors(sheet, site_ids, style.BLACK)
    return sheet.finish(unit)


def _shades(depths: np.ndarray) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """Each depth's shade, then the shades' colours and names. Depth 0 has a hue of its own."""
    from matplotlib import colormaps
    from matplotlib.colors import to_rgb

    deepest = max(int(depths.max(initial=0)), 1)
    step = -(-deepest // _MOST_SHADES)
    starts = range(1, deepest + 1, step)
    blues = colormaps["Blues"](np.linspace(0.25, 0.95, max(len(starts), 3)))[: len(starts), :3]
    labels = [f"{low}" if step == 1 else f"{low} to {low + step - 1}" for low in starts]
    return -(-depths // step), np.vstack([to_rgb(style.ORANGE), blues]), ["0", *labels]


def _histogram(deployment: Deployment, depths: np.ndarray, ax: "Axes", what: str) -> "Axes":
    short = deployment.under_covered()
    key = []
    size = int(depths.max(initial=0)) + 1
    below = np.zeros(size, int)
    for chosen, label, colour, hatch in (
        (short, "Seen too few times", style.ORANGE, "//"),
        (~short, "Covered", style.BLUE, None),
    ):
        count = np.bincount(depths[chosen], minlength=size)
        if len(at := np.flatnonzero(count)):
            key.append((ax.bar(at, count[at], bottom=below[at], color=colour, hatch=hatch), label))
        below += count
    ax.set(xlabel=what.replace("Seen by", "Sensors in range").lower(), ylabel="targets")
    style.whole_ticks(ax.xaxis)
    style.whole_ticks(ax.yaxis)
    style.title(ax, deployment.title)
    style.legend(ax, key)
    return ax

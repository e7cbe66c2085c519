"""A map's scale bar, and the overview beside a map that shows only its crowded part."""

import math
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Bool

from sensorjax.core.text import number, plural
from sensorjax.plot import _style as style
from sensorjax.plot._maps.frame import Frame, extent_of
from sensorjax.plot._maps.projections import Points

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LONGEST_BAR = 1 / 4
"""A share of the map's width."""
_BAR_THICKNESS = 1 / 150
"""A share of the map's height."""
_BAR_DROP = 0.3
"""The bar lies so many inches below the map, where it hides nothing."""
_LONGEST_UNIT = 20
_OVERVIEW_PLACE = (1.03, 0, 0.36, 0.36)
"""Its left, bottom, width and height, as shares of the map."""
_MOST_IN_THE_BOX = 2000
"""In the overview, the points in the box are a heap, of which so many show as much as all."""


def scale_bar(ax: "Axes", frame: Frame, unit: str | None) -> None:
    """Draw a round length under the map. `unit` is that of plain coordinates."""
    from matplotlib.font_manager import FontProperties
    from matplotlib.transforms import ScaledTranslation
    from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

    extent = extent_of(ax)
    scale = frame.projection.scale(extent)
    room = _LONGEST_BAR * (extent.right - extent.left) * scale.length
    if not 0 < room < math.inf:
        return
    length = _round_length(room)
    drop = ScaledTranslation(0, -_BAR_DROP, ax.figure.dpi_scale_trans)
    bar = AnchoredSizeBar(
        ax.transData,
        length / scale.length,
        _length_text(length, scale.unit or unit or "") + scale.where,
        "upper right",
        bbox_to_anchor=(1, 0),
        bbox_transform=ax.transAxes + drop,
        frameon=False,
        pad=0,
        borderpad=0,
        sep=3,
        size_vertical=_BAR_THICKNESS * (extent.top - extent.bottom),  # pyright: ignore[reportArgumentType]
        fontproperties=FontProperties(size="small"),
    )
    bar.txt_label.get_children()[0].set(**style.PLAIN)
    bar.set(label="Scale", clip_on=False)
    ax.add_artist(bar)


def _round_length(most: float) -> float:
    """The longest that fits of 1, 2 or 5 times a power of ten."""
    power = 10.0 ** math.floor(math.log10(most))
    return max(step * power for step in (0.5, 1, 2, 5) if step * power <= most)


def _length_text(length: float, unit: str) -> str:
    if unit == "m" and length >= 1000:
        return f"{number(length / 1000)} km"
    return f"{number(length)} {style.short(unit, _LONGEST_UNIT)}".rstrip()


def overview(
    ax: "Axes",
    frame: Frame,
    targets: Points,
    is_covered: Bool[np.ndarray, " targets"],
    sensors: Points,
) -> None:
    """Draw all the targets and sensors beside the map, with a box round what it shows."""
    from matplotlib.patches import Rectangle

    inset = ax.inset_axes(_OVERVIEW_PLACE, label="Overview", xticks=[], yticks=[])
    for points, colour, marker, size in (
        (targets[is_covered], "0.45", "o", 1.3),
        (targets[~is_covered], style.VERMILION, "o", 1.3),
        (sensors, style.BLUE, "^", 4),
    ):
        x, y = _thinned_in_box(frame, points).T
        inset.plot(x, y, marker, color=colour, markersize=size, markeredgewidth=0, rasterized=True)

    left, right, bottom, top = extent_of(ax)
    look = {"fill": False, "edgecolor": style.BLACK, "linewidth": 1.2, "zorder": 5}
    inset.add_patch(Rectangle((left, bottom), right - left, top - bottom, **look))
    inset.set_aspect(frame.aspect, adjustable="datalim")
    inset.set_title(_left_out(frame, targets, sensors), fontsize="x-small", **style.PLAIN)


def _thinned_in_box(frame: Frame, points: Points) -> Points:
    is_in_box = frame.shows(points)
    step = len(points) // _MOST_IN_THE_BOX + 1
    return np.vstack([points[~is_in_box], points[is_in_box][::step]])


def _left_out(frame: Frame, targets: Points, sensors: Points) -> str:
    """The overview's title, which counts what the map does not show."""
    phrases = []
    for noun, points in (("target", targets), ("sensor", sensors)):
        count = len(points) - frame.count_shown(points)
        if count:
            phrases.append(plural(count, noun))
    if not phrases:
        return "Overview"
    return "Outside the box:\n" + " and ".join(phrases)

"""A map's scale bar, and the overview beside a map that shows only its crowded part."""

import math
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Bool

from sensorjax.core.text import number, plural
from sensorjax.plot import _style as style
from sensorjax.plot._maps.frame import Frame, Points

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def scale_bar(ax: "Axes", frame: Frame, unit: str | None) -> None:
    """A round length of up to a quarter of the map's width."""
    from matplotlib.font_manager import FontProperties
    from matplotlib.transforms import ScaledTranslation
    from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

    (left, right) = ax.get_xlim()
    (bottom, top) = ax.get_ylim()
    per_step = 1.0
    where = ""
    if frame.sphere is not None:
        per_step = 1000 if frame.pole else math.radians(frame.sphere) / frame.aspect
        unit = "m"
        if not frame.pole and top - bottom > 10:
            latitude = math.degrees(math.acos(1 / frame.aspect))
            where = f" at {latitude:.0f}°{'N' if top + bottom > 0 else 'S'}"
    if not 0 < (room := (right - left) * per_step / 4) < math.inf:
        return
    power = 10.0 ** math.floor(math.log10(room))
    length = max(step * power for step in (0.5, 1, 2, 5) if step * power <= room)
    shown, unit = (length / 1000, "km") if unit == "m" and length >= 1000 else (length, unit)
    bar = AnchoredSizeBar(
        ax.transData,
        length / per_step,
        f"{number(shown)} {style.short(unit or '', 20)}".rstrip() + where,
        "upper right",  # under the map, where it hides nothing
        bbox_to_anchor=(1, 0),
        bbox_transform=ax.transAxes + ScaledTranslation(0, -0.3, ax.figure.dpi_scale_trans),
        frameon=False,
        pad=0,
        borderpad=0,
        sep=3,
        size_vertical=(top - bottom) / 150,  # pyright: ignore[reportArgumentType]
        fontproperties=FontProperties(size="small"),
    )
    bar.txt_label.get_children()[0].set(**style.PLAIN)
    bar.set(label="Scale", clip_on=False)
    ax.add_artist(bar)


def overview(
    ax: "Axes", frame: Frame, targets: Points, short: Bool[np.ndarray, " targets"], sensors: Points
) -> None:
    """All the targets and sensors, with a box round what the map shows."""
    from matplotlib.patches import Rectangle

    (left, right) = ax.get_xlim()
    (bottom, top) = ax.get_ylim()
    inset = ax.inset_axes((1.03, 0, 0.36, 0.36), label="Overview", xticks=[], yticks=[])
    for points, colour, marker, size in (
        (targets[~short], "0.45", "o", 1.3),
        (targets[short], style.VERMILION, "o", 1.3),
        (sensors, style.BLUE, "^", 4),
    ):
        beyond = ~frame.shows(points)
        # Those in the box are a heap here, of which a sample shows as much.
        some = np.vstack([points[beyond], points[~beyond][:: len(points) // 2000 + 1]])
        look = {"color": colour, "markersize": size, "markeredgewidth": 0, "rasterized": True}
        inset.plot(*some.T, marker, **look)
    counts = {"target": (~frame.shows(targets)).sum(), "sensor": (~frame.shows(sensors)).sum()}
    outside = [plural(count, noun) for noun, count in counts.items() if count]
    box = {"fill": False, "edgecolor": style.BLACK, "linewidth": 1.2, "zorder": 5}
    inset.add_patch(Rectangle((left, bottom), right - left, top - bottom, **box))
    inset.set_aspect(frame.aspect, adjustable="datalim")
    text = "Outside the box:\n" + " and ".join(outside) if outside else "Overview"
    inset.set_title(text, fontsize="x-small", **style.PLAIN)

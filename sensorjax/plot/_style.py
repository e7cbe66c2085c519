"""Colours, axes and text. Nothing here changes a global setting of Matplotlib."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from sensorjax.core.text import Ids
from sensorjax.io import printable

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.typing import ColorType

# Okabe and Ito's colours. Shape or lightness says the same again, for print and for any eyes.
BLUE, VERMILION, GREEN, PURPLE = "#0072B2", "#D55E00", "#009E73", "#CC79A7"
ORANGE, SKY, BLACK = "#E69F00", "#56B4E9", "#000000"
COLOURS = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, BLACK)
PALE = "#E3EFF7"

PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
"""For any text that may be the user's, in which a dollar sign is only that."""
RASTER_FROM = 5000
"""So many shapes are stored as an image, which keeps SVG and PDF files small."""
SHADED_FROM = 5000
"""So many points are shown by their density."""
SIZE = (8.0, 5.2)
_MOST_NAMED = 40


def type_colour(kind: int) -> str:
    return (BLUE, GREEN, PURPLE, SKY, BLACK)[kind % 5]


def dashes(modality: int) -> str:
    return ("-", "--", ":", "-.")[modality % 4]


def axes(ax: Axes | None) -> Axes:
    from matplotlib.axes import Axes

    if ax is None:
        import matplotlib.pyplot as plt

        return plt.subplots(figsize=SIZE, layout="compressed")[1]
    if not isinstance(ax, Axes) or ax.name != "rectilinear":
        raise ValueError(f"ax is {ax!r:.40}: give one flat Matplotlib Axes, or leave it out.")
    return ax


def short(value: object, most: int = 60) -> str:
    text = printable(value)
    return text if len(text) <= most else f"{text[: most - 3]}..."


def title(ax: Axes, lines: Sequence[str]) -> None:
    """Wrapped to the room that the axes have, so that it keeps clear of the next panel."""
    cell = ax.get_subplotspec()
    inches = ax.figure.bbox.width / ax.figure.dpi
    share = ax.get_position().width if cell is None else len(cell.colspan) / cell.get_geometry()[1]
    width = max(int(12 * (share * inches - 1)), 24)
    wrapped = [textwrap.fill(short(line, 200), width) for line in lines]
    ax.set_title("\n".join(wrapped), fontsize="medium", **PLAIN)


def legend(ax: Axes, entries: Sequence[tuple[Artist, str]], **options: Any) -> None:
    """Of handles and their labels; beside the axes, where it hides nothing, unless given `loc`."""
    if not entries:
        return
    handles, labels = zip(*entries, strict=True)
    if "loc" not in options:
        options |= {"loc": "upper left", "bbox_to_anchor": (1.01, 1), "borderaxespad": 0}
    # Labels are set afterwards: Matplotlib hides any that starts with an underscore.
    box = ax.legend(handles, ["-"] * len(labels), frameon=False, fontsize="small", **options)
    for entry, label in zip(box.get_texts(), labels, strict=True):
        entry.set(text=short(label), **PLAIN)


def swatch(colour: ColorType, **style: Any) -> Artist:
    from matplotlib.patches import Patch

    return Patch(facecolor=colour, **style)


def stroke(**style: Any) -> Artist:
    from matplotlib.lines import Line2D

    return Line2D([], [], **style)


def checked_ids(name: str, ids: Ids | None, count: int) -> Ids:
    if ids is not None and len(ids) != count:
        raise ValueError(f"{name} has {len(ids):,} entries: give one for each of {count:,}.")
    return range(count) if ids is None else list(ids)


def few(rows: int) -> bool:
    """Whether there is room to name each row, or each sensor on a map."""
    return rows <= _MOST_NAMED


def name_rows(ax: Axes, names: Ids) -> None:
    """Row `i` lies between `i` and `i + 1`."""
    labels = [short(name, 28) for name in names]
    size = "small" if len(names) <= 25 else "xx-small"
    ax.set_yticks([i + 0.5 for i in range(len(names))], labels, fontsize=size, **PLAIN)
    ax.tick_params(axis="y", length=0)


def whole_ticks(axis: Axis) -> None:
    from matplotlib.ticker import MaxNLocator, StrMethodFormatter

    axis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    axis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))

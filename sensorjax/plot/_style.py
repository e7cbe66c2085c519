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
BLUE = "#0072B2"
VERMILION = "#D55E00"
GREEN = "#009E73"
PURPLE = "#CC79A7"
ORANGE = "#E69F00"
SKY = "#56B4E9"
BLACK = "#000000"
COLOURS = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, BLACK)
PALE = "#E3EFF7"

PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
"""The options for any text that may be the user's, in which a dollar sign is only that."""
RASTER_FROM = 5000
"""So many shapes are stored as an image, which keeps SVG and PDF files small."""
SHADED_FROM = 5000
"""So many points are shown by their density."""
THIN_LINES_FROM = 300
"""With so many sensors, the lines that each adds to a map are drawn thinner."""
MOST_RULED_SLOTS = 60
"""Up to so many slots are parted by lines."""
SIZE = (8.0, 5.2)
"""The width and the height of a new figure, in inches."""

_TYPE_COLOURS = (BLUE, GREEN, PURPLE, SKY, BLACK)
"""Vermilion and orange are kept for what is not covered."""
_MODALITY_DASHES = ("-", "--", ":", "-.")
_MOST_NAMED = 40
_MOST_NAMED_LARGE = 25
_LONGEST_ROW_NAME = 28
_LONGEST_TITLE_LINE = 200
_LETTERS_PER_INCH = 12
_NARROWEST_TITLE = 24
_BESIDE_THE_AXES = {"loc": "upper left", "bbox_to_anchor": (1.01, 1), "borderaxespad": 0}

Key = list[tuple["Artist", str]]
"""The lines of a legend: a sample of each thing that is drawn, and its label."""


def type_colour(kind: int) -> str:
    return _TYPE_COLOURS[kind % len(_TYPE_COLOURS)]


def dashes(modality: int) -> str:
    return _MODALITY_DASHES[modality % len(_MODALITY_DASHES)]


def axes(ax: Axes | None) -> Axes:
    """The axes that the user gave, or those of a new figure."""
    from matplotlib.axes import Axes

    if ax is None:
        import matplotlib.pyplot as plt

        _, new_axes = plt.subplots(figsize=SIZE, layout="compressed")
        return new_axes
    if not isinstance(ax, Axes) or ax.name != "rectilinear":
        raise ValueError(f"ax is {ax!r:.40}: give one flat Matplotlib Axes, or leave it out.")
    return ax


def short(value: object, most: int = 60) -> str:
    """The value as printable text, cut to at most so many letters."""
    text = printable(value)
    if len(text) <= most:
        return text
    return f"{text[: most - 3]}..."


def title(ax: Axes, lines: Sequence[str]) -> None:
    """Set the title, wrapped to the room that the axes have, so that it avoids the next panel."""
    inches = _panel_width(ax) - 1  # the labels take about an inch
    letters = max(int(_LETTERS_PER_INCH * inches), _NARROWEST_TITLE)
    wrapped = [textwrap.fill(short(line, _LONGEST_TITLE_LINE), letters) for line in lines]
    ax.set_title("\n".join(wrapped), fontsize="medium", **PLAIN)


def _panel_width(ax: Axes) -> float:
    """The inches of the figure's width that are given to these axes."""
    figure_width = ax.figure.bbox.width / ax.figure.dpi
    cell = ax.get_subplotspec()
    if cell is None:
        return ax.get_position().width * figure_width
    _, columns, _, _ = cell.get_geometry()
    return len(cell.colspan) / columns * figure_width


def legend(ax: Axes, key: Sequence[tuple[Artist, str]], **options: Any) -> None:
    """Draw a legend. Without a `loc` it stands beside the axes, where it hides nothing."""
    if not key:
        return
    handles, labels = zip(*key, strict=True)
    if "loc" not in options:
        options |= _BESIDE_THE_AXES
    # Labels are set afterwards: Matplotlib hides any that starts with an underscore.
    box = ax.legend(handles, ["-"] * len(labels), frameon=False, fontsize="small", **options)
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set(text=short(label), **PLAIN)


def swatch(colour: ColorType, **look: Any) -> Artist:
    """A sample of an area, for a legend."""
    from matplotlib.patches import Patch

    return Patch(facecolor=colour, **look)


def stroke(**look: Any) -> Artist:
    """A sample of a line or a marker, for a legend."""
    from matplotlib.lines import Line2D

    return Line2D([], [], **look)


def checked_ids(name: str, ids: Ids | None, count: int) -> Ids:
    """The labels in the argument of this name. By default they are numbers, from 0."""
    if ids is None:
        return range(count)
    if len(ids) != count:
        raise ValueError(f"{name} has {len(ids):,} entries: give one for each of {count:,}.")
    return list(ids)


def few(rows: int) -> bool:
    """Whether there is room to name each row, or each sensor on a map."""
    return rows <= _MOST_NAMED


def name_rows(ax: Axes, names: Ids) -> None:
    """Label the rows of a chart in which row `i` lies between `i` and `i + 1`."""
    middles = [row + 0.5 for row in range(len(names))]
    labels = [short(name, _LONGEST_ROW_NAME) for name in names]
    size = "small" if len(names) <= _MOST_NAMED_LARGE else "xx-small"
    ax.set_yticks(middles, labels, fontsize=size, **PLAIN)
    ax.tick_params(axis="y", length=0)


def whole_ticks(axis: Axis) -> None:
    """Put the axis's ticks at whole numbers only."""
    from matplotlib.ticker import MaxNLocator, StrMethodFormatter

    axis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    axis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))

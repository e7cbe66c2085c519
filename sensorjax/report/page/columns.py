"""The columns of the page's tables: their headings, and their cells as JSON."""

import math
import re
from collections.abc import Sequence
from typing import Literal, TypedDict

from sensorjax.io import printable
from sensorjax.io.columns.units import UNITS
from sensorjax.io.layers.layer import Column

_HEADINGS = {
    "sensor_type": "Type",
    "azimuth": "Direction (°)",
    "loss": "Lost if it fails",
    "depth": "Seen by",
    "awake": "Time awake",
    "bound": "No plan covers more than",
}
"""The headings that are not simply their columns' names."""

_SHARES = ("share", "share_covered", "share_reachable", "time_covered", "unseen")
"""The columns that are shown as percentages."""

_NAME_WITH_UNIT = re.compile(rf"(?P<name>.+)_(?P<unit>{'|'.join(UNITS)})(?P<squared>2?)")
_FIGURES = 9


class PageColumn(TypedDict):
    label: str
    kind: Literal["text", "number", "share", "boolean"]
    """How the script shows the cells. The user's cells are text, as they were typed."""
    values: Sequence[str | float | None]


def plan_column(name: str, values: Column, heading: str | None = None) -> PageColumn:
    """Convert one of the columns that a plan adds. By default, its name gives its heading."""
    label = heading or _heading(name)
    cells = values.tolist()
    if values.dtype == object:
        return text_column(label, cells)
    if values.dtype == bool:
        return PageColumn(label=label, kind="boolean", values=[int(cell) for cell in cells])

    if values.dtype.kind == "f":
        cells = [_rounded(cell) for cell in cells]
    return PageColumn(label=label, kind="share" if name in _SHARES else "number", values=cells)


def text_column(heading: str, cells: Sequence[str | None]) -> PageColumn:
    """Convert a column of text. Control codes are escaped, since they could hide other text."""
    values = [_escaped(cell) for cell in cells]
    return PageColumn(label=printable(heading), kind="text", values=values)


def coordinate_column(axis: str, values: Column) -> PageColumn:
    """Convert coordinates. They are text, since the script would round numbers."""
    return text_column(axis, [f"{value:.{_FIGURES}g}" for value in values.tolist()])


def _heading(name: str) -> str:
    """Make a heading of a name, as "Area (m²)" of `area_m2`."""
    if name in _HEADINGS:
        return _HEADINGS[name]
    if match := _NAME_WITH_UNIT.fullmatch(name):
        power = "²" if match["squared"] else ""
        name = f"{match['name']} ({match['unit']}{power})"
    words = name.replace("_", " ")
    return words[:1].upper() + words[1:]


def _rounded(value: float) -> float | None:
    """JSON has no infinity and no NaN, and further figures would only make the page larger."""
    if not math.isfinite(value):
        return None
    return float(f"{value:.{_FIGURES}g}")


def _escaped(cell: str | None) -> str | None:
    if not cell or cell.isprintable():
        return cell
    return printable(cell)

"""The cells of a table, as text."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from sensorjax.core.text import number
from sensorjax.io import printable
from sensorjax.sweep.specs.encoding import label_of

EXTENSIONS = (".csv", ".tex")
"""The kinds of file that a summary can be saved as."""

MISSING = "-"

Row = Mapping[str, Any]
"""One row of a summary's table, by column."""

_NEGLIGIBLE_MARGIN = 1e-9
"""A margin that is no more than this share of its mean is only rounding."""


class Cells(NamedTuple):
    lines: list[list[str]]
    """The header, and then the rows."""
    names: int
    """How many of the first columns say which row it is. The others hold figures."""


def shown(value: object) -> str:
    """A setting's value or a label, as a cell shows it."""
    if isinstance(value, float):
        return printable(number(value))
    return printable(label_of(value))


def estimate(mean: float | None, high: float | None) -> list[str]:
    """Cells for a mean and for its margin, both rounded to the margin's second figure."""
    if mean is None:
        return [MISSING, MISSING]
    if high is None:
        return [number(mean), MISSING]
    margin = high - mean
    if margin <= _NEGLIGIBLE_MARGIN * abs(mean):
        return [number(mean), "0"]
    decimals = max(1 - math.floor(math.log10(margin)), 0)
    return [f"{mean:z,.{decimals}f}", f"{margin:,.{decimals}f}"]

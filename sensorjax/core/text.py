"""Numbers and lists, as messages show them."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from sensorjax.core.arrays import Numbers, Scalar

Ids = Sequence[object]
"""What a user calls each target, or each site."""

NAMED = 5
"""The most targets or sites that a message names."""


def number(value: Scalar) -> str:
    """A number for people: separators in thousands, no noise in the decimals."""
    value = float(value)
    return f"{value:,.0f}" if 1e6 <= abs(value) < 1e15 else f"{value:,.6g}"


def rounded_up(length: float, figures: int = 4) -> str:
    """To so many figures, upwards, so that the length shown does reach."""
    step = 10.0 ** (math.floor(math.log10(length)) + 1 - figures) if length > 0 else 1
    return f"{math.ceil(length / step * (1 - 1e-10)) * step:.10g}"


def percent(share: Scalar) -> str:
    """A share, never rounded to 0% or 100% unless it is exactly that."""
    if 0 < share < 0.0005:
        return "under 0.1%"
    if 0.9995 <= share < 1:
        return "over 99.9%"
    return f"{100 * share:.1f}".removesuffix(".0") + "%"


def span(values: Numbers, unit: str = "") -> str:
    """The range of some values, as in "30 m" or "30 to 50 m"."""
    low = high = 0.0
    if np.size(values):
        low, high = float(np.min(values)), float(np.max(values))
    text = number(low) if low == high else f"{number(low)} to {number(high)}"
    return f"{text.replace('inf', 'any amount')} {unit}".rstrip()


def plural(count: Scalar, noun: str) -> str:
    return f"{int(count):,} {noun}{'' if count == 1 else 's'}"


def named(
    noun: str, indices: Iterable[int], ids: Ids | None = None, count: Scalar | None = None
) -> str:
    """As in "targets 1, 4 and 12 more". `count` is the total, if `indices` are only the first few.
    Negative indices are padding."""
    listed = [int(index) for index in indices if index >= 0]
    shown = listed[:NAMED]
    total = len(listed) if count is None else int(count)
    names = ", ".join(str(index if ids is None else ids[index]) for index in shown)
    more = f" and {total - len(shown):,} more" if total > len(shown) else ""
    return f"{noun}{'s' * (len(shown) > 1)} {names}{more}"


def place_text(point: Iterable[float]) -> str:
    """A point for a message, with enough digits to find a small hole on a map."""
    return f"({', '.join(f'{value:.11g}' for value in point)})"

"""Numbers and lists, as messages show them."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from sensorjax.core.arrays import Numbers, Scalar

Ids = Sequence[object]
"""What a user calls each target, or each site."""

NAMED = 5
"""The most targets or sites that a message names."""

_NOISE = 1e-10
"""A length that passes a round number by less than this share is not rounded up past it."""


def number(value: Scalar) -> str:
    """Write a number for people, with separators in thousands and no noise in the decimals."""
    value = float(value)
    if 1e6 <= abs(value) < 1e15:  # six figures would need an exponent
        return f"{value:,.0f}"
    return f"{value:,.6g}"


def rounded_up(length: float, figures: int = 4) -> str:
    """Write a length to so many figures, rounded upwards, so that the length shown does reach."""
    step = 1
    if length > 0:
        digits = math.floor(math.log10(length)) + 1
        step = 10.0 ** (digits - figures)
    steps = math.ceil(length / step * (1 - _NOISE))
    return f"{steps * step:.10g}"


def with_unit(amount: str, unit: str) -> str:
    """Write an amount and then its unit, which may be empty."""
    return f"{amount} {unit.strip()}".rstrip()


def percent(share: Scalar) -> str:
    """Write a share, which is never rounded to 0% or 100% unless it is exactly that."""
    if 0 < share < 0.0005:
        return "under 0.1%"
    if 0.9995 <= share < 1:
        return "over 99.9%"
    return f"{100 * share:.1f}".removesuffix(".0") + "%"


def span(values: Numbers, unit: str = "") -> str:
    """Write the range of some values, as in "30 m" or "30 to 50 m"."""
    low = high = 0.0
    if np.size(values):
        low = float(np.min(values))
        high = float(np.max(values))

    text = number(low)
    if high != low:
        text += f" to {number(high)}"
    return with_unit(text.replace("inf", "any amount"), unit)


def plural(count: Scalar, noun: str) -> str:
    """Write a count and its noun, as in "1 sensor" or "1,200 sensors"."""
    if count == 1:
        return f"1 {noun}"
    return f"{int(count):,} {noun}s"


def sentence(words: str) -> str:
    """Give some words a capital and a full stop. Unlike `capitalize`, it lowers no letter."""
    return f"{words[:1].upper()}{words[1:]}."


def name_of(index: int | np.integer, ids: Ids | None) -> str:
    """The id of one target or site or, if there are no ids, its index."""
    if ids is None:
        return str(index)
    return str(ids[int(index)])


def named(
    noun: str, indices: Iterable[int], ids: Ids | None = None, count: Scalar | None = None
) -> str:
    """Name the first few of some things, as in "targets 1, 4 and 12 more".

    Negative indices are padding. `count` is the total, if `indices` are only the first few.
    """
    listed = [int(index) for index in indices if index >= 0]
    shown = listed[:NAMED]
    total = len(listed) if count is None else int(count)

    if len(shown) > 1:
        noun += "s"
    names = ", ".join(name_of(index, ids) for index in shown)
    if total > len(shown):
        return f"{noun} {names} and {total - len(shown):,} more"
    return f"{noun} {names}"


def likewise(count: int, noun: str) -> str:
    """The end of a sentence that names the first of `count` things, and counts any others."""
    if count <= 1:
        return ""
    return f"; likewise {plural(count - 1, f'more {noun}')}"


def place_text(point: Iterable[float]) -> str:
    """Write a point, with enough digits to find a small hole on a map."""
    coordinates = ", ".join(f"{value:.11g}" for value in point)
    return f"({coordinates})"

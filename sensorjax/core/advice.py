"""The advice that the summaries of several families give."""

import math

from sensorjax.core.text import rounded_up, with_unit
from sensorjax.core.vocabulary import Fix, Vocabulary

MORE_TIME = Fix("time_limit", "allow more time")
EXACT_METHOD = Fix("method", "the exact method can settle it")
LOWER_Q = Fix("q", "lower q")
SET_RADIUS = Fix("radius", "")
"""A Python user needs only the number. Other words have `{radius}` for it, with its unit."""


def radius_advice(radius: float, whom: str, own_unit: str, vocabulary: Vocabulary) -> str:
    """Say what radius would reach the targets that are out of range, or that none would."""
    if not math.isfinite(radius):
        return f"No radius reaches them all: add sites that see them, or {vocabulary.fix(LOWER_Q)}."

    shown = with_unit(rounded_up(radius), vocabulary.unit_of_ranges(own_unit))
    claim = f"Sensors of radius {shown} would reach {whom}"
    setting = vocabulary.fix(SET_RADIUS)
    if not setting:
        return f"{claim}."
    # It is one word with no full stop, so that it can be pasted.
    return f"{claim}: {setting.format(radius=shown.replace(' ', ''))}"


def pronoun(count: int, named: int, *, reaches_all: bool) -> str:
    """Whom a radius reaches, where `count` targets are out of range and a few have been `named`."""
    if count == 1:
        return "it"
    if count == named:
        return "them"
    return "them all" if reaches_all else "those named"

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


def radius_advice_for_points(
    radius: float, count: int, named: int, own_unit: str, vocabulary: Vocabulary
) -> str:
    """The advice where `count` targets are out of range, and `radius` reaches the `named` few."""
    whom = "those named"
    if vocabulary.radius_for_all is not None:
        radius = vocabulary.radius_for_all()
        whom = "them all"

    if count == 1:
        whom = "it"
    elif count == named:
        whom = "them"
    return radius_advice(radius, whom, own_unit, vocabulary)

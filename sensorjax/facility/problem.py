"""What `MinRadius` and `MinImpact` share: a field with distances, a budget and the rules."""

from collections.abc import Mapping
from typing import ClassVar, Literal

import numpy as np
from jaxtyping import Int

from sensorjax.core.arrays import is_traced
from sensorjax.core.vocabulary import Message
from sensorjax.geometry.field import Field
from sensorjax.placement.base import PlacingProblem


class FacilityProblem(PlacingProblem):
    """A problem whose objective is a distance between targets and their nearest sensors."""

    q: Int[np.ndarray, "targets modalities"]  # pyright: ignore[reportIncompatibleVariableOverride]
    """It is never traced."""

    goal: ClassVar[Literal["radius", "impact"]]


def problem_error(name: str, complaint: str) -> ValueError:
    """An error that starts with a problem's name, which the command line shows as its command."""
    return ValueError(Message(lambda words: f"{words.problem(name)} {complaint}"))


def check_arguments(name: str, field: Field, others: Mapping[str, object], *given: object) -> None:
    """Refuse a field or an argument that the problem called `name` cannot honour.

    The `others` are keywords that it does not know, and the `given` values are all the rest.
    """
    if not isinstance(field, Field):
        raise ValueError(f"field is {field!r:.40}: give a sensorjax.Field.")
    for rule, value in others.items():
        if value is not None:
            raise ValueError(
                f"{rule} is no rule of {name}: drop it, or see whether MinCost or MaxCoverage has "
                "it."
            )
    if is_traced(field, given):
        raise ValueError(f"{name} is solved on the host: build it outside jit, vmap and batched.")
    if not field.has_distances:
        raise problem_error(
            name,
            "needs distances, and this field says only who sees what: give coordinates, or use "
            "Field.from_distances.",
        )

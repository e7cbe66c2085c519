"""What `MinRadius` and `MinImpact` share: a field with distances, a budget and the rules."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from jaxtyping import Int

from sensorjax.core.arrays import Numbers, is_traced
from sensorjax.core.problem import Problem
from sensorjax.geometry.field import Field
from sensorjax.placement.problem import MaxCoverage


def _of_siting(name: str) -> Any:
    return property(lambda self: getattr(self.siting, name))


class FacilityProblem(Problem):
    field: Field
    q: Int[np.ndarray, "targets modalities"]
    """How many sensors each target needs. A whole region counts as one target."""
    siting: MaxCoverage
    """The budget and the rules, on the same sites with nothing to see."""

    goal: ClassVar[str]

    budget = _of_siting("budget")
    separation = _of_siting("separation")
    conflicts = _of_siting("conflicts")
    existing = _of_siting("existing")
    forbidden = _of_siting("forbidden")
    capacity = _of_siting("capacity")
    site_limit = _of_siting("site_limit")
    type_limit = _of_siting("type_limit")
    limits = _of_siting("limits")
    copies = _of_siting("copies")
    restrictions = _of_siting("restrictions")


def check_arguments(name: str, field: Field, others: Mapping[str, object], *given: object) -> None:
    """Refuse a field or an argument that the problem called `name` cannot honour."""
    if not isinstance(field, Field):
        raise ValueError(f"field is {field!r:.40}: give a sensorjax.Field.")
    for rule in (rule for rule, value in others.items() if value is not None):
        raise ValueError(
            f"{rule} is no rule of {name}: drop it, or see whether MinCost or MaxCoverage has it."
        )
    if is_traced(field, given):
        raise ValueError(f"{name} is solved on the host: build it outside jit, vmap and batched.")
    if not field.has_distances:
        raise ValueError(
            f"{name} needs distances, and this field says only who sees what: give coordinates, "
            "or use Field.from_distances."
        )


def at_radius(field: Field, radius: float) -> Field:
    """The field in which no sensor reaches further than this, for pictures and areas. One whose
    types have ranges of their own, or that has no ranges to change, stays as it is."""
    ranges = [np.minimum(own, radius) for sensor in field.sensors for own in sensor.ranges]
    alike = all(np.array_equal(own, ranges[0]) for own in ranges)
    changes = alike and not field.sensing.metric.decides_alone and radius < np.inf
    return field.with_radius(ranges[0]) if changes else field


def siting_of(field: Field, q: int, budget: Numbers | None, **rules: Any) -> MaxCoverage:
    """One unseen target stays, since its `q` says how many sensors at a site can be of use."""
    sites = np.zeros((0, 2)) if field.sites is None else np.asarray(field.sites)
    target = sites[:1] if len(sites) else np.zeros((1, sites.shape[1]))
    unseen = [[np.zeros((1, field.n_sites), bool)] * len(field.sensors)] * len(field.modalities)
    blind = field.with_targets(target, unseen)  # pyright: ignore[reportArgumentType]
    return MaxCoverage(blind, budget=budget, q=q, **rules)

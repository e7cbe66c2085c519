"""The least radius at which a plan covers every target."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from sensorjax.geometry.verify.pairs import distance_to_qth

if TYPE_CHECKING:  # a field's targets call these checks
    from sensorjax.geometry.field import Field

_PRECISION = 1e-10
"""The relative precision to which the radius of exact shapes is bisected."""
_SMALLEST_HOLE = 1e-6
"""A hole that is narrower than this share of the radius and the shapes' extent may be missed."""
_ROUNDING = 1e-8
"""A claimed radius may be too short by this share."""


class NeededRadius(NamedTuple):
    radius: float
    """It is infinite if no radius would do."""
    reached: Bool[np.ndarray, " targets"] | None
    """The targets that some radius covers. Exact shapes list no targets."""


def radius_of_points(
    field: Field, counts: Int[np.ndarray, "sites types"], q: Int[np.ndarray, "targets modalities"]
) -> NeededRadius:
    """Measure from each target to its `q`-th nearest sensor."""
    by_modality = [
        distance_to_qth(field, counts, wanted, modality) for modality, wanted in enumerate(q.T)
    ]
    needed = np.max(by_modality, axis=0)
    return NeededRadius(float(needed.max(initial=0)), np.isfinite(needed))


def radius_of_shapes(
    field: Field, counts: Int[np.ndarray, "sites types"], q: int, claimed: float
) -> float:
    """The least radius that leaves no hole, by bisection. A claim that is right is taken."""
    if not q:
        return 0.0
    if counts.sum() < q:
        return math.inf

    def covers(radius: float) -> bool:
        return field.with_radius(radius).target_set.uncovered_point(counts, q) is None

    if 0 < claimed < math.inf:
        low, high = field.target_set.true_radii(claimed)
        if covers(high) and not covers(low):
            return claimed

    low = 0.0
    high = field.target_set.extent
    while high and not covers(high):
        low = high
        high *= 2
    while high - low > _PRECISION * high:
        middle = (low + high) / 2
        if covers(middle):
            high = middle
        else:
            low = middle
    return high


def true_radii_of_shapes(extent: float, claimed: float) -> tuple[float, float]:
    """The range in which the radius of some shapes must lie for a claim to be right.

    A hole that is smaller than the rounding of their edges cannot be found, so a claim may be a
    little too long.
    """
    overlooked = _SMALLEST_HOLE * (claimed + extent)
    return max(claimed - overlooked, 0), claimed * (1 + _ROUNDING)

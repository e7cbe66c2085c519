"""Checks of what a `Placement` says of itself: its counts, its cost and what it covers."""

import numpy as np
from jaxtyping import Bool

from sensorjax.core.problem import Choice
from sensorjax.core.text import number
from sensorjax.geometry.field import Field
from sensorjax.geometry.targets.base import Counts
from sensorjax.placement.solution import Placement
from sensorjax.placement.verify.choices import plan_counts
from sensorjax.placement.verify.faults import TOLERANCE, fault_at_sites, fault_of_targets

_FLOAT32_TOLERANCE = 1e-5
_AZIMUTH_TOLERANCE = 1e-3  # degrees


def checked_counts(plan: Choice, shape: tuple[int, int]) -> tuple[Counts, list[str]]:
    """A plan's counts, and any faults in them. Where `selected` disagrees, it is believed."""
    counts = plan_counts(plan, shape)
    if not isinstance(plan, Placement):
        return counts, []

    is_broken = (np.asarray(plan.counts) != counts).any(1)
    faults = fault_at_sites("A count is not a whole number of sensors at", is_broken)
    differs = np.asarray(plan.selected) != counts.any(1)
    if differs.any():
        faults += fault_at_sites("selected and counts disagree at", differs)
        was_empty = counts.sum(1) == 0
        counts[differs] = 0
        counts[differs & was_empty, 0] = 1
    return counts, faults


def cost_tolerance(plan: Choice) -> float:
    """By what share a plan's cost may be off. One found in float32 added its costs in float32."""
    if isinstance(plan, Placement) and np.asarray(plan.objective).dtype != np.float64:
        return _FLOAT32_TOLERANCE
    return TOLERANCE


def cost_faults(plan: Placement, cost: float) -> list[str]:
    """A fault if a valid plan claims another cost than this."""
    margin = 10 * cost_tolerance(plan) * cost
    if not plan.valid or abs(float(plan.cost) - cost) <= margin:
        return []
    return [f"The cost is {number(cost)}, not {number(plan.cost)}."]


def direction_faults(field: Field, plan: Placement, counts: Counts) -> list[str]:
    """A fault if the plan says that a sensor points where its column does not."""
    if all(sensor.fov is None for sensor in field.sensors):
        return []
    agrees = np.isclose(
        plan.azimuths, field.azimuths, rtol=0, atol=_AZIMUTH_TOLERANCE, equal_nan=True
    )
    is_turned = np.any(~agrees & (counts > 0), axis=1)
    return fault_at_sites("A sensor's direction is not its own at", is_turned)


def covered_faults(
    field: Field, plan: Placement, covered: Bool[np.ndarray, " targets"] | None
) -> list[str]:
    """A fault if a valid plan is wrong about the `covered` targets. Exact shapes list none."""
    if covered is None or not plan.valid:
        return []
    return fault_of_targets("covered is wrong about", field, np.asarray(plan.covered) != covered)

"""A plan as a list of sensors that can be moved, and the way back to a problem with sites."""

import math
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.spatial import KDTree

from sensorjax.core.arrays import AnyArray
from sensorjax.core.problem import Choice
from sensorjax.geometry.field import Field
from sensorjax.geometry.space import Space
from sensorjax.geometry.targets.base import Counts
from sensorjax.placement.problem import MaxCoverage, MinCost
from sensorjax.placement.verify import plan_counts
from sensorjax.soft.free.instance import Configuration
from sensorjax.soft.free.plane import Plane, Points
from sensorjax.soft.hardening import harden

ROUNDING = 1e-8
"""A bound lengthens each range by this share, so that rounding cannot make it false."""

Refinable = MinCost | MaxCoverage
Kinds = Int[np.ndarray, " sensors"]


class Placed(NamedTuple):
    """A plan as a list of sensors, in the field's coordinates. The existing ones come first."""

    positions: Float[np.ndarray, "sensors dimensions"]
    kinds: Kinds
    fixed: Bool[np.ndarray, " sensors"]

    @staticmethod
    def of(problem: Refinable, plan: Choice) -> "Placed":
        field = problem.field
        counts = plan_counts(plan, problem.rules.shape)
        existing = np.asarray(problem.restrictions().existing)
        cells = np.arange(counts.size)
        existing_cells = cells.repeat(existing.ravel())
        new_cells = cells.repeat((counts - existing).ravel())
        sites, kinds = np.divmod(np.r_[existing_cells, new_cells], len(field.sensors))
        fixed = np.arange(len(sites)) < len(existing_cells)
        return Placed(np.asarray(field.sites)[sites], kinds, fixed)

    def take(self, kept: Bool[np.ndarray, " sensors"]) -> "Placed":
        return Placed(self.positions[kept], self.kinds[kept], self.fixed[kept])

    def moved_to(self, config: Configuration, plane: Plane) -> "Placed":
        """These sensors where a configuration has them. Existing ones keep their every digit."""
        moved = plane.outward(config.positions)
        return self._replace(positions=np.where(self.fixed[:, None], self.positions, moved))


def ranges_by_type(field: Field) -> Float[np.ndarray, "types modalities"]:
    """Each type's range, which is NaN in a modality that it lacks."""
    return np.array(
        [
            [_common_value(sensor.range_for(modality)) for modality in field.modalities]
            for sensor in field.sensors
        ]
    )


def costs_by_type(field: Field) -> Float[np.ndarray, " types"]:
    return np.array([_common_value(sensor.cost) for sensor in field.sensors])


def _common_value(by_site: AnyArray | None) -> float:
    """The one cost or range that a type has at every site, or NaN if it has none."""
    return math.nan if by_site is None else float(np.max(by_site, initial=0))


def pruned(problem: Refinable, placed: Placed) -> tuple[Refinable, Counts]:
    """`problem_at` for only those of the sensors that the plan needs."""
    moved, counts = problem_at(problem, placed)
    plan = harden(moved, counts)
    if not plan.valid:
        return moved, counts
    is_needed = plan_counts(plan, counts.shape).sum(1) > 0
    if is_needed.all():
        return moved, counts
    return problem_at(problem, placed.take(is_needed))


def problem_at(problem: Refinable, placed: Placed) -> tuple[Refinable, Counts]:
    """The problem with a site for each sensor, open to that sensor's type alone, and the plan."""
    sensors = jax.tree.map(lambda each: np.asarray(_common_value(each)), problem.field.sensors)
    field = problem.field._with_sensors(sensors, placed.positions)
    counts = np.eye(len(sensors), dtype=np.int32)[placed.kinds]
    rules = {
        "q": problem.q,
        "separation": problem.separation,
        "existing": np.where(placed.fixed[:, None], counts, 0) if placed.fixed.any() else None,
        "forbidden": counts == 0 if len(sensors) > 1 else None,
        "type_limit": problem.type_limit,
    }
    if problem.maximise:
        return MaxCoverage(field, budget=problem.budget, **rules), counts
    return MinCost(field, **rules), counts


def far_apart(space: Space, points: Points, length: float) -> Int[np.ndarray, " some"]:
    """Some of the points, of which no two are within `length`: no sensor of half that sees two."""
    embedded = np.asarray(space.embed(points))
    tree = KDTree(embedded)
    is_open = np.ones(len(points), bool)
    kept = []
    for index in np.lexsort(embedded.T):
        if is_open[index]:
            kept.append(index)
            is_open[tree.query_ball_point(embedded[index], length * (1 + ROUNDING))] = False
    return np.array(kept, int)

"""The answer of free placement, and the steps that all of its forms share."""

import math
from collections.abc import Callable
from typing import Any, cast

import equinox as eqx
import numpy as np
import shapely
from jax.core import eval_context
from jaxtyping import Float, Int
from scipy.spatial import KDTree
from shapely.geometry.base import BaseGeometry

from sensorjax._driver import deadline_of, drive, random_key
from sensorjax.core import checks
from sensorjax.core.arrays import KeyLike, T, is_traced
from sensorjax.core.deadline import Deadline
from sensorjax.core.incumbent import INVALID, Instance, Run, Score
from sensorjax.core.memory import require_memory
from sensorjax.core.problem import Reduction
from sensorjax.core.solution import Solution, Status, Verdict, judge
from sensorjax.core.text import number, plural, rounded_up, with_unit
from sensorjax.core.vocabulary import Vocabulary
from sensorjax.geometry.field import Field
from sensorjax.geometry.regions.region import PlanarRegion
from sensorjax.geometry.space import Space
from sensorjax.geometry.targets.base import Counts
from sensorjax.placement.problem import PlacementProblem
from sensorjax.soft.free.feasible_region import Outline, Plane, Points


class Layout(Solution):
    """A `Solution` whose sensors may stand anywhere.

    The `objective` is the radius, the weight covered or the cost. The `bound` holds for all
    positions.

    Attributes:
        positions: A row per sensor. It is empty if there is no valid answer.
        radius: The sensors' range, a dictionary by modality, or `None` if there are several types.
        types: Each sensor's type, as an index into the field's `sensors`.
        problem: The ordinary problem whose sites are the `positions`.
        counts: The plan for that problem. `verify(layout.problem, layout.counts)` has passed.
    """

    positions: Float[np.ndarray, "sensors dimensions"]
    radius: Any
    counts: Int[np.ndarray, "sensors types"]
    problem: PlacementProblem
    goal: str = eqx.field(static=True)

    @property
    def choice(self) -> Int[np.ndarray, "sensors types"]:
        return self.counts

    @property
    def types(self) -> Int[np.ndarray, " sensors"]:
        """Each sensor's type, as an index into the field's `sensors`."""
        return self.counts.argmax(1)

    def _summary(self, vocabulary: Vocabulary) -> list[str]:
        if not self.valid:
            return [
                "Unknown: no layout was found that keeps the separation. Lower it, or ask for "
                "fewer sensors."
            ]
        field = self.problem.field
        sensors = plural(len(self.positions), "sensor")
        if self.goal == "radius":
            unit = vocabulary.unit_of_ranges(field.range_unit)
            finding = f"{sensors} of radius {with_unit(rounded_up(float(self.objective)), unit)}"
            claim = "No layout needs less"
        elif self.goal == "coverage":
            finding = f"{sensors}, with a weight of {number(self.objective)} covered"
            claim = "No layout covers more"
        else:
            finding = f"{sensors} at a cost of {number(self.objective)}"
            claim = "No layout costs less"

        quality = f"{claim}."
        if self.status != Status.OPTIMAL:
            quality = self._with_gap(f"{claim} than {number(self.bound)}")
        return [self._headline(finding), quality, *field.target_set.words.caveats(vocabulary)]


def layout_of(
    goal: str, problem: PlacementProblem, counts: Counts, bound: float, *, valid: bool = True
) -> Layout:
    field = problem.field
    radius: Any = float(field.radius) if isinstance(field.radius, np.ndarray) else field.radius
    objective = np.float64(radius if goal == "radius" else problem.check(counts).objective)
    status, objective, best = judge(objective, bound, valid=valid, maximise=goal == "coverage")
    radius = radius if valid else float(objective)
    sites = np.asarray(field.sites)
    return Layout(np.asarray(status), objective, best, sites, radius, counts, problem, goal)


class _Scored(Instance[tuple[float, T]]):
    """Each answer comes with its loss."""

    def score(self, answer: tuple[float, T]) -> Score:
        return (answer[0], 0.0) if answer[0] < math.inf else INVALID


def solve_freely(
    search: Callable[[Run[tuple[float, T]]], None],
    layout: Callable[[T | None], Layout],
    deadline: Deadline,
    key: KeyLike,
) -> Layout:
    """`search` offers pairs of a loss and an answer, and `layout` is given the best answer."""
    seconds = min(0.08 * deadline.left, 60)  # kept back for the check
    reduction = Reduction(_Scored(), lambda r: layout(r.answer and r.answer[1]), None, seconds)

    def solver(_: object, run: Run) -> None:
        search(run)

    def check(found: Any) -> Verdict:
        return found.problem.check(found.counts)

    with eval_context():
        return cast("Layout", drive(reduction, solver, deadline, random_key(key), check))


def sensor_count(count: int, least: int = 0) -> int:
    count = checks.count("count", count, least=least)
    require_memory(4096 * count, f"Moving {count:,} sensors", "lower count")
    return count


def concrete_deadline(name: str, time_limit: float | None, *others: object) -> Deadline:
    if is_traced(time_limit, others):
        raise ValueError(f"{name} checks its answer on the host: call it outside jit and vmap.")
    return deadline_of(time_limit)


def laid_out(
    field: Field, unit: float, within: BaseGeometry | None
) -> tuple[Plane, Outline | Points, Outline | None]:
    """A plane for the field, its targets there, and where sensors may stand: `within`, or else in
    the field's region, or else anywhere."""
    feasible = field.region if within is None else PlanarRegion("within", within, field.space)
    if feasible is not None and feasible.outline.is_empty:
        raise ValueError("The polygon is empty, so there is nowhere for a sensor to stand.")
    if field.region is not None:
        assert feasible is not None
        plane = Plane(unit, field.region)
        return plane, Outline(field.region, plane), Outline(feasible, plane, inset=True)
    targets = np.asarray(field.targets)
    if feasible is not None and targets.shape[1] != 2:
        raise ValueError(f"targets has shape {targets.shape}, but within is flat: drop z.")
    frame = None
    if field.geographic:
        first = targets[0, 0]  # counted on from here, longitudes stay together on the date line
        around = np.c_[first + (targets[:, 0] - first + 180) % 360 - 180, targets[:, 1]]
        low, high = around.min(0) - 1e-6, around.max(0) + 1e-6
        frame = PlanarRegion("targets", shapely.box(*low, *high), field.space)
    plane = Plane(unit, frame, targets.mean(0))
    return plane, plane.inward(targets), feasible and Outline(feasible, plane, inset=True)


def far_apart(space: Space, points: Points, length: float) -> Int[np.ndarray, " some"]:
    """Some of the points, of which no two are within `length`: no sensor of half that sees two."""
    embedded = np.asarray(space.embed(points))
    tree = KDTree(embedded)
    open_ = np.ones(len(points), bool)
    kept = []
    for index in np.lexsort(embedded.T):
        if open_[index]:
            kept.append(index)
            open_[tree.query_ball_point(embedded[index], length * (1 + 1e-8))] = False
    return np.array(kept, int)

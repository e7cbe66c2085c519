"""The answer of free placement, and the steps that all of its forms share."""

import math
from collections.abc import Callable
from typing import Any, cast

import equinox as eqx
import numpy as np
from jax.core import eval_context
from jaxtyping import Float, Int

from sensorjax._driver import deadline_of, drive, random_key
from sensorjax.core import checks
from sensorjax.core.arrays import KeyLike, T, is_traced
from sensorjax.core.deadline import Deadline
from sensorjax.core.incumbent import INVALID, Instance, Result, Run, Score
from sensorjax.core.memory import require_memory
from sensorjax.core.problem import Reduction
from sensorjax.core.solution import Solution, Status, Verdict, judge
from sensorjax.core.text import number, plural, rounded_up, with_unit
from sensorjax.core.vocabulary import Vocabulary
from sensorjax.geometry.targets.base import Counts
from sensorjax.placement.problem import PlacementProblem

_CHECKING_SHARE = 0.08
"""The share of the time that is kept back from the search, for the check of its answer."""
_MOST_CHECKING_SECONDS = 60
_BYTES_PER_SENSOR = 4096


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
        return [self._headline(finding), quality]

    def _caveats(self, vocabulary: Vocabulary) -> list[str]:
        return self.problem._caveats().sentences(vocabulary)


def layout_of(
    goal: str, problem: PlacementProblem, counts: Counts, bound: float, *, valid: bool = True
) -> Layout:
    """The layout of a plan that has a sensor at each of the problem's sites.

    The `goal` is "radius", "coverage" or "cost".
    """
    field = problem.field
    radius: Any = field.radius
    if isinstance(radius, np.ndarray):
        radius = float(radius)
    reached = np.float64(radius if goal == "radius" else problem.check(counts).objective)
    status, objective, best = judge(reached, bound, valid=valid, maximise=goal == "coverage")
    if not valid:
        radius = float(objective)
    sites = np.asarray(field.sites)
    return Layout(np.asarray(status), objective, best, sites, radius, counts, problem, goal)


class _Scored(Instance[tuple[float, T]]):
    """An instance whose answers each come with their loss."""

    def score(self, answer: tuple[float, T]) -> Score:
        loss, _ = answer
        return (loss, 0.0) if loss < math.inf else INVALID


def solve_freely(
    search: Callable[[Run[tuple[float, T]]], None],
    layout: Callable[[T | None], Layout],
    deadline: Deadline,
    key: KeyLike,
) -> Layout:
    """Run a `search` that offers pairs of a loss and an answer, and check the best's `layout`."""

    def layout_of_best(result: Result[tuple[float, T]]) -> Layout:
        if result.answer is None:
            return layout(None)
        _, best = result.answer
        return layout(best)

    def solver(_: object, run: Run) -> None:
        search(run)

    def check(found: Any) -> Verdict:
        return found.problem.check(found.counts)

    seconds_to_check = min(_CHECKING_SHARE * deadline.left, _MOST_CHECKING_SECONDS)
    reduction = Reduction(_Scored(), layout_of_best, None, seconds_to_check)
    with eval_context():
        found = drive(
            reduction, solver, deadline, random_key(key), check, doing="moving the sensors"
        )
    return cast("Layout", found)


def sensor_count(count: int, least: int = 0) -> int:
    """Check the argument `count`."""
    count = checks.count("count", count, least=least)
    require_memory(_BYTES_PER_SENSOR * count, f"Moving {count:,} sensors", "lower count")
    return count


def concrete_deadline(name: str, time_limit: float | None, *others: object) -> Deadline:
    """The deadline of the function called `name`, none of whose arguments may be traced."""
    if is_traced(time_limit, others):
        raise ValueError(f"{name} checks its answer on the host: call it outside jit and vmap.")
    return deadline_of(time_limit)

"""Logarithms turn a product of misses into a sum, and so a detection problem into a cover."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy import sparse

from sensorjax.core.arrays import TOLERANCE, AnyArray
from sensorjax.core.incumbent import Result
from sensorjax.core.multiples import sharpened
from sensorjax.core.problem import Choice, Family, Needs, Reduction
from sensorjax.core.programs.tolerances import ROW_SIZE
from sensorjax.core.solution import Claims, Verdict, judge
from sensorjax.cover.exact import solve_exactly
from sensorjax.cover.greedy import pruned
from sensorjax.cover.instance import Chosen, CoverInstance
from sensorjax.cover.lists import Lists
from sensorjax.geometry.targets.base import Counts
from sensorjax.placement.detection.base import DetectionProblem
from sensorjax.placement.instances.listed import counts_of, instance_of
from sensorjax.placement.model import cost_of_new, model_without_rows, new_sensors
from sensorjax.placement.notes import Cause, PlacementNotes, Shortfall
from sensorjax.placement.solution import Placement
from sensorjax.placement.verify import plan_counts

_GRAIN = 2.0**-30
"""Entries and demands are whole multiples of this, so that their sums are exact in any order."""


class _Logarithms(NamedTuple):
    """A plan detects the targets if `values @ plan >= demand`."""

    values: sparse.csr_array
    """Targets × sites: −log(1 − p), as a share of −log(1 − level)."""
    demand: Float[np.ndarray, " targets"]
    """What the existing sensors leave to do."""


def _reduce(problem: DetectionProblem, needs: Needs) -> Reduction[Chosen]:
    values, demand = _logarithms(problem)
    model = model_without_rows(problem.field, problem.rules)
    columns = instance_of(model)
    values = values[:, columns.origin]
    cover = columns.replace(
        by_row=Lists.of(values), values=values.data, demand=demand, weight=np.ones(len(demand))
    )

    def solution(result: Result[Chosen]) -> Placement:
        chosen = np.zeros(cover.columns, bool) if result.answer is None else result.answer
        covered = cover.covered(chosen)
        if not covered.all():
            return _failure(problem, cover, result, covered)

        if needs.prune:
            chosen = pruned(cover, chosen)
        counts = counts_of(cover, chosen, problem.rules)
        bound = sharpened(np.maximum(result.bound, 0.0), model.cost, upper=False)
        cost = cost_of_new(problem, counts)
        claims = judge(cost, bound, valid=True, maximise=False)
        return _placement(problem, claims, counts, covered, cost, Shortfall.of(Cause.NOTHING))

    bound = _counting_bound(cover) if cover.reachable.all() else np.inf
    return Reduction(cover, solution, start=Result(None, bound))


def _failure(
    problem: DetectionProblem,
    cover: CoverInstance,
    result: Result[Chosen],
    covered: Bool[np.ndarray, " targets"],
) -> Placement:
    """The solution where the method's attempt has only `covered` these targets."""
    if not cover.reachable.all():
        shortfall = Shortfall.of(Cause.RANGE, np.flatnonzero(~cover.reachable))
    else:
        cause = Cause.TIME if result.answer is None else Cause.RULES
        shortfall = Shortfall.of(cause, np.flatnonzero(~covered))

    existing = counts_of(cover, np.zeros(cover.columns, bool), problem.rules)
    claims = judge(np.inf, result.bound, valid=False, maximise=False)
    return _placement(problem, claims, existing, cover.demand <= 0, claims.objective, shortfall)


def _evaluate(problem: DetectionProblem, choice: Choice, verdict: Verdict | None) -> Placement:
    if verdict is None:
        raise ValueError("MinCostDetection is scored on the host: call this outside jit and vmap.")
    counts = plan_counts(choice, problem.rules.shape).astype(np.int32)
    values, demand = _logarithms(problem)
    covered = values @ new_sensors(problem, counts)[:, 0] >= demand

    cost = cost_of_new(problem, counts)
    claims = judge(cost, 0.0, valid=verdict.ok, maximise=False, given=True)
    return _placement(problem, claims, counts, covered, cost, Shortfall.of(Cause.NOTHING))


def _placement(
    problem: DetectionProblem,
    claims: Claims,
    counts: Counts,
    covered: Bool[np.ndarray, " targets"],
    cost: Float[AnyArray, ""],
    shortfall: Shortfall,
) -> Placement:
    notes = PlacementNotes.of(problem, "cost", shortfall, problem.field.weights.sum())
    return Placement(*claims, np.any(counts, axis=1), counts, covered, cost, notes)


def _logarithms(problem: DetectionProblem) -> _Logarithms:
    values = problem.probabilities.copy()
    target = np.arange(values.shape[0]).repeat(np.diff(values.indptr))
    level = problem.level[target]
    with np.errstate(divide="ignore", invalid="ignore"):
        shares = np.log1p(-values.data) / np.log1p(-level)
    values.data = ROW_SIZE * np.where(values.data >= level, 1, shares)

    demand = np.where(problem.level > 0, ROW_SIZE * (1 - TOLERANCE), 0.0)
    if problem.existing is not None:
        demand = np.maximum(demand - values @ np.asarray(problem.existing)[:, 0], 0)

    # More than the demand is of no use, and without the excess the linear program is tighter.
    values.data = _in_grains(np.minimum(values.data, demand[target]))
    values.eliminate_zeros()
    return _Logarithms(values, _in_grains(demand))


def _in_grains(amounts: Float[np.ndarray, " amounts"]) -> Float[np.ndarray, " amounts"]:
    return np.round(amounts / _GRAIN) * _GRAIN


def _counting_bound(instance: CoverInstance) -> float:
    """No plan does better than if every sensor gave the best rate of any."""
    gains = instance.covers.sum(0)
    is_useful = gains > 0
    if not is_useful.any():
        return 0.0
    least_cost_per_unit = (instance.cost[is_useful] / gains[is_useful]).min()
    return float(instance.demand.sum() * least_cost_per_unit)


DETECTION = Family(_evaluate, _reduce, auto=solve_exactly, exact=solve_exactly)

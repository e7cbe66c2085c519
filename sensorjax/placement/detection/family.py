"""Logarithms turn a product of misses into a sum, and so a detection problem into a cover."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float
from scipy import sparse

from sensorjax.core.arrays import TOLERANCE
from sensorjax.core.incumbent import Result
from sensorjax.core.problem import Choice, Family, Needs, Reduction
from sensorjax.core.programs.tolerances import ROW_SIZE
from sensorjax.core.solution import Verdict, judge
from sensorjax.core.text import NAMED
from sensorjax.cover.exact import solve_exactly
from sensorjax.cover.greedy import pruned
from sensorjax.cover.instance import Chosen, CoverInstance
from sensorjax.cover.lists import Lists
from sensorjax.placement.evaluate import evaluate_placement
from sensorjax.placement.instances.listed import in_model, instance_of
from sensorjax.placement.model import build_model, new_sensors
from sensorjax.placement.report import report
from sensorjax.placement.solution import Cause, Placement, Shortfall

if TYPE_CHECKING:
    from sensorjax.placement.detection.problem import MinCostDetection

_GRAIN = 2.0**-30


def _reduce(problem: MinCostDetection, needs: Needs) -> Reduction[Chosen]:
    rules = problem.rules
    (values, demand) = _logarithms(problem)
    cover = instance_of(model := build_model(rules))
    values = values[:, cover.origin]
    cover = cover.replace(by_row=Lists.of(values), values=values.data, demand=demand)

    def solution(result: Result[Chosen]) -> Placement:
        attempt = np.zeros(cover.columns, bool) if result.answer is None else result.answer
        valid = (covered := cover.covered(attempt)).all()
        chosen = pruned(cover, attempt) if valid and needs.prune else attempt & valid
        plan = report(
            rules, rules, model, in_model(cover, chosen, model), result.bound if valid else 0.0
        )
        if valid:
            return plan
        cause = Cause.TIME if result.answer is None else Cause.RULES
        missed = ~covered
        if not cover.reachable.all():
            cause = Cause.RANGE
            missed = ~cover.reachable
        targets = np.r_[np.flatnonzero(missed), [-1] * NAMED][:NAMED].astype(np.int32)
        shortfall = Shortfall(
            np.asarray(cause, np.int32), missed.sum(dtype=np.int32), targets, np.full(NAMED, np.inf)
        )
        claims = judge(plan.cost, result.bound, valid=False, maximise=False)
        notes = dataclasses.replace(plan.notes, shortfall=shortfall)
        return Placement(*claims, plan.selected, plan.counts, demand <= 0, claims[1], notes)

    return Reduction(
        cover, solution, Result(None, _counting_bound(cover) if cover.reachable.all() else np.inf)
    )


def _evaluate(problem: MinCostDetection, choice: Choice, verdict: Verdict | None) -> Placement:
    if verdict is None:
        raise ValueError("MinCostDetection is scored on the host: call this outside jit and vmap.")
    plan = evaluate_placement(problem.rules, choice, verdict)
    (values, demand) = _logarithms(problem)
    return dataclasses.replace(
        plan, covered=values @ new_sensors(problem.rules, plan.counts)[:, 0] >= demand
    )


def _logarithms(
    problem: MinCostDetection,
) -> tuple[sparse.csr_array, Float[np.ndarray, " targets"]]:
    """−log(1 − p) as a share of −log(1 − level), and what the existing sensors leave to do."""
    values = problem.probabilities.copy()
    rows = np.arange(values.shape[0]).repeat(np.diff(values.indptr))
    with np.errstate(divide="ignore", invalid="ignore"):
        shares = np.log1p(-values.data) / np.log1p(-problem.level[rows])
    values.data = ROW_SIZE * np.where(values.data >= problem.level[rows], 1, shares)
    demand = ROW_SIZE * (1 - TOLERANCE) * (problem.level > 0)
    if problem.rules.existing is not None:
        demand = np.maximum(demand - values @ np.asarray(problem.rules.existing)[:, 0], 0)
    # More than the demand is of no use, and without the excess the linear program is tighter.
    values.data = np.round(np.minimum(values.data, demand[rows]) / _GRAIN) * _GRAIN
    values.eliminate_zeros()
    return values, np.round(demand / _GRAIN) * _GRAIN


def _counting_bound(instance: CoverInstance) -> float:
    """No plan does better than if every sensor gave the best rate of any."""
    gains = instance.covers.sum(0)
    if not gains.any():
        return 0.0
    return float(instance.demand.sum() * (instance.cost[gains > 0] / gains[gains > 0]).min())


DETECTION = Family(_evaluate, _reduce, auto=solve_exactly, exact=solve_exactly)

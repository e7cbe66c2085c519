"""A problem with a share, a limit on service or a network, as the engine's extended instance."""

from __future__ import annotations

import dataclasses
import math
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Bool, Int

from sensorjax.core.incumbent import INVALID, Instance, Result
from sensorjax.core.problem import Choice, Family, Needs, Reduction
from sensorjax.core.relation import Merged, take
from sensorjax.core.solution import Verdict, judge
from sensorjax.core.text import NAMED
from sensorjax.cover.extended import methods
from sensorjax.cover.extended.instance import ENOUGH, ExtendedInstance
from sensorjax.cover.extended.pruning import pruned
from sensorjax.cover.extended.service import unserved
from sensorjax.cover.instance import Chosen
from sensorjax.geometry.targets.base import Counts
from sensorjax.placement.bounds import area_bound
from sensorjax.placement.instances.listed import in_model, instance_of, pattern_of
from sensorjax.placement.model import Model, columns_of, model_of_rules, new_sensors
from sensorjax.placement.report import in_region, report
from sensorjax.placement.rules.network import Connected
from sensorjax.placement.rules.serves import Serves
from sensorjax.placement.solution import Cause, Placement, Shortfall
from sensorjax.placement.verify import plan_counts

if TYPE_CHECKING:
    from sensorjax.placement.problem import PlacementProblem

Targets = Bool[np.ndarray, " targets"]

_CHECK_SECONDS_PER_PAIR = 1e-6  # of a site and a target, for the flows that follow the search


class ExtendedProblem:
    """A concrete `problem`, which is `points` as rows: its instance, and the way back to a plan."""

    def __init__(self, problem: PlacementProblem, points: PlacementProblem) -> None:
        self.problem = problem
        self.points = points
        self.model = model_of_rules(points)
        self.weights = np.asarray(points.field.weights, float)
        self.asked: Targets = np.asarray(points.q).sum(1) > 0
        """The targets that need sensors, and service. The others count as they are."""
        if self.model.excused is not None:
            self.asked &= ~self.model.excused
        self.wanted = None
        if "share" in problem.requirements:
            self.wanted = float(problem.share) * ENOUGH * float(self.weights.sum())

    def instance(self, *, merge: bool) -> ExtendedInstance:
        """Of the `asked` targets. With `merge`, those that are alike become one."""
        points = self.points
        model = self.model
        field = self.points.field
        targets = np.flatnonzero(self.asked)
        weight = self.weights[self.asked]
        if merge:
            _, first, label = np.unique(
                self._kinds()[targets], return_index=True, return_inverse=True
            )
            targets = targets[first]
            weight = np.bincount(label, weight).astype(float)
        rows = (targets[:, None] * model.modalities + np.arange(model.modalities)).ravel()
        cover = instance_of(
            dataclasses.replace(
                model,
                covers=take(model.covers, rows, slice(None)),
                demand=None if model.demand is None else model.demand[rows],
                weight=weight,
                partial=model.partial or self.wanted is not None,
            )
        )
        options = cover.origin // points.copies
        service = None
        network = None
        if (serves := points.rule(Serves)) is not None:
            existing = np.flatnonzero(np.asarray(points.restrictions().existing))
            service = serves.service(field, targets, np.r_[options, existing])
        if (connected := points.rule(Connected)) is not None:
            network = connected.network(field, points.restrictions(), options // len(field.sensors))
        offset = float(self.weights[~np.asarray(points.q).any(1)].sum())
        return ExtendedInstance(cover, self.wanted, offset, service, network)

    def _kinds(self) -> np.ndarray:
        """A tag for each target, shared by those of one `q` that the same sensors see."""
        covers = self.points.field.covers
        q = np.asarray(self.points.q).astype(np.uint64)
        random = np.random.default_rng(0)
        tags = random.integers(2**64, size=covers.shape[1], dtype=np.uint64)
        if isinstance(covers, Merged):
            rows = (covers.distinct.to_scipy() @ tags)[covers.index]
        else:
            rows = covers.to_scipy() @ tags
        odd = random.integers(2**64, size=(2, q.shape[1]), dtype=np.uint64) | np.uint64(1)
        return rows.reshape(q.shape) @ odd[0] + q @ odd[1]

    def reduction(self, needs: Needs) -> Reduction[Chosen]:
        rest = self.instance(merge=True).presolved()
        worst = -math.inf if self.problem.maximise else math.inf
        if rest is None:
            return Reduction(None, lambda _: self.failure(None, worst))
        instance = dataclasses.replace(rest, prune=needs.prune)

        def solution(result: Result[Chosen]) -> Placement:
            chosen = result.answer
            bound = float(result.bound)
            if chosen is None or instance.score(chosen)[0] == math.inf:
                attempt = None if chosen is None else in_model(instance.cover, chosen, self.model)
                return self.failure(attempt, bound)
            chosen = pruned(instance, chosen) if needs.prune else chosen
            return self.placement(in_model(instance.cover, chosen, self.model), bound)

        pairs = 0 if instance.service is None else len(instance.service.sees.items)
        return Reduction(instance, solution, None, _CHECK_SECONDS_PER_PAIR * pairs)

    def placement(self, chosen: Chosen, bound: float) -> Placement:
        """Of a valid plan, in the model's columns."""
        plan = self.described(self.as_partial(chosen))
        objective = plan.notes.weight if self.problem.maximise else plan.cost
        assert objective is not None
        claims = judge(objective, bound, valid=True, maximise=self.problem.maximise)
        return dataclasses.replace(plan, status=claims[0], objective=claims[1], bound=claims[2])

    def as_partial(self, chosen: Chosen) -> Placement:
        model: Model = dataclasses.replace(self.model, partial=True, budget=None)
        return report(self.problem, self.points, model, chosen, math.inf)

    def described(self, plan: Placement) -> Placement:
        """The plan with its weight, its links, and who serves whom."""
        points = self.points
        field = self.points.field
        counts = np.asarray(plan.counts)
        covered = np.asarray((field.depth(counts).reshape(points.q.shape) >= points.q).all(1))
        weight = self.weights[covered].sum()
        served = None
        links = None
        if (serves := points.rule(Serves)) is not None:
            served = serves.served(field, counts, covered & self.asked)
            weight = self.weights[covered & ~self.asked].sum() + served.sum()
        if (connected := points.rule(Connected)) is not None:
            links = connected.tree(field, counts.sum(1) > 0)
        notes = dataclasses.replace(plan.notes, weight=np.asarray(weight, float))
        served = served if self.problem.field.target_set.is_listed else None
        return dataclasses.replace(plan, notes=notes, served=served, links=links)

    def failure(self, attempt: Chosen | None, bound: float) -> Placement:
        """Where there is no valid plan. An `attempt` is `None` if time ran out first."""
        problem = self.problem
        model = self.model
        nothing = np.zeros(self.model.covers.shape[1], bool)
        plan = self.described(self.as_partial(nothing))
        cause, targets, most = self._obstacle(attempt, proved=math.isinf(bound))
        if cause == Cause.RANGE:  # a plain cover says which radius would do
            full = dataclasses.replace(model, partial=False)
            shortfall = report(problem, self.points, full, nothing, math.inf).notes.shortfall
        else:
            first = np.r_[targets, [-1] * NAMED][:NAMED].astype(np.int32)
            count = np.asarray(len(targets), np.int32)
            far = np.full(NAMED, np.inf)
            shortfall = Shortfall(np.asarray(cause, np.int32), count, first, far)
            if not problem.field.target_set.is_listed:
                shortfall = in_region(shortfall, problem, self.points.field)
        notes = dataclasses.replace(plan.notes, shortfall=shortfall, weight=np.asarray(most, float))
        status, objective, limit = judge(0.0, bound, valid=False, maximise=problem.maximise)
        return dataclasses.replace(
            plan,
            status=status,
            objective=objective,
            bound=limit,
            cost=np.float64(np.inf),
            notes=notes,
        )

    def _obstacle(
        self, attempt: Chosen | None, *, proved: bool
    ) -> tuple[Cause, Int[np.ndarray, " some"], float]:
        """The first cause that holds, the targets that it concerns, and the most weight that is to
        be had for that cause, or NaN."""
        instance = self.instance(merge=False)
        index = np.flatnonzero(self.asked)
        cover = instance.cover
        every = np.ones(instance.cover.columns, bool)

        def too_little(targets: Targets) -> bool:
            return cover.weight[targets].sum() < instance.floor or not (
                cover.partial or targets.all()
            )

        if too_little(cover.reachable):
            return Cause.RANGE, index[:0], instance.offset + cover.weight[cover.reachable].sum()
        if (network := instance.network) is not None:
            if (every := instance.connectable()) is None:
                return Cause.APART, index[:0], math.nan
            reached = cover.covered(every)
            if not network.fixed.any() and cover.columns:
                label, reach = instance.reach_of_components()
                worth = cover.weight if cover.partial else np.ones(len(cover.weight))
                reached = cover.covered(label == (worth @ reach).argmax())
            if too_little(reached):
                lost = index[cover.reachable & ~reached]
                return Cause.LINKS, lost, instance.offset + cover.weight[reached].sum()
        if instance.service is not None:
            flow = instance.service.flow(every, weight := cover.weight * cover.covered(every))
            if flow.served < instance.floor:
                short = unserved(flow)[1] | (flow.weight < weight)
                return Cause.SERVICE, index[short & (weight > 0)], instance.offset + flow.served
        if attempt is None and not proved:
            return Cause.TIME, index[:0], math.nan
        if self.problem.maximise:
            return Cause.APART, index[:0], math.nan
        short = np.zeros(len(index), bool)
        if attempt is not None and not cover.partial:
            short = ~cover.covered(attempt[cover.origin])
        return Cause.RULES, index[short], math.nan


def _reduce(problem: PlacementProblem, needs: Needs) -> Reduction[Chosen]:
    """Where a region has too many faces to list, the plan keeps to some of the sites."""
    rows = problem.field.target_set
    excess = rows.excess(needs.deadline.left, weighted=problem.weighs)
    if excess > 1 and needs.effort != "exact" and not problem.reaches_all:
        usable = np.random.default_rng(0).random(problem.field.costs.shape) < 1 / excess
        for held in (problem.existing, pattern_of(problem, rows)):
            usable |= False if held is None else np.asarray(held) > 0
        thinned = ExtendedProblem(problem, problem.listed(usable))
        instance, solution, *_ = thinned.reduction(needs)
        if instance is not None:
            bound = thinned.weights.sum() if problem.maximise else _least_cost(problem, instance)
            return Reduction(instance, lambda result: solution(Result(result.answer, bound)))
    reduction = ExtendedProblem(problem, problem.listed()).reduction(needs)
    if problem.maximise:
        return reduction
    return reduction._replace(start=Result(None, _least_cost(problem, reduction.instance)))


def _least_cost(problem: PlacementProblem, instance: Instance[Chosen] | None) -> float:
    """A bound that needs no search. The `instance` may lack some sites, so it is asked only whether
    any new sensor is needed."""
    bound = area_bound(problem)
    if not isinstance(instance, ExtendedInstance):
        return bound
    if instance.score(np.zeros(instance.cover.columns, bool)) != INVALID:
        return bound
    costs = np.asarray(problem.field.costs, float)
    spare = problem.restrictions().spare
    costs = costs if spare is None else costs[np.asarray(spare) > 0]
    return max(bound, float(costs.min())) if costs.size else bound


def _evaluate(problem: PlacementProblem, choice: Choice, verdict: Verdict | None) -> Placement:
    if verdict is None:
        raise ValueError(
            f"{problem.requirements[0]} is scored on the host: call this outside jit and vmap."
        )
    field = problem.field
    counts: Counts = plan_counts(choice, (field.n_sites, len(field.sensors))).astype(np.int32)
    extended = ExtendedProblem(problem, problem.listed(counts > 0))
    plan = extended.as_partial(np.asarray(columns_of(problem, counts)))
    new = new_sensors(problem, counts)
    cost = np.asarray(field.costs)
    cost = np.where(new > 0, new * cost, 0).sum()
    plan = dataclasses.replace(plan, counts=counts, selected=counts.any(1), cost=cost)
    plan = extended.described(plan)
    objective = plan.notes.weight if problem.maximise else cost
    bound = plan.notes.total_weight if problem.maximise else area_bound(problem)
    assert objective is not None
    claims = judge(objective, bound, valid=verdict.ok, maximise=problem.maximise, given=True)
    return dataclasses.replace(plan, status=claims[0], objective=claims[1], bound=claims[2])


EXTENDED = Family(
    _evaluate,
    _reduce,
    methods.solve_automatically,
    methods.solve_exactly,
    methods.search_instance,
    greedy=methods.solve_greedily,
    traceable=False,
)

"""A problem with a share, a limit on service or a network, as the engine's extended instance."""

import dataclasses
import math

import numpy as np
from jaxtyping import Bool, Float, Int, UInt64

from sensorjax.core.arrays import Scalar
from sensorjax.core.incumbent import INVALID, Instance, Result
from sensorjax.core.problem import Choice, Family, Needs, Reduction
from sensorjax.core.relation import Merged, take
from sensorjax.core.solution import Verdict, judge, with_claims
from sensorjax.cover.extended import methods
from sensorjax.cover.extended.instance import ENOUGH, ExtendedInstance
from sensorjax.cover.extended.pruning import pruned
from sensorjax.cover.instance import Chosen, CoverInstance
from sensorjax.placement.assembly import placement_of
from sensorjax.placement.base import PlacementProblem
from sensorjax.placement.bounds import area_bound
from sensorjax.placement.instances.diagnosis import diagnose
from sensorjax.placement.instances.listed import in_model, instance_of, pattern_of
from sensorjax.placement.model import columns_of, cost_of_new, model_without_requirements
from sensorjax.placement.notes import Cause, Shortfall
from sensorjax.placement.rules.network import Connected
from sensorjax.placement.rules.serves import Serves
from sensorjax.placement.shortfall import in_places, radius_for_all
from sensorjax.placement.solution import Placement
from sensorjax.placement.verify import plan_counts

_CHECK_SECONDS_PER_PAIR = 1e-6
"""The time that the flows after the search take, for each pair of a site and a target."""


class ExtendedProblem:
    """A concrete `problem`, which is `points` as rows: its instance, and the way back to a plan.

    Attributes:
        is_asked: The targets that need sensors, and service. The others count as they are.
        wanted: The weight that a share asks for, if there is one.
    """

    def __init__(self, problem: PlacementProblem, points: PlacementProblem) -> None:
        self.problem = problem
        self.points = points
        self.model = model_without_requirements(points)
        self.weights = np.asarray(points.field.weights, float)

        self.is_asked: Bool[np.ndarray, " targets"] = np.asarray(points.q).sum(1) > 0
        if self.model.left_out is not None:
            self.is_asked &= ~self.model.left_out
        self.wanted = None
        if "share" in problem.requirements:
            self.wanted = float(problem.share) * ENOUGH * float(self.weights.sum())

    def instance(self, *, merge: bool) -> ExtendedInstance:
        """The instance of the targets that are asked for. With `merge`, like ones become one."""
        points = self.points
        field = points.field
        targets = np.flatnonzero(self.is_asked)
        weight = self.weights[self.is_asked]
        if merge:
            tags = _tags(points)[targets]
            _, first, label = np.unique(tags, return_index=True, return_inverse=True)
            targets = targets[first]
            weight = np.bincount(label, weight).astype(float)
        cover = self._cover(targets, weight)

        options = cover.origin // points.copies
        restrictions = points.restrictions()
        service = None
        if (serves := points.rule(Serves)) is not None:
            existing = np.flatnonzero(np.asarray(restrictions.existing))
            service = serves.service(field, targets, np.concatenate([options, existing]))
        network = None
        if (connected := points.rule(Connected)) is not None:
            network = connected.network(field, restrictions, options // len(field.sensors))

        free_weight = float(self.weights[~np.asarray(points.q).any(1)].sum())
        return ExtendedInstance(cover, self.wanted, free_weight, service, network)

    def _cover(
        self, targets: Int[np.ndarray, " some"], weight: Float[np.ndarray, " some"]
    ) -> CoverInstance:
        model = self.model
        rows = (targets[:, None] * model.modalities + np.arange(model.modalities)).ravel()
        of_targets = dataclasses.replace(
            model,
            covers=take(model.covers, rows, slice(None)),
            demand=None if model.demand is None else model.demand[rows],
            weight=weight,
            left_out=None,
            partial=model.partial or self.wanted is not None,
        )
        return instance_of(of_targets)

    def reduction(self, needs: Needs) -> Reduction[Chosen]:
        presolved = self.instance(merge=True).presolved()
        if presolved is None:  # it has proved that there is no plan
            worst = -math.inf if self.problem.maximise else math.inf
            return Reduction(None, lambda _: self._failure(None, worst))
        instance = dataclasses.replace(presolved, prune=needs.prune)

        def solution(result: Result[Chosen]) -> Placement:
            chosen = result.answer
            bound = float(result.bound)
            if chosen is None:
                return self._failure(None, bound)
            if instance.score(chosen) == INVALID:
                return self._failure(in_model(instance.cover, chosen, self.model), bound)
            if needs.prune:
                chosen = pruned(instance, chosen)
            plan = self.described(self.unjudged(in_model(instance.cover, chosen, self.model)))
            return self.judged(plan, bound, valid=True)

        pairs = 0 if instance.service is None else len(instance.service.sees.items)
        return Reduction(instance, solution, check_seconds=_CHECK_SECONDS_PER_PAIR * pairs)

    def unjudged(self, chosen: Chosen) -> Placement:
        """The plan of these columns of the model, however little it covers."""
        partial = dataclasses.replace(self.model, partial=True, budget=None)
        return placement_of(self.problem, self.points, partial, chosen, math.inf)

    def described(self, plan: Placement) -> Placement:
        """The plan with its weight, its links, and who serves whom."""
        points = self.points
        counts = np.asarray(plan.counts)
        covered = np.asarray(points.covered_by(counts))
        weight = self.weights[covered].sum()
        served = None
        if (serves := points.rule(Serves)) is not None:
            served = serves.served(points.field, counts, covered & self.is_asked)
            weight = self.weights[covered & ~self.is_asked].sum() + served.sum()
        links = None
        if (connected := points.rule(Connected)) is not None:
            links = connected.tree(points.field, counts.sum(1) > 0)

        notes = dataclasses.replace(plan.notes, weight=np.asarray(weight, float))
        served = self.problem.field.target_set.by_target(served)
        return dataclasses.replace(plan, notes=notes, served=served, links=links)

    def judged(
        self, plan: Placement, bound: Scalar, *, valid: bool, given: bool = False
    ) -> Placement:
        """A plan that has been `described`, with its status, objective and bound."""
        maximise = self.problem.maximise
        objective = plan.notes.weight if maximise else plan.cost
        assert objective is not None
        return with_claims(
            plan, judge(objective, bound, valid=valid, maximise=maximise, given=given)
        )

    def _failure(self, attempt: Chosen | None, bound: float) -> Placement:
        """The solution where there is no valid plan. Without an `attempt`, time ran out first."""
        problem = self.problem
        nothing = np.zeros(self.model.covers.shape[1], bool)
        plan = self.described(self.unjudged(nothing))
        cause, targets, most_weight = diagnose(
            self.instance(merge=False), attempt, proved=math.isinf(bound), maximise=problem.maximise
        )

        if cause == Cause.RANGE:  # a plain cover says which radius would do
            full = dataclasses.replace(self.model, partial=False)
            shortfall = placement_of(problem, self.points, full, nothing, math.inf).notes.shortfall
        else:
            rows = None if targets is None else np.flatnonzero(self.is_asked)[targets]
            shortfall = Shortfall.of(cause, rows)
            shortfall = in_places(shortfall, problem, self.points.field, is_full_cover=False)

        weight = np.asarray(most_weight, float)
        notes = dataclasses.replace(plan.notes, shortfall=shortfall, weight=weight)
        plan = dataclasses.replace(plan, cost=np.float64(np.inf), notes=notes)
        return with_claims(plan, judge(0.0, bound, valid=False, maximise=problem.maximise))


def _tags(points: PlacementProblem) -> UInt64[np.ndarray, " targets"]:
    """A random hash of each target, which those of one `q` that the same sensors see share."""
    covers = points.field.covers
    q = np.asarray(points.q).astype(np.uint64)
    random = np.random.default_rng(0)
    column_tags = random.integers(2**64, size=covers.shape[1], dtype=np.uint64)
    if isinstance(covers, Merged):
        row_tags = (covers.distinct.to_scipy() @ column_tags)[covers.index]
    else:
        row_tags = covers.to_scipy() @ column_tags

    # An odd factor loses no bits, modulo 2⁶⁴.
    factors = random.integers(2**64, size=(2, q.shape[1]), dtype=np.uint64) | np.uint64(1)
    return row_tags.reshape(q.shape) @ factors[0] + q @ factors[1]


def _reduce(problem: PlacementProblem, needs: Needs) -> Reduction[Chosen]:
    excess = problem.field.target_set.excess(needs.deadline.left, weighted=problem.weighs)
    if excess > 1 and needs.effort != "exact" and not problem.reaches_all:
        reduction = _reduce_on_some_sites(problem, needs, 1 / excess)
        if reduction is not None:
            return reduction

    reduction = ExtendedProblem(problem, problem.listed()).reduction(needs)
    if problem.maximise:
        return reduction
    return reduction._replace(start=Result(None, _least_cost(problem, reduction.instance)))


def _reduce_on_some_sites(
    problem: PlacementProblem, needs: Needs, share: float
) -> Reduction[Chosen] | None:
    """Keep to a `share` of the sites, where faces are too many. `None` if those cannot do."""
    usable = np.random.default_rng(0).random(problem.rules.shape) < share
    for counts in (problem.existing, pattern_of(problem)):
        if counts is not None:
            usable |= np.asarray(counts) > 0

    thinned = ExtendedProblem(problem, problem.listed(usable))
    reduction = thinned.reduction(needs)
    if reduction.instance is None:
        return None

    # The method's bound holds only for these sites.
    bound = thinned.weights.sum() if problem.maximise else _least_cost(problem, reduction.instance)
    return Reduction(
        reduction.instance, lambda result: reduction.solution(Result(result.answer, bound))
    )


def _least_cost(problem: PlacementProblem, instance: Instance[Chosen] | None) -> float:
    """A bound that needs no search: by area, or the cheapest sensor if one is needed.

    The `instance` may lack some sites, so it is asked only whether any new sensor is needed.
    """
    bound = area_bound(problem)
    if not isinstance(instance, ExtendedInstance):
        return bound
    if instance.score(np.zeros(instance.cover.columns, bool)) != INVALID:
        return bound

    costs = np.asarray(problem.field.costs, float)
    if (spare := problem.restrictions().spare) is not None:
        costs = costs[np.asarray(spare) > 0]
    return max(bound, float(costs.min())) if costs.size else bound


def _evaluate(problem: PlacementProblem, choice: Choice, verdict: Verdict | None) -> Placement:
    if verdict is None:
        raise ValueError(
            f"{problem.requirements[0]} is scored on the host: call this outside jit and vmap."
        )
    counts = plan_counts(choice, problem.rules.shape).astype(np.int32)
    extended = ExtendedProblem(problem, problem.listed(counts > 0))

    # The model has no columns for sensors that break a limit, so the counts are put back as given.
    plan = extended.unjudged(np.asarray(columns_of(problem, counts)))
    cost = cost_of_new(problem, counts)
    plan = dataclasses.replace(plan, counts=counts, selected=counts.any(1), cost=cost)

    bound = plan.notes.total_weight if problem.maximise else area_bound(problem)
    return extended.judged(extended.described(plan), bound, valid=verdict.ok, given=True)


EXTENDED = Family(
    _evaluate,
    _reduce,
    auto=methods.solve_automatically,
    exact=methods.solve_exactly,
    search=methods.search_instance,
    greedy=methods.solve_greedily,
    traceable=False,
    radius_for_all=radius_for_all,
)

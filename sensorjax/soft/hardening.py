"""The way back from a relaxed choice to a discrete answer."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from sensorjax._solve import solve
from sensorjax.breach.network import Network, measure
from sensorjax.breach.problem import MinBreach
from sensorjax.breach.repair import repair
from sensorjax.breach.report import report as report_schedule
from sensorjax.core import bits
from sensorjax.core.arrays import AnyArray, is_traced, namespace
from sensorjax.core.method import Deadline, Method, Problem
from sensorjax.core.solution import Solution
from sensorjax.cover.greedy import complete
from sensorjax.cover.instance import Chosen
from sensorjax.lifetime.problem import MaxLifetime
from sensorjax.placement.construct import Seed, construct, row_prices
from sensorjax.placement.host import by_engine_if_sparse
from sensorjax.placement.instance import in_model, instance_of
from sensorjax.placement.ledger import for_kernels
from sensorjax.placement.model import Model, build_model
from sensorjax.placement.problems import MaxCoverage, MinCost, PlacementProblem
from sensorjax.placement.report import report
from sensorjax.soft.arguments import chances, column_choice, slot_choice


def harden(problem: Problem, choice: Any, *, threshold: Any = 0.5) -> Any:
    """Round and repair a `choice`, shaped as for `objective`, into an answer as `solve` gives it.

    A placement takes the sensors above `threshold`, likeliest first, where they fit and gain. It is
    then completed greedily and pruned. A breach schedule seats each sensor in its likeliest slot
    that has room. Both are traceable. For a lifetime, each slot becomes a cover, and a linear
    program on the host sets the durations.
    """
    threshold = chances("threshold", threshold)
    if isinstance(problem, MinCost | MaxCoverage):
        choice = column_choice(problem, choice)
    elif isinstance(problem, MinBreach | MaxLifetime):
        choice = slot_choice(problem, choice)
    else:
        raise ValueError(
            f"problem is a {type(problem).__name__}: give a MinCost, MaxCoverage, MaxLifetime or "
            "MinBreach."
        )
    if isinstance(problem, MaxLifetime) and is_traced(problem, choice):
        raise ValueError("A lifetime is hardened on the host: call harden outside jit and vmap.")
    # `solve` looks only at the problem and the key to tell whether it is being traced.
    traced = is_traced(choice, threshold)
    key = (jnp.sum(choice) + threshold < -1).astype(jnp.int32) if traced else None
    return solve(problem, _Given(choice, threshold), key=key)


class _Given(Method):
    choice: Any
    threshold: Any

    problems = (Problem,)
    traceable = True

    def run(self, problem: Any, deadline: Deadline, key: PRNGKeyArray) -> Solution:
        if isinstance(problem, MaxLifetime):
            from sensorjax.soft.hardening_lifetime import timed_covers

            return timed_covers(problem, self.choice)
        if isinstance(problem, MinBreach):
            return best_schedule(problem, Network.of(problem), self.choice[None], deadline)
        model = build_model(problem)
        return best_placement(problem, model, self.choice[None], self.threshold, deadline)


def best_placement(
    problem: PlacementProblem,
    model: Model,
    choices: Float[AnyArray, "chains columns"],
    threshold: Any,
    deadline: Deadline,
) -> Solution:
    if not is_traced(model, choices, threshold):
        return report(problem, model, _concrete_plan(model, choices, threshold, deadline))
    by_arrays = functools.partial(_traced_plan, model, choices, threshold)
    by_engine = functools.partial(_concrete_plan, deadline=Deadline(None))
    return report(
        problem, model, by_engine_if_sparse(model, by_engine, by_arrays, choices, threshold)
    )


def _concrete_plan(model: Model, choices: Any, threshold: Any, deadline: Deadline) -> Chosen:
    instance, plans = instance_of(model, merge=True), {}
    for choice in np.asarray(choices)[:, instance.origin]:
        order = np.argsort(-choice, kind="stable")[: np.count_nonzero(choice > threshold)]
        if order.tobytes() not in plans and not (plans and deadline.passed):
            plans[order.tobytes()] = complete(instance, order)
    best = instance.best(*plans.values())
    chosen = next(iter(plans.values())) if best is None else best
    return in_model(instance, chosen, model)


def _traced_plan(model: Model, choices: Any, threshold: Any) -> Array:
    rows, columns = model.covers.shape
    if not rows or not columns:
        return jnp.zeros(columns, bool)
    model = for_kernels(model)
    price = row_prices(model)

    def attempt(choice: Array) -> tuple[Array, AnyArray, AnyArray]:
        order = jnp.argsort(-choice, stable=True).astype(jnp.int32)
        seed = Seed(order, choice[order] > threshold, jnp.bool(True))
        chosen = construct(model, price, seed)
        return chosen, model.weight_of(~model.covered(chosen)), model.cost_of(chosen)

    choices = bits.pad_to(jax.lax.stop_gradient(choices), model.covers.shape[1], axis=1)
    plans, unseen, cost = jax.vmap(attempt)(choices)
    return plans[_least(unseen, cost), :columns]


def best_schedule(
    problem: MinBreach,
    network: Network,
    wishes: Float[AnyArray, "chains slots sensors"],
    deadline: Deadline,
) -> Solution:
    def attempt(wish: Any) -> tuple[Any, ...]:
        assignment = repair(network, wish)
        unseen = ~network.seen(assignment)
        return assignment, *measure(network.goal, unseen, network.weights, network.slots)

    if is_traced(network, wishes):
        assignments, objective, total = jax.vmap(attempt)(jax.lax.stop_gradient(wishes))
    else:
        tried = [attempt(wish) for n, wish in enumerate(wishes) if not (n and deadline.passed)]
        assignments, objective, total = map(np.stack, zip(*tried, strict=True))
    return report_schedule(problem, network, assignments[_least(objective, total)])


def _least(first: Any, second: Any) -> Any:
    return namespace(first, second).where(first == first.min(), second, np.inf).argmin()

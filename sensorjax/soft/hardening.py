"""The way back from a relaxed choice to a discrete answer."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from sensorjax._solve import solve
from sensorjax.breach.instance import Assignment, BreachInstance, measure
from sensorjax.breach.problem import MinBreach
from sensorjax.breach.repair import repair
from sensorjax.core import bits
from sensorjax.core.arrays import AnyArray, Numbers, Scalar, is_traced, namespace
from sensorjax.core.deadline import Deadline
from sensorjax.core.incumbent import Run
from sensorjax.core.method import BuiltIn
from sensorjax.core.problem import Problem
from sensorjax.core.solution import Solution
from sensorjax.cover.greedy import complete
from sensorjax.cover.instance import Chosen, CoverInstance
from sensorjax.lifetime.instance import SparseNetwork
from sensorjax.lifetime.problem import MaxLifetime
from sensorjax.placement.instances.listed import solve_model
from sensorjax.placement.model import Model
from sensorjax.placement.problem import MaxCoverage, MinCost
from sensorjax.placement.traced import for_kernels
from sensorjax.placement.traced.greedy import Offers, construct, row_weights
from sensorjax.placement.traced.on_host import by_engine_if_sparse
from sensorjax.soft.arguments import chances, column_choice, slot_choice, wrong_problem
from sensorjax.soft.hardening_lifetime import timed_covers

Roundable = CoverInstance | Model | BreachInstance


def harden(problem: Problem, choice: Numbers, *, threshold: Numbers = 0.5) -> Solution:
    """Round and repair a relaxed choice.

    A placement takes the sensors above `threshold`, likeliest first, where they fit and gain. It is
    then completed greedily and pruned. A breach schedule puts each sensor in its likeliest slot
    that has room. Both are traceable. For a lifetime, each slot becomes a cover, and a linear
    program on the host sets the durations.

    Args:
        problem, choice: As for `objective`.
        threshold: For a placement, the probability above which a sensor is taken first.

    Returns:
        A solution, as `solve` gives it.

    Example:
        >>> problem = sj.MinCost(sj.Field.from_matrix([[1, 1, 0], [0, 0, 1]]))
        >>> sj.soft.harden(problem, [0.2, 0.9, 0.1]).selected.tolist()
        [False, True, True]
    """
    threshold = chances("threshold", threshold)
    if isinstance(problem, MinCost | MaxCoverage):
        choice = column_choice(problem, choice)
    elif isinstance(problem, MinBreach | MaxLifetime):
        choice = slot_choice(problem, choice)
    else:
        raise wrong_problem(problem, MinCost, MaxCoverage, MaxLifetime, MinBreach)
    if isinstance(problem, MaxLifetime) and is_traced(problem, choice):
        raise ValueError("A lifetime is hardened on the host: call harden outside jit and vmap.")
    return solve(problem, _Rounded(choice, threshold))


class _Rounded(BuiltIn):
    choice: AnyArray
    threshold: AnyArray

    traceable = True

    def run(self, instance: Roundable | SparseNetwork, run: Run) -> None:
        if isinstance(instance, SparseNetwork):
            run.offer(timed_covers(instance, np.asarray(self.choice)))
        else:
            offer_rounded(instance, run, self.choice[None], self.threshold)


def offer_rounded(instance: Roundable, run: Run, choices: AnyArray, threshold: AnyArray) -> None:
    """Round and repair each chain's choice, and offer the best."""
    if isinstance(instance, BreachInstance):
        _offer_schedules(instance, run, choices)
    elif isinstance(instance, CoverInstance):
        _offer_plans(instance, run, choices, threshold)
    else:
        by_arrays = functools.partial(_traced_plan, instance, choices, threshold)
        run.offer(by_engine_if_sparse(instance, _by_engine, by_arrays, choices, threshold))


def _offer_plans(instance: CoverInstance, run: Run, choices: AnyArray, threshold: Scalar) -> None:
    tried = set()
    for choice in np.asarray(choices)[:, instance.origin]:
        order = np.argsort(-choice, kind="stable")[: np.count_nonzero(choice > threshold)]
        if order.tobytes() not in tried and not (tried and run.deadline.passed):
            tried.add(order.tobytes())
            run.offer(complete(instance, order))


def _by_engine(model: Model, choices: AnyArray, threshold: Scalar) -> Chosen:
    solver = functools.partial(_offer_plans, choices=choices, threshold=threshold)
    return np.asarray(solve_model(model, solver, Deadline(None), np.zeros(2)).result().answer)


def _traced_plan(model: Model, choices: AnyArray, threshold: Scalar) -> Array:
    rows, columns = model.covers.shape
    if not rows or not columns:
        return jnp.zeros(columns, bool)
    model = for_kernels(model)
    weight = row_weights(model)

    def attempt(choice: AnyArray) -> tuple[Array, AnyArray, AnyArray]:
        order = jnp.argsort(-choice, stable=True).astype(jnp.int32)
        seed = Offers(order, jnp.asarray(choice)[order] > threshold, jnp.bool(True))
        chosen = construct(model, weight, seed)
        return chosen, -model.weight_of(model.covered(chosen)), model.cost_of(chosen)

    choices = bits.pad_to(jax.lax.stop_gradient(choices), model.covers.shape[1], axis=1)
    plans, loss, cost = jax.vmap(attempt)(choices)
    return plans[_least(loss, cost), :columns]


def _offer_schedules(network: BreachInstance, run: Run[Assignment], choices: AnyArray) -> None:
    def attempt(choice: AnyArray) -> tuple[AnyArray, ...]:
        assignment = repair(network, choice)
        unseen = ~network.seen(assignment)
        return assignment, *measure(network.goal, unseen, network.weights, network.slots)

    if run.traced:
        assignments, objective, total = jax.vmap(attempt)(jax.lax.stop_gradient(choices))
        run.offer(assignments[_least(objective, total)])
        return
    for index, choice in enumerate(choices):
        if not (index and run.deadline.passed):
            run.offer(repair(network, choice))


def _least(first: AnyArray, second: AnyArray) -> AnyArray:
    return namespace(first, second).where(first == first.min(), second, np.inf).argmin()

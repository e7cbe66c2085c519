"""The way back from a relaxed choice to a discrete answer."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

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
from sensorjax.lifetime.assembly import with_rest
from sensorjax.lifetime.bounds import simple_bound
from sensorjax.lifetime.column_generation.master import Master
from sensorjax.lifetime.instance import Slots, SparseNetwork, Timetable
from sensorjax.lifetime.problem import MaxLifetime
from sensorjax.placement.instances.listed import solve_model
from sensorjax.placement.model import Model
from sensorjax.placement.problem import MaxCoverage, MinCost
from sensorjax.placement.traced import for_kernels
from sensorjax.placement.traced.greedy import Offers, construct, row_weights
from sensorjax.placement.traced.on_host import by_engine_if_sparse
from sensorjax.soft.arguments import (
    checked_probabilities,
    column_choice,
    slot_choice,
    wrong_problem,
)

Roundable = CoverInstance | Model | BreachInstance

_LEAST_COST = 1e-6
"""In a lifetime's covers, a sensor that is surely awake still costs this much."""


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
    threshold = checked_probabilities("threshold", threshold)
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
    """The method that hardens one choice, so that `solve` checks and reports the result."""

    choice: AnyArray
    threshold: AnyArray

    traceable = True

    def run(self, instance: Roundable | SparseNetwork, run: Run) -> None:
        if isinstance(instance, SparseNetwork):
            run.offer(_timetable(instance, np.asarray(self.choice)))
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


def _offer_plans(
    instance: CoverInstance, run: Run, choices: Float[AnyArray, "chains columns"], threshold: Scalar
) -> None:
    tried = set()
    for choice in np.asarray(choices)[:, instance.origin]:
        if tried and run.deadline.passed:
            break
        likeliest_first = np.argsort(-choice, kind="stable")
        likely = likeliest_first[: np.count_nonzero(choice > threshold)]
        if likely.tobytes() not in tried:
            tried.add(likely.tobytes())
            run.offer(complete(instance, likely))


def _by_engine(
    model: Model, choices: Float[AnyArray, "chains columns"], threshold: Scalar
) -> Chosen:
    """The best plan for a model whose arrays have come back to the host."""
    solver = functools.partial(_offer_plans, choices=choices, threshold=threshold)
    unused_key = np.zeros(2)
    return np.asarray(solve_model(model, solver, Deadline(None), unused_key).result().answer)


def _traced_plan(
    model: Model, choices: Float[AnyArray, "chains columns"], threshold: Scalar
) -> Bool[Array, " columns"]:
    """The plan that covers most and, among those, costs least."""
    rows, columns = model.covers.shape
    if not rows or not columns:
        return jnp.zeros(columns, bool)
    model = for_kernels(model)
    weight = row_weights(model)

    def attempt(choice: AnyArray) -> tuple[Array, AnyArray, AnyArray]:
        likeliest_first = jnp.argsort(-choice, stable=True).astype(jnp.int32)
        is_likely = jnp.asarray(choice)[likeliest_first] > threshold
        chosen = construct(model, weight, Offers(likeliest_first, is_likely, jnp.bool(True)))
        return chosen, model.weight_of(model.covered(chosen)), model.cost_of(chosen)

    padded = bits.pad_to(jax.lax.stop_gradient(choices), model.covers.shape[1], axis=1)
    plans, covered_weights, costs = jax.vmap(attempt)(padded)
    return plans[_least(-covered_weights, costs), :columns]


def _offer_schedules(
    network: BreachInstance, run: Run[Assignment], choices: Float[AnyArray, "chains slots sensors"]
) -> None:
    if run.traced:
        run.offer(_traced_schedule(network, choices))
        return
    for chain, choice in enumerate(choices):
        if chain and run.deadline.passed:
            break
        run.offer(repair(network, choice))


def _traced_schedule(
    network: BreachInstance, choices: Float[AnyArray, "chains slots sensors"]
) -> Assignment:
    """The schedule with the least objective and, among those, the least total breach."""

    def attempt(choice: AnyArray) -> tuple[AnyArray, ...]:
        assignment = repair(network, choice)
        unseen = ~network.seen(assignment)
        return assignment, *measure(network.goal, unseen, network.weights, network.slots)

    assignments, objectives, totals = jax.vmap(attempt)(jax.lax.stop_gradient(choices))
    return assignments[_least(objectives, totals)]


def _least(values: AnyArray, tie_breaks: AnyArray) -> AnyArray:
    """The index of the least value and, among equal ones, of the least tie-break."""
    xp = namespace(values, tie_breaks)
    return xp.where(values == values.min(), tie_breaks, np.inf).argmin()


def _timetable(network: SparseNetwork, choice: Float[np.ndarray, "slots sites"]) -> Timetable:
    """Turn each slot into a cover, and give the covers the best durations."""
    covers = _greedy_covers(network, choice[:, network.origin])
    until_first_dies = np.where(covers, network.battery[None], np.inf).min(1)
    slots = Slots(covers, until_first_dies)
    if len(covers) and not network.disjoint:  # they share batteries, so it takes a linear program
        master = Master(network.replace(share=None), float(simple_bound(network)), "highs")
        master.add(covers)
        best = master.solve(Deadline(None))[0]
        slots = best or Slots(covers[:1], until_first_dies[:1])
    return Timetable(with_rest(network, slots))


def _greedy_covers(
    network: SparseNetwork, choice: Float[np.ndarray, "slots sensors"]
) -> Bool[np.ndarray, "covers sensors"]:
    """A cover for each slot that has one, in which a sensor costs its chance of being asleep."""
    sensors = len(network.battery)
    is_free = np.ones(sensors, bool)
    covers = []
    for awake in choice:
        cost = np.where(is_free, 1 + _LEAST_COST - awake, np.inf)
        cover = complete(network.one_cover, cost=cost)
        if not network.met(cover).all():
            continue
        covers.append(cover)
        if network.disjoint:
            is_free &= ~cover
    return np.array(covers, bool).reshape(len(covers), sensors)

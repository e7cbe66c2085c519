"""The value of a linear relaxation, with the gradient that its duals give."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Float, PyTree

from sensorjax.core import checks
from sensorjax.core.arrays import AnyArray, Numbers, Scalar, is_traced, namespace
from sensorjax.core.deadline import Deadline
from sensorjax.core.incumbent import Run
from sensorjax.core.programs.program import Outcome, Program
from sensorjax.core.programs.solve import solve_program
from sensorjax.core.tracing.callback import call_on_host
from sensorjax.cover.formulation import Formulation
from sensorjax.lifetime.bounds import simple_bound
from sensorjax.lifetime.instance import SparseNetwork
from sensorjax.lifetime.methods.exact import longest_lifetime
from sensorjax.lifetime.problem import MaxLifetime
from sensorjax.placement.instances.listed import instance_of
from sensorjax.placement.model import Model, build_model
from sensorjax.placement.problem import MaxCoverage, MinCost
from sensorjax.soft.arguments import wrong_problem

_COST_RANGE = 1e5

Arrays = dict[str, Any]
"""A program's numbers by name, or the slopes in them."""


def lp_bound(problem: MinCost | MaxCoverage | MaxLifetime, *, q: Numbers | None = None) -> Scalar:
    """The optimum of a problem's linear relaxation, which no valid answer can beat.

    For a lifetime it is the optimum itself, unless the covers are disjoint. HiGHS runs on the host,
    by a callback under `jit` and `vmap`.

    Args:
        problem: A `MinCost`, `MaxCoverage` or `MaxLifetime`.
        q: For a placement, real demands in place of the problem's whole ones: a scalar, one per
            target, or targets × modalities.

    Returns:
        A scalar. `jax.grad` reaches the costs, weights, budget, batteries and `q`.

    Example:
        >>> triangle = sj.Field.from_matrix([[1, 1, 0], [0, 1, 1], [1, 0, 1]])
        >>> round(float(sj.soft.lp_bound(sj.MinCost(triangle))), 6)
        1.5
    """
    if isinstance(problem, MaxLifetime):
        if q is not None:
            raise ValueError("q goes with a placement: a lifetime's covers need whole demands.")
        return _linearised(_lifetime, problem, {"battery": problem.battery})
    if not isinstance(problem, MinCost | MaxCoverage):
        raise wrong_problem(problem, MinCost, MaxCoverage, MaxLifetime)
    demand = problem.q.astype(float) if q is None else _real_demand(problem, q)
    points = problem.listed()
    field = points.field
    model = build_model(points)
    xp = namespace(points, demand)
    demand = xp.broadcast_to(demand, points.q.shape).reshape(-1)
    # A site has only as many columns as the problem's own q could use.
    stacked = problem.capacity is not None and problem.copies == problem.most_q
    if stacked and q is not None and not is_traced(demand) and np.any(demand > problem.most_q):
        raise ValueError("q passes the problem's own q: with a capacity, raise that as well.")
    if problem.existing is not None:
        demand = demand - field.depth(problem.existing).reshape(-1)
    numbers = {
        "cost": field.costs.reshape(-1).repeat(problem.copies),
        "weight": field.weights,
        "demand": demand,
        "budget": np.float64(np.inf) if problem.budget is None else problem.budget,
    }
    return _linearised(_placement, model, numbers)


def _real_demand(problem: MinCost | MaxCoverage, q: Numbers) -> Float[AnyArray, "..."]:
    array = checks.as_floats("q", q)
    shape = problem.q.shape
    if array.shape not in ((), shape[:1], shape):
        raise ValueError(f"q has shape {array.shape}: give a single number or one per target.")
    checks.amounts("q", array.reshape(-1), per=("target", array.size))
    return array if array.ndim == 2 else array.reshape(-1, 1)


def _linearised(
    solve: Callable[..., tuple[float, Arrays]], given: PyTree, numbers: Arrays
) -> Scalar:
    """`solve(given, numbers)` gives a value and its gradient in `numbers`. This is that value, as a
    function with that gradient."""
    if not is_traced(given, numbers):
        return np.float64(solve(*jax.tree.map(np.asarray, (given, numbers)))[0])
    dtype = jnp.result_type(float)
    sizes = {name: np.size(array) for name, array in numbers.items()}

    def value_and_slopes(given: PyTree, numbers: Arrays) -> Float[np.ndarray, " n"]:
        value, slopes = solve(given, numbers)
        parts = (np.ravel(slopes.get(name, [0] * size)) for name, size in sizes.items())
        return np.concatenate([[value], *parts])

    shape = jax.ShapeDtypeStruct((1 + sum(sizes.values()),), dtype)
    flat = call_on_host(value_and_slopes, shape, given, numbers)
    now = jnp.concatenate([jnp.ravel(jnp.asarray(array, dtype)) for array in numbers.values()])
    now = jnp.where(jnp.isfinite(now), now, 0)
    return flat[0] + (flat[1:] * (now - lax.stop_gradient(now))).sum()


def _placement(model: Model, numbers: Arrays) -> tuple[float, Arrays]:
    demand = np.maximum(numbers["demand"], 0)
    instance = instance_of(model).replace(demand=demand)
    formulation = Formulation(instance, Deadline(None))
    program = formulation.program.relaxed()
    outcome = _solve_at_scale(program)
    if outcome.x is None or outcome.duals is None:
        return (math.inf if outcome.infeasible else math.nan), {}
    slopes = {name: np.zeros(np.shape(array)) for name, array in numbers.items()}
    taken = outcome.x[: instance.columns]
    rows = formulation.rows
    duals = outcome.duals[: len(rows)]
    if not instance.partial:
        slopes["cost"][instance.origin] = taken
        slopes["demand"][rows] = duals
        return formulation.bound(outcome.bound), slopes
    share = slopes["weight"]
    share[demand.reshape(-1, instance.modalities).sum(1) == 0] = 1
    share[formulation.is_open] = outcome.x[instance.columns :]
    slopes["demand"][rows] = -duals * share[rows // instance.modalities]
    if not instance.affords(instance.cost.sum()) and instance.budget > 0:
        slopes["budget"] = outcome.duals[-1] * -program.floor[-1] / instance.budget  # the last row
        slopes["cost"][instance.origin] = -slopes["budget"] * taken
    return formulation.bound(outcome.bound), slopes


def _solve_at_scale(program: Program) -> Outcome:
    """With a bound from the duals, which holds whatever the solver's tolerances.

    Costs far above the optimum would hide the others from HiGHS. Lowering them keeps the bound
    true, so they are lowered until they no longer do.
    """
    while True:
        outcome = solve_program(program, Deadline(None))
        if outcome.x is None or outcome.duals is None:
            return outcome
        most = _COST_RANGE * (program.cost @ outcome.x.clip(0))
        if not 0 < 2 * most < program.cost.max(initial=0):
            return outcome._replace(bound=program.dual_bound(outcome.duals.clip(0)))
        program = dataclasses.replace(program, cost=np.minimum(program.cost, most))


def _lifetime(problem: MaxLifetime, numbers: Arrays) -> tuple[float, Arrays]:
    network = SparseNetwork.of(problem)
    battery = numbers["battery"]
    if not problem.points.n_targets:
        return math.inf, {}
    if not 0 < (most := float(simple_bound(network))) < math.inf:
        return most, {}
    # An empty battery is the very one that a planner may want to fill, so it needs a dual too.
    charge = np.where(battery > 0, battery, 1e-7 * most / len(battery))
    network = SparseNetwork.of(eqx.tree_at(lambda p: p.battery, problem, charge))
    run = Run(network, Deadline(None), np.zeros(2, np.uint32))
    duals = np.zeros(len(battery))
    duals[network.origin] = longest_lifetime(network, run, "highs")
    return float(run.bound - duals @ (charge - battery)), {"battery": duals}

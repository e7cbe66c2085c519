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
from sensorjax.geometry.quantities import AMOUNTS, with_gradient_only_in
from sensorjax.lifetime.bounds import simple_bound
from sensorjax.lifetime.instance import SparseNetwork
from sensorjax.lifetime.methods.exact import longest_lifetime
from sensorjax.lifetime.problem import MaxLifetime
from sensorjax.placement.instances.listed import instance_of
from sensorjax.placement.model import Model, build_model
from sensorjax.placement.problem import MaxCoverage, MinCost
from sensorjax.soft.arguments import wrong_problem

_COST_RANGE = 1e5
"""HiGHS tells costs apart only if none is much more than this many times the optimum."""
_TRICKLE = 1e-7
"""Empty batteries are given a charge that adds at most this share of the lifetime's bound."""

Inputs = dict[str, Any]
"""The numbers in which a program's value has a gradient, by name."""
Slopes = dict[str, Float[np.ndarray, "..."]]
"""That gradient, by the same names. One that is left out is 0."""


def lp_bound(problem: MinCost | MaxCoverage | MaxLifetime, *, q: Numbers | None = None) -> Scalar:
    """The optimum of a problem's linear relaxation, which no valid answer can beat.

    For a lifetime it is the optimum itself, unless the covers are disjoint. HiGHS runs on the host,
    by a callback under `jit` and `vmap`.

    Args:
        problem: A `MinCost`, `MaxCoverage` or `MaxLifetime`.
        q: For a placement, real demands in place of the problem's whole ones: a scalar, one per
            target, or targets × modalities.

    Returns:
        A scalar. `jax.grad` reaches the costs, weights, budget, batteries and `q`, and is refused
        for any other number.

    Example:
        >>> triangle = sj.Field.from_matrix([[1, 1, 0], [0, 1, 1], [1, 0, 1]])
        >>> round(float(sj.soft.lp_bound(sj.MinCost(triangle))), 6)
        1.5
    """
    if isinstance(problem, MaxLifetime):
        if q is not None:
            raise ValueError("q goes with a placement: a lifetime's covers need whole demands.")
        return _with_true_gradients(
            _linearised(_lifetime, problem, {"battery": problem.battery}), problem
        )
    if not isinstance(problem, MinCost | MaxCoverage):
        raise wrong_problem(problem, MinCost, MaxCoverage, MaxLifetime)

    real_q = problem.q.astype(float) if q is None else _checked_real_q(problem, q)
    points = problem.listed()
    field = points.field
    model = build_model(points)
    demand = namespace(points, real_q).broadcast_to(real_q, points.q.shape).reshape(-1)
    if q is not None:
        _require_enough_copies(problem, demand)
    if problem.existing is not None:
        demand = demand - field.depth(problem.existing).reshape(-1)
    inputs = {
        "cost": field.costs.reshape(-1).repeat(problem.copies),
        "weight": field.weights,
        "demand": demand,
        "budget": np.float64(np.inf) if problem.budget is None else problem.budget,
    }
    return _with_true_gradients(_linearised(_placement, model, inputs), problem)


def _with_true_gradients(value: Scalar, problem: MinCost | MaxCoverage | MaxLifetime) -> Scalar:
    """The duals say nothing of who sees what."""
    return with_gradient_only_in(
        (*AMOUNTS, "budget", "battery"),
        value,
        problem,
        subject="lp_bound",
        advice="soft.objective has one in positions, ranges, a separation and a share.",
    )


def _checked_real_q(problem: MinCost | MaxCoverage, q: Numbers) -> Float[AnyArray, "_ _"]:
    """The argument `q`, in a shape that broadcasts to targets × modalities."""
    array = checks.as_floats("q", q)
    shape = problem.q.shape
    if array.shape not in ((), shape[:1], shape):
        raise ValueError(f"q has shape {array.shape}: give a single number or one per target.")
    checks.amounts("q", array.reshape(-1), per=("target", array.size))
    return array if array.ndim == 2 else array.reshape(-1, 1)


def _require_enough_copies(
    problem: MinCost | MaxCoverage, demand: Float[AnyArray, " rows"]
) -> None:
    """A site has only as many columns as the problem's own q could use."""
    q_limits_copies = problem.capacity is not None and problem.copies == problem.most_q
    if q_limits_copies and not is_traced(demand) and np.any(demand > problem.most_q):
        raise ValueError("q passes the problem's own q: with a capacity, raise that as well.")


def _linearised(
    solve: Callable[[Any, Inputs], tuple[float, Slopes]], given: PyTree, inputs: Inputs
) -> Scalar:
    """The value that `solve(given, inputs)` finds on the host, with the gradient that it finds."""
    if not is_traced(given, inputs):
        value, _ = solve(*jax.tree.map(np.asarray, (given, inputs)))
        return np.float64(value)

    dtype = jnp.result_type(float)
    sizes = {name: np.size(array) for name, array in inputs.items()}

    def value_then_slopes(given: PyTree, inputs: Inputs) -> Float[np.ndarray, " n"]:
        value, slopes = solve(given, inputs)
        parts = (np.ravel(slopes.get(name, np.zeros(size))) for name, size in sizes.items())
        return np.concatenate([[value], *parts])

    shape = jax.ShapeDtypeStruct((1 + sum(sizes.values()),), dtype)
    found = call_on_host(value_then_slopes, shape, given, inputs)
    flat = jnp.concatenate([jnp.ravel(jnp.asarray(array, dtype)) for array in inputs.values()])
    flat = jnp.where(jnp.isfinite(flat), flat, 0)
    change = flat - lax.stop_gradient(flat)  # this is 0, and has the gradient of the inputs
    return found[0] + (found[1:] * change).sum()


def _placement(model: Model, inputs: Inputs) -> tuple[float, Slopes]:
    """By the envelope theorem, each slope is that of the Lagrangian at the optimum."""
    demand = np.maximum(inputs["demand"], 0)
    instance = instance_of(model).replace(demand=demand)
    formulation = Formulation(instance, Deadline(None))
    program = formulation.program.relaxed()
    outcome = _solve_at_scale(program)
    if outcome.x is None or outcome.duals is None:
        return (math.inf if outcome.infeasible else math.nan), {}

    value = formulation.bound(outcome.bound)
    slopes = {name: np.zeros(np.shape(array)) for name, array in inputs.items()}
    taken = outcome.x[: instance.columns]
    rows = formulation.rows
    row_duals = outcome.duals[: len(rows)]
    if not instance.partial:
        slopes["cost"][instance.origin] = taken
        slopes["demand"][rows] = row_duals
        return value, slopes

    # A weight's slope is the share of its target that counts.
    counted = slopes["weight"]
    counted[demand.reshape(-1, instance.modalities).sum(1) == 0] = 1
    counted[formulation.is_open] = outcome.x[instance.columns :]
    slopes["demand"][rows] = -row_duals * counted[rows // instance.modalities]

    budget_binds = not instance.affords(instance.cost.sum())
    if budget_binds and instance.budget > 0:
        # The budget is the last row, where it has been scaled.
        scaled_budget = -program.floor[-1]
        slopes["budget"] = outcome.duals[-1] * scaled_budget / instance.budget
        slopes["cost"][instance.origin] = -slopes["budget"] * taken
    return value, slopes


def _solve_at_scale(program: Program) -> Outcome:
    """Solve a linear program, however far apart its costs are.

    Costs far above the optimum would hide the others from HiGHS. Lowering them keeps the bound
    true, so they are lowered until they no longer do.
    """
    while True:
        outcome = solve_program(program, Deadline(None))
        if outcome.x is None or outcome.duals is None:
            return outcome
        most_cost = _COST_RANGE * (program.cost @ outcome.x.clip(0))
        has_huge_costs = 0 < 2 * most_cost < program.cost.max(initial=0)
        if not has_huge_costs:
            return outcome
        program = dataclasses.replace(program, cost=np.minimum(program.cost, most_cost))


def _lifetime(problem: MaxLifetime, inputs: Inputs) -> tuple[float, Slopes]:
    """The longest lifetime. A battery's slope is its dual."""
    if not problem.points.n_targets:
        return math.inf, {}
    bound = float(simple_bound(SparseNetwork.of(problem)))
    battery = inputs["battery"]
    if bound == math.inf or not len(battery):
        return bound, {}

    # An empty battery is the very one that a planner may want to fill, so it needs a dual too.
    scale = bound or battery.min(where=battery > 0, initial=1)
    charge = np.where(battery > 0, battery, _TRICKLE * scale / len(battery))
    network = SparseNetwork.of(eqx.tree_at(lambda lifetime: lifetime.battery, problem, charge))
    if simple_bound(network) == 0:  # no battery would help
        return 0.0, {}
    run = Run(network, Deadline(None), np.zeros(2, np.uint32))
    duals = np.zeros(len(battery))
    duals[network.origin] = longest_lifetime(network, run, "highs")
    if bound == 0:
        return 0.0, {"battery": duals}
    from_trickle = duals @ (charge - battery)
    return float(run.bound - from_trickle), {"battery": duals}

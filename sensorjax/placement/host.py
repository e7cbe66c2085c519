"""Running the engine on a placement problem."""

from collections.abc import Callable

import jax
from jax import lax
from jaxtyping import Array, Bool

from sensorjax.core.arrays import AnyArray
from sensorjax.core.callback import call_on_host
from sensorjax.core.method import Deadline
from sensorjax.core.relation import Packed
from sensorjax.cover.instance import Answer, Chosen
from sensorjax.placement.instance import in_model, instance_of
from sensorjax.placement.model import Model, build_model
from sensorjax.placement.problems import MinProduct, PlacementProblem
from sensorjax.placement.product import Solver, least_product
from sensorjax.placement.report import report
from sensorjax.placement.solution import Placement

Plan = Bool[Array, " columns"]


def place(problem: PlacementProblem, deadline: Deadline, solve: Solver) -> Placement:
    """Solve a concrete problem with `solve`, which need know only of instances."""
    model = build_model(problem)
    alpha = float(problem.alpha) if isinstance(problem, MinProduct) else None
    chosen, bound, impossible = solve_model(model, deadline, solve, alpha)
    return report(problem, model, chosen, bound, impossible=impossible)


def solve_model(
    model: Model, deadline: Deadline, solve: Solver, alpha: float | None = None
) -> Answer:
    """The answer in the model's columns. `alpha` is that of a `MinProduct`."""
    instance = instance_of(model, merge=True)
    if alpha is None:
        answer = solve(instance, deadline)
    else:
        answer = least_product(instance, alpha, deadline, solve)
    if answer.chosen is None:
        return answer
    return answer._replace(chosen=in_model(instance, answer.chosen, model))


def by_engine_on_cpu(
    model: Model, by_engine: Callable[..., Chosen], by_arrays: Callable[[], Plan], *args: AnyArray
) -> Plan:
    """A plan for a traced model: `by_engine(model, *args)` on a CPU, and elsewhere `by_arrays()`,
    whose every step reads the whole model."""
    result = jax.ShapeDtypeStruct(model.covers.shape[1:], bool)
    return lax.platform_dependent(
        cpu=lambda: call_on_host(by_engine, result, model, *args), default=by_arrays
    )


def by_engine_if_sparse(
    model: Model, by_engine: Callable[..., Chosen], by_arrays: Callable[[], Plan], *args: AnyArray
) -> Plan:
    """The same for greedy, which is fastest in arrays as long as the model is bit-packed."""
    if isinstance(model.covers, Packed):
        return by_arrays()
    return by_engine_on_cpu(model, by_engine, by_arrays, *args)

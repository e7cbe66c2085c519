"""Running the engine on a placement problem."""

from collections.abc import Callable

import jax
import numpy as np
from jax import lax

from sensorjax.core.arrays import AnyArray, T
from sensorjax.core.callback import call_on_host
from sensorjax.core.method import Deadline
from sensorjax.core.relation import Packed
from sensorjax.cover.instance import Answer
from sensorjax.placement.instance import in_model, instance_of
from sensorjax.placement.model import Model, build_model
from sensorjax.placement.problems import MinProduct, PlacementProblem
from sensorjax.placement.product import Solver, least_product
from sensorjax.placement.report import report
from sensorjax.placement.solution import Placement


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


def by_engine_if_sparse(
    model: Model, by_engine: Callable[..., object], by_arrays: Callable[[], T], *args: AnyArray
) -> T:
    """`by_arrays()`, whose every step reads the whole model. On a CPU, a model that is too large to
    be bit-packed goes to `by_engine(model, *args)` instead, which follows its lists."""
    if isinstance(model.covers, Packed):
        return by_arrays()
    results = jax.tree.map(
        lambda result: jax.ShapeDtypeStruct(result.shape, np.dtype(result.dtype)),
        jax.eval_shape(by_arrays),
    )
    return lax.platform_dependent(
        cpu=lambda: call_on_host(by_engine, results, model, *args), default=by_arrays
    )

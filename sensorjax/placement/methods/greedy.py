"""Greedy placement: Sen et al.'s heuristics H1 and H2."""

import functools

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool

from sensorjax.core import checks
from sensorjax.core.arrays import AnyArray, is_traced
from sensorjax.core.incumbent import Run, Solver
from sensorjax.core.method import BuiltIn
from sensorjax.core.problem import Family, Problem
from sensorjax.cover.greedy import greedy_plan
from sensorjax.cover.instance import Chosen, CoverInstance
from sensorjax.placement.detection.problem import MinCostDetection
from sensorjax.placement.instances.listed import in_model, instance_of
from sensorjax.placement.model import Model
from sensorjax.placement.problem import MaxCoverage, MinCost
from sensorjax.placement.traced import for_kernels, run_bitwise
from sensorjax.placement.traced.greedy import best_single, construct, row_weights
from sensorjax.placement.traced.on_host import by_engine_if_sparse


class Greedy(BuiltIn):
    """Add the best sensor until none helps. Traceable.

    Args:
        merit: With `"gain"` (Sen et al.'s H1), the best sensor meets the most unmet demand for its
            cost. With `"ratio"` (H2), that is divided by the number of free sites that it blocks.
        prune: Whether sensors that have become redundant are removed after every pick.
    """

    merit: str = eqx.field(static=True, default="gain")
    prune: bool = eqx.field(static=True, default=True)

    problems = (MinCost, MaxCoverage, MinCostDetection)
    traceable = True
    one_pass = True

    def __check_init__(self) -> None:
        checks.one_of("merit", self.merit, ("gain", "ratio"))

    @classmethod
    def accepts(cls, problem: Problem) -> bool:
        return super().accepts(problem) or problem.family.greedy is not None

    def solver(self, family: Family) -> Solver:
        if family.greedy is None:
            return self.run
        return functools.partial(family.greedy, by_penalty=self._by_penalty)

    def run(self, instance: CoverInstance | Model, run: Run) -> None:
        if isinstance(instance, Model):
            run.offer(self.model_plan(instance))
        else:
            run.offer(self._engine_plan(instance))

    def model_plan(self, model: Model) -> Bool[AnyArray, " columns"]:
        """Return the greedy plan for a model, traced or not. It may fall short of a full cover."""
        if is_traced(model):
            by_arrays = functools.partial(self._traced_plan, model)
            return by_engine_if_sparse(model, self.model_plan, by_arrays)

        instance = instance_of(model, merge=True)
        return in_model(instance, self._engine_plan(instance), model)

    @property
    def _by_penalty(self) -> bool:
        return self.merit == "ratio"

    def _engine_plan(self, instance: CoverInstance) -> Chosen:
        return greedy_plan(instance, by_penalty=self._by_penalty, prune=self.prune)

    def _traced_plan(self, model: Model) -> Bool[Array, " columns"]:
        rows, columns = model.covers.shape
        if not rows or not columns:
            return jnp.zeros(columns, bool)

        model = for_kernels(model)
        weight = row_weights(model)
        kernel = functools.partial(construct, by_penalty=self._by_penalty, prune=self.prune)
        plan = run_bitwise(kernel, model, weight)

        # Under a budget, a cheap first pick can shut out a far better one. So a second run starts
        # from the best single sensor (Khuller, Moss and Naor, "The budgeted maximum coverage
        # problem").
        if model.budget is not None and model.cost is not None:
            second_plan = run_bitwise(kernel, model, weight, best_single(model, weight))
            second_weight = model.weight_of(model.covered(second_plan))
            first_weight = model.weight_of(model.covered(plan))
            plan = jnp.where(second_weight > first_weight, second_plan, plan)

        return plan[:columns]  # without the kernels' padding

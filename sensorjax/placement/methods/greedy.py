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
from sensorjax.placement.traced import for_kernels, run_bitwise, scores_for
from sensorjax.placement.traced.greedy import Offers, construct, row_weights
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
        return functools.partial(family.greedy, by_penalty=self.merit == "ratio")

    def run(self, instance: CoverInstance | Model, run: Run) -> None:
        run.offer(
            self.model_plan(instance) if isinstance(instance, Model) else self._plan(instance)
        )

    def model_plan(self, model: Model) -> Bool[AnyArray, " columns"]:
        """The greedy plan. It may fall short of a full cover."""
        if is_traced(model):
            return by_engine_if_sparse(model, self.model_plan, lambda: self._traced_plan(model))
        instance = instance_of(model, merge=True)
        return in_model(instance, self._plan(instance), model)

    def _plan(self, instance: CoverInstance) -> Chosen:
        return greedy_plan(instance, by_penalty=self.merit == "ratio", prune=self.prune)

    def _traced_plan(self, model: Model) -> Bool[Array, " columns"]:
        rows, columns = model.covers.shape
        if not rows or not columns:
            return jnp.zeros(columns, bool)
        model = for_kernels(model)
        weight = row_weights(model)
        kernel = functools.partial(construct, by_penalty=self.merit == "ratio", prune=self.prune)
        chosen = run_bitwise(kernel, model, weight)
        if model.budget is not None and model.cost is not None:
            other = run_bitwise(kernel, model, weight, _best_single(model, weight))
            better = model.weight_of(model.covered(other)) > model.weight_of(model.covered(chosen))
            chosen = jnp.where(better, other, chosen)
        return chosen[:columns]


def _best_single(model: Model, weight: Array | None) -> Offers:
    """Under a budget, a cheap first pick can shut out a far better one (Khuller, Moss and Naor), so
    a second run starts from the affordable sensor that gains most."""
    scores = scores_for(model)
    worth = scores.worth(jnp.ones(scores.rows) if weight is None else weight, scores.demand())
    usable = scores.affords(scores.cost(None)) & model.everything()
    gains = jnp.where(usable, model.covers.column_sums(worth), -1)
    return Offers(jnp.argmax(gains).astype(jnp.int32)[None], jnp.ones(1, bool), jnp.bool(True))

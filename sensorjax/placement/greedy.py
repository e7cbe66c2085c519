"""Greedy placement: Sen et al.'s heuristics H1 and H2."""

import functools

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, PRNGKeyArray

from sensorjax.core import checks
from sensorjax.core.arrays import AnyArray, is_traced
from sensorjax.core.method import Deadline, Method
from sensorjax.cover.greedy import greedy_plan
from sensorjax.cover.instance import Answer, Chosen, Instance
from sensorjax.placement.construct import Seed, construct, row_prices
from sensorjax.placement.detection import MinCostDetection
from sensorjax.placement.host import by_engine_if_sparse
from sensorjax.placement.instance import in_model, instance_of
from sensorjax.placement.ledger import for_kernels, ledger_for, run_bitwise
from sensorjax.placement.model import Model, build_model
from sensorjax.placement.problems import MaxCoverage, MinCost, PlacementProblem
from sensorjax.placement.report import report
from sensorjax.placement.solution import Placement


class Greedy(Method):
    """Add the best sensor until none helps. Traceable.

    With `merit="gain"` (H1) the best sensor meets the most unmet demand for its cost. With
    `merit="ratio"` (H2) that is divided by the number of free sites that it would block. With
    `prune`, sensors that have become redundant are removed after every pick.
    """

    merit: str = eqx.field(static=True, default="gain")
    prune: bool = eqx.field(static=True, default=True)

    problems = (MinCost, MaxCoverage, MinCostDetection)
    traceable = True

    def __check_init__(self) -> None:
        checks.one_of("merit", self.merit, ("gain", "ratio"))

    def run(
        self, problem: PlacementProblem | MinCostDetection, deadline: Deadline, key: PRNGKeyArray
    ) -> Placement:
        if isinstance(problem, MinCostDetection):
            return problem.place(lambda instance: Answer(self._plan(instance)))
        model = build_model(problem)
        return report(problem, model, self.model_plan(model))

    def model_plan(self, model: Model) -> Bool[AnyArray, " columns"]:
        """The greedy plan. It may fall short of a full cover."""
        if is_traced(model):
            return by_engine_if_sparse(model, self.model_plan, lambda: self._traced_plan(model))
        instance = instance_of(model, merge=True)
        return in_model(instance, self._plan(instance), model)

    def _plan(self, instance: Instance) -> Chosen:
        return greedy_plan(instance, by_penalty=self.merit == "ratio", prune=self.prune)

    def _traced_plan(self, model: Model) -> Bool[Array, " columns"]:
        rows, columns = model.covers.shape
        if not rows or not columns:
            return jnp.zeros(columns, bool)
        model = for_kernels(model)
        price = row_prices(model)
        kernel = functools.partial(construct, by_penalty=self.merit == "ratio", prune=self.prune)
        chosen = run_bitwise(kernel, model, price)
        if model.budget is not None and model.cost is not None:
            other = run_bitwise(kernel, model, price, _best_single(model, price))
            better = model.weight_of(model.covered(other)) > model.weight_of(model.covered(chosen))
            chosen = jnp.where(better, other, chosen)
        return chosen[:columns]


def _best_single(model: Model, price: Array | None) -> Seed:
    """Under a budget, a cheap first pick can shut out a far better one (Khuller, Moss and Naor), so
    a second run starts from the affordable sensor that gains most."""
    ledger = ledger_for(model)
    worth = ledger.worth(jnp.ones(ledger.rows) if price is None else price, ledger.demand())
    gains = jnp.where(
        ledger.affords(model.cost) & model.everything(), model.covers.column_sums(worth), -1
    )
    return Seed(jnp.argmax(gains).astype(jnp.int32)[None], jnp.ones(1, bool), jnp.bool(True))

"""Placement by rounding the linear relaxation."""

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Float, PRNGKeyArray

from sensorjax.core import checks
from sensorjax.core.method import Deadline, Method
from sensorjax.core.programs import BACKENDS, solve_program
from sensorjax.cover.formulation import Formulation
from sensorjax.cover.greedy import complete, greedy_plan
from sensorjax.cover.instance import Answer, Chosen, Instance, is_better
from sensorjax.placement.detection import MinCostDetection
from sensorjax.placement.host import place
from sensorjax.placement.problems import MaxCoverage, MinCost, PlacementProblem
from sensorjax.placement.solution import Placement


class Rounding(Method):
    """Solve the linear relaxation, which gives the bound, and round it.

    One rounding is deterministic: it takes sensors in decreasing LP value. Another `samples` take
    each sensor with a probability that grows with its LP value, so `samples=0` is deterministic
    rounding alone. Each is repaired greedily and pruned, and the best is returned. `backend` is
    `"highs"` or `"scipy"`.
    """

    samples: int = eqx.field(static=True, default=256)
    backend: str = eqx.field(static=True, default="highs")

    problems = (MinCost, MaxCoverage, MinCostDetection)

    def __check_init__(self) -> None:
        checks.count("samples", self.samples)
        checks.one_of("backend", self.backend, BACKENDS)

    def run(
        self, problem: PlacementProblem | MinCostDetection, deadline: Deadline, key: PRNGKeyArray
    ) -> Placement:
        if isinstance(problem, MinCostDetection):
            return problem.place(lambda instance: self._solve(instance, deadline, key))
        return place(problem, deadline, lambda instance, until: self._solve(instance, until, key))

    def _solve(self, instance: Instance, deadline: Deadline, key: PRNGKeyArray) -> Answer:
        formulation = Formulation(instance, deadline)
        relaxed = formulation.program.relaxed()
        outcome = solve_program(relaxed, deadline.share(0.8), self.backend)
        if outcome.x is None or outcome.duals is None:
            chosen, bound = greedy_plan(instance), None
        else:
            chosen = self._round(instance, outcome.x[: instance.columns], deadline, key)
            bound = formulation.bound(relaxed.dual_bound(outcome.duals))
        return Answer(chosen, bound, outcome.infeasible)

    def _round(
        self,
        instance: Instance,
        values: Float[np.ndarray, " columns"],
        deadline: Deadline,
        key: PRNGKeyArray,
    ) -> Chosen:
        values = values.round(9)  # so that the solver's noise breaks no ties
        order = np.argsort(-values, kind="stable")[: np.count_nonzero(values > 0)]
        best = complete(instance, order)
        least = instance.score(best)
        random = np.random.default_rng(np.asarray(jax.random.key_data(key)))
        for _ in range(self.samples):
            if deadline.passed:
                break
            # More than the LP's share leaves less to repair, and pruning takes back the excess.
            taken = random.random(len(order)) < random.uniform(1, 2.5) * values[order]
            plan = complete(instance, order[taken])
            if is_better(score := instance.score(plan), least):
                best, least = plan, score
        return best

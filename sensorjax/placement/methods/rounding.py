"""Placement by rounding the linear relaxation."""

import equinox as eqx
import numpy as np

from sensorjax.core import checks
from sensorjax.core.incumbent import Run
from sensorjax.core.method import BuiltIn
from sensorjax.core.programs.solve import BACKENDS, solve_program
from sensorjax.cover.formulation import Formulation
from sensorjax.cover.greedy import complete, greedy_plan
from sensorjax.cover.instance import Chosen, CoverInstance
from sensorjax.placement.detection.problem import MinCostDetection
from sensorjax.placement.problem import MaxCoverage, MinCost


class Rounding(BuiltIn):
    """Solve the linear relaxation, which gives the bound, and round it.

    The first rounding takes sensors in decreasing LP value. Each rounding is repaired greedily and
    pruned, and the best is returned.

    Args:
        samples: How many more roundings to draw, in which a sensor's chance grows with its value.
        backend: `"highs"` or `"scipy"`.
    """

    samples: int = eqx.field(static=True, default=256)
    backend: str = eqx.field(static=True, default="highs")

    problems = (MinCost, MaxCoverage, MinCostDetection)

    def __check_init__(self) -> None:
        checks.count("samples", self.samples)
        checks.one_of("backend", self.backend, BACKENDS)

    def run(self, instance: CoverInstance, run: Run[Chosen]) -> None:
        formulation = Formulation(instance, run.deadline)
        relaxed = formulation.program.relaxed()
        outcome = solve_program(relaxed, run.deadline.share(0.8), self.backend)
        if outcome.infeasible:
            run.offer_infeasible()
        if outcome.x is None or outcome.duals is None:
            return run.offer(greedy_plan(instance))
        run.offer_bound(formulation.bound(relaxed.dual_bound(outcome.duals)))
        values = outcome.x[: instance.columns].round(9)  # so that the solver's noise breaks no ties
        order = np.argsort(-values, kind="stable")[: np.count_nonzero(values > 0)]
        run.offer(complete(instance, order))
        random = run.random()
        for _ in range(self.samples):
            if run.deadline.passed:
                break
            # More than the LP's share leaves less to repair, and pruning takes back the excess.
            taken = random.random(len(order)) < random.uniform(1, 2.5) * values[order]
            run.offer(complete(instance, order[taken]))
        return None

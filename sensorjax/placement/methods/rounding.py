"""Placement by rounding the linear relaxation."""

import equinox as eqx
import numpy as np
from jaxtyping import Float

from sensorjax.core import checks
from sensorjax.core.incumbent import Run
from sensorjax.core.method import BuiltIn
from sensorjax.core.programs.solve import BACKENDS, solve_program
from sensorjax.cover.formulation import Formulation
from sensorjax.cover.greedy import complete, greedy_plan
from sensorjax.cover.instance import Chosen, CoverInstance
from sensorjax.placement.detection.problem import MinCostDetection
from sensorjax.placement.problem import MaxCoverage, MinCost

_RELAXATION_SHARE = 0.8
"""The share of the time limit that the linear program may take."""

_DECIMALS = 9
"""The relaxation's values are rounded to so many, so that the solver's noise breaks no ties."""

_MOST_BOOST = 2.5
"""A sensor's chance is its value times a random factor, from 1 up to this.

Taking more than the relaxation does leaves less to repair, and pruning takes back the excess.
"""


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
        relaxation = formulation.program.relaxed()
        outcome = solve_program(relaxation, run.deadline.share(_RELAXATION_SHARE), self.backend)
        if outcome.infeasible:
            run.offer_infeasible()
        if outcome.x is None or outcome.duals is None:
            run.offer(greedy_plan(instance))
            return

        run.offer_bound(formulation.bound(outcome.bound))
        values = outcome.x[: instance.columns].round(_DECIMALS)
        self._offer_roundings(instance, values, run)

    def _offer_roundings(
        self, instance: CoverInstance, values: Float[np.ndarray, " columns"], run: Run[Chosen]
    ) -> None:
        by_value = np.argsort(-values, kind="stable")
        used = by_value[values[by_value] > 0]
        run.offer(complete(instance, used))

        random = run.random()
        for _ in range(self.samples):
            if run.deadline.passed:
                return
            draws = random.random(len(used))
            boost = random.uniform(1, _MOST_BOOST)
            taken = used[draws < boost * values[used]]
            run.offer(complete(instance, taken))

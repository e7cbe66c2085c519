"""The description of a coverage curve."""

import numpy as np

from sensorjax.core.description import NO_CONTEXT, Context, LayerBuilders, Listing
from sensorjax.core.features import Features
from sensorjax.core.solution import Verdict
from sensorjax.placement.curve import CoverageCurve, with_budget
from sensorjax.placement.description.problems import CoverageDescription
from sensorjax.placement.problem import MaxCoverage


class CurveDescription(CoverageDescription):
    """That of the plan for the largest budget, with the layer and the table `curve`."""

    title = "Coverage curve"

    def __init__(
        self,
        problem: MaxCoverage,
        curve: CoverageCurve,
        context: Context = NO_CONTEXT,
        verdict: Verdict | None = None,
    ) -> None:
        largest = with_budget(problem, curve.budgets[-1])
        super().__init__(largest, curve.plans[-1], context, verdict)
        self.curve = curve

    def goal(self) -> str:
        return f"Show how much of {self.measure} each budget can cover."

    def _achievement(self) -> str:
        return f"At the largest budget, {super()._achievement()}"

    def _layer_builders(self) -> LayerBuilders:
        return {**super()._layer_builders(), "curve": self._budgets}

    def _budgets(self) -> Features:
        plans = self.curve.plans
        columns = {
            "budget": self.curve.budgets,
            "cost": plans.cost,
            "covered": plans.objective,
            "share": self.curve.shares,
            "bound": plans.bound,
        }
        return Features({name: np.asarray(values, float) for name, values in columns.items()})

    def tables(self) -> dict[str, Listing]:
        return {"curve": Listing("Budgets", self._budgets()), **super().tables()}

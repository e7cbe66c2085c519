"""The descriptions of `MinCost`, `MaxCoverage` and `MinProduct`."""

from sensorjax.core.text import percent
from sensorjax.geometry.coverage.base import Known
from sensorjax.placement.base import PlacementProblem
from sensorjax.placement.description.plan import PlanDescription


class CostDescription(PlanDescription[PlacementProblem]):
    @property
    def covers_all(self) -> bool:
        return self.problem.share is None and self.is_valid

    def goal(self) -> str:
        problem = self.problem
        what = self.field.target_set.words.each
        if problem.reaches_all:
            what += " that can be reached"
        elif problem.share is not None:
            what = f"{percent(problem.share)} of {self.measure}"
        how = "with the fewest sensors" if self.field.unit_cost else "at the least cost"
        return f"Cover {what} {how}."


class CoverageDescription(PlanDescription[PlacementProblem]):
    def _known(self) -> Known:
        if self.problem.serves is None and self.is_valid:
            return Known(covered_weight=self.objective)
        return Known()

    def goal(self) -> str:
        target_set = self.field.target_set
        is_counted = target_set.words.is_counted and not target_set.is_weighted
        amount = "many" if is_counted else "much"
        return f"Cover as {amount} of {self.measure} as possible{self._on_a_budget}."


class ProductDescription(PlanDescription[PlacementProblem]):
    def goal(self) -> str:
        return "Make the product of the unseen targets and the sensors as small as possible."

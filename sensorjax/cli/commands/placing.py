"""The commands that place sensors: `cover`, `maxcover`, `curve`, `radius` and `impact`."""

from typing import TypeVar

import sensorjax as sj
from sensorjax._solve import MethodLike
from sensorjax.cli import running
from sensorjax.cli.answers import curve, placement
from sensorjax.cli.commands.steps import Steps
from sensorjax.cli.reading.inputs import Inputs
from sensorjax.cli.reading.rules import field_and_rules, undetected_impact
from sensorjax.cli.task import Outcome, Task
from sensorjax.core.problem import Choice
from sensorjax.io._messages import note
from sensorjax.placement.base import PlacingProblem
from sensorjax.placement.curve import CoverageCurve

Problem = TypeVar("Problem", bound=PlacingProblem)
Covering = TypeVar("Covering", bound=sj.MinCost | sj.MaxCoverage)


class _OnePlan(Steps[Problem, sj.Placement]):
    """A command whose answer is one plan."""

    def deliver(self, outcome: Outcome[Problem, sj.Placement]) -> int:
        return placement.deliver(outcome)


class _Refinable(_OnePlan[Covering]):
    """A command that takes `--refine`."""

    def solve(
        self, task: Task[Covering], method: MethodLike | None
    ) -> Outcome[Covering, sj.Placement]:
        if not self.settings.solving.refine:
            return super().solve(task, method)
        from sensorjax.cli.commands import refine  # slow to load

        refine.check(task.problem)
        on_sites = super().solve(task, method)
        if not on_sites.answer.valid:
            return on_sites
        return refine.refined(task, on_sites.answer)


class Cover(_Refinable[sj.MinCost]):
    """See every target, or a share of them, at the least cost."""

    def build_problem(self, inputs: Inputs) -> sj.MinCost:
        field, rules = field_and_rules(self.settings, inputs)

        weights_matter = "share" in rules or "serves" in rules
        if self.settings.rules.weight is not None and not weights_matter:
            note("every target must be seen, so --weight changes nothing. Add --share or --serves.")
        return sj.MinCost(field, **rules)


class MaxCover(_Refinable[sj.MaxCoverage]):
    """See the most targets that a budget allows."""

    def build_problem(self, inputs: Inputs) -> sj.MaxCoverage:
        field, rules = field_and_rules(self.settings, inputs)
        return sj.MaxCoverage(field, budget=self.settings.rules.budget, **rules)

    def within_precision(
        self, problem: sj.MaxCoverage, choice: Choice, objective: float, claimed: float
    ) -> bool:
        # The solver and the check add up an area in different ways.
        return abs(claimed - objective) <= problem.field.target_set.rounding


class Curve(Steps[sj.MaxCoverage, CoverageCurve]):
    """Solve the problem of `maxcover` for each of several budgets."""

    def check(self) -> None:
        settings = self.settings
        if settings.solving.budgets is not None and settings.rules.budget is not None:
            note("--budgets lists the budgets, so --budget changes nothing.")
        if settings.output.basemap is not None:
            note("a curve's report has no map, so --basemap changes nothing.")

    def build_problem(self, inputs: Inputs) -> sj.MaxCoverage:
        return MaxCover(self.settings).build_problem(inputs)

    def solve(
        self, task: Task[sj.MaxCoverage], method: MethodLike | None
    ) -> Outcome[sj.MaxCoverage, CoverageCurve]:
        solving = self.settings.solving
        running.use_compilation_cache()
        found = sj.coverage_curve(
            task.problem, solving.budgets, method, time_limit=solving.time_limit, key=solving.seed
        )
        return Outcome(task, found)

    def deliver(self, outcome: Outcome[sj.MaxCoverage, CoverageCurve]) -> int:
        return curve.deliver(outcome.task, outcome.answer)


class _ByDistance(_OnePlan[Problem]):
    """A command that lowers a distance. More sensors always help, so they must be limited."""

    def check(self) -> None:
        if self.settings.first_given(("budget", "max_sensors", "zone")) is None:
            raise ValueError(
                "--budget is missing: say how many sensors there are, as in --budget 5."
            )


class Radius(_ByDistance[sj.MinRadius]):
    """Find the least radius at which a budget covers every target."""

    def build_problem(self, inputs: Inputs) -> sj.MinRadius:
        field, rules = field_and_rules(self.settings, inputs)
        return sj.MinRadius(field, budget=self.settings.rules.budget, **rules)

    def within_precision(
        self, problem: sj.MinRadius, choice: Choice, objective: float, claimed: float
    ) -> bool:
        low, high = problem.field.target_set.true_radii(claimed)
        return low <= objective <= high


class Impact(_ByDistance[sj.MinImpact]):
    """Find the least mean distance, time or damage that a budget allows."""

    def build_problem(self, inputs: Inputs) -> sj.MinImpact:
        given = self.settings.rules
        field, rules = field_and_rules(self.settings, inputs)
        if given.undetected is not None:
            rules["undetected"] = undetected_impact(given.undetected, inputs)
        return sj.MinImpact(field, budget=given.budget, **rules)

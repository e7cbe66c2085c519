"""The commands that say when each sensor is awake: `lifetime` and `breach`."""

import math
from typing import TypeVar, cast

import sensorjax as sj
from sensorjax._solve import MethodLike
from sensorjax.cli import values
from sensorjax.cli.answers import scheduling
from sensorjax.cli.commands.steps import Steps
from sensorjax.cli.reading.columns import number_or_column
from sensorjax.cli.reading.field import build_field
from sensorjax.cli.reading.inputs import Inputs
from sensorjax.cli.task import Outcome, Task
from sensorjax.core.problem import Choice
from sensorjax.description.schedule import Slots

Problem = TypeVar("Problem", bound=sj.MaxLifetime | sj.MinBreach)


class _OneSchedule(Steps[Problem, sj.Schedule]):
    """A command whose answer is one schedule."""

    def deliver(self, outcome: Outcome[Problem, sj.Schedule]) -> int:
        return scheduling.deliver(outcome.task, outcome.answer)


class Lifetime(_OneSchedule[sj.MaxLifetime]):
    """Schedule sensors so that their batteries last longest."""

    def method(self) -> MethodLike | None:
        solving = self.settings.solving
        method = super().method()
        if solving.granularity is not None:
            self._require_method("critical-target", "--granularity")
            method = sj.CriticalTarget(solving.granularity)
        if solving.tolerance is not None:
            self._require_method("iterated-lp", "--tolerance")
            method = sj.IteratedLP(solving.tolerance)
        return method

    def _require_method(self, name: str, flag: str) -> None:
        if self.settings.solving.method != name:
            raise ValueError(f"{flag} is a setting of --method {name}: add that.")

    def build_problem(self, inputs: Inputs) -> sj.MaxLifetime:
        rules = self.settings.rules
        q = rules.q[-1] if rules.q else "1"
        return sj.MaxLifetime(
            build_field(self.settings, inputs),
            battery=number_or_column("--battery", rules.battery, inputs.sites),
            q=number_or_column("-q", q, inputs.targets, values.whole),
            share=number_or_column("--share", rules.share or "1", inputs.targets, values.share),
            disjoint=rules.disjoint,
        )

    def solve(
        self, task: Task[sj.MaxLifetime], method: MethodLike | None
    ) -> Outcome[sj.MaxLifetime, sj.Schedule]:
        outcome = super().solve(task, method)
        if math.isinf(outcome.answer.objective):
            raise ValueError(
                "nothing has to be seen: give some targets, with -q and --share above 0."
            )
        return outcome


class Breach(_OneSchedule[sj.MinBreach]):
    """Schedule sensors when only a few can report at once."""

    def build_problem(self, inputs: Inputs) -> sj.MinBreach:
        if self.settings.field.sites is None and isinstance(inputs.targets, sj.io.Region):
            raise ValueError(
                "--sites is missing: give a file of the sensors that watch the region."
            )

        rules = self.settings.rules
        assert rules.bandwidth is not None  # the flag is required
        return sj.MinBreach(
            build_field(self.settings, inputs),
            bandwidth=rules.bandwidth,
            goal=rules.goal,
            full_slots=rules.full_slots,
        )

    def within_precision(
        self, problem: sj.MinBreach, choice: Choice, objective: float, claimed: float
    ) -> bool:
        # Each slot's breach is a difference of two areas, and the check adds up both its own way.
        areas = 2 * len(cast("Slots", choice).duration)
        return abs(claimed - objective) <= areas * problem.field.target_set.rounding

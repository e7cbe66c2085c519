"""The commands that say when each sensor is awake: `lifetime` and `breach`."""

import dataclasses
import math
from typing import Literal, TypeVar, cast

import sensorjax as sj
from sensorjax import io
from sensorjax._solve import MethodLike
from sensorjax.cli import values
from sensorjax.cli.answers import scheduling
from sensorjax.cli.commands.steps import Steps
from sensorjax.cli.reading.batteries import Batteries, read_batteries
from sensorjax.cli.reading.columns import number_or_column
from sensorjax.cli.reading.in_place import field_in_place
from sensorjax.cli.reading.inputs import Inputs
from sensorjax.cli.reading.rules import read_demand
from sensorjax.cli.task import Outcome, Task
from sensorjax.core.arrays import Numbers
from sensorjax.core.problem import Choice
from sensorjax.description.schedule import Slots

Problem = TypeVar("Problem", bound=sj.MaxLifetime | sj.MinBreach)


class _OneSchedule(Steps[Problem, sj.Schedule]):
    """A command whose answer is one schedule."""

    def deliver(self, outcome: Outcome[Problem, sj.Schedule]) -> int:
        return scheduling.deliver(outcome)


class Lifetime(_OneSchedule[sj.MaxLifetime]):
    """Schedule sensors so that their batteries last longest."""

    def check(self) -> None:
        solving = self.settings.solving
        if solving.granularity is not None:
            self._require_method("critical-target", "--granularity")
        if solving.tolerance is not None:
            self._require_method("iterated-lp", "--tolerance")

    def _require_method(self, name: str, flag: str) -> None:
        if self.settings.solving.method != name:
            raise ValueError(f"{flag} is a setting of --method {name}: add that.")

    def build_problem(self, inputs: Inputs) -> sj.MaxLifetime:
        rules = self.settings.rules
        field = field_in_place(self.settings, inputs)
        return sj.MaxLifetime(
            field,
            battery=read_batteries(rules, inputs.sites).times,
            q=read_demand(rules.q or ["1"], inputs.targets, field.modalities),
            share=_share(rules.share or "1", inputs.targets),
            disjoint=rules.disjoint,
        )

    def solve(
        self, task: Task[sj.MaxLifetime], method: MethodLike | None
    ) -> Outcome[sj.MaxLifetime, sj.Schedule]:
        batteries = read_batteries(self.settings.rules, task.inputs.sites)
        outcome = super().solve(task, self._tuned(method, batteries))
        if math.isinf(outcome.answer.objective):
            raise ValueError(
                "nothing has to be seen: give some targets within reach, with -q and --share "
                "above 0."
            )
        if batteries.unit is None:
            return outcome

        # A saved timetable keeps its unit, so that it can be checked against other batteries.
        unit = batteries.unit.name
        rules = dataclasses.replace(task.settings.rules, schedule_unit=unit)
        task = dataclasses.replace(task, settings=dataclasses.replace(task.settings, rules=rules))
        return Outcome(task, outcome.answer, {"schedule_unit": unit}, [f"Times are in {unit}."])

    def _tuned(self, method: MethodLike | None, batteries: Batteries) -> MethodLike | None:
        """The method with its own flags, which are times and so wait for the batteries' unit."""
        solving = self.settings.solving
        if solving.granularity is not None:
            return sj.CriticalTarget(batteries.in_own_unit("--granularity", solving.granularity))
        if solving.tolerance is not None:
            return sj.IteratedLP(batteries.in_own_unit("--tolerance", solving.tolerance))
        return method


def _share(text: str, targets: io.Points | io.Region) -> Numbers | Literal["reachable"]:
    """The value of `--share`. A column wins over the word `reachable`."""
    names_column = isinstance(targets, io.Points) and targets.table.find(text) is not None
    if text.strip().lower() == "reachable" and not names_column:
        return "reachable"
    return number_or_column("--share", text, targets, values.share)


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
            field_in_place(self.settings, inputs),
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

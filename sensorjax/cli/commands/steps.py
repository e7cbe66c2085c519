"""The steps in which the commands that solve a problem differ."""

import abc
from typing import Generic, TypeVar

from sensorjax._solve import MethodLike
from sensorjax.cli import running
from sensorjax.cli.reading.inputs import Inputs
from sensorjax.cli.settings import Settings
from sensorjax.cli.task import Answer, FieldProblem, Outcome, Task
from sensorjax.core.problem import Choice

Problem = TypeVar("Problem", bound=FieldProblem)


class Steps(abc.ABC, Generic[Problem, Answer]):
    """One command's own code. `solving.run` calls the methods in this order."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings

    def check(self) -> None:
        """Refuse, before any file is read, settings with which nothing could be solved."""

    def method(self) -> MethodLike | None:
        """The method to solve with, or `None` for `Auto`."""
        return running.method_named(self.settings.solving.method)

    @abc.abstractmethod
    def build_problem(self, inputs: Inputs) -> Problem:
        """The problem that the settings pose on these inputs. `verify` builds it here too."""

    def solve(self, task: Task[Problem], method: MethodLike | None) -> Outcome[Problem, Answer]:
        """Look for the best answer."""
        return Outcome(task, running.solve(task.problem, method, self.settings.solving))

    @abc.abstractmethod
    def deliver(self, outcome: Outcome[Problem, Answer]) -> int:
        """Print the answer, write its files, and give the exit status."""

    def within_precision(
        self, problem: Problem, choice: Choice, objective: float, claimed: float
    ) -> bool:
        """For `verify`: whether a saved objective is as near as lines and areas can be measured."""
        return False

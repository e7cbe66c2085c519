"""An answer's description in the user's own terms, which every output of a command draws."""

from typing import TypeVar, cast

from sensorjax.cli.answers.vocabulary import vocabulary_of
from sensorjax.cli.task import Task
from sensorjax.core.description import Context
from sensorjax.core.problem import Choice
from sensorjax.core.solution import Verdict
from sensorjax.description.field import FieldDescription
from sensorjax.report.user_files import UserFiles

D = TypeVar("D", bound=FieldDescription)


def describe(kind: type[D], task: Task, answer: Choice, verdict: Verdict | None = None) -> D:
    """The family's description of an answer, which is a subclass of `kind`."""
    problem = task.problem
    return cast("D", problem.described_by(problem, answer, context_of(task), verdict))


def context_of(task: Task) -> Context:
    """What a description needs to speak of the user's own ids, units, places and weights."""
    inputs = task.inputs
    context = UserFiles(inputs.sites, inputs.targets).context(vocabulary_of(task))

    weight = task.settings.rules.weight
    table = inputs.targets.table
    if weight and table is not None and (column := table.find(weight)):
        return context._replace(weight_name=f"the total {column}")
    return context

"""What the commands print."""

import json
import math
import sys
from collections.abc import Iterable

from sensorjax.cli.answers.vocabulary import vocabulary_of
from sensorjax.cli.messages import say
from sensorjax.cli.settings import Output
from sensorjax.cli.task import Task
from sensorjax.core.arrays import Scalar
from sensorjax.core.solution import Solution, Status


def finite(value: Scalar) -> float | None:
    return float(value) if math.isfinite(value) else None


def headline(solution: Solution) -> dict[str, object]:
    """The JSON fields that every solution has."""
    numbers = {name: finite(getattr(solution, name)) for name in ("objective", "bound", "gap")}
    return {"status": Status(int(solution.status)).name.lower(), **numbers}


def finish(wanted: Output, solution: Solution, record: dict[str, object], summary: str) -> int:
    """Print the JSON `record` or the `summary`, and give the exit status."""
    if wanted.json:
        print(json.dumps(record, allow_nan=False))
        if not solution.valid:
            say(summary, sys.stderr)
    else:
        say(summary)
    return 0 if solution.valid else 1


def explanation(task: Task, solution: Solution) -> list[str]:
    """A solution's summary in the user's ids or, for a choice that breaks rules, those rules."""
    if solution.status != Status.INVALID:
        return solution.summary(vocabulary_of(task))
    faults = restated(task, task.problem.check(solution).faults)
    return ["Invalid: the method's answer breaks a rule.", *(f"- {fault}" for fault in faults)]


def restated(task: Task, faults: Iterable[str]) -> list[str]:
    """A verdict's faults, with the user's ids and with slots counted from 1."""
    vocabulary = vocabulary_of(task)
    return [vocabulary.restate(fault) for fault in faults]

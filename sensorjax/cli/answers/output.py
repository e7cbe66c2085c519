"""What the commands print."""

import json
import math
import re
import sys

from sensorjax import io
from sensorjax.cli.answers import advice
from sensorjax.cli.messages import say
from sensorjax.cli.settings import Output
from sensorjax.cli.task import Task
from sensorjax.core.arrays import Scalar
from sensorjax.core.solution import Schedule, Solution, Status
from sensorjax.core.text import Ids

# How a verdict names things: "target 3", "sites 0 and 4", "targets 1, 2 and 1,200 more".
_INDICES = re.compile(
    r"\b(target|site|sensor|slot|type)s? (\d+(?:, \d+)*(?: and \d+(?![\d,]* more))?)", re.IGNORECASE
)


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
    problem = task.problem
    inputs = task.inputs
    if solution.status != Status.INVALID:
        site_ids = (
            [io.printable(name) for name in inputs.sites.ids]
            if isinstance(solution, Schedule) or getattr(solution, "served", None) is not None
            else None
        )
        solution = advice.in_unit(solution, inputs.radius_unit)
        text = solution.explain(target_ids=inputs.target_ids, site_ids=site_ids)
        return [text if solution.valid else advice.with_flags(text, problem, inputs)]
    faults = problem.check(solution).faults
    return [
        "Invalid: the method's answer breaks a rule.",
        *(f"- {with_ids(f, task)}" for f in faults),
    ]


def with_ids(fault: str, task: Task) -> str:
    """A verdict counts from 0. The user knows ids, and slots counted from 1."""
    sites = task.inputs.sites.ids
    names: dict[str, Ids] = {
        "target": task.inputs.target_ids or range(2**62),
        "site": sites,
        "sensor": sites,
        "slot": range(1, 2**62),
        "type": [sensor.name or "camera" for sensor in task.problem.field.sensors],
    }

    def renamed(match: re.Match[str]) -> str:
        ids = names[match[1].lower()]
        return re.sub(r"\d+", lambda index: str(ids[int(index[0])]), match[0])

    return _INDICES.sub(renamed, fault)

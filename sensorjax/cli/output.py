"""What the commands print."""

import argparse
import json
import math
import os
import re
import sys
from collections.abc import Sequence

from sensorjax import io
from sensorjax.cli import advice, settings
from sensorjax.cli.messages import say
from sensorjax.cli.reading.inputs import FieldProblem, Inputs
from sensorjax.core.arrays import Scalar
from sensorjax.core.solution import Schedule, Solution, Status
from sensorjax.core.text import Ids
from sensorjax.io._messages import suggestion

_IDS_SHOWN = 12
# How a verdict names things: "target 3", "sites 0 and 4", "targets 1, 2 and 1,200 more".
_INDICES = re.compile(
    r"\b(target|site|sensor|slot|type)s? (\d+(?:, \d+)*(?: and \d+(?![\d,]* more))?)", re.IGNORECASE
)


def some_ids(ids: Sequence[str]) -> str:
    shown = ", ".join(io.printable(name) for name in ids[:_IDS_SHOWN])
    return shown + (f" and {len(ids) - _IDS_SHOWN:,} more" if len(ids) > _IDS_SHOWN else "")


def finite(value: Scalar) -> float | None:
    return float(value) if math.isfinite(value) else None


def headline(solution: Solution) -> dict[str, object]:
    """The JSON fields that every solution has."""
    numbers = {name: finite(getattr(solution, name)) for name in ("objective", "bound", "gap")}
    return {"status": Status(int(solution.status)).name.lower(), **numbers}


def finish(
    args: argparse.Namespace, solution: Solution, record: dict[str, object], summary: str
) -> int:
    """Print the JSON `record` or the `summary`, and give the exit status."""
    if args.json:
        print(json.dumps(record, allow_nan=False))
        if not solution.valid:
            say(summary, sys.stderr)
    else:
        say(summary)
    return 0 if solution.valid else 1


def check_destination(args: argparse.Namespace, flag: str, extensions: Sequence[str]) -> None:
    """Refuse, before any work is done, a file that cannot be written or that is an input."""
    path = getattr(args, flag)
    if path is None:
        return
    flag = flag.replace("_", "-")
    if (extension := os.path.splitext(path)[1].lower()) not in extensions:
        hint = suggestion(extension, extensions)
        listed = " or ".join(filter(None, [", ".join(extensions[:-1]), extensions[-1]]))
        raise ValueError(f"--{flag} {path}: the name must end in {listed}.{hint}")
    if not os.path.isdir(folder := os.path.dirname(path) or "."):
        raise ValueError(f"--{flag} {path}: the folder {folder} does not exist.")
    for role in settings.FILES:
        source = getattr(args, role, None)
        if (
            source
            and os.path.exists(path)
            and os.path.exists(source)
            and os.path.samefile(path, source)
        ):
            raise ValueError(f"--{flag} {path} would overwrite the {role}: choose another name.")


def explanation(problem: FieldProblem, solution: Solution, inputs: Inputs) -> list[str]:
    """A solution's summary in the user's ids or, for a choice that breaks rules, those rules."""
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
        *(f"- {with_ids(f, problem, inputs)}" for f in faults),
    ]


def with_ids(fault: str, problem: FieldProblem, inputs: Inputs) -> str:
    """A verdict counts from 0. The user knows ids, and slots counted from 1."""
    sites = inputs.sites.ids
    names: dict[str, Ids] = {
        "target": inputs.target_ids or range(2**62),
        "site": sites,
        "sensor": sites,
        "slot": range(1, 2**62),
        "type": [sensor.name or "camera" for sensor in problem.field.sensors],
    }

    def renamed(match: re.Match[str]) -> str:
        ids = names[match[1].lower()]
        return re.sub(r"\d+", lambda index: str(ids[int(index[0])]), match[0])

    return _INDICES.sub(renamed, fault)

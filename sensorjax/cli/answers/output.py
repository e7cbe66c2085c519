"""What the commands print."""

import json
import math
import sys
from collections.abc import Mapping, Sequence

from sensorjax import io
from sensorjax.cli.messages import say
from sensorjax.cli.settings import Output
from sensorjax.core import progress
from sensorjax.core.arrays import Scalar
from sensorjax.core.description import Description
from sensorjax.core.solution import Solution, Status


def finite(value: Scalar) -> float | None:
    return float(value) if math.isfinite(value) else None


def common_record(solution: Solution) -> dict[str, object]:
    """The JSON members that every solution has."""
    numbers = {name: finite(getattr(solution, name)) for name in ("objective", "bound", "gap")}
    return {"status": Status(int(solution.status)).name.lower(), **numbers}


def summary_of(description: Description) -> list[str]:
    """What a method found. The faults of an invalid answer are not among these lines."""
    if description.status == Status.INVALID:
        return ["Invalid: the method's answer breaks a rule."]
    return description.summary()


def with_faults(lines: Sequence[str], description: Description) -> str:
    """The text to print: the lines, with a list of any faults after the first."""
    first, *rest = lines
    faults = [f"- {fault}" for fault in description.faults]
    # Each line is cleaned alone, since an id may hold a line break.
    return "\n".join(map(io.printable, [first, *faults, *rest]))


def print_json(record: Mapping[str, object]) -> None:
    with progress.hidden():
        print(json.dumps(record, allow_nan=False))


def finish(
    wanted: Output, description: Description, record: Mapping[str, object], lines: Sequence[str]
) -> int:
    """Print the JSON `record` or the `lines`, and give the exit status."""
    text = with_faults(lines, description)
    if not wanted.json:
        say(text)
    else:
        print_json(record)
        if not description.is_valid:
            say(text, sys.stderr)
    return 0 if description.is_valid else 1

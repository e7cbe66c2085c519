"""The words of the command line: the user's ids and units, and flags that can be pasted back."""

import functools
from collections.abc import Sequence

from sensorjax import io
from sensorjax.cli.task import Task
from sensorjax.core.vocabulary import SLOTS_FROM_ONE, Vocabulary
from sensorjax.io.columns.units import Unit

FIXES = {
    "budget": "raise --budget",
    "forbidden": "list fewer in --forbidden",
    "full_slots": "drop --full-slots",
    "limits": "allow more with --zone-limit or --max-sensors",
    "method": "--method exact can settle it",
    "problem": "run maxcover instead",
    "q": "lower -q",
    "radio_range": "raise --radio-range",
    "separation": "lower --separation",
    "serves": "raise --serves",
    "share": "use --share reachable",
    "site_limit": "raise --site-limit or the types' limits",
    "time_limit": "raise --time-limit",
    "undetected": "give --undetected a value",
    "without_full_slots": "dropping --full-slots",
}
"""The words for each `Fix`, by its argument."""


def vocabulary_of(task: Task) -> Vocabulary:
    """The words in which to tell of a task's answer and its faults."""
    problem = task.problem
    inputs = task.inputs
    sensors = problem.field.sensors

    fixes = dict(FIXES)
    if not any(sensor.name for sensor in sensors):  # a type's radius is not set by --radius
        fixes["radius"] = "use --radius {radius}"
    radius_for_all = None
    if problem.family.radius_for_all is not None:
        radius_for_all = functools.partial(problem.family.radius_for_all, problem)

    return Vocabulary(
        target_ids=inputs.target_ids,
        site_ids=_printable(inputs.sites.ids),
        slot_ids=SLOTS_FROM_ONE,
        type_ids=[sensor.name or "camera" for sensor in sensors],
        length_unit=suffix(inputs.unit).strip(),
        range_unit=suffix(inputs.radius_unit).strip(),
        fixes=fixes,
        radius_for_all=radius_for_all,
    )


def suffix(unit: Unit | None) -> str:
    """What follows a length: a space and its unit, if that is known."""
    return "" if unit is None else f" {unit.name}"


def _printable(ids: Sequence[str]) -> Sequence[str]:
    if "".join(ids).isprintable():  # much quicker than cleaning each
        return ids
    return [io.printable(name) for name in ids]

"""The words of the command line: the user's ids and units, and flags that can be pasted back."""

import functools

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
        site_ids=inputs.sites.ids,
        slot_ids=SLOTS_FROM_ONE,
        type_ids=[sensor.name or "camera" for sensor in sensors],
        length_unit=_name_of(inputs.unit),
        range_unit=_name_of(inputs.radius_unit),
        fixes=fixes,
        radius_for_all=radius_for_all,
    )


def _name_of(unit: Unit | None) -> str:
    return "" if unit is None else unit.name

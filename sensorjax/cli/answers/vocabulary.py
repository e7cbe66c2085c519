"""The words of the command line: the user's ids and units, and flags that can be pasted back."""

import dataclasses
import functools

from sensorjax.cli.messages import flag_vocabulary
from sensorjax.cli.task import Task
from sensorjax.core.vocabulary import SLOTS_FROM_ONE, Vocabulary
from sensorjax.io.columns.units import Unit


def vocabulary_of(task: Task) -> Vocabulary:
    """The words in which to tell of a task's answer and its faults."""
    problem = task.problem
    inputs = task.inputs
    sensors = problem.field.sensors

    flags = flag_vocabulary(task.settings)
    fixes = dict(flags.fixes)
    if not any(sensor.name for sensor in sensors):  # a type's radius is not set by --radius
        fixes["radius"] = "use --radius {radius}"
    radius_for_all = None
    if problem.family.radius_for_all is not None:
        radius_for_all = functools.partial(problem.family.radius_for_all, problem)

    return dataclasses.replace(
        flags,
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

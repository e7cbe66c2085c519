"""What `sensorjax lifetime` and `sensorjax breach` do with a schedule."""

from collections.abc import Mapping
from typing import TypedDict

from sensorjax import io
from sensorjax.cli import saved
from sensorjax.cli.answers import output, plotting, reporting
from sensorjax.cli.answers.describing import caveats_record, describe
from sensorjax.cli.messages import some_ids
from sensorjax.cli.task import FieldProblem, Outcome, Task
from sensorjax.core.solution import Schedule
from sensorjax.core.text import number
from sensorjax.description.schedule import ScheduleDescription

_SLOTS_SHOWN = 8


class _Slot(TypedDict):
    duration: float
    sensors: list[str]


def deliver(outcome: Outcome[FieldProblem, Schedule]) -> int:
    """Print the summary or the JSON, write the files, and give the exit status."""
    task = outcome.task
    description = describe(ScheduleDescription, task, outcome.answer)
    record = output.common_record(outcome.answer) | dict(outcome.facts)
    record |= caveats_record(description)
    slots = _slots(description)
    summary = [*output.summary_of(description), *outcome.remarks]

    lines = [*summary, *_first_slots(slots)]
    lines += _write_timetable(task, description, record)
    lines += reporting.write(task, description, summary)
    lines += plotting.draw(task, description)
    return output.finish(task.settings.output, description, record | {"slots": slots}, lines)


def _slots(description: ScheduleDescription) -> list[_Slot]:
    durations = description.slots.duration.tolist()
    return [
        _Slot(duration=duration, sensors=awake)
        for duration, awake in zip(durations, description.awake_ids(), strict=True)
    ]


def _first_slots(slots: list[_Slot]) -> list[str]:
    lines = []
    for index, slot in enumerate(slots[:_SLOTS_SHOWN], 1):
        awake = some_ids(slot["sensors"]) or "nobody"
        lines.append(f"Slot {index}, for {number(slot['duration'])}: {awake}.")
    if len(slots) > _SLOTS_SHOWN:
        lines.append(f"There are {len(slots):,} slots in all: --out FILE writes the timetable.")
    return lines


def _write_timetable(
    task: Task, description: ScheduleDescription, record: Mapping[str, object]
) -> list[str]:
    """Write `--out`, unless its format is one with layers, and give the summary's line about it."""
    out = task.settings.output.out
    if not out:
        return []
    if not description.is_valid:
        return [f"There is no schedule, so {out} was not written."]
    if reporting.has_layers(out):
        return []
    record = {**record, "settings": saved.for_plan(task.settings, out)}
    io.write_timetable(out, task.inputs.sites.ids, *description.slots, record=record)
    return [f"Wrote {out}."]

"""What `sensorjax lifetime` and `sensorjax breach` do with a schedule."""

import numpy as np

from sensorjax import io
from sensorjax.cli import saved
from sensorjax.cli.answers import output, plotting, reporting
from sensorjax.cli.messages import some_ids
from sensorjax.cli.task import Task
from sensorjax.core.solution import Schedule
from sensorjax.core.text import number

_SLOTS_SHOWN = 8


def deliver(task: Task, schedule: Schedule) -> int:
    """Print the summary or the JSON, write the files, and give the exit status."""
    out = task.settings.output.out
    site_ids = task.inputs.sites.ids
    record = output.headline(schedule)
    lines = output.explanation(task, schedule)
    summary = list(lines)
    active = np.asarray(schedule.active)
    duration = np.asarray(schedule.duration, float)
    slots = [
        {"duration": length, "sensors": [site_ids[i] for i in np.flatnonzero(awake).tolist()]}
        for length, awake in zip(duration.tolist(), active, strict=True)
        if length > 0 and schedule.valid
    ]
    for index, slot in enumerate(slots[:_SLOTS_SHOWN], 1):
        awake = some_ids(slot["sensors"]) or "nobody"
        lines.append(f"Slot {index}, for {number(slot['duration'])}: {awake}.")
    if len(slots) > _SLOTS_SHOWN:
        lines.append(f"There are {len(slots):,} slots in all: --out FILE writes the timetable.")
    if out and not schedule.valid:
        lines.append(f"There is no schedule, so {out} was not written.")
    elif out and not reporting.has_layers(out):
        io.write_timetable(
            out,
            site_ids,
            active,
            duration,
            record=record | {"settings": saved.for_plan(task.settings, out)},
        )
        lines.append(f"Wrote {out}.")
    lines += reporting.write_solution(task, schedule, summary)
    lines += plotting.draw(task, schedule)
    return output.finish(
        task.settings.output, schedule, record | {"slots": slots}, "\n".join(lines)
    )

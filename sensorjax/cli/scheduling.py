"""What `sensorjax lifetime` and `sensorjax breach` do with a schedule."""

import argparse

import numpy as np

from sensorjax import io
from sensorjax.cli import output, plotting, reporting, settings
from sensorjax.cli.reading.inputs import FieldProblem, Inputs
from sensorjax.core.solution import Schedule
from sensorjax.core.text import number

TIMETABLE_EXTENSIONS = (".gpkg", ".csv", ".json")
_SLOTS_SHOWN = 8


def deliver(
    args: argparse.Namespace, inputs: Inputs, problem: FieldProblem, schedule: Schedule
) -> int:
    """Print the summary or the JSON, write the files, and give the exit status."""
    site_ids = inputs.sites.ids
    record = output.headline(schedule)
    lines = output.explanation(problem, schedule, inputs)
    summary = list(lines)
    active = np.asarray(schedule.active)
    duration = np.asarray(schedule.duration, float)
    slots = [
        {"duration": length, "sensors": [site_ids[i] for i in np.flatnonzero(awake).tolist()]}
        for length, awake in zip(duration.tolist(), active, strict=True)
        if length > 0 and schedule.valid
    ]
    for index, slot in enumerate(slots[:_SLOTS_SHOWN], 1):
        awake = output.some_ids(slot["sensors"]) or "nobody"
        lines.append(f"Slot {index}, for {number(slot['duration'])}: {awake}.")
    if len(slots) > _SLOTS_SHOWN:
        lines.append(f"There are {len(slots):,} slots in all: --out FILE writes the timetable.")
    if args.out and not schedule.valid:
        lines.append(f"There is no schedule, so {args.out} was not written.")
    elif args.out and not reporting.has_layers(args.out):
        io.write_timetable(
            args.out, site_ids, active, duration, record=record | {"settings": settings.saved(args)}
        )
        lines.append(f"Wrote {args.out}.")
    lines += reporting.write_solution(args, inputs, problem, schedule, summary)
    lines += plotting.draw(args, inputs, problem, schedule)
    return output.finish(args, schedule, record | {"slots": slots}, "\n".join(lines))

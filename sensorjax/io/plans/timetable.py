"""Writing a schedule for an operator to follow."""

import json
import os
from collections.abc import Mapping, Sequence

import numpy as np
from jaxtyping import Bool, Float

from sensorjax.io._messages import InputError
from sensorjax.io._write import write_csv, write_whole
from sensorjax.io.formats.text import FilePath
from sensorjax.io.layers.layer import Column

SCHEDULE_FORMAT = "sensorjax-schedule"
SCHEDULE_VERSION = 1


def write_timetable(
    path: FilePath,
    ids: Sequence[str],
    active: Bool[np.ndarray, "slots sites"],
    duration: Float[np.ndarray, " slots"],
    *,
    record: Mapping[str, object] | None = None,
) -> None:
    """Write CSV, with a row for each sensor in each slot, or JSON, with an entry for each slot.

    Slots are numbered from 1. In CSV, a slot in which nobody is awake has one row with no sensor.

    Args:
        path: The file. Its extension chooses the format: `.csv` or `.json`.
        ids: An id for each sensor.
        active: Whether each sensor is awake in each slot.
        duration: Of each slot. Slots of no duration are left out.
        record: More members for JSON, such as the objective and the settings.
    """
    active = np.asarray(active, bool)
    duration = np.asarray(duration, float)
    if duration.ndim != 1 or active.shape != (len(duration), len(ids)):
        raise InputError(
            f"active has shape {active.shape}: give one schedule, with a row for each of "
            f"{duration.size} durations and a column for each of {len(ids)} ids."
        )
    active = active[duration > 0]
    duration = duration[duration > 0]
    extension = os.path.splitext(path)[1].lower()
    if extension == ".csv":
        write_csv(path, timetable_columns(ids, active, duration))
    elif extension == ".json":
        start = starts_of(duration)
        awake = [[ids[i] for i in np.flatnonzero(row).tolist()] for row in active]
        slots = [
            {"start": at, "duration": length, "sensors": sensors}
            for at, length, sensors in zip(start.tolist(), duration.tolist(), awake, strict=True)
        ]
        header = {"format": SCHEDULE_FORMAT, "format_version": SCHEDULE_VERSION, **(record or {})}
        with write_whole(path) as file:
            json.dump({**header, "slots": slots}, file, indent=1, allow_nan=False)
    else:
        raise InputError(f"{path}: a timetable's name must end in .csv or .json.")


def timetable_columns(
    ids: Sequence[str],
    active: Bool[np.ndarray, "slots sites"],
    duration: Float[np.ndarray, " slots"],
) -> dict[str, Column]:
    """A row for each sensor in each slot."""
    slot, site = np.nonzero(np.c_[active, ~active.any(1)])
    start, end = starts_of(duration), np.cumsum(duration)
    times = {"start": start[slot], "end": end[slot], "duration": duration[slot]}
    return {"slot": slot + 1, **times, "sensor": np.array([*ids, None], object)[site]}


def starts_of(duration: Float[np.ndarray, " slots"]) -> Float[np.ndarray, " slots"]:
    return np.r_[0.0, np.cumsum(duration)[:-1]][: len(duration)]

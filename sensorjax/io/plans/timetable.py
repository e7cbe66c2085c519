"""Writing a schedule for an operator to follow."""

from collections.abc import Mapping, Sequence

import numpy as np
from jaxtyping import Bool, Float

from sensorjax.core.features import starts_of, timetable_columns
from sensorjax.io._messages import InputError
from sensorjax.io._write import extension_of, write_csv, write_json
from sensorjax.io.formats.text import FilePath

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

    lasts = duration > 0
    active = active[lasts]
    duration = duration[lasts]

    extension = extension_of(path)
    if extension == ".csv":
        write_csv(path, timetable_columns(ids, active, duration))
    elif extension == ".json":
        document: dict[str, object] = {
            "format": SCHEDULE_FORMAT,
            "format_version": SCHEDULE_VERSION,
        }
        document.update(record or {})
        document["slots"] = _slots_as_json(ids, active, duration)
        write_json(path, document)
    else:
        raise InputError(f"{path}: a timetable's name must end in .csv or .json.")


def _slots_as_json(
    ids: Sequence[str],
    active: Bool[np.ndarray, "slots sites"],
    duration: Float[np.ndarray, " slots"],
) -> list[dict[str, object]]:
    slots = []
    for start, length, awake in zip(starts_of(duration), duration, active, strict=True):
        sensors = [ids[i] for i in np.flatnonzero(awake).tolist()]
        slots.append({"start": float(start), "duration": float(length), "sensors": sensors})
    return slots

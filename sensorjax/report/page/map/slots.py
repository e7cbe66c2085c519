"""What the map shows for each slot of a timetable."""

from typing import TypedDict

import numpy as np

from sensorjax.core.features import starts_of
from sensorjax.core.text import number
from sensorjax.description.schedule import ScheduleDescription
from sensorjax.io.layers.layer import Layer
from sensorjax.report import colours
from sensorjax.report.page.map.coverage import gap_look
from sensorjax.report.page.map.drawing import Drawing

_MOST_SLOTS = 500
_MOST_SLOTS_WITH_GAPS = 50
"""The gaps of a region are worked out afresh for each slot, so fewer are offered."""
_MOST_UNSEEN = 500_000
"""No more slots are offered once they list so many unseen targets in all."""

Rows = list[int]


class SlotView(TypedDict):
    label: str
    awake: Rows
    """Rows of the layer of sensors."""
    unseen: Rows
    """Rows of the layer of targets if they are points, and otherwise of the slots' gaps."""


def slot_views(drawing: Drawing, schedule: ScheduleDescription) -> list[SlotView]:
    """List the slots that the map offers, and draw any gaps that they leave in lines or areas."""
    if not schedule.answered:
        return []
    active, duration = schedule.slots
    targets = drawing.layers["targets"]
    if schedule.covers_all:
        unseen = [[] for _ in active[:_MOST_SLOTS]]
    elif targets.kind == "Point":
        unseen = _unseen_targets(schedule, targets)
    else:
        unseen = _draw_gaps(drawing, schedule)
    if len(unseen) < len(active):
        drawing.notes.append(f"The map offers the first {len(unseen):,} of {len(active):,} slots.")

    starts = starts_of(duration)
    ends = duration.cumsum()
    return [
        SlotView(
            label=f"Slot {slot + 1}, from time {number(starts[slot])} to {number(ends[slot])}",
            awake=np.flatnonzero(active[slot]).tolist(),
            unseen=rows,
        )
        for slot, rows in enumerate(unseen)
    ]


def _unseen_targets(schedule: ScheduleDescription, targets: Layer) -> list[Rows]:
    by_slot = []
    total = 0
    for _, unseen in schedule.unseen_by_slot():
        in_any_modality = unseen[targets.rows].any(1)
        for is_unseen in np.transpose(in_any_modality):
            rows = np.flatnonzero(is_unseen).tolist()
            by_slot.append(rows)
            total += len(rows)
            if len(by_slot) == _MOST_SLOTS or total > _MOST_UNSEEN:
                return by_slot
    return by_slot


def _draw_gaps(drawing: Drawing, schedule: ScheduleDescription) -> list[Rows]:
    """Draw the gaps of all the slots as one layer, and give each slot's rows of it."""
    found = []
    by_slot = []
    for awake in schedule.slots.active[:_MOST_SLOTS_WITH_GAPS]:
        first_row = len(found)
        gaps = schedule.coverage.gaps_while(awake, schedule.context)
        if gaps is not None and gaps.shapes is not None:
            found.extend(gaps.shapes)
        by_slot.append(list(range(first_row, len(found))))

    if found:
        shapes = np.array(found)
        drawing.canvas.shapes("slot-gaps", shapes, colours.VERMILION, **gap_look(shapes))
        drawing.canvas.key("slot-gaps", "Unseen in this slot", "area", colours.VERMILION)
    return by_slot

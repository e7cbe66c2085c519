"""What the map shows for each slot of a timetable."""

import numpy as np

from sensorjax.core.text import number
from sensorjax.io.layers.layer import Layer
from sensorjax.io.plans.timetable import starts_of
from sensorjax.report import colours
from sensorjax.report.case import Case
from sensorjax.report.page.canvas import Canvas

_MOST_SLOTS = 500
_MOST_WITH_GAPS = 50
_MOST_ROWS = 500_000


def slot_views(case: Case, targets: Layer, canvas: Canvas, notes: list[str]) -> list[dict]:
    """For each slot its label, the sensors that are awake, and the rows of the `targets` or of the
    gaps that it leaves unseen. The gaps are drawn on the `canvas`."""
    if not (case.scheduled and case.answered):
        return []
    active, duration = case.slots
    if case.covers_all:
        unseen = [[] for _ in active[:_MOST_SLOTS]]
    elif case.field.target_set.is_listed:
        unseen = _unseen_targets(case, targets)
    else:
        unseen = _gaps(case, canvas)
    if len(unseen) < len(active):
        notes.append(f"The map offers the first {len(unseen):,} of {len(active):,} slots.")
    start, end = starts_of(duration), duration.cumsum()
    return [
        {
            "label": f"Slot {i + 1}, from time {number(start[i])} to {number(end[i])}",
            "awake": np.flatnonzero(active[i]).tolist(),
            "unseen": rows,
        }
        for i, rows in enumerate(unseen)
    ]


def _unseen_targets(case: Case, targets: Layer) -> list[list[int]]:
    slots = []
    total = 0
    for _, unseen in case.unseen_by_slot():
        for column in np.transpose(unseen[targets.rows].any(1)):
            slots.append(np.flatnonzero(column).tolist())
            total += len(slots[-1])
            if len(slots) == _MOST_SLOTS or total > _MOST_ROWS:
                return slots
    return slots


def _gaps(case: Case, canvas: Canvas) -> list[list[int]]:
    cover = case.region_cover
    shapes = []
    slots = []
    for awake in case.slots[0][:_MOST_WITH_GAPS]:
        counts = case.deployment.counts * awake[:, None]
        found = cover.gaps(counts, cover.seen(counts)).shapes
        slots.append(list(range(len(shapes), len(shapes) + len(found))))
        shapes.extend(found)
    if shapes:
        width = 3.5 if cover.region.linear else 0.8
        canvas.shapes(
            "slot-gaps", np.array(shapes), colours.VERMILION, fill_alpha=0.4, line_width=width
        )
        canvas.key("slot-gaps", "Unseen in this slot", "area", colours.VERMILION)
    return slots

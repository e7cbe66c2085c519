"""The layers of a map that show what is seen: footprints, gaps, service and point targets."""

import numpy as np

from sensorjax.geometry.shapes import Shapes
from sensorjax.report import colours
from sensorjax.report.page.map.canvas import Look, has_polygons
from sensorjax.report.page.map.drawing import Drawing

_MANY_LINES = 1000
"""So many lines of service are drawn fainter."""
_FEW_MISSED = 100
"""So many uncovered targets are drawn large, however many are covered."""
_SMALL_DOT = 3
"""Dots no larger than this are translucent, so that the tint of a crowd shows its density."""


def draw_footprints(drawing: Drawing) -> None:
    if "footprints" not in drawing.shapes:
        return
    shapes = drawing.shapes["footprints"]
    look = {"fill_alpha": 0.11, "line_alpha": 0.45, "line_width": 0.8}
    if drawing.add_shapes("footprints", "What each sensor sees", shapes, colours.BLUE, **look):
        drawing.canvas.highlight("highlight", of="footprints", colour=colours.ORANGE)


def draw_gaps(drawing: Drawing) -> None:
    """Draw the gaps that are lines or polygons. Those that are points are drawn as targets."""
    if "gaps" not in drawing.shapes or drawing.layers["gaps"].kind == "Point":
        return
    shapes = drawing.shapes["gaps"]
    drawing.add_shapes("gaps", _missed(drawing), shapes, colours.VERMILION, **gap_look(shapes))


def gap_look(gaps: Shapes) -> dict[str, Look]:
    if has_polygons(gaps):
        return {"fill_alpha": 0.4, "line_width": 0.8}
    return {"line_width": 3.5}


def draw_service(drawing: Drawing) -> None:
    if "service" not in drawing.shapes:
        return
    lines = drawing.shapes["service"]
    look = {"line_alpha": 0.6 if len(lines) < _MANY_LINES else 0.25, "line_width": 0.8}
    drawing.add_shapes("service", "Served by", lines, colours.GREEN, **look)


def draw_point_targets(drawing: Drawing, *, has_slots: bool) -> None:
    """Draw dots and crosses, so that colour is not all that tells the covered from the others.

    With slots, the script decides which are covered, and so their number is not known here.
    """
    description = drawing.description
    covered = description.coverage.covered
    if covered is None or "targets" not in drawing.shapes:
        return
    canvas = drawing.canvas
    points = drawing.shapes["targets"]
    missed = int((~covered).sum())

    size = _dot_size(len(points))
    alpha = 1 if size > _SMALL_DOT else 0.5
    cross_look = {"size": 1.2 * size, "line_width": max(size / 4, 0.7), "alpha": alpha}
    if missed <= _FEW_MISSED and not has_slots:
        cross_look = {"size": 9, "line_width": 2}
    source = canvas.source("target-places", points)
    canvas.dots("covered", source, size=size, color=colours.GREEN, alpha=alpha, line_color=None)
    canvas.dots("uncovered", source, marker="x", color=colours.VERMILION, **cross_look)
    drawing.rows["uncovered"] = np.flatnonzero(~covered[drawing.layers["targets"].rows]).tolist()

    covered_label = "Covered" if description.answered else "Within reach"
    missed_label = _missed(drawing)
    if description.coverage.words.is_counted and not has_slots:
        covered_label += f" ({len(covered) - missed:,})"
        missed_label += f" ({missed:,})"
    canvas.key("covered", covered_label, "dot", colours.GREEN)
    if not description.covers_all and (missed or has_slots):
        canvas.key("uncovered", missed_label, "cross", colours.VERMILION)


def _dot_size(count: int) -> float:
    """A target's width in pixels. It is 8 for up to 170 targets, and 3 for 10,000."""
    return float(np.clip(26 * max(count, 1) ** -0.23, 1.5, 8))


def _missed(drawing: Drawing) -> str:
    return "Not covered" if drawing.description.answered else "Out of reach"

"""`--plot FILE`. Matplotlib is imported only when it is used."""

from __future__ import annotations

from typing import TYPE_CHECKING

import sensorjax as sj
from sensorjax import io
from sensorjax.cli.task import Task
from sensorjax.core.progress import step
from sensorjax.description.field import FieldDescription
from sensorjax.placement.curve import CoverageCurve

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@step("drawing the picture")
def draw(task: Task, description: FieldDescription, title: str = "") -> list[str]:
    """Write the picture, if one was asked for, and give the summary's line about it.

    If a method found no valid answer, it is a map of what is out of reach.
    """
    if (path := task.settings.output.plot) is None:
        return []
    from sensorjax.plot import _style

    inputs = task.inputs
    answer = description.answer

    ax = _new_axes()
    if description.picture == "plan" or description.method_failed:
        _draw_map(task, answer, ax)
    elif description.picture == "timeline":
        sj.plot.timeline(task.problem, answer, ax, site_ids=inputs.sites.ids)
    else:
        sj.plot.breach(task.problem, answer, ax, target_ids=inputs.target_ids)
    if title:
        _style.title(ax, [title])
    return _save(ax, path)


@step("drawing the picture")
def draw_curve(task: Task, curve: CoverageCurve) -> list[str]:
    """The same as `draw`, for coverage against budget."""
    if (path := task.settings.output.plot) is None:
        return []
    return _save(sj.plot.coverage_curve(curve, _new_axes()), path)


def _new_axes() -> Axes:
    from matplotlib.figure import Figure  # not pyplot, which would look for a screen

    from sensorjax.plot import _style

    return Figure(figsize=_style.SIZE, layout="compressed").add_subplot()


def _draw_map(task: Task, answer: object, ax: Axes) -> None:
    inputs = task.inputs
    sites = inputs.sites
    targets = inputs.targets.coordinates if isinstance(inputs.targets, io.Points) else None
    for places in (sites.coordinates, targets):
        if places is not None and not places.shape[1]:
            raise ValueError("--plot draws a map, so the targets and the sites need coordinates.")

    site_ids = sites.ids if sites.id_column else None
    unit = None if inputs.unit is None else inputs.unit.name
    sj.plot.plan(task.problem, answer, ax, site_ids=site_ids, targets=targets, unit=unit)


def _save(ax: Axes, path: str) -> list[str]:
    sj.plot.save(ax, path)
    return [f"Drew {path}."]

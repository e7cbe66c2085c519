"""The trials of a sweep in which a method did worst."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from sensorjax._evaluate import verify
from sensorjax.core.solution import Status
from sensorjax.plot import _style as style
from sensorjax.plot._draw import draw
from sensorjax.plot.sweep import PANEL_HEIGHT
from sensorjax.sweep.replaying import replay
from sensorjax.sweep.tables import Row, shown

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_PAIR_OF_MAPS_WIDTH = 13
"""In inches."""


def worst_figure(
    folder: str, rows: Sequence[Row], baseline: str, varied: Sequence[str]
) -> "Figure":
    """For each of `sweep.worst`'s rows, draw the method's solution beside the baseline's."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(_PAIR_OF_MAPS_WIDTH, PANEL_HEIGHT * len(rows)), layout="compressed")
    panels = figure.subplots(len(rows), 2, squeeze=False)
    for row, (left, right) in zip(rows, panels, strict=True):
        _draw_row(left, folder, row, varied)
        _draw_row(right, folder, {**row, "method": baseline}, varied)
    return figure


def _draw_row(ax: "Axes", folder: str, row: Row, varied: Sequence[str]) -> None:
    problem, solution = replay(folder, row)
    if solution.status == Status.INVALID:  # its choice is what there is to see
        draw(problem, solution.choice, ax)
        outcome = "".join(verify(problem, solution).faults[:1])
    else:
        draw(problem, solution, ax)
        outcome = ax.get_title()

    instance = ", ".join(f"{name} {shown(row[name])}" for name in ("trial", *varied))
    style.title(ax, [f"{row['method']}: {instance}", *outcome.splitlines()])

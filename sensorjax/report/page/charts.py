"""The page's chart: coverage against budget, or who is awake when."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from bokeh import models
from bokeh.plotting import figure
from jaxtyping import Bool, Float, Int

from sensorjax.core.features import starts_of
from sensorjax.io import printable
from sensorjax.report import colours

PerBudget = Float[np.ndarray, " budgets"]
Active = Bool[np.ndarray, "slots sensors"]
Durations = Float[np.ndarray, " slots"]

_OPTIMAL_GAP = 1e-9
"""A plan is optimal if its bound is larger by no more than this share."""
_MOST_BARS = 50_000
_MOST_NAMED = 60
"""With more sensors than this, a timetable's rows are too thin to be named."""
_LONGEST_NAME = 20
_FONT = "system-ui, sans-serif"

# Heights, in pixels.
_CURVE_HEIGHT = 340
_CROWDED_HEIGHT = 480
_LEAST_HEIGHT = 200
_AXIS_HEIGHT = 70
_ROW_HEIGHT = 14


class Chart(NamedTuple):
    title: str
    about: str
    figure: figure
    height: int
    """The height on the page, in pixels."""


def curve_chart(budgets: PerBudget, shares: PerBudget, bounds: PerBudget, measure: str) -> Chart:
    """Draw the share of the `measure` that each budget covers, and the most that it could."""
    bounds = bounds.clip(shares, None)
    source = models.ColumnDataSource({"budget": budgets, "share": shares, "most": bounds})

    plot = _empty_figure(
        "Budget", "Covered", models.DataRange1d(start=0), models.DataRange1d(start=0)
    )
    plot.yaxis.formatter = models.NumeralTickFormatter(format="0[.]0%")
    plot.varea("budget", "share", "most", source=source, color=colours.BLUE, alpha=0.15)
    plot.line("budget", "share", source=source, color=colours.BLUE, line_width=2)
    dots = plot.scatter("budget", "share", source=source, color=colours.BLUE, size=8)
    tips = [
        ("Budget", "@budget{0,0[.]00}"),
        ("Covered", "@share{0.0%}"),
        ("At most", "@most{0.0%}"),
    ]
    plot.add_tools(models.HoverTool(renderers=[dots], tooltips=tips))

    about = f"The share of {measure} that each budget covers. "
    if (bounds <= shares * (1 + _OPTIMAL_GAP)).all():
        about += "Each plan is optimal."
    else:
        about += "The best possible lies in the shaded band."
    return Chart("Coverage by budget", about, plot, _CURVE_HEIGHT)


def timetable_chart(active: Active, duration: Durations, ids: Sequence[str]) -> Chart:
    """Draw a row for each sensor that wakes, in the order in which they first do."""
    sensors = _in_order_of_waking(active)
    bars = _bars(active[:, sensors], duration)
    about = "A row for each sensor, with a bar while it is awake."
    if len(bars.row) > _MOST_BARS:
        whole_rows = bars.row[_MOST_BARS]
        about += f" Only the first {whole_rows:,} of {len(sensors):,} sensors are drawn."
        sensors = sensors[: max(whole_rows, 1)]
        bars = _bars(active[:, sensors], duration)

    names = [printable(ids[sensor]) for sensor in sensors.tolist()]
    time_range = models.Range1d(start=0, end=duration.sum())
    row_range = models.Range1d(start=len(names) - 0.5, end=-0.5)
    if len(names) <= _MOST_NAMED:
        plot = _empty_figure("Time", "Sensor", time_range, row_range)
        _draw_bars(plot, bars, names, thickness=0.72)
        _name_rows(plot, names)
        height = max(_AXIS_HEIGHT + _ROW_HEIGHT * len(names), _LEAST_HEIGHT)
    else:
        plot = _empty_figure("Time", "Sensors, in the order of waking", time_range, row_range)
        _draw_bars(plot, bars, names, thickness=1)
        height = _CROWDED_HEIGHT
    return Chart("Timetable", about, plot, height)


class _Bars(NamedTuple):
    """The spans of time for which sensors stay awake, in the order of their rows."""

    row: Int[np.ndarray, " bars"]
    start: Float[np.ndarray, " bars"]
    end: Float[np.ndarray, " bars"]


def _in_order_of_waking(active: Active) -> Int[np.ndarray, " used"]:
    used = np.flatnonzero(active.any(0))
    first_slot = active[:, used].argmax(0)
    return used[np.argsort(first_slot, kind="stable")]


def _bars(active: Active, duration: Durations) -> _Bars:
    boundaries = np.append(starts_of(duration), duration.sum())
    switches = np.diff(active.T, prepend=False, append=False)
    row, boundary = np.nonzero(switches)
    times = boundaries[boundary]
    # A sensor's switches are on, off, on, off, and so on.
    return _Bars(row=row[::2], start=times[::2], end=times[1::2])


def _draw_bars(plot: figure, bars: _Bars, names: list[str], thickness: float) -> None:
    bar_names = [names[row] for row in bars.row.tolist()]
    source = models.ColumnDataSource({**bars._asdict(), "name": bar_names})
    drawn = plot.hbar(
        y="row",
        left="start",
        right="end",
        source=source,
        height=thickness,
        fill_color=colours.BLUE,
        line_color=None,
    )
    tips = [("Sensor", "@name"), ("From", "@start{0,0[.]000}"), ("To", "@end{0,0[.]000}")]
    plot.add_tools(models.HoverTool(renderers=[drawn], tooltips=tips))
    plot.ygrid.visible = False


def _name_rows(plot: figure, names: list[str]) -> None:
    """Name the rows by a formatter, since Bokeh would read TeX in fixed labels."""
    plot.yaxis.ticker = models.FixedTicker(ticks=list(range(len(names))))
    plot.yaxis.formatter = models.CustomJSTickFormatter(
        args={"names": [_shortened(name) for name in names]}, code="return names[tick]"
    )


def _shortened(name: str) -> str:
    if len(name) <= _LONGEST_NAME:
        return name
    return name[: _LONGEST_NAME - 1] + "…"


def _empty_figure(
    x_label: str, y_label: str, x_range: models.Range, y_range: models.Range
) -> figure:
    plot = figure(
        x_axis_label=x_label,
        y_axis_label=y_label,
        x_range=x_range,
        y_range=y_range,
        tools="",
        toolbar_location=None,
        sizing_mode="stretch_both",
        outline_line_color=None,
        min_border_right=16,
        context_menu=None,
    )
    plot.grid.grid_line_color = "#e6eaee"
    for axis in plot.axis:
        axis.update(
            axis_line_color=colours.GREY,
            major_tick_line_color=None,
            minor_tick_line_color=None,
            axis_label_text_font=_FONT,
            axis_label_text_font_style="normal",
            major_label_text_font=_FONT,
        )
    return plot

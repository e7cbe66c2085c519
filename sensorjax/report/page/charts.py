"""The page's chart: coverage against budget, or who is awake when."""

from typing import Any, NamedTuple

import numpy as np
from bokeh import models
from bokeh.plotting import figure

from sensorjax.io import printable
from sensorjax.io.plans.timetable import starts_of
from sensorjax.report import colours
from sensorjax.report.answer import measure
from sensorjax.report.case import Case

_MOST_NAMED = 60
_MOST_BARS = 50_000
_FONT = "system-ui, sans-serif"


class Chart(NamedTuple):
    title: str
    about: str
    figure: Any
    height: int
    """In pixels."""


def chart_of(case: Case) -> Chart | None:
    if case.curve is not None:
        return _curve(case)
    return _timetable(case) if case.scheduled and case.answered and case.slots[0].any() else None


def _curve(case: Case) -> Chart:
    assert case.curve is not None
    budgets = case.curve.budgets
    shares = np.asarray(case.curve.shares)
    plans = case.curve.plans
    most = np.minimum(np.asarray(plans.bound) / (case.total_weight or 1), 1)
    shown = np.isfinite(budgets) & np.asarray(plans.valid)
    data = {"budget": budgets, "share": shares, "most": np.maximum(most, shares)}
    source = models.ColumnDataSource({name: values[shown] for name, values in data.items()})
    plot = _figure("Budget", "Covered")
    plot.x_range.start = plot.y_range.start = 0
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
    about = f"The share of {measure(case)} that each budget covers. "
    proved = (most <= shares * (1 + 1e-9))[shown].all()
    about += "Each plan is optimal." if proved else "The best possible lies in the shaded band."
    return Chart("Coverage by budget", about, plot, 340)


def _timetable(case: Case) -> Chart:
    """A row for each sensor that wakes, in the order in which they first do."""
    active, duration = case.slots
    used = np.flatnonzero(active.any(0))
    used = used[np.argsort(active[:, used].argmax(0), kind="stable")]
    row, slot = np.nonzero(np.diff(active[:, used].T, prepend=False, append=False))
    row = row[::2]
    times = np.r_[starts_of(duration), duration.sum()][slot]
    about = "A row for each sensor, with a bar while it is awake."
    if len(row) > _MOST_BARS:
        about += f" Only the first {row[_MOST_BARS]:,} of {len(used):,} sensors are drawn."
        used = used[: max(row[_MOST_BARS], 1)]
    kept = row < len(used)
    names = [printable(case.site_records.ids[site]) for site in used.tolist()]
    bars: dict[str, Any] = {"row": row[kept], "start": times[::2][kept], "end": times[1::2][kept]}
    bars["name"] = [names[i] for i in bars["row"].tolist()]
    source = models.ColumnDataSource(bars)
    named = len(used) <= _MOST_NAMED
    ranges = {"x_range": (0, duration.sum()), "y_range": (len(used) - 0.5, -0.5)}
    plot = _figure("Time", "Sensor" if named else "Sensors, in the order of waking", **ranges)
    look = {"height": 0.72 if named else 1, "fill_color": colours.BLUE, "line_color": None}
    drawn = plot.hbar(y="row", left="start", right="end", source=source, **look)
    tips = [("Sensor", "@name"), ("From", "@start{0,0[.]000}"), ("To", "@end{0,0[.]000}")]
    plot.add_tools(models.HoverTool(renderers=[drawn], tooltips=tips))
    plot.ygrid.visible = False
    if named:  # by a formatter, since Bokeh would read TeX in fixed labels
        plot.yaxis.ticker = models.FixedTicker(ticks=list(range(len(used))))
        labels = {"names": [name if len(name) <= 20 else f"{name[:19]}…" for name in names]}
        plot.yaxis.formatter = models.CustomJSTickFormatter(args=labels, code="return names[tick]")
    return Chart("Timetable", about, plot, max(70 + 14 * len(used), 200) if named else 480)


def _figure(x_label: str, y_label: str, **ranges: Any) -> Any:
    plot: Any = figure(
        x_axis_label=x_label,
        y_axis_label=y_label,
        tools="",
        toolbar_location=None,
        sizing_mode="stretch_both",
        outline_line_color=None,
        min_border_right=16,
        context_menu=None,
        **ranges,
    )
    plot.grid.grid_line_color = "#e6eaee"
    for axis in plot.axis:
        axis.update(axis_line_color=colours.GREY, major_tick_line_color=None)
        axis.update(minor_tick_line_color=None, axis_label_text_font_style="normal")
        axis.update(axis_label_text_font=_FONT, major_label_text_font=_FONT)
    return plot
